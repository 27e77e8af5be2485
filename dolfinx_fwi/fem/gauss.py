"""The fixed Gauss points onto which a cut cell's quadrature is condensed.

With the weights ∫ ℓ_q over any piece of a cell, where ℓ_q are their Lagrange polynomials, the
same points integrate over that piece. So all cut cells share one compiled kernel.

Every cell is seen as a unit cube. A triangle or a tetrahedron is a cube that has collapsed.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and the weights of Gauss's rule on the interval from 0 to 1."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def lattice(values: np.ndarray, dimension: int) -> np.ndarray:
    """Return all points with those coordinates, (n, dimension), with the last axis fastest."""
    return np.stack(np.meshgrid(*[values] * dimension, indexing="ij"), -1).reshape(-1, dimension)


@dataclass(frozen=True)
class GaussRule:
    """A tensor rule with `count` points along each axis of the cube."""

    count: int
    dimension: int
    is_simplex: bool = False

    @cached_property
    def points(self) -> np.ndarray:
        """In the reference cell, (points, dimension)."""
        return self.collapsed(lattice(gauss(self.count)[0], self.dimension))

    @cached_property
    def weights(self) -> np.ndarray:
        """They add up to the reference cell's volume."""
        places, weights = (lattice(each, self.dimension) for each in gauss(self.count))
        return np.prod(weights * (1 - places) ** self._powers, axis=1)

    @property
    def metadata(self) -> dict[str, Any]:
        """What a UFL measure needs to use this rule."""
        return {
            "quadrature_rule": "custom",
            "quadrature_points": self.points,
            "quadrature_weights": self.weights,
        }

    @property
    def _powers(self) -> np.ndarray:
        """The collapse shrinks volumes by the product of (1 - ξ_k) to these powers."""
        return np.arange(self.dimension) * self.is_simplex

    def collapsed(self, places: np.ndarray) -> np.ndarray:
        """Return where places of the cube (..., dimension) lie in the reference cell."""
        points = places.copy()
        for axis in range(1, self.dimension if self.is_simplex else 0):
            points[..., :axis] *= 1 - places[..., axis, None]
        return points

    def collapsed_areas(self, places: np.ndarray, areas: np.ndarray) -> np.ndarray:
        """Return what becomes of the vector areas n dS at those places, by Nanson's formula."""
        points = places.copy()
        areas = areas.copy()
        for axis in range(1, self.dimension if self.is_simplex else 0):
            factor = 1 - places[:, axis, None]
            leaning = np.sum(points[:, :axis] * areas[:, :axis], axis=1)
            areas[:, axis:] *= factor
            areas[:, axis] += leaning
            areas *= factor ** (axis - 1)
            points[:, :axis] *= factor
        return areas

    def lagrange(self, t: np.ndarray) -> np.ndarray:
        """Return the Lagrange polynomials of one axis at `t`, (..., count)."""
        at_nodes = legendre.legvander(2 * gauss(self.count)[0] - 1, self.count - 1)
        return legendre.legvander(2 * t - 1, self.count - 1) @ np.linalg.inv(at_nodes)

    def of_points(
        self, cells: np.ndarray, places: np.ndarray, weights: np.ndarray, total: int
    ) -> np.ndarray:
        """Condense a quadrature at some places of the cubes of `total` cells.

        Returns the factors on this rule's weights that give the same sums, (total, points).
        """
        return self._condensed(cells, [self.lagrange(t) for t in places.T], weights, total)

    def of_boxes(
        self, cells: np.ndarray, low: np.ndarray, high: np.ndarray, volumes: np.ndarray, total: int
    ) -> np.ndarray:
        """Condense boxes from `low` to `high`, which may be mere lines with a volume."""
        nodes, weights = gauss(self.count // 2 + 2)
        means = []
        for start, end, power in zip(low.T, high.T, self._powers, strict=True):
            mean = self.lagrange(start) * (1 - start[:, None]) ** power
            is_long = end > start
            t = start[is_long, None] + np.outer((end - start)[is_long], nodes)
            mean[is_long] = np.einsum("bq,bqn->bn", weights * (1 - t) ** power, self.lagrange(t))
            means.append(mean)
        return self._condensed(cells, means, volumes, total)

    def _condensed(
        self, cells: np.ndarray, factors: list[np.ndarray], weights: np.ndarray, total: int
    ) -> np.ndarray:
        """Sum the tensor products of each axis's factors, cell by cell."""
        rows = cells[:, None] * self.count + np.arange(self.count)
        starts = self.count * np.arange(len(cells) + 1)
        first = sparse.csc_array(
            (factors[0].ravel(), rows.ravel(), starts), (total * self.count, len(cells))
        )
        others = weights[:, None]
        for factor in factors[1:]:
            width = others.shape[1] * self.count
            others = (others[:, :, None] * factor[:, None]).reshape(len(cells), width)
        return np.asarray((first @ others).reshape(total, len(self.weights)) / self.weights)

    def of_pixels(self, indicator: np.ndarray) -> np.ndarray:
        """Condense one tensor cell's indicator on a raster of equal pixels, to (points,)."""
        points, weights = gauss((self.count + 1) // 2)
        count = len(indicator)
        moments = weights @ self.lagrange((np.arange(count)[:, None] + points) / count) / count
        sums = indicator.astype(float)
        for _ in range(self.dimension):
            sums = np.tensordot(sums, moments, (0, 0))
        return np.asarray(sums.ravel() / self.weights)
