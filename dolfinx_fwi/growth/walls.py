"""How a part's wall has thinned between two inspections."""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.growth.changes import GROWN, NOT_COVERED, SMALLER, UNCHANGED, Growth
from dolfinx_fwi.growth.placing import Placing
from dolfinx_fwi.inspection.findings import Findings

# In wavelengths: how far two profiles may lie from each other once they have been placed.
_MISPLACED = 0.25
# The greatest loss is chosen among many places, so each one's interval is widened by this factor.
_MANY_PLACES = 1.5
# By this share the speed in steel changes with about 20 K, and every thickness with it.
_WARMTH = 0.002


@dataclass(frozen=True)
class WallChange:
    """The wall at one place, in the later inspection's offsets.

    Attributes:
        where: Which place that is, in words.
        thickness: The earlier one and the later, both at the earlier wave speed.
        growth: That of the loss, so it is positive where the wall has thinned.
    """

    where: str
    offset: float | None
    thickness: tuple[float | None, float | None]
    growth: Growth | None

    @property
    def status(self) -> str:
        """What it is called."""
        if self.growth is None:
            return NOT_COVERED
        if self.growth.low > 0:
            return GROWN
        return SMALLER if self.growth.high < 0 else UNCHANGED


def wall_changes(earlier: Findings, later: Findings, placing: Placing) -> list[WallChange]:
    """Return the change of the least wall, and in two sections that of the greatest loss.

    The metal's speed does not change, so the later depths are scaled to the earlier speed. A
    thickness that was typed twice would else hide an even loss.
    """
    if not (earlier.thinnest or later.thinnest):
        return []
    scale = float(np.nan_to_num(earlier.wave_speed / later.wave_speed, nan=1.0))
    changes = [_of_the_least_wall(earlier, later, placing, scale)]
    is_scanned = any("across" in (each.inspected or {}) for each in (earlier, later))
    if earlier.wall and later.wall and not is_scanned:
        changes += _of_the_greatest_loss(earlier, later, placing, scale)
    return changes


def _common_error(findings: Findings) -> float:
    """Return the error that all thicknesses share, as the metal's temperature changes its speed."""
    return _WARMTH * findings.thickness


def _of_the_least_wall(
    earlier: Findings, later: Findings, placing: Placing, scale: float
) -> WallChange:
    old, new, where = earlier.thinnest, later.thinnest, "the least wall"
    thickness = (old["thickness"] if old else None, scale * new["thickness"] if new else None)
    if not (old and new):
        return WallChange(where, new["offset"] if new else None, thickness, None)
    loss = old["thickness"] - scale * new["thickness"]
    half = float(np.linalg.norm([old["uncertainty"], new["uncertainty"], _common_error(earlier)]))
    growth = Growth(loss, loss - half, loss + half)
    # Two least walls that differ tell nothing if the other inspection never saw that place.
    thinner, other, moved = (
        (new, earlier, placing.inverted()) if loss > 0 else (old, later, placing)
    )
    is_seen = abs(loss) <= half or _has_seen(other, float(moved.later(np.array(thinner["offset"]))))
    return WallChange(where, new["offset"], thickness, growth if is_seen else None)


def _has_seen(findings: Findings, offset: float) -> bool:
    """Return whether its wall is known there. A flat one is given by its two ends alone."""
    offsets = np.array(findings.wall["offset"] if findings.wall else ())
    if len(offsets) == 2:
        return bool(offsets.min() <= offset <= offsets.max())
    return bool(np.any(np.abs(offsets - offset) <= findings.wavelength / 2))


def _of_the_greatest_loss(
    earlier: Findings, later: Findings, placing: Placing, scale: float
) -> list[WallChange]:
    assert earlier.wall and later.wall
    names = ("offset", "depth", "uncertainty")
    old = np.array([earlier.wall[name] for name in names])
    offsets, depths, halves = (np.array(later.wall[name]) for name in names)
    places = placing.inverted().later(offsets)
    is_seen = np.array([_has_seen(earlier, place) for place in places], bool)
    if not is_seen.any():
        return []
    old = old[:, np.argsort(old[0])]
    aside = _MISPLACED * earlier.wavelength * np.array([[0], [-1], [1]])
    before, *beside = np.interp(places + aside, old[0], old[1])
    errors = np.interp(places, old[0], old[2]), halves, np.abs(beside - before).max(axis=0)
    half = np.hypot(_MANY_PLACES * np.linalg.norm(errors, axis=0), _common_error(earlier))
    losses = before - scale * depths
    n = int(np.where(is_seen, losses - half, -np.inf).argmax())
    growth = Growth(float(losses[n]), float(losses[n] - half[n]), float(losses[n] + half[n]))
    thickness = float(before[n]), float(scale * depths[n])
    return [WallChange("the surest loss", float(offsets[n]), thickness, growth)]
