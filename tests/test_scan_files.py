"""What a file says of where its frames lie is used, or is refused by name."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from test_formats import CAPTURE
from test_instrument_files import convert, edited_nde
from test_scan import write_scan

import dolfinx_fwi as fwi
from dolfinx_fwi.data.formats import facing_of, frame_count, places_of
from dolfinx_fwi.data.pulse_file import read_wavelet
from dolfinx_fwi.runtime.log import collected_warnings
from dolfinx_fwi.scan.frames import Frames

ACROSS = 0.1 + 0.002 * np.arange(6)


def scan(path, edit=None):
    write_scan(path, CAPTURE, np.array([CAPTURE.traces] * 6), np.outer(ACROSS, [0, 1, 0]))
    with h5py.File(path, "r+") as file:
        if edit:
            edit(file["SEQUENCE<1>"])
    return path


@pytest.mark.parametrize("degrees", [4, 60])
def test_a_scan_round_a_pipe_counts_the_distance_travelled(tmp_path, degrees):
    angles, radius = np.radians(degrees) * np.arange(6), 0.03

    def bend(sequence):
        sines, cosines = np.sin(angles), np.cos(angles)
        sequence["PROBE_POSITION"][:, 0] = radius * np.c_[0 * angles, sines, 1 - cosines]
        sequence["PROBE_Y_DIRECTION"][:, 0] = np.c_[0 * angles, cosines, sines]

    assert places_of(scan(tmp_path / "a.mfmc", bend), None)[:, 1] == pytest.approx(radius * angles)


@pytest.mark.parametrize("shift", [-1, 2])
def test_an_index_of_no_placement_is_refused(tmp_path, shift):
    def renumber(sequence):
        sequence["PROBE_PLACEMENT_INDEX"][...] += shift

    with pytest.raises(fwi.InputError, match=r"a.mfmc: PROBE_PLACEMENT_INDEX.*1 to 6"):
        Frames.of(scan(tmp_path / "a.mfmc", renumber), fwi.Case())


def test_a_frame_with_no_place_or_no_samples_loses_no_other(tmp_path):
    def spoil(sequence):
        sequence["PROBE_POSITION"][3] = np.nan
        sequence["MFMC_DATA"][0] = np.nan

    frames = Frames.of(scan(tmp_path / "a.mfmc", spoil), fwi.Case())
    assert frames.across == pytest.approx(np.delete(ACROSS, 3))
    assert "1 frame with no PROBE_POSITION" in frames.first.warnings[-1]


def test_a_converted_scan_keeps_its_datum(tmp_path):
    scan(tmp_path / "scan.mfmc")
    written = Path(convert(tmp_path, "scan.mfmc").source)
    assert places_of(written, None)[:, 1] == pytest.approx(ACROSS)


def u_axis(setup):
    return setup["groups"][1]["datasets"][0]["dimensions"][0]


@pytest.mark.parametrize(
    ("axis", "pose", "words"),
    [
        ({"lastCellRewrited": 1}, {}, "no encoder"),
        ({"unit": "Degree"}, {}, "'Degree'"),
        ({}, {"skewAngle": 45}, "skewAngle 45"),
    ],
)
def test_nde_frames_that_cannot_be_placed_are_no_scan(tmp_path, axis, pose, words):
    def edit(setup):
        u_axis(setup).update(axis, resolution=0.002)
        setup["wedges"][0]["positioning"] = pose

    path = edited_nde(tmp_path / "a.nde", edit)
    with pytest.raises(fwi.InputError, match=f"{words}.*--frame"):
        fwi.inspect_scan(path)
    assert frame_count(path, None) == 2
    assert "Place" not in fwi.read_capture(path, frame=2).notes


@pytest.mark.parametrize(
    ("skew", "orientation", "facing"), [(90, "Normal", 1), (270, "Normal", -1), (90, "Reverse", -1)]
)
def test_an_ndes_wedge_adds_its_offset_and_tells_its_side(tmp_path, skew, orientation, facing):
    def edit(setup):
        u_axis(setup).update(resolution=0.002)
        setup["wedges"][0]["positioning"] = {"skewAngle": skew, "uCoordinateOffset": 0.1}
        setup["probes"][0]["wedgeAssociation"]["orientation"] = orientation

    path = edited_nde(tmp_path / "a.nde", edit)
    assert places_of(path, None)[:, 1] == pytest.approx([0.1, 0.102])
    assert facing_of(path, None) == facing


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"symmetry": "StraightLeft"}, "symmetry"),
        ({"material": {"longitudinalWave": {"nominalVelocity": 5300}}}, "another material"),
    ],
)
def test_what_is_not_used_of_an_ndes_weld_is_named(tmp_path, keys, words):
    def edit(setup):
        setup["specimens"][0]["weldGeometry"] = keys
        setup["wedges"][0]["positioning"] = {"vCoordinateOffset": -0.02}

    (warning,) = fwi.read_capture(edited_nde(tmp_path / "a.nde", edit)).warnings
    assert words in warning


TIMES, SAMPLES = 5e-8 * np.arange(400), np.random.default_rng(0).normal(size=(400, 8))


@pytest.mark.parametrize(
    ("table", "start", "is_contradicted"),
    [
        (np.c_[(TIMES + 1e-5).round(7), SAMPLES], 1e-5, False),
        (np.c_[np.arange(400), 1e6 * TIMES + 28, SAMPLES], 2.8e-5, False),
        (np.c_[SAMPLES, TIMES], 0, False),
        (np.c_[2 * TIMES + 1e-5, SAMPLES], 0, True),
    ],
    ids=["rounded", "numbered, in µs", "last", "slower"],
)
def test_a_tables_times_are_no_a_scan_and_give_its_start(tmp_path, table, start, is_contradicted):
    np.savetxt(tmp_path / "a.csv", table, "%.9g", ",")
    flags = "--axes", "time,position", "--sampling", "20 MHz", "--step", "1 mm"
    with collected_warnings() as said:
        capture = convert(tmp_path, "a.csv", *flags)
    assert capture.traces == pytest.approx(SAMPLES.T, abs=1e-6)
    assert capture.start_time == pytest.approx(start)
    assert any("--sampling" in each for each in said) == is_contradicted


def test_a_pulses_bad_first_row_is_not_taken_for_a_heading(tmp_path):
    (tmp_path / "pulse.csv").write_text("time,force\n0,n/a\n1e-7,1\n2e-7,0\n3e-7,-1\n")
    with pytest.raises(fwi.InputError, match="line 2"):
        read_wavelet(tmp_path / "pulse.csv")
