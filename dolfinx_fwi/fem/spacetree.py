"""Binary tree, quadtree and octree quadrature of the cells that a shape's face cuts.

A box is halved until a polynomial follows the shape's distance in it, and the face is a height
over one of its sides. So a smooth face needs next to no tree, which grows at corners alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from dolfinx.mesh import Mesh
from numpy.polynomial import chebyshev

from dolfinx_fwi.fem import heights
from dolfinx_fwi.fem.domain import bounding_box, cell_nodes, geometry_basis
from dolfinx_fwi.fem.gauss import GaussRule, lattice
from dolfinx_fwi.fem.heights import SurfaceRule, VolumeRule

type Distance = Callable[[np.ndarray], np.ndarray]

_BOXES_AT_ONCE = {1: 20_000, 2: 5000, 3: 400}
# A box is resolved if it errs by less than a corner does in a box of the last level.
_CORNER_ERROR = 0.02
# By dimension. With a height that is less steep, Gauss's rule would converge slowly.
_STEEP_ENOUGH, _STEEP_AT_LAST = {1: 0.4, 2: 0.4, 3: 0.1}, 0.1
# Where a distance rises more slowly than this, a thin feature could hide between its samples.
# It is then sought down to these levels, by dimension.
_TRUE_SLOPE, _FINEST_SEARCH = 0.3, {1: 5, 2: 3, 3: 1}
_FEWEST_LINES = 4
# Of the mesh's coordinates. The solid shrinks by this, so that a face which runs along the border
# of two cells belongs to the solid one.
_SHRINKAGE = 1e-12
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * heights.NODES - 1, heights.DEGREE))


@dataclass(frozen=True)
class Cuts:
    """A solid's part of each owned cell.

    Attributes:
        shares: Of each reference cell.
        cells: Those that its face may meet, rising.
        factors: For each of them, the factors on the rule's weights that integrate over the solid.
        face: With `cube` counting among `cells`, and with areas in the cells' cubes.
    """

    shares: np.ndarray
    cells: np.ndarray
    factors: np.ndarray
    face: SurfaceRule

    def factors_of(self, cells: np.ndarray) -> np.ndarray:
        """Return the factors of any owned cells, (cells, points)."""
        factors = np.repeat(self.shares[cells, None], self.factors.shape[1], axis=1)
        is_cut = np.isin(cells, self.cells)
        factors[is_cut] = self.factors[np.searchsorted(self.cells, cells[is_cut])]
        return factors


@dataclass(frozen=True)
class _Boxes:
    """Boxes in the cubes of some cells."""

    cells: np.ndarray
    origins: np.ndarray
    sizes: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "_Boxes":
        return _Boxes(self.cells[chosen], self.origins[chosen], self.sizes[chosen])

    def halved(self) -> "_Boxes":
        dimension = self.origins.shape[1]
        corners = lattice(np.array([0.0, 0.5]), dimension)
        origins = self.origins[:, None] + self.sizes[:, None, None] * corners
        cells, sizes = (np.repeat(each, len(corners)) for each in (self.cells, self.sizes / 2))
        return _Boxes(cells, origins.reshape(-1, dimension), sizes)

    def places(self, boxes: np.ndarray, local: np.ndarray) -> np.ndarray:
        """Return where points of some boxes lie in their cells' cubes."""
        return np.asarray(self.origins[boxes] + self.sizes[boxes, None] * local)


def cut_cells(mesh: Mesh, distance: Distance, rule: GaussRule, depth: int) -> Cuts:
    """Integrate over the solid in which `distance` is negative, in each owned cell. Collective."""
    shrinkage = _SHRINKAGE * np.abs(bounding_box(mesh)).max()
    nodes = cell_nodes(mesh)
    side = _sides(distance, nodes)
    cells = np.flatnonzero(side == 0)
    tree = _Tree(mesh, nodes[cells], lambda points: distance(points) + shrinkage, rule, depth)
    factors, face = tree.integrate()
    shares = (side < 0).astype(float)
    shares[cells] = factors @ rule.weights / rule.weights.sum()
    return Cuts(shares, cells, factors, face)


def _sides(distance: Distance, corners: np.ndarray) -> np.ndarray:
    """Return for boxes (n, corners, dimension) -1 in the solid, 1 out of it, and 0 in doubt."""
    if not len(corners):
        return np.zeros(0)
    centers = corners.mean(axis=1)
    # The extra fifth covers the bulge of a curved cell.
    reach = 1.2 * np.linalg.norm(corners - centers[:, None], axis=2).max(axis=1)
    away = distance(centers)
    return np.asarray(np.sign(away) * (np.abs(away) > reach))


class _Tree:
    def __init__(
        self, mesh: Mesh, nodes: np.ndarray, distance: Distance, rule: GaussRule, depth: int
    ) -> None:
        self._mesh, self._nodes, self._distance = mesh, nodes, distance
        self._rule, self._depth, self._dimension = rule, depth, rule.dimension
        self._factors = np.zeros((len(nodes), len(rule.weights)))
        nowhere = np.zeros((0, rule.dimension))
        self._faces = [SurfaceRule(np.zeros(0, int), nowhere, nowhere)]

    def integrate(self) -> tuple[np.ndarray, SurfaceRule]:
        count = len(self._nodes)
        boxes = _Boxes(np.arange(count), np.zeros((count, self._dimension)), np.ones(count))
        for level in range(self._depth + 1):
            if not len(boxes.cells):
                break
            batches = np.arange(len(boxes.cells)) // _BOXES_AT_ONCE[self._dimension]
            left = [self._visit(boxes[batches == n], level) for n in range(batches[-1] + 1)]
            boxes = boxes[np.concatenate(left)].halved()
        columns = zip(*((each.cube, each.places, each.areas) for each in self._faces), strict=True)
        return self._factors, SurfaceRule(*map(np.concatenate, columns))

    def _visit(self, boxes: _Boxes, level: int) -> np.ndarray:
        """Integrate over the boxes that are ready, and return which others must be halved."""
        side = _sides(self._distance, self._mapped(boxes, np.array([0.0, 1.0])))
        self._add_whole(boxes[side < 0])
        is_left = side == 0
        if is_left.any():
            is_left[is_left] = self._visit_doubtful(boxes[is_left], level)
        return np.asarray(is_left)

    def _visit_doubtful(self, boxes: _Boxes, level: int) -> np.ndarray:
        points = self._mapped(boxes, heights.NODES)
        values = self._distance(points.reshape(-1, self._dimension))
        values = values.reshape(-1, *[len(heights.NODES)] * self._dimension)
        polynomials = heights.interpolants(values)
        is_last = level == self._depth
        is_resolved = self._resolved(values, np.ptp(points, axis=1).max(axis=1), level)
        # Beside a kink a polynomial overshoots, and would draw a face where there is none.
        low, high = np.where(is_resolved, *map(heights.value_ranges, (polynomials, values)))
        is_ready = is_resolved | is_last
        self._add_whole(boxes[is_ready & (high < 0)])

        cut = np.flatnonzero(is_ready & (low < 0) & (high >= 0))
        orders, of_height, of_base = _axis_orders(polynomials[cut])
        is_taken = np.minimum(of_height, of_base) > _STEEP_ENOUGH[self._dimension]
        if is_last:
            is_taken = of_height > _STEEP_AT_LAST
        self._add_cut(boxes[cut[is_taken]], polynomials[cut[is_taken]], orders[is_taken], True)
        others = cut[~is_taken]
        for axis in range(self._dimension * is_last):
            order = np.tile(np.roll(np.arange(self._dimension), axis), (len(others), 1))
            self._add_cut(boxes[others], polynomials[others], order, False)
        is_ready[others] = is_last
        return np.asarray(~is_ready)

    def _resolved(self, values: np.ndarray, widths: np.ndarray, level: int) -> np.ndarray:
        """Return whether the polynomial through each box's values can stand for the distance."""
        series = np.abs(heights.along_each_axis(_TO_CHEBYSHEV, values)).reshape(len(values), -1)
        degrees = lattice(np.arange(len(heights.NODES)), self._dimension)
        error = series[:, degrees.max(axis=1) == heights.DEGREE].sum(axis=1)
        rise = np.ptp(values.reshape(len(values), -1), axis=1)
        is_resolved = error <= _CORNER_ERROR * rise * 4.0 ** (level - self._depth)
        if level < _FINEST_SEARCH[self._dimension]:
            is_resolved &= rise > _TRUE_SLOPE * widths
        return np.asarray(is_resolved)

    def _mapped(self, boxes: _Boxes, steps: np.ndarray) -> np.ndarray:
        """Return the physical places of a lattice in each box, (boxes, points, dimension)."""
        offsets = boxes.sizes[0] * lattice(steps, self._dimension)
        distinct, which = np.unique(boxes.origins, axis=0, return_inverse=True)
        reference = self._rule.collapsed(distinct[:, None] + offsets)
        basis = geometry_basis(self._mesh, reference.reshape(-1, self._dimension))
        basis = basis.reshape(len(distinct), len(offsets), -1)
        return np.asarray(basis[which] @ self._nodes[boxes.cells])

    def _add_whole(self, boxes: _Boxes) -> None:
        high = boxes.origins + boxes.sizes[:, None]
        self._add(VolumeRule(boxes.cells, boxes.origins, high, boxes.sizes**self._dimension))

    def _add_cut(
        self, boxes: _Boxes, polynomials: np.ndarray, orders: np.ndarray, is_graph: bool
    ) -> None:
        """`orders` list each box's axes, with its height last."""
        if not len(polynomials):
            return
        turned = np.empty_like(polynomials)
        for order, chosen in _grouped(orders):
            turned[chosen] = polynomials[chosen].transpose(0, *(1 + order))
        solid, face = heights.integrate(turned, max(self._rule.count, _FEWEST_LINES), is_graph)

        def turned_back(cubes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
            return np.take_along_axis(vectors, np.argsort(orders)[cubes], axis=1)

        low = boxes.places(solid.cube, turned_back(solid.cube, solid.low))
        high = boxes.places(solid.cube, turned_back(solid.cube, solid.high))
        volumes = solid.volumes * boxes.sizes[solid.cube] ** self._dimension
        views = 1 if is_graph else self._dimension
        self._add(VolumeRule(boxes.cells[solid.cube], low, high, volumes / views))
        places = boxes.places(face.cube, turned_back(face.cube, face.places))
        scales = boxes.sizes[face.cube, None] ** (self._dimension - 1)
        areas = turned_back(face.cube, face.areas) * scales
        self._faces.append(SurfaceRule(boxes.cells[face.cube], places, areas))

    def _add(self, solid: VolumeRule) -> None:
        cells, numbers = np.unique(solid.cube, return_inverse=True)
        self._factors[cells] += self._rule.of_boxes(
            numbers, solid.low, solid.high, solid.volumes, len(cells)
        )


def _grouped(orders: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for order in map(np.array, permutations(range(orders.shape[1]))):
        yield order, np.all(orders == order, axis=1)


def _axis_orders(polynomials: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each box's axes with the best height last, and the steepness of height and base."""
    steepness = heights.steepness(polynomials)
    orders = np.argsort(steepness, axis=1)
    of_base = np.ones(len(polynomials))
    for height in range(3 if steepness.shape[1] == 3 else 0):
        chosen = orders[:, -1] == height
        base = heights.base_steepness(polynomials[chosen], height)
        orders[chosen, :2] = np.delete(np.arange(3), height)[np.argsort(base, axis=1)]
        of_base[chosen] = base.max(axis=1)
    return orders, steepness.max(axis=1), of_base
