"""Speeds, pulse, echo loss and elements, from wall echoes whose truth is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from mpi4py import MPI
from test_measured import PLATE, TRUE_SPEED, calibration_of, wall_echoes

import dolfinx_fwi as fwi
from dolfinx_fwi.background.traces import plate_traces
from dolfinx_fwi.data.operators import ElementResponse
from dolfinx_fwi.data.wavelet import burst
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.planning.measurement import prepare_measurement

from helpers import closed_form_capture, public_capture

SOLID = {"size": (0.03, 0.012), "wave_speed": 5920, "shear_speed": 3240}
ELEMENTS = 16
GAINS = np.exp(np.random.default_rng(0).uniform(-0.08, 0.08, ELEMENTS))
DELAYS = np.random.default_rng(1).uniform(-8e-9, 8e-9, ELEMENTS)


@cache
def steel(*truth):
    """From finite elements, which share nothing with the calibration's closed form."""
    capture = fwi.simulate(
        fwi.Case(
            specimen=SOLID | {"size": (0.062, 0.012)},
            array={"elements": ELEMENTS, "pitch": 0.0008, "width": 0.0007},
            pulse={"frequency": 2e6},
            time={"duration": 1e-5},
            reference={"cell_size": 0.0007, "noise": 0.002},
            truth=truth,
        )
    )
    uneven = ElementResponse(capture.tx, capture.rx, GAINS, DELAYS, capture.time_step)
    return replace(capture, traces=uneven.apply(capture.traces))


def amplitude(pulse):
    return np.abs(pulse.spectrum(np.array([1.5e6, 2e6, 2.5e6]))).sum()


def calibrated(capture, data=None, **stated):
    return calibration_of(capture, fwi.Case(specimen=SOLID | stated, data=data or {}))


@pytest.mark.parametrize(("speed", "shear"), [(5980, 3200), (5150, 3650), (6800, 2800)])
def test_both_speeds_and_every_element_from_speeds_up_to_15_percent_off(speed, shear):
    found = calibrated(steel(), wave_speed=speed, shear_speed=shear)
    assert (found.wave_speed, found.shear_speed) == pytest.approx((5920, 3240), rel=2e-3)
    assert found.residual < 0.005
    assert found.echo_loss == pytest.approx(1, abs=0.03)
    assert found.gains == pytest.approx(GAINS / GAINS.prod() ** (1 / ELEMENTS), abs=0.01)
    assert found.delays == pytest.approx(DELAYS - DELAYS.mean(), abs=1e-9)
    assert set(found.spread) == {"wave_speed", "shear_speed", "echo_loss", "gains", "delays"}


def test_a_flaws_shadow_over_the_whole_array_is_allowed_for():
    """It takes a quarter off the mean echo."""
    found = calibrated(steel(fwi.Circle(center=(0.033, 0.0055), radius=0.0007)))
    assert amplitude(found.wavelet) == pytest.approx(amplitude(burst(2e6, 2)), rel=0.12)
    assert found.wave_speed == pytest.approx(5920, rel=3e-3)
    assert found.shear_speed == pytest.approx(3240, rel=7e-3)
    assert found.echo_loss == pytest.approx(1, abs=0.12)


def test_held_values_stay_as_stated():
    data = {"hold": ["shear_speed", "wave_speed", "delays"], "echo_loss": 0.9, "gains": GAINS}
    found = calibrated(steel(), data, wave_speed=5930, shear_speed=3235)
    assert found.wave_speed == 5930
    assert found.shear_speed == 3235
    assert found.echo_loss == 0.9
    assert found.gains == tuple(GAINS)
    assert not any(found.delays)
    assert found.spread == {}


def test_the_loss_between_echoes_and_a_second_ring_are_found():
    capture = wall_echoes(1.7e-5)
    ringing = capture.traces + 0.15 * np.roll(capture.traces, 35, axis=1)
    found = calibration_of(
        replace(capture, traces=ringing * np.where(capture.times > 1.1e-5, 0.6, 1))
    )
    assert found.echo_loss == pytest.approx(0.6, abs=0.02)
    assert np.ptp(found.wavelet.span(0.05)) > 35 * capture.time_step
    assert found.explained > 0.99


def test_a_short_array_with_one_echo_keeps_a_plausible_speed_and_corrects_another(caplog):
    capture = wall_echoes(1e-5, pitch=0.0002)
    noise = np.random.default_rng(0).normal(0, 0.1, capture.traces.shape)
    capture = replace(capture, traces=capture.traces + noise)

    def measured(speed):
        return prepare_measurement(
            PLATE.updated(specimen={"wave_speed": speed}), capture, MPI.COMM_SELF
        )

    right = measured(TRUE_SPEED)
    assert right.calibration.wave_speed == TRUE_SPEED
    assert right.failures == ()
    assert "cannot tell wave speed from delay" in caplog.text
    for off in (0.85, 1.15):
        # The pulse's delay is known to 0.32 µs beforehand, which is 5 % of the echo's time.
        found = measured(off * TRUE_SPEED).calibration
        assert found.wave_speed == pytest.approx(TRUE_SPEED, rel=0.05)
        # The flaws' intervals rest on the spread, so it must own up to that error.
        assert found.wave_speed == pytest.approx(TRUE_SPEED, abs=2 * found.spread["wave_speed"])


@pytest.mark.parametrize(
    ("name", "thickness", "speeds"),
    [
        ("flawless", 0.025, (5920, 3230)),
        ("hole", 0.025, (5920, 3230)),
        ("tilted_crack", 0.025, (5920, 3230)),
        ("wall_crack", 0.02, (6350, 3110)),
    ],
)
def test_captures_from_another_solver(name, thickness, speeds):
    capture = fwi.read_capture(public_capture(f"elastic/{name}.mfmc"))
    found = calibrated(
        capture, size=(0.03, thickness), wave_speed=None, shear_speed=capture.shear_speed
    )
    assert (found.wave_speed, found.shear_speed) == pytest.approx(speeds, rel=2e-3)
    assert name != "flawless" or found.residual < 0.005


def test_the_measured_notch_from_speeds_far_off():
    capture = fwi.read_capture(public_capture("arim/contact_notch_aluminium.mat"))
    found = calibrated(capture, size=(0.044, 0.04), wave_speed=5600, shear_speed=3400)
    assert (found.wave_speed, found.shear_speed) == pytest.approx((6420, 3138), abs=15)
    assert found.echo_loss == pytest.approx(0.68, abs=0.06)


def test_a_texture_that_bends_the_echoes_casts_no_doubt_on_the_thickness():
    """Thomsen's δ of -0.06 makes the echoes curve as they would at a speed that is 6 % lower."""
    array = {"elements": 24, "pitch": 0.0013, "width": 0.001}
    case = fwi.Case(specimen=SOLID | {"size": (0.2, 0.016)}, array=array, pulse={"frequency": 2e6})
    (experiment, pulse), times = stated_experiment(case), np.arange(0, 1.5e-5, 4e-8)

    def by_the_texture(pairs):
        rolled, plain = (
            plate_traces(plate, experiment.layout, pulse, times, 4e6, pairs).sum(axis=0)
            for plate in (replace(experiment.plate, texture=(-0.06, 0.2)), experiment.plate)
        )
        return rolled - plain

    capture = closed_form_capture(case, times, by_the_texture)
    assert not fwi.Inspector(capture, 0.016, comm=MPI.COMM_SELF).calibration.doubt
