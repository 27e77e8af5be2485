"""Properties of the decision, on random flaws and rules. Lengths are in mm."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.case.rules import Rules
from dolfinx_fwi.inspection.sizing.flaws import outlined
from dolfinx_fwi.inspection.verdict.acceptance import Evidence, decide
from dolfinx_fwi.scan.joining import gaps_of, with_open_ends

WALL, PARTS = 14.0, 150
SEVERITY = {"accept": 0, "undecided": 1, "reject": 2}
MEASURES = "offset", "top", "height", "width", "across", "length"


def crack(offset, top, height, across, length, halves=None):
    """One that comes within 0.01 of a face breaks it."""
    top, bottom = max(top, 0), min(top + height, WALL)
    flaw = outlined("crack", "crack", np.array([[offset, top], [offset, bottom]]) / 1e3, [0] * 6)
    gaps = {"top": top, "wall": WALL - bottom}
    breaks = next((name for name, gap in gaps.items() if gap < 0.01), None)
    ligament = min(gap for name, gap in gaps.items() if name != breaks) / 1e3
    flaw = replace(flaw, across=across / 1e3, length=length / 1e3, breaks=breaks, ligament=ligament)
    return replace(flaw, _above_the_wall=gaps["wall"] / 1e3).with_halves(halves or {})


def parts():
    """Rules, and for each of some flaws its figures and the halves of its intervals."""
    for seed in range(PARTS):
        u = np.random.default_rng(seed).uniform
        surface, longest = u(1.3, 4) / 1e3, u(10, 30) / 1e3
        rules = Rules(
            surface=[{"height": surface, "length": longest}, {"height": surface / 2}],
            embedded=[{"height": 1.5 * surface, "length": longest}, {"height": surface / 2}],
            join_flaws=u(0, 3) / 1e3,
            join_face=u(0, 2) / 1e3,
        )
        flaws = [
            (
                np.array([u(-3, 3), u(-0.3, 13), u(0.8, 2.8), u(20, 50), u(4, 14)]),
                {name: tuple(u(0, 1, 2) ** 3 / 1e3) for name in MEASURES},
            )
            for _ in range(int(u(1, 4)))
        ]
        yield rules, flaws, u


def outcome(flaws, rules, share=1.0):
    return decide(Evidence(flaws, None, (1, 1), True, share), rules).outcome


def fitted(flaws):
    return [crack(*figures, halves) for figures, halves in flaws]


def test_the_random_parts_have_every_outcome():
    outcomes = [outcome(fitted(flaws), rules) for rules, flaws, _ in parts()]
    assert min(map(outcomes.count, SEVERITY)) > PARTS / 10


def test_accept_and_reject_hold_for_every_state_within_the_intervals():
    for rules, flaws, u in parts():
        if (decided := outcome(found := fitted(flaws), rules)) == "undecided":
            continue
        for _ in range(8):
            states = []
            for flaw in found:
                ends = {name: 1e3 * each[round(u(0, 1))] for name, each in flaw.interval.items()}
                top = {"top": 0, "wall": WALL - ends["height"]}.get(flaw.breaks, ends["top"])
                figures = ends["offset"], top, ends["height"], ends["across"], ends["length"]
                states.append(crack(*figures))
            # A face may have cut a state short of its own interval.
            lowest = [flaw.interval["height"][0] - 1e-9 for flaw in found]
            if np.all(np.array([state.height for state in states]) >= lowest):
                assert outcome(states, rules) == decided


def test_a_wider_interval_never_brings_a_decision():
    for rules, flaws, u in parts():
        wider = [
            (figures, {name: tuple(np.add(each, u(0, 4e-4, 2))) for name, each in halves.items()})
            for figures, halves in flaws
        ]
        assert outcome(fitted(wider), rules) in ("undecided", outcome(fitted(flaws), rules))


def test_a_larger_flaw_is_never_milder():
    for rules, flaws, u in parts():
        rise, more = u(0, 0.7), u(0, 4)
        growth = np.array([0, -rise, 2 * rise, 0, more])
        larger = [(figures + growth, halves) for figures, halves in flaws]
        before, after = (outcome(fitted(each), rules) for each in (flaws, larger))
        assert SEVERITY[after] >= SEVERITY[before]


def test_a_dropped_frame_is_never_milder():
    across = np.arange(0, 0.07, 0.002)
    for rules, flaws, u in parts():
        outcomes = []
        for dropped in (set(), {int(u(0, len(across)))}):
            gaps = gaps_of(across, dropped, 0.005)
            seen = with_open_ends(fitted(flaws), np.delete(across, list(dropped)), gaps)
            outcomes.append(outcome(seen, rules, 1 - np.ptp(np.reshape(gaps, (-1, 2)), 1).sum()))
        assert SEVERITY[outcomes[1]] >= max(SEVERITY[outcomes[0]], 1)


def test_mirroring_and_reordering_change_nothing():
    for rules, flaws, _ in parts():
        mirrored = [
            (figures * [-1, 1, 1, -1, 1], own | {n: own[n][::-1] for n in ("offset", "across")})
            for figures, own in flaws
        ]
        assert outcome(fitted(mirrored)[::-1], rules) == outcome(fitted(flaws), rules)
