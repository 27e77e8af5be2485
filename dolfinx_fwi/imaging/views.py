"""Multi-view TFM of a plate: direct, half-skip and full-skip paths, as L and T waves.

A view is named by its legs in the order of travel, with a dash at the flaw. In "TL-T" a T wave
goes down to the back wall and comes up to the flaw as L, and a T wave goes straight back.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from dolfinx_fwi.background.rays import Rays, rays
from dolfinx_fwi.imaging.focus import TILE_SIDE, Scans, in_tiles
from dolfinx_fwi.imaging.remainder import Remainder
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.runtime.sharing import shared_map, taken
from dolfinx_fwi.simulation.field import grid_axes

_PATHS = ("L", "T", "LL", "LT", "TL", "TT")
VIEWS = tuple(
    f"{out}-{back[::-1]}" if len(out) > len(back) else f"{back}-{out[::-1]}"
    for n, out in enumerate(_PATHS)
    for back in _PATHS[: n + 1]
)
# The noise's level changes slowly, so it is worked out on every so many pixels.
_COARSER = 4
# A few A-scans alone focus nowhere.
_FEWEST_PAIRS_AN_ELEMENT = 2
# In thicknesses, for a wedge of this angle or more.
_FULL_SKIP, _WEDGE_ANGLE = 2.2, np.radians(25)
# Rays are traced for so many pairs of a port and a pixel at a time, which bounds their memory.
_RAYS_AT_ONCE = 250_000
_FEWEST_PIXELS = 12_000
_FEWEST_PAIRS_AT_AN_OFFSET = 8
_VOXELS_PER_WAVELENGTH, _FEWEST_VOXELS = (2.2, 3.5, 2.2), 32


def view_names(experiment: Experiment) -> tuple[str, ...]:
    """The 21 views of a solid, or the three of scalar waves. A block has the direct one alone."""
    if experiment.specimen.dimension == 3:
        return VIEWS[:1]
    return tuple(name for name in VIEWS if experiment.components > 1 or "T" not in name)


def view_named(name: str) -> str:
    """As in `VIEWS`. By reciprocity a view and its reverse, such as T-L and L-T, are one."""
    for each in (name.upper(), name.upper()[::-1]):
        if each in VIEWS:
            return each
    raise InputError(f"there is no view {name!r}. Choose from {', '.join(VIEWS)} and all.")


def decibels(over_noise: np.ndarray) -> np.ndarray:
    """Of a view. Where it sees nothing, it is given -40 dB."""
    return np.asarray(20 * np.log10(np.maximum(over_noise, 0.01)))


def view_grid(remainder: Remainder) -> tuple[np.ndarray, np.ndarray]:
    """x and depth: the whole thickness, and sideways as far as the array can look."""
    experiment, plate = remainder.experiment, remainder.experiment.plate
    if experiment.specimen.dimension == 3:
        return _block_grid(remainder)[:2]
    along, beyond = (
        experiment.layout.centers[:, 0],
        max(0.5 * plate.thickness, 2 * remainder.wavelength),
    )
    box = np.array(
        [
            [along.min() - beyond, min(remainder.wavelength, plate.thickness / 4)],
            [along.max() + beyond, plate.thickness],
        ]
    )
    layout = experiment.layout
    if layout.coupling:
        # A tilted array looks ahead, as far as a steep beam gets in a full skip.
        tangents = layout.normals[:, 0] / -layout.normals[:, 1]
        reach = _FULL_SKIP * plate.thickness * np.clip(tangents / np.tan(_WEDGE_ANGLE), -1, 1)
        ahead = along + layout.heights * tangents + reach
        box[:, 0] = min(box[0, 0], ahead.min()), max(box[1, 0], ahead.max())
    if region := experiment.case.inversion.region:
        corners = experiment.specimen.clipped(region)
        box = np.sort(
            np.column_stack([corners[:, 0], experiment.specimen.box[1, 1] - corners[:, 1]]), axis=0
        )
    spacing = min(plate.speeds[-1] / 2.4, plate.speed / 4.5) / remainder.centre
    spacing = min(spacing, np.sqrt(np.prod(np.ptp(box, axis=0)) / _FEWEST_PIXELS))
    along, depths = grid_axes(box, spacing)
    return along, np.maximum(depths, 1e-3 * spacing)


def view_slices(remainder: Remainder) -> np.ndarray:
    """The places across a block at which it is viewed. A section has one."""
    return (
        _block_grid(remainder)[2] if remainder.experiment.specimen.dimension == 3 else np.zeros(1)
    )


def _block_grid(remainder: Remainder) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    experiment, wavelength = remainder.experiment, remainder.wavelength
    specimen, centers = experiment.specimen, experiment.layout.centers
    beyond = max(specimen.thickness / 4, 2 * wavelength)
    box = np.array([centers.min(axis=0) - beyond, centers.max(axis=0) + beyond])
    box[:, 1] = specimen.box[:, 1] - [0, min(wavelength, specimen.thickness / 4)]
    box = specimen.clipped(experiment.case.inversion.region or box)
    box[:, 1] = specimen.box[1, 1] - box[::-1, 1]
    counts = np.ceil(np.ptp(box, axis=0) / wavelength * _VOXELS_PER_WAVELENGTH).astype(int)
    along, depths, across = map(np.linspace, *box, np.maximum(counts, _FEWEST_VOXELS))
    return along, np.maximum(depths, 1e-3 * wavelength), across


class Views:
    """Each view of a remainder over its noise, on a grid of x and depth.

    Collective: the ranks share the pixels.
    """

    def __init__(
        self, remainder: Remainder, along: np.ndarray, depths: np.ndarray, comm: MPI.Intracomm
    ) -> None:
        self._remainder, self.along, self.depths, self._comm = remainder, along, depths, comm
        pairs, times = (remainder.first, remainder.second), remainder.times - remainder.pulse.delay
        weights = remainder.weights(remainder.noise_level)
        # Any unit of the data must fit float32 when squared.
        unit = float(weights.max()) or 1.0
        weights /= unit
        self._scans = Scans.analytic(
            unit * self._varying * weights**2, pairs, times, remainder.centre, MPI.COMM_SELF
        )
        self._variances = Scans.plain(weights, pairs, times, MPI.COMM_SELF)
        self._gates = Scans.plain(remainder.usable, pairs, times, MPI.COMM_SELF)

    @cached_property
    def _varying(self) -> np.ndarray:
        """Less what all pairs of one offset share, which is the model's error and no flaw."""
        remainder, left = self._remainder, self._remainder.left.real.copy()
        offsets = remainder.experiment.layout.offsets(remainder.first, remainder.second)
        offsets = np.rint(offsets / remainder.wavelength * 50)
        doubt = np.abs(remainder.doubt).sum(axis=0) + remainder.ringing
        # Seen through water, an array is so narrow that nearly any flaw's echo is shared.
        noise = np.sqrt(remainder.noise_level) * (1 if remainder.experiment.is_immersed else 3)
        for offset in np.unique(offsets):
            if len(rows := np.flatnonzero(offsets == offset)) >= _FEWEST_PAIRS_AT_AN_OFFSET:
                # A wide flat flaw is shared too, so no more goes than the model's error can be.
                limit = 3 * doubt[rows].mean(axis=0) + noise
                left[rows] -= np.clip(np.median(left[rows], axis=0), -limit, limit)
        return left

    def _paths(
        self, names: Sequence[str], along: np.ndarray, depths: np.ndarray, across: float
    ) -> dict[str, Rays]:
        experiment, centre = self._remainder.experiment, self._remainder.centre
        return {
            path: rays(experiment.plate, experiment.layout, centre, path, along, depths, across)
            for path in {path for name in names for path in _ends(name)}
        }

    def _noise(self, out: Rays, back: Rays) -> np.ndarray:
        """(depth, x), from coarse rays with squared weights. It is nil where they see nothing."""
        reaching = [Rays(e.times, (e.weights > 0).astype("f")) for e in (out, back)]
        sums = self._variances.squared(out is back).focus(out, back), self._gates.focus(*reaching)
        coarse = (each.real.reshape(-1, len(_coarse(self.along))) for each in sums)
        shape = len(self.depths), len(self.along)
        variance, pairs = (ndimage.zoom(e, np.divide(shape, e.shape), order=1) for e in coarse)
        elements = np.bincount(self._remainder.experiment.layout.probes).max()
        enough = min(_FEWEST_PAIRS_AN_ELEMENT * elements, len(self._remainder.first) / 2)
        seen = (variance > 1e-4 * variance.max()) & (pairs > enough)
        return np.asarray(np.sqrt(np.where(seen, variance, 0)))

    def _patches(self) -> list[tuple[slice, slice]]:
        """Of depths and x. Each is some whole tiles of `in_tiles`."""
        pixels = _RAYS_AT_ONCE // self._remainder.experiment.layout.ports
        pixels = min(pixels, len(self.depths) * len(self.along) // (4 * self._comm.size - 3))
        tiles = max(1, pixels // TILE_SIDE**2)
        high = max(1, math.isqrt(tiles // 2))
        rows, columns = (
            [slice(first, first + side) for first in range(0, len(axis), side)]
            for axis, side in (
                (self.depths, TILE_SIDE * high),
                (self.along, TILE_SIDE * (tiles // high)),
            )
        )
        return [(row, column) for column in columns for row in rows]

    def images(self, names: Sequence[str], across: float = 0.0) -> dict[str, np.ndarray]:
        """Each is (x, depth). Noise alone has a mean square of 1."""
        coarse = self._paths(names, _coarse(self.along), _coarse(self.depths), across)
        coarse = {path: Rays(e.times, np.abs(e.weights) ** 2) for path, e in coarse.items()}
        levels = shared_map(
            self._comm,
            lambda name: self._noise(*(coarse[path] for path in _ends(name))),
            list(names),
        )
        images = {name: np.zeros_like(each) for name, each in zip(names, levels, strict=True)}
        noise, patches = dict(zip(names, levels, strict=True)), self._patches()
        for rows, columns in (patches[n] for n in taken(self._comm, len(patches))):
            paths = self._paths(names, self.along[columns], self.depths[rows], across)
            for name in names:
                level, image = noise[name][rows, columns], images[name][rows, columns]
                if len(pixels := in_tiles(level > 0)):
                    chosen = {path: paths[path].to(pixels) for path in set(_ends(name))}
                    sums = self._scans.focus(*(chosen[path] for path in _ends(name)))
                    image.flat[pixels] = np.abs(sums) / level.flat[pixels]
        for name, image in images.items():
            summed(self._comm, image)
            # Grain noise and clutter add up across pairs, which the A-scans alone cannot show.
            if (seen := noise[name] > 0).any():
                image /= max(1, np.median(image[seen]) / np.sqrt(np.log(2)))
        return {name: image.T for name, image in images.items()}


def _ends(view: str) -> tuple[str, str]:
    """Its two paths, each from the array to the flaw."""
    out, back = view.split("-")
    return out, back[::-1]


def _coarse(axis: np.ndarray) -> np.ndarray:
    return np.linspace(axis[0], axis[-1], len(axis) // _COARSER + 2)
