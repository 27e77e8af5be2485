"""Refuses a user's equation that central differences cannot march, and names the cause."""

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from dolfinx_fwi.fem import unknowns
from dolfinx_fwi.fem.forms import Terms, WaveForms
from dolfinx_fwi.physics.waves import Expression
from dolfinx_fwi.runtime.errors import InputError

_ROUNDING = 1e-9
_CONSISTENT = "Remove that part, or set mesh.mass = 'consistent'."
_DIAGONAL = "The stepper needs a diagonal damping: write it as a factor on u v."
# The speed that the matrices show may lie this far outside the stated ones.
_SPEED_SLACK = 2.0


def require_wave_terms(terms: Terms, lumped: bool) -> None:
    """Check what the integrands themselves show."""
    domain = ufl.domain.extract_unique_domain(terms.v)
    for name, integrand in terms.integrands.items():
        if any(each != domain for each in ufl.domain.extract_domains(integrand)):
            raise InputError(
                f"physics.{name} holds a function or a place of another mesh. Give that mesh as "
                "mesh=, or write the coefficient in ufl.SpatialCoordinate(v)."
            )
        plain = remove_complex_nodes(apply_derivatives(apply_algebra_lowering(integrand)))
        try:
            check_integrand_arity(plain, (terms.v, terms.u))
        except ArityMismatch:
            raise InputError(
                f"physics.{name} must be linear in u and in v, with both in each of its parts. "
                "The stepper marches linear waves alone."
            ) from None
        order = _derivative_order(plain)
        if order > 1:
            raise InputError(
                f"physics.{name} has second derivatives, which Lagrange elements cannot carry. "
                "Integrate it by parts."
            )
        if order and name == "damping":
            raise InputError(f"physics.damping has a derivative of u or v. {_DIAGONAL}")
        if order and name == "mass" and lumped:
            raise InputError(
                f"physics.mass has a derivative of u or v, which lumping would drop. {_CONSISTENT}"
            )


def _derivative_order(integrand: Expression) -> int:
    orders = [0]
    for operand in extract_type(integrand, ufl.classes.Grad):
        order = 0
        while isinstance(operand, ufl.classes.Grad):
            operand, order = operand.ufl_operands[0], order + 1
        orders.append(order * isinstance(operand, ufl.Argument))
    return max(orders)


def require_wave_matrices(forms: WaveForms, space: fem.FunctionSpace) -> None:
    """Check what the matrices show, at the γ that the forms hold. Collective."""
    u, v, comm = forms.terms.u, forms.terms.v, space.mesh.comm
    components = space.dofmap.index_map_bs

    def require(holds: bool, message: str) -> None:
        if not comm.allreduce(bool(holds), MPI.LAND):
            raise InputError(message)

    for name in forms.terms.integrands:
        form = forms.compile(getattr(forms, name)(u, v))
        matrix = unknowns.local_matrix(form)
        require(
            np.isfinite(matrix.data).all(),
            f"physics.{name} is not finite everywhere. Check its roots and its divisions.",
        )
        rounding = _ROUNDING * comm.allreduce(np.abs(matrix.data).max(initial=0), MPI.MAX)
        require(
            np.abs((matrix - matrix.T).data).max(initial=0) <= rounding,
            f"physics.{name} is not symmetric in u and v, so the march would not be its own "
            "adjoint. Remove the convective or skew part.",
        )
        require(
            matrix.diagonal().min(initial=0) >= -rounding and (rounding or name == "damping"),
            f"physics.{name} is not positive, so waves would grow without bound. Check its sign.",
        )
        rows, columns = matrix.tocoo().coords
        couples = np.any(np.abs(matrix.data[(rows - columns) % components > 0]) > rounding)
        if name == "damping":
            require(not couples, f"physics.damping couples the components of u. {_DIAGONAL}")
        if name == "mass" and forms.quadrature.lumped:
            require(not couples, f"physics.mass couples the components of u. {_CONSISTENT}")


def require_stable_spectrum(lowest: float, highest: float, model: tuple[float, ...]) -> None:
    """Check the least and the greatest ω² of a uniform model."""
    if np.isinf(highest) or lowest < -1e-6 * highest:
        values = ", ".join(f"{each:.3g}" for each in model)
        raise InputError(
            f"physics: at γ = {values}, the mass or the stiffness is not positive, so waves would "
            "grow without bound. Check their signs, or narrow inversion.bounds."
        )


def require_stated_speeds(measured: float, speeds: tuple[float, float]) -> None:
    """Check the speed that the sound part's matrices show."""
    if not speeds[0] / _SPEED_SLACK < measured < speeds[1] * _SPEED_SLACK:
        raise InputError(
            f"physics.speeds are {speeds[0]:g} to {speeds[1]:g} m/s, but the terms give about "
            f"{measured:.3g} m/s. Correct them, or check that the density is in the mass and in "
            "the stiffness alike."
        )
