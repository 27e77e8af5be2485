"""One table from several captures of one part, such as those from both sides of a weld."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from dolfinx_fwi.case.media import Weld
from dolfinx_fwi.inspection.result import ACCEPTED, GEOMETRY, REJECTED, Flaw
from dolfinx_fwi.inspection.sizing.intervals import ACROSS

# What a reviewer may have said of a flaw in one capture, the mildest first.
_CALLS = GEOMETRY, ACCEPTED, None, REJECTED


@dataclass(frozen=True)
class Sighted:
    """A flaw, and the captures that show it. Its figures are those of the first.

    Attributes:
        sightings: It as each of those captures shows it.
        aside: Its offset from the part's own line, in the part's own direction.
        way: 1 if its offsets rise in that direction, and else -1.
    """

    flaw: Flaw
    captures: tuple[str, ...]
    sightings: tuple[Flaw, ...]
    aside: float
    way: int = 1

    @property
    def on_the_part(self) -> Flaw:
        """The flaw with that offset, so that it can be set beside those of other captures."""
        below, above = self.flaw.halves("offset")[:: self.way]
        return replace(self.flaw, offset=self.aside).with_halves({"offset": (below, above)})

    @property
    def heights_disagree(self) -> bool:
        """Whether no one height lies in the intervals of all its captures."""
        return not _share_a_height(self.sightings)


def _share_a_height(flaws: tuple[Flaw, ...]) -> bool:
    lows, highs = zip(*(flaw.interval["height"] for flaw in flaws), strict=True)
    return bool(max(lows) <= min(highs))


class Datum(NamedTuple):
    """How a capture lies on its part.

    Attributes:
        centre: Its offset of the part's own line, which is the centre line of any weld.
        way: 1 if its offsets rise in the part's own direction, -1 if against it, 0 if not known.
    """

    centre: float
    way: int

    def sighted(self, flaw: Flaw, name: str) -> Sighted:
        """Return one of its flaws."""
        return Sighted(flaw, (name,), (flaw,), self.way * (flaw.offset - self.centre), self.way)

    def seen_from(self, other: "Datum") -> tuple[float, int]:
        """Return the shift and the way that turn its offsets into another capture's."""
        way = self.way * other.way
        return round(other.centre - way * self.centre, 12), way


def datum_at(position: float, weld: Weld | None) -> Datum:
    """Return the datum of an array at some offset from the case's. Beyond a weld it faces back."""
    if weld is None:
        return Datum(-position, 1)
    way = -1 if (position - weld.center) * weld.center > 0 else 1
    return Datum(round(way * (weld.center - position), 12), way)


def _extents(each: Sighted) -> np.ndarray:
    """Return a flaw's lowest and highest offset, depth and place across, with their intervals."""
    flaw, half = each.flaw, each.flaw.uncertainty
    middles = each.aside, flaw.top + flaw.height / 2, flaw.across or 0.0
    reaches = (
        flaw.width / 2 + half["offset"],
        flaw.height / 2 + half["top"],
        np.inf if flaw.length is None else flaw.length / 2 + half["across"],
    )
    return np.asarray(middles + np.outer([-1, 1], reaches))


def is_the_same(first: Sighted, second: Sighted, slack: float) -> bool:
    """Return whether two may be one flaw, if the probes' places are known to some `slack`."""
    low, high = _extents(first)
    other_low, other_high = _extents(second)
    gaps = np.maximum(low - other_high, other_low - high)
    is_alike = (first.flaw.kind == "wall loss") == (second.flaw.kind == "wall loss")
    return bool(is_alike and np.all(gaps < [slack, 0, 0]))


def _as_one(first: Sighted, second: Sighted) -> Sighted:
    """The surer height counts, or the greater if they disagree, and the stricter review."""
    agree = _share_a_height((first.flaw, second.flaw))
    kept, other = sorted(
        (first, second),
        key=lambda each: each.flaw.uncertainty["height"] if agree else -each.flaw.height,
    )
    call = max(kept.flaw._classed_as, other.flaw._classed_as, key=_CALLS.index)
    return replace(
        kept,
        flaw=replace(spanning(kept.flaw, other.flaw), _classed_as=call),
        captures=kept.captures + other.captures,
        sightings=kept.sightings + other.sightings,
    )


def spanning(flaw: Flaw, other: Flaw) -> Flaw:
    """Return one flaw with the length of two, and with the other's profile beyond its own."""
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
        may_run_on=flaw.may_run_on or other.may_run_on,
    )


def with_their_ways(
    captures: dict[str, list[Flaw]], datums: dict[str, Datum], slack: float
) -> dict[str, Datum]:
    """Return datums that all have a way.

    A capture whose side is not known is taken to be from that on which more of its flaws meet those
    of the captures before it, and else from the first one's.
    """
    known, found = list[Sighted](), dict[str, Datum]()
    for name, flaws in captures.items():
        usual = next(iter(found.values())).way if found else 1
        ways = [datums[name].way] if datums[name].way else [usual, -usual]
        choices = [datums[name]._replace(way=way) for way in ways]
        sides = [[each.sighted(flaw, name) for flaw in flaws] for each in choices]
        meetings = [sum(is_the_same(*two, slack) for two in product(known, e)) for e in sides]
        found[name] = choices[best := int(np.argmax(meetings))]
        known += sides[best]
    return found


def merged(
    captures: dict[str, list[Flaw]], datums: dict[str, Datum], slack: float
) -> list[Sighted]:
    """Return each flaw once. All captures must count `across` from one datum, and the same way.

    Args:
        captures: The flaws of each, by its name.
        datums: Where each lies on the part.
        slack: How far the probe may have stood from where it should.
    """
    known: list[Sighted] = []
    for name, datum in with_their_ways(captures, datums, slack).items():
        for new in (datum.sighted(flaw, name) for flaw in captures[name]):
            others = (n for n, each in enumerate(known) if name not in each.captures)
            number = next((n for n in others if is_the_same(known[n], new, slack)), None)
            if number is None:
                known.append(new)
            else:
                known[number] = _as_one(known[number], new)
    return sorted(known, key=lambda each: each.flaw.across or 0)
