"""How the fields γ scale mass and stiffness: equations 2 to 5 of the paper."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from dolfinx_fwi.runtime.errors import InputError

# At γ = 0 the mass would be singular.
GAMMA_FLOOR = 1e-5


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
        if self.fields[:1] != ("gamma",):
            raise InputError(f"A scaling's first field must be 'gamma', not {self.fields}.")

    def extremes(self, low: float, high: float) -> tuple[float, float]:
        """The largest squared speed and the largest mass in the bounds, over the sound ones."""
        values = np.linspace(max(low, GAMMA_FLOOR), high, 25).tolist()
        models = list(product(values, repeat=len(self.fields)))
        mass = np.array([float(self.mass(*model)) for model in models])
        stiffness = np.array([float(self.stiffness(*model)) for model in models])
        if not (np.all(mass > 0) and np.all(stiffness > 0)):
            raise InputError(
                f"The scaling's factors must be positive for γ from {values[0]:g} to {high:g}. "
                "Change the law, or inversion.bounds."
            )
        return float((stiffness / mass).max()), float(mass.max())


SCALINGS = {
    "rho": Scaling(lambda gamma: gamma, lambda gamma: gamma),
    "c": Scaling(lambda gamma: 1.0, lambda gamma: gamma**2),
    "rhoc": Scaling(lambda gamma: gamma, lambda gamma: gamma**3),
    "separate": Scaling(lambda rho, c: rho, lambda rho, c: rho * c**2, ("gamma", "gamma_c")),
}
