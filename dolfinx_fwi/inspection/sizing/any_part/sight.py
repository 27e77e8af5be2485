"""What the probe sees along straight rays, and the places there at which cracks start."""

import numpy as np

from dolfinx_fwi.case.outline import Outline, is_within
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.thresholds import ANGLED_BEAM, STEEPEST_VIEW

# In wavelengths: a face that turns inwards more tightly than this raises the stress.
_TIGHT_RADIUS = 8.0
# In wavelengths: a line of sight may end this far before its target.
_SHORT_OF_A_FACE = 0.1


def is_in_sight(drawn: DrawnPart, outline: Outline, places: np.ndarray) -> np.ndarray:
    """Return whether the middle of the array, or one of its ends, sees each place."""
    entries = np.quantile(drawn.experiment.layout.entries, [0.1, 0.5, 0.9])
    return np.any([_is_seen(drawn, outline, x, places) for x in entries], axis=0)


def stress_raisers(drawn: DrawnPart, outline: Outline) -> np.ndarray:
    """Return the numbers of the nodes on toes, radii and bores that the probe's middle faces."""
    nodes, middle = outline.nodes, float(np.median(drawn.experiment.layout.entries))
    is_tight = -drawn.drawn.turns > np.abs(drawn.drawn.sides) / (_TIGHT_RADIUS * drawn.wavelength)
    numbers = np.flatnonzero(is_tight & is_within(drawn.interior, nodes))
    return np.asarray(numbers[_is_seen(drawn, outline, middle, nodes[numbers])])


def _is_seen(drawn: DrawnPart, outline: Outline, x: float, places: np.ndarray) -> np.ndarray:
    """Return whether a straight ray from the probe's face at x reaches each place.

    An angled beam is narrower, and also looks upwards after a skip off the wall.
    """
    beam = drawn.experiment.beam_angle
    start, short = x + 1e-3j * drawn.wavelength, _SHORT_OF_A_FACE * drawn.wavelength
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
