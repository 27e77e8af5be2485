"""Elastic waves in plane strain, in a solid whose stiffness varies from place to place."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_fwi.fem import unknowns
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.physics.waves import Expression, constant

# Takes points (n, 2), and gives (n, 3, 3) over the density, for ε_xx, ε_yy and 2 ε_xy.
type Stiffness = Callable[[np.ndarray], np.ndarray]


def _voigt_strain(u: Expression) -> Expression:
    return ufl.as_vector([u[0].dx(0), u[1].dx(1), u[0].dx(1) + u[1].dx(0)])


@dataclass(frozen=True, eq=False)
class GradedWaves(ElasticWaves):
    """Its speeds bound those of any stiffness, and so set the time step and the dampers."""

    _stiffness: list[fem.Function] = field(default_factory=list)

    def stiffness_density(self, u: Expression, v: Expression) -> Expression:
        """ε(v)ᵀ C ε(u), with C on the nodes of `v`."""
        if not self._stiffness:
            space = v.ufl_function_space()
            nodes = unknowns.wave_space(space.mesh, space.ufl_element().degree, (9,))
            self._stiffness.append(fem.Function(nodes))
            # No entry is nil, so that the matrices' pattern has room for any stiffness.
            long, shear = self.speed**2, self.shear_speed**2
            lame, coupling = long - 2 * shear, shear / 20
            bound = [[long, lame, coupling], [lame, long, coupling], [coupling, coupling, shear]]
            self.fill(lambda points: np.broadcast_to(bound, (len(points), 3, 3)))
        entries = self._stiffness[0]
        matrix = ufl.as_matrix([[entries[3 * i + j] for j in range(3)] for i in range(3)])
        return constant(v, self.density) * ufl.dot(_voigt_strain(v), matrix * _voigt_strain(u))

    def fill(self, stiffness: Stiffness) -> None:
        """Whoever assembles the form next gets this stiffness."""
        function = self._stiffness[0]
        points = function.function_space.tabulate_dof_coordinates()[:, :2]
        function.x.array[:] = stiffness(points).ravel()
