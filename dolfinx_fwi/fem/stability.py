"""The stable time step, and the extra mass that lets cut cells keep it."""

import math

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from dolfinx_fwi.solver.system import Matrices, mass_solver

# Covers what Lanczos has not converged, and keeps the highest mode off the edge of stability.
SAFETY = 0.98
_LANCZOS_STEPS = 60


def contrast_margin(nodal_gamma: bool, five_point: bool) -> float:
    """Return how far a rough γ can raise the highest eigenvalue, at one wave speed.

    A cell-wise γ scales a cell's mass and stiffness alike. For a nodal one the worst case is
    a lone sound node in a void: 9/8 on the lumped five-point stencil, at most 3/2 otherwise.
    """
    return 1.0 if not nodal_gamma else 9 / 8 if five_point else 3 / 2


def extreme_eigenvalues(
    matrices: Matrices, fixed: np.ndarray, points: np.ndarray
) -> tuple[float, float]:
    """Estimate the least and the largest ω² of K x = ω² M x, by Lanczos. Collective.

    Args:
        matrices: K and M.
        fixed: The owned rows to leave out.
        points: Where the owned rows lie. They seed the iteration alike on any number of ranks.
    """
    solver = mass_solver(matrices, fixed)
    vector, residual = matrices.stiffness.createVecs()
    extent = max(matrices.stiffness.comm.tompi4py().allgather(np.abs(points).max(initial=0)))
    phase = points / extent @ np.array([1.0, np.e, np.pi])[: points.shape[1]]
    component = np.arange(len(points)) % matrices.stiffness.getBlockSize()
    residual.array[:] = np.sin((1e4 * phase + 3e4 * phase**2) * (1 + component)) * ~fixed
    diagonal: list[float] = []
    current, off_diagonal = np.zeros(len(fixed)), []
    for _ in range(_LANCZOS_STEPS):
        solver.solve(residual, vector)
        squared = residual.dot(vector)
        if not squared > -1e-16 * max(diagonal, default=0) ** 2 and squared != 0:
            return -np.inf, np.inf  # the mass is not positive
        norm = math.sqrt(max(squared, 0))
        if norm == 0 or (diagonal and norm < 1e-10 * max(diagonal)):
            break
        previous, current = current, residual.array / norm
        vector.scale(1 / norm)
        matrices.stiffness.mult(vector, residual)
        diagonal.append(vector.dot(residual))
        off_diagonal.append(norm)
        residual.array[:] = (residual.array - diagonal[-1] * current - norm * previous) * ~fixed
    found = eigvalsh_tridiagonal(diagonal, off_diagonal[1:]) if diagonal else [0.0]
    return float(found[0]), float(found[-1])


def rounded_down(step: float) -> float:
    """Round down to three digits, so that rounding errors cannot make rank counts disagree."""
    unit = 10.0 ** (math.floor(math.log10(step)) - 2)
    return float(f"{math.floor(step / unit) * unit:.2e}")


def extra_lumped_mass(stiffness: np.ndarray, mass: np.ndarray, limit: float) -> np.ndarray:
    """Return a diagonal mass (cells, n, n) with which Gershgorin's bound stays under `limit`.

    Args:
        stiffness: (cells, n, n).
        mass: (cells, n, n), consistent.
        limit: The highest eigenvalue that the time step can bear.
    """
    lacking = np.maximum(np.abs(stiffness).sum(axis=2) / limit - mass.sum(axis=2), 0)
    return np.asarray(lacking[:, :, None] * np.eye(mass.shape[1]))


def extra_consistent_mass(stiffness: np.ndarray, mass: np.ndarray, limit: float) -> np.ndarray:
    """Return a mass (cells, n, n) that slows each cell's modes above `limit` to it, and no other.

    Smooth fields have almost no part in those modes, so the order of accuracy is kept.
    """
    size = np.trace(mass, axis1=1, axis2=2)[:, None, None]
    root = np.linalg.cholesky(mass + 1e-14 * size * np.eye(mass.shape[1]))
    inverse = np.linalg.inv(root)
    eigenvalues, modes = np.linalg.eigh(inverse @ stiffness @ inverse.mT)
    momenta = root @ modes
    return (momenta * np.maximum(eigenvalues / limit - 1, 0)[:, None]) @ momenta.mT
