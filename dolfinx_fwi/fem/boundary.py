"""Absorbing faces: a dashpot on the face, behind a layer in which damping rises."""

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import meshtags
from scipy.spatial import KDTree

from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.fem.jit import compiled
from dolfinx_fwi.physics.waves import Physics
from dolfinx_fwi.runtime.parallel import joined

# What a wave keeps of its amplitude, there and back through the layer at normal incidence.
_LAYER_TRANSMISSION = 0.01


def unknown_points(space: fem.FunctionSpace) -> np.ndarray:
    """Where the local unknowns lie, (n, dimension)."""
    return np.asarray(space.tabulate_dof_coordinates()[:, : space.mesh.geometry.dim])


def unknowns_on(space: fem.FunctionSpace, facets: np.ndarray) -> np.ndarray:
    """The local unknowns on some facets. Collective."""
    topology = space.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    return fem.locate_dofs_topological(space, topology.dim - 1, facets)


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
    mesh, points = space.mesh, unknown_points(space)
    wall = joined(mesh.comm, points[unknowns_on(space, facets)])
    if not len(wall):
        return np.zeros(len(row_mass))
    distance, _ = KDTree(wall).query(points[: len(row_mass)], distance_upper_bound=layer)
    peak_rate = 1.5 * np.log(1 / _LAYER_TRANSMISSION) * physics.speed / layer
    sponge = 2 * peak_rate * np.maximum(1 - distance / layer, 0) ** 2 * row_mass

    solid = fem.Function(space)
    solid.x.array[:] = 1 if known is None else ~known.contains(points)
    tags = meshtags(mesh, mesh.topology.dim - 1, facets, 1)
    ds = ufl.Measure("ds", domain=mesh, subdomain_data=tags)
    dashpots = solid * physics.impedance(ufl.TestFunction(space))
    dashpot = fem.assemble_vector(compiled(dashpots * ds(1)))
    dashpot.scatter_reverse(la.InsertMode.add)
    return np.maximum(sponge, 0) + np.maximum(dashpot.array[: len(row_mass)], 0)
