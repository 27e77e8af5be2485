"""Where a later inspection lies on an earlier one, and which of their flaws are the same."""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.verdict.merging import Datum, is_the_same
from dolfinx_fwi.scan.one_part import OFF_ITS_LINE


class Placing(NamedTuple):
    """An earlier offset x is the later `shift + way * x`. Places across are `across` more.

    Attributes:
        source: How the shift is known, in words.
    """

    shift: float
    way: int
    across: float
    source: str

    def later(self, offsets: np.ndarray) -> np.ndarray:
        """Return the later offsets of some earlier ones."""
        return self.shift + self.way * offsets

    def inverted(self) -> "Placing":
        """Return the placing of the earlier inspection on the later one."""
        return self._replace(shift=-self.way * self.shift, across=-self.across)

    def moved(self, flaw: Flaw) -> Flaw:
        """Return an earlier flaw in the later inspection's offsets."""
        return replace(
            flaw,
            offset=self.shift + self.way * flaw.offset,
            outline=tuple((self.shift + self.way * x, depth) for x, depth in flaw.outline),
            across=None if flaw.across is None else flaw.across + self.across,
            rival=None,
        )


def matches(earlier: list[Flaw], later: list[Flaw], placing: Placing) -> list[tuple[int, int]]:
    """Return the indices of each pair that is one flaw. The closest pairs are taken."""
    as_it_is, too_far = Datum(0.0, 1), 1e3
    distances = np.full((len(earlier), len(later)), too_far)
    for row, column in product(range(len(earlier)), range(len(later))):
        two = placing.moved(earlier[row]), later[column]
        first, second = (as_it_is.sighted(each, "") for each in two)
        if is_the_same(first, second, OFF_ITS_LINE):
            distances[row, column] = _distance(*two)
    pairs = zip(*linear_sum_assignment(distances), strict=True)
    return [(int(row), int(column)) for row, column in pairs if distances[row, column] < too_far]


def _distance(first: Flaw, second: Flaw) -> float:
    return math.dist(*((e.offset, e.top + e.height / 2, e.across or 0.0) for e in (first, second)))


def placing_of(
    earlier: Findings, later: Findings, stated: Placing | None, across: float
) -> Placing:
    """Return the placing under which most flaws meet, among those that the part allows.

    A weld fixes the shift, but either side of it looks the same. A plain plate fixes nothing.
    Among equals, the probe is taken not to have been turned, and then to have moved least.
    """
    if stated:
        return stated
    if earlier.weld and later.weld:
        old, new = earlier.weld.center, later.weld.center
        choices = [Placing(new - way * old, way, across, "from the weld") for way in (1, -1)]
    else:
        choices = [Placing(0.0, 1, across, "assumed, since no flaw fixes it")]
        choices += [
            Placing(new.offset - way * old.offset, way, across, "from the flaws")
            for way, old, new in product((1, -1), earlier.flaws, later.flaws)
        ]

    def rank(placing: Placing) -> tuple[int, int, bool, float]:
        count = len(matches(earlier.flaws, later.flaws, placing))
        is_fixed = count > 0 and placing is not choices[0]
        return count, placing.way, is_fixed, -abs(placing.shift)

    return max(choices, key=rank)
