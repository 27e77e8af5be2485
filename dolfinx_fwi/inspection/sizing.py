"""The outcome of a search for a shape, and how shapes of unlike richness are ranked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from dolfinx_fwi.inspection.misfit import Misfit
from dolfinx_fwi.inspection.trial import Trial

# A further number must take this share off what is left above the noise, and this of all.
_GAIN_ON_REST, _GAIN_ON_ALL, _GAIN_ON_NOISE = 0.04, 0.002, 25.0
# In tolerances. A small hole in a flaw's shadow can mimic the waves that the model lacks.
_SECOND_FLAW = 10


@dataclass(frozen=True)
class Sizing[T: Trial, M: Misfit[Any]]:
    """Some shapes that have been scored in one band.

    Attributes:
        shapes: By their `cost`, so that the one to take comes first.
        noise: The part of a misfit that no shape can explain.
        tolerance: Misfits that differ by less cannot be told apart.
        scan: The best shape, stretched: its flaws' heights, then the share of the misfit left.
    """

    shapes: list[T]
    misfit: M
    noise: float
    tolerance: float
    scan: Sequence[Sequence[float]] = ()

    @classmethod
    def of(cls, shapes: list[T], misfit: M) -> Self:
        """What is left is mostly model error, which a further number can always mimic a little."""
        closest = min(shapes, key=lambda shape: shape.misfit)
        noise, explained = misfit.noise(closest), max(misfit.unexplained - closest.misfit, 0)
        rest = min(max(closest.misfit - noise, 0), explained)
        tolerance = _GAIN_ON_NOISE + _GAIN_ON_REST * rest + _GAIN_ON_ALL * explained
        unsorted = cls(shapes, misfit, noise, tolerance)
        return cls(sorted(shapes, key=unsorted.cost), misfit, noise, tolerance)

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

    def cost(self, shape: T) -> float:
        """In tolerances: its misfit, with a price on each number and more on a second flaw."""
        price = len(shape.numbers) + _SECOND_FLAW * (len(shape.outlines) - 1)
        return shape.misfit / self.tolerance + price

    def within(self, tolerances: float) -> list[T]:
        """The shapes that are no further behind the best."""
        return [s for s in self.shapes if self.cost(s) - self.cost(self.best) <= tolerances]


type AnySizing = Sizing[Any, Any]
