"""Accepting and rejecting by a user's own limits. Lengths are in mm."""

from dataclasses import replace

import numpy as np
import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.case.rules import Rules, load_rules, require_fitting
from dolfinx_fwi.inspection.result import Spot
from dolfinx_fwi.inspection.sizing.flaws import covering, outlined
from dolfinx_fwi.inspection.verdict.acceptance import Evidence, decide

from helpers import ROOT

RULES = ROOT / "demos" / "made_up_rules.toml"


def crack(top, height, length=None, across=0.0):
    """In a wall of 12 mm, with half-widths of 0.2 mm."""
    flaw = outlined("crack", "crack", np.array([[0, top], [0, top + height]]) / 1e3, [2e-4] * 4)
    breaks = "wall" if top + height == 12 else None
    flaw = replace(
        flaw, breaks=breaks, ligament=(top if breaks else min(top, 12 - top - height)) / 1e3
    )
    if length is None:
        return flaw
    halves = flaw.uncertainty | {"across": 2e-4, "length": 2e-4}
    return replace(flaw, across=across / 1e3, length=length / 1e3, uncertainty=halves)


def judged(*flaws, wall=12.0, rules=None, scale=(1, 1), is_whole=True, share=1.0):
    least = wall / 1e3 - 1e-4, wall / 1e3 + 1e-4
    evidence = Evidence(list(flaws), least, scale, is_whole, share)
    return decide(evidence, rules or load_rules(RULES))


@pytest.mark.parametrize(
    ("flaw", "acceptable", "decision"),
    [
        (crack(10.5, 1.5, 8), True, "accept"),
        (crack(10.5, 1.5, 15), False, "reject"),
        (crack(10.1, 1.9, 8), None, "undecided"),
        (crack(10.5, 1.5, 10.1), None, "undecided"),
        (crack(4, 3, 15), True, "accept"),
        # This one is so near the wall that it counts as 2.5 mm high, from the wall.
        (crack(9.5, 2, 8), False, "reject"),
        # A single section does not show a length.
        (crack(11.5, 0.5), True, "accept"),
        (crack(10.5, 1.5), None, "undecided"),
        (crack(9, 3), False, "reject"),
    ],
)
def test_a_flaw_is_judged_by_its_intervals(flaw, acceptable, decision):
    result = judged(flaw)
    assert result.flaws[0].acceptable == acceptable
    assert result.outcome == decision


@pytest.mark.parametrize(("apart", "decision"), [(8, "reject"), (10, "accept")])
def test_flaws_that_are_close_count_as_one(apart, decision):
    assert judged(crack(10.5, 1.5, 7), crack(10.5, 1.5, 7, apart)).outcome == decision


def test_a_thin_wall_is_rejected_and_a_gap_is_never_accepted():
    assert [judged(wall=each).outcome for each in (8.8, 9.05, 9.2)] == [
        "reject",
        "undecided",
        "accept",
    ]
    assert judged(is_whole=False).outcome == "undecided"
    assert judged(share=0.999).outcome == "undecided"


def test_a_wall_is_no_surer_than_the_speed():
    assert judged(wall=9.2, scale=(0.96, 1)).outcome == "undecided"
    assert judged(wall=8.8, scale=(1, 1.04)).outcome == "undecided"


@pytest.mark.parametrize(("top", "tip"), [(7.5, 11.6), (10.2, 8.4), (6, 0.6)])
def test_a_lopsided_interval_counts_where_it_reaches(top, tip):
    """Fitted out to that tip, each crack would count as breaking a face, and be too high."""
    rules = Rules(surface=[{"height": "3 mm"}], embedded=[{"height": "7 mm"}], join_face="1 mm")
    doubtful = covering(crack(top, 1), [Spot(0, tip / 1e3, 20, ("L-L",))], 0.0026)
    assert judged(crack(top, 1), rules=rules).outcome == "accept"
    assert judged(doubtful, rules=rules).outcome == "undecided"


def test_flaws_may_join_within_the_errors_of_their_places():
    rules = Rules(embedded=[{"height": "2 mm"}], join_flaws="2 mm")
    pair = crack(4, 1.5), replace(crack(5.6, 1.5), offset=0.0028)
    unsure = [flaw.with_halves({"offset": (1e-3, 1e-3)}) for flaw in pair]
    assert judged(*pair, rules=rules).outcome == "accept"
    assert judged(*unsure, rules=rules).outcome == "undecided"


def test_a_flaw_that_may_run_on_has_any_length():
    flaw = replace(crack(10.5, 1.5, 6), may_run_on=True)
    assert judged(flaw).outcome == "undecided"
    assert flaw.in_words("length") == "at least 5.80"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[[surface]]\nheight = 0.08", r"surface\[1\].height: 80 mm.*wall of 20 mm.*unit"),
        ('volume.beside_weld = "5 mm"', r"volume.beside_weld.*\[specimen.weld\]"),
    ],
)
def test_rules_that_cannot_be_meant_for_a_part_are_refused(tmp_path, text, words):
    (tmp_path / "rules.toml").write_text(text)
    specimen = fwi.Case(specimen={"size": (0.1, 0.02)}).specimen
    require_fitting(Rules(surface=[{"height": 0.002}, {"height": "30 mm"}]), specimen)
    with pytest.raises(fwi.InputError, match=f"rules.toml: {words}"):
        require_fitting(load_rules(tmp_path / "rules.toml"), specimen)


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-16", "\r\n"), ("utf-8-sig", "\r"), ("cp1252", "\n")]
)
def test_rules_read_alike_in_any_encoding(tmp_path, encoding, end):
    text = RULES.read_text(encoding="utf-8").replace("\n", end) + "# µ"
    (tmp_path / "rules.toml").write_bytes(text.encode(encoding))
    assert load_rules(tmp_path / "rules.toml").model_dump() == load_rules(RULES).model_dump()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[[surface]]\nheight = 2", r"surface\[1\].height.*unit"),
        ('least_wal = "9 mm"', "least_wall"),
        ("volume.offset = [-10, 10]", r"volume.offset\[1\].*unit"),
        ('volume.depth = ["9 mm", "2 mm"]', "volume.depth.*lower one first"),
        ('volume = {beside_weld = "1 mm", depth = [0, "2 mm"]}', "volume.*one of them"),
    ],
)
def test_a_slip_in_the_rules_names_the_file_and_the_key(tmp_path, text, words):
    (tmp_path / "rules.toml").write_text(text)
    with pytest.raises(fwi.InputError, match=f"rules.toml.*{words}"):
        load_rules(tmp_path / "rules.toml")
