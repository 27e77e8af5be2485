"""Where in a part of any outline a small flaw would have been found."""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.case.outline import clipped, is_within
from dolfinx_fwi.inspection.sizing.any_part.sight import is_in_sight, stress_raisers
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.thresholds import (
    DETECTION_MARGIN,
    LEAST_SCORE,
    SMALLEST_FLAW,
    USUAL_SENSITIVITY,
)

# On a hole's diameter. The filter's figure takes the model to be exact, and the faces to be known.
_SAFETY = 2.0
# In wavelengths: the array's own waves hide what lies closer under it.
_UNDER_THE_ARRAY = 1.0


@dataclass(frozen=True)
class Coverage:
    """Places are x + i depth.

    Attributes:
        corners: Two opposite ones of the range inspected. It speaks of the metal within it.
        sensitivity: The diameter of the smallest hole that the whole range would show.
    """

    corners: np.ndarray
    sensitivity: float

    def holds(self, places: np.ndarray | complex, margin: float = 0.0) -> np.ndarray:
        """Return whether places lie in the range, or within a margin of it."""
        low, high = self.corners + margin * np.array([-1 - 1j, 1 + 1j])
        x, depth = np.real(places), np.imag(places)
        return np.asarray(
            (x >= low.real) & (x <= high.real) & (depth >= low.imag) & (depth <= high.imag)
        )


def coverage_of(stage: Stage) -> Coverage | None:
    """Return the box in whose metal a small hole would be found, or None if there is none.

    Echoes by way of other faces help, but they rest on faces that are less well known. So the
    array must also see each place directly. The box holds as many stress raisers as it can.
    """
    filtered, wavelength = stage.filtered, stage.drawn.wavelength
    points = filtered.metal.points
    diameters = _SAFETY * filtered.metal.least_size(DETECTION_MARGIN**2 * LEAST_SCORE)
    is_good = diameters < USUAL_SENSITIVITY[2] * wavelength
    elements = stage.part.layout.centers[:, 0] - 1j * stage.part.layout.heights
    is_good &= np.abs(points[:, None] - elements).min(axis=1) > _UNDER_THE_ARRAY * wavelength
    is_good &= is_in_sight(stage.drawn, stage.part.outline, points)
    is_good &= is_within(stage.drawn.interior, points)
    worth = np.ones(len(points))
    raisers = stage.part.outline.nodes[stress_raisers(stage.drawn, stage.part.outline)]
    worth[np.abs(points[:, None] - raisers).argmin(axis=0)] = len(points)
    box = _richest_box(filtered.on_lattice(np.where(is_good, worth, -np.inf), 0.0))
    if box is None:
        return None
    metal = filtered.lattice[box][filtered.in_metal[box]]
    half_step = abs(filtered.lattice[1, 0] - filtered.lattice[0, 0]) / 2 * (1 + 1j)
    low, high = (complex(end(metal.real), end(metal.imag)) for end in (np.min, np.max))
    # Beside a strong flaw, another must also stand above the error of that one's echoes.
    masking = (1 + stage.error_of_flaws(filtered) / LEAST_SCORE) ** 0.25
    poorest = masking * float(filtered.on_lattice(diameters, 0.0)[box].max())
    sensitivity = max(poorest, DETECTION_MARGIN * SMALLEST_FLAW * wavelength)
    corners = clipped(stage.part.bounds, np.array([low - half_step, high + half_step]))
    return Coverage(corners, float(f"{sensitivity:.2g}"))


def _richest_box(worth: np.ndarray) -> tuple[slice, slice] | None:
    """Return the box with the greatest sum, or None if no sum is positive."""
    best, most = None, 0.0
    for top in range(worth.shape[1]):
        columns = np.cumsum(worth[:, top:], axis=1)
        running, lefts = np.zeros(columns.shape[1]), np.zeros(columns.shape[1], int)
        for right, column in enumerate(columns):
            lefts[running <= 0] = right
            running = np.maximum(running, 0) + column
            if running[rows := int(running.argmax())] > most:
                most = running[rows]
                best = slice(lefts[rows], right + 1), slice(top, top + rows + 1)
    return best
