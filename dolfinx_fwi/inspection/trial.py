"""What every fitted shape has, in a section or in a block."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist


def extent(line: np.ndarray) -> list[float]:
    """Of points x + i depth: the middle along x, the top, the height and the width."""
    x, depth = line.real, line.imag
    return [(x.min() + x.max()) / 2, depth.min(), np.ptp(depth), np.ptp(x)]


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
    def height(self) -> float:
        """Of its tallest flaw."""
        return float(self.measures[:, 2].max())

    def moved(self, by: np.ndarray) -> Self:
        """With its numbers changed."""
        return replace(self, numbers=self.numbers + by, misfit=np.inf)

    def gap(self, points: np.ndarray) -> float:
        """The least distance from its own points to some others."""
        return float(cdist(self.points, points).min())
