"""Damping: the materials' own, and absorbing faces, each a dashpot behind a layer of sponge."""

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import meshtags
from scipy.spatial import KDTree

from dolfinx_fwi.case.segments import to_segments
from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.fem import unknowns
from dolfinx_fwi.fem.equation import WaveEquation
from dolfinx_fwi.fem.jit import compiled
from dolfinx_fwi.physics.waves import Waves, ones_like
from dolfinx_fwi.runtime.parallel import joined

# What a wave keeps of its amplitude, there and back through the layer at normal incidence.
# A couplant's damper has no dashpot behind it, and must swallow an echo far above any flaw's.
_KEPT_BY_A_LAYER, _KEPT_BY_A_DAMPER = 0.01, 3e-4


def _sponge_rate(distance: np.ndarray, layer: float, speed: float, kept: float) -> np.ndarray:
    peak = 1.5 * np.log(1 / kept) * speed / layer
    return np.asarray(peak * np.maximum(1 - distance / layer, 0) ** 2)


def losses(equation: WaveEquation, row_mass: np.ndarray) -> np.ndarray:
    """Return C's diagonal on the owned rows, from attenuation and dampers. Collective."""
    medium, v, points = equation.medium, ufl.TestFunction(equation.space), equation.points
    total = 2 * medium.base.decay_rate * np.maximum(row_mass, 0)
    dx = ufl.Measure("dx", metadata=equation.forms.quadrature.mass)
    for body, share in zip(medium.bodies, medium.shares(v)[1:], strict=True):
        mass = fem.assemble_vector(compiled(share * medium.inertia(ones_like(v), v) * dx))
        mass.scatter_reverse(la.InsertMode.add)
        rate = body.physics.decay_rate - medium.base.decay_rate + np.zeros(len(points))
        if len(body.dampers):
            distance = to_segments(points, body.dampers)
            rate += _sponge_rate(distance, body.layer, body.physics.speed, _KEPT_BY_A_DAMPER)
        own = (2 * rate * mass.array)[: len(row_mass)]
        total += equation.ties.gathered(own) if equation.ties else own
    return np.maximum(total, 0)


def absorption(
    space: fem.FunctionSpace,
    physics: Waves,
    row_mass: np.ndarray,
    facets: np.ndarray,
    layer: float,
    known: Shape | None,
) -> np.ndarray:
    """Return what absorbing faces add to that diagonal. It does not depend on γ. Collective.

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
    sponge = 2 * _sponge_rate(distance, layer, physics.speed, _KEPT_BY_A_LAYER) * row_mass

    nodes = unknowns.wave_space(mesh, space.ufl_element().degree, ())
    solid = fem.Function(nodes)
    solid.x.array[:] = 1 if known is None else ~known.contains(unknowns.points_of(nodes))
    tags = meshtags(mesh, mesh.topology.dim - 1, facets, 1)
    ds = ufl.Measure("ds", domain=mesh, subdomain_data=tags)
    dashpots = solid * physics.impedance(ufl.TestFunction(space))
    dashpot = fem.assemble_vector(compiled(dashpots * ds(1)))
    dashpot.scatter_reverse(la.InsertMode.add)
    return np.maximum(sponge, 0) + np.maximum(dashpot.array[: len(row_mass)], 0)
