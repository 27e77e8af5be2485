"""The nodes of a 2D grid by their cells, so that many points are sampled at once."""

import numpy as np
from scipy import sparse

from dolfinx_fwi.fem import unknowns
from dolfinx_fwi.fem.equation import WaveEquation
from dolfinx_fwi.fem.pieces import Lattice


class NodeGrid:
    """Those nodes of one rank's whole grid that carry waves and lie within a box.

    Attributes:
        rows: Their unknowns, with a node's components side by side.
    """

    def __init__(self, equation: WaveEquation, lattice: Lattice, box: np.ndarray) -> None:
        space, active = equation.space, equation.immersion.active_cells
        self._lattice, self._pieces = lattice, equation.domain.pieces
        self._element = space.element.basix_element
        places, slack = equation.points[:: space.dofmap.index_map_bs], 1e-3 * lattice.sides
        is_in_the_box = np.all((places > box[0] - slack) & (places < box[1] + slack), axis=1)
        cells = active[is_in_the_box[space.dofmap.list[active]].all(axis=1)]
        nodes, numbers = np.unique(space.dofmap.list[cells], return_inverse=True)
        self.rows = unknowns.of_nodes(space, nodes)
        self._count = len(nodes)
        # By the number of each cell or piece of a cell. The last row stands for none.
        names = space.mesh.topology.original_cell_index
        self._nodes_of = np.full((len(names) + 1, numbers.shape[1]), -1)
        self._nodes_of[names[cells]] = numbers

    def sampling(self, points: np.ndarray, weights: np.ndarray) -> list[sparse.csr_array]:
        """Return the matrices (points, nodes) of the value, and of its slopes along x and y.

        Each row is multiplied by its weight. It is nil outside the cells that are kept.
        """
        lattice, used = self._lattice, np.flatnonzero(weights)
        along = (points[used] - lattice.low) / lattice.sides
        index = np.floor(along).clip(0, lattice.counts - 1).astype(int)
        names = np.ravel_multi_index(tuple(index.T), tuple(lattice.counts), order="F")
        columns = self._nodes_of[self._pieces.at(points[used]) if self._pieces else names]
        is_kept = (columns[:, 0] >= 0) & np.all(np.abs(along - index - 0.5) < 0.51, axis=1)
        used, columns = used[is_kept], columns[is_kept]
        tables = np.asarray(self._element.tabulate(1, (along - index)[is_kept]))[..., 0]
        tables *= weights[used, None] / np.append(1, lattice.sides)[:, None, None]
        starts = np.append(0, np.cumsum(np.bincount(used, minlength=len(points))))
        pattern = columns.ravel(), starts * columns.shape[1]
        shape = len(points), self._count
        return [sparse.csr_array((values.ravel(), *pattern), shape) for values in tables]
