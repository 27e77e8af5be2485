"""Where outlines may lie, and what hears them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.case.layout import Layout


@dataclass(frozen=True)
class Scene:
    """A plate under an array, and the box in which outlines may lie.

    Attributes:
        box: Lowest and highest x and depth, (2, 2).
        reach: The most that an outline measures across, with any piece of wall.
        gap: The least distance from the back wall of one that has no such piece.
        duration: The latest time that counts.
        pairs: The two ports of each A-scan.
        stresses: Gives the known field where the closed form does not. It takes ω, x and depths,
            and returns (ports, depths, x, stresses, frequencies).
    """

    plate: Plate
    layout: Layout
    box: np.ndarray
    reach: float
    gap: float
    duration: float
    pairs: tuple[np.ndarray, np.ndarray]
    stresses: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None
