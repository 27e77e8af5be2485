"""Elastic waves in plane strain, in a solid whose material varies from place to place."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_fwi.fem import unknowns
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.physics.waves import Expression

# Takes each cell's nodes, (cells, nodes, 2). Gives the density there, and the stiffness as a
# 3 × 3 matrix for ε_xx, ε_yy and 2 ε_xy.
type Material = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _voigt_strain(u: Expression) -> Expression:
    return ufl.as_vector([u[0].dx(0), u[1].dx(1), u[0].dx(1) + u[1].dx(0)])


@dataclass(frozen=True, eq=False)
class GradedWaves(ElasticWaves):
    """Its own density and speeds only size the mesh's dampers."""

    material: Material
    _functions: list[fem.Function] = field(default_factory=list)

    def _coefficients(self, v: Expression) -> list[fem.Function]:
        """Return the density and the stiffness on the nodes of `v`. They may jump between cells."""
        if not self._functions:
            own = v.ufl_function_space()
            degree = own.ufl_element().degree
            spaces = [unknowns.wave_space(own.mesh, degree, shape, True) for shape in ((), (3, 3))]
            nodes = spaces[0].tabulate_dof_coordinates()[spaces[0].dofmap.list, :2]
            for space, values in zip(spaces, self.material(nodes), strict=True):
                function = fem.Function(space)
                function.x.array.reshape(-1, *values.shape[2:])[space.dofmap.list] = values
                self._functions.append(function)
        return self._functions

    def inertia(self, u: Expression, v: Expression) -> Expression:
        """ρ u·v."""
        return self._coefficients(v)[0] * ufl.inner(u, v)

    def stiffness_density(self, u: Expression, v: Expression) -> Expression:
        """ε(v)ᵀ C ε(u)."""
        return ufl.dot(_voigt_strain(v), self._coefficients(v)[1] * _voigt_strain(u))
