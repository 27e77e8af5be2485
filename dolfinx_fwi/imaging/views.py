"""Multi-view TFM of a plate: direct, half-skip and full-skip paths, as L and T waves.

A view is named by its legs in the order of travel, with a dash at the flaw. In "TL-T" a T wave
goes down to the back wall and comes up to the flaw as L, and a T wave goes straight back.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from dolfinx_fwi.background.rays import Rays
from dolfinx_fwi.imaging.focus import TILE_SIDE, Scans, in_tiles
from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.imaging.subtraction import shared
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
_RAYS_AT_ONCE = 750_000
_FEWEST_PIXELS, _ENOUGH_PIXELS = 12_000, 40_000
# In wavelengths: the pixels that a longitudinal echo's envelope needs.
_WIDEST_PIXEL = 0.42
# The sound part's errors add up across pairs by about this share of their sum, and a flaw's in
# full.
_COHERENT_SHARE = 0.4
# A view sees nothing where its rays are this much fainter than at their best.
_FAINTEST = 3e-3
# In wavelengths: the side of the cells in which clutter is measured.
_CLUTTER_CELL = 12
_VOXELS_PER_WAVELENGTH, _FEWEST_VOXELS = (2.2, 3.5, 2.2), 32


def echo_names(experiment: Experiment) -> tuple[str, ...]:
    """Return a flaw's 21 echoes in a solid, or three in scalar waves.

    A block has the direct one alone.
    """
    if experiment.specimen.dimension == 3:
        return VIEWS[:1]
    return tuple(name for name in VIEWS if experiment.components > 1 or "T" not in name)


def view_names(experiment: Experiment) -> tuple[str, ...]:
    """Return the views that are imaged.

    In columnar metal a shear wave's front folds, and has no one ray.
    """
    return tuple(name for name in echo_names(experiment) if not (experiment.metal and "T" in name))


def main_view(residual: Residual) -> str:
    """Return the direct view of the wave that the array sends straight ahead. It has few ghosts."""
    return "T-T" if residual.experiment.is_oblique else "L-L"


def view_named(name: str) -> str:
    """Return the name as in `VIEWS`.

    By reciprocity a view and its reverse, such as T-L and L-T, are one.
    """
    for each in (name.upper(), name.upper()[::-1]):
        if each in VIEWS:
            return each
    raise InputError(f"there is no view {name!r}. Choose from {', '.join(VIEWS)} and all.")


def decibels(over_noise: np.ndarray) -> np.ndarray:
    """Return a view in decibels. Where it sees nothing, it is given -40 dB."""
    return np.asarray(20 * np.log10(np.maximum(over_noise, 0.01)))


def view_grid(residual: Residual) -> tuple[np.ndarray, np.ndarray]:
    """Return x and depth, over the whole thickness and as far aside as the array can look."""
    experiment, plate = residual.experiment, residual.experiment.plate
    if experiment.specimen.dimension == 3:
        return _block_grid(residual)[:2]
    along = experiment.layout.centers[:, 0]
    beyond = max(0.5 * plate.thickness, 2 * residual.wavelength)
    box = np.array(
        [
            [along.min() - beyond, min(residual.wavelength, plate.thickness / 4)],
            [along.max() + beyond, plate.thickness],
        ]
    )
    layout = experiment.layout
    if experiment.faces:
        box[1, 1] = experiment.wall_depth(np.linspace(box[0, 0], box[1, 0], 200)).max()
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
    spacing = min(plate.speeds[-1] / 2.4, plate.speed / 4.5) / residual.centre
    finest, coarsest = np.sqrt(
        np.prod(np.ptp(box, axis=0)) / np.array([_ENOUGH_PIXELS, _FEWEST_PIXELS])
    )
    spacing = min(max(spacing, min(finest, _WIDEST_PIXEL * residual.wavelength)), coarsest)
    along, depths = grid_axes(box, spacing)
    return along, np.maximum(depths, 1e-3 * spacing)


def view_slices(residual: Residual) -> np.ndarray:
    """Return the places across a block at which it is viewed. A section has one."""
    return _block_grid(residual)[2] if residual.experiment.specimen.dimension == 3 else np.zeros(1)


def _block_grid(residual: Residual) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    experiment, wavelength = residual.experiment, residual.wavelength
    specimen, centers = experiment.specimen, experiment.layout.centers
    beyond = max(specimen.thickness / 4, 2 * wavelength)
    box = np.array([centers.min(axis=0) - beyond, centers.max(axis=0) + beyond])
    box[:, 1] = specimen.box[:, 1] - [0, min(wavelength, specimen.thickness / 4)]
    box = specimen.clipped(experiment.case.inversion.region or box)
    box[:, 1] = specimen.box[1, 1] - box[::-1, 1]
    counts = np.ceil(np.ptp(box, axis=0) / wavelength * _VOXELS_PER_WAVELENGTH).astype(int)
    along, depths, across = map(np.linspace, *box, np.maximum(counts, _FEWEST_VOXELS))
    return along, np.maximum(depths, 1e-3 * wavelength), across


class Errors(NamedTuple):
    """What a view holds at some points beside a flaw's echo, and what it would hold of one.

    Attributes:
        noise: The root mean square of its noise; 0 where it sees nothing.
        bias: Over that noise, the most that the errors of the sound part's echoes add up to.
        unit_echo: Over that noise, the echo of a point whose far-field amplitude is 1.
    """

    noise: np.ndarray
    bias: np.ndarray
    unit_echo: np.ndarray


class Views:
    """A residual's views. Each is a matched filter, for a point and one pair of paths.

    Points are (n, 3) of x, depth and across. Collective: the ranks share the pixels.
    """

    def __init__(self, residual: Residual, comm: MPI.Intracomm) -> None:
        self._residual, self._comm = residual, comm
        pairs, times = (residual.first, residual.second), residual.times - residual.pulse.delay
        wall, surface, flaws = (np.abs(each) for each in residual.model_error)
        # The flaws' error is a bias alone, so that the noise and the sensitivity are the sound
        # part's.
        weights = replace(residual, model_error=(wall, surface, 0 * flaws)).weights(
            residual.noise_level
        )
        # A wide flat flaw is shared by all pairs too, so no more goes than the model's error can
        # be.
        limit = 3 * (wall + surface + residual.clutter + np.sqrt(residual.noise_level) / 2)
        common = shared(residual.signals.real.copy(), residual.experiment.layout, pairs)
        signals = residual.signals.real - np.clip(common, -limit, limit)
        errors = ndimage.maximum_filter1d(_COHERENT_SHARE * (wall + surface + residual.clutter), 5)
        # Any unit of the data must fit float32 when squared.
        self._unit = float(weights.max()) or 1.0
        weights /= self._unit
        alone, squares = MPI.COMM_SELF, self._unit * weights**2
        self._weights, self._variances = weights, Scans.plain(weights, pairs, times, alone)
        self._scans = self.scans_of(signals)
        self._errors = Scans.plain(errors * squares, pairs, times, alone)
        self._flaws = Scans.plain(ndimage.maximum_filter1d(flaws, 5) * squares, pairs, times, alone)
        self._gates = Scans.plain(residual.usable, pairs, times, alone)
        gains = np.abs(residual.time_gain(np.array([residual.centre]), residual.times))
        self._gains = Scans.plain(gains * weights**2, pairs, times, alone)

    def scans_of(self, signals: np.ndarray) -> Scans:
        """Return some signals, weighted as the residual's are and ready to be focused.

        The weights count twice, and only once before the Hilbert transform. Otherwise its tails
        would carry the quiet samples into the loud ones, and there pass for echoes.
        """
        residual, weighted = self._residual, signals.real * (self._unit * self._weights)
        pairs, times = (residual.first, residual.second), residual.times - residual.pulse.delay
        scans = Scans.analytic(weighted, pairs, times, residual.centre, MPI.COMM_SELF)
        return scans.weighted(self._variances)

    def _paths(self, names: Sequence[str], points: np.ndarray) -> dict[str, Rays]:
        paths = {path for name in names for path in paths_of(name)}
        return {path: self._residual.rays(path, points) for path in paths}

    def errors(self, names: Sequence[str], points: np.ndarray) -> dict[str, Errors]:
        """Return each view's errors at some points."""
        paths = self._paths(names, points)
        found = shared_map(self._comm, lambda name: self._errors_of(name, paths), list(names))
        return dict(zip(names, found, strict=True))

    def _errors_of(self, name: str, paths: dict[str, Rays]) -> Errors:
        residual, plate, ends = self._residual, self._residual.experiment.plate, paths_of(name)

        def focused(scans: Scans, weigh: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
            own = {e: Rays(paths[e].times, weigh(np.abs(paths[e].weights))) for e in set(ends)}
            return np.asarray(scans.focus(*(own[end] for end in ends)).real.clip(min=0), float)

        elements = np.bincount(residual.experiment.layout.probes).max()
        enough = min(_FEWEST_PAIRS_AN_ELEMENT * elements, len(residual.first) / 2)
        variance = focused(self._variances.squared(ends[0] == ends[1]), np.square)
        noise = np.sqrt(variance) * (focused(self._gates, np.sign) > enough)
        over_noise = np.divide(1, noise, out=np.zeros_like(noise), where=noise > 0)
        # By reciprocity a point sends 4 ρc² A u u' from one port to another, and 4π ρc² f u u' in
        # 3D.
        speed = plate.speeds["LT".index(ends[0][-1])]
        scale = 4 * speed**2 / (plate.density * plate.speed**4) * self._pulse_peak * self._unit
        echo = scale * focused(self._gains, np.square)
        return Errors(noise, over_noise * focused(self._errors, np.abs), over_noise * echo)

    @cached_property
    def _pulse_peak(self) -> float:
        """The greatest envelope of the band-passed pulse."""
        residual, frequencies = self._residual, np.linspace(0, 1.3 * self._residual.band[1], 200)
        spectrum = residual.pulse.spectrum(frequencies) * residual.gain(frequencies)
        turns = np.exp(2j * np.pi * np.outer(residual.pulse.times, frequencies))
        return float(2 * frequencies[1] * np.abs(turns @ spectrum).max())

    def at(self, name: str, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return one view at some points over its noise, and its whole bias there.

        Not collective.
        """
        paths = self._paths([name], points)
        errors = self._errors_of(name, paths)
        ends = [paths[path] for path in paths_of(name)]
        noise = np.where(errors.noise > 0, errors.noise, np.inf)
        of_flaws = self._flaws.focus(
            *(Rays(each.times, np.abs(each.weights)) for each in ends)
        ).real
        return np.abs(self._scans.focus(*ends)) / noise, errors.bias + of_flaws / noise

    def _patches(self, rows: int, columns: int) -> list[tuple[slice, slice]]:
        """Return patches of depths and x.

        Each is some whole tiles, and wide, since rays are traced by depth.
        """
        pixels = _RAYS_AT_ONCE // self._residual.experiment.layout.ports
        pixels = min(pixels, rows * columns // (4 * self._comm.size - 3))
        width = TILE_SIDE * max(1, pixels // TILE_SIDE**2)
        return [
            (slice(row, row + TILE_SIDE), slice(column, column + width))
            for column in range(0, columns, width)
            for row in range(0, rows, TILE_SIDE)
        ]

    def images(
        self, names: Sequence[str], along: np.ndarray, depths: np.ndarray, across: float = 0.0
    ) -> dict[str, tuple[np.ndarray, Errors]]:
        """Return each view on a grid (x, depth), over its noise and clutter, with its errors."""
        coarse = [
            np.linspace(axis[0], axis[-1], len(axis) // _COARSER + 2) for axis in (along, depths)
        ]
        errors, shape = {}, np.array([len(depths), len(along)])
        for name, found in self.errors(names, grid_plane(coarse[0], coarse[1], across)).items():
            grids = np.reshape(found, (3, len(coarse[1]), -1)).astype("f")
            grids *= grids[0] > _FAINTEST * grids[0].max()
            # Beside a pixel that is not seen, the noise would be interpolated too low.
            seen = ndimage.zoom(1.0 * (grids[0] > 0), shape / grids.shape[1:], order=1) > 0.99
            errors[name] = [seen * ndimage.zoom(e, shape / e.shape, order=1) for e in grids]
        images = {name: np.zeros(shape, np.float32) for name in names}
        patches = self._patches(*shape)
        for rows, columns in (patches[n] for n in taken(self._comm, len(patches))):
            paths = self._paths(names, grid_plane(along[columns], depths[rows], across))
            for name in names:
                noise, image = errors[name][0][rows, columns], images[name][rows, columns]
                if len(pixels := in_tiles(noise > 0)):
                    chosen = {path: paths[path].to(pixels) for path in set(paths_of(name))}
                    sums = self._scans.focus(*(chosen[path] for path in paths_of(name)))
                    image.flat[pixels] = np.abs(sums) / noise.flat[pixels]
        views = {}
        for name, image in images.items():
            noise, bias, echo = errors[name]
            size = _CLUTTER_CELL * self._residual.wavelength / (along[1] - along[0])
            clutter = _clutter(summed(self._comm, image), noise > 0, round(size))
            views[name] = (
                (image / clutter).T,
                Errors((noise * clutter).T, (bias / clutter).T, (echo / clutter).T),
            )
        return views


def _clutter(image: np.ndarray, seen: np.ndarray, size: int) -> np.ndarray:
    """Return by how much a view's background stands over its noise, from medians in cells.

    Grain and stray echoes add up across pairs, which the A-scans alone cannot show.
    """
    counts = np.ceil(np.divide(image.shape, size)).astype(int)
    cells = np.arange(counts.prod()).reshape(counts)
    cells = cells[
        np.ix_(*(np.arange(n) * c // n for n, c in zip(image.shape, counts, strict=True)))
    ]
    medians = [
        np.median(own) if len(own := image[seen & (cells == n)]) else 0
        for n in range(counts.prod())
    ]
    levels = np.maximum(np.reshape(medians, counts) / np.sqrt(np.log(2)), 1).astype("f")
    zoom = np.divide(image.shape, counts)
    return np.asarray(ndimage.zoom(levels, zoom, order=1, mode="nearest", grid_mode=True))


def paths_of(view: str) -> tuple[str, str]:
    """Return a view's two paths, each from the array to the flaw."""
    out, back = view.split("-")
    return out, back[::-1]


def grid_plane(along: np.ndarray, depths: np.ndarray, across: float) -> np.ndarray:
    """Return the points of a grid, along x first."""
    x, depth = np.meshgrid(along, depths)
    return np.column_stack([x.ravel(), depth.ravel(), np.full(x.size, across)])
