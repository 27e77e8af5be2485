"""The search for a shape in a block, under a matrix array."""

import time
from dataclasses import replace
from functools import cached_property
from itertools import product
from operator import attrgetter

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.sizing import solids
from dolfinx_fwi.inspection.sizing.misfit import Detail, Misfit
from dolfinx_fwi.inspection.sizing.scoring import Sizing
from dolfinx_fwi.inspection.sizing.search import LOW_BAND
from dolfinx_fwi.inspection.sizing.solids import ACROSS, ALONG, DOWN, Solid
from dolfinx_fwi.inspection.sizing.starts import LONGEST
from dolfinx_fwi.runtime.log import progress
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.scattering.far_field import FarField

# In wavelengths.
_RADII, _SMALLEST = (0.12, 0.2, 0.3, 0.42, 0.56, 0.72, 0.9, 1.15, 1.5), 0.04
_HALF_AXES = ((0.6, 0.6), (1, 0.4), (1.2, 1.2), (1.7, 0.7))
_NUDGES = np.linspace(-0.3, 0.3, 7)
# In tolerances: shapes that are further behind in the low band are dropped.
_RIVALS = 25
_AZIMUTHS, _MOST_STRETCHES, _STEPS = 8, 6, 5
_MISFIT = attrgetter("misfit")

type SolidSizing = Sizing[Solid, SolidMisfit]


class SolidMisfit(Misfit[Solid]):
    """Of the direct longitudinal echoes, which have no further detail."""

    @cached_property
    def _field(self) -> FarField:
        experiment, pairs = self.part.experiment, (self.part.first, self.part.second)
        return FarField(experiment.plate, experiment.layout, pairs, self._omega)

    def _spectra(self, shape: Solid, like: Solid, detail: Detail) -> np.ndarray:
        if shape.name == solids.SPHERE:
            return self._field.of_a_sphere(shape.centre, shape.radius)
        return self._field.of_a_face(*shape.face(like, self._field.wavenumber))

    def allows(self, shape: Solid) -> bool:
        depths, size = shape.points[:, 1], shape.radius / self.wavelength
        inside = self.box[0, 1] < depths.min() and depths.max() <= shape.thickness
        # An end that lies far beyond the array gives no echo to tell where it is.
        centers = self.part.experiment.layout.centers[:, ::2]
        aside = np.abs(shape.points[:, ::2] - centers.mean(axis=0)) - np.ptp(centers, axis=0) / 2
        in_view = aside.max() < max(shape.thickness / 4, LONGEST * self.wavelength)
        return bool(inside and in_view and _SMALLEST < size < LONGEST)


class SolidSearch:
    """Every method is collective. The ranks share the candidates."""

    def __init__(self, residual: Residual, peak: Peak, comm: MPI.Intracomm) -> None:
        self._residual, self._peak, self._comm = residual, peak, comm
        self._unit, self.thickness = residual.wavelength, residual.experiment.plate.thickness

    @cached_property
    def sketch(self) -> SolidSizing | None:
        """The best of a few starts about the peak, in the low band."""
        low, peak = self._low, self._peak
        rough = _best(shared_map(self._comm, low.rough_scorer(), self._starts(peak, [])[::2]), 1)
        shapes = shared_map(self._comm, lambda each: self._settled(low, each), rough[:2])
        return Sizing.of(shapes, low) if shapes else None

    def run(self, tips: list[Peak]) -> SolidSizing:
        """Return the best shapes of each family about the peak, in the whole band."""
        started, low, peak, sketch = time.monotonic(), self._low, self._peak, self.sketch
        assert sketch is not None
        rough = shared_map(self._comm, low.rough_scorer(), self._starts(peak, tips))
        shapes = shared_map(self._comm, lambda each: self._settled(low, each), _best(rough, 3))
        shapes = shapes or sketch.shapes
        shapes = Sizing.of(shapes, low).within(_RIVALS)
        progress("tried shapes in the low band", 1, 2, started)
        whole = self._misfit(peak.point, np.inf)
        shapes = shared_map(
            self._comm, lambda each: whole.improved(each, _STEPS, 0.0), _best(shapes, 2)
        )
        # A flat-bottomed hole hides its sides, so its echoes are those of a crack.
        shapes += [replace(e, name=solids.DISC) for e in shapes if e.name == solids.FLAT_BOTTOMED]
        sizing = Sizing.of(shapes, whole)
        progress(f"fitted a {sizing.best.name}", 2, 2, started)
        return sizing

    def refitted(self, shapes: list[Solid], improve: bool) -> SolidSizing:
        """Rank some shapes in the whole band, as they are or once they `improve`."""
        shapes = [replace(shape, thickness=self.thickness) for shape in shapes]
        whole = self._misfit(self._peak.point, np.inf)
        return Sizing.of(
            shared_map(self._comm, lambda e: whole.improved(e, 2 * improve, 0.0), shapes), whole
        )

    def _of(self, name: str, *values: np.ndarray | float) -> Solid:
        return Solid(name, np.hstack(values), self.thickness)

    def _starts(self, peak: Peak, tips: list[Peak]) -> list[Solid]:
        """Return starts with the peak in the middle of the lit face, or on one edge of a crack."""
        unit, lit, found = self._unit, peak.point, []
        beam = lit - self._residual.experiment.layout.centers.mean(axis=0) * [1, 0, 1]
        beam /= np.linalg.norm(beam)
        for radius in unit * np.array(_RADII):
            found.append(self._of(solids.SPHERE, lit + radius * (beam - DOWN), radius))
            found.append(self._of(solids.FLAT_BOTTOMED, lit, radius))
        for angle in np.pi * np.arange(_AZIMUTHS) / _AZIMUTHS:
            way = np.cos(angle) * ALONG + np.sin(angle) * ACROSS
            ends = lit - 1.5 * unit * way, lit + 1.5 * unit * way
            found.append(self._of(solids.SIDE_DRILLED, *ends, 0.3 * unit))
            for normal, (long, short) in product((DOWN, beam), _HALF_AXES):
                if angle == 0 or long != short:
                    halves = long * np.cross(side := np.cross(way, normal), normal), short * side
                    found.append(self._of(solids.ELLIPSE, lit, *np.multiply(halves, unit)))
        for half in ((tip.point - lit) / 2 for tip in tips[:6]):
            if 0 < (size := np.linalg.norm(half)) < LONGEST * unit / 2:
                side = np.cross(half, DOWN) + 1e-6 * size * ACROSS
                side *= size / np.linalg.norm(side)
                found += [self._of(solids.ELLIPSE, lit + half, half, n * side) for n in (0.5, 1, 2)]
        return found

    def _settled(self, misfit: SolidMisfit, shape: Solid) -> Solid:
        """Return shapes in phase and improved. A side-drilled hole is drawn out while that pays."""
        lower = np.zeros(len(shape.numbers))
        lower[[1, 4] if shape.name == solids.SIDE_DRILLED else 1] = self._unit
        shape = min((misfit.scored(shape.moved(n * lower)) for n in _NUDGES), key=_MISFIT)
        shape = misfit.improved(shape, _STEPS, 0.0)
        for _ in range(_MOST_STRETCHES * (shape.name == solids.SIDE_DRILLED)):
            axis = shape.numbers[3:6] - shape.numbers[:3]
            moves = ([*(-a * axis), *(b * axis), 0] for a, b in ((0.4, 0), (0, 0.4), (0.4, 0.4)))
            longer = min(
                (misfit.scored(shape.moved(np.array(each))) for each in moves), key=_MISFIT
            )
            if longer.misfit >= shape.misfit:
                break
            shape = misfit.improved(longer, 2, 0.0)
        return shape

    @cached_property
    def _low(self) -> SolidMisfit:
        return self._misfit(self._peak.point, LOW_BAND)

    def _misfit(self, point: np.ndarray, top: float) -> SolidMisfit:
        box = point + LONGEST * self._unit * np.array([[-1], [1]])
        box[:, 1] = box[:, 1].clip(min(self._unit, point[1]) / 2, self.thickness)
        return SolidMisfit(
            self._residual, box, point, top * self._residual.centre, 1 if top == np.inf else 100
        )


def _best(shapes: list[Solid], each: int) -> list[Solid]:
    """Return so many of each family that are allowed, best first."""
    kept: list[Solid] = []
    for shape in sorted(shapes, key=_MISFIT):
        if np.isfinite(shape.misfit) and sum(other.name == shape.name for other in kept) < each:
            kept.append(shape)
    return kept
