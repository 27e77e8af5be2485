"""Indications: the peaks of all views that stand above the noise."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from dolfinx_fwi.imaging.remainder import Remainder
from dolfinx_fwi.imaging.residual import FALSE_CALL_RATE
from dolfinx_fwi.imaging.views import Views, decibels, view_grid, view_names

_MOST_PEAKS = 12


@dataclass(frozen=True)
class Peak:
    """A spot in some views, at x + i depth. Ghosts of a flaw in other views are peaks too."""

    place: complex
    over_noise: float
    views: tuple[str, ...]


@dataclass(frozen=True)
class Screening:
    """Every view over its noise, (x, depth), and the peaks above `threshold`, strongest first."""

    along: np.ndarray
    depths: np.ndarray
    images: dict[str, np.ndarray]
    threshold: float
    peaks: list[Peak]

    def levels_at(self, outline: np.ndarray, reach: float) -> dict[str, float]:
        """In dB, of the views that are above the threshold close to it, strongest first."""
        pixels = self.along[:, None] + 1j * self.depths
        close = np.abs(pixels[..., None] - outline[:: len(outline) // 12 + 1]).min(axis=2) < reach
        levels = sorted(
            ((i[close].max(initial=0), n) for n, i in self.images.items()), reverse=True
        )
        return {n: round(float(decibels(peak)), 1) for peak, n in levels if peak > self.threshold}


def likely_tips(peaks: list[Peak]) -> list[complex]:
    """Their places, those of the L-L view first, since it has the fewest ghosts."""
    return [peak.place for peak in sorted(peaks, key=lambda peak: peak.views[0] != "L-L")]


def screen(remainder: Remainder, comm: MPI.Intracomm) -> Screening:
    """Search the whole depth in every view. Collective."""
    along, depths = view_grid(remainder)
    views = Views(remainder, along, depths, comm)
    images = {name: views.image(name) for name in view_names(remainder.experiment.plate)}
    names, stack = list(images), np.array(list(images.values()))
    threshold, best = float(np.sqrt(np.log(stack.size / FALSE_CALL_RATE))), stack.max(axis=0)
    size = 2 * round(0.4 * remainder.wavelength / (depths[1] - depths[0])) + 1
    rows = np.argwhere((best == ndimage.maximum_filter(best, size)) & (best > threshold))
    peaks = [
        Peak(
            complex(along[i], depths[j]),
            float(best[i, j]),
            tuple(
                names[n]
                for n in np.argsort(-stack[:, i, j])
                if stack[n, i, j] > max(threshold, best[i, j] / 2)
            ),
        )
        for i, j in sorted(rows, key=lambda row: -best[*row])[:_MOST_PEAKS]
    ]
    return Screening(along, depths, images, threshold, peaks)
