"""Optional fields of capture files, with the values that their specifications allow."""

import json
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.signal import hilbert
from test_formats import CAPTURE, assert_same, write_brain, write_nde

import dolfinx_fwi as fwi

PROBE, SEQUENCE = "PROBE<1>/", "SEQUENCE<1>/"
ALONG_Y = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
MAJOR, MINOR = np.tile([0, -5e-3, 0], (3, 1)), np.tile([2.5e-4, 0, 0], (3, 1))


def read_with(folder, fields):
    """Our capture, as another program would write it with these datasets and @attributes."""
    fwi.write_mfmc(CAPTURE, folder / "a.mfmc")
    with h5py.File(folder / "a.mfmc", "r+") as file:
        del file[PROBE + "DOLFINX_FWI_ELEMENT_SIZE"]
        for name, value in fields.items():
            group, _, attribute = name.partition("@")
            if attribute:
                file[group].attrs[attribute] = value
            else:
                file.pop(name, None)
                file[name] = value
    return fwi.read_capture(folder / "a.mfmc")


SAME_CAPTURE = {
    "flat axes": {
        PROBE + "ELEMENT_MAJOR": MAJOR.T.ravel(),
        PROBE + "ELEMENT_MINOR": MINOR.T.ravel(),
    },
    "vertical face": {SEQUENCE + "PROBE_Y_DIRECTION": [[[0, 0, 1.0]]]},
    "robot pose": {
        SEQUENCE + "PROBE_X_DIRECTION": [[[1, 0, 0.0017]]],
        SEQUENCE + "PROBE_POSITION": [[[0.4, 0.1, 0.9]]],
    },
    "along y": {
        PROBE + "ELEMENT_POSITION": CAPTURE.positions @ ALONG_Y,
        PROBE + "ELEMENT_MAJOR": MAJOR @ ALONG_Y,
        PROBE + "ELEMENT_MINOR": MINOR @ ALONG_Y,
    },
    "weighting": {
        SEQUENCE + "LAW<2>/WEIGHTING": [-0.5],
        SEQUENCE + "MFMC_DATA": [CAPTURE.traces * np.outer(*[[1, -0.5, 1]] * 2).reshape(-1, 1)],
    },
    "analytic": {SEQUENCE + "MFMC_DATA_IM": [hilbert(CAPTURE.traces).imag]},
    "flat elements": {PROBE + "ELEMENT_RADIUS_OF_CURVATURE": [0, np.inf, np.nan]},
    "sole in the elements' plane": {
        PROBE + "@WEDGE_SURFACE_POINT": [0.01, 0, 0],
        PROBE + "@WEDGE_SURFACE_NORMAL": [0, 0, -1],
        SEQUENCE + "@WEDGE_VELOCITY": [1160, 2330],
    },
    "unset fields": {
        PROBE + "@WEDGE_SURFACE_POINT": [np.nan] * 3,
        PROBE + "DEAD_ELEMENT": [np.nan] * 3,
        SEQUENCE + "@WEDGE_VELOCITY": [np.nan] * 2,
        SEQUENCE + "DAC_CURVE": np.zeros(0),
        SEQUENCE + "LAW<1>/DELAY": np.zeros(0),
    },
}


@pytest.mark.parametrize("name", SAME_CAPTURE)
def test_mfmc_fields_that_leave_the_capture_as_it_is(tmp_path, name):
    capture = read_with(tmp_path, SAME_CAPTURE[name])
    assert_same(capture)
    assert capture.warnings == ()
    assert capture.gain is None
    assert len(capture.dead) == 0


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({PROBE + "ELEMENT_RADIUS_OF_CURVATURE": [0.05] * 3}, "focused"),
        ({SEQUENCE + "LAW<1>/DELAY": [1e-7]}, "delay"),
    ],
)
def test_mfmc_fields_that_the_model_cannot_represent(tmp_path, fields, reason):
    assert reason in read_with(tmp_path, fields).unsupported[0]


@pytest.mark.parametrize(
    ("fields", "keys"),
    [
        ({SEQUENCE + "@WEDGE_VELOCITY": [np.nan, 1480]}, {"wave_speed": 1480}),
        ({SEQUENCE + "USER_PROBE_STANDOFF": [0.03]}, {"material": "water"}),
        (
            {PROBE + "@WEDGE_SURFACE_POINT": [0, 0, 0.02]},
            {"material": "rexolite", "height": 0.02, "angle": 0},
        ),
    ],
)
def test_mfmc_fields_that_lift_the_probe(tmp_path, fields, keys):
    assert read_with(tmp_path, fields).coupling.given == keys


def test_gains_multiply_and_a_lost_imaginary_part_is_explained(tmp_path):
    fields = {
        SEQUENCE + "@RECEIVER_AMPLIFIER_GAIN": 4.0,
        SEQUENCE + "DAC_CURVE": np.arange(16.0),
        SEQUENCE + "MFMC_DATA_IM": [CAPTURE.traces],
    }
    capture = read_with(tmp_path, fields)
    assert capture.gain[[0, 1, 15]].tolist() == [4, 4, 60]
    assert "imaginary part" in capture.warnings[0]


def test_point_elements_are_written_with_a_normal_and_come_back_as_points(tmp_path):
    fwi.write_mfmc(replace(CAPTURE, widths=None), tmp_path / "a.mfmc")
    with h5py.File(tmp_path / "a.mfmc") as file:
        normals = np.cross(file[PROBE + "ELEMENT_MAJOR"], file[PROBE + "ELEMENT_MINOR"])
    assert np.all(normals[:, 2] > 0)
    assert not fwi.read_capture(tmp_path / "a.mfmc").widths.any()


@pytest.mark.parametrize("key", ["ascanLength", "path", "primaryIndex"])
def test_optional_nde_keys(tmp_path, key):
    write_nde(tmp_path / "a.nde")
    with h5py.File(tmp_path / "a.nde", "r+") as file:
        setup = json.loads(file["Public/Setup"][()].decode().replace(f'"{key}"', '"other"'))
        del file["Public/Setup"]
        file["Public/Setup"] = json.dumps(setup)
    assert_same(fwi.read_capture(tmp_path / "a.nde"))


def test_a_speed_inside_brains_material(tmp_path):
    write_brain(tmp_path / "a.mat", ph_velocity=[], material={"ph_velocity": 6300})
    assert_same(fwi.read_capture(tmp_path / "a.mat"))


def test_elements_counted_from_one_and_dead_flags_in_an_npz(tmp_path):
    shared = {"traces": CAPTURE.traces, "pitch": 6e-4, "time_step": 4e-8}
    np.savez(tmp_path / "a.npz", tx=CAPTURE.tx + 1, rx=CAPTURE.rx + 1, **shared)
    assert "element 0 never" in fwi.read_capture(tmp_path / "a.npz").warnings[0]
    for flags in ([False, False, True], [0, 0, 1]):
        np.savez(tmp_path / "a.npz", tx=CAPTURE.tx, rx=CAPTURE.rx, dead=flags, **shared)
        assert fwi.read_capture(tmp_path / "a.npz").dead.tolist() == [2]


def test_a_file_in_use_and_octaves_text_are_named(tmp_path):
    (tmp_path / "a.mat").write_text("# Created by Octave 9.2.0\n# name: exp_data\n")
    with pytest.raises(fwi.InputError, match="-v7"):
        fwi.read_capture(tmp_path / "a.mat")
    fwi.write_mfmc(CAPTURE, tmp_path / "a.mfmc")
    hold = "import h5py; f = h5py.File('a.mfmc', 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], cwd=tmp_path, **pipes) as other:
        other.stdout.readline()
        with pytest.raises(fwi.InputError, match="open for writing"):
            fwi.read_capture(tmp_path / "a.mfmc")
        other.communicate(b"\n")
