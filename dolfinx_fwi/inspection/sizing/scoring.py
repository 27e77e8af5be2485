"""The outcome of a search for a shape: how its shapes rank, and the score of the best.

Shapes rank by misfit / tolerance + numbers, which is Akaike's criterion with the model's error in
place of white noise (IEEE Trans. Autom. Control 19, 1974). The score is G² / Var G, where G is what
the best shape takes off the misfit. The variance is the cluster-robust one of Liang and Zeger
(Biometrika 73, 1986), over blocks of pairs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dolfinx_fwi.inspection.sizing.misfit import Detail, Misfit, energy
from dolfinx_fwi.inspection.sizing.trial import Trial
from dolfinx_fwi.thresholds import (
    GAIN_ON_ALL,
    GAIN_ON_NOISE,
    GAIN_ON_THE_REST,
    THIN_LIGAMENT,
    WORTH_A_THIN_LIGAMENT,
)

# For its score, a shape's pairs are cut into so many blocks along the array, and each by offset.
_BLOCKS = 4, 3
# What is left at the times of a shape's echoes counts as so many independent errors.
_INDEPENDENT_ERRORS = 100


@dataclass(frozen=True)
class Sizing[T: Trial, M: Misfit[Any]]:
    """Some shapes that have been scored in one band.

    Attributes:
        shapes: By their `cost`, so that the one to take comes first.
        detail: In which they were scored.
        noise: The part of a misfit that no shape can explain.
        tolerance: Misfits that differ by less cannot be told apart.
        scan: The best shape, stretched: its flaws' heights, then the share of the misfit left.
    """

    shapes: list[T]
    misfit: M
    detail: Detail
    noise: float
    tolerance: float
    scan: Sequence[Sequence[float]] = ()

    @classmethod
    def of(cls, shapes: list[T], misfit: M, detail: Detail = Detail.FULL) -> Self:
        """Rank some shapes.

        What they leave is mostly model error, which a further number can always mimic a little.
        """
        closest = min(shapes, key=lambda shape: shape.misfit)
        left = np.abs(misfit.data - misfit.fitted(misfit.modelled(closest, detail))) ** 2
        quiet = misfit.noise > 0.5 * misfit.noise.max()
        level = np.median(left[quiet] / misfit.noise[quiet]) / np.log(2) if quiet.any() else 0
        noise = float(misfit.noise.sum() * level)
        explained = max(misfit.unexplained - closest.misfit, 0)
        rest = min(max(closest.misfit - noise, 0), explained)
        tolerance = GAIN_ON_NOISE + GAIN_ON_THE_REST * rest + GAIN_ON_ALL * explained
        unsorted = cls(shapes, misfit, detail, noise, tolerance)
        return cls(sorted(shapes, key=unsorted.cost), misfit, detail, noise, tolerance)

    @property
    def best(self) -> T:
        """The simplest that the data support."""
        return self.shapes[0]

    @property
    def gain(self) -> float:
        """What the best shape takes off the misfit."""
        return self.misfit.unexplained - self.best.misfit

    @property
    def left_over(self) -> float:
        """What it leaves above the noise, over what it explains."""
        return max(self.best.misfit - self.noise, 0) / max(self.gain, 1)

    @property
    def shortfall(self) -> float:
        """The part of that which a better shape might explain, and no other flaw or clutter."""
        return min(self.left_over, 2 * self.model_error)

    @cached_property
    def fitted(self) -> np.ndarray:
        """The best shape's weighted traces."""
        return self.misfit.fitted(self.misfit.modelled(self.best, self.detail))

    @cached_property
    def model_error(self) -> float:
        """The energy that it leaves above the noise at the times of its echoes, over theirs."""
        misfit, power = self.misfit, np.abs(self.fitted).astype(float) ** 2
        excess = np.abs(misfit.data - self.fitted) ** 2 - misfit.noise * self.noise / (
            misfit.noise.sum() + 1e-30
        )
        return float(max(np.sum(power * excess), 0) / (np.sum(power**2) + 1e-30))

    @cached_property
    def score(self) -> float:
        """The square of the best shape's gain over its variance, as the data themselves show that.

        A flaw echoes in every part of the aperture as its shape predicts, whereas clutter and
        ghosts fit some parts alone. So the variance comes from how far blocks of pairs pull apart,
        and from what is left at the echoes' times. In noise alone, the score is the squared ratio
        of signal to noise.
        """
        part, left = self.misfit.part, self.misfit.data - self.fitted
        pulls = np.einsum("ps,ps->p", self.fitted.conj(), left).astype(complex)
        energies = np.sum(np.abs(self.fitted) ** 2, axis=1, dtype=float)
        blocks = [
            block
            for along in equal_parts(
                np.argsort(part.first + part.second, kind="stable"), energies, _BLOCKS[0]
            )
            for block in equal_parts(
                along[np.argsort((part.second - part.first)[along], kind="stable")],
                energies,
                _BLOCKS[1],
            )
        ]
        gain = max(min(self.gain, energy(self.fitted)), 0)
        scatter = max(
            sum(abs(pulls[block].sum()) ** 2 for block in blocks), 2 * gain * self.misfit.share
        )
        return float(gain**2 / (scatter + self.model_error * gain**2 / _INDEPENDENT_ERRORS + 1e-30))

    def cost(self, shape: T) -> float:
        """Return a shape's misfit and its penalty, in tolerances."""
        return shape.misfit / self.tolerance + shape.penalty + self._penalty_of_a_ligament(shape)

    def _penalty_of_a_ligament(self, shape: T) -> float:
        """Return the price of a crack that ends just short of the wall.

        That is rare, but mimics a corner's echo that is off.
        """
        if shape.kind != "crack":
            return 0.0
        ligament = shape.thickness - max(line.imag.max() for line in shape.outlines)
        return WORTH_A_THIN_LIGAMENT * (1e-9 < ligament < THIN_LIGAMENT * self.misfit.wavelength)

    def within(self, tolerances: float) -> list[T]:
        """Return the shapes that are no further behind the best."""
        return [s for s in self.shapes if self.cost(s) - self.cost(self.best) <= tolerances]


def equal_parts(order: np.ndarray, energies: np.ndarray, count: int) -> list[np.ndarray]:
    """Return some numbers in order, cut into parts of about equal energy."""
    totals = np.cumsum(energies[order])
    return np.split(order, np.searchsorted(totals, totals[-1:].sum() * np.arange(1, count) / count))


type AnySizing = Sizing[Any, Any]
