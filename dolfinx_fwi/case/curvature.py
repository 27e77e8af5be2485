"""Straight lines in the section of a pipe, which is described as if it were unrolled.

A point is given by x, the arc along the outer face, and by its height h above that face. With the
curvature κ = 1 / R, its distance from the axis is R s, where s = 1 + κ h is the `stretch`. A plate
has κ = 0. Along a ray, s times the sine of its angle to the normal stays the same (Snell's law).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

type Lengths = np.ndarray | float

_HALVINGS = 14


def stretch(heights: Lengths, curvature: float) -> np.ndarray:
    """Return the true length of a unit step in x, at some heights."""
    return np.asarray(1 + curvature * heights)


def unrolled(points: np.ndarray, curvature: float) -> np.ndarray:
    """Return x + ih of points that are given from the plane which touches the pipe at x = 0."""
    if not curvature:
        return points
    from_the_axis = 1 + curvature * (points.imag + 1j * points.real)
    return np.asarray(np.angle(from_the_axis) + 1j * (np.abs(from_the_axis) - 1)) / curvature


def plane_heights(x: np.ndarray, point: complex, tilt: float, curvature: float) -> np.ndarray:
    """Return the heights above a pipe of a plane through x + ih, tilted to the face there."""
    cosines = np.cos(np.clip(tilt + curvature * (x - point.real), -1.5, 1.5))
    return np.asarray((stretch(point.imag, curvature) * np.cos(tilt) / cosines - 1) / curvature)


@dataclass(frozen=True)
class Crossing:
    """Rays from one height to a greater one. Those that turn before the lower one graze it.

    Attributes:
        sines: Of their angles to the normal, at the outer face.
    """

    sines: np.ndarray
    low: Lengths
    high: Lengths
    curvature: float

    @property
    def arrives(self) -> np.ndarray:
        """Whether each gets as far as the lower height."""
        return np.asarray(np.abs(self.sines) < stretch(self.low, self.curvature))

    @cached_property
    def _sides(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """s sin θ, and s cos θ at the lower height and at the upper."""
        low, high = (stretch(each, self.curvature) for each in (self.low, self.high))
        sines = np.clip(self.sines, -(1 - 1e-9) * low, (1 - 1e-9) * low)
        below = np.sqrt(low**2 - sines**2)
        return sines, below, np.sqrt(high**2 - sines**2) if self.curvature else below

    @cached_property
    def length(self) -> np.ndarray:
        """Of each ray."""
        _, below, above = self._sides
        mean = stretch((self.low + self.high) / 2, self.curvature)
        return np.asarray(2 * mean * (self.high - self.low) / (below + above))

    @cached_property
    def reach(self) -> np.ndarray:
        """How far each advances in x."""
        sines, below, above = self._sides
        tangent = sines * self.length / (below * above + sines**2)
        return np.arctan(self.curvature * tangent) / self.curvature if self.curvature else tangent

    @property
    def spreading(self) -> np.ndarray:
        """The derivative of that by the sine."""
        _, below, above = self._sides
        return np.asarray(self.length / (below * above))

    @property
    def focusing(self) -> np.ndarray:
        """By how much a wave of one wavenumber is stronger at the lower height than the upper."""
        _, below, above = self._sides
        return np.asarray(np.sqrt(above / below))


def chord(aside: np.ndarray, heights: Lengths, curvature: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance from a place on the outer face to points, and its derivative by x."""
    if not curvature:
        return (length := np.hypot(aside, heights)), aside / length
    far, turn = stretch(heights, curvature), curvature * aside
    length = np.hypot(2 * np.sqrt(far) * np.sin(turn / 2) / curvature, heights)
    return length, far * np.sin(turn) / (curvature * length)


def least_path(
    aside: np.ndarray, heights: tuple[Lengths, Lengths], ratio: float, curvature: float
) -> np.ndarray:
    """Return the shortest path between points at two heights, by way of the outer face.

    Its first leg counts `ratio` times.

    The stretch of the face in which the ray meets it is halved until Snell's law holds.
    """
    entry = aside / 2
    for halving in range(2, _HALVINGS):
        first, rate = chord(entry, heights[0], curvature)
        second, other_rate = chord(aside - entry, heights[1], curvature)
        entry = entry + np.sign(other_rate - ratio * rate) * aside * 0.5**halving
    return np.asarray(ratio * first + second)
