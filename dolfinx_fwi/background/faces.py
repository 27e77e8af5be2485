"""The faces of a part that is no flat plate: a corroded wall, a taper, a weld's root and cap."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.interpolate import BSpline

# A piece of a face with no more spans than these is a weld's bead.
BEAD_SPANS = 4


@dataclass(frozen=True)
class Face:
    """Depth against x: cubic splines that meet in corners. It is level beyond its ends.

    Attributes:
        breaks: The x of its ends, and of the corners between them.
        spans: For each piece between two breaks, how many even intervals its knots make.
        coefficients: Those of all pieces in turn, as depths. Two pieces share the one between them.
    """

    breaks: tuple[float, ...]
    spans: tuple[int, ...]
    coefficients: tuple[float, ...]

    @classmethod
    def through(
        cls, breaks: np.ndarray, spans: list[int], x: np.ndarray, depths: np.ndarray
    ) -> Self:
        """Return the face of these pieces that follows points, and meets them at each break."""
        count = 1 + sum(each + 2 for each in spans)
        face = cls(tuple(np.asarray(breaks).tolist()), tuple(spans), (0.0,) * count)
        fine = np.linspace(breaks[0], breaks[-1], 20 * count)
        fine, weights = np.append(fine, breaks), np.append(0 * fine + 1, [1e6] * len(breaks))
        rows = weights[:, None] * face.basis(fine)
        fitted = np.linalg.lstsq(rows, weights * np.interp(fine, x, depths))[0]
        return replace(face, coefficients=tuple(fitted.tolist()))

    @cached_property
    def knots(self) -> np.ndarray:
        """Each corner stands three times, which frees the slope there."""
        pieces = zip(self.breaks, self.breaks[1:], self.spans, strict=False)
        inner = [np.pad(np.linspace(a, b, n + 1)[:-1], (2, 0), "edge") for a, b, n in pieces]
        return np.concatenate([self.breaks[:1], *inner, self.breaks[-1:] * 4])

    @property
    def nodes(self) -> np.ndarray:
        """The x at which each coefficient acts most (Greville's abscissae)."""
        return np.convolve(self.knots[1:-1], np.ones(3) / 3, "valid")

    def basis(self, x: np.ndarray) -> np.ndarray:
        """Return the derivatives (places, coefficients) of the depth at some places."""
        inside = np.clip(x, self.breaks[0], self.breaks[-1])
        return np.asarray(BSpline.design_matrix(inside, self.knots, 3).toarray())

    @cached_property
    def _spline(self) -> BSpline:
        return BSpline(self.knots, np.array(self.coefficients), 3)

    def depth(self, x: np.ndarray | float) -> np.ndarray:
        """Return the face's depth at some places."""
        return np.asarray(self._spline(np.clip(x, self.breaks[0], self.breaks[-1])))

    @property
    def numbers(self) -> np.ndarray:
        """What a fit may change: its coefficients, and then its breaks."""
        return np.array(self.coefficients + self.breaks)

    def moved(self, by: np.ndarray) -> Self:
        """Return a copy whose `numbers` have changed."""
        coefficients, breaks = np.split(self.numbers + by, [len(self.coefficients)])
        return replace(
            self, breaks=tuple(np.sort(breaks).tolist()), coefficients=tuple(coefficients.tolist())
        )

    def derivatives(self, x: np.ndarray) -> np.ndarray:
        """Return the derivatives (places, numbers) of the depth at some places."""
        nudge = 1e-5 * np.ptp(self.breaks)
        steps = nudge * np.eye(len(self.numbers))[len(self.coefficients) :]
        by_breaks = [(self.moved(step).depth(x) - self.depth(x)) / nudge for step in steps]
        return np.column_stack([self.basis(x), *by_breaks])


@dataclass(frozen=True)
class Faces:
    """What differs from a flat plate between two places. The plate goes on beyond them.

    Attributes:
        extent: The x of those places.
        top: None where the top face is flat. It never reaches under the probe.
        deviations: One standard deviation of the depth at `places`, for each face.
    """

    extent: tuple[float, float]
    wall: Face
    top: Face | None = None
    deviations: tuple[tuple[float, ...], ...] = ()

    def __iter__(self) -> Iterator[Face]:
        return iter([self.wall, self.top] if self.top else [self.wall])

    @property
    def places(self) -> np.ndarray:
        """Evenly spaced x over the extent."""
        return np.linspace(*self.extent, 241)

    def lie_under(self, x: np.ndarray) -> bool:
        """Return whether the faces hold all of the wall straight below a probe at some places."""
        margin = 0.15 * np.mean(self.wall.coefficients)
        return bool(self.extent[0] < x.min() - margin and x.max() + margin < self.extent[1])

    @property
    def numbers(self) -> np.ndarray:
        """Those of each face in turn."""
        return np.concatenate([face.numbers for face in self])

    def moved(self, by: np.ndarray) -> Self:
        """Return a copy whose `numbers` have changed."""
        of_the_wall, of_the_top = np.split(by, [len(self.wall.numbers)])
        top = self.top and self.top.moved(of_the_top)
        return replace(self, wall=self.wall.moved(of_the_wall), top=top)

    def scaled(self, factor: float) -> Self:
        """Return a copy whose wall lies so many times as deep."""
        depths = tuple(factor * each for each in self.wall.coefficients)
        return replace(self, wall=replace(self.wall, coefficients=depths))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Return the inverse of `dataclasses.asdict`, after a trip through JSON."""
        wall, top = (
            face and Face(**{name: tuple(values) for name, values in face.items()})
            for face in (stored["wall"], stored["top"])
        )
        return cls(tuple(stored["extent"]), wall, top, tuple(map(tuple, stored["deviations"])))
