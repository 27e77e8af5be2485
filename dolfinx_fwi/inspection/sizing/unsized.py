"""Flaws of which the data fix the place alone.

A bright echo that comes straight back from within the metal is a flaw's, as it is in plain TFM,
even if no shape has a flaw's score. A rough fit must still explain a good part of it.
"""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.flaws import outlined, with_no_size
from dolfinx_fwi.inspection.sizing.intervals import MEASURES
from dolfinx_fwi.inspection.sizing.model import Model
from dolfinx_fwi.inspection.sizing.searches import Searches
from dolfinx_fwi.inspection.sizing.starts import LONGEST
from dolfinx_fwi.thresholds import SAME_FLAW, TRIAL_SCORE, UNDER_THE_ARRAY, WITHIN_AN_ECHO

# In wavelengths: the ring that marks such a flaw, about its peak.
_MARK = 0.25 * np.exp(2j * np.pi * np.linspace(0, 1, 25))
# In wavelengths, times the depth over the aperture.
_FIRST_SIDE_LOBE = 1.43


def unsized_flaws(model: Model, peaks: list[Peak]) -> dict[Peak, Flaw]:
    """Return the flaws at some bright peaks that a section's complete model leaves. Collective."""
    section = model.section
    if not peaks or section.measurement.doubts or section.experiment.specimen.dimension == 3:
        return {}
    residual = model.residual()
    searches = Searches(residual, peaks, section.comm)
    wavelength = residual.wavelength
    aperture = float(np.ptp(section.experiment.layout.centers[:, 0])) + wavelength
    found = dict[Peak, Flaw]()
    for peak in peaks:
        is_direct = peak.is_in_view and peak.views[0] == main_view(residual)
        is_explained = any(may_come_from(peak.place, e.place, wavelength, aperture) for e in found)
        if is_direct and not is_explained and _stands_alone(model, peak):
            sketch = searches.at(peak).sketch
            if sketch and section.comm.bcast(sketch.score) >= TRIAL_SCORE:
                found[peak] = _marked(section, peak)
    return found


def may_come_from(place: complex, flaw: complex, wavelength: float, aperture: float) -> bool:
    """Return whether a peak may be part of a flaw's echo, or that echo again from the top face.

    To each side an echo reaches as far as the array's first side lobe. What comes later is out of
    focus, and spreads further the deeper it is drawn.
    """
    reach, step = WITHIN_AN_ECHO * wavelength, place - flaw
    aside = wavelength * max(SAME_FLAW, _FIRST_SIDE_LOBE * flaw.imag / aperture)
    is_at_its_depths = abs(step.imag) < reach or step.imag > flaw.imag - reach
    return is_at_its_depths and abs(step.real) < aside + max(step.imag, 0)


def _stands_alone(model: Model, peak: Peak) -> bool:
    """Return whether a peak lies clear of the faces' echoes, and can be no fitted flaw's tip."""
    wavelength, depth = model.section.residual.wavelength, peak.place.imag
    wall = float(model.section.experiment.wall_depth(peak.place.real))
    is_buried = min(depth, wall - depth) > UNDER_THE_ARRAY * wavelength
    gaps = [np.linalg.norm(e.shapes[0].points - peak.point, axis=1).min() for e in model.fitted]
    return is_buried and all(gap > LONGEST * wavelength for gap in gaps)


def _marked(section: Section, peak: Peak) -> Flaw:
    wavelength, spot = section.residual.wavelength, section.spot(peak)
    ring = section.from_array(peak.place + wavelength * _MARK)[:, :2]
    flaw = outlined("outline", "echo of no known shape", ring, [0.0] * len(MEASURES))
    flaw = replace(flaw, views=spot.views[:1], decibels_over_noise=(spot.decibels_over_noise,))
    return with_no_size(flaw, section.experiment.plate.thickness, wavelength)
