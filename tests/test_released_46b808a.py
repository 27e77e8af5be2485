"""What was written or stored against release 46b808a keeps working. Never edit this file."""

import csv
import json
import re
import shutil

import pytest
from test_released import run

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main

from helpers import ROOT

STORED = ROOT / "tests" / "stored" / "release-46b808a"


def read_summary(folder):
    return json.loads((folder / "summary.json").read_text())


def read_heading(folder):
    return next(csv.reader((folder / "flaws.csv").read_text().splitlines()))


def test_a_program_that_uses_every_name(tmp_path, monkeypatch):
    names = run("release_46b808a", tmp_path, monkeypatch)
    (crack,) = names["scanned"]["flaws"]
    assert names["scanned"]["decision"] == "reject"
    assert crack.across == pytest.approx(0.017, abs=5e-4)
    assert crack.height == pytest.approx(0.0025, abs=3e-4)
    assert names["flaw"]["height"] == pytest.approx(0.002, abs=3e-4)
    assert names["found"]["decision"] == "reject"
    for folder, stored in (("scanned", "scan-finished"), ("section", "section-finished")):
        now, then = read_summary(tmp_path / folder), read_summary(STORED / stored)
        assert set(then) <= set(now)
        assert set(then["flaws"][0]) <= set(now["flaws"][0])
        heading = read_heading(STORED / stored)
        assert read_heading(tmp_path / folder)[: len(heading)] == heading


def test_the_programs_leave_no_name_out():
    programs = [ROOT / "tests/released" / name for name in ("every_name.py", "release_46b808a.py")]
    used = set(re.findall(r"fwi\.(\w+)", "".join(each.read_text() for each in programs)))
    assert len(used) == 43
    assert used <= set(fwi.__all__)


@pytest.mark.parametrize("state", ["finished", "unfinished"])
@pytest.mark.parametrize(("kind", "flags"), [("section", ["--frame", "9"]), ("scan", [])])
def test_a_stored_run_resumes(kind, flags, state, tmp_path, monkeypatch):
    """Each unfinished run was killed before it had concluded on its crack."""
    monkeypatch.chdir(STORED)
    shutil.copytree(f"{kind}-{state}/checkpoint", tmp_path / "checkpoint")
    words = "inspect scan.mfmc --case case.toml --thickness 14mm --accept rules.toml --resume"
    assert main([*words.split(), *flags, "-o", str(tmp_path)]) == 0
    resumed, stored = read_summary(tmp_path), read_summary(STORED / f"{kind}-finished")
    assert resumed["decision"] == stored["decision"]
    assert resumed["wave_speed"] == pytest.approx(stored["wave_speed"], rel=1e-3)
    (flaw,) = resumed["flaws"]
    for name in ("offset", "top", "height"):
        assert flaw[name] == pytest.approx(stored["flaws"][0][name], abs=5e-5)


def test_stored_results_open():
    assert set(fwi.Field.load(STORED / "section-finished" / "flaws.vtu")["flaw"]) == {1}
    for kind in ("section", "scan"):
        case = fwi.load_case(STORED / f"{kind}-finished" / "resolved.toml")
        assert case.specimen.thickness == 0.014
