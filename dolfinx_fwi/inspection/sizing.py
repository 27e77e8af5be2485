"""The global search for a shape: many starts in a low band, and the best of them in wider ones."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.imaging.remainder import Remainder
from dolfinx_fwi.inspection.families import BRANCHED, WALL_BRANCHED, Candidate
from dolfinx_fwi.inspection.misfit import ShapeMisfit
from dolfinx_fwi.inspection.starts import LONGEST, Starts
from dolfinx_fwi.runtime.parallel import shared_map

# Of the pulse's centre frequency: the tops of the bands before the whole one.
LOW_BAND, _MIDDLE_BAND = 0.8, 1.15
# A further number must take this share off what is left above the noise, and this of all.
_GAIN_ON_REST, _GAIN_ON_ALL, _GAIN_ON_NOISE = 0.04, 0.002, 25.0
# In tolerances. A small hole in a flaw's shadow can mimic the waves that the model lacks.
_SECOND_FLAW = 10
# Richer shapes are tried if the simple ones leave this share of the echoes.
_POOR_FIT = 0.02
_MOST_ROUNDS = 3


@dataclass(frozen=True)
class Sizing:
    """A search's outcome, with every misfit in the whole band.

    Attributes:
        others: The other minima that were reached, best first.
        tolerance: Misfits that differ by less cannot be told apart.
    """

    best: Candidate
    others: list[Candidate]
    misfit: ShapeMisfit
    tolerance: float

    @classmethod
    def of(cls, shapes: list[Candidate], misfit: ShapeMisfit) -> "Sizing":
        """From what `Search.run` gives."""
        return cls(shapes[0], shapes[1:], misfit, _tolerance(misfit, shapes))

    @property
    def gain(self) -> float:
        """What the best shape takes off the misfit."""
        return self.misfit.unexplained - self.best.misfit


def box_around(remainder: Remainder, place: complex) -> np.ndarray:
    """Room for the longest flaw in any direction."""
    reach, thickness = (LONGEST + 0.3) * remainder.wavelength, remainder.experiment.plate.thickness
    top = max(place.imag - reach, min(0.5 * remainder.wavelength, place.imag / 2))
    return np.array(
        [[place.real - reach, top], [place.real + reach, min(place.imag + reach, thickness)]]
    )


def _tolerance(misfit: ShapeMisfit, shapes: list[Candidate]) -> float:
    """What is left is mostly model error, which a further number can always mimic a little."""
    best = min(shapes, key=lambda shape: shape.misfit)
    rest, explained = (
        max(best.misfit - misfit.noise(best), 0),
        max(misfit.unexplained - best.misfit, 0),
    )
    return _GAIN_ON_NOISE + _GAIN_ON_REST * min(rest, explained) + _GAIN_ON_ALL * explained


def _is_poor(misfit: ShapeMisfit, shape: Candidate, times: float = 1) -> bool:
    rest = shape.misfit - misfit.noise(shape)
    return rest > times * _POOR_FIT * (misfit.unexplained - shape.misfit)


def cost(shape: Candidate, tolerance: float) -> float:
    """Its misfit, with a price on each number and a higher one on a second flaw."""
    return shape.misfit + tolerance * (len(shape.numbers) + _SECOND_FLAW * (len(shape.bodies) - 1))


class Search:
    """Every method is collective. The ranks share the candidates."""

    def __init__(self, remainder: Remainder, comm: MPI.Intracomm) -> None:
        self._remainder, self._comm = remainder, comm
        self._latest: tuple[tuple[complex, float], ShapeMisfit] | None = None
        self._starts = Starts(remainder.experiment.plate.thickness, remainder.wavelength)

    def _misfit(self, place: complex, top: float) -> ShapeMisfit:
        if self._latest is None or self._latest[0] != (place, top):
            box = box_around(self._remainder, place)
            self._latest = (
                (place, top),
                ShapeMisfit(self._remainder, box, top * self._remainder.centre),
            )
        return self._latest[1]

    def _distinct(self, shapes: list[Candidate], each: int, apart: float) -> list[Candidate]:
        """The best few of each family that differ by so many wavelengths, best first."""
        kept: list[Candidate] = []
        for shape in sorted(shapes, key=lambda shape: shape.misfit):
            same = [
                np.abs(k.measures() - shape.measures()).max() for k in kept if k.name == shape.name
            ]
            if (
                np.isfinite(shape.misfit)
                and len(same) < each
                and min(same, default=np.inf) > apart * self._remainder.wavelength
            ):
                kept.append(shape)
        return kept

    def _scanned(
        self, misfit: ShapeMisfit, shapes: list[Candidate], each: int, wall: bool = False
    ) -> list[Candidate]:
        scored = shared_map(self._comm, lambda shape: misfit.scored(shape, wall), shapes)
        return self._distinct(scored, each, 0.3)

    def _improved(
        self, misfit: ShapeMisfit, shapes: list[Candidate], steps: int
    ) -> list[Candidate]:
        better = shared_map(self._comm, lambda shape: misfit.improved(shape, steps), shapes)
        return self._distinct(better, len(shapes), 0.05)

    @staticmethod
    def _promising(
        misfit: ShapeMisfit, shapes: list[Candidate], share: float, most: int
    ) -> list[Candidate]:
        """Those that explain this share of what the best does."""
        gains = [misfit.unexplained - shape.misfit for shape in shapes]
        return [
            s
            for s, gain in zip(shapes, gains, strict=True)
            if gain >= min(gains[0], share * gains[0])
        ][:most]

    def run(self, place: complex, spots: list[complex]) -> list[Candidate]:
        """The minima that are found about `place`, the one to take first. `spots` may be tips."""
        wavelength = self._remainder.wavelength
        low = self._misfit(place, LOW_BAND)
        near = [spot for spot in spots if abs(spot - place) < LONGEST * wavelength]
        starts = self._starts.around(place) + self._starts.between([place, *near[:6]])
        if not (shapes := self._scanned(low, starts, 4)):
            return []
        shapes = self._improved(low, self._promising(low, shapes, 0.3, 12), 5)
        longer = [
            each for shape in self._distinct(shapes, 1, 0) for each in self._starts.stretched(shape)
        ]
        shapes += self._improved(
            low, self._promising(low, self._scanned(low, longer, 2), 0.6, 6), 4
        )
        shapes = self._distinct(shapes, 3, 0.1)
        if _is_poor(low, shapes[0]):
            simple = self._promising(low, self._distinct(shapes, 1, 0), 0.7, 3)
            richer = self._scanned(
                low, [each for shape in simple for each in self._starts.richer(shape)], 3
            )
            shapes += self._improved(low, self._promising(low, richer, 0.7, 6), 6)
            shapes = self._rearmed(low, self._distinct(shapes, 3, 0.1))

        middle = self._misfit(place, _MIDDLE_BAND)
        shapes = self._improved(middle, self._simplest_first(low, shapes, 6), 4)
        longer = self._starts.stretched(self._simplest_first(middle, shapes, 1)[0])
        shapes += self._improved(middle, self._scanned(middle, longer, 3, wall=True)[:4], 3)

        whole = self.whole(place)
        shapes = self._distinct(shapes, 5, 0.1)
        # A tall shape that cannot be ruled out matters more than a further short one.
        tallest = max(
            self._simplest_first(middle, shapes, len(shapes), 4), key=lambda shape: shape.height
        )
        shapes = self._simplest_first(middle, self._distinct(shapes, 2, 0.1), 3)
        shapes += [tallest] * all(each is not tallest for each in shapes)
        return self._simplest_first(whole, self._improved(whole, shapes, 4), len(shapes), np.inf)

    def _rearmed(self, misfit: ShapeMisfit, shapes: list[Candidate]) -> list[Candidate]:
        """Echoes between a crack's arms look like tips, so try each arm elsewhere while it pays."""
        for _ in range(_MOST_ROUNDS):
            best = shapes[0]
            if best.family not in (BRANCHED, WALL_BRANCHED) or not _is_poor(misfit, best, 2):
                break
            moved = self._scanned(misfit, self._starts.rearmed(best), 4)
            shapes = self._distinct(shapes + self._improved(misfit, moved, 6), 3, 0.1)
            if best.misfit - shapes[0].misfit < _tolerance(misfit, shapes):
                break
        return shapes

    def whole(self, place: complex) -> ShapeMisfit:
        """The misfit in the whole band, for shapes about `place`."""
        return self._misfit(place, np.inf)

    def first_guess(self, place: complex) -> tuple[Candidate | None, float]:
        """The best of a few starts, and what it explains, which tells a flaw from its ghost."""
        misfit = self._misfit(place, LOW_BAND)
        shapes = self._scanned(misfit, self._starts.around(place)[::3], 1)
        shapes = self._improved(misfit, shapes[:2], 3)
        return (shapes[0], misfit.unexplained - shapes[0].misfit) if shapes else (None, 0.0)

    @staticmethod
    def _simplest_first(
        misfit: ShapeMisfit, shapes: list[Candidate], most: int, within: float = 15
    ) -> list[Candidate]:
        """Ranked by `cost`, and no more than `within` tolerances behind."""
        tolerance = _tolerance(misfit, shapes)
        costs = [cost(shape, tolerance) for shape in shapes]
        order = [n for n in np.argsort(costs) if costs[n] - min(costs) <= within * tolerance]
        return [shapes[n] for n in order[:most]]
