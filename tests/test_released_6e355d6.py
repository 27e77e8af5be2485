"""Programs that were written against release 6e355d6 keep working. Never edit this file."""

import csv
import json
import re

import pytest
from test_released import run

import dolfinx_fwi as fwi

from helpers import ROOT

SUMMARY = """format verdict reasons inspected thickness wave_speed shear_speed calibration warnings
indications flaws array_center part"""
CALIBRATION = (
    "delay explained echoes residual echo_loss gains delays spread reference coupling profile"
)
COLUMNS = """format number kind shape offset_mm offset_uncertainty_mm top_mm top_uncertainty_mm
height_mm height_uncertainty_mm width_mm width_uncertainty_mm explained views"""
FILES = "model.vtu flaws.vtu report.html section.png resolved.toml wavelet.csv"


def test_a_program_that_uses_every_name(tmp_path, monkeypatch):
    names = run("every_name", tmp_path, monkeypatch)
    assert all(names["inside"]) and names["are_shapes"]
    assert (names["found"]["verdict"], names["flaw"]["kind"]) == ("flaws", "hole")
    for flaw in (*names["found"]["flaws"], *names["fitted"]):
        assert (flaw.offset, flaw.top, flaw.height) == pytest.approx(
            (1e-3, 7.2e-3, 1.6e-3), abs=3e-4
        )
    assert isinstance(names["refusal"], fwi.InputError)

    out = tmp_path / "out"
    summary = json.loads((out / "summary.json").read_text())
    assert set(SUMMARY.split()) <= set(summary)
    assert set(CALIBRATION.split()) <= set(summary["calibration"])
    assert set(names["flaw"]) <= set(summary["flaws"][0])
    heading = next(csv.reader((out / "flaws.csv").read_text().splitlines()))
    assert heading[: len(COLUMNS.split())] == COLUMNS.split()
    assert all((out / name).exists() for name in FILES.split())


def test_the_program_leaves_no_name_out():
    used = set(re.findall(r"fwi\.(\w+)", (ROOT / "tests/released/every_name.py").read_text()))
    assert len(used) == 40
    assert used <= set(fwi.__all__)
