"""How the fields γ scale mass and stiffness: equations 2 to 5 of the paper."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from dolfinx_fwi.physics.integrands import GAMMA_FLOOR, Physics, checked_fields
from dolfinx_fwi.physics.waves import Waves
from dolfinx_fwi.runtime.errors import InputError


@dataclass(frozen=True)
class Scaling:
    """The law in  mass(γ) ρ ü - ∇·(stiffness(γ) ρ c² ∇u) = f.

    Args:
        mass: Takes one UFL expression for each field and returns the factor on ρ.
        stiffness: Likewise, the factor on ρ c².
        fields: Their names. The first is "gamma", from which defects are read.
    """

    mass: Callable[..., Any]
    stiffness: Callable[..., Any]
    fields: tuple[str, ...] = ("gamma",)

    def __post_init__(self) -> None:
        checked_fields(self.fields, "scaling")

    def applied_to(self, waves: Waves) -> Physics:
        """Return the equation of a sound material's waves under this law."""
        self.factors(1, 1)
        return _ScaledPhysics(
            mass=lambda u, v, *gamma: self.mass(*gamma) * waves.inertia(u, v),
            stiffness=lambda u, v, *gamma: self.stiffness(*gamma) * waves.stiffness_density(u, v),
            speeds=(waves.slowest_speed, waves.speed),
            fields=self.fields,
            scaling=self,
        )

    def factors(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return many uniform models in the bounds, with their factors on mass and on speed²."""
        values = np.unique(np.linspace(max(low, GAMMA_FLOOR), high, 25)).tolist()
        models = list(product(values, repeat=len(self.fields)))
        try:
            mass = np.array([float(self.mass(*model)) for model in models])
            stiffness = np.array([float(self.stiffness(*model)) for model in models])
        except (TypeError, AttributeError, ValueError, NotImplementedError) as error:
            raise InputError(
                "scaling: each factor must turn one number for each field into one number. For a "
                "law that depends on the place, or is a tensor, give physics=Physics(...) instead."
            ) from error
        if not (np.all(mass > 0) and np.all(stiffness > 0)):
            raise InputError(
                f"The scaling's factors must be positive for γ from {values[0]:g} to {high:g}. "
                "Change the law, or inversion.bounds."
            )
        return np.array(models), mass, stiffness / mass


@dataclass(frozen=True, kw_only=True)
class _ScaledPhysics(Physics):
    scaling: Scaling

    def trial_models(self, low: float, high: float) -> list[tuple[float, ...]]:
        """Return the models that are faster than every heavier one."""
        models, mass, squared_speed = self.scaling.factors(low, high)
        chosen: list[int] = []
        for number in np.lexsort((-squared_speed, -mass)):
            if not chosen or squared_speed[number] > (1 + 1e-9) * squared_speed[chosen[-1]]:
                chosen.append(number)
        return [tuple(model) for model in models[chosen].tolist()]

    def speed_bound(self, low: float, high: float) -> float:
        return float(self.speeds[1] * np.sqrt(self.scaling.factors(low, high)[2].max()))


# How γ enters the equation: as factors on the case's own material, or as the user has written it.
type GammaLaw = Scaling | Physics

SCALINGS = {
    "rho": Scaling(lambda gamma: gamma, lambda gamma: gamma),
    "c": Scaling(lambda gamma: 1.0, lambda gamma: gamma**2),
    "rhoc": Scaling(lambda gamma: gamma, lambda gamma: gamma**3),
    "separate": Scaling(lambda rho, c: rho, lambda rho, c: rho * c**2, ("gamma", "gamma_c")),
}


def chosen_law(name: str, scaling: Scaling | None, physics: Physics | None) -> GammaLaw:
    """Return the user's law, or else the scaling of that name."""
    for key, given, kind in (("scaling", scaling, Scaling), ("physics", physics, Physics)):
        if not isinstance(given, kind | None):
            raise InputError(f"{key}: give a {kind.__name__}, not a {type(given).__name__}.")
    if scaling and physics:
        raise InputError("A physics holds γ's law already. Give it, or a scaling, but not both.")
    return physics or scaling or SCALINGS[name]
