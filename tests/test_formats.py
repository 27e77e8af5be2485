"""Capture files: ours, other programs' habits, the public ones, and damaged ones."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import dolfinx_fwi as fwi

from helpers import public_capture

MATRIX = np.random.default_rng(0).integers(-900, 900, (3, 3, 16)).astype(np.float32)
CAPTURE = replace(
    fwi.Capture.from_matrix(MATRIX, 4e-8, 1e-6, pitch=6e-4),
    widths=np.tile([5e-4, 1e-2], (3, 1)),
    wave_speed=6300,
    frequency=5e6,
)


def assert_same(capture, expected=CAPTURE):
    assert capture.traces == pytest.approx(expected.traces, abs=1e-2)
    assert capture.tx.tolist() == expected.tx.tolist()
    assert capture.rx.tolist() == expected.rx.tolist()
    for name in ("time_step", "start_time", "positions", "widths", "wave_speed", "frequency"):
        assert getattr(capture, name) == pytest.approx(getattr(expected, name), rel=1e-9), name
    assert capture.unsupported == ()


def write_brain(path, **changes):
    x, zeros = CAPTURE.positions[:, 0], np.zeros(3, np.uint8)
    array = {
        "el_xc": x,
        "el_x1": x + 2.5e-4,
        "el_x2": x,
        "el_yc": zeros,
        "el_y1": zeros,
        "el_y2": zeros + 5e-3,
    }
    data = {
        "time_data": CAPTURE.traces.T,
        "time": CAPTURE.times[:, None],
        "tx": CAPTURE.tx.astype(np.uint8) + 1,
        "rx": CAPTURE.rx.astype(np.uint8) + 1,
        "array": array | {"centre_freq": np.int32(5e6)},
        "ph_velocity": np.uint16(6300),
    }
    savemat(path, {"exp_data": data | changes}, appendmat=False)


def write_nde(path, wedge_angle=0.0, pattern="FMC", lowest=-1000):
    ids = [7, 3, 5]  # neither ids nor list places are element numbers
    receivers = [
        {"elementId": n, "probeId": 2, "ascanStart": 1e-6, "ascanLength": 15 * 4e-8} for n in ids
    ]
    beams = [{"pulsers": [{"elementId": n, "probeId": 2}], "receivers": receivers} for n in ids]
    for beam, steer in zip(beams, ids, strict=True):
        if pattern == "PWI":
            beam["pulsers"] = [
                {"elementId": n, "probeId": 2, "delay": 1e-8 * n * steer} for n in ids
            ]
    dataset = {
        "dataClass": "AScanAmplitude",
        "path": "/Public/Groups/0/Datasets/0-AScanAmplitude",
        "dataValue": {"min": -2000, "max": 2000, "unitMin": lowest, "unitMax": 1000},
        "dimensions": [{"axis": "UCoordinate"}, {"axis": "StackedAScan", "resolution": 4e-8}],
    }
    array = {
        "centralFrequency": 5e6,
        "elements": [{"id": n, "primaryIndex": place} for place, n in enumerate(ids)],
        "primaryAxis": {"elementLength": 5e-4, "elementGap": 1e-4},
        "secondaryAxis": {"elementLength": 1e-2},
    }
    process = {"ultrasonicMatrixCapture": {"acquisitionPattern": pattern, "beams": beams}}
    setup = {
        "groups": [{"processes": []}, {"processes": [process], "datasets": [dataset]}],
        "probes": [{"id": 2, "phasedArrayLinear": array, "wedgeAssociation": {"wedgeId": 4}}],
        "wedges": [
            {
                "id": 4,
                "angleBeamWedge": {"mountingLocations": [{"id": 0, "wedgeAngle": wedge_angle}]},
            }
        ],
        "specimens": [
            {"plateGeometry": {"material": {"longitudinalWave": {"nominalVelocity": 6300}}}}
        ],
    }
    with h5py.File(path, "w") as file:
        file["Public/Setup"] = json.dumps(setup)
        file[dataset["path"]] = np.array([2 * MATRIX.ravel(), -2 * MATRIX.ravel()], np.int16)


def write_npz(path):
    with path.open("wb") as file:
        np.savez(
            file,
            traces=MATRIX,
            time_step=4e-8,
            start_time=1e-6,
            pitch=6e-4,
            widths=CAPTURE.widths,
            wave_speed=6300,
            frequency=5e6,
        )


WRITERS = {
    "mfmc": lambda path: fwi.write_mfmc(CAPTURE, path, overwrite=True),
    "brain": write_brain,
    "nde": write_nde,
    "npz": write_npz,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_is_recognised_by_its_content(tmp_path, kind):
    WRITERS[kind](tmp_path / "capture.txt")
    assert_same(fwi.read_capture(tmp_path / "capture.txt"))


@pytest.mark.parametrize("kind", WRITERS)
@given(st.floats(0, 0.999))
def test_a_truncated_file_is_refused(tmp_path_factory, kind, share):
    path = tmp_path_factory.getbasetemp() / "short"
    WRITERS[kind](path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size) - 8])
    with pytest.raises(fwi.InputError, match="short: "):
        fwi.read_capture(path)


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), min_size=1, unique=True),
    st.floats(-1e-5, 1e-5),
)
def test_any_sparse_set_survives_mfmc(tmp_path_factory, pairs, start):
    tx, rx = np.array(pairs).T
    sparse = replace(CAPTURE, traces=MATRIX[tx, rx], tx=tx, rx=rx, start_time=start)
    path = tmp_path_factory.getbasetemp() / "sparse.mfmc"
    fwi.write_mfmc(sparse, path, overwrite=True)
    assert_same(fwi.read_capture(path), sparse)


@pytest.fixture
def mfmc(tmp_path):
    fwi.write_mfmc(CAPTURE, tmp_path / "a.mfmc")
    return tmp_path / "a.mfmc"


def test_mfmc_is_written_as_its_specification_says(mfmc):
    with h5py.File(mfmc) as file:
        sequence = file["SEQUENCE<1>"]
        assert file.attrs["TYPE"] == "MFMC"
        assert file.attrs["VERSION"] == "2.0.0"
        assert sequence.attrs["SPECIMEN_VELOCITY"][1] == 6300
        assert sequence["MFMC_DATA"].shape == (1, 9, 16)
        assert sequence["MFMC_DATA"].maxshape[0] is None
        assert file[sequence["RECEIVE_LAW"][1]]["ELEMENT"][()].tolist() == [2]
        assert np.cross(file["PROBE<1>/ELEMENT_MAJOR"][0], file["PROBE<1>/ELEMENT_MINOR"][0])[2] > 0
    with pytest.raises(fwi.InputError, match="exists"):
        fwi.write_mfmc(CAPTURE, mfmc)


def test_mfmc_as_other_programs_write_it(mfmc):
    with h5py.File(mfmc, "r+") as file:
        del file.attrs["TYPE"], file.attrs["VERSION"]
        sequence = file["SEQUENCE<1>"]
        for number in range(3):
            law = sequence[f"LAW<{number + 1}>"]
            del law["ELEMENT"]
            law["ELEMENT"], law["WEIGHTING"] = [1.0, 2.0, 3.0], np.eye(3)[number]
        del sequence["MFMC_DATA"], sequence["PROBE_PLACEMENT_INDEX"]
        sequence["MFMC_DATA"] = np.array([0 * CAPTURE.traces, CAPTURE.traces], ">f4")
        sequence["PROBE_PLACEMENT_INDEX"] = np.ones((2, 9))
        sequence["DAC_CURVE"] = np.linspace(1, 2, 16)
        sequence.attrs["TYPE"], sequence.attrs["TIME_STEP"] = np.bytes_("SEQUENCE"), [4e-8]
        file["PROBE<1>/DEAD_ELEMENT"][1] = 1
        del file["PROBE<1>/DOLFINX_FWI_ELEMENT_SIZE"]
        for full_size in ("ELEMENT_MAJOR", "ELEMENT_MINOR"):
            file["PROBE<1>"][full_size][()] *= 2
        file.move("SEQUENCE<1>", "nested/run")
        file.create_group("empty").attrs["TYPE"] = "SEQUENCE"
    capture = fwi.read_capture(mfmc, frame=2)
    assert_same(capture)
    assert capture.dead.tolist() == [1]
    assert capture.gain[-1] == 2
    for choice, key in (({"frame": 3}, "data.frame"), ({"sequence": 1}, "data.sequence")):
        with pytest.raises(fwi.InputError, match=key):
            fwi.read_capture(mfmc, **choice)


def test_nde_frames_and_what_the_model_cannot_represent(tmp_path):
    path = tmp_path / "a.nde"
    write_nde(path)
    assert fwi.read_capture(path, frame=2).traces == pytest.approx(-CAPTURE.traces, abs=1e-2)
    assert "differ by more" in fwi.read_capture(path, frame="all").unsupported[0]
    write_nde(path, lowest=0)
    assert "rectified" in fwi.read_capture(path).unsupported[0]


def test_an_ndes_wedge_and_plane_waves(tmp_path):
    write_nde(tmp_path / "a.nde", wedge_angle=36, pattern="PWI")
    capture = fwi.read_capture(tmp_path / "a.nde")
    assert capture.coupling.angle == 36
    assert capture.coupling.material == "rexolite"
    assert capture.tx.tolist() == sorted([3, 4, 5] * 3)
    assert capture.start_time == 1e-6
    assert capture.laws.delays == pytest.approx(1e-8 * np.outer([7, 3, 5], [7, 3, 5]))


@pytest.mark.parametrize("changes", [{"water_velocity": 1490}, {"location": {"standoff": 0.02}}])
def test_brain_files_in_immersion(tmp_path, changes):
    write_brain(tmp_path / "a.mat", **changes)
    assert fwi.read_capture(tmp_path / "a.mat").coupling.material == "water"


def test_evidents_own_template(tmp_path):
    setup = json.loads(public_capture("nde/setup_fmc.json").read_text(encoding="utf-8"))
    del setup["groups"][0]["processes"][0]["ultrasonicMatrixCapture"]["beams"][2:]
    with h5py.File(tmp_path / "a.nde", "w") as file:
        file["Public/Setup"] = json.dumps(setup)
        file[setup["groups"][0]["datasets"][0]["path"]] = np.tile([-32767, 32767], (1, 64 * 4992))
    capture = fwi.read_capture(tmp_path / "a.nde")
    assert capture.traces.shape == (128, 4992)
    assert capture.wave_speed == 5902
    assert capture.unsupported == ()
    assert capture.traces[5, :2] == pytest.approx([-100, 100])


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"array": {"el_xc": [0, 1e-3, 0]}}, "one position"),
        ({"tx": CAPTURE.tx}, "count from 1"),
        ({"time_data": np.abs(CAPTURE.traces.T) ** 6}, "rectified"),
        ({"tx": np.ones(9)}, "fired together"),
    ],
)
def test_brain_files_that_the_model_cannot_represent(tmp_path, changes, reason):
    write_brain(tmp_path / "a.mat", **changes)
    with pytest.raises(fwi.InputError, match=f"a.mat: .*{reason}"):
        fwi.image(fwi.sample_case("notch"), fwi.read_capture(tmp_path / "a.mat"))


@pytest.mark.parametrize(
    ("fields", "speed"),
    [({"vel_elipse": [3000, 2500]}, 2500), ({"vel_poly": {"p": [300, 0, 2900]}}, 6300)],
)
def test_an_anisotropic_brain_file_is_read_with_a_warning(tmp_path, fields, speed):
    for changes in (fields, {"material": fields}):
        write_brain(tmp_path / "a.mat", **changes)
        capture = fwi.read_capture(tmp_path / "a.mat")
        assert "anisotropic" in capture.warnings[0]
        assert capture.unsupported == ()
    assert capture.wave_speed == speed


def test_plain_arrays(tmp_path):
    np.save(tmp_path / "a.npy", MATRIX)
    assert np.array_equal(
        fwi.read_capture(tmp_path / "a.npy", time_step=1e-7).traces, CAPTURE.traces
    )
    with pytest.raises(fwi.InputError, match=r"time\.sample_step"):
        fwi.read_capture(tmp_path / "a.npy")
    np.save(tmp_path / "a.npy", np.array([{}], dtype=object))
    with pytest.raises(fwi.InputError, match="pickled"):
        fwi.read_capture(tmp_path / "a.npy")
    np.savez(tmp_path / "a.npz", traces=MATRIX * np.nan, time_step=1e-7)
    with pytest.raises(fwi.InputError, match="NaN"):
        fwi.read_capture(tmp_path / "a.npz")


def test_one_public_capture_saved_four_ways():
    names = [
        f"arim/exp_data{year}.mat{version}.mat" for year in ("", "_2016") for version in (7, 73)
    ]
    first, *others = (fwi.read_capture(public_capture(name)) for name in names)
    assert first.elements == 64
    assert first.traces.shape == (2080, 300)
    assert first.start_time == 5e-6
    for other in others:
        assert_same(other, first)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("brain/2D_contact_aluminium.mat", "2D matrix array"),
        ("mfmc/mfmcpy_read_write_check.mfmc", "check.mfmc: "),
        ("nde/oneline-scan-plate-paut-linear.nde", "version 3"),
    ],
)
def test_public_files_that_must_be_refused(name, cause):
    with pytest.raises(fwi.InputError, match=cause):
        fwi.invert(fwi.sample_case("notch"), fwi.read_capture(public_capture(name)))


def test_public_laws_that_pick_their_element_by_weight():
    capture = fwi.read_capture(public_capture("mfmc/AS_example.mfmc"))
    assert len(set(zip(capture.tx, capture.rx, strict=True))) == 64
    assert capture.coupling.wave_speed == 2730
    assert capture.coupling.angle == pytest.approx(15)


def test_public_plane_waves_at_two_placements():
    scan = fwi.read_capture(public_capture("mfmc/bristol_matlab_example.mfmc"), frame="all")
    assert scan.elements == 16
    assert scan.laws.weights.sum(axis=1).tolist() == [8, 8]
