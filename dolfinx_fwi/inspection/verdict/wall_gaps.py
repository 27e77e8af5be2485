"""Stretches under the array at which a plate's back wall does not echo.

A web, a branch or a step leaves such a gap. Nothing echoes there, so no view has a peak, and the
elements' gains hide some of the loss. But the wall's echo does not focus there.
"""

import numpy as np
from scipy import ndimage

from dolfinx_fwi.engines.traces import FlatTraces
from dolfinx_fwi.imaging.residual import Residual, resampled
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.thresholds import SILENT_WALL

# In wavelengths: the step along the wall, and the shortest gap.
_STEP, _SHORTEST = 0.25, 1.0
# Of the array's length: the wall under each end is lit by too few pairs to be judged.
_AT_AN_END = 0.15
_FEWEST_PAIRS = 8


def _wall_focus(section: Section) -> tuple[np.ndarray, np.ndarray]:
    """Return places along the wall, and the strength of its focused echo over a whole wall's."""
    residual, experiment = section.residual, section.experiment
    ends = np.quantile(experiment.layout.centers[:, 0], [_AT_AN_END, 1 - _AT_AN_END])
    x = np.arange(ends[0], ends[1], _STEP * residual.wavelength)
    points = section.in_case(x + 1j * experiment.plate.thickness)
    one_way = experiment.travel_times(points, experiment.plate.speed)
    times = one_way[residual.first] + one_way[residual.second] + residual.pulse.delay

    def focused(signals: np.ndarray) -> np.ndarray:
        rows = zip(times, signals * residual.usable, strict=True)
        return np.abs(sum(np.interp(at, residual.times, row) for at, row in rows))

    # Where the wall's echo is clipped or gated out, nothing shows that it is missing.
    is_heard = focused(np.ones(1)) > _FEWEST_PAIRS
    shares = focused(residual.signals + residual.wall) / (focused(_flat_wall(residual)) + 1e-300)
    return x, np.where(is_heard, shares, 1.0)


def _flat_wall(residual: Residual) -> np.ndarray:
    """Return the wall's echoes as they are calibrated, before each is fitted to its A-scan."""
    experiment, pairs = residual.experiment, (residual.first, residual.second)
    highest, times = 1.3 * residual.band[1], residual.times
    fine = np.arange(times[0], times[-1], 1 / (4 * highest))
    wall = FlatTraces(experiment, residual.pulse, fine, highest, pairs).of_the_wall()
    return resampled(wall, fine, times, residual.gain)


def wall_gaps(section: Section, shapes: list[np.ndarray]) -> list[Peak]:
    """Return the middle of each gap that lies in the shadow of none of some shapes' points."""
    experiment, layout = section.experiment, section.experiment.layout
    is_one_array = layout.laws is None and not layout.probes.any()
    is_flat = experiment.specimen.dimension == 2 and not (experiment.faces or experiment.metal)
    if not (is_one_array and is_flat and section.measurement.has_wall_echo):
        return []
    wavelength = section.residual.wavelength
    if experiment.is_oblique or np.ptp(layout.centers[:, 0]) < 4 * _SHORTEST * wavelength:
        return []
    x, strengths = _wall_focus(section)
    gaps = [x[own] for (own,) in ndimage.find_objects(ndimage.label(strengths < SILENT_WALL)[0])]
    shadows = [(e[:, 0].min() - wavelength, e[:, 0].max() + wavelength) for e in shapes]
    return [
        Peak(complex(gap.mean(), experiment.plate.thickness), 1.0, ("back wall",))
        for gap in gaps
        if len(gap) * _STEP >= _SHORTEST and not any(a < gap[-1] and gap[0] < b for a, b in shadows)
    ]
