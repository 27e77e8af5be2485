"""Regions of other materials, as one physics whose terms each hold in their own cells."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import compute_midpoints

from dolfinx_fwi.case.sections import Specimen
from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.physics.waves import Expression, Waves, constant

NO_SEGMENTS = np.zeros((0, 2), complex)


@dataclass(frozen=True, eq=False)
class Body:
    """One region. A cell belongs to the last that holds its middle.

    Attributes:
        is_added: Whether it lies outside the specimen's box, as a wedge does.
        seam: Segments along which it slides on its neighbour. Each runs along x or along y.
        dampers: Segments towards which its waves are damped, over the distance `layer`.
    """

    physics: Waves
    shape: Shape
    is_added: bool = False
    seam: np.ndarray = field(default_factory=NO_SEGMENTS.copy)
    dampers: np.ndarray = field(default_factory=NO_SEGMENTS.copy)
    layer: float = 0.0

    @property
    def fits_a_grid(self) -> bool:
        """A plain grid holds a welded region to the nearest cell, and no other."""
        return not (self.is_added or len(self.seam))


def owners_among(bodies: tuple[Body, ...], points: np.ndarray) -> np.ndarray:
    """Return the number from 1 of the last body that holds each point, or 0."""
    numbers = np.zeros(len(points), int)
    for number, body in enumerate(bodies, 1):
        numbers[body.shape.contains(points)] = number
    return numbers


@dataclass(frozen=True, eq=False)
class Medium(Waves):
    """The part's own material, with some bodies in it or on it.

    A pipe is meshed unrolled, as in case/curvature.py, and its displacement is that along and
    across the wall. So the gradient is that of polar coordinates, and each area counts s times.

    Attributes:
        curvature: Of a pipe, whose outer face lies at y = `top`.
    """

    base: Waves
    bodies: tuple[Body, ...]
    curvature: float = 0.0
    top: float = 0.0
    _shares: dict[ufl.Mesh, list[fem.Function]] = field(default_factory=dict)

    @classmethod
    def of(cls, base: Waves, bodies: tuple[Body, ...], part: Specimen) -> "Medium":
        """Return the medium.

        Its speed is that of the fastest material, which along a pipe's bore seems faster yet.
        """
        speed = max([base.speed, *(body.physics.speed for body in bodies)])
        speed /= 1 - part.curvature * part.thickness
        return cls(base.density, speed, base, bodies, part.curvature, part.box[1, part.up])

    @property
    def materials(self) -> list[Waves]:
        """The part's own, then each body's."""
        return [self.base, *(body.physics for body in self.bodies)]

    @property
    def slowest_speed(self) -> float:
        return min(each.slowest_speed for each in self.materials)

    def shape(self, dimension: int) -> tuple[int, ...]:
        return self.base.shape(dimension)

    def owners(self, points: np.ndarray) -> np.ndarray:
        """Return the number among the `materials` of the one at each point."""
        return owners_among(self.bodies, points)

    def shares(self, v: Expression) -> list[Expression]:
        """Return for each material 1 in its cells and 0 in the others, on the mesh of `v`."""
        if not self.bodies:
            return [1]
        if (domain := ufl.domain.extract_unique_domain(v)) not in self._shares:
            mesh = ufl.algorithms.extract_arguments(v) or ufl.algorithms.extract_coefficients(v)
            space = fem.functionspace(mesh[0].ufl_function_space().mesh, ("DG", 0))
            dimension, cells = space.mesh.topology.dim, np.arange(len(space.dofmap.list), dtype="i")
            owners = self.owners(compute_midpoints(space.mesh, dimension, cells)[:, :dimension])
            self._shares[domain] = [fem.Function(space) for _ in self.materials]
            for number, share in enumerate(self._shares[domain]):
                share.x.array[space.dofmap.list[:, 0]] = owners == number
        return self._shares[domain]

    def _sum(self, v: Expression, term: Callable[[Waves], Expression]) -> Expression:
        return sum(s * term(each) for s, each in zip(self.shares(v), self.materials, strict=True))

    def _stretch(self, v: Expression) -> Expression:
        height = ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(v))[1] - constant(
            v, self.top
        )
        return 1 + constant(v, self.curvature) * height

    def inertia(self, u: Expression, v: Expression) -> Expression:
        inertia = self._sum(v, lambda each: each.inertia(u, v))
        return inertia * self._stretch(v) if self.curvature else inertia

    def stiffness_density(self, u: Expression, v: Expression) -> Expression:
        density = self._sum(v, lambda each: each.stiffness_density(u, v))
        if not self.curvature:
            return density
        stretch, polar = self._stretch(v), {}
        for w in (u, v):
            along = (w.dx(0) + constant(v, self.curvature) * ufl.as_vector([w[1], -w[0]])) / stretch
            polar[ufl.grad(w)] = ufl.as_matrix([[along[n], w[n].dx(1)] for n in range(2)])
        return ufl.replace(ufl.algorithms.expand_derivatives(density), polar) * stretch

    def impedance(self, v: Expression) -> Expression:
        return self._sum(v, lambda each: each.impedance(v))
