"""A wave equation as three UFL integrands. Over the part, its weak form is

    ∫ mass(ü, v, γ) + ∫ damping(u̇, v, γ) + ∫ stiffness(u, v, γ) = f(v).

The built-in equations are marched in this form too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from dolfinx_fwi.case.quantities import to_si
from dolfinx_fwi.physics.waves import Expression
from dolfinx_fwi.runtime.errors import InputError

# Takes u, v and one expression for each field.
type Integrand = Callable[..., Expression]

# At γ = 0 the mass would be singular.
GAMMA_FLOOR = 1e-5
# By the number of fields, at so many values of each the time step is tested.
_TRIAL_VALUES = {1: 7, 2: 4}


@dataclass(frozen=True, kw_only=True)
class Physics:
    """A wave equation of one's own.

    Each term maps `(u, v, gamma)` to a whole integrand, in SI units. It must be linear in u and in
    v, and symmetric. `ufl.SpatialCoordinate(v)` is the place.

    Args:
        mass: For example, `gamma * rho * u * v`.
        stiffness: For example, `gamma * rho * c**2 * ufl.dot(ufl.grad(u), ufl.grad(v))`.
        speeds: Of the slowest and the fastest wave. They size the mesh.
        damping: A term without derivatives, if there is any.
        fields: Their names, with "gamma" first. The terms take one argument for each.
        vector: Whether u is a vector. By default it is what the terms allow, and where they allow
            both, what the case's material has.
    """

    mass: Integrand
    stiffness: Integrand
    speeds: tuple[float, float]
    damping: Integrand | None = None
    fields: tuple[str, ...] = ("gamma",)
    vector: bool | None = None

    def __post_init__(self) -> None:
        for name, term in self.terms.items():
            if not callable(term):
                raise InputError(f"physics.{name} must be a function of (u, v, gamma). Give one.")
        object.__setattr__(self, "fields", checked_fields(self.fields, "physics"))
        try:
            slowest, fastest = (to_si(each, "m/s", "a speed") for each in self.speeds)
        except (TypeError, ValueError):
            slowest = fastest = np.nan
        if not 0 < slowest <= fastest < np.inf:
            raise InputError(
                f"physics.speeds: {self.speeds!r} must be the slowest speed and the fastest. "
                "Write them as (3000, 6000)."
            )
        object.__setattr__(self, "speeds", (slowest, fastest))

    @property
    def terms(self) -> dict[str, Integrand]:
        """Those that are given, by name."""
        damping = {} if self.damping is None else {"damping": self.damping}
        return {"mass": self.mass, "stiffness": self.stiffness} | damping

    def trial_models(self, low: float, high: float) -> list[tuple[float, ...]]:
        """Return uniform models such that a time step which suits them suits the bounds."""
        count = _TRIAL_VALUES.get(len(self.fields), 2)
        values = np.unique(np.linspace(max(low, GAMMA_FLOOR), high, count))[::-1].tolist()
        return list(product(values, repeat=len(self.fields)))

    def speed_bound(self, low: float, high: float) -> float | None:
        """Return a speed that no wave exceeds within the bounds, if one is known."""
        return None


def checked_fields(fields: tuple[str, ...], owner: str) -> tuple[str, ...]:
    """Return the names of a law's fields, which must differ and begin with "gamma"."""
    names = tuple(fields)
    if names[:1] != ("gamma",) or len({*names, "alpha"}) <= len(names):
        raise InputError(
            f"A {owner}'s first field must be 'gamma', and the others must have names of their "
            f"own, not {fields}."
        )
    return names
