"""The commands: what they write, and how they refuse."""

import errno
import fcntl
import json
import os
import shutil

import numpy as np
import pytest
import pyvista

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main
from dolfinx_fwi.data.pulse_file import wavelet_text
from dolfinx_fwi.data.wavelet import burst
from dolfinx_fwi.runtime import cache

from helpers import SMALL_CASE_TEXT, public_capture


@pytest.fixture
def cli(capsys):
    def run(*arguments, status=0):
        code, printed = main([str(each) for each in arguments]), capsys.readouterr()
        assert code == status, printed.err
        return printed.err if status else printed.out

    return run


def test_invert_writes_the_report(cli, small_files, tmp_path):
    folder = tmp_path / "Prüfung été 1"
    folder.mkdir()
    data = shutil.copy(small_files[1], folder / "<b>&.mfmc")
    cli(
        "invert",
        small_files[0],
        "--data",
        data,
        "-o",
        folder,
        "--scaling",
        "Separate",
        "--iterations",
        12,
    )

    summary = json.loads((folder / "summary.json").read_text())
    assert summary["format"] == 1
    assert summary["wave_speed"] == 6000
    assert summary["misfit"][0] == 1
    assert len(summary["misfit"]) == 13 <= summary["evaluations"]
    assert set(summary["defects"][0]) == {
        "centroid",
        "area",
        "length",
        "width",
        "angle",
        "min_gamma",
    }
    assert set(pyvista.read(folder / "model.vtu").point_data) == {"gamma", "gamma_c", "alpha"}
    assert fwi.load_case(folder / "resolved.toml").inversion.scaling == "separate"

    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;&amp;.mfmc" in page
    assert "<b>&.mfmc" not in page
    assert len(list(folder.glob("*.png"))) == 5

    from PIL import Image

    pixels = np.asarray(Image.open(folder / "gamma.png").convert("RGB")).reshape(-1, 3)
    assert np.mean(np.ptp(pixels, axis=1) > 20) > 0.4, "the picture is blank"


@pytest.mark.parametrize("method", ["tfm", "rtm"])
def test_image_writes_its_files_and_overwrites_nothing(cli, small_files, tmp_path, method):
    command = (
        "image",
        small_files[0],
        "--data",
        small_files[1],
        "-o",
        tmp_path,
        "--method",
        method,
    )
    cli(*command)
    summary = json.loads((tmp_path / "summary.json").read_text())
    grid = pyvista.read(tmp_path / "image.vtu")
    half_a_pixel = max(np.diff(np.unique(axis)).max() for axis in grid.points.T[:2]) / 2
    brightest = grid.points[grid["image"].argmax(), :2]
    assert summary["peak"] == pytest.approx(brightest, abs=half_a_pixel)
    assert "--overwrite" in cli(*command, status=2)
    assert (tmp_path / "image.png").exists()


def test_check_and_info(cli, small_files):
    printed = cli("check", small_files[0])
    assert "2,501 in the wavefield" in printed
    assert "16.0 at 7.5e+05 Hz" in printed
    facts = json.loads(cli("info", small_files[1], "--json"))
    expected = {
        "elements": 8,
        "traces": 64,
        "start_time": 0,
        "wave_speed": 6000,
        "pattern": "full matrix",
    }
    assert facts | expected == facts
    assert facts["samples"] * facts["time_step"] == pytest.approx(16e-6, rel=0.01)


@pytest.mark.parametrize("sample", ["circle", "ellipse", "notch", "sphere"])
def test_every_sample_is_valid(cli, tmp_path, sample):
    cli("init", "--sample", sample, "-o", tmp_path / "case.toml")
    assert "is valid" in cli("check", tmp_path / "case.toml")


def test_a_starter_case_from_a_capture(cli, tmp_path):
    data = public_capture("arim/exp_data.mat7.mat")
    cli("init", "--data", data, "-o", tmp_path / "case.toml")
    assert fwi.load_case(tmp_path / "case.toml").specimen.thickness == pytest.approx(0.04, rel=0.05)
    cli("init", "--data", data, "--thickness", "40 mm", "-o", tmp_path / "case.toml", "--overwrite")
    assert "degree 2" in cli("check", tmp_path / "case.toml", "--data", data)


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ('["30 mm", "20 mm"]', "[30, 20]", "specimen.size"),
        ('"3 mm"', "3", "array"),
        ('"3 mm"', '"2 mm"', "array.pitch"),
        ("elements = 8", "elements = 7", "array.elements"),
        ("elements = 8", 'elements = 8\ncenter = ["15 mm", "21 mm"]', "outside the part"),
        ('"16 µs"', "16", "time.duration"),
        ('"750 kHz"', "750", "pulse.frequency"),
        ("[time]", "[time]\nstep = 1e-7", "time.step"),
        ("[time]", "[time]\nstep = 1e-15", "time.step"),
        ('"0.5 mm"', '"0.5 µm"', "mesh.cell_size"),
        ('"0.5 mm"', '"5 µm"', "mesh.cell_size"),
        ('"0.5 mm"', '"9 mm"', "points per wavelength"),
        ("[mesh]", '[solver]\nmemory = "10 MB"\n[mesh]', "solver.memory"),
        ("[mesh]", "[data]\nwindow = [5, 9]\n[mesh]", "data.window"),
        ("[mesh]", '[data]\nband = ["1 MHz", "50 MHz"]\n[mesh]', "data.band"),
        ("[specimen]", '[specimen]\nabsorbing = ["lft"]', "'left'"),
    ],
)
def test_a_bad_case_is_refused_and_nothing_is_lost(cli, small_files, tmp_path, right, wrong, cause):
    (tmp_path / "case.toml").write_text(SMALL_CASE_TEXT.replace(right, wrong), encoding="utf-8")
    (tmp_path / "summary.json").write_text("earlier")
    message = cli(
        "invert",
        tmp_path / "case.toml",
        "--data",
        small_files[1],
        "-o",
        tmp_path,
        "--overwrite",
        status=2,
    )
    assert "case.toml" in message
    assert cause in message
    assert (tmp_path / "summary.json").read_text() == "earlier"


def test_bad_arguments_and_files(cli, small_files, tmp_path):
    case, data = small_files
    assert "--data" in cli("invert", case, "-o", tmp_path, status=2)
    assert "No such file" in cli("check", tmp_path / "none.toml", status=2)
    assert "not a capture" in cli("info", case, status=2)
    assert "TOML" in cli("check", data, status=2)
    assert "exists" in cli("simulate", case, "-o", data, status=2)


def test_names_that_are_not_utf8_and_a_file_system_without_locks(
    cli, small_files, tmp_path, monkeypatch
):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(fcntl, "flock", no_locks)
    folder = tmp_path / os.fsdecode(b"Pr\xfcfung")
    folder.mkdir()
    data = shutil.copy(small_files[1], folder / os.fsdecode(b"\xe9.mfmc"))
    (folder / "pulse.csv").write_text(wavelet_text(burst(7.5e5, 2)))
    text = SMALL_CASE_TEXT.replace("[pulse]", '[pulse]\nfile = "pulse.csv"')
    (folder / "case.toml").write_text(text, encoding="utf-8")
    cli("invert", folder / "case.toml", "--data", data, "-o", folder, "--iterations", 1)
    assert ".mfmc" in (folder / "report.html").read_text(encoding="utf-8")
    assert fwi.Field.load(folder)["gamma"].min() < 1


def test_a_cache_that_cannot_be_written_is_a_warning(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert os.access(cache._root.__wrapped__(), os.W_OK)
    assert "XDG_CACHE_HOME" in caplog.text
