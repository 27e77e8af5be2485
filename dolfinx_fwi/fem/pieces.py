"""The pieces into which cracks and thin voids cut a grid's cells.

A continuous basis cannot open inside a cell. So the mesh gets one copy of a cell for each piece of
its solid, and one copy of a vertex for each group of pieces that hold together around it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from mpi4py import MPI
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from dolfinx_fwi.runtime.sharing import shared_map

type Distance = Callable[[np.ndarray], np.ndarray]

# By dimension, the pixels along a cell's side.
_PIXELS = {1: 1024, 2: 64, 3: 8}
_PIXELS_AT_ONCE = 200_000
_HALVINGS = 5
# A smaller share of a cell is no piece of its own.
_SLIVER = 0.003


@dataclass(frozen=True)
class Lattice:
    """Equal cells. Cells and vertices are numbered with the first axis fastest."""

    low: np.ndarray
    high: np.ndarray
    counts: np.ndarray

    @property
    def sides(self) -> np.ndarray:
        """Of one cell."""
        return np.asarray((self.high - self.low) / self.counts)

    @property
    def cells(self) -> int:
        """How many there are."""
        return int(np.prod(self.counts))

    @property
    def vertices(self) -> int:
        """How many there are."""
        return int(np.prod(self.counts + 1))

    @property
    def pixels(self) -> int:
        """Along a cell's side."""
        return _PIXELS[len(self.counts)]

    def index(self, cells: np.ndarray) -> np.ndarray:
        """Return the cells' indices in the grid, (cells, dimension)."""
        return np.column_stack(np.unravel_index(cells, tuple(self.counts), order="F"))

    def corners(self, cells: np.ndarray) -> np.ndarray:
        """Return the cells' vertices, in DOLFINx's order."""
        strides = np.cumprod([1, *(self.counts[:-1] + 1)])
        steps = np.array(list(np.ndindex(*[2] * len(strides))))[:, ::-1]
        return np.asarray((self.index(cells) @ strides)[:, None] + steps @ strides)

    def places(self, vertices: np.ndarray) -> np.ndarray:
        """Return the vertices' places, (vertices, dimension)."""
        index = np.column_stack(np.unravel_index(vertices, tuple(self.counts + 1), order="F"))
        return np.asarray(self.low + index * (self.high - self.low) / self.counts)

    def pixel_centres(self, cells: np.ndarray) -> np.ndarray:
        """Return the pixels' centres, (cells, pixels along each axis, dimension)."""
        inside = np.moveaxis(np.indices([self.pixels] * len(self.counts)) + 0.5, 0, -1)
        index = np.expand_dims(self.index(cells), tuple(range(1, inside.ndim)))
        return np.asarray(self.low + (index + inside / self.pixels) * self.sides)


@dataclass(frozen=True)
class Pieces:
    """A cell's first piece has the cell's number, and further ones follow the last cell's.

    Attributes:
        near: The cells that a barrier may touch, rising.
        labels: For each of them, the piece at each pixel, or -1.
        cell_of_copy: For each further piece, its cell.
        vertex_of_copy: Likewise, for each further copy of a vertex.
        renumbered: The pieces about the barrier, rising.
        vertices: Theirs.
    """

    lattice: Lattice
    near: np.ndarray
    labels: np.ndarray
    cell_of_copy: np.ndarray
    vertex_of_copy: np.ndarray
    renumbered: np.ndarray
    vertices: np.ndarray

    def cell_of(self, pieces: np.ndarray) -> np.ndarray:
        """Return the cells' numbers in the plain grid."""
        return _original(pieces, self.lattice.cells, self.cell_of_copy)

    def vertex_of(self, copies: np.ndarray) -> np.ndarray:
        """Return the vertices' numbers in the plain grid."""
        return _original(copies, self.lattice.vertices, self.vertex_of_copy)

    def corners(self, pieces: np.ndarray) -> np.ndarray:
        """Return the pieces' own vertices."""
        corners = self.lattice.corners(self.cell_of(pieces))
        rows = _find(self.renumbered, pieces)
        corners[rows >= 0] = self.vertices[rows[rows >= 0]]
        return corners

    @cached_property
    def shared(self) -> np.ndarray:
        """The pieces that are not alone in their cells."""
        further = self.lattice.cells + np.arange(len(self.cell_of_copy))
        return np.union1d(self.cell_of_copy, further)

    def indicator(self, piece: int) -> np.ndarray:
        """Return the indicator of one piece at its cell's pixels."""
        row = np.searchsorted(self.near, self.cell_of(np.array([piece]))[0])
        return np.asarray(self.labels[row] == piece)

    def pixels_of(self, piece: int) -> np.ndarray:
        """Return the centres of its cell's pixels, (n, dimension)."""
        centres = self.lattice.pixel_centres(self.cell_of(np.array([piece])))
        return centres.reshape(-1, centres.shape[-1])

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the piece that holds each point, or -1.

        A point off the grid counts as on its face.
        """
        lattice = self.lattice
        pixels = np.floor((points - lattice.low) / lattice.sides * lattice.pixels).astype(int)
        index, inside = np.divmod(
            pixels.clip(0, lattice.counts * lattice.pixels - 1), lattice.pixels
        )
        found = np.ravel_multi_index(tuple(index.T), tuple(lattice.counts), order="F")
        rows = _find(self.near, found)
        return np.where(rows < 0, found, self.labels[rows, *inside.T])


def find_pieces(lattice: Lattice, distance: Distance, comm: MPI.Intracomm) -> Pieces | None:
    """Return the pieces, or None if nothing comes apart.

    `distance` is that of the voids and cracks. Collective.
    """

    def in_batches(work: Callable[[np.ndarray], np.ndarray], cells: np.ndarray, size: int) -> list:
        return shared_map(comm, work, np.array_split(cells, -(-len(cells) // size)))

    def side_of(cells: np.ndarray) -> np.ndarray:
        away = distance(lattice.low + (lattice.index(cells) + 0.5) * lattice.sides)
        return (np.sign(away) * (np.abs(away) > 0.51 * np.linalg.norm(lattice.sides))).astype("b")

    side = np.concatenate(in_batches(side_of, np.arange(lattice.cells), _PIXELS_AT_ONCE))
    if not len(near := np.flatnonzero(side == 0)):
        return None
    at_once = max(1, _PIXELS_AT_ONCE // lattice.pixels ** len(lattice.counts))
    ranks = np.concatenate(in_batches(partial(_ranked, lattice, distance), near, at_once))
    further = np.maximum(ranks.reshape(len(near), -1).max(axis=1), 0).astype(int)
    column = (-1, *[1] * (ranks.ndim - 1))
    before = (lattice.cells + np.cumsum(further) - further - 1).reshape(column)
    labels = np.select([ranks < 0, ranks == 0], [-1, near.reshape(column)], before + ranks)
    labels = labels.astype(np.int32)
    cell_of_copy = np.repeat(near, further)

    on_grid = (side == 0).reshape(lattice.counts, order="F")
    about = ndimage.binary_dilation(on_grid, np.ones([3] * on_grid.ndim, bool)).ravel(order="F")
    around = np.flatnonzero(about & (side >= 0))
    solid = np.union1d(around[side[around] > 0], labels[labels >= 0])
    links = [_links(lattice, distance, around, near, labels, n) for n in range(on_grid.ndim)]
    corners = lattice.corners(_original(solid, lattice.cells, cell_of_copy))
    vertices, copied = _copies(lattice, corners, [np.searchsorted(solid, e) for e in links], near)
    if not len(copied):
        return None
    return Pieces(lattice, near, labels, cell_of_copy, copied, solid, vertices)


def _ranked(lattice: Lattice, distance: Distance, cells: np.ndarray) -> np.ndarray:
    """Return the number of each pixel's piece within its cell, or -1."""
    points = lattice.pixel_centres(cells)
    dimension = len(lattice.counts)
    away = distance(points.reshape(-1, dimension)).reshape(points.shape[:-1])
    # Between each two pixels lies one more, which is open if the way between them is.
    opened = np.zeros((len(cells), *[2 * lattice.pixels - 1] * dimension), bool)
    even = (slice(None), *[slice(None, None, 2)] * dimension)
    opened[even] = away > 0
    for axis in range(1, dimension + 1):
        first, second = ((*[slice(None)] * axis, each) for each in (slice(-1), slice(1, None)))
        between = (*even[:axis], slice(1, None, 2), *even[axis + 1 :])
        opened[between] = _is_open(
            distance, points[first], points[second], away[first], away[second]
        )
    within_a_cell = ndimage.generate_binary_structure(dimension + 1, 1)
    within_a_cell[[0, 2]] = False
    labels = ndimage.label(opened, within_a_cell)[0][even]
    large = np.bincount(labels.ravel()) > _SLIVER * labels[0].size
    large[0] = False
    numbers = np.where(large, np.cumsum(large), 0)[labels]
    lowest = np.min(
        numbers, tuple(range(1, numbers.ndim)), where=numbers > 0, initial=2**30, keepdims=True
    )
    return np.where(numbers > 0, numbers - lowest, -1).astype(np.int16)


def _is_open(
    distance: Distance,
    start: np.ndarray,
    end: np.ndarray,
    at_start: np.ndarray,
    at_end: np.ndarray,
    halvings: int = _HALVINGS,
) -> np.ndarray:
    """Return whether straight ways are free. One is if the clear balls about its ends overlap."""
    solid = (at_start > 0) & (at_end > 0)
    free = solid & (at_start + at_end > 1.0001 * np.linalg.norm(end - start, axis=-1))
    if halvings and (doubt := solid & ~free).any():
        middle = (start[doubt] + end[doubt]) / 2
        there = distance(middle)
        free[doubt] = np.logical_and(
            _is_open(distance, start[doubt], middle, at_start[doubt], there, halvings - 1),
            _is_open(distance, middle, end[doubt], there, at_end[doubt], halvings - 1),
        )
    return np.asarray(free)


def _links(
    lattice: Lattice,
    distance: Distance,
    around: np.ndarray,
    near: np.ndarray,
    labels: np.ndarray,
    axis: int,
) -> np.ndarray:
    """Return pairs of pieces that touch across a face, the lower along `axis` first."""
    stride = int(np.prod(lattice.counts[:axis]))
    dimension = len(lattice.counts)
    lower = around[lattice.index(around)[:, axis] < lattice.counts[axis] - 1]
    lower = lower[np.isin(lower + stride, around)]
    sides = []
    for cells, layer in ((lower, -1), (lower + stride, 0)):
        rows = _find(near, cells)
        faces = labels.take(layer, axis + 1).reshape(len(near), -1)
        sides.append(np.where(rows[:, None] < 0, cells[:, None], faces[rows]))
    face = lattice.pixel_centres(np.zeros(1, int)).take(-1, axis + 1).reshape(-1, dimension)
    pairs = np.stack(sides, axis=-1)
    touch = (pairs >= 0).all(axis=-1)
    rows, pixels = np.nonzero(
        touch & (np.isin(lower, near) | np.isin(lower + stride, near))[:, None]
    )
    if len(rows):
        start = (lattice.index(lower) * lattice.sides)[rows] + face[pixels]
        end = start + np.eye(dimension)[axis] * lattice.sides / lattice.pixels
        touch[rows, pixels] = _is_open(distance, start, end, distance(start), distance(end))
    distinct = np.unique(pairs[touch] @ [2**32, 1])
    return np.column_stack(np.divmod(distinct, 2**32))


def _copies(
    lattice: Lattice, corners: np.ndarray, links: list[np.ndarray], near: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `corners` with new numbers for further groups at a vertex, and what each copies."""
    slots, joined = np.arange(corners.size).reshape(corners.shape), []
    for axis, pairs in enumerate(links):
        upper = (np.arange(corners.shape[1]) >> axis & 1).astype(bool)
        joined.append([slots[pairs[:, 0]][:, upper].ravel(), slots[pairs[:, 1]][:, ~upper].ravel()])
    first, second = np.hstack(joined)
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (slots.size,) * 2)
    groups = connected_components(graph, directed=False)[1]
    vertex = corners.ravel()[np.unique(groups, return_index=True)[1]]
    # Only about the vertices of the cells nearby have all links been looked at.
    further = np.isin(vertex, lattice.corners(near))
    further[np.unique(vertex, return_index=True)[1]] = False
    numbers = np.where(further, lattice.vertices + np.cumsum(further) - 1, vertex)
    return numbers[groups].reshape(corners.shape), vertex[further]


def _original(numbers: np.ndarray, plain: int, of_copy: np.ndarray) -> np.ndarray:
    originals = np.array(numbers)
    originals[numbers >= plain] = of_copy[numbers[numbers >= plain] - plain]
    return originals


def _find(rising: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the rows of some keys, or -1."""
    rows = np.minimum(np.searchsorted(rising, wanted), len(rising) - 1)
    return np.where(rising[rows] == wanted, rows, -1)
