"""The misfit of a shape in a section, whose echoes come from boundary elements."""

from copy import copy
from functools import lru_cache

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.inspection.families import WALL_LENGTH, Candidate
from dolfinx_fwi.inspection.misfit import Detail, Misfit
from dolfinx_fwi.scattering.echoes import Echoes
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.scattering.sides import Side

# In wavelengths: the piece of wall to either side that is enough to steer by.
_SHORT_WALL = 1.0
# In wavelengths: the most that a shape may measure across.
WIDEST = 11.0
# In wavelengths: in a thicker plate, the waves that a face sends back to a flaw are faint and slow
# to sum. They then count as the model's error.
THICKEST_WITH_MULTIPLES = 14.0
_KEPT = 24
_SHORTEST_SIDE, _THINNEST_LIGAMENT = 0.04, 0.06


class SectionMisfit(Misfit[Candidate]):
    """Keeps the latest spectra, since a shape is often asked for again."""

    def __init__(
        self,
        residual: Residual,
        box: np.ndarray,
        point: np.ndarray,
        top: float,
        most_skipped: int,
        comm: MPI.Intracomm,
    ) -> None:
        super().__init__(residual, box, point, top, most_skipped, comm)
        part, pulse = self.part, residual.pulse
        plate, layout = residual.experiment.plate, residual.experiment.layout
        wall_length, duration = WALL_LENGTH * self.wavelength, part.times[-1] - pulse.start
        reach = min(np.linalg.norm(np.ptp(box, axis=0)), WIDEST * self.wavelength) + 2 * wall_length
        self._scene = Scene(
            plate, layout, box, reach, wall_length / 2, duration, (part.first, part.second)
        )
        self.has_multiples = plate.thickness < THICKEST_WITH_MULTIPLES * self.wavelength
        self._use(Echoes(self._scene, self._omega, comm))

    def _use(self, echoes: Echoes) -> None:
        self._echoes, self._response = echoes, lru_cache(_KEPT)(echoes.response)

    @property
    def alone(self) -> "SectionMisfit":
        if self._comm.size == 1:
            return self
        other = copy(self)
        other._comm = MPI.COMM_SELF
        other._use(self._echoes.alone())
        return other

    def _spectra(self, shape: Candidate, like: Candidate, detail: Detail) -> np.ndarray:
        has_wall = shape.family.breaks_wall
        if detail > Detail.ALONE:
            has_wall = has_wall or like.is_near_wall(self.wavelength)
        wall = has_wall * (WALL_LENGTH if detail == Detail.FULL else _SHORT_WALL) * self.wavelength
        sides = shape.sides(wall)
        if like is not shape:
            return self._echoes.response(sides, like.sides(wall), multiples=False)
        return self._response(tuple(sides), multiples=self.has_multiples and detail == Detail.FULL)

    def allows(self, shape: Candidate) -> bool:
        """Whether it lies in the box, clear of the wall unless it breaks it, and is not folded."""
        lines, (low, high), ligament = (
            shape.outlines,
            self.box,
            _THINNEST_LIGAMENT * self.wavelength,
        )
        points = np.concatenate(lines)
        depths = points.imag[(points.imag != shape.thickness) | (not shape.family.breaks_wall)]
        sides = [side for body in shape.bodies for side in body]
        if not (
            len(depths)
            and low[0] < points.real.min() <= points.real.max() < high[0]
            and low[1] < depths.min() <= depths.max() < min(high[1], shape.thickness - ligament)
            and np.hypot(np.ptp(points.real), np.ptp(points.imag)) < WIDEST * self.wavelength
            and min(map(_slowest_length, sides)) > _SHORTEST_SIDE * self.wavelength
        ):
            return False
        radii = [np.ptp(line.real) / 2 for line in lines]
        return len(lines) < 2 or abs(sides[0].start - sides[1].start) > sum(radii) + ligament


def _slowest_length(side: Side) -> float:
    """Its length, or for a loop the length that it would have at its tightest."""
    points = side.points()
    return float(np.abs(points[1:] - points[:-1]).min() * (len(points) - 1))
