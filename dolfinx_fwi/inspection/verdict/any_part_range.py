"""The range of a part of any outline that counts as inspected."""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.case.outline import clipped
from dolfinx_fwi.inspection.crack_map import richest_box, rounded_up
from dolfinx_fwi.inspection.sizing.any_part.sight import required_places
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.inspection.verdict.wording import Sensitivity
from dolfinx_fwi.thresholds import (
    CRACK_SENSITIVITIES,
    DETECTION_MARGIN,
    HOLE_MARGIN,
    LEAST_SCORE,
    SMALLEST_FLAW,
    USUAL_SENSITIVITY,
)


@dataclass(frozen=True)
class Range:
    """Places are x + i depth.

    Attributes:
        corners: Two opposite ones of the range inspected. It speaks of the metal within it.
    """

    corners: np.ndarray
    sensitivity: Sensitivity

    def holds(self, places: np.ndarray | complex, margin: float = 0.0) -> np.ndarray:
        """Return whether places lie in the range, or within a margin of it."""
        low, high = self.corners + margin * np.array([-1 - 1j, 1 + 1j])
        x = np.real(places)
        depth = np.imag(places)
        return np.asarray(
            (x >= low.real) & (x <= high.real) & (depth >= low.imag) & (depth <= high.imag)
        )


def range_of(stage: Stage, cracks: np.ndarray) -> Range | None:
    """Return the box in whose metal a small hole and a crack would be found, if there is one.

    `cracks` are the least heights on the lattice. The box holds as many stress raisers as it can.
    """
    filtered, wavelength = stage.filtered, stage.drawn.wavelength
    points = filtered.metal.points
    diameters = HOLE_MARGIN * filtered.metal.least_size(DETECTION_MARGIN**2 * LEAST_SCORE)
    is_good = diameters < USUAL_SENSITIVITY[2] * wavelength
    is_good &= cracks[filtered.in_metal] <= max(CRACK_SENSITIVITIES) * wavelength
    worth = np.ones(len(points))
    raisers = required_places(stage.drawn, stage.part.outline)
    worth[np.abs(points[:, None] - raisers).argmin(axis=0)] = len(points)
    box = richest_box(filtered.on_lattice(np.where(is_good, worth, -np.inf), 0.0))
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
    crack = rounded_up(np.nanmax(cracks[box]))
    return Range(corners, Sensitivity(float(f"{sensitivity:.2g}"), crack))
