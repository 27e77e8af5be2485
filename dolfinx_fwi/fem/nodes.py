"""The nodes of a 2D grid by their rows and columns, so that many points are sampled at once."""

import basix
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
        self._lattice, self._degree = lattice, equation.choices.degree
        self._element = basix.create_element(
            basix.ElementFamily.P,
            basix.CellType.interval,
            self._degree,
            basix.LagrangeVariant.gll_warped,
        )
        self._order = np.argsort(self._element.points[:, 0])
        components, slack = equation.space.dofmap.index_map_bs, 1e-3 * lattice.sides
        active = np.unique(equation.space.dofmap.list[equation.immersion.active_cells])
        places = equation.points[::components][active]
        is_kept = np.all((places > box[0] - slack) & (places < box[1] + slack), axis=1)
        self.rows = unknowns.of_nodes(equation.space, active[is_kept])

        cells, shares = np.divmod((places[is_kept] - lattice.low + slack) / lattice.sides, 1)
        inner = np.searchsorted(self._element.points[self._order, 0], shares) - 1
        index = self._degree * cells.astype(int) + inner
        self._numbers = np.full(self._degree * lattice.counts + 1, -1)
        self._numbers[*index.T] = np.arange(len(index))
        self._count = len(index)

    def sampling(self, points: np.ndarray, weights: np.ndarray) -> list[sparse.csr_array]:
        """Return the matrices (points, nodes) of the value, and of its slopes along x and y.

        Each row is multiplied by its weight. It is nil in a cell that has nodes missing.
        """
        lattice, used = self._lattice, np.flatnonzero(weights)
        along = (points[used] - lattice.low) / lattice.sides
        cells = np.floor(along).clip(0, lattice.counts - 1).astype(int)
        x, y = np.moveaxis(self._degree * cells[..., None] + np.arange(self._degree + 1), 1, 0)
        columns = self._numbers[x[:, :, None], y[:, None]]
        is_whole = np.all(columns >= 0, axis=(1, 2)) & np.all(np.abs(along - cells) < 1.01, axis=1)
        used, columns = used[is_whole], columns[is_whole]
        tables = [
            np.asarray(self._element.tabulate(1, share[:, None]))[..., self._order, 0]
            for share in np.ascontiguousarray((along - cells)[is_whole].T)
        ]
        rows, matrices = np.broadcast_to(used[:, None, None], columns.shape), []
        for orders in ((0, 0), (1, 0), (0, 1)):
            factors = weights[used] / np.prod(lattice.sides**orders)
            values = np.einsum("p,pi,pj->pij", factors, tables[0][orders[0]], tables[1][orders[1]])
            entries = values.ravel(), (rows.ravel(), columns.ravel())
            matrices.append(sparse.csr_array(entries, (len(points), self._count)))
        return matrices
