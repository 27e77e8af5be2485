"""A space's basis functions at given points."""

import numpy as np
from dolfinx import fem, geometry
from dolfinx.mesh import Mesh
from mpi4py import MPI
from scipy import sparse

from dolfinx_fwi.fem.domain import cell_nodes, geometry_basis
from dolfinx_fwi.fem.pieces import Pieces

# In cell widths. A point on a curved surface may lie just off the cells that stand for it.
_OVERSHOOT = 0.05
_NEWTON_STEPS = 8


def sampling_matrix(
    space: fem.FunctionSpace,
    points: np.ndarray,
    cells: np.ndarray,
    pieces: Pieces | None = None,
    hints: np.ndarray | None = None,
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the basis at `points` (n, dimension), which all ranks give alike. Collective.

    Args:
        space: Any space; its components share one basis.
        points: Where to sample.
        cells: The owned cells in which to look.
        pieces: Of a split grid. The copy of a cell is taken whose piece holds the point.
        hints: Points close by, which choose the piece in their stead.

    Returns:
        A matrix (n, local nodes) whose row is filled on one rank only, and for each point
        whether any rank found it.
    """
    mesh, comm = space.mesh, space.mesh.comm
    point, cell, reference, overshoot = _candidates(mesh, points, cells)
    if pieces is not None:
        wanted = pieces.at(points if hints is None else hints)[point]
        overshoot += 0.6 * _OVERSHOOT * (mesh.topology.original_cell_index[cell] != wanted)
    order = np.lexsort((overshoot, point))
    best = order[np.unique(point[order], return_index=True)[1]]

    mine = np.full(len(points), np.inf)
    mine[point[best]] = overshoot[best]
    least = mine.copy()
    comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
    found = least <= _OVERSHOOT
    owner = np.where(found & (mine == least), comm.rank, comm.size)
    comm.Allreduce(MPI.IN_PLACE, owner, MPI.MIN)
    best = best[owner[point[best]] == comm.rank]

    unknowns = space.dofmap.list[cell[best]]
    values = np.zeros(unknowns.shape)
    if len(best):
        values = space.element.basix_element.tabulate(0, reference[best])[0, :, :, 0]
    values[np.abs(values) < 1e-12] = 0
    index_map = space.dofmap.index_map
    matrix = sparse.csr_array(
        (values.ravel(), (np.repeat(point[best], unknowns.shape[1]), unknowns.ravel())),
        shape=(len(points), index_map.size_local + index_map.num_ghosts),
    )
    matrix.eliminate_zeros()
    return matrix, found


def _candidates(mesh: Mesh, points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return point, cell, reference coordinates and distance outside, for each cell's box hit."""
    dimension, nodes = mesh.geometry.dim, cell_nodes(mesh)
    nothing = (np.zeros(0, int), np.zeros(0, int), np.zeros((0, dimension)), np.zeros(0))
    if not len(cells):
        return nothing
    padding = _OVERSHOOT * np.median(np.ptp(nodes[cells], axis=1))
    tree = geometry.bb_tree(mesh, dimension, padding=padding, entities=cells)
    hits = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - dimension))))
    point, cell = np.repeat(np.arange(len(points)), np.diff(hits.offsets)), hits.array
    if not len(cell):
        return nothing

    # DOLFINx's own tests have absolute tolerances, and pass any point in a cell's box.
    simplex = mesh.ufl_cell().is_simplex
    nodes, targets = nodes[cell], points[point]
    tolerance = 1e-9 * padding
    reference = np.full((len(cell), dimension), 1 / (dimension + 1) if simplex else 0.5)
    for _ in range(_NEWTON_STEPS):
        mapped = np.einsum("kpn,pnd->pdk", geometry_basis(mesh, reference, 1), nodes)
        miss = targets - mapped[:, :, 0]
        if np.abs(miss).max() < tolerance:
            break
        jacobian = mapped[:, :, 1:] + 1e-6 * tolerance * np.eye(dimension)
        reference = np.clip(
            reference + np.linalg.solve(jacobian, miss[..., None])[..., 0], -0.5, 1.5
        )
    beyond = reference.sum(axis=1) if simplex else reference.max(axis=1)
    overshoot = np.maximum(np.maximum(-reference.min(axis=1), beyond - 1), 0)
    overshoot[np.abs(miss).max(axis=1) > 1e-3 * padding] = np.inf
    return point, cell.copy(), reference, overshoot
