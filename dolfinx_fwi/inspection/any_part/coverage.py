"""Where in a part of any outline a small flaw would have been found."""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.case.outline import clipped, is_within
from dolfinx_fwi.inspection.any_part.loop import Stage
from dolfinx_fwi.thresholds import (
    ANGLED_BEAM,
    DETECTION_MARGIN,
    LEAST_SCORE,
    SMALLEST_FLAW,
    STEEPEST_VIEW,
    USUAL_SENSITIVITY,
)

# On a hole's diameter. The filter's figure takes the model to be exact, and the faces to be known.
_SAFETY = 2.0
# In wavelengths: the array's own waves hide what lies closer under it.
_UNDER_THE_ARRAY = 1.0
# In wavelengths: a face that turns inwards more tightly than this raises the stress.
_TIGHT_RADIUS = 8.0
# In wavelengths: a line of sight may end this far before its target.
_SHORT_OF_A_FACE = 0.1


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
    is_good &= np.any([_is_seen(stage, x, points) for x in _viewpoints(stage)], axis=0)
    worth = np.ones(len(points))
    worth[np.abs(points[:, None] - stress_raisers(stage)).argmin(axis=0)] = len(points)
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


def _viewpoints(stage: Stage) -> np.ndarray:
    """Return the x at which the beams of the array's middle and of its two ends enter the part."""
    return np.quantile(stage.part.layout.entries, [0.5, 0.1, 0.9])


def _is_seen(stage: Stage, x: float, places: np.ndarray) -> np.ndarray:
    """Return whether a straight ray from the probe's face at x reaches each place.

    An angled beam is narrower, and also looks upwards after a skip off the wall.
    """
    beam, outline = stage.drawn.experiment.beam_angle, stage.part.outline
    start, short = x + 1e-3j * stage.drawn.wavelength, _SHORT_OF_A_FACE * stage.drawn.wavelength
    is_angled = abs(beam) > ANGLED_BEAM
    spread = ANGLED_BEAM if is_angled else STEEPEST_VIEW

    def reaches(
        firsts: np.ndarray | complex, targets: np.ndarray, leaving: np.ndarray
    ) -> np.ndarray:
        ends = targets - short * np.exp(1j * np.angle(targets - firsts))
        lines = np.column_stack(np.broadcast_arrays(start, firsts, ends))
        is_in_the_beam = np.abs(np.arctan2(leaving.real, leaving.imag) - beam) < spread
        return np.asarray(is_in_the_beam & ~outline.crosses(lines))

    is_seen = reaches(start, places, places - start)
    if is_angled:
        depths = outline.depths_at(np.array([x]))
        wall = depths[depths > 0].min() - short
        to_the_images = places.conj() + 2j * wall - start
        skips = start + to_the_images * wall / np.maximum(to_the_images.imag, wall)
        is_seen |= reaches(skips, places, to_the_images)
    return np.asarray(is_seen)


def stress_raisers(stage: Stage) -> np.ndarray:
    """Return the places on toes, radii and bores that the middle of the probe faces."""
    drawn, nodes = stage.drawn, stage.part.outline.nodes
    is_tight = -drawn.drawn.turns > np.abs(drawn.drawn.sides) / (_TIGHT_RADIUS * drawn.wavelength)
    places = nodes[is_tight & is_within(stage.part.bounds, nodes)]
    return np.asarray(places[_is_seen(stage, _viewpoints(stage)[0], places)])
