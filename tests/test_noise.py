"""The parts of the one noise model: paths, their gains, the reference hole, and a block's ends."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from mpi4py import MPI
from scipy.optimize import minimize_scalar
from test_inspection import SHEAR, THICKNESS, WAVELENGTH, plate, recorded

import dolfinx_fwi as fwi
from dolfinx_fwi.background.part import WALL, Background, Path
from dolfinx_fwi.imaging.labels import Labels, nearest_arrival
from dolfinx_fwi.imaging.subtraction import shared
from dolfinx_fwi.imaging.views import Views
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.path_gains import PathGains
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.planning.plate_case import plate_recording

from helpers import ELASTIC, closed_form_capture, tiny_case


@cache
def sound():
    capture = recorded(plate())
    return capture, fwi.inspect(capture, THICKNESS, case=SHEAR)


def test_a_late_echo_does_not_leak_into_the_ring_down():
    residual = sound()[1]._residuals[0]
    times, level = residual.times, np.sqrt(residual.noise_level.min())
    ringing = np.where(times < times[len(times) // 2], 1000 * level, 0) + 0 * residual.clutter
    late = 20 * level * np.exp(2j * np.pi * residual.centre * times) * (times > times[-12])
    changes = {"signals": (residual.signals + late).astype("F"), "clutter": ringing}
    views = Views(replace(residual, **changes, usable=np.ones_like(ringing)), MPI.COMM_SELF)
    shallow = np.column_stack([np.zeros(9), np.linspace(0.15, 0.6, 9) * THICKNESS, np.zeros(9)])
    assert views.at("L-L", shallow)[0].max() < 1


def test_a_converted_echo_takes_the_least_time():
    case = tiny_case(specimen=ELASTIC, array={"elements": 2, "pitch": 0.02})
    background, pairs = stated_experiment(case)[0].background, (np.array([0]), np.array([1]))
    least = minimize_scalar(
        lambda x: np.hypot(x, 16) / 6 + np.hypot(20 - x, 16) / 3.1, bounds=(0, 20)
    )
    assert background.arrivals(Path("LT"), pairs) == pytest.approx(1e-6 * least.fun, rel=1e-6)
    assert background.arrivals(WALL, pairs) == pytest.approx(np.hypot(0.02, 0.032) / 6000)


def test_spreading_out_of_the_plane_is_a_sum_over_both_elements_lengths():
    experiment, length, path, frequency = stated_experiment(tiny_case())[0], 0.012, 0.1, 5e6
    background = Background(experiment.plate, replace(experiment.layout, length=length))
    y, wavelength = (np.arange(300) + 0.5) * length / 300, 6000 / frequency
    phases = 2 * np.pi * (np.hypot(np.subtract.outer(y, y), path) - path) / wavelength
    direct = length * np.sqrt(1j / (wavelength * path)) * np.exp(-1j * phases).mean()
    factor = background.spreading(np.array([frequency]), np.array([path / 6000]))
    assert factor.item() == pytest.approx(direct, abs=3e-3)


def test_samples_are_summed_by_their_nearest_arrival():
    random, times = np.random.default_rng(0), np.arange(50.0)
    arrivals, signals = random.uniform(-5, 55, (4, 7)), random.normal(size=(7, 50)) + 1j
    nearest = np.abs(times - arrivals[..., None]).argmin(axis=0)
    assert np.array_equal(nearest_arrival(times, arrivals), nearest)
    sums = [np.vdot(signals[nearest == n], signals[nearest == n] ** 2) for n in range(4)]
    assert Labels(nearest, 4).products(signals, signals**2) == pytest.approx(sums)


def test_an_echo_that_the_data_lack_does_not_sink_one_that_they_hold():
    residual, random = sound()[1]._residuals[0], np.random.default_rng(0)
    paths = PathGains(residual, np.array([0.0, 0.009, 0.0]))
    modelled = random.normal(size=(*residual.signals.shape, 2)).astype("f").view("F")[..., 0]
    # The later echoes hold nearly all of the model's energy.
    is_direct = paths.labels.spread(np.arange(9) == 0).real
    modelled *= 30 - 25 * is_direct
    data = modelled * is_direct
    gains = paths.fit(modelled, data)
    assert gains.energies[0] < 0.03 * gains.energies.sum()
    assert gains.factors[[0, 3]] == pytest.approx([1, 0], abs=0.05)
    assert 0.8 < gains.reduction / np.vdot(data, data).real < 1


@pytest.mark.parametrize("place", [(0.009, 0.011), (0.019, 0.005)])
def test_a_hole_of_the_stated_sensitivity_is_never_clear(place):
    clear = sound()[1]
    assert clear.verdict == "clear"
    assert clear.sensitivity < WAVELENGTH / 2
    hole = fwi.Circle(center=place, radius=clear.sensitivity / 2)
    (flaw,) = fwi.inspect(recorded(plate(truth=[hole])), THICKNESS, case=SHEAR).flaws
    assert flaw.offset == pytest.approx(place[0] - 0.013, abs=WAVELENGTH / 4)


def test_the_end_of_a_block_is_geometry():
    case = plate(specimen={"size": (0.03, THICKNESS), "absorbing": ["left"]})
    result = fwi.inspect(recorded(case), THICKNESS, case=SHEAR)
    assert result.ends == pytest.approx([0.015], abs=WAVELENGTH / 4)
    assert result.flaws == []
    assert result.indications == []
    # The end's echo closes the gates before the skips, which alone show a deep, upright crack.
    assert result.reasons[0].startswith("An upright crack would not show below")
    assert result.inspected["offset"][1] < 0.015
    assert "The part ends at an offset of 15 mm." in result.reasons


def test_a_crack_on_the_wall_beside_the_array_is_no_end():
    crack = fwi.Crack(points=[(0.029, 0), (0.029, 0.004)])
    case = plate(specimen={"size": (0.034, THICKNESS)}, truth=[crack])
    result = fwi.inspect(recorded(case), THICKNESS, case=SHEAR)
    assert result.ends == ()
    assert [flaw.kind for flaw in result.flaws] == ["crack"]
    assert all(spot.cause for spot in result.other_peaks)
    assert "ghost of flaw 1" in {spot.cause for spot in result.other_peaks}


@pytest.mark.parametrize(
    "crack",
    [
        [(0.009, 0.02), (0.009, 0.0157)],
        [(0.009, 0.015), (0.009, 0.0107)],
        [(0.0195, 0.022), (0.0191, 0.0211)],
    ],
    ids=["buried", "far above the wall", "small"],
)
def test_a_crack_beside_an_array_is_no_end_in_a_solid(crack):
    case = fwi.Case(
        specimen={"size": (0.12, 0.022), "material": "steel", "absorbing": ["left", "right"]},
        array={"elements": 20, "pitch": 0.00075, "width": 0.00065},
        pulse={"frequency": 2.25e6, "cycles": 3},
    )
    capture = closed_form_capture(case, np.arange(0, 2.1e-5, 5e-8))
    inspector = fwi.Inspector(capture, 0.022)
    echoes = inspector.echoes(crack)
    cracked = replace(capture, traces=capture.traces + echoes.traces)
    recording = plate_recording(fwi.Case(), cracked, 0.022, MPI.COMM_SELF)
    assert Section(recording, inspector.calibration, MPI.COMM_SELF).ends == ()


def test_a_failed_calibration_still_shows_the_wall_and_lists_its_peaks():
    capture = sound()[0]
    lags = np.random.default_rng(0).integers(-1, 2, len(capture.tx)) * round(
        0.4e-6 / capture.time_step
    )
    jittered = np.array(
        [np.roll(each, lag) for each, lag in zip(capture.traces, lags, strict=True)]
    )
    result = fwi.inspect(replace(capture, traces=jittered), THICKNESS, case=SHEAR)
    assert result.verdict == "inconclusive"
    assert "calibration failed" in result.reasons[0]
    assert result.indications[0].depth == pytest.approx(THICKNESS, abs=WAVELENGTH)
    assert result._tfm.peak[1] == pytest.approx(-THICKNESS, abs=WAVELENGTH)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
def test_what_pairs_of_one_offset_share_is_their_median_in_any_precision(dtype):
    case = fwi.Case(
        specimen={"size": (0.04, 0.02), "wave_speed": 6000},
        array={"elements": 16, "pitch": 0.001},
        pulse={"frequency": 2e6},
    )
    pairs = np.arange(15), np.arange(1, 16)
    signals = (np.arange(15)[:, None] * [1, -2]).astype(dtype)
    assert shared(signals, stated_experiment(case)[0].layout, pairs).tolist() == [[7, -14]] * 15


def test_an_images_peak_lies_between_its_pixels():
    axes = [np.linspace(0, 1, 11), np.linspace(0, 2, 11)]
    values = 1 - (axes[0][:, None] - 0.43) ** 2 / 4 - (axes[1] - 1.07) ** 2 / 8
    image = fwi.Image("tfm", fwi.Case(), axes, values, np.zeros((1, 2)), None)
    assert image.peak == pytest.approx((0.43, 1.07))
