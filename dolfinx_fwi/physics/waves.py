"""What every kind of wave provides. Its weak form is

    ∫ α mass(γ) inertia(ü, v) + ∫ α stiffness(γ) stiffness_density(u, v) = f(v),

where a `Scaling` gives the factors in γ (section 2 of the paper), and α the known geometry.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

type Expression = Any  # UFL's operators carry no annotations


def constant(beside: Expression, value: ArrayLike) -> Expression:
    """A value on the mesh of `beside`, which can change without a form being compiled again."""
    return fem.Constant(ufl.domain.extract_unique_domain(beside), np.asarray(value, dtype=float))


@dataclass(frozen=True)
class Physics(ABC):
    """The sound material. `speed` is that of its longitudinal waves."""

    density: float
    speed: float

    def inertia(self, u: Expression, v: Expression) -> Expression:
        """ρ u·v."""
        return constant(v, self.density) * ufl.inner(u, v)

    @abstractmethod
    def stiffness_density(self, u: Expression, v: Expression) -> Expression:
        """The work of the stress of u on the strain of v."""

    @abstractmethod
    def impedance(self, v: Expression) -> Expression:
        """The dashpots that absorb a wave which meets a face squarely, tested with v."""
