"""Outlines as sides across which the displacement jumps, and the basis of that jump.

A crack is one side. A void is a closed chain of them: its inside is cut loose and plays no part.
Points are complex numbers, x + i depth.

Along a side s = -cos θ, and the jump is a sum of sin(nθ), which opens as the square root of the
distance from a tip. Where sides meet, further functions carry the jump from one into another.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

_SPARE_MODES, _POINTS_PER_MODE = 3, 1.45


@dataclass(frozen=True)
class Side:
    """A straight line, or with `harmonics` the loop `start` + Σ c exp(inφ) over their (n, c).

    Attributes:
        absorbs: For a piece of the back wall, the shares of its length at its start and at its end
            over which it damps surface waves. No wave of the known field loads such a side.
    """

    start: complex
    end: complex
    harmonics: tuple[tuple[int, complex], ...] = ()
    absorbs: tuple[float, float] | None = None

    def at(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points for s from -1 to 1, and their derivatives."""
        if not self.harmonics:
            half = (self.end - self.start) / 2
            return self.start + half * (s + 1), np.full(len(s), half)
        orders, sizes = np.array(self.harmonics).T
        # The loop is closed at its lowest point, which the array sees least.
        terms = sizes * np.exp(1j * np.pi * np.outer(s + 1.5, orders))
        return self.start + terms.sum(axis=1), terms @ (1j * np.pi * orders)

    def modes(self, wavenumber: float) -> int:
        """How many sines resolve waves up to this wavenumber."""
        half_length = np.abs(self.at(np.linspace(-1, 1, 17))[1]).mean()
        return int(wavenumber * half_length) + _SPARE_MODES


@dataclass(frozen=True)
class Basis:
    """The functions of the jump at the points of a midpoint rule in θ.

    Attributes:
        tangents: Of unit length.
        lengths: The arc that each point stands for.
        values: (points, functions).
        slopes: Their derivatives along the side, times `lengths`.
        loaded: Whether the known field loads each point.
        damping: From 0 to 1, at the ends of a wall.
    """

    points: np.ndarray
    tangents: np.ndarray
    lengths: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    loaded: np.ndarray
    damping: np.ndarray

    @classmethod
    def on(cls, sides: list[Side], modes: list[int]) -> "Basis":
        """With so many sines on each side."""
        parts = []
        for side, count in zip(sides, modes, strict=True):
            total = int(_POINTS_PER_MODE * count) + 3
            step, orders = np.pi / total, np.arange(1, count + 1)
            theta = step * np.arange(0.5, total)
            (points, rates), phases = side.at(-np.cos(theta)), np.outer(theta, orders)
            # The last two functions are 1 at the start and at the end.
            values = np.column_stack([np.sin(phases), 1 - theta / np.pi, theta / np.pi])
            slopes = np.column_stack(
                [orders * np.cos(phases), np.outer(1 + 0 * theta, [-1, 1]) / np.pi]
            )
            ends = zip(side.absorbs or (), (1 - np.cos(theta), 1 + np.cos(theta)), strict=False)
            damping = sum((np.maximum(1 - d / (2 * n), 0) ** 2 for n, d in ends if n), 0 * theta)
            lengths, loaded = np.abs(rates) * np.sin(theta) * step, np.full(total, not side.absorbs)
            parts.append(
                (points, rates / np.abs(rates), lengths, loaded, damping, values, slopes * step)
            )
        *along, values, slopes = zip(*parts, strict=True)
        points, tangents, lengths, loaded, damping = map(np.concatenate, along)
        joined = _joining(sides, modes)
        return cls(
            points,
            tangents,
            lengths,
            block_diag(*values) @ joined,
            block_diag(*slopes) @ joined,
            loaded,
            damping,
        )


def _joining(sides: list[Side], modes: list[int]) -> np.ndarray:
    """Keeps the sines, and those sums of the ends' functions whose jumps cancel at a junction."""
    unit, first = np.eye(sum(modes) + 2 * len(sides)), 0
    columns: list[np.ndarray] = []
    junctions: dict[tuple[complex, bool], np.ndarray] = {}
    for side, count in zip(sides, modes, strict=True):
        columns += list(unit[first : first + count])
        for place, function in (
            (side.start, -unit[first + count]),
            (side.end, unit[first + count + 1]),
        ):
            if (
                other := junctions.setdefault((place, bool(side.harmonics)), function)
            ) is not function:
                columns.append(function - other)
        first += count + 2
    return np.array(columns).T
