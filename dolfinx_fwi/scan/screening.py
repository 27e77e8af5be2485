"""All views of each frame, along rays that are traced once for the whole scan."""

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from dolfinx_fwi.imaging.focus import in_tiles
from dolfinx_fwi.imaging.views import Views, grid_plane, paths_of
from dolfinx_fwi.inspection.section import Section

# A frame's picture is kept with at most so many pixels along the array, and in depth.
_KEPT_PIXELS = 100, 50


class FrameViews:
    """Screens signals with the weights and the recording levels of one sound section.

    Attributes:
        along: The x of a picture's pixels; `depths` likewise.
    """

    def __init__(self, section: Section) -> None:
        screening, residual = section.screening, section.residual
        self._views = Views(residual, MPI.COMM_SELF)
        floors = {name: floor[..., 0].T for name, floor in screening.floors.items()}
        seen = np.any([np.isfinite(floor) for floor in floors.values()], axis=0)
        self._pixels, self._shape = in_tiles(seen), seen.shape
        self._floors = {name: floor.flat[self._pixels] for name, floor in floors.items()}
        points = grid_plane(screening.along, screening.depths, 0.0)[self._pixels]
        paths = {path for name in floors for path in paths_of(name)}
        self._rays = {path: residual.rays(path, points) for path in paths}
        axes = screening.along, screening.depths
        self._strides = [-(-len(e) // most) for e, most in zip(axes, _KEPT_PIXELS, strict=True)]
        self.along, self.depths = (e[::n] for e, n in zip(axes, self._strides, strict=True))

    def picture(self, signals: np.ndarray) -> np.ndarray:
        """Return the strongest view over its recording level, at each pixel (along, depths)."""
        scans = self._views.scans_of(signals)
        levels = np.zeros(len(self._pixels), "f")
        for name, floor in self._floors.items():
            sums = scans.focus(*(self._rays[path] for path in paths_of(name)))
            np.maximum(levels, np.abs(sums) / floor, out=levels)
        image = np.zeros(self._shape, "f")
        image.flat[self._pixels] = levels
        image = ndimage.maximum_filter(image.T, self._strides)
        return np.asarray(image[:: self._strides[0], :: self._strides[1]].clip(max=6e4), np.float16)
