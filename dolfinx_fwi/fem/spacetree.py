"""Binary tree, quadtree and octree quadrature, condensed onto a cell's fixed Gauss points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx.mesh import Mesh
from numpy.polynomial import legendre

from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.fem.domain import geometry_basis

_BOXES_AT_ONCE = 100_000


def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def _lattice(values: np.ndarray, dimension: int) -> np.ndarray:
    return np.stack(np.meshgrid(*[values] * dimension, indexing="ij"), -1).reshape(-1, dimension)


@dataclass(frozen=True)
class GaussRule:
    """A tensor rule on the unit cell with `count` points along each axis."""

    count: int
    dimension: int

    @cached_property
    def points(self) -> np.ndarray:
        """(points, dimension)."""
        return _lattice(_gauss(self.count)[0], self.dimension)

    @cached_property
    def weights(self) -> np.ndarray:
        """(points,)."""
        return _lattice(_gauss(self.count)[1], self.dimension).prod(axis=1)

    def lagrange(self, x: np.ndarray) -> np.ndarray:
        """The 1D Lagrange polynomials of this rule at `x`, (..., count)."""
        at_nodes = legendre.legvander(2 * _gauss(self.count)[0] - 1, self.count - 1)
        return legendre.legvander(2 * x - 1, self.count - 1) @ np.linalg.inv(at_nodes)


def classify(mesh: Mesh, nodes: np.ndarray, shape: Shape) -> np.ndarray:
    """For cells with `nodes` (cells, n, dimension): -1 in the shape, 1 out of it, 0 in doubt."""
    origins = np.zeros((len(nodes), nodes.shape[2]))
    return _side(mesh, nodes, origins, 1.0, shape)


def fit_indicator(
    mesh: Mesh, nodes: np.ndarray, shape: Shape, rule: GaussRule, depth: int
) -> np.ndarray:
    """Values (cells, points) that stand for the shape's indicator at the points of `rule`.

    With them the rule integrates, over the part of each cell inside the shape, every
    polynomial below degree `rule.count` in each variable just as the tree of `depth` does.
    """
    dimension = rule.dimension
    integrals = np.zeros((len(nodes), len(rule.weights)))
    leaf = GaussRule((rule.count + 1) // 2, dimension)
    halves = _lattice(np.array([0.0, 0.5]), dimension)
    batch = max(1, _BOXES_AT_ONCE // (2 ** (depth * (dimension - 1)) * len(leaf.weights)))
    for first in range(0, len(nodes), batch):
        cells = np.arange(first, min(first + batch, len(nodes)))
        origins = np.zeros((len(cells), dimension))
        for level in range(depth + 1):
            size = 0.5**level
            side = _side(mesh, nodes[cells], origins, size, shape)
            counted = side < 0 if level < depth else side <= 0
            weights = np.tile(leaf.weights * size**dimension, (int(counted.sum()), 1))
            if level == depth:
                points = _mapped(mesh, nodes[cells[counted]], origins[counted], size * leaf.points)
                weights *= shape.contains(points.reshape(-1, dimension)).reshape(weights.shape)
            moments = _moments(rule, leaf, origins[counted], size, weights)
            np.add.at(integrals, cells[counted], moments)
            cells = np.repeat(cells[side == 0], len(halves))
            origins = (origins[side == 0, None] + size * halves).reshape(-1, dimension)
    return integrals / rule.weights


def fit_pixels(indicator: np.ndarray, rule: GaussRule) -> np.ndarray:
    """Likewise (points,), for one cell's indicator on a raster of equal pixels."""
    (points, weights), count = _gauss((rule.count + 1) // 2), len(indicator)
    moments = weights @ rule.lagrange((np.arange(count)[:, None] + points) / count) / count
    sums = indicator.astype(float)
    for _ in range(rule.dimension):
        sums = np.tensordot(sums, moments, (0, 0))
    return np.asarray(sums.ravel() / rule.weights)


def _mapped(mesh: Mesh, nodes: np.ndarray, origins: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Physical places (boxes, offsets, dimension) of reference points in one cell a box."""
    if not len(origins):
        return np.zeros((0, *offsets.shape))
    distinct, which = np.unique(origins, axis=0, return_inverse=True)
    reference = (distinct[:, None] + offsets).reshape(-1, offsets.shape[1])
    basis = geometry_basis(mesh, reference).reshape(len(distinct), len(offsets), -1)
    return basis[which] @ nodes


def _side(
    mesh: Mesh, nodes: np.ndarray, origins: np.ndarray, size: float, shape: Shape
) -> np.ndarray:
    corners = _mapped(mesh, nodes, origins, _lattice(np.array([0, size]), nodes.shape[2]))
    centers = corners.mean(axis=1)
    # The extra fifth covers the bulge of a curved cell.
    reach = 1.2 * np.linalg.norm(corners - centers[:, None], axis=2).max(axis=1)
    distance = shape.distance(centers)
    return np.sign(distance) * (np.abs(distance) > reach)


def _moments(
    rule: GaussRule, leaf: GaussRule, origins: np.ndarray, size: float, weights: np.ndarray
) -> np.ndarray:
    """Sum the rule's Lagrange polynomials over each box's leaf points, one axis at a time."""
    sums = weights.reshape(len(weights), *[leaf.count] * rule.dimension)
    for axis in range(rule.dimension):
        values = rule.lagrange(origins[:, axis, None] + size * _gauss(leaf.count)[0])
        sums = np.einsum("bq...,bqn->b...n", sums, values)
    return sums.reshape(len(weights), len(rule.weights))
