"""The shapes that are fitted in a block. Points are x, depth and across.

The numbers of each begin with a point, which is the top of a hole and the middle of a crack. A
round shape goes on with its radius; a side-drilled hole with the top of its other end, and then its
radius; and an ellipse with two conjugate half diameters.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from dolfinx_fwi.inspection.sizing.trial import Trial, extent

SPHERE, FLAT_BOTTOMED, SIDE_DRILLED = "sphere", "flat-bottomed hole", "side-drilled hole"
DISC, ELLIPSE = "level round crack", "elliptical crack"
ALONG, DOWN, ACROSS = np.eye(3)
_RING = np.linspace(0, 2 * np.pi, 49)


def _ring(middle: np.ndarray, halves: np.ndarray, angles: np.ndarray = _RING) -> np.ndarray:
    return np.asarray(middle + np.column_stack([np.cos(angles), np.sin(angles)]) @ halves)


class Solid(Trial):
    """A shape in a block."""

    @property
    def kind(self) -> str:
        return "crack" if self.name in (DISC, ELLIPSE) else "hole"

    @property
    def radius(self) -> float:
        """Of an ellipse, its smaller half axis."""
        if self.name == ELLIPSE:
            return float(np.linalg.svd(self._halves, compute_uv=False).min())
        return float(abs(self.numbers[-1]))

    @property
    def centre(self) -> np.ndarray:
        """Of a sphere or a face, or of one end of a side-drilled hole."""
        return np.asarray(
            self.numbers[:3] + self.radius * DOWN * (self.name in (SPHERE, SIDE_DRILLED))
        )

    @property
    def _axis(self) -> np.ndarray:
        """From one end of a side-drilled hole to the other."""
        return np.asarray(self.numbers[3:6] - self.numbers[:3])

    @property
    def _halves(self) -> np.ndarray:
        """Two conjugate half diameters of its face, or of a side-drilled hole's section."""
        if self.name == ELLIPSE:
            return self.numbers[3:].reshape(2, 3)
        if self.name != SIDE_DRILLED:
            return self.radius * np.array([ALONG, ACROSS])
        halves = np.array([np.cross(side := np.cross(self._axis, DOWN), self._axis), side])
        return np.asarray(-self.radius * halves / np.linalg.norm(halves, axis=1, keepdims=True))

    @cached_property
    def points(self) -> np.ndarray:
        ring = _ring(self.centre, self._halves)
        if self.name == SPHERE:
            upright = (self.radius * np.array([DOWN, each]) for each in (ALONG, ACROSS))
            return np.vstack([ring, *(_ring(self.centre, each) for each in upright)])
        if self.name == FLAT_BOTTOMED:
            return np.vstack([ring, ring * [1, 0, 1] + self.thickness * DOWN])
        if self.name == SIDE_DRILLED:
            return np.vstack([ring[::4] + share * self._axis for share in np.linspace(0, 1, 41)])
        return ring

    @cached_property
    def outlines(self) -> list[np.ndarray]:
        """Its silhouette, as it is seen from across."""
        flat = self.points @ [1, 1j, 0]
        line = flat[(np.exp(1j * _RING)[:, None] * flat).real.argmax(axis=1)]
        return [np.append(line[np.append(True, line[1:] != line[:-1])], line[0])]

    @cached_property
    def measures(self) -> np.ndarray:
        """Its `extent`, and then its middle and its extent across."""
        middle, _, _, length = extent(self.points[:, 2])
        return np.array([[*extent(self.points @ [1, 1j, 0]), middle, length]])

    def face(self, like: "Solid", wavenumber: float) -> tuple[np.ndarray, np.ndarray]:
        """Return points on the face, and their areas times the normal, as many as `like` needs."""
        count = int(wavenumber * np.linalg.norm(like._halves, 2) / 2)
        nodes, weights = leggauss(count + 3 if self.name != SIDE_DRILLED else 2 * count + 5)
        if self.name == SIDE_DRILLED:
            steps = int(wavenumber * np.linalg.norm(like._axis) / 2.5) + 2
            rays = _ring(0 * DOWN, self._halves, 1.9 * nodes)
            points = (
                self.centre + rays + np.outer(np.arange(0.5, steps) / steps, self._axis)[:, None]
            )
            areas = 1.9 * weights[:, None] * rays * np.linalg.norm(self._axis) / steps
            return points.reshape(-1, 3), np.tile(areas, (steps, 1))
        shares, angles = (nodes + 1) / 2, np.linspace(0, 2 * np.pi, 3 * count + 8, endpoint=False)
        points = self.centre + np.multiply.outer(shares, _ring(0 * DOWN, self._halves, angles))
        normal = np.cross(*self._halves)
        areas = np.outer(np.repeat(np.pi * shares * weights / len(angles), len(angles)), normal)
        # Of a crack's two faces, the array lights the upper one.
        return points.reshape(-1, 3), areas * (-1 if normal[1] > 0 else 1)
