"""The manual's commands, followed word for word."""

import json
import shutil
from pathlib import Path

import pytest
from pypdf import PdfReader

from helpers import public_capture, run_cli, run_python
from manual import PAGES, commands, run_commands, save_files

# The files that each page takes its reader to have, by the names that it gives them.
WELD = {"weld.mfmc": "field/weld_root_crack.mfmc"}
OWN_FILES = {
    "corrosion.md": {"corroded.mfmc": "field/corroded.mfmc"},
    "welds.md": WELD,
    "decision.md": {"near.mfmc": "field/weld_sound.mfmc", "far.mfmc": "field/weld_sound.mfmc"},
    "setups.md": {
        name: f"other/{name}"
        for name in ("copper_immersion.mat", "aluminium_plane_wave.mat", "steel_bscan.mat")
    },
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The current folder, with the rules and the weld's case that earlier pages have saved."""
    monkeypatch.chdir(tmp_path)
    save_files("tutorial.md", tmp_path)
    save_files("welds.md", tmp_path)
    return tmp_path


def summary_of(name):
    return json.loads(Path(name, "summary.json").read_text())


def copy_captures(files):
    for name, source in files.items():
        shutil.copy(public_capture(source), name)


def test_the_tutorial_leads_from_a_drawing_to_a_report_to_sign(folder):
    run_commands("tutorial.md")
    summary = summary_of("joint")
    (crack,) = summary["flaws"]
    assert abs(crack["extent"] - 3e-3) < crack["uncertainty"]["extent"] < 7e-4
    assert summary["decision"] == "reject"
    assert summary["revision"] == 2
    printed = "".join(page.extract_text() for page in PdfReader("joint/report.pdf").pages)
    assert "confirmed by MPI" in printed
    assert "signature" in printed


@pytest.mark.long
def test_the_readmes_inspection(folder):
    run_cli(*commands("tutorial.md")[0], ranks=2)
    run_commands("README.md")
    assert summary_of("joint")["decision"] == "reject"


@pytest.mark.long
@pytest.mark.parametrize("page", OWN_FILES)
def test_a_pages_commands_write_their_results(folder, page):
    copy_captures(OWN_FILES[page])
    save_files(page, folder)
    run_commands(page)
    outputs = [words[words.index("-o") + 1] for words in commands(page)]
    assert [name for name in outputs if not (folder / name).exists()] == []


@pytest.mark.long
def test_the_record_of_two_years(folder):
    copy_captures(WELD)
    run_cli("inspect", "weld.mfmc", "--case", "weld.toml", "--thickness", "14 mm", "-o", "2025")
    run_commands("record.md")
    assert [change["status"] for change in summary_of("growth")["changes"]] == ["unchanged"]


@pytest.mark.long
def test_a_scan(folder):
    run_python(public_capture("scan/make_scan.py"), public_capture("scan/weld.toml"), "scan.mfmc")
    copy_captures({"scan.toml": "scan/case.toml"})
    run_commands("scans.md")
    assert len(summary_of("scan")["flaws"]) == 2


def test_every_page_with_commands_is_run():
    here = {"tutorial.md", "README.md", "record.md", "scans.md", *OWN_FILES}
    # The first is run by the quick tests, and the second's command is for a cluster.
    elsewhere = {"inversion.md", "performance.md"}
    assert {page for page in PAGES if commands(page)} == here | elsewhere
