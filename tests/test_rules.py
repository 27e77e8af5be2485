"""Accepting and rejecting by a user's own limits. Lengths are in mm."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.case.rules import load_rules
from dolfinx_fwi.inspection.sizing.flaws import outlined
from dolfinx_fwi.inspection.verdict.acceptance import decided

from helpers import ROOT

RULES = ROOT / "demos" / "made_up_rules.toml"


@dataclass(frozen=True)
class Found:
    flaws: list
    thinnest: dict | None
    is_whole: bool = True
    reasons: tuple = ()
    decision: str | None = None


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


def judged(*flaws, wall=12.0, **others):
    thinnest = {"thickness": wall / 1e3, "uncertainty": 1e-4}
    return decided(Found(list(flaws), thinnest, **others), load_rules(RULES))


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
    assert (result.flaws[0].acceptable, result.decision) == (acceptable, decision)


@pytest.mark.parametrize(("apart", "decision"), [(8, "reject"), (10, "accept")])
def test_flaws_that_are_close_count_as_one(apart, decision):
    assert judged(crack(10.5, 1.5, 7), crack(10.5, 1.5, 7, apart)).decision == decision


def test_a_thin_wall_is_rejected_and_a_gap_is_never_accepted():
    assert [judged(wall=each).decision for each in (8.8, 9.05, 9.2)] == [
        "reject",
        "undecided",
        "accept",
    ]
    assert judged(is_whole=False).decision == "undecided"


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-16", "\r\n"), ("utf-8-sig", "\r"), ("cp1252", "\n")]
)
def test_rules_read_alike_in_any_encoding(tmp_path, encoding, end):
    text = RULES.read_text(encoding="utf-8").replace("\n", end) + "# µ"
    (tmp_path / "rules.toml").write_bytes(text.encode(encoding))
    assert load_rules(tmp_path / "rules.toml") == load_rules(RULES)


@pytest.mark.parametrize(
    ("text", "words"),
    [("[[surface]]\nheight = 2", r"surface\[1\].height"), ('least_wal = "9 mm"', "least_wall")],
)
def test_a_slip_in_the_rules_names_the_file_and_the_key(tmp_path, text, words):
    (tmp_path / "rules.toml").write_text(text)
    with pytest.raises(fwi.InputError, match=f"rules.toml.*{words}"):
        load_rules(tmp_path / "rules.toml")
