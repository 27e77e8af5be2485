"""One table from several captures of one part, such as those from both sides of a weld."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.sizing.intervals import ACROSS


@dataclass(frozen=True)
class Sighted:
    """A flaw, and the captures that show it. Its figures are those of the first.

    Attributes:
        aside: Its offset from any weld's centre line, as the part's first capture would have it.
    """

    flaw: Flaw
    captures: tuple[str, ...]
    aside: float


def _extents(each: Sighted) -> np.ndarray:
    """Its lowest and highest offset, depth and place across, with their intervals."""
    flaw, half = each.flaw, each.flaw.uncertainty
    middles = each.aside, flaw.top + flaw.height / 2, flaw.across or 0.0
    reaches = (
        flaw.width / 2 + half["offset"],
        flaw.height / 2 + half["top"],
        np.inf if flaw.length is None else flaw.length / 2 + half["across"],
    )
    return np.asarray(middles + np.outer([-1, 1], reaches))


def _is_the_same(first: Sighted, second: Sighted, slack: float) -> bool:
    (low, high), (other_low, other_high) = _extents(first), _extents(second)
    gaps = np.maximum(low - other_high, other_low - high)
    is_alike = (first.flaw.kind == "wall loss") == (second.flaw.kind == "wall loss")
    return bool(is_alike and np.all(gaps < [slack, 0, 0]))


def _as_one(first: Sighted, second: Sighted) -> Sighted:
    """The surer height counts, or the greater if they disagree. The length is that of both."""
    ranges = [each.flaw.interval["height"] for each in (first, second)]
    agree = max(low for low, _ in ranges) <= min(high for _, high in ranges)
    kept, other = sorted(
        (first, second),
        key=lambda each: each.flaw.uncertainty["height"] if agree else -each.flaw.height,
    )
    captures = tuple(dict.fromkeys(kept.captures + other.captures))
    return Sighted(spanning(kept.flaw, other.flaw), captures, kept.aside)


def spanning(flaw: Flaw, other: Flaw) -> Flaw:
    """One flaw with the length of two, and with the other's profile beyond its own."""
    if flaw.length is None or other.length is None:
        return flaw
    ends = [
        (each.across or 0) + way * (each.length or 0) / 2
        for each, way in product((flaw, other), (-1, 1))
    ]
    wider = {name: max(flaw.uncertainty[name], other.uncertainty[name]) for name in ACROSS}
    own = [place for place, _ in flaw.profile]
    beyond = [
        each for each in other.profile if not min(own, default=0) <= each[0] <= max(own, default=0)
    ]
    return replace(
        flaw,
        across=(min(ends) + max(ends)) / 2,
        length=max(ends) - min(ends),
        profile=tuple(sorted([*flaw.profile, *beyond])),
        uncertainty=flaw.uncertainty | wider,
    )


def merged(captures: dict[str, list[Flaw]], centre: float | None, slack: float) -> list[Sighted]:
    """Each flaw once. All captures must count `across` from one datum, and the same way.

    Args:
        captures: The flaws of each, by its name.
        centre: The offset of any weld's centre line. A capture may then be from either side, and
            is taken to be from that on which more of its flaws meet those already known.
        slack: How far the probe may have stood from where it should.
    """
    known: list[Sighted] = []
    for name, flaws in captures.items():
        sides = [
            [Sighted(flaw, (name,), way * (flaw.offset - (centre or 0))) for flaw in flaws]
            for way in ((1,) if centre is None else (1, -1))
        ]
        meetings = [sum(_is_the_same(*two, slack) for two in product(known, e)) for e in sides]
        for new in sides[int(np.argmax(meetings))]:
            others = (n for n, each in enumerate(known) if name not in each.captures)
            number = next((n for n in others if _is_the_same(known[n], new, slack)), None)
            if number is None:
                known.append(new)
            else:
                known[number] = _as_one(known[number], new)
    return sorted(known, key=lambda each: each.flaw.across or 0)
