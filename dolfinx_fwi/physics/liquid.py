"""Pressure waves in a liquid, by its displacement:  ρ ü - ∇(ρ c² ∇·u) = f.

A liquid's motion has no curl. Giving the curl the same stiffness changes no true wave, and spares
the mesh the many false ones of no stiffness that it would have (Hamdi, Ousset and Verchery, 1978).
"""

import ufl

from dolfinx_fwi.physics.waves import Expression, Waves, constant


class LiquidWaves(Waves):
    """A liquid beside a solid, on which it must slide."""

    @property
    def slowest_speed(self) -> float:
        return self.speed

    def shape(self, dimension: int) -> tuple[int, ...]:
        return (dimension,)

    def stiffness_density(self, u: Expression, v: Expression) -> Expression:
        """ρ c² (∇·u ∇·v + ∇×u · ∇×v)."""
        strains = ufl.div(u) * ufl.div(v) + ufl.inner(ufl.curl(u), ufl.curl(v))
        return constant(v, self.density * self.speed**2) * strains

    def impedance(self, v: Expression) -> Expression:
        """ρ c for each component."""
        return constant(v, self.density * self.speed) * sum(v)
