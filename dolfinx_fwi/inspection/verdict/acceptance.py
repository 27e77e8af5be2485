"""Accept or reject, by the user's rules. Each flaw is judged at both ends of its intervals."""

from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse.csgraph import connected_components

from dolfinx_fwi.case.rules import Rules
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.runtime.log import counted


class _Judged(Protocol):
    """An inspection of a section, or of a scan."""

    @property
    def verdict(self) -> str: ...
    @property
    def reasons(self) -> tuple[str, ...]: ...
    @property
    def flaws(self) -> list[Flaw]: ...
    @property
    def thinnest(self) -> dict[str, float] | None: ...
    @property
    def is_whole(self) -> bool: ...


class _Box(NamedTuple):
    """A flaw's lowest and highest offset, depth and place across, and its distance from a face."""

    corners: np.ndarray
    ligament: float
    face_depth: float


def _box(flaw: Flaw, end: int) -> _Box:
    """At the low `end` of its intervals, 0, or at the high one, 1."""
    interval, middle = flaw.interval, flaw.top + flaw.height / 2
    # A single section does not show how long a flaw is.
    length = interval["length"][end] if "length" in interval else (0.0, 1e3)[end]
    height = interval["height"][end]
    if flaw.penetration is not None and flaw.breaks in ("bore", "face"):
        height = max(flaw.penetration + interval["extent"][end] - flaw.extent, 0.0)
    sizes = np.array([interval["width"][end], height, length])
    corners = np.array([flaw.offset, middle, flaw.across or 0.0]) + np.outer([-0.5, 0.5], sizes)
    ligament = np.inf if flaw.ligament is None else flaw.ligament
    below = flaw.top + flaw.height + ligament
    face = (
        0.0 if flaw.breaks == "top" or (not flaw.breaks and flaw.top <= ligament + 1e-9) else below
    )
    if flaw.breaks:
        return _Box(corners, 0.0, middle)
    return _Box(corners, ligament + (1 - 2 * end) * flaw.uncertainty["top"], face)


def _passes(flaws: list[Flaw], rules: Rules, end: int) -> np.ndarray:
    """Whether each flaw is allowed, together with those that it joins."""
    boxes, joins = [_box(flaw, end) for flaw in flaws], np.eye(len(flaws), dtype=bool)
    for (m, first), (n, second) in combinations(enumerate(boxes), 2):
        gaps = np.maximum(
            first.corners[0] - second.corners[1], second.corners[0] - first.corners[1]
        )
        joins[m, n] = np.linalg.norm(gaps.clip(min=0)) < rules.join_flaws
    groups, passes = connected_components(joins, directed=False)[1], np.zeros(len(flaws), bool)
    for group in set(groups):
        own = [box for box, number in zip(boxes, groups, strict=True) if number == group]
        faces = [box.face_depth for box in own if box.ligament <= rules.join_face]
        corners = np.vstack([box.corners for box in own])
        height, length = np.ptp([*corners[:, 1], *faces]), np.ptp(corners[:, 2])
        passes[groups == group] = any(
            height <= limit.height and length <= (limit.length or np.inf)
            for limit in (rules.surface if faces else rules.embedded)
        )
    return passes


def _three_ways(at_best: bool, at_worst: bool) -> bool | None:
    return bool(at_worst) if at_best == at_worst or at_worst else None


def _wall_passes(thickness: float, half_width: float, rules: Rules) -> bool | None:
    if rules.least_wall is None:
        return None
    return _three_ways(
        *(thickness + each >= rules.least_wall for each in (half_width, -half_width))
    )


def judged(flaws: list[Flaw], rules: Rules) -> list[Flaw]:
    """Copies with their `acceptable`."""
    others = [flaw for flaw in flaws if flaw.kind != "wall loss"]
    outcomes = iter(
        map(_three_ways, *(_passes(others, rules, end) for end in (0, 1))) if others else ()
    )
    return [
        replace(
            flaw,
            acceptable=_wall_passes(flaw.top, flaw.uncertainty["top"], rules)
            if flaw.kind == "wall loss"
            else next(outcomes),
        )
        for flaw in flaws
    ]


def decided[T: _Judged](result: T, rules: Rules) -> T:
    """A copy with each flaw's `acceptable`, the `decision`, and its reason."""
    flaws = judged(result.flaws, rules)
    wall: bool | None = True
    if rules.least_wall is not None:
        least = result.thinnest
        wall = _wall_passes(least["thickness"], least["uncertainty"], rules) if least else None
    failed, open_ = ([flaw.acceptable for flaw in flaws].count(each) for each in (False, None))
    faults = [f"{counted(failed, 'flaw')} beyond the limits"] * bool(failed)
    faults += ["a wall that is too thin"] * (wall is False)
    doubts = [f"{counted(open_, 'flaw')} that may lie beyond the limits"] * bool(open_)
    doubts += ["a wall that may be too thin"] * (wall is None)
    doubts += ["places that are in doubt or were not inspected"] * (not result.is_whole)
    decision = "reject" if faults else "undecided" if doubts else "accept"
    reason = (
        f"The part has {' and '.join(faults or doubts)}."
        if faults or doubts
        else "All that was found is within the limits."
    )
    changed: Any = result
    return replace(changed, flaws=flaws, decision=decision, reasons=(*result.reasons, reason))
