"""Indications: the peaks of all views that stand above the noise.

The envelope of Gaussian noise has Rayleigh's distribution. So N pixels of unit mean square pass the
level √log(N / p) with a chance of about p, the rate of false calls.
"""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy import ndimage
from scipy.spatial import KDTree

from dolfinx_fwi.imaging.reference_hole import REFERENCE_DIAMETER, hole_amplitude, hole_diameter
from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.imaging.views import (
    Views,
    decibels,
    main_view,
    paths_of,
    view_grid,
    view_names,
    view_slices,
)
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.simulation.field import grid_points
from dolfinx_fwi.thresholds import (
    DETECTION_MARGIN,
    ELEMENTS_IN_VIEW,
    FALSE_CALL_RATE,
    POOREST_SENSITIVITY,
    RECORDING_LEVEL,
    STEEPEST_VIEW,
    UNMISTAKABLE,
)

# Aside of the beam, an echo is compared with this share of the reference hole's within the beam.
_EDGE_OF_THE_BEAM = 0.3


@dataclass(frozen=True)
class Peak:
    """A spot in some views, at x + i depth. Ghosts of a flaw in other views are peaks too.

    Attributes:
        strength: Its echo over that of the reference hole at its place.
        bias: Over the noise, the most that the errors of subtracted echoes add up to there.
        clutter: By how much its first view's background stands over the noise there.
        is_in_view: Whether the array could show a hole there at all.
    """

    place: complex
    over_noise: float
    views: tuple[str, ...]
    across: float = 0.0
    strength: float = 0.0
    bias: float = 0.0
    clutter: float = 1.0
    is_in_view: bool = True

    @property
    def point(self) -> np.ndarray:
        """x, depth and across."""
        return np.array([self.place.real, self.place.imag, self.across])


@dataclass(frozen=True)
class Screening:
    """Every view over its noise, and the peaks that are to be recorded, strongest first.

    The images' axes are x, depth and across. A section has one place across.

    Attributes:
        threshold: What noise alone seldom reaches anywhere.
        smallest_hole: At each pixel, the diameter of the smallest round hole that would be a peak.
        floors: For each view, the sum that a peak must reach to be recorded; infinite out of view.
        least_echoes: For each view, the far-field amplitude with which a point is surely recorded.
    """

    along: np.ndarray
    depths: np.ndarray
    across: np.ndarray
    images: dict[str, np.ndarray]
    threshold: float
    peaks: list[Peak]
    smallest_hole: np.ndarray
    floors: dict[str, np.ndarray]
    least_echoes: dict[str, np.ndarray]

    def close_to(self, points: np.ndarray, reach: float) -> np.ndarray:
        """Return which pixels lie within reach of some points."""
        axes = [self.along, self.depths, self.across]
        close = np.zeros([len(axis) for axis in axes], bool)
        ends = zip(axes, points.min(axis=0) - reach, points.max(axis=0) + reach, strict=True)
        box = tuple(slice(*np.searchsorted(axis, [low, high])) for axis, low, high in ends)
        pixels = grid_points([axis[each] for axis, each in zip(axes, box, strict=True)])
        close[box].flat = np.isfinite(KDTree(points).query(pixels, distance_upper_bound=reach)[0])
        return close

    def levels_at(self, points: np.ndarray, reach: float) -> dict[str, float]:
        """Return the levels in dB of the views that show some points, strongest first."""
        close = self.close_to(points, reach)
        levels = [(image[close].max(initial=0), name) for name, image in self.images.items()]
        above = sorted((each for each in levels if each[0] > self.threshold), reverse=True)
        return {name: round(float(decibels(peak)), 1) for peak, name in above}

    def stands_out(self, peak: Peak) -> bool:
        """Return whether a peak is more than noise and the model's error, and is to be recorded."""
        return peak.over_noise > self.threshold + peak.bias and peak.strength > RECORDING_LEVEL


def screen(residual: Residual, comm: MPI.Intracomm) -> Screening:
    """Search the whole depth in every view. Collective."""
    along, depths = view_grid(residual)
    across = view_slices(residual)
    # The ranks share a block's slices, or a section's pixels.
    of_slices, of_pixels = (comm, MPI.COMM_SELF) if len(across) > 1 else (MPI.COMM_SELF, comm)
    views = Views(residual, of_pixels)
    names = view_names(residual.experiment)
    slices = shared_map(of_slices, lambda z: views.images(names, along, depths, z), across.tolist())
    stack = np.array([np.stack([each[name][0] for each in slices], axis=2) for name in names])
    threshold = float(np.sqrt(np.log(stack.size / FALSE_CALL_RATE)))
    errors = {name: np.stack([each.pop(name)[1] for each in slices], axis=3) for name in names}

    reference = _reference_echo(residual, {name: each[2] for name, each in errors.items()})
    least_echoes = {
        name: DETECTION_MARGIN
        * np.maximum(threshold + bias, RECORDING_LEVEL * reference)
        / (echo + 1e-30)
        for name, (_, bias, echo) in errors.items()
    }
    # A hole is found by the echo that goes back the way it came.
    returning = [name for name in names if len(set(paths_of(name))) == 1]
    diameters = [hole_diameter(residual, name, least_echoes[name]) for name in returning]
    smallest = np.min(diameters, axis=0)

    ahead = _faces_the_array(residual, [along, depths, across])
    smallest[~ahead] = np.inf
    # Nothing lies beyond an uneven wall, so nothing can be missed there.
    beyond = depths - residual.experiment.wall_depth(along)[:, None]
    stack[:, beyond > residual.wavelength / 8] = 0
    if residual.experiment.faces:
        smallest[beyond > -residual.wavelength / 2] = 0

    floor = np.maximum(threshold, RECORDING_LEVEL * reference)
    shows_a_hole = ahead & (smallest < POOREST_SENSITIVITY * residual.wavelength)
    counts = shows_a_hole & (beyond < residual.wavelength / 8)[..., None]
    floors = {
        name: np.where(counts & (noise > 0), noise * np.maximum(threshold + bias, floor), np.inf)
        for name, (noise, bias, _) in errors.items()
    }
    for name, least in least_echoes.items():
        least[np.isinf(floors[name])] = np.inf
    images = dict(zip(names, stack, strict=True))
    screening = Screening(
        along, depths, across, images, threshold, [], smallest, floors, least_echoes
    )
    peaks = _peaks(residual, screening, stack, reference, ahead)
    return replace(screening, peaks=_measured(views, peaks, first=True))


def _reference_echo(residual: Residual, echoes: dict[str, np.ndarray]) -> np.ndarray:
    """Return the reference hole's at each pixel, over the noise, from a unit point's `echoes`."""
    main = main_view(residual)
    # An oblique beam reaches much of the plate only after a skip.
    lit = [main, "TT-TT"] if residual.experiment.is_oblique else [main]
    amplitude = hole_amplitude(residual, main, REFERENCE_DIAMETER * residual.wavelength)
    reference = np.max([echoes[name] for name in lit], axis=0) * amplitude
    in_the_beam = reference.max(axis=(0, 2), keepdims=True)
    in_the_beam = np.maximum(in_the_beam, np.median(in_the_beam) * _EDGE_OF_THE_BEAM)
    return np.asarray(np.maximum(reference, _EDGE_OF_THE_BEAM * in_the_beam))


def _peaks(
    residual: Residual,
    screening: Screening,
    stack: np.ndarray,
    reference: np.ndarray,
    ahead: np.ndarray,
) -> list[Peak]:
    """Return the peaks of the main view, and those of the brightest in the `stack` of all views."""
    names, threshold, wavelength = list(screening.images), screening.threshold, residual.wavelength
    along, depths, across = screening.along, screening.depths, screening.across
    steps = [np.diff(axis[:2]).sum() or np.inf for axis in (along, depths, across)]
    size = [2 * max(round(0.4 * wavelength / step), step < np.inf) + 1 for step in steps]
    floor, peaks = np.maximum(threshold, RECORDING_LEVEL * reference), {}
    # A peak of the main view counts even where another view's ghost outshines it.
    for best in (np.full(floor.shape, names.index(main_view(residual))), stack.argmax(axis=0)):
        image = np.take_along_axis(stack, best[None], axis=0)[0]
        is_a_peak = (image == ndimage.maximum_filter(image, size)) & (image > floor)
        for pixel in map(tuple, np.argwhere(is_a_peak)):
            levels, level = stack[:, *pixel], float(image[pixel])
            others = (n for n in np.argsort(-levels) if levels[n] > max(threshold, level / 2))
            shown = tuple(dict.fromkeys(names[n] for n in (best[pixel], *others)))
            # A large flaw's own echoes can pass for noise that would hide it.
            is_seen = screening.smallest_hole[pixel] < POOREST_SENSITIVITY * wavelength
            peaks[pixel, shown[0]] = Peak(
                place=complex(along[pixel[0]], depths[pixel[1]]),
                over_noise=level,
                views=shown,
                across=float(across[pixel[2]]),
                strength=float(level / (reference[pixel] + 1e-30)),
                is_in_view=bool(ahead[pixel] and (is_seen or level > UNMISTAKABLE * threshold)),
            )
    return list(peaks.values())


def _faces_the_array(residual: Residual, axes: list[np.ndarray]) -> np.ndarray:
    """Return which pixels lie ahead of enough elements.

    No real element is as modelled further aside.
    """
    layout, counts = residual.experiment.layout, np.zeros([len(axis) for axis in axes], int)
    pixels = np.meshgrid(*axes, indexing="ij", sparse=True)
    for centre, normal, height in zip(layout.centers, layout.normals, layout.heights, strict=True):
        x, depth = pixels[0] - centre[0], pixels[1] + height
        distances = np.sqrt(x**2 + depth**2 + (pixels[2] - centre[2:].sum()) ** 2)
        counts += normal[0] * x - normal[1] * depth > np.cos(STEEPEST_VIEW) * distances
    faces = counts >= min(len(layout.centers) / 3, ELEMENTS_IN_VIEW)
    # Just under an end of the array few elements look at a place, but those look at it squarely.
    x = layout.centers[:, 0]
    is_under = np.abs(pixels[0] - pixels[0].clip(x.min(), x.max())) < residual.wavelength / 2
    is_level = layout.coupling is None and len(axes[2]) == 1
    return np.asarray(faces | (is_level & is_under & (counts > 2)))


def remeasured(residual: Residual, peaks: list[Peak]) -> list[Peak]:
    """Return the same peaks as they stand in another residual, strongest first."""
    return _measured(Views(residual, MPI.COMM_SELF), peaks, first=False) if peaks else []


def _measured(views: Views, peaks: list[Peak], first: bool) -> list[Peak]:
    """Return the peaks with each one's bias.

    The `first` time, its level is known and its clutter is not.
    """
    measured = []
    for name in {peak.views[0] for peak in peaks}:
        own = [peak for peak in peaks if peak.views[0] == name]
        measures = views.at(name, np.array([peak.point for peak in own]))
        for peak, (level, bias) in zip(own, np.transpose(measures).tolist(), strict=True):
            clutter = max(level / peak.over_noise, 1) if first else peak.clutter
            level = peak.over_noise if first else min(level / clutter, peak.over_noise)
            strength = peak.strength * level / (peak.over_noise or 1)
            changes = {"over_noise": level, "strength": strength, "bias": bias / clutter}
            measured.append(replace(peak, clutter=clutter, **changes))
    return sorted(measured, key=lambda peak: (-peak.over_noise, *peak.point))
