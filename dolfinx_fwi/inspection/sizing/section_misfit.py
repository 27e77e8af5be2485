"""The misfit of a shape in a section, whose echoes come from boundary elements."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.faces import Faces
from dolfinx_fwi.engines.sound_part import EchoesWithFaces, FlawEchoes, FlawSite
from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.inspection.sizing.families import (
    BORE_CRACK,
    INCLUSION,
    WALL_LENGTH,
    Candidate,
    inclusion_of,
)
from dolfinx_fwi.inspection.sizing.misfit import Detail, Misfit
from dolfinx_fwi.inspection.sizing.trial import finely
from dolfinx_fwi.scattering.inclusion import Inclusion
from dolfinx_fwi.scattering.sides import Side

# In wavelengths: the piece of wall to either side that is enough to steer by.
_SHORT_WALL = 1.0
# In wavelengths: the most that a shape may measure across.
WIDEST = 11.0
# Over the metal's: an inclusion's density and speeds. A lighter one cannot be told from a void.
_DENSITIES, _SPEEDS = (0.15, 8.0), (0.5, 1.4)
# The sine of the least angle between a crack and the rim of a bore.
_FLATTEST_MOUTH = 0.4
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
        self.has_multiples = residual.experiment.plate.has_multiples(self.wavelength)
        self._use(residual.sound_part.flaw_echoes(self._site, comm))
        # A pit or a bead turns the waves that light a flaw, which a flat plate cannot stand in for.
        faces, self._lit_by_the_faces = residual.experiment.faces, None
        if faces and faces.extent[0] < point[0] < faces.extent[1]:
            self._lit_by_the_faces = self._face_echoes.of_flaws()

    @cached_property
    def _site(self) -> FlawSite:
        part, wall_length = self.part, WALL_LENGTH * self.wavelength
        widest = min(np.linalg.norm(np.ptp(self.box, axis=0)), WIDEST * self.wavelength)
        return FlawSite(
            box=self.box,
            reach=widest + 2 * wall_length,
            gap=wall_length / 2,
            thickness=part.experiment.plate.thickness,
            wavelength=self.wavelength,
            duration=part.times[-1] - part.pulse.start,
            pairs=(part.first, part.second),
            omega=self._omega,
        )

    @cached_property
    def _face_echoes(self) -> EchoesWithFaces:
        echoes = self.part.sound_part.echoes_with_faces(self._site, self._comm)
        assert echoes is not None, "it is asked for in a part with uneven faces alone"
        return echoes

    def is_at_an_uneven_face(self, shape: Candidate) -> bool:
        """Return whether it lies in a weld, or close to a fitted wall."""
        is_near = shape.is_near_wall(self.wavelength) or not self._has_a_fitted_wall
        return self._lit_by_the_faces is not None and is_near

    def _by_the_faces(self) -> np.ndarray | None:
        experiment = self.part.experiment
        is_near = self.box[1, 1] > experiment.plate.thickness - self.wavelength
        if not (experiment.faces and self._has_a_fitted_wall and is_near):
            return None
        return self._face_echoes.linearised(experiment.faces)[1]

    @property
    def _has_a_fitted_wall(self) -> bool:
        """Whether all of the wall under the probe has been fitted, and not just a weld."""
        faces, layout = self.part.experiment.faces, self.part.experiment.layout
        return bool(faces and faces.deviations and faces.lie_under(layout.centers[:, 0]))

    def _use(self, echoes: FlawEchoes) -> None:
        self._echoes, self._response = echoes, lru_cache(_KEPT)(echoes.response)
        self._of_an_inclusion = lru_cache(_KEPT)(echoes.of_an_inclusion)

    @property
    def alone(self) -> "SectionMisfit":
        if self._comm.size == 1:
            return self
        other = copy(self)
        other._comm = MPI.COMM_SELF
        other._use(self._echoes.alone())
        other._lit_by_the_faces = self._lit_by_the_faces and self._lit_by_the_faces.alone()
        return other

    def without_tables(self) -> "SectionMisfit":
        """Return a small copy, which weighs signals and spectra but can model no further shape."""
        other = copy(self)
        tables = "_echoes", "_lit_by_the_faces", "_face_echoes"
        for name in (*tables, "_response", "_of_an_inclusion", "_with_the_faces"):
            vars(other).pop(name, None)
        return other

    def _spectra(self, shape: Candidate, like: Candidate, detail: Detail) -> np.ndarray:
        if shape.family is INCLUSION:
            solids = inclusion_of(shape.numbers), inclusion_of(like.numbers)
            return self._of_an_inclusion(*solids, self.has_multiples and detail > Detail.ALONE)
        faces = self.part.experiment.faces
        if faces and self._lit_by_the_faces and joins(like, faces):
            own = shape.sides_above(faces.wall)
            others = like.sides_above(faces.wall)
            return self._lit_by_the_faces.response(own, others, multiples=False)
        has_wall = bool(shape.family.breaks)
        if detail > Detail.ALONE:
            has_wall = has_wall or like.is_near_wall(self.wavelength)
        wall = has_wall * (WALL_LENGTH if detail == Detail.FULL else _SHORT_WALL) * self.wavelength
        sides = shape.sides(wall)
        if like is not shape:
            return self._echoes.response(sides, like.sides(wall), multiples=False)
        return self._response(tuple(sides), multiples=self.has_multiples and detail == Detail.FULL)

    def allows(self, shape: Candidate) -> bool:
        """Return whether a shape is in the box, unfolded, and clear of unbroken faces."""
        (low, high), ligament = self.box, _THINNEST_LIGAMENT * self.wavelength
        points = np.concatenate(shape.pieces)
        level = {"wall": shape.thickness, "top": 0.0, None: np.nan}[shape.family.breaks]
        free = points[points.imag != level]
        depths = free.imag
        sides = [side for body in shape.bodies for side in body]
        if not (
            len(depths)
            and low[0] < points.real.min() <= points.real.max() < high[0]
            and max(low[1], ligament) < depths.min()
            and depths.max() < min(high[1], shape.thickness - ligament)
            and (self.part.experiment.wall_depth(free.real) - depths).min() > ligament
            and not (level == 0 and low[1] > 0)
            and np.hypot(np.ptp(points.real), np.ptp(points.imag)) < WIDEST * self.wavelength
            and min(map(_slowest_length, sides)) > _SHORTEST_SIDE * self.wavelength
        ):
            return False
        if shape.family is INCLUSION:
            return _is_a_solid(inclusion_of(shape.numbers))
        if shape.family.has_a_bore:
            return _is_outside_its_bore(shape, ligament)
        bodies = [
            (body[0].start, np.ptp(line.real) / 2)
            for body, line in zip(shape.bodies, shape.pieces, strict=True)
        ]
        return all(abs(a - b) > r + s + ligament for (a, r), (b, s) in combinations(bodies, 2))


class UnevenMisfit(SectionMisfit):
    """In full detail, a flaw and the part's uneven faces are solved together.

    That is slow, so the derivatives leave out the waves that go back and forth between them.
    """

    @cached_property
    def _with_the_faces(self) -> Callable[[tuple[Side, ...]], np.ndarray]:
        return lru_cache(_KEPT)(self._face_echoes.change_by)

    def _spectra(self, shape: Candidate, like: Candidate, detail: Detail) -> np.ndarray:
        faces = self.part.experiment.faces
        assert faces is not None
        if detail < Detail.FULL or not joins(shape, faces):
            return super()._spectra(shape, like, detail)
        return self._with_the_faces(tuple(shape.sides_above(faces.wall)))


def joins(shape: Candidate, faces: Faces) -> bool:
    """Return whether a shape can be solved together with some faces."""
    x = np.concatenate(shape.pieces).real
    is_within = faces.extent[0] < x.min() and x.max() < faces.extent[1]
    return is_within and shape.family is not INCLUSION and shape.family.breaks != "top"


def _is_outside_its_bore(shape: Candidate, ligament: float) -> bool:
    """Return whether any crack lies clear of the bore, or leaves it at a good angle."""
    (rim,), *cracks = shape.bodies
    if not cracks:
        return True
    line = finely(shape.outlines[0])
    gaps = np.abs(line - rim.start) - abs(rim.harmonics[0])
    least = _FLATTEST_MOUTH * np.abs(line - line[0]) if shape.family is BORE_CRACK else ligament
    return bool(np.all((gaps > least)[1:]) and (shape.family is BORE_CRACK or gaps[0] > ligament))


def _is_a_solid(inclusion: Inclusion) -> bool:
    has_its_speeds = all(_SPEEDS[0] < speed < _SPEEDS[1] for speed in inclusion.speeds)
    return has_its_speeds and _DENSITIES[0] < inclusion.density < _DENSITIES[1]


def _slowest_length(side: Side) -> float:
    """Return a side's length, or for a loop the length that it would have at its tightest."""
    points = side.points()
    return float(np.abs(points[1:] - points[:-1]).min() * (len(points) - 1))
