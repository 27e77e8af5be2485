"""The searches about the peaks of one residual, each of which is made once."""

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.sizing.path_gains import view_arrivals
from dolfinx_fwi.inspection.sizing.search import Search
from dolfinx_fwi.inspection.sizing.solid_search import SolidSearch
from dolfinx_fwi.inspection.sizing.starts import LONGEST

# A further direct peak is another flaw's if it has this share of the first one's strength.
_RIVAL_SHARE = 0.3

type AnySearch = Search | SolidSearch


def about_an_echo(residual: Residual, peak: Peak) -> np.ndarray:
    """Return which samples hold the echo that a peak's first view shows."""
    names, times, _ = view_arrivals(residual, peak.point, residual.experiment.plate)
    arrivals = times[np.array(names) == peak.views[0], :, None]
    return np.asarray(np.any(np.abs(residual.times - arrivals) < 2 / residual.centre, axis=0))


class Searches:
    """Keeps each search, and with it its tables and its sketch.

    Where there are several flaws, those that are yet to be fitted count as each one's clutter.
    """

    def __init__(self, residual: Residual, peaks: list[Peak], comm: MPI.Intracomm) -> None:
        self._residual, self._comm = residual, comm
        self._direct = [p for p in peaks if p.views[0] == main_view(residual) and p.is_in_view]
        self._made: dict[tuple[float, ...], AnySearch] = {}

    def at(self, peak: Peak) -> AnySearch:
        """Return the search about a peak, for the shapes of a section or for those of a block."""
        if (key := tuple(peak.point)) not in self._made:
            kind = SolidSearch if self._residual.experiment.specimen.dimension == 3 else Search
            self._made[key] = kind(self._beside_the_others(peak), peak, self._comm)
        return self._made[key]

    def others(self, peak: Peak) -> list[Peak]:
        """Return the direct peaks of several further flaws, if a direct peak is one of a crowd."""
        residual, apart = self._residual, [peak]
        for other in self._direct:
            gap = min(math.dist(other.point, each.point) for each in apart)
            if (
                gap > LONGEST * residual.wavelength
                and other.strength > _RIVAL_SHARE * peak.strength
            ):
                apart.append(other)
        # One further peak may be the far end of a crack.
        return apart[1:] if len(apart) > 2 and peak.views[:1] == (main_view(residual),) else []

    def _beside_the_others(self, peak: Peak) -> Residual:
        if not (others := self.others(peak)):
            return self._residual
        theirs = np.any([about_an_echo(self._residual, each) for each in others], axis=0)
        clutter = np.hypot(self._residual.clutter, theirs * np.abs(self._residual.signals))
        return replace(self._residual, clutter=clutter)
