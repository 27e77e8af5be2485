"""Regularisation of γ as UFL forms, in units of a wavelength."""

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_fwi.fem.gamma import GammaSpace
from dolfinx_fwi.fem.jit import compiled
from dolfinx_fwi.runtime.errors import InputError

# A change of γ across a cell that is smaller than this counts quadratically.
_ROUNDED_CORNER = 0.02


class Penalty:
    """total_variation × ∫|∇γ| / λ^(d-1) + tikhonov × ∫(γ - 1)² / λ^d. Collective.

    For a sharp void the first integral is its perimeter, and the second its area.
    """

    def __init__(
        self, gamma_space: GammaSpace, total_variation: float, tikhonov: float, wavelength: float
    ) -> None:
        mesh = gamma_space.space.mesh
        self._space, self._gamma = gamma_space, fem.Function(gamma_space.space)
        gamma, dimension = self._gamma, mesh.topology.dim
        edge_weight = fem.Constant(mesh, total_variation / wavelength ** (dimension - 1))
        bulk_weight = fem.Constant(mesh, tikhonov / wavelength**dimension)
        dx = ufl.dx(domain=mesh, degree=2)
        if gamma_space.nodal:
            corner = _ROUNDED_CORNER / abs(ufl.JacobianDeterminant(mesh)) ** (1 / dimension)
            slope = ufl.sqrt(ufl.inner(ufl.grad(gamma), ufl.grad(gamma)) + corner**2) - corner
            variation = edge_weight * slope * dx
        else:
            ghosts = mesh.comm.allreduce(mesh.topology.index_map(dimension).num_ghosts)
            if total_variation and mesh.comm.size > 1 and not ghosts:
                raise InputError(
                    "inversion.total_variation: a cell-wise γ needs ghost cells on a partitioned "
                    "mesh. Create it with ghost_mode=GhostMode.shared_facet, or on COMM_SELF."
                )
            jump = ufl.sqrt(ufl.jump(gamma) ** 2 + _ROUNDED_CORNER**2) - _ROUNDED_CORNER
            variation = edge_weight * jump * ufl.dS(domain=mesh, degree=0)
        form = bulk_weight * (gamma - 1) ** 2 * dx
        if total_variation:
            form += variation
        self._value, self._derivative = compiled(form), compiled(ufl.derivative(form, gamma))

    def __call__(self, model: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum over the fields of `model` (fields, values), and its gradient."""
        comm = self._space.space.mesh.comm
        value, shares = 0.0, []
        for field in model:
            self._gamma.x.array[:] = field[self._space.index]
            value += float(fem.assemble_scalar(self._value).real)
            shares.append(fem.assemble_vector(self._derivative).array.copy())
        return comm.allreduce(value), self._space.summed(np.array(shares), comm)
