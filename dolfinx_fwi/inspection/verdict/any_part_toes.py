"""Whether a crack would be found at each place from which cracks start.

The map of the least crack rests on the echoes of small, buried cracks, with a wide margin. At a toe
or a root that it leaves out, a crack from the face is solved whole, and must beat the faces too.
"""

import numpy as np

from dolfinx_fwi.engines.in_any_part import FlawShape
from dolfinx_fwi.inspection.crack_map import rounded_up
from dolfinx_fwi.inspection.sizing.any_part.sight import is_searched, required_places
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.inspection.verdict.any_part_range import Range
from dolfinx_fwi.inspection.verdict.wording import Sensitivity
from dolfinx_fwi.thresholds import (
    CRACK_SENSITIVITIES,
    EDGE_OF_THE_RANGE,
    LEAST_SCORE,
    LIKELY_TILTS,
    TOE_MARGIN,
)


def places_beyond(stage: Stage, inspected: Range) -> np.ndarray:
    """Return the required places that lie outside the range inspected, and apart from any flaw."""
    outline, wavelength = stage.part.outline, stage.drawn.wavelength
    places = required_places(stage.drawn, outline)
    places = places[~inspected.holds(places, EDGE_OF_THE_RANGE * wavelength)]
    for flaw in stage.flaws:
        # A flaw shades the place that it starts from, which has been inspected all the same.
        gaps = np.abs(places[:, None] - flaw.best.shape.line(outline)).min(axis=1)
        places = places[gaps > wavelength]
    return np.asarray(places)


def first_blind(stage: Stage, places: np.ndarray) -> complex | None:
    """Return the first of some places at which a crack could be missed, if any. Collective."""
    needed = TOE_MARGIN**2 * (LEAST_SCORE + stage.error_of_flaws(stage.filtered))
    while len(places):
        if _least_score(stage, place := complex(places[0])) < needed:
            return place
        places = places[np.abs(places - place) > EDGE_OF_THE_RANGE * stage.drawn.wavelength]
    return None


def with_places(
    stage: Stage, heights: np.ndarray, inspected: Range, places: np.ndarray
) -> tuple[np.ndarray, Range]:
    """Return the least heights on the lattice and the range, with some places that have passed."""
    if not len(places):
        return heights, inspected
    wavelength, gaps = stage.drawn.wavelength, np.abs(stage.filtered.lattice[..., None] - places)
    tried = max(CRACK_SENSITIVITIES) * wavelength
    is_near = gaps.min(axis=-1) < EDGE_OF_THE_RANGE * wavelength
    sensitivity = Sensitivity(inspected.sensitivity.hole, rounded_up(tried))
    heights = np.where(is_near, np.minimum(heights, tried), heights)
    return heights, Range(inspected.corners, sensitivity)


def _least_score(stage: Stage, place: complex) -> float:
    """Return the score that a crack from a place would have, at its worst likely tilt."""
    outline, length = stage.part.outline, max(CRACK_SENSITIVITIES) * stage.drawn.wavelength
    station = float(outline.nearest(np.array([place]))[0])
    inwards = -outline.normals[round(station) % len(outline.nodes)]
    tips = outline.at(station) + length * inwards * np.exp(1j * np.radians(LIKELY_TILTS[::2]))
    cracks = [FlawShape.face_crack(station, tip) for tip in tips]
    echoes = stage.march.echoes_about(cracks)
    if not (is_searched(stage.drawn, tips).all() and all(map(echoes.holds, cracks))):
        return 0.0
    shown = np.array([stage.fit.shown(echoes.spectra(crack)) for crack in cracks])
    energies, _ = stage.rivalry.normal_equations(shown[0], shown)
    return float(energies.diagonal().min() / stage.filtered.metal.noise_at(np.array([place]))[0])
