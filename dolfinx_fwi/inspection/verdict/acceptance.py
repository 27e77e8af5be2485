"""Accept or reject, by the user's rules.

A part is accepted if every state of it that fits the data passes them, and is rejected if none
does. Sections, scans and several captures of one part are all decided here. A reviewer's call on a
flaw stands in place of the rules' own.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from dolfinx_fwi.case.rules import Limit, Rules
from dolfinx_fwi.inspection.result import ACCEPTED, GEOMETRY, REJECTED, Flaw
from dolfinx_fwi.inspection.verdict.states import Interval, States, states_of
from dolfinx_fwi.runtime.log import counted

REJECTION = "a finding that its reviewer has rejected"


@dataclass(frozen=True)
class Evidence:
    """All that is known of a part.

    Attributes:
        least_wall: The interval of its thinnest wall, if that was measured.
        wall_scale: That of the factor by which the speed may put all thicknesses off.
        is_whole: Whether nothing but its flaws leaves what was inspected in doubt.
        share: Of the volume, that in which a crack would have been found.
        has_a_rejection: Whether a reviewer has rejected a flaw or an indication.
    """

    flaws: list[Flaw]
    least_wall: Interval | None
    wall_scale: Interval
    is_whole: bool
    share: float
    has_a_rejection: bool = False


@dataclass(frozen=True)
class Decision:
    """Its `outcome` is "accept", "reject" or "undecided". Each flaw has its `acceptable`."""

    outcome: str
    reason: str
    flaws: list[Flaw]


def decide(evidence: Evidence, rules: Rules) -> Decision:
    """Return the decision on a part."""
    flaws = judged(evidence.flaws, rules, evidence.wall_scale)
    # Geometry joins no flaw, so the others are judged again without it.
    real = [flaw for flaw in flaws if flaw._classed_as != GEOMETRY]
    real = judged(real, rules, evidence.wall_scale)
    outcomes = [flaw.acceptable for flaw in real if flaw._classed_as not in (ACCEPTED, REJECTED)]
    failed = outcomes.count(False)
    open_ = outcomes.count(None)
    wall = _the_wall(evidence, rules)
    faults = {
        f"{counted(failed, 'flaw')} beyond the limits": failed > 0,
        "a wall that is too thin": wall is False,
        REJECTION: evidence.has_a_rejection,
    }
    doubts = {
        f"{counted(open_, 'flaw')} that may lie beyond the limits": open_ > 0,
        "a wall that may be too thin": wall is None,
        "places that are in doubt": not evidence.is_whole,
        "places that were not covered": evidence.share < 1,
    }
    for outcome, findings in (("reject", faults), ("undecided", doubts)):
        if found := [words for words, holds in findings.items() if holds]:
            return Decision(outcome, f"The part has {' and '.join(found)}.", flaws)
    if len(outcomes) < len(flaws):
        return Decision("accept", "All that was found has passed the limits or a review.", flaws)
    return Decision("accept", "All that was found is within the limits.", flaws)


def _the_wall(evidence: Evidence, rules: Rules) -> bool | None:
    """Return whether it is thick enough, or None if that is open."""
    losses = {flaw._classed_as for flaw in evidence.flaws if flaw.kind == "wall loss"}
    if rules.least_wall is None or losses == {ACCEPTED}:
        return True
    if evidence.least_wall is None:
        return None
    passes = _wall_passes(evidence.least_wall, evidence.wall_scale, rules)
    # The thinnest place is then no loss, and the next thinnest was not measured.
    return None if passes is False and losses and losses <= {GEOMETRY, ACCEPTED} else passes


def judged(flaws: list[Flaw], rules: Rules, wall_scale: Interval = (1.0, 1.0)) -> list[Flaw]:
    """Return copies with their `acceptable`."""
    states = [states_of(flaw) for flaw in flaws if flaw.kind != "wall loss"]
    outcomes = map(_three_ways, _may_pass(states, rules), _must_pass(states, rules))
    return [
        replace(
            flaw,
            acceptable=_wall_passes(flaw.interval["top"], wall_scale, rules)
            if flaw.kind == "wall loss"
            else next(outcomes),
        )
        for flaw in flaws
    ]


def _three_ways(may_pass: bool, must_pass: bool) -> bool | None:
    if must_pass:
        return True
    return None if may_pass else False


def _wall_passes(thickness: Interval, scale: Interval, rules: Rules) -> bool | None:
    if rules.least_wall is None:
        return None
    least, most = np.multiply(thickness, scale)
    return _three_ways(most >= rules.least_wall, least >= rules.least_wall)


def _is_allowed(height: float, length: float, limits: tuple[Limit, ...]) -> bool:
    return any(height <= each.height and length <= (each.length or np.inf) for each in limits)


def _groups(boxes: list[np.ndarray], rules: Rules) -> list[np.ndarray]:
    """Return the numbers of the boxes in each set that counts as one flaw."""
    lows, highs = np.reshape(boxes, (-1, 2, 3)).swapaxes(0, 1)
    gaps = lows[:, None] - highs
    distances = np.linalg.norm(np.maximum(gaps, gaps.swapaxes(0, 1)).clip(min=0), axis=2)
    count, labels = connected_components(distances < rules.join_flaws, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _spans(boxes: list[np.ndarray]) -> tuple[float, float]:
    """Return the height and the length from the lowest of some ends to the highest."""
    lows, highs = np.swapaxes(boxes, 0, 1)
    _, height, length = (highs.max(axis=0) - lows.min(axis=0)).tolist()
    return height, length


def _largest(group: list[States]) -> tuple[float, float]:
    """Return the greatest height and length that some flaws may have as one."""
    spans = [_spans([each.outer for each in group])] if group[1:] else []
    height, length = np.max([*spans, *((e.height[1], e.length[1]) for e in group)], axis=0)
    return height, length


def _may_break_a_face(flaw: States, rules: Rules) -> bool:
    return min(flaw.ligament[0], flaw.other_ligament) <= rules.join_face


def _must_pass(flaws: list[States], rules: Rules) -> list[bool]:
    """Return whether each is allowed in every state, alone or with any that it may join."""
    passes = np.ones(len(flaws), bool)
    for group in _groups([each.outer for each in flaws], rules):
        own = [flaws[number] for number in group]
        height, length = _largest(own)
        for flaw in (each for each in own if _may_break_a_face(each, rules)):
            is_bounded = len(own) == 1 and flaw.other_ligament > rules.join_face
            with_the_ligament = height + min(rules.join_face, flaw.ligament[1])
            from_face = flaw.from_face[1] if is_bounded else with_the_ligament
            if flaw.other_ligament <= rules.join_face:
                from_face = height + rules.join_face + min(rules.join_face, flaw.ligament[1])
            passes[group] &= _is_allowed(from_face, length, rules.surface)
    # A flaw that may stay clear of the faces must also pass as a buried one.
    may_be_buried = np.ones(len(flaws), bool)
    for group in _groups([each.inner for each in flaws], rules):
        may_be_buried[group] = all(flaws[n].ligament[1] > rules.join_face for n in group)
    buried = np.flatnonzero(may_be_buried)
    for group in _groups([flaws[number].outer for number in buried], rules):
        sizes = _largest([flaws[number] for number in buried[group]])
        passes[buried[group]] &= _is_allowed(*sizes, rules.embedded)
    return list(passes)


def _may_pass(flaws: list[States], rules: Rules) -> list[bool]:
    """Return whether each is allowed in some state, with those that it must join."""
    may_break = np.zeros(len(flaws), bool)
    for group in _groups([each.outer for each in flaws], rules):
        may_break[group] = any(_may_break_a_face(flaws[number], rules) for number in group)
    passes = np.zeros(len(flaws), bool)
    for group in _groups([each.inner for each in flaws], rules):
        own = [flaws[number] for number in group]
        sizes = [_spans([e.inner for e in own]), *((e.height[0], e.length[0]) for e in own)]
        height, length = np.max(sizes, axis=0)
        from_faces = [each.from_face[0] for each in own if each.ligament[1] <= rules.join_face]
        as_breaking = _is_allowed(max([height, *from_faces]), length, rules.surface)
        as_buried = not from_faces and _is_allowed(height, length, rules.embedded)
        passes[group] = as_buried or (may_break[group].any() and as_breaking)
    return list(passes)
