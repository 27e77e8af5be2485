"""The record of an inspection: its revisions, its reviews and its PDF."""

import csv
import hashlib
import json
import shutil
from itertools import count
from pathlib import Path

import pypdf
import pytest
from test_inspection import plate, recorded, summary_in

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main
from dolfinx_fwi.inspection.sizing.model import Model
from dolfinx_fwi.records.folder import EVIDENCE, OUTPUTS

from helpers import ROOT, run_cli

STORED = ROOT / "tests" / "stored"
THIN = {"size": (0.026, 0.012)}
CRACK = fwi.Crack(points=[(0.0135, 0), (0.0145, 0.004)])
RULES = """# <b>Made up</b> & no standard's.
[[surface]]
height = "{} mm"
[volume]
offset = ["-5 mm", "5 mm"]
depth = ["5 mm", "7 mm"]
"""
NAME = "=HYPERLINK(1) <img src=x onerror=alert(1)> Żółć"
REASON = "</script><script>alert(2)</script> <font size=90>{{7*7}} &amp;"
FIGURES = ("verdict", "inspected", "sensitivity", "crack_sensitivity", "other_peaks", "wall")


def inspect(folder, *flags, files=("part.mfmc",)):
    words = [*(folder.parent / name for name in files), "--case", folder.parent / "case.toml"]
    return main(["inspect", *map(str, [*words, "--thickness", "12mm", "-o", folder, *flags])])


def review(folder, *flags, by="A. Reviewer", why="It is on the radiograph."):
    return main(["review", str(folder), "--by", by, "--why", why, *flags])


@pytest.fixture(scope="module")
def issued(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    fwi.write_mfmc(
        recorded(plate(specimen=THIN, time={"duration": 2e-5}, truth=[CRACK])), folder / "part.mfmc"
    )
    (folder / "case.toml").write_text('array.polarisation = "horizontal"\ninversion.iterations = 0')
    for name, height in (("strict", 3.2), ("stricter", 3.1), ("close", 4), ("lax", 6)):
        (folder / f"{name}.toml").write_text(RULES.format(height))
    flags = "--accept", folder / "strict.toml", "--field", "Serial number=A=17"
    assert inspect(folder / "out", *flags) == 0
    return folder


@pytest.fixture
def folder(issued, tmp_path):
    """A copy of a folder whose one crack is rejected, beside its input."""
    return shutil.copytree(issued, tmp_path / "copy") / "out"


def contents(folder):
    names = (name for name in OUTPUTS if name != EVIDENCE and (folder / name).exists())
    return {name: (folder / name).read_bytes() for name in names}


def pages_of(folder):
    pages = pypdf.PdfReader(folder / "report.pdf").pages
    return [" ".join(page.extract_text().split()) for page in pages]


def test_the_record_holds_the_rules_the_digest_and_the_users_fields(folder):
    summary, paper = summary_in(folder), " ".join(pages_of(folder))
    digest = hashlib.sha256((folder.parent / "part.mfmc").read_bytes()).hexdigest()
    assert summary["rules"] == {"name": "strict.toml", "text": RULES.format(3.2)}
    assert summary["fields"] == {"Serial number": "A=17"}
    assert summary["record"]["SHA-256"] == digest
    for text in (digest, "A=17", *RULES.format(3.2).splitlines()):
        assert text in paper


def test_the_pdf_has_numbered_pages_the_decision_pictures_and_lines_to_sign(folder):
    pages, (flaw,) = pages_of(folder), summary_in(folder)["flaws"]
    for number, text in enumerate(pages, 1):
        assert f"Page {number} of {len(pages)}" in text
        assert "Revision 1" in text
    assert "Reject. Flaws found." in pages[0]
    assert f"{1e3 * flaw['height']:.2f} ±" in pages[0]
    assert "signature" in pages[-1]
    # The section, the coverage and the flaw.
    assert sum(len(page.images) for page in pypdf.PdfReader(folder / "report.pdf").pages) == 3


def test_issuing_again_changes_no_byte(folder):
    before = contents(folder)
    assert inspect(folder, "--resume") == 0
    assert inspect(folder, "--resume", "--accept", folder.parent / "strict.toml") == 0
    assert contents(folder) == before
    assert not (folder / "revisions").exists()


def test_other_rules_make_a_revision_with_the_same_figures(folder):
    before, first = contents(folder), summary_in(folder)
    assert inspect(folder, "--resume", "--accept", folder.parent / "lax.toml") == 0
    second = summary_in(folder)
    assert contents(folder / "revisions" / "1") == before
    assert [line["decision"] for line in second["revisions"]] == ["reject", "accept"]
    assert "lax.toml" in second["revisions"][-1]["change"]
    assert second["fields"] == first["fields"]
    assert second["flaws"][0]["interval"] == first["flaws"][0]["interval"]
    for name in FIGURES:
        assert second[name] == first[name]


def test_an_undecided_table_keeps_its_column(folder, capsys):
    assert inspect(folder, "--resume", "--accept", folder.parent / "close.toml") == 0
    assert summary_in(folder)["decision"] == "undecided"
    assert "Acceptable" in capsys.readouterr().out
    assert "Acceptable" in pages_of(folder)[0]


def test_the_decision_follows_the_latest_call(folder):
    for call, decision in (("accepted", "accept"), ("rejected", "reject"), ("geometry", "accept")):
        assert review(folder, "--flaw", "1", "--as", call) == 0
        summary = summary_in(folder)
        assert summary["decision"] == decision
        assert summary["flaws"][0]["review"]["as"] == call
        assert summary["flaws"][0]["acceptable"] is False
    assert sorted(each.name for each in (folder / "revisions").iterdir()) == ["1", "2", "3"]


def test_a_note_changes_no_decision(folder):
    run_cli("review", folder, "--by", "A. Reviewer", "--why", "Seen.", ranks=2)
    summary = summary_in(folder)
    assert summary["decision"] == "reject"
    assert [each["why"] for each in summary["reviews"]] == ["Seen."]


def test_an_acceptance_lapses_with_its_rules(folder):
    assert review(folder, "--flaw", "1", "--as", "accepted") == 0
    assert inspect(folder, "--resume", "--accept", folder.parent / "stricter.toml") == 0
    assert summary_in(folder)["decision"] == "reject"
    assert "no longer counts" in " ".join(pages_of(folder))


@pytest.mark.slow
def test_an_indication_is_numbered_on_and_can_be_classed(folder, monkeypatch):
    monkeypatch.setattr(Model, "_find_another", lambda _: False)
    assert inspect(folder, "--overwrite", "--accept", folder.parent / "lax.toml") == 0
    assert summary_in(folder)["decision"] == "undecided"
    assert review(folder, "--flaw", "1", "--as", "rejected") == 0
    assert summary_in(folder)["decision"] == "reject"
    assert summary_in(folder)["indications"][0]["review"]["as"] == "rejected"


def test_a_reviewers_words_stay_text(folder, opened):
    assert review(folder, "--flaw", "1", "--as", "accepted", by=NAME, why=REASON) == 0
    (row,) = csv.DictReader((folder / "flaws.csv").read_text(encoding="utf-8").splitlines())
    assert row["reviewed_by"] == f"'{NAME}"
    assert row["review_reason"] == REASON
    page, paper = opened(folder).inner_text("body"), "".join(pages_of(folder)).replace(" ", "")
    for words in (NAME, REASON):
        assert words in page
        assert words.replace(" ", "") in paper


def test_a_reason_may_be_longer_than_a_page(folder):
    assert review(folder, why="word " * 4000 + "x" * 900 + " finis") == 0
    assert "finis" in " ".join(pages_of(folder))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--flaw", "2", "--as", "accepted"], "lists 1 flaw and 0 indications"),
        (["--flaw", "0", "--as", "accepted"], "--flaw 0"),
        (["--flaw", "1"], "Give both"),
        (["--as", "rejected"], "Give both"),
        (["--by", " "], "reviewer's name"),
    ],
)
def test_a_bad_review_is_refused(folder, capsys, flags, words):
    before = contents(folder)
    assert review(folder, *flags) == 2
    assert words in capsys.readouterr().err
    assert contents(folder) == before


def test_an_earlier_revision_or_an_empty_folder_is_not_reviewed(folder, capsys):
    assert review(folder) == 0
    assert review(folder / "revisions" / "1") == 2
    assert review(folder / "nowhere") == 2
    assert "holds no summary.json" in capsys.readouterr().err
    assert not (folder / "nowhere").exists()


@pytest.mark.slow
def test_overwrite_starts_afresh(folder):
    assert review(folder) == 0
    assert inspect(folder, "--overwrite") == 0
    assert summary_in(folder)["revision"] == 1
    assert summary_in(folder)["rules"] is None
    assert not (folder / "revisions").exists()


class Killed(BaseException):
    pass


def killed_at(step, folder, monkeypatch):
    """Review a folder, and copy it as it is before some rename. Return None if it has fewer."""
    steps, copy = count(), folder.with_name(f"killed-{step}")

    def dying(rename):
        def renamed(path, target):
            # A kill runs no clean-up, so it is the copy that goes on.
            if next(steps) == step:
                shutil.copytree(folder, copy)
                raise Killed
            return rename(path, target)

        return renamed

    with monkeypatch.context() as patched:
        for name in ("rename", "replace"):
            patched.setattr(Path, name, dying(getattr(Path, name)))
        try:
            review(folder, by="First")
        except Killed:
            return copy
    return None


@pytest.mark.slow
def test_a_kill_at_any_step_of_a_review_loses_no_revision(folder, monkeypatch):
    # Each step takes two reviews, which are quick without pictures.
    shutil.copyfile(
        STORED / "release-46b808a/section-finished/summary.json", folder / "summary.json"
    )
    for name in set(OUTPUTS) - {"summary.json", "flaws.csv", "report.html"}:
        (folder / name).unlink(missing_ok=True)
    first, outcomes = contents(folder), set()
    for step in count():
        copy = killed_at(step, shutil.copytree(folder, folder.with_name(f"at-{step}")), monkeypatch)
        if copy is None:
            break
        assert review(copy, by="Second") == 0
        names = tuple(each["by"] for each in summary_in(copy)["reviews"])
        assert contents(copy / "revisions" / "1") == first
        if "First" in names:
            assert "Reviewed by First" in " ".join(pages_of(copy / "revisions" / "2"))
            assert summary_in(copy / "revisions" / "2")["revision"] == 2
        outcomes.add(names)
    assert outcomes == {("Second",), ("First", "Second")}


@pytest.mark.parametrize(
    "name",
    [
        "format-1",
        "checkpoint-2",
        "inspection-1-finished",
        "release-46b808a/section-finished",
        "release-46b808a/scan-finished",
    ],
)
def test_a_folder_of_any_release_is_reviewed_and_compared(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "old")
    before, first = contents(folder), summary_in(folder)
    flaws = first.get("flaws") or first.get("defects")
    assert review(folder) == 0
    assert summary_in(folder)["decision"] == first.get("decision")
    assert contents(folder / "revisions" / "1") == before
    if flaws:
        assert review(folder, "--flaw", "1", "--as", "rejected") == 0
        assert summary_in(folder)["decision"] == "reject"
    assert main(["compare", str(STORED / name), str(folder), "-o", str(tmp_path / "both")]) == 0
    changes = summary_in(tmp_path / "both")["changes"]
    assert [each["status"] for each in changes] == ["unchanged"] * len(flaws)


def test_no_review_accepts_a_part_whose_coverage_is_not_known(tmp_path):
    folder = shutil.copytree(STORED / "release-46b808a/section-finished", tmp_path / "old")
    assert review(folder, "--flaw", "1", "--as", "accepted") == 0
    assert summary_in(folder)["decision"] == "undecided"


@pytest.mark.slow
def test_resuming_an_earlier_releases_run_keeps_what_it_issued(tmp_path, monkeypatch):
    monkeypatch.chdir(STORED / "release-46b808a")
    folder = shutil.copytree("section-finished", tmp_path / "old")
    before = contents(folder)
    words = "inspect scan.mfmc --case case.toml --thickness 14mm --frame 9 --resume -o"
    assert main([*words.split(), str(folder)]) == 0
    assert contents(folder / "revisions" / "1") == before
    assert summary_in(folder)["revision"] == 2


def test_a_later_releases_record_is_refused(folder, capsys):
    (folder / "summary.json").write_text(json.dumps(summary_in(folder) | {"format": 99}))
    assert review(folder) == 2
    assert "Upgrade" in capsys.readouterr().err


def test_a_review_of_one_part_reaches_its_captures_and_back(folder):
    both, files = folder.with_name("both"), ("part.mfmc", "again.mfmc")
    shutil.copyfile(folder.parent / files[0], folder.parent / files[1])
    for name in ("1-part", "2-again"):
        shutil.copytree(folder, both / name)
    flags = "--one-part", "--resume", "--accept", folder.parent / "strict.toml"
    assert [inspect(both, *flags, files=files) for _ in range(2)] == [0, 0]
    assert summary_in(both)["revision"] == 1
    assert review(both, "--flaw", "1", "--as", "accepted") == 0
    assert summary_in(both)["decision"] == summary_in(both / "2-again")["decision"] == "accept"
    assert review(both / "2-again", "--flaw", "1", "--as", "rejected") == 0
    decisions = [line["decision"] for line in summary_in(both)["revisions"]]
    assert decisions == ["reject", "accept", "reject"]
    assert "Revision 3" in pages_of(both)[0]


@pytest.mark.slow
def test_a_stored_record_keeps_its_rules_its_reviews_and_its_capture(tmp_path):
    """Its pictures were left out, to keep it small."""
    folder = shutil.copytree(STORED / "record-1", tmp_path / "old")
    before = summary_in(folder)
    assert review(folder) == 0
    after = summary_in(folder)
    for name in ("decision", "rules", "fields", "coverage", "record"):
        assert after[name] == before[name]
    assert after["flaws"] == [flaw | {"is_sized": True} for flaw in before["flaws"]]
    assert after["reviews"][:-1] == before["reviews"]
    assert main(["compare", str(STORED / "record-1"), str(folder), "-o", str(tmp_path / "c")]) == 0
    (change,) = summary_in(tmp_path / "c")["changes"]
    assert change["status"] == "unchanged"
    assert change["method"] == "difference"
