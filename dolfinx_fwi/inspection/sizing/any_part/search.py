"""The search for a flaw's shape about one place, and the fit of its sizes."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from dolfinx_fwi.case.outline import Outline
from dolfinx_fwi.engines.in_any_part import CRACK, FACE_CRACK, HOLE, FlawShape, LocalEchoes
from dolfinx_fwi.gauss_newton import damped_step
from dolfinx_fwi.inspection.sizing.any_part.rivalry import Rivalry
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.thresholds import FAINTEST_THROUGH_COLUMNS, TRUST_IN_AN_AMPLITUDE

# In wavelengths: the sizes that starts have, and where along the face a crack's mouth is tried.
_LENGTHS, _MOUTHS = np.arange(0.15, 2.4, 0.25), (-0.35, 0.0, 0.35)
# In wavelengths: how far beside a buried crack's end its mouth is tried.
_SLIDES = np.linspace(-0.3, 0.3, 7)
_SHORT_LENGTHS, _RADII = np.array([0.15, 0.65]), (0.1, 0.25, 0.5)
_TURNS = np.radians([-45, -22, 0, 22, 45])
# In wavelengths: a peak may be the tip of a crack from a face this near, and may be a buried flaw
# if no face is nearer than the second.
_REACH, _BURIED = 2.4, 0.5
# In wavelengths: the room that a shape has to grow, and the longest step of any of its numbers.
_ROOM, _LONGEST_STEP = 0.8, 0.2
_REFINED, _STEPS, _SETTLED = 2, 8, 0.004


@dataclass(frozen=True)
class TriedShape:
    """A shape with the spectra of its echoes at their `gain`, and the cost that they leave."""

    shape: FlawShape
    spectra: np.ndarray
    cost: float
    gain: float = 1.0


def box_about(lines: list[np.ndarray], wavelength: float) -> np.ndarray:
    """Return the corners of a box in which shapes near some lines have room."""
    points = np.concatenate(lines)
    places = np.column_stack([points.real, points.imag])
    return np.array([places.min(axis=0), places.max(axis=0)]) + _ROOM * wavelength * np.c_[[-1, 1]]


def _from_a_face(outline: Outline, station: float, wavelength: float) -> list[FlawShape]:
    starts = []
    for along in wavelength * np.array(_MOUTHS):
        before, mouth, after = outline.at(
            outline.walk(station, along + wavelength * np.r_[-1:2] / 2)
        )
        inwards = 1j * (after - before) / abs(after - before)
        for length, turn in product(wavelength * _LENGTHS, _TURNS):
            tip = mouth + length * inwards * np.exp(1j * turn)
            starts.append(FlawShape.face_crack(station, tip, along))
    return starts


def _buried(place: complex, wavelength: float) -> list[FlawShape]:
    """Return starts with a peak as a short crack's tip or middle, or a hole's top or centre."""
    starts = []
    for length, turn in product(wavelength * _SHORT_LENGTHS, np.arange(0, np.pi, np.pi / 6)):
        for shift in (0, 0.5, 1):
            ends = place + length * np.exp(1j * turn) * (np.array([0, 1]) - shift)
            starts.append(FlawShape(CRACK, ends.view(float)))
    for radius, shift in product(wavelength * np.array(_RADII), (0, 1)):
        starts.append(
            FlawShape(HOLE, np.array([place.real, place.imag + shift * radius, radius, 0, 0]))
        )
    return starts


def starts_about(
    outline: Outline, place: complex, mirrors: list[np.ndarray], wavelength: float
) -> list[FlawShape]:
    """Return the shapes that might have made a peak. `mirrors` are the ends of long cracks."""
    station = float(outline.nearest(np.array([place]))[0])
    clearance, starts = abs(place - outline.at(station)) / wavelength, []
    if clearance < _REACH:
        starts += _from_a_face(outline, station, wavelength)
    if clearance > _BURIED:
        starts += _buried(place, wavelength)
    for crack in (FlawShape(CRACK, ends.view(float)) for ends in mirrors):
        starts += [crack, *crack.from_faces(outline, _BURIED * wavelength)]
    return [start for start in starts if start.fits_in(outline, wavelength)]


def stretched(shape: FlawShape, outline: Outline, wavelength: float) -> list[FlawShape]:
    """Return a crack with its tips drawn in and out, which lets a fit leave a wrong cycle.

    A buried crack is also drawn out to a face nearby, and one from a face is also buried.
    """
    first, last = shape.line(outline)
    along, others = (last - first) / abs(last - first) * wavelength, []
    for change, end in product(
        (-0.6, -0.4, -0.2, 0.2, 0.4, 0.6), range(1 + (shape.family == CRACK))
    ):
        move, by = np.zeros(len(shape.numbers)), change * along * (1 - 2 * end)
        move[slice(0, 2) if end else slice(-2, None)] = by.real, by.imag
        if abs(last - first) + change * wavelength > 0:
            others.append(shape.moved(move))
    if shape.family == FACE_CRACK:
        others.append(FlawShape(CRACK, np.array([first + _BURIED * along, last]).view(float)))
    # Columnar metal turns the waves, so the lower part of a buried crack may lie beside its mouth.
    slides = wavelength * np.outer(_SLIDES, [1, 0, 0])
    breaking = shape.from_faces(outline, _ROOM * wavelength)
    return others + [crack.moved(slide) for crack in breaking for slide in slides]


class LocalSearch:
    """Fits shapes within one box to a residual. Collective."""

    def __init__(self, rivalry: Rivalry, echoes: LocalEchoes, residual: np.ndarray) -> None:
        self._rivalry, self._echoes, self._residual = rivalry, echoes, residual
        self._wavelength, self._shown = rivalry.fit.drawn.wavelength, rivalry.fit.shown

    def tried(self, shape: FlawShape) -> TriedShape:
        """Return a shape as it is."""
        spectra = self._echoes.spectra(shape)
        echoes = self._shown(spectra)
        gain, price = self._gain_of(echoes)
        cost = self._rivalry.cost(self._residual - gain * echoes) + price
        return TriedShape(shape, gain * spectra, cost, gain)

    def _gain_of(self, echoes: np.ndarray) -> tuple[float, float]:
        """Return the share of some echoes that comes through any columnar metal, and its price."""
        if not self._rivalry.fit.part.materials.metal:
            return 1.0, 0.0
        normal, slope = self._rivalry.normal_equations(self._residual, echoes[None])
        energy = normal.item() + 1e-30
        stiffness = TRUST_IN_AN_AMPLITUDE * energy
        gain = (slope.item() + stiffness) / (energy + stiffness)
        gain = min(max(gain, FAINTEST_THROUGH_COLUMNS), 1.0)
        return gain, stiffness * (1 - gain) ** 2

    def best(self, starts: list[FlawShape]) -> list[TriedShape]:
        """Return the fits from the most promising starts, the best first."""
        starts = [start for start in starts if self._echoes.holds(start)]
        alone = LocalSearch(self._rivalry, self._echoes.alone(), self._residual)
        comm = self._rivalry.fit.drawn.comm
        costs = shared_map(comm, lambda start: alone.tried(start).cost, starts)
        ranked = np.argsort(costs, kind="stable").tolist()
        # A hole's echoes change little with its size, so its starts would crowd out a crack's.
        first_of_each_family = {starts[n].family: n for n in reversed(ranked)}
        promising = {*ranked[:_REFINED], *first_of_each_family.values()}
        without = self._rivalry.cost(self._residual)
        chosen = [n for n in ranked if n in promising and costs[n] < without] or ranked[:1]
        fits = [self.refined(self.tried(starts[n])) for n in chosen]
        return sorted(fits, key=lambda trial: trial.cost)

    def normal_equations(self, trial: TriedShape) -> tuple[np.ndarray, np.ndarray]:
        """Return the normal equations of a shape's numbers."""
        slopes = self._echoes.slopes(trial.shape, trial.spectra / trial.gain)
        columns = trial.gain * self._shown(slopes)
        return self._rivalry.normal_equations(self._residual - self._shown(trial.spectra), columns)

    def refined(self, trial: TriedShape) -> TriedShape:
        """Return the fit from one start, by Gauss–Newton steps that are halved until they help."""
        longest = _LONGEST_STEP * self._wavelength
        for _ in range(_STEPS):
            normal, slope = self.normal_equations(trial)
            step = damped_step(normal, slope, 1 / longest**2, longest)
            moved = (trial.shape.moved(share * step) for share in (1, 0.4, 0.1))
            tries = (self.tried(shape) for shape in moved if self._echoes.holds(shape))
            better = next((each for each in tries if each.cost < trial.cost), trial)
            change, trial = np.abs(better.shape.numbers - trial.shape.numbers).max(), better
            if change < _SETTLED * self._wavelength:
                break
        return trial
