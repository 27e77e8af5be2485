"""Indications: the peaks of all views that stand above the noise."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy import ndimage
from scipy.spatial import KDTree

from dolfinx_fwi.imaging.remainder import Remainder
from dolfinx_fwi.imaging.residual import FALSE_CALL_RATE
from dolfinx_fwi.imaging.views import Views, decibels, view_grid, view_names, view_slices
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.simulation.field import grid_points

_MOST_PEAKS = 12


@dataclass(frozen=True)
class Peak:
    """A spot in some views, at x + i depth. Ghosts of a flaw in other views are peaks too."""

    place: complex
    over_noise: float
    views: tuple[str, ...]
    across: float = 0.0

    @property
    def point(self) -> np.ndarray:
        """x, depth and across."""
        return np.array([self.place.real, self.place.imag, self.across])


@dataclass(frozen=True)
class Screening:
    """Every view over its noise, and the peaks above `threshold`, strongest first.

    The images' axes are x, depth and across. A section has one place across.
    """

    along: np.ndarray
    depths: np.ndarray
    across: np.ndarray
    images: dict[str, np.ndarray]
    threshold: float
    peaks: list[Peak]

    def close_to(self, points: np.ndarray, reach: float) -> np.ndarray:
        """Which pixels lie within reach of some points."""
        axes = [self.along, self.depths, self.across]
        close = np.zeros([len(axis) for axis in axes], bool)
        ends = zip(axes, points.min(axis=0) - reach, points.max(axis=0) + reach, strict=True)
        box = tuple(slice(*np.searchsorted(axis, [low, high])) for axis, low, high in ends)
        pixels = grid_points([axis[each] for axis, each in zip(axes, box, strict=True)])
        close[box].flat = np.isfinite(KDTree(points).query(pixels, distance_upper_bound=reach)[0])
        return close

    def levels_at(self, points: np.ndarray, reach: float) -> dict[str, float]:
        """In dB, of the views that are above the threshold close to them, strongest first."""
        close = self.close_to(points, reach)
        levels = sorted(
            ((i[close].max(initial=0), n) for n, i in self.images.items()), reverse=True
        )
        return {n: round(float(decibels(peak)), 1) for peak, n in levels if peak > self.threshold}


def likely_tips(peaks: list[Peak]) -> list[Peak]:
    """Those of the L-L view come first, since it has the fewest ghosts."""
    return sorted(peaks, key=lambda peak: peak.views[0] != "L-L")


def screen(remainder: Remainder, comm: MPI.Intracomm) -> Screening:
    """Search the whole depth in every view. Collective."""
    (along, depths), across = view_grid(remainder), view_slices(remainder)
    # The ranks share a block's slices, or a section's pixels.
    of_slices, of_pixels = (comm, MPI.COMM_SELF) if len(across) > 1 else (MPI.COMM_SELF, comm)
    views, names = Views(remainder, along, depths, of_pixels), view_names(remainder.experiment)
    slices = shared_map(of_slices, partial(views.images, names), across.tolist())
    stack = np.empty((len(names), len(along), len(depths), len(across)), np.float32)
    images = dict(zip(names, stack, strict=True))
    for name, image in images.items():
        np.stack([each.pop(name) for each in slices], axis=2, out=image)
    threshold, best = float(np.sqrt(np.log(stack.size / FALSE_CALL_RATE))), stack.max(axis=0)
    steps = [np.diff(axis[:2]).sum() or np.inf for axis in (along, depths, across)]
    size = [2 * round(0.4 * remainder.wavelength / step) + 1 for step in steps]
    rows = np.argwhere((best == ndimage.maximum_filter(best, size)) & (best > threshold))
    peaks = []
    for i, j, k in sorted(rows, key=lambda row: -best[*row])[:_MOST_PEAKS]:
        levels = stack[:, i, j, k]
        shown = [
            names[n] for n in np.argsort(-levels) if levels[n] > max(threshold, levels.max() / 2)
        ]
        place = complex(along[i], depths[j])
        peaks.append(Peak(place, float(levels.max()), tuple(shown), float(across[k])))
    return Screening(along, depths, across, images, threshold, peaks)
