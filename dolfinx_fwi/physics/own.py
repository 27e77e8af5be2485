"""The sound material of a user's own equation: what that equation is at γ = 1."""

from dataclasses import dataclass

import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

from dolfinx_fwi.physics.integrands import Physics
from dolfinx_fwi.physics.waves import Expression, Waves, constant, ones_like
from dolfinx_fwi.runtime.errors import InputError


@dataclass(frozen=True)
class OwnWaves(Waves):
    """Its density is the case's, and enters no term."""

    physics: Physics
    is_vector: bool

    @classmethod
    def of(cls, physics: Physics, density: float, dimension: int, is_solid: bool) -> "OwnWaves":
        """Find whether u is a vector. Where the terms allow both, it is so if the part is_solid."""
        choices = [is_solid, not is_solid] if physics.vector is None else [physics.vector]
        faults = {is_vector: _fault(physics, dimension, is_vector) for is_vector in choices}
        for is_vector, fault in faults.items():
            if fault is None:
                return cls(density, physics.speeds[1], physics, is_vector)
        causes = " ".join(
            f"With a {'vector' if is_vector else 'scalar'} u, {fault}."
            for is_vector, fault in faults.items()
        )
        arguments = ", ".join(["u", "v", *physics.fields])
        raise InputError(f"{causes} Each term must map ({arguments}) to a scalar UFL integrand.")

    @property
    def slowest_speed(self) -> float:
        return self.physics.speeds[0]

    def shape(self, dimension: int) -> tuple[int, ...]:
        return (dimension,) * self.is_vector

    def inertia(self, u: Expression, v: Expression) -> Expression:
        return self.physics.mass(u, v, *self._sound(v))

    def stiffness_density(self, u: Expression, v: Expression) -> Expression:
        return self.physics.stiffness(u, v, *self._sound(v))

    def impedance(self, v: Expression) -> Expression:
        """Return the mass times the fastest speed."""
        u = ufl.TrialFunction(v.ufl_function_space())
        return constant(v, self.speed) * ufl.replace(self.inertia(u, v), {u: ones_like(v)})

    def _sound(self, v: Expression) -> list[Expression]:
        return [constant(v, 1.0) for _ in self.physics.fields]


def _fault(physics: Physics, dimension: int, is_vector: bool) -> str | None:
    """Return what goes wrong when the terms are written out on a tiny mesh, if anything does."""
    makers = (mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube)
    cells = makers[dimension - 1](MPI.COMM_SELF, *[1] * dimension)
    space = fem.functionspace(cells, ("Lagrange", 1, (dimension,) * is_vector))
    gamma = [fem.Function(fem.functionspace(cells, ("Lagrange", 1))) for _ in physics.fields]
    for name, term in physics.terms.items():
        try:
            integrand = term(ufl.TrialFunction(space), ufl.TestFunction(space), *gamma)
        except Exception as error:  # UFL raises many kinds, and so may the user's code
            return f"physics.{name} raises {type(error).__name__}: {str(error).rstrip('.')}"
        if isinstance(integrand, ufl.Form):
            return f"physics.{name} returns a form: leave out its dx"
        if not isinstance(integrand, ufl.core.expr.Expr):
            return f"physics.{name} returns a {type(integrand).__name__}"
        if integrand.ufl_shape or integrand.ufl_free_indices:
            return f"physics.{name} is no scalar"
    return None
