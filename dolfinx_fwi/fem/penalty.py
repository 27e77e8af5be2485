"""Regularisation of γ by UFL functionals."""

import inspect
from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_fwi.fem.forms import is_empty
from dolfinx_fwi.fem.gamma import GammaSpace
from dolfinx_fwi.fem.jit import compiled
from dolfinx_fwi.runtime.errors import InputError

# Takes one field, and is then summed over all; or takes them all.
type Regulariser = Callable[..., ufl.Form]

# A change of γ across a cell that is smaller than this counts quadratically.
_ROUNDED_CORNER = 0.02


def built_in_regulariser(
    gamma_space: GammaSpace, total_variation: float, tikhonov: float, wavelength: float
) -> Regulariser:
    """Return total_variation × ∫|∇γ| / λ^(d-1) + tikhonov × ∫(γ - 1)² / λ^d.

    For a sharp void the first integral is its perimeter, and the second its area.
    """
    mesh = gamma_space.space.mesh
    dimension, dx = mesh.topology.dim, ufl.dx(domain=mesh, degree=2)
    edge_weight = fem.Constant(mesh, total_variation / wavelength ** (dimension - 1))
    bulk_weight = fem.Constant(mesh, tikhonov / wavelength**dimension)

    def regulariser(gamma: fem.Function) -> ufl.Form:
        form = bulk_weight * (gamma - 1) ** 2 * dx
        if not total_variation:
            return form
        if gamma_space.nodal:
            corner = _ROUNDED_CORNER / abs(ufl.JacobianDeterminant(mesh)) ** (1 / dimension)
            slope = ufl.sqrt(ufl.inner(ufl.grad(gamma), ufl.grad(gamma)) + corner**2) - corner
            return form + edge_weight * slope * dx
        jump = ufl.sqrt(ufl.jump(gamma) ** 2 + _ROUNDED_CORNER**2) - _ROUNDED_CORNER
        return form + edge_weight * jump * ufl.dS(domain=mesh, degree=0)

    return regulariser


class Penalty:
    """A regulariser's value and its gradient. Collective."""

    def __init__(self, gamma_space: GammaSpace, regulariser: Regulariser, fields: int) -> None:
        self._space = gamma_space
        self._gamma = [fem.Function(gamma_space.space) for _ in range(fields)]
        form = self._functional(regulariser)
        slopes = [ufl.derivative(form, gamma) for gamma in self._gamma]
        if all(map(is_empty, slopes)):
            cause = "" if gamma_space.nodal else " A cell-wise γ has no gradient: use its jumps."
            raise InputError(f"regulariser: its functional does not depend on γ.{cause}")
        self._require_ghosts(form)
        self._value = compiled(form)
        self._slopes = [None if is_empty(slope) else compiled(slope) for slope in slopes]

    def _functional(self, regulariser: Regulariser) -> ufl.Form:
        if not callable(regulariser):
            raise InputError("regulariser: give a function from γ to a UFL functional.")
        arguments = inspect.signature(regulariser).parameters.values()
        required = [each for each in arguments if each.default is each.empty]
        groups = [self._gamma] if len(required) > 1 else [[gamma] for gamma in self._gamma]
        forms = [regulariser(*group) for group in groups]
        if not all(isinstance(form, ufl.Form) and not form.arguments() for form in forms):
            raise InputError(
                "regulariser: return a UFL functional, such as weight * (gamma - 1) ** 2 * ufl.dx."
            )
        return sum(forms[1:], forms[0])

    def _require_ghosts(self, form: ufl.Form) -> None:
        mesh = self._space.space.mesh
        ghosts = mesh.comm.allreduce(mesh.topology.index_map(mesh.topology.dim).num_ghosts)
        if form.integrals_by_type("interior_facet") and mesh.comm.size > 1 and not ghosts:
            raise InputError(
                "inversion.total_variation, or a regulariser with dS: a cell-wise γ needs ghost "
                "cells on a partitioned mesh. Create it with ghost_mode=GhostMode.shared_facet, "
                "or on COMM_SELF."
            )

    def __call__(self, model: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value at a model (fields, values), and its gradient."""
        comm = self._space.space.mesh.comm
        for gamma, field in zip(self._gamma, model, strict=True):
            gamma.x.array[:] = field[self._space.index]
        shares = np.zeros((len(model), len(self._space.index)))
        for share, slope in zip(shares, self._slopes, strict=True):
            if slope is not None:
                fem.assemble_vector(share, slope)
        value = comm.allreduce(float(fem.assemble_scalar(self._value).real))
        gradient = self._space.summed(shares, comm)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise InputError(
                "regulariser: it or its derivative is not finite. Round any corner, as in "
                "sqrt(dot(grad(gamma), grad(gamma)) + small)."
            )
        return value, gradient
