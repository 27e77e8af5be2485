"""What every fitted shape has, in a section or in a block."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

# Each side of an outline is cut into so many, to find where two outlines are closest.
STEPS = 16


def extent(line: np.ndarray) -> list[float]:
    """Return the middle along x, the top, the height and the width of points x + i depth."""
    x, depth = line.real, line.imag
    return [(x.min() + x.max()) / 2, depth.min(), np.ptp(depth), np.ptp(x)]


def finely(line: np.ndarray, steps: int = STEPS) -> np.ndarray:
    """Return the points of a line whose sides are each cut into so many."""
    return np.interp(np.arange((len(line) - 1) * steps + 1) / steps, np.arange(len(line)), line)


@dataclass(frozen=True)
class Trial(ABC):
    """A shape in a plate, with its misfit once that is known. Its numbers are lengths."""

    name: str
    numbers: np.ndarray
    thickness: float
    misfit: float = np.inf

    @property
    @abstractmethod
    def kind(self) -> str:
        """That of the flaw that is reported."""

    @property
    @abstractmethod
    def outlines(self) -> list[np.ndarray]:
        """For each flaw, a line of x + i depth that covers it."""

    @property
    @abstractmethod
    def points(self) -> np.ndarray:
        """(n, 3) of x, depth and across, on its edges."""

    @property
    @abstractmethod
    def measures(self) -> np.ndarray:
        """A row for each flaw, which begins with its `extent`."""

    @property
    def pieces(self) -> list[np.ndarray]:
        """For each of its bodies, a line that covers it."""
        return self.outlines

    @property
    def penalty(self) -> float:
        """In tolerances: what it must gain to be taken."""
        return len(self.numbers)

    @property
    def height(self) -> float:
        """Of its tallest flaw."""
        return float(self.measures[:, 2].max())

    def moved(self, by: np.ndarray) -> Self:
        """Return a copy with its numbers changed."""
        return replace(self, numbers=self.numbers + by, misfit=np.inf)
