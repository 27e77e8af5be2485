"""What every kind of wave provides. Its weak form is

    ∫ α mass(γ) inertia(ü, v) + ∫ α stiffness(γ) stiffness_density(u, v) = f(v),

where a `Scaling` gives the factors in γ (section 2 of the paper), and α the known geometry.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

type Expression = Any  # UFL's operators carry no annotations


def constant(beside: Expression, value: ArrayLike) -> Expression:
    """Return a value on the mesh of `beside`, which can change without compiling a form again."""
    return fem.Constant(ufl.domain.extract_unique_domain(beside), np.asarray(value, dtype=float))


@dataclass(frozen=True)
class Waves(ABC):
    """The sound material.

    Attributes:
        speed: That of its fastest waves, the longitudinal ones.
        attenuation: Of those waves, in nepers per metre.
    """

    # The polynomial degree of the material within a cut cell.
    degree_in_cut_cells: ClassVar[int] = 0

    density: float
    speed: float
    attenuation: float = field(default=0.0, kw_only=True)

    @property
    @abstractmethod
    def slowest_speed(self) -> float:
        """That of its slowest waves, which the mesh must resolve."""

    @abstractmethod
    def shape(self, dimension: int) -> tuple[int, ...]:
        """Return the shape of the displacement at a point."""

    def inertia(self, u: Expression, v: Expression) -> Expression:
        """ρ u·v."""
        return constant(v, self.density) * ufl.inner(u, v)

    @abstractmethod
    def stiffness_density(self, u: Expression, v: Expression) -> Expression:
        """Return the work of the stress of u on the strain of v."""

    @abstractmethod
    def impedance(self, v: Expression) -> Expression:
        """Return the dashpots that absorb a wave which meets a face squarely, tested with v."""

    @property
    def decay_rate(self) -> float:
        """r in the damping 2 r ρ u̇, with which every wave falls as exp(-r t)."""
        return self.attenuation * self.speed

    def travel_times(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return the times of the fastest wave, (starts, ends)."""
        return np.asarray(cdist(starts, ends) / self.speed)


def ones_like(v: Expression) -> Expression:
    """Return the rigid translation that has 1 in every component."""
    return constant(v, np.ones(v.ufl_shape))
