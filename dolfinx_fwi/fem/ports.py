"""Ports: the same matrix applies a force and reads a displacement."""

import numpy as np
from scipy import sparse

from dolfinx_fwi.fem import unknowns
from dolfinx_fwi.fem.equation import WaveEquation
from dolfinx_fwi.fem.points import sampling_matrix
from dolfinx_fwi.runtime.parallel import joined


def port_matrix(
    equation: WaveEquation, points: np.ndarray, weights: np.ndarray, ports: np.ndarray
) -> tuple[sparse.coo_array, np.ndarray]:
    """B, (global rows, ports), whole on every rank; and whether each point was found. Collective.

    Args:
        equation: Whose unknowns the rows are.
        points: (n, dimension).
        weights: For each point, that of each component of the displacement.
        ports: For each point, the port that it adds to.
    """
    space = equation.space
    sampling, found = sampling_matrix(
        space, points, equation.immersion.active_cells, equation.domain.pieces
    )
    local = sampling.tocoo()
    entries = (
        (local.data[:, None] * weights[local.row]).ravel(),
        equation.global_rows[unknowns.of_nodes(space, local.col)],
        np.repeat(ports[local.row], weights.shape[1]),
    )
    values, rows, columns = (joined(space.mesh.comm, each) for each in entries)
    matrix = sparse.coo_array((values, (rows, columns)), (equation.size, ports.max(initial=-1) + 1))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, found
