"""`convert` and `info` on files that do not say what their samples are."""

import json
import shlex

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main

MATRIX = np.random.default_rng(0).normal(size=(3, 3, 20))
FLAGS = ["--sampling", "25 MHz", "--pitch", "0.6 mm"]


def cells(path):
    shots = np.empty(3, object)
    shots[:] = [each.T for each in MATRIX]
    savemat(
        path, {"run": {"shots": shots, "note": "text", "fs": 25e6, "pitch": 6e-4}}, appendmat=False
    )
    return ["--variable", "run.shots", "--axes", "firing,time,receiver"]


def structs(path):
    savemat(path, {"s": np.array([(each,) for each in MATRIX], [("rf", object)])}, appendmat=False)
    return ["--variable", "s.rf", "--axes", "firing,receiver,time"]


def version_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for n, each in enumerate(MATRIX):
            file[f"#refs#/{n}"] = each
        file["data"] = np.array([[file[f"#refs#/{n}"].ref for n in range(3)]], h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return ["--axes", "firing,time,receiver"]


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["a/b/rf"] = MATRIX.transpose(2, 1, 0).astype(">f4")
    return ["--variable", "a.b.rf", "--axes", "Time, receiver, firing"]


def npy(path):
    with path.open("wb") as file:
        np.save(file, MATRIX.reshape(9, -1))
    return ["--axes", "pair,time"]


def convert(folder, *flags):
    return main(["convert", str(folder / "in"), "-o", str(folder / "out.mfmc"), *flags])


@pytest.mark.parametrize("write", [cells, structs, version_73, hdf5, npy])
def test_any_layout_gives_the_same_capture(tmp_path, write, capsys):
    assert convert(tmp_path, *write(tmp_path / "in"), *FLAGS, "--start", "2 us") == 0
    capture = fwi.read_capture(tmp_path / "out.mfmc")
    assert capture.traces == pytest.approx(MATRIX[capture.tx, capture.rx], abs=1e-6)
    assert (capture.times[1], capture.positions[1, 0]) == pytest.approx((2.04e-6, 6e-4))
    assert main(["info", str(tmp_path / "in")]) == 0
    assert "dolfinx-fwi convert" in capsys.readouterr().out


def test_the_command_that_info_proposes_runs(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells(tmp_path / "my $scan;.mat")
    assert main(["info", "my $scan;.mat", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["variables"]["run.shots"].startswith("3 × 20 × 3")
    assert main(shlex.split(facts["proposal"].splitlines()[0])[1:]) == 0
    assert fwi.read_capture("my $scan;.mfmc").traces == pytest.approx(MATRIX.reshape(9, -1))


def test_a_scan_of_plane_waves_in_water(tmp_path):
    npy(tmp_path / "in")
    np.save(tmp_path / "in.npy", MATRIX)
    (tmp_path / "in.npy").replace(tmp_path / "in")
    setup = ["--step", "5 mm", "--plane-waves", "10", "--coupling", "water"]
    assert convert(tmp_path, "--axes", "position,receiver,time", *FLAGS, *setup) == 0
    capture = fwi.read_capture(tmp_path / "out.mfmc")
    assert capture.tx.tolist() == sorted([9, 10, 11] * 3)
    assert capture.coupling.material == "water"
    assert capture.laws.delays[1, 4] == pytest.approx(6e-4 * np.sin(np.radians(10)) / 1480)
    assert np.diff(capture.positions[::3, 0]) == pytest.approx([0.005, 0.005])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "does not say what its axes are"),
        (["--variable", "run.shot", *FLAGS], "Did you mean 'run.shots'"),
        (["--variable", "run.shots", *FLAGS], "--axes is missing"),
        (["--axes", "firing,time", *FLAGS], "Name each axis once"),
        (["--axes", "firing,tiem,receiver", *FLAGS], "Did you mean 'time'"),
        (["--axes", "firing,receiver,time", *FLAGS], "3 firings of 20 receivers"),
        (["--axes", "firing,time,receiver", "--sampling", "25"], "read as 25 Hz"),
        (["--axes", "firing,time,receiver", "--sampling", "25 MHz"], "--pitch is missing"),
        (["--axes", "firing,time,receiver", *FLAGS, "--coupling-angle", "36"], "--coupling is"),
    ],
)
def test_nothing_is_guessed(tmp_path, capsys, flags, words):
    cells(tmp_path / "in")
    assert convert(tmp_path, *flags) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out.mfmc").exists()


def test_a_miras_file(tmp_path):
    header = np.zeros(32, "<i4")
    header[[0, 1, 2, 3, 10, 11]] = 3, 30, 1000, 50, 3, 8
    (tmp_path / "a.lbv").write_bytes(
        header.tobytes() + (np.arange(24) - 12).astype(">i2").tobytes()
    )
    (tmp_path / "a.cfg").write_text("24:20\r\n25:2340\r\n")
    capture = fwi.read_capture(tmp_path / "a.lbv")
    assert capture.tx.tolist() == [0, 0, 1]
    assert capture.rx.tolist() == [1, 2, 2]
    assert capture.wave_speed == 2340
    assert capture.time_step == 1e-6
    assert capture.traces[2, 0] == 4
    assert capture.polarisation == "horizontal"
