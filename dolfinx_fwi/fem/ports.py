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
    """Return B, (global rows, ports), on every rank, and which points were found. Collective.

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


def divergence_stencil(radius: float) -> tuple[np.ndarray, np.ndarray]:
    """Return steps (n, 2) from a point, and the weights that sum u there to div u at it.

    They are the fluxes through two circles, so combined that the error is of fourth order. The
    elements' own derivatives jump between cells, and as a force they would stir up false waves.
    """
    normals = np.exp(2j * np.pi * np.arange(24) / 24)[:, None].view(float)
    circles = [(radius, 4 / 3), (2 * radius, -1 / 3)]
    steps = np.vstack([size * normals for size, _ in circles])
    return steps, np.vstack(
        [2 * share / (size * len(normals)) * normals for size, share in circles]
    )
