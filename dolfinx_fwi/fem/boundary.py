"""Absorbing faces: a dashpot on the face, behind a layer in which damping rises."""

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import meshtags
from scipy.spatial import KDTree

from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.fem import unknowns
from dolfinx_fwi.fem.jit import compiled
from dolfinx_fwi.physics.waves import Physics
from dolfinx_fwi.runtime.parallel import joined

# What a wave keeps of its amplitude, there and back through the layer at normal incidence.
_LAYER_TRANSMISSION = 0.01


def damping(
    space: fem.FunctionSpace,
    physics: Physics,
    row_mass: np.ndarray,
    facets: np.ndarray,
    layer: float,
    known: Shape | None,
) -> np.ndarray:
    """The diagonal of C on the owned rows. It does not depend on γ. Collective.

    Args:
        space: The wavefield's space.
        physics: The sound material.
        row_mass: The mass that each owned row stands for.
        facets: The absorbing facets.
        layer: Thickness of the layer inside them.
        known: Known voids; the part of a face that lies in one does not absorb.
    """
    mesh, points = space.mesh, unknowns.points_of(space)
    wall = joined(mesh.comm, points[unknowns.on_facets(space, facets)])
    if not len(wall):
        return np.zeros(len(row_mass))
    distance, _ = KDTree(wall).query(points[: len(row_mass)], distance_upper_bound=layer)
    peak_rate = 1.5 * np.log(1 / _LAYER_TRANSMISSION) * physics.speed / layer
    sponge = 2 * peak_rate * np.maximum(1 - distance / layer, 0) ** 2 * row_mass

    nodes = unknowns.wave_space(mesh, space.ufl_element().degree, ())
    solid = fem.Function(nodes)
    solid.x.array[:] = 1 if known is None else ~known.contains(unknowns.points_of(nodes))
    tags = meshtags(mesh, mesh.topology.dim - 1, facets, 1)
    ds = ufl.Measure("ds", domain=mesh, subdomain_data=tags)
    dashpots = solid * physics.impedance(ufl.TestFunction(space))
    dashpot = fem.assemble_vector(compiled(dashpots * ds(1)))
    dashpot.scatter_reverse(la.InsertMode.add)
    return np.maximum(sponge, 0) + np.maximum(dashpot.array[: len(row_mass)], 0)
