"""Interrupted inversions lose nothing."""

import errno
import json
import os
import signal
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main
from dolfinx_fwi.simulation.simulation import Simulation

from helpers import ROOT, python_command, run_cli


@pytest.fixture(scope="module")
def uninterrupted(small_files):
    case = fwi.load_case(small_files[0]).updated(inversion={"iterations": 20})
    return fwi.invert(case, fwi.read_capture(small_files[1])).misfit


def command(small_files, folder, iterations=20):
    return [
        "invert",
        str(small_files[0]),
        "--data",
        str(small_files[1]),
        "-o",
        str(folder),
        "--iterations",
        str(iterations),
    ]


def misfit_in(folder):
    return json.loads((folder / "summary.json").read_text())["misfit"]


@pytest.mark.parametrize(("name", "ranks"), [("SIGKILL", 1), ("SIGTERM", 1), ("SIGINT", 2)])
def test_resume_after_a_signal(small_files, uninterrupted, tmp_path, name, ranks):
    endless = python_command("-m", "dolfinx_fwi", *command(small_files, tmp_path, 500))
    with subprocess.Popen(endless, stderr=subprocess.PIPE, text=True) as run:
        next(line for line in run.stderr if line.startswith("iteration 4/"))
        run.send_signal(signal.SIGSTOP)
        assert main([*command(small_files, tmp_path), "--resume"]) == 2, "the folder is in use"
        run.send_signal(getattr(signal, name))
        run.send_signal(signal.SIGCONT)
        assert "Traceback" not in run.stderr.read()
    assert run.returncode != 0
    assert fwi.Field.load(tmp_path)["gamma"].min() < 0.9

    resumed = run_cli(*command(small_files, tmp_path), "--resume", ranks=ranks)
    assert "iteration 4/20" in next(
        line for line in resumed.stderr.splitlines()[::-1] if "stored" in line and "4/20" in line
    )
    assert misfit_in(tmp_path) == pytest.approx(uninterrupted, rel=1e-3 if ranks == 1 else 0.05)


def test_resume_after_a_full_disk(small_files, uninterrupted, tmp_path, monkeypatch, capsys):
    writes, fsync = iter(range(9)), os.fsync

    def fills_up(file):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "full")
        fsync(file)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fills_up)
        assert main(command(small_files, tmp_path)) == 1
    assert "No space left on device" in capsys.readouterr().err
    assert not list(tmp_path.rglob("*draft*"))
    assert main(command(small_files, tmp_path)) == 2
    assert main([*command(small_files, tmp_path), "--resume"]) == 0
    assert misfit_in(tmp_path) == pytest.approx(uninterrupted, rel=1e-3)


def test_the_last_good_model_survives_a_blow_up(small_files, tmp_path, monkeypatch, capsys):
    loads, load = iter(range(4)), Simulation.loaded

    def turns_bad(simulation, gamma):
        return load(simulation, gamma if next(loads, None) is not None else 10 * gamma)

    monkeypatch.setattr(Simulation, "loaded", turns_bad)
    assert main([*command(small_files, tmp_path), "--scaling", "c"]) == 1
    assert "blew up" in capsys.readouterr().err
    gamma = fwi.Field.load(tmp_path)["gamma"]
    assert np.all((gamma > 0) & (gamma <= 1.2))
    assert gamma.min() < 0.95


def test_another_case_capture_or_law_is_refused(small_files, tmp_path):
    case, capture = (
        fwi.load_case(small_files[0]).updated(inversion={"iterations": 1}),
        fwi.read_capture(small_files[1]),
    )
    fwi.invert(case, capture, checkpoint=tmp_path)
    law = fwi.Scaling(lambda gamma: 1.0, lambda gamma: gamma)
    for arguments, keywords, cause in [
        ((case.updated(specimen={"wave_speed": 6001}), capture), {}, "specimen.wave_speed changed"),
        ((case, replace(capture, traces=-capture.traces)), {}, "the capture changed"),
        ((case, capture), {"scaling": law}, "another problem"),
    ]:
        with pytest.raises(fwi.InputError, match=cause):
            fwi.invert(*arguments, **keywords, checkpoint=tmp_path, resume=True)
    assert len(list(tmp_path.glob("*.npz"))) >= 2


def test_a_run_resumes_with_its_own_settings_and_pulse(tmp_path, monkeypatch):
    folder = ROOT / "tests" / "stored" / "format-1-calibrated"
    case, capture = fwi.load_case(folder / "case.toml"), fwi.read_capture(folder / "capture.mfmc")
    first = fwi.invert(case.updated(inversion={"iterations": 1}), capture, checkpoint=tmp_path)
    monkeypatch.setattr("dolfinx_fwi.planning.defaults._TIKHONOV", 0.5)
    monkeypatch.setattr("dolfinx_fwi.planning.defaults._PHASE_ERROR", 0.01)
    monkeypatch.setattr("dolfinx_fwi.planning.measurement._DEFAULT_BAND", (0.5, 1))
    monkeypatch.setattr("dolfinx_fwi.inversion.checkpoint.calibrate", None)
    resumed = fwi.invert(case, capture, checkpoint=tmp_path, resume=True)
    assert resumed.misfit[:2] == first.misfit
    assert resumed.case.updated(inversion={"iterations": 1}) == first.case
    assert np.array_equal(resumed.calibration.wavelet.samples, first.calibration.wavelet.samples)
