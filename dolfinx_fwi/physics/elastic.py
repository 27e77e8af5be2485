"""Elastic waves, in plane strain or in 3D:  ρ ü - ∇·σ = f,  σ = λ tr(ε) I + 2 μ ε.

This takes the place of equation 1 of the paper. γ scales λ and μ as it scales ρ c² there.
"""

from dataclasses import dataclass

import ufl

from dolfinx_fwi.physics.waves import Expression, Waves, constant


def strain(u: Expression) -> Expression:
    """ε = (∇u + ∇uᵀ) / 2."""
    return ufl.sym(ufl.grad(u))


@dataclass(frozen=True)
class ElasticWaves(Waves):
    """An isotropic solid, with μ = ρ c_T² and λ + 2 μ = ρ c_L²."""

    shear_speed: float

    @property
    def slowest_speed(self) -> float:
        """Of Rayleigh waves, by Viktorov's formula."""
        squared = (self.shear_speed / self.speed) ** 2
        poisson = (1 - 2 * squared) / (2 - 2 * squared)
        return (
            self.shear_speed * (0.87 + 1.12 * poisson) / (1 + poisson)
            if poisson > 0
            else 0.69 * self.shear_speed
        )

    def shape(self, dimension: int) -> tuple[int, ...]:
        return (dimension,)

    def stiffness_density(self, u: Expression, v: Expression) -> Expression:
        """σ(u) : ε(v)."""
        mu = constant(v, self.density * self.shear_speed**2)
        lame = constant(v, self.density * (self.speed**2 - 2 * self.shear_speed**2))
        return lame * ufl.div(u) * ufl.div(v) + 2 * mu * ufl.inner(strain(u), strain(v))

    def impedance(self, v: Expression) -> Expression:
        """ρ c_L along the normal and ρ c_T across it, kept to the diagonal."""
        normal = ufl.FacetNormal(ufl.domain.extract_unique_domain(v))
        along, across = (constant(v, self.density * c) for c in (self.speed, self.shear_speed))
        return sum(
            (across + (along - across) * n**2) * each for n, each in zip(normal, v, strict=True)
        )
