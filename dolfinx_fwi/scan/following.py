"""A flaw that was fitted in one frame, followed along its length.

Each frame holds the echoes of the flaw's sections under the beam, weighted by the beam's profile.
So its echoes' strength against the place across is a box, the flaw, smoothed by a Gaussian, the
beam. Fitting that curve gives the flaw's ends with the beam's width taken out. Its height in each
frame is that of the stretched shape whose echoes fit best.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.families import Candidate
from dolfinx_fwi.inspection.sizing.flaws import flaw_of, placed, with_its_line
from dolfinx_fwi.inspection.sizing.intervals import MEASURES
from dolfinx_fwi.inspection.sizing.misfit import Detail
from dolfinx_fwi.inspection.sizing.model import FittedFlaw
from dolfinx_fwi.inspection.sizing.search import Search

# A frame holds a flaw if that takes so much off its misfit, at this share of its whole strength.
_LEAST_GAIN, _FAINTEST = 40.0, 0.07
# Another stretch of the scan has a like flaw if a frame there has it at this strength, and if the
# frame's signals correlate with its echoes this many times as well as those it was fitted to.
_A_LIKE_FLAW, _LEAST_LIKENESS = 0.35, 0.75
# Of the logarithms: how far the strength of a long flaw and the beam's width may be off.
_STRENGTH, _BEAM = 0.25, 0.5
# Of a frame's strength: its error.
_SCATTER = 0.06
# Of the elements' length: the standard deviation of a beam's profile.
_BEAM_OF_THE_LENGTH = 0.2
# A blend of sections is taken away as so many stretched shapes.
_SHAPES_IN_A_BLEND = 3
_OF_ITS_HIGHEST = (
    "top",
    "height",
    "width",
    "breaks",
    "ligament",
    "penetration",
    "is_sized",
    "_above_the_wall",
)


class Sighting(NamedTuple):
    """How one frame holds a flaw.

    Attributes:
        shape: The number of the stretched shape that fits best.
        strength: Of its echoes, where 1 is that of an endless flaw.
        gain: What it takes off the misfit.
        likeness: The correlation of its echoes with the frame's signals at their times.
        weights: Of each shape, in the blend that fits best.
    """

    shape: int
    strength: float
    gain: float
    likeness: float
    weights: np.ndarray


class Follower:
    """The echoes of a flaw at any height. Making one is collective, and using it is not.

    Attributes:
        points: Of the flaw as it was fitted.
    """

    def __init__(self, section: Section, fitted: FittedFlaw) -> None:
        # A scan keeps all its followers, so they must keep neither searches nor tables.
        self._section = replace(section, known_ends=section.ends, given=section.residual)
        self._fitted, best = fitted, fitted.shapes[0]
        assert isinstance(best, Candidate)
        misfit, self._shapes = Search(section.residual, fitted.peak, section.comm).by_height(best)
        self.points = best.points
        self._misfit, first = misfit.without_tables(), self._shapes[0]
        multiples = misfit.spectra(first) - misfit.spectra(first, Detail.WALL)
        self._spectra = np.array([misfit.spectra(e, Detail.WALL) + multiples for e in self._shapes])
        factors = misfit.gains.fit(misfit.weighted(self._spectra[0]), misfit.data)
        self._factors = factors.factors / np.average(
            np.abs(factors.factors), weights=factors.energies + 1e-30
        )
        spread = misfit.gains.labels.spread(self._factors)
        self._echoes = np.array(
            [(misfit.weighted(each) * spread).ravel() for each in self._spectra]
        )
        self._products = (self._echoes.conj() @ self._echoes.T).astype(complex)
        self._least_likeness = _LEAST_LIKENESS * self.sight(section.residual.signals).likeness

    def sight(self, signals: np.ndarray) -> Sighting:
        """Return how a frame's signals hold the flaw."""
        data = self._misfit.data_of(signals, self._section.residual).ravel()
        overlaps = self._echoes.conj() @ data
        energies = self._products.diagonal().real + 1e-30
        best = int(np.argmax(gains := np.abs(overlaps) ** 2 / energies))
        near = np.abs(self._echoes[best]).astype(float) ** 2
        likeness = abs(np.vdot(near * self._echoes[best], data)) / np.sqrt(
            near @ near * (near @ np.abs(data) ** 2) + 1e-300
        )
        chosen = list[int]()
        weights = np.zeros(len(energies), complex)
        for _ in range(min(_SHAPES_IN_A_BLEND, len(energies))):
            chosen.append(
                int(np.argmax(np.abs(overlaps - self._products @ weights) ** 2 / energies))
            )
            own = np.unique(chosen)
            weights[own] = np.linalg.lstsq(self._products[np.ix_(own, own)], overlaps[own], 1e-3)[0]
        strength = abs(overlaps[best]) / energies[best]
        return Sighting(best, float(strength), float(gains[best]), float(likeness), weights)

    def echoes(self, sighting: Sighting) -> np.ndarray:
        """Return the flaw's signals in a frame."""
        spectra = np.tensordot(sighting.weights.astype("F"), self._spectra, 1)
        return self._misfit.signals(spectra, self._factors, self._section.residual)

    def stretches(
        self, sightings: dict[int, Sighting], skipped: set[int], source: int | None
    ) -> list[list[int]]:
        """Return the runs of sections that hold the flaw, or a like one.

        `skipped` sections part none.
        """
        held = sorted(
            n for n, e in sightings.items() if e.gain > _LEAST_GAIN and e.strength > _FAINTEST
        )
        runs: list[list[int]] = []
        for number in sorted({*held, *([] if source is None else [source])}):
            if not runs or set(range(runs[-1][-1] + 1, number)) - skipped:
                runs.append([])
            runs[-1].append(number)

        def is_a_flaw(run: list[int]) -> bool:
            seen = (sightings[number] for number in run)
            return source in run or any(
                e.strength > _A_LIKE_FLAW and e.likeness > self._least_likeness for e in seen
            )

        return list(filter(is_a_flaw, runs))

    def flaws(
        self, sightings: dict[int, Sighting], run: list[int], across: np.ndarray, shifts: np.ndarray
    ) -> list[Flaw]:
        """Return the flaw of one run, as it is where it is highest. A pair of holes is two."""
        section, step = self._section, float(np.median(np.diff(across)))
        beam = max(
            _BEAM_OF_THE_LENGTH * section.experiment.layout.length, section.residual.wavelength / 2
        )
        beside = [
            n
            for n in sightings
            if across[run[0]] - 3 * beam - step <= across[n] <= across[run[-1]] + 3 * beam + step
        ]
        strengths = [
            sightings[n].strength * (n in run or sightings[n].strength < _FAINTEST)
            for n in sorted(beside)
        ]
        ends, halves = fitted_ends(across[sorted(beside)], np.array(strengths), beam, step)
        strongest = max(sightings[number].strength for number in run)
        inside = [number for number in run if sightings[number].strength > 0.45 * strongest]
        seen = [self._shapes[sightings[number].shape] for number in inside]
        shapes = _without_outliers(seen)
        tallest = max(shape.height for shape in seen)
        highest = int(np.argmax([shape.height for shape in shapes]))
        flaws = []
        for number, found in enumerate(self._fitted.flaws):
            widths = [found.uncertainty[name] for name in MEASURES]
            flaw = placed(flaw_of(section, shapes[highest], number, widths), section)
            aside = section.direction * float(shifts[inside[highest]])
            heights = [float(shape.measures[number, 2]) for shape in shapes]
            flaws.append(
                replace(
                    found,
                    **{name: getattr(flaw, name) for name in _OF_ITS_HIGHEST},
                    offset=flaw.offset + aside,
                    outline=tuple((offset + aside, depth) for offset, depth in flaw.outline),
                    across=float(ends.mean()),
                    length=float(np.ptp(ends)),
                    profile=tuple(zip(across[inside].tolist(), heights, strict=True)),
                    uncertainty=found.uncertainty
                    | {"across": float(halves.sum() / 2), "length": float(halves.sum())},
                )
            )
        # What one frame alone shows may be a peak all the same.
        return [with_its_line(_up_to(flaw, tallest - shapes[highest].height)) for flaw in flaws]


def _without_outliers(shapes: list[Candidate]) -> list[Candidate]:
    """Return the median of each three in a row, since one frame alone may have skipped a cycle."""
    numbers = np.pad(np.arange(len(shapes)), 1, "reflect")
    threes = ([shapes[n] for n in numbers[first : first + 3]] for first in range(len(shapes)))
    return [sorted(three, key=lambda shape: shape.height)[1] for three in threes]


def _up_to(flaw: Flaw, rise: float) -> Flaw:
    """Return a flaw whose intervals let it be so much higher."""
    lower, higher = flaw.halves("height")
    above, below = flaw.halves("top")
    halves = {"height": (lower, higher + rise)}
    if flaw.breaks != "top":
        halves["top"] = above + rise, below
    return flaw.with_halves(halves)


def fitted_ends(
    across: np.ndarray, strengths: np.ndarray, beam: float, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a flaw's two ends and their half-widths, from its echoes' strengths at some places.

    `beam` is the standard deviation that the beam's profile is expected to have. An end that no
    place lies beyond is put half a step past the last.
    """
    loud = np.flatnonzero(strengths > strengths.max() / 2)
    start = (across[loud[[0, -1]]] + np.array([-step, step]) / 2) / beam
    is_open = np.array([loud[0] == 0, loud[-1] == len(across) - 1])

    def residuals(numbers: np.ndarray) -> np.ndarray:
        ends, strength, width = (
            np.where(is_open, [-np.inf, np.inf], numbers[:2]),
            *np.exp(numbers[2:]),
        )
        modelled = strength * np.subtract(*ndtr((across / beam - ends[:, None]) / width))
        priors = [*((numbers[:2] - start) / 10), numbers[2] / _STRENGTH, numbers[3] / _BEAM]
        return np.append((modelled - strengths) / (_SCATTER * strengths.max()), priors)

    fit = least_squares(residuals, [*start, 0.0, 0.0])
    scatter = max(2 * fit.cost / max(len(across) - 2, 1), 1)
    variances = scatter * np.linalg.pinv(fit.jac.T @ fit.jac).diagonal()[:2]
    halves = np.where(is_open, step, np.hypot(2 * beam * np.sqrt(variances), step / 4))
    return np.sort(beam * fit.x[:2]), halves
