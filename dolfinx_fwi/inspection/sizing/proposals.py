"""Which peak is tried next. A ghost can outshine its flaw, so several are compared."""

import math

import numpy as np

from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.extents import longest_chord
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.scoring import AnySizing
from dolfinx_fwi.inspection.sizing.searches import AnySearch, Searches
from dolfinx_fwi.thresholds import (
    LEAST_SCORE,
    PROMISING,
    PROMISING_IN_THE_MAIN_VIEW,
    SMALLEST_FLAW,
    TRIAL_SCORE,
)

# So many peaks are compared at a time, down to this share of the strongest.
_RIVAL_PEAKS, _RIVAL_SHARE = 5, 0.2


def standing(section: Section, peaks: list[Peak]) -> list[Peak]:
    """Return the peaks that may be a flaw's: in view, within the part, and above the noise."""
    seen = (peak for peak in peaks if peak.is_in_view and section.screening.stands_out(peak))
    return [peak for peak in seen if not section.is_beyond_an_end(peak.place.real)]


def hidden_by_the_faces(section: Section) -> list[Peak]:
    """Return the likeliest flaw among the direct peaks that a fitted wall's error might give.

    A crack's corner echoes from just there, so its rough fit decides, and not its brightness.
    Collective.
    """
    faces, screening = section.experiment.faces, section.screening
    if not (faces and faces.deviations):
        return []
    direct = [peak for peak in screening.peaks if peak.views[0] == main_view(section.residual)]
    hidden = [peak for peak in direct if peak.is_in_view and not screening.stands_out(peak)]
    sketches = {peak: section.searches.at(peak).sketch for peak in hidden[:_RIVAL_PEAKS]}
    scores = section.comm.bcast([each.score if each else 0.0 for each in sketches.values()])
    return [hidden[np.argmax(scores)]] if max(scores, default=0.0) > TRIAL_SCORE else []


def least_score(section: Section, peak: Peak) -> float:
    """Return the score with which a new flaw is taken into the model.

    An uneven wall or a weld's metal has been fitted to some of a flaw's echoes, and further flaws
    or a texture spoil its fit. So there a flaw is taken on trial, and is judged once those have
    been fitted beside it.
    """
    faces = section.experiment.faces
    is_fitted = (faces and faces.deviations) or section.experiment.metal
    is_spoilt = peak.strength > 1 and (may_have_a_texture(section) or section.searches.others(peak))
    return TRIAL_SCORE if is_fitted or is_spoilt else LEAST_SCORE


def may_have_a_texture(section: Section) -> bool:
    """Return whether one can be fitted: in contact with a plate whose echoes are all modelled."""
    experiment, found = section.experiment, section.calibration
    is_thin = experiment.plate.has_multiples(section.residual.wavelength)
    is_plain = not (experiment.faces or experiment.metal or experiment.layout.coupling)
    return bool(is_thin and is_plain and experiment.components == 2 and found and found.echoes)


def passes(
    section: Section, search: AnySearch, peak: Peak, sizing: AnySizing, least: float
) -> bool:
    """Return whether a fit has the `least` score.

    A real probe is furthest from its model at high frequencies. So a peak of the main view, which
    is seldom a ghost, may pass by its rough fit in the low band. A stored peak has no view.
    """
    if least >= LEAST_SCORE and _is_roughness(section, sizing):
        return False
    if section.comm.bcast(sizing.score) >= least:
        return True
    sketch = peak.views[:1] in ((), (main_view(section.residual),)) and search.sketch
    return bool(sketch and section.comm.bcast(sketch.score) >= least)


def _is_roughness(section: Section, sizing: AnySizing) -> bool:
    """Return whether a shape is a speck at a fitted face, which is smoother than a real one."""
    faces, wavelength = section.experiment.faces, section.residual.wavelength
    if not (faces and faces.deviations):
        return False
    line = np.concatenate(sizing.best.outlines)
    is_at_the_wall = np.all(faces.wall.depth(line.real) - line.imag < wavelength)
    return bool(is_at_the_wall and abs(longest_chord(line)) < SMALLEST_FLAW * wavelength)


def sketched(
    section: Section, searches: Searches, peaks: list[Peak]
) -> dict[Peak, AnySizing | None]:
    """Return rough fits at the strongest peaks, the best first. None stands for a hopeless one."""
    main, wavelength = main_view(section.residual), section.residual.wavelength
    bright = [peak for peak in peaks if peak.over_noise > _RIVAL_SHARE * peaks[0].over_noise]
    direct = [peak for peak in bright if peak.views[0] == main]
    first = direct[0] if direct and direct[0].over_noise > peaks[0].over_noise / 2 else peaks[0]
    tried: dict[Peak, AnySizing | None] = {}
    for peak in (first, *direct[:2], *bright):
        if any(math.dist(peak.point, other.point) < wavelength for other in tried):
            continue
        sizing = searches.at(peak).sketch
        share = section.comm.bcast(sizing.score / least_score(section, peak)) if sizing else 0
        least = PROMISING_IN_THE_MAIN_VIEW if peak in direct else PROMISING
        tried[peak] = sizing if share > least else None
        is_plain = peak == first and peak in direct and share > PROMISING
        if is_plain or len(tried) == _RIVAL_PEAKS:
            break
    gains = {peak: each.gain / each.misfit.share if each else 0 for peak, each in tried.items()}
    return {peak: tried[peak] for peak in sorted(tried, key=gains.__getitem__, reverse=True)}
