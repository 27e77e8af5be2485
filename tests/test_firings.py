"""Laws, scans and probes in pitch-catch: what they record, and that MFMC keeps it."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy import fft

import dolfinx_fwi as fwi
from dolfinx_fwi.background.traces import plate_traces
from dolfinx_fwi.planning.experiment import stated_experiment

from helpers import ELASTIC, relative_error, tiny_capture, tiny_case

LAW = {"delays": [4e-7, 0, 1.5e-7], "weights": [1, -0.5, 2]}


def test_a_law_records_the_sum_of_its_elements_delayed_shots():
    fired, full = (
        fwi.simulate(tiny_case(array={"laws": [LAW], "plane_waves": [20]})),
        tiny_capture(),
    )
    assert fired.laws.delays[0] == pytest.approx(
        np.arange(3) * 0.0043 * np.sin(np.radians(20)) / 6000
    )
    samples = len(full.times)
    factors = fired.laws.spectra(2 * np.pi * fft.rfftfreq(2 * samples, full.time_step))
    spectra = np.einsum(
        "fle,erf->lrf", factors, fft.rfft(full.traces.reshape(3, 3, -1), 2 * samples)
    )
    assert (
        relative_error(fired.traces[:, :-8], fft.irfft(spectra).reshape(6, -1)[:, : samples - 8])
        < 0.01
    )


def test_the_closed_form_fires_laws_too():
    case = tiny_case(
        specimen=ELASTIC | {"size": (0.07, 0.016)}, array={"laws": [LAW], "width": 0.002}, truth=[]
    )
    capture, (experiment, pulse) = fwi.simulate(case), stated_experiment(case)
    pairs = capture.tx, capture.rx
    exact = plate_traces(experiment.plate, experiment.layout, pulse, capture.times, 2e6, pairs).sum(
        0
    )
    late = capture.times > 6e-6
    assert relative_error(exact[:, late], capture.traces[:, late]) < 0.02


def test_a_scan_is_its_placements_one_after_another():
    scan = fwi.simulate(tiny_case(array={"scan": [0.002, 0], "sending": [1, 3], "receiving": [2]}))
    assert scan.tx.tolist() == [0, 2, 3, 5]
    assert scan.rx.tolist() == [1, 1, 4, 4]
    late = scan.times > 3e-6
    assert relative_error(scan.traces[2:, late], tiny_capture().traces[[1, 7]][:, late]) < 0.02


def test_a_plane_wave_and_a_scan_of_one_probe_image_a_hole():
    hole = fwi.Circle(center=(0.013, 0.008), radius=0.0004)
    case = tiny_case(pulse={"frequency": 1.5e6}, reference={"cell_size": 0.0015}, truth=[hole])
    case = case.updated(
        time={"duration": 6e-6}, inversion={"region": [(0.006, 0.005), (0.018, 0.011)]}
    )
    arrays = [
        {"elements": 9, "pitch": 0.0015, "plane_waves": [0, 15]},
        {"elements": 1, "width": 0.001, "scan": np.arange(-4, 5) * 0.0015},
    ]
    for array in arrays:
        image = fwi.image(
            case.updated(array={"elements": None, "pitch": None}),
            fwi.simulate(case.updated(array=array)),
        )
        assert image.peak == pytest.approx(hole.center, abs=0.0007)


def made_up(elements=6, **fields):
    fields = {
        "tx": [0, 1, 3, 4],
        "rx": [1, 2, 4, 5],
        "positions": 1e-3 * np.arange(elements),
    } | fields
    traces = np.random.default_rng(0).normal(size=(4, 16))
    return fwi.Capture(traces=traces, time_step=1e-7, **fields)


WEDGE = fwi.Coupling(material="rexolite", angle=36, height=0.007)
TWO = [0, 0, 0, 1, 1, 1]
FACING = 1e-3 * np.array([0, 1, 2, 32, 31, 30])
KEPT = {
    "wedge": {"coupling": WEDGE},
    "water of unknown depth": {"coupling": fwi.Coupling(material="water")},
    "laws": {"laws": fwi.Laws(1e-7 * np.eye(2, 6), np.tri(2, 6, 3)), "tx": [6, 6, 7, 7]},
    "scan on a wedge": {"probes": TWO, "coupling": WEDGE},
    "scan of laws": {
        "probes": TWO,
        "laws": fwi.Laws([[0, 1e-7, 0]], [[1, 1, 2]]).repeated(2),
        "tx": [6, 6, 7, 7],
    },
    "pitch-catch on wedges": {
        "probes": TWO,
        "coupling": WEDGE,
        "rx": [3, 4, 0, 1],
        "positions": FACING,
    },
    "two faces": {
        "probes": TWO,
        "rx": [3, 4, 0, 1],
        "positions": np.outer(FACING, [1, 0, 0]) + np.outer(TWO, [0, 0, 0.02]),
    },
    "horizontal shear": {"polarisation": "horizontal"},
}


@pytest.mark.parametrize("name", KEPT)
def test_mfmc_keeps_the_set_up(tmp_path, name):
    fwi.write_mfmc(written := made_up(**KEPT[name]), tmp_path / "a.mfmc")
    read = fwi.read_capture(tmp_path / "a.mfmc")
    assert read.coupling == written.coupling
    assert read.polarisation == written.polarisation
    assert read.unsupported == ()
    assert read.positions - read.positions[0] == pytest.approx(written.positions, abs=1e-9)
    for field in ("traces", "tx", "rx", "probes"):
        assert np.array_equal(getattr(read, field), getattr(written, field)), field
    if written.laws:
        assert read.laws.spectra(np.array([1e6])) == pytest.approx(
            written.laws.spectra(np.array([1e6]))
        )


def test_other_programs_find_the_wedge_in_mfmcs_own_fields(tmp_path):
    fwi.write_mfmc(made_up(coupling=WEDGE), tmp_path / "a.mfmc")
    with h5py.File(tmp_path / "a.mfmc", "r+") as file:
        del file["SEQUENCE<1>"].attrs["DOLFINX_FWI_COUPLING"]
    expected = {"wave_speed": 2330, "shear_speed": 1160, "angle": 36, "height": 0.007}
    assert fwi.read_capture(tmp_path / "a.mfmc").coupling.given == pytest.approx(expected)


def test_frames_are_a_scan_and_repeated_ones_are_averaged(tmp_path):
    fwi.write_mfmc(one := made_up(), tmp_path / "a.mfmc")
    with h5py.File(tmp_path / "a.mfmc", "r+") as file:
        grown = {
            "MFMC_DATA": [one.traces, 5 * one.traces, 3 * one.traces],
            "PROBE_PLACEMENT_INDEX": np.outer([1, 2, 1], np.ones(4)),
            "PROBE_POSITION": [[[1, 2, 3]], [[1, 2.01, 3]]],
            "PROBE_X_DIRECTION": [[[0, 1, 0]]] * 2,
            "PROBE_Y_DIRECTION": [[[-1, 0, 0]]] * 2,
        }
        for name, values in grown.items():
            del file["SEQUENCE<1>"][name]
            file["SEQUENCE<1>"][name] = values
    scan = fwi.read_capture(tmp_path / "a.mfmc", frame="all")
    assert scan.traces == pytest.approx(np.vstack([2 * one.traces, 5 * one.traces]), rel=1e-5)
    assert scan.positions[scan.tx[[0, 4]], 0] == pytest.approx([0, 0.01])


def test_weak_firings_are_scaled_up_by_reciprocity():
    case, capture = tiny_case(array={"elements": 6, "pitch": 0.003}), tiny_capture(6, 0.003)
    weak = replace(capture, traces=capture.traces * np.where(capture.tx == 2, 0.1, 1)[:, None])
    case = case.updated(pulse={"frequency": None})
    image, exact = (fwi.image(case, each) for each in (weak, capture))
    assert image.values == pytest.approx(exact.values, abs=0.01)
    assert "10.0 times weaker" in image.warnings[0]
