"""What a part is made of, place by place. Points are x + i depth.

A stiffness is a 3 × 3 matrix in pascals, for the strains ε_xx, ε_zz and 2 ε_xz.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dolfinx_fwi.background.metal import Metal
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.physics.anisotropic import AnisotropicWaves
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.planning.bodies import regions
from dolfinx_fwi.planning.experiment import Experiment

# Flips the sign of a shear strain, between the depth and the height.
UPRIGHT = np.outer([1, 1, -1], [1, 1, -1])
# Columnar or textured metal is at most so much faster in some direction than along its axes.
_ACROSS_THE_AXES = 1.15


def _stiffness_of(plate: Plate) -> np.ndarray:
    c11, c13, c33, c55 = plate.moduli
    return np.array([[c11, c13, 0], [c13, c33, 0], [0, 0, c55]])


@dataclass(frozen=True, eq=False)
class Insert:
    """A region of another solid, in a case whose probe lies at the height `level`."""

    shape: Shape
    level: float
    density: float
    stiffness: np.ndarray

    def inside(self, points: np.ndarray) -> np.ndarray:
        """Return how far some points lie within it. Outside that is negative."""
        places = np.column_stack([points.real.ravel(), self.level - points.imag.ravel()])
        return -self.shape.distance(places).reshape(points.shape)


def inserts_of(experiment: Experiment) -> tuple[Insert, ...]:
    """Return the regions of `specimen.regions` that are of another material than the part."""
    inserts = []
    for body in regions(experiment, None):
        waves = body.physics
        if isinstance(waves, AnisotropicWaves):
            first, second = [0, 1, 0], [0, 1, 1]
            stiffness = UPRIGHT * waves.tensor[first, second][:, first, second]
        elif isinstance(waves, ElasticWaves) and waves is not experiment.physics:
            stiffness = _stiffness_of(Plate(0.0, waves.density, waves.speed, waves.shear_speed))
        else:
            continue
        inserts.append(Insert(body.shape, experiment.level, waves.density, stiffness))
    return tuple(inserts)


@dataclass(frozen=True, eq=False)
class MaterialMap:
    """A part's own material, with any others in it.

    Attributes:
        own: Its thickness is that of the wall at any weld.
        metal: Its cladding and its weld metal.
        wall: The points of an uneven back wall, which any cladding follows.
        blur: A boundary is spread over this width, so that it moves smoothly through a grid.
    """

    own: Plate
    metal: Metal = ()
    inserts: tuple[Insert, ...] = ()
    wall: np.ndarray | None = None
    blur: float = 1e-9

    @property
    def is_plain(self) -> bool:
        """Whether it is one isotropic solid."""
        return not (self.metal or self.inserts or any(self.own.texture))

    def _others(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, float, np.ndarray]]:
        """Yield each one's share at the points, its density, and its stiffness where it has one."""
        for insert in self.inserts:
            shares = ramp(insert.inside(points) / self.blur + 0.5)
            yield shares, insert.density, insert.stiffness
        for region in self.metal:
            wall: np.ndarray | float = self.own.thickness
            if region.kind == "cladding" and self.wall is not None:
                wall = np.interp(points.real, self.wall.real, self.wall.imag)
            shares = ramp(region.inside(points.real, points.imag, wall) / self.blur + 0.5)
            within = points[shares > 0]
            lean = region.lean(within.real, within.imag, self.own.thickness)
            yield shares, self.own.density, self.own.density * region.stiffness(lean)

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the density and the stiffness (..., 3, 3) at some points."""
        density = np.full(points.shape, float(self.own.density))
        stiffness = np.tile(_stiffness_of(self.own), (*points.shape, 1, 1))
        for shares, their_density, their_stiffness in self._others(points):
            within = shares > 0
            density += shares * (their_density - density)
            stiffness[within] += shares[within, None, None] * (their_stiffness - stiffness[within])
        return density, stiffness

    def own_share(self, points: np.ndarray) -> np.ndarray:
        """Return the share of the part's own material at some points."""
        left = [1 - shares for shares, _, _ in self._others(points)]
        return np.asarray(np.prod([np.ones(points.shape), *left], axis=0))

    def isotropic_at(self, point: complex) -> Plate:
        """Return the isotropic solid that is nearest to the one at a point, as Voigt's mean."""
        if self.own_share(np.array([point])).item() == 1:
            return self.own
        (density,), (stiffness,) = self.at(np.array([point]))
        (c11, c13, _), (_, c33, _), (_, _, c55) = stiffness
        long = (3 * (c11 + c33) + 2 * c13 + 4 * c55) / 8
        shear = (c11 + c33 - 2 * c13 + 4 * c55) / 8
        speed, shear_speed = np.sqrt([long / density, shear / density]).tolist()
        return replace(self.own.isotropic, density=density, speed=speed, shear_speed=shear_speed)

    @property
    def slowest_speed(self) -> float:
        """The least shear speed of the part's own material and of its inserts."""
        moduli = [np.diag(insert.stiffness).min() / insert.density for insert in self.inserts]
        return min([self.own.speeds[-1], *np.sqrt(moduli).tolist()])

    @property
    def fastest_speed(self) -> float:
        """A bound on the speed of any wave in it."""
        moduli = [np.diag(insert.stiffness).max() / insert.density for insert in self.inserts]
        return _ACROSS_THE_AXES * max([self.own.speed, *np.sqrt(moduli).tolist()])

    def scaled(self, factor: float) -> "MaterialMap":
        """Return a copy in which the cladding, the weld metal and the inserts are faster."""
        metal = [replace(e, named=tuple(factor**2 * c for c in e.named)) for e in self.metal]
        inserts = [replace(e, stiffness=factor**2 * e.stiffness) for e in self.inserts]
        return replace(self, metal=tuple(metal), inserts=tuple(inserts))
