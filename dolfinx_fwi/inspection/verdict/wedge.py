"""Echoes from the corners of a wedge, which the model lacks and which pass for peaks in the part.

Such an echo stays in the wedge. By the method of images it comes from a point at the wedge's own
speed, however often it is reflected on the way. A flaw's echo of the same time has come through
faster metal, and so is less curved across the array.
"""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.rays import Rays
from dolfinx_fwi.imaging.focus import Scans
from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.imaging.views import Views
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.sizing.searches import about_an_echo
from dolfinx_fwi.thresholds import SHARPER_IN_THE_WEDGE

# From the array's normal.
_WIDEST_ANGLE = np.radians(70)
# An echo is a peak's own if it comes at the peak's times in this share of the pairs.
_SHARED_PAIRS = 0.5


class WedgeEchoes:
    """A residual, focused on points at the speed of its wedge."""

    def __init__(self, residual: Residual) -> None:
        self._residual = residual

    def explain(self, peak: Peak) -> bool:
        """Whether a peak's echo comes into a clearly sharper focus there than in its own view."""
        residual, layout = self._residual, self._residual.experiment.layout
        if not (layout.coupling and layout.coupling.shear_speed):
            return False
        if layout.laws or layout.probes.any():
            return False
        pairs, times = (residual.first, residual.second), residual.times - residual.pulse.delay
        gates = Scans.plain(about_an_echo(residual, peak).astype("f"), pairs, times, MPI.COMM_SELF)
        is_own = gates.focus(self._rays, self._rays).real > _SHARED_PAIRS * gates.counts.sum()
        level = self._levels[is_own].max(initial=0)
        return bool(level > SHARPER_IN_THE_WEDGE * peak.over_noise * peak.clutter)

    @cached_property
    def _levels(self) -> np.ndarray:
        return Views(self._residual, MPI.COMM_SELF).along(self._rays)

    @cached_property
    def _rays(self) -> Rays:
        """Straight to a fan of points before the array, as far as the record goes."""
        residual, layout = self._residual, self._residual.experiment.layout
        assert layout.coupling is not None
        speed = layout.coupling.stated.wave_speed
        elements, wavelength = layout.centers[:, 0] - 1j * layout.heights, speed / residual.centre
        normal = complex(*layout.normals.mean(axis=0)).conjugate()
        step = wavelength / (4 * max(abs(elements[-1] - elements[0]), wavelength))
        turns = normal * np.exp(1j * np.arange(-_WIDEST_ANGLE, _WIDEST_ANGLE, step))
        ranges = np.arange(wavelength, speed * residual.times[-1] / 2, wavelength / 4)
        points = elements.mean() + np.outer(ranges, turns).ravel()
        times = np.abs(points - elements[:, None]) / speed
        return Rays(times, np.ones(times.shape, "F"))
