"""Every state of a flaw that its intervals allow, as bounds on what the rules ask of it."""

from typing import NamedTuple

import numpy as np

from dolfinx_fwi.inspection.result import Flaw

type Interval = tuple[float, float]


class States(NamedTuple):
    """Boxes are a low and a high end in offset, depth and across, (2, 3).

    Attributes:
        outer: The box that holds every state.
        inner: The ends that every state reaches. They cross where its place is uncertain.
        ligament: To the nearest face. It is 0 if the flaw breaks one.
        from_face: From that face to the flaw's far end.
        other_ligament: The least that it may have to any other face.
    """

    outer: np.ndarray
    inner: np.ndarray
    height: Interval
    length: Interval
    ligament: Interval
    from_face: Interval
    other_ligament: float


def states_of(flaw: Flaw) -> States:
    """Return the bounds of a flaw. A single section does not show how long it is."""
    interval = flaw.interval
    height, length = interval["height"], interval.get("length", (0.0, np.inf))
    lows, highs = np.array(
        [
            _ends(interval["offset"], interval["width"]),
            _ends_in_depth(flaw),
            _ends(interval.get("across", (0.0, 0.0)), length),
        ]
    ).transpose(1, 2, 0)
    outer = np.array([lows[0], highs[1]])
    inner = np.array([lows[1], highs[0]])
    if flaw.breaks:
        penetration = _penetration(flaw)
        return States(outer, inner, penetration, length, (0.0, 0.0), penetration, np.inf)
    return States(outer, inner, height, length, *_beside_a_face(flaw, outer, inner))


def _ends(middle: Interval, size: Interval) -> tuple[Interval, Interval]:
    """Return the intervals of the low end and of the high one."""
    low = middle[0] - size[1] / 2, middle[1] - size[0] / 2
    high = middle[0] + size[0] / 2, middle[1] + size[1] / 2
    return low, high


def _ends_in_depth(flaw: Flaw) -> tuple[Interval, Interval]:
    top, height, bottom = flaw.interval["top"], flaw.interval["height"], flaw.top + flaw.height
    if flaw.breaks == "wall":
        return (bottom - height[1], bottom - height[0]), (bottom, bottom)
    if flaw.breaks == "top":
        top = flaw.top, flaw.top
    return top, (top[0] + height[0], top[1] + height[1])


def _penetration(flaw: Flaw) -> Interval:
    low, high = flaw.interval["height"]
    if flaw.penetration is None or flaw.breaks in ("top", "wall"):
        return low, high
    below, above = flaw.halves("extent")
    return max(flaw.penetration - below, 0.0), flaw.penetration + above


def _beside_a_face(
    flaw: Flaw, outer: np.ndarray, inner: np.ndarray
) -> tuple[Interval, Interval, float]:
    """Return a buried flaw's `ligament`, `from_face` and `other_ligament`."""
    gap, bottom = np.inf if flaw.ligament is None else flaw.ligament, flaw.top + flaw.height
    tops, bottoms = (outer[0, 1], inner[0, 1]), (inner[1, 1], outer[1, 1])
    if flaw._far_end is not None:
        # In a part of any outline, the face may lie in any direction.
        slack = max(flaw.uncertainty["offset"], flaw.uncertainty["top"])
        slack += flaw.uncertainty["extent"]
        return (gap - slack, gap + slack), (flaw._far_end - slack, flaw._far_end + slack), np.inf
    if flaw.top <= gap + 1e-9:
        return tops, bottoms, (flaw._above_the_wall or gap) - (bottoms[1] - bottom)
    wall = bottom + gap
    return (wall - bottoms[1], wall - bottoms[0]), (wall - tops[1], wall - tops[0]), tops[0]
