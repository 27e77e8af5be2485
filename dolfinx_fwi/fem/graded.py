"""Elastic waves in plane strain, in a solid whose material varies from place to place."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import ufl
from dolfinx import fem

from dolfinx_fwi.fem import unknowns
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.physics.waves import Expression

# Takes each cell's nodes, (cells, nodes, 2). Gives the density there, and the stiffness as a
# 3 × 3 matrix for ε_xx, ε_yy and 2 ε_xy.
type Material = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def smooth_in_cut_cells(
    nodes: np.ndarray,
    density: np.ndarray,
    stiffness: np.ndarray,
    is_metal: np.ndarray,
    is_split: np.ndarray,
) -> None:
    """Change a material in place, so that the cut cells integrate it exactly.

    Their quadrature has negative weights, so any other could make the stiffness indefinite. A cell
    at a face gets the mean over its nodes in the metal. One that a crack `is_split` gets the
    nearest linear stiffness, which keeps the place of a boundary, unless that is no solid's.
    """
    is_whole = is_metal.all(axis=1)
    is_cut = is_split | ~is_whole
    # A sliver of metal may lie between the nodes.
    counted = is_metal[is_cut] | ~is_metal[is_cut].any(axis=1, keepdims=True)
    shares = counted / counted.sum(axis=1, keepdims=True)
    for cell in np.flatnonzero(is_split & is_whole):
        places = nodes[cell] - nodes[cell].mean(axis=0)
        basis = np.column_stack([np.ones(len(places)), places / np.abs(places).max()])
        linear = np.tensordot(basis @ np.linalg.pinv(basis), stiffness[cell], 1)
        is_solid = np.linalg.eigvalsh(linear).min() > np.linalg.eigvalsh(stiffness[cell]).min() / 2
        stiffness[cell] = linear if is_solid else stiffness[cell].mean(axis=0)
    density[is_cut] = np.sum(shares * density[is_cut], axis=1, keepdims=True)
    of_faces = shares[~is_whole[is_cut]]
    stiffness[~is_whole] = np.einsum("cn,cnij->cij", of_faces, stiffness[~is_whole])[:, None]


def _voigt_strain(u: Expression) -> Expression:
    return ufl.as_vector([u[0].dx(0), u[1].dx(1), u[0].dx(1) + u[1].dx(0)])


@dataclass(frozen=True, eq=False)
class GradedWaves(ElasticWaves):
    """Its own density and speeds only size the mesh's dampers."""

    degree_in_cut_cells: ClassVar[int] = 1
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
