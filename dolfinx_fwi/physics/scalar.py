"""Scalar waves, equation 1 of the paper:  ρ ü - ∇·(ρ c² ∇u) = f."""

import ufl

from dolfinx_fwi.physics.waves import Expression, Waves, constant


class ScalarWaves(Waves):
    """One displacement and one speed."""

    @property
    def slowest_speed(self) -> float:
        return self.speed

    def shape(self, dimension: int) -> tuple[int, ...]:
        return ()

    def stiffness_density(self, u: Expression, v: Expression) -> Expression:
        """ρ c² ∇u·∇v."""
        return constant(v, self.density * self.speed**2) * ufl.inner(ufl.grad(u), ufl.grad(v))

    def impedance(self, v: Expression) -> Expression:
        """ρ c v."""
        return constant(v, self.density * self.speed) * v
