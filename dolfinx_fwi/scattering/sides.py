"""Outlines as sides across which the displacement jumps.

A crack is one side. A void is a closed chain of them: its inside is cut loose and plays no part.
Points are complex numbers, x + i depth.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

# Of the terms of a loop, as in jump.c.
ORDERS = np.array([1, -1, 2, -2, 3])
# A loop is closed at its lowest point, which the array sees least.
_TURNS = np.exp(1j * np.pi * np.outer(np.linspace(0.5, 2.5, 97), ORDERS))
_DAMPED_SHARE = 0.6


class Side(NamedTuple):
    """A straight line, or with `harmonics` the loop `start` + Σ c exp(inφ) over the `ORDERS`.

    A loop is closed at φ = π/2, and a further side may meet it there.

    Attributes:
        absorbs: For a piece of the back wall, the shares of its length at its start and at its end
            over which it damps surface waves.
        loaded: False where the known field has no traction, as on that wall.
        bends: For a piece of an uneven face, how far it lies below its chord at four or more even
            steps.
    """

    start: complex
    end: complex
    harmonics: tuple[complex, ...] = ()
    absorbs: tuple[float, float] = (0.0, 0.0)
    loaded: bool = True
    bends: tuple[float, ...] = ()

    def points(self) -> np.ndarray:
        """Return enough points to draw the side."""
        if self.bends:
            return np.linspace(self.start, self.end, len(self.bends)) + 1j * np.array(self.bends)
        if not self.harmonics:
            return np.array([self.start, self.end])
        return np.asarray(self.start + _TURNS[:, : len(self.harmonics)] @ self.harmonics)

    def length(self) -> float:
        """Return the length along the side."""
        if not (self.harmonics or self.bends):
            return abs(self.end - self.start)
        return float(np.abs(np.diff(self.points())).sum())

    def numbers(self, like: "Side", first_bend: int) -> list[complex]:
        """Return the numbers as the `side` of jump.h, with as many unknowns as `like` would get."""
        terms = (*self.harmonics, 0, 0, 0, 0, 0)[: len(ORDERS)]
        last = complex(*self.absorbs), complex(like.length() / 2, self.loaded)
        return [self.start, self.end, *terms, *last, complex(first_bend, len(self.bends))]


def chain(points: Iterable[complex]) -> list[Side]:
    """Return straight sides from each point to the next."""
    return [Side(start, end) for start, end in pairwise(points)]


def wall_beside(left: complex, right: complex, lengths: tuple[float, float]) -> list[Side]:
    """Return a piece of wall to the left of one point, and one to the right of another."""
    (before, after), damped = lengths, _DAMPED_SHARE * min(lengths)
    return [
        Side(left - before, left, absorbs=(damped / before, 0), loaded=False),
        Side(right, right + after, absorbs=(0, damped / after), loaded=False),
    ]
