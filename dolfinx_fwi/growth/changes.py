"""Each flaw's growth, and what it is called."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dolfinx_fwi.growth.placing import Placing
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.result import Flaw

# What a change is called, the gravest first.
STATUSES = ("grown", "new", "not found again", "not covered", "smaller", "unchanged")
GROWN, NEW, LOST, NOT_COVERED, SMALLER, UNCHANGED = STATUSES


class Growth(NamedTuple):
    """A later size less the earlier one, with the ends of its 95 % interval."""

    value: float
    low: float
    high: float

    @classmethod
    def between(cls, earlier: Flaw, later: Flaw, name: str) -> "Growth":
        """Return the growth of a measure whose two errors are independent."""
        (old_low, old_high), (new_low, new_high) = earlier.interval[name], later.interval[name]
        old = getattr(earlier, name)
        new = getattr(later, name)
        below = float(np.hypot(new - new_low, old_high - old))
        above = float(np.hypot(new_high - new, old - old_low))
        return cls(new - old, new - old - below, new - old + above)

    def as_facts(self) -> dict[str, Any]:
        """Return the change's entries in summary.json."""
        return {"growth": self.value, "interval": [self.low, self.high]}


@dataclass(frozen=True)
class Change:
    """One flaw in two inspections. Both its sightings have the later one's offsets.

    Attributes:
        numbers: Its own in the earlier report and in the later, or None where it is not listed.
        growth: Of its "height", and if both inspections show it, of its "extent" and any "length".
        method: How that of its height was found: "difference" or "separate".
    """

    status: str
    numbers: tuple[int | None, int | None]
    earlier: Flaw | None
    later: Flaw | None
    growth: dict[str, Growth]
    method: str | None = None

    @property
    def flaw(self) -> Flaw:
        """Its latest sighting."""
        flaw = self.later or self.earlier
        assert flaw is not None
        return flaw

    def with_the_difference(self, height: Growth) -> "Change":
        """Return the change with a growth of its height that has been fitted."""
        growth = self.growth | {"height": height}
        return replace(self, status=status_of(growth), growth=growth, method="difference")


def status_of(growth: dict[str, Growth]) -> str:
    """Return what a change is called. Growth in any measure counts."""
    if any(each.low > 0 for each in growth.values()):
        return GROWN
    return SMALLER if growth["height"].high < 0 else UNCHANGED


def seen_twice(numbers: tuple[int, int], earlier: Flaw, later: Flaw) -> Change:
    """Return the change of a flaw from its two sizes."""
    names = ["height", "extent"]
    if earlier.length is not None and later.length is not None:
        names.append("length")
    growth = {name: Growth.between(earlier, later, name) for name in names}
    return Change(status_of(growth), numbers, earlier, later, growth, "separate")


def only_later(number: int, flaw: Flaw, earlier: Findings, placing: Placing) -> Change:
    """Return the change of a flaw which is new, unless it could have been missed before."""
    least = _least_found(placing.inverted().moved(flaw), earlier)
    if least > flaw.height:
        return Change(NOT_COVERED, (None, number), None, flaw, {})
    low, high = flaw.interval["height"]
    growth = Growth(flaw.height, max(low - least, 0.0), high)
    return Change(NEW, (None, number), None, flaw, {"height": growth})


def only_earlier(number: int, flaw: Flaw, later: Findings, placing: Placing) -> Change:
    """Return the change of a flaw which the later inspection does not list."""
    moved = placing.moved(flaw)
    status = NOT_COVERED if _least_found(moved, later) > flaw.height else LOST
    return Change(status, (number, None), moved, None, {})


def _least_found(flaw: Flaw, findings: Findings) -> float:
    """Return the least height at which some findings would have listed a flaw in that place."""
    inspected, middle = findings.inspected, flaw.top + flaw.height / 2
    if inspected is None or not _is_scanned(flaw.across, findings):
        return np.inf
    # An indication there may have been the flaw.
    spots = [(e.offset - flaw.offset, e.depth - middle) for e in findings.indications]
    if any(np.hypot(*each) < flaw.extent / 2 + findings.wavelength for each in spots):
        return np.inf
    if findings.cracks and flaw.kind != "wall loss":
        least = findings.cracks.at(np.array(flaw.offset), np.array(middle))
        return float(np.nan_to_num(least, nan=np.inf, posinf=np.inf))
    (left, right), (top, bottom) = inspected.get("offset", (-1, 1)), inspected["depth"]
    is_inside = left <= flaw.offset <= right and top <= flaw.top <= bottom
    return min(findings.wavelength / 2, flaw.height) if is_inside else np.inf


def _is_scanned(across: float | None, findings: Findings) -> bool:
    if across is None or "across" not in (inspected := findings.inspected or {}):
        return True
    first, last = inspected["across"]
    return first <= across <= last and not any(a < across < b for a, b in findings.gaps)
