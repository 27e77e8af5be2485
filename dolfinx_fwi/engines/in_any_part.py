"""The shapes of flaws in a part of any outline, and their echoes by boundary elements.

The sound part's field holds every path that meets a flaw once. A crack from a face is solved
together with a piece of that face to each side, which carries the waves between the two.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.traces import Pairs
from dolfinx_fwi.case.outline import Outline
from dolfinx_fwi.engines.sound_part import FlawSite, OutlinedPart
from dolfinx_fwi.scattering.sides import Side

FACE_CRACK, CRACK, HOLE = "crack from a face", "straight crack", "elliptical hole"
# In wavelengths: each piece of face, and its part next to the mouth, which does not damp.
_PIECE, _UNDAMPED = 2.4, 1.0
# In wavelengths: a side that is shorter is left out, and no size is smaller.
_SHORTEST = 0.04
# In wavelengths: a buried crack is solved without the faces, so one that is nearer breaks them.
_THINNEST_LIGAMENT = 0.2


@dataclass(frozen=True)
class FlawShape:
    """A shape of one family. Its numbers are lengths.

    A crack from a face has its mouth's distance along the face from the `station`, and then its
    tip's x and depth. A straight crack has the x and the depth of both tips. A hole has those of
    its centre, its mean radius, and the two parts of its ellipticity.
    """

    family: str
    numbers: np.ndarray
    station: float = 0.0

    @classmethod
    def face_crack(cls, station: float, tip: complex, along: float = 0.0) -> "FlawShape":
        """Return a crack whose mouth lies some way along the face from a station."""
        return cls(FACE_CRACK, np.array([along, tip.real, tip.imag]), float(station))

    @property
    def is_a_crack(self) -> bool:
        """Whether it has no area."""
        return self.family != HOLE

    def moved(self, by: np.ndarray) -> "FlawShape":
        """Return the shape with other numbers."""
        return replace(self, numbers=self.numbers + by)

    def mouth(self, outline: Outline) -> float:
        """Return the station at which it breaks the face."""
        return float(outline.walk(self.station, self.numbers[0]))

    def kept_in_place(self, old: Outline, new: Outline) -> "FlawShape":
        """Return the shape in a new outline, where any mouth lies as near as it can to the old."""
        if self.family != FACE_CRACK:
            return self
        (station,) = new.nearest(self.line(old)[:1])
        return self.face_crack(station, complex(*self.numbers[1:]))

    def own_side(self, outline: Outline) -> Side:
        """Return the flaw itself. A crack from a face begins at its mouth."""
        first = complex(*self.numbers[:2])
        last = complex(*self.numbers[-2:])
        if self.family == HOLE:
            return Side(first, first, (self.numbers[2], last))
        if self.family == FACE_CRACK:
            first = complex(outline.at(self.mouth(outline)))
        return Side(first, last)

    def line(self, outline: Outline) -> np.ndarray:
        """Return the shape's points."""
        return self.own_side(outline).points()

    def from_faces(self, outline: Outline, reach: float) -> list["FlawShape"]:
        """Return a buried crack as it would be if an end broke a face that lies within reach."""
        if self.family != CRACK:
            return []
        ends = self.line(outline)
        stations = outline.nearest(ends)
        return [
            self.face_crack(station, tip)
            for end, tip, station in zip(ends, ends[::-1], stations, strict=True)
            if abs(outline.at(station) - end) < reach
        ]

    def cut(self, outline: Outline, wavelength: float) -> np.ndarray:
        """Return a crack's two ends as a mesh needs them, with any mouth just beyond its face."""
        first, last = self.line(outline)
        beyond = _SHORTEST * wavelength * (self.family == FACE_CRACK)
        return np.array([first + beyond * (first - last) / abs(first - last), last])

    def fits_in(self, outline: Outline, wavelength: float) -> bool:
        """Return whether it has a size, and lies in the metal."""
        line = self.line(outline)
        size = abs(line[-1] - line[0])
        if self.family == HOLE:
            size = 2 * (self.numbers[2] - 1.2 * np.hypot(*self.numbers[3:]))
        if self.family == FACE_CRACK:
            line = line[0] + np.array([0.02, 1]) * (line[1] - line[0])
        if self.family == CRACK and outline.clearance(line).min() < _THINNEST_LIGAMENT * wavelength:
            return False
        return bool(size > _SHORTEST * wavelength and not outline.crosses(line))


def _bend_between(outline: Outline, mouth: float, distance: float, wavelength: float) -> complex:
    """Return where a stretch of face lies furthest from its chord, or else its middle."""
    stations = outline.walk(mouth, distance * np.linspace(0, 1, 41))
    nodes = np.unique(np.round(stations))
    ends = outline.at(stations[[0, -1]])
    places = outline.at(nodes)
    seen = (places - ends[0]) / (ends[1] - ends[0]) * abs(ends[1] - ends[0])
    is_between = np.abs(places[:, None] - ends).min(axis=1) > _SHORTEST * wavelength
    is_between &= (seen.real > 0) & (seen.real < abs(ends[1] - ends[0]))
    heights = np.abs(seen.imag) * is_between
    return complex(places[heights.argmax()] if heights.max() > 0.003 * wavelength else ends.mean())


def sides_of(shape: FlawShape, outline: Outline, wavelength: float) -> list[Side]:
    """Return the flaw's own side, and then any pieces of face."""
    sides = [own := shape.own_side(outline)]
    if shape.family != FACE_CRACK:
        return sides
    mouth = shape.mouth(outline)
    ring = np.searchsorted(outline.firsts[1:-1], mouth, "right")
    # Round a small bore, the two pieces must not meet.
    scale = min(wavelength, 0.18 * np.abs(np.diff(outline.rings[ring])).sum())
    for way in (-1, 1):
        bend = _bend_between(outline, mouth, way * _UNDAMPED * scale, scale)
        near, far = outline.at(outline.walk(mouth, way * scale * np.array([_UNDAMPED, _PIECE])))
        sides += [Side(own.start, bend, loaded=False), Side(bend, near, loaded=False)]
        sides.append(Side(near, far, absorbs=(0, 1), loaded=False))
    return sides


class LocalEchoes:
    """The echoes of shapes that lie within a box (2, 2) of x and depth. Collective."""

    def __init__(
        self,
        part: OutlinedPart,
        box: np.ndarray,
        pairs: Pairs,
        wavelength: float,
        comm: MPI.Intracomm,
    ) -> None:
        self.box, self._outline, self._wavelength = box, part.outline, wavelength
        reach = float(np.linalg.norm(np.ptp(box, axis=0))) + 2 * _PIECE * wavelength
        site = FlawSite(
            box=box,
            reach=reach,
            gap=0.0,
            thickness=part.materials.own.thickness,
            wavelength=wavelength,
            duration=part.band.end,
            pairs=pairs,
            omega=part.band.omega,
        )
        self._echoes = part.flaw_echoes(site, comm)
        self._remainder: np.ndarray | float = 0.0

    def alone(self) -> "LocalEchoes":
        """Return the same echoes, for work that this rank does by itself."""
        other = copy(self)
        other._echoes = self._echoes.alone()
        return other

    def correct(self, shape: FlawShape, exact: np.ndarray) -> None:
        """Take a shape's `exact` spectra. What boundary elements lack of them is added to all."""
        self._remainder = self._remainder + exact - self.spectra(shape)

    def holds(self, shape: FlawShape) -> bool:
        """Return whether the shape lies in the box and in the metal."""
        line = shape.line(self._outline)
        places = np.column_stack([line.real, line.imag])
        is_within = np.all((places >= self.box[0]) & (places <= self.box[1]))
        return bool(is_within) and shape.fits_in(self._outline, self._wavelength)

    def spectra(self, shape: FlawShape) -> np.ndarray:
        """Return (A-scans, frequencies)."""
        sides = sides_of(shape, self._outline, self._wavelength)
        return self._echoes.response(sides, multiples=False) + self._remainder

    def slopes(self, shape: FlawShape, spectra: np.ndarray) -> np.ndarray:
        """Return the derivatives of the shape's `spectra` by each of its numbers."""
        like, step = sides_of(shape, self._outline, self._wavelength), 0.004 * self._wavelength
        slopes = []
        for change in step * np.eye(len(shape.numbers)):
            sides = self._moved(like, shape.moved(change).own_side(self._outline))
            moved = self._echoes.response(sides, like, multiples=False) + self._remainder
            slopes.append((moved - spectra) / step)
        return np.array(slopes)

    @staticmethod
    def _moved(sides: list[Side], own: Side) -> list[Side]:
        """The pieces of face follow the mouth alone, so that a difference stays smooth."""
        mouth = sides[0].start
        return [own, *(s._replace(start=own.start) if s.start == mouth else s for s in sides[1:])]
