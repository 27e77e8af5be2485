"""The ends of a block: upright faces beside the array, which are geometry and no flaws.

By the method of images, an end gives each pair the wall's echo of the mirrored pair, times the
face's reflection factor. The two elements of a wide pair light the face high above the wall, so a
crack that stands on the wall gives those pairs less. A face reflects little of a grazing
longitudinal wave but all of a shear wave, so that one tells a small crack best, where it is
recorded. A buried crack can mirror as much as an end, but its tips echo before any corner.
"""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.materials import SURFACE_TO_SHEAR
from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.engines.traces import FlatTraces
from dolfinx_fwi.imaging.residual import Residual, resampled
from dolfinx_fwi.imaging.views import Views, grid_plane

# An end gives at least this share of the mirrored echo, in the narrow pairs and in the wide ones.
_LEAST_SHARE = 0.45
# It gives this share of the shear wave's, unless the record holds less of that one's energy than
# the second figure times the longitudinal wave's.
_LEAST_SHEAR_SHARE, _FAINT_SHEAR = 0.25, 0.3
# Over the noise: a corner that is fainter is not looked at.
_LEAST_CORNER = 10.0
# A tip stands this far over the noise, and has this share of the corner's level. The side lobes of
# the ends of measured blocks have up to 0.09.
_LEAST_TIP, _TIP_SHARE = 4.5, 0.12


def find_ends(residual: Residual) -> tuple[float, ...]:
    """Return the x of each end that shows, on either side of single elements in contact."""
    layout, plate = residual.experiment.layout, residual.experiment.plate
    if layout.coupling or layout.laws or layout.centers.shape[1] != 2 or layout.probes.any():
        return ()
    x, views = layout.centers[:, 0], Views(residual, MPI.COMM_SELF)
    beyond = np.arange(residual.wavelength / 2, 1.8 * plate.thickness, residual.wavelength / 8)
    corner_levels = {}
    for places in (x.min() - beyond, x.max() + beyond):
        corners = np.column_stack([places, 0 * places + plate.thickness, 0 * places])
        levels = views.at("L-L", corners)[0]
        end = float(places[levels.argmax()])
        if levels.max() > _LEAST_CORNER and _mirrors_as_an_end(residual, end):
            corner_levels[end] = float(levels.max())
    if not corner_levels:
        return ()
    earlier = Views(before_the_ends(residual, tuple(corner_levels)), MPI.COMM_SELF)
    return tuple(
        end
        for end, corner in corner_levels.items()
        if _brightest_tip(residual, earlier, end) < max(_LEAST_TIP, _TIP_SHARE * corner)
    )


def _brightest_tip(residual: Residual, views: Views, end: float) -> float:
    """Return the highest level, less its bias, on that part of a face which mirrors the wall."""
    wavelength, thickness = residual.wavelength, residual.experiment.plate.thickness
    outwards = np.sign(end - residual.experiment.layout.centers[:, 0].mean())
    along = end + outwards * wavelength * np.arange(-1.5, 0.6, 0.25)
    depths = np.arange(thickness / 3, thickness - wavelength, wavelength / 4)
    if not len(depths):
        return 0.0
    levels, biases = views.at("L-L", grid_plane(along, depths, 0.0))
    return float(np.max(levels - biases))


def _mirrored_offsets(residual: Residual, end: float) -> np.ndarray:
    x = residual.experiment.layout.centers[:, 0]
    return np.asarray(np.abs(2 * end - x[residual.first] - x[residual.second]))


def _mirrors_as_an_end(residual: Residual, end: float) -> bool:
    layout, plate = residual.experiment.layout, residual.experiment.plate
    offsets = _mirrored_offsets(residual, end)
    heights = layout.offsets(residual.first, residual.second) / offsets
    narrow = heights < 0.2 * heights.max()
    wide = heights > 0.6 * heights.max()
    wall = _mirrored_wall(residual, end)
    overlaps, energies = _compared_with_an_end(residual, end, wall, wave=0)
    shares = [overlaps[each].sum() / (energies[each].sum() + 1e-300) for each in (narrow, wide)]
    if not all(_LEAST_SHARE < share < 1 / _LEAST_SHARE for share in shares):
        return False
    if not plate.shear_speed:
        return True
    overlaps, shear_energies = _compared_with_an_end(residual, end, wall, wave=1)
    is_recorded = shear_energies.sum() > _FAINT_SHEAR * energies.sum()
    return bool(not is_recorded or overlaps.sum() > _LEAST_SHEAR_SHARE * shear_energies.sum())


def _mirrored_wall(residual: Residual, end: float) -> np.ndarray:
    """Return the wall's echoes between each pair's first element and the image of its second."""
    layout, plate, pulse = residual.experiment.layout, residual.experiment.plate, residual.pulse
    count = len(layout.centers)
    images = [2 * end, 0] + [-1, 1] * layout.centers
    both = layout.of_elements(np.tile(np.arange(count), 2))
    both = replace(both, centers=np.vstack([layout.centers, images]))
    longest = np.hypot(_mirrored_offsets(residual, end).max(), 2 * plate.thickness)
    times = residual.times[residual.times < longest / plate.speeds[-1] + pulse.times[-1]]
    mirrored = replace(residual.experiment, layout=both)
    pairs = residual.first, count + residual.second
    wall = FlatTraces(mirrored, pulse, times, 1.3 * residual.band[1], pairs).of_the_wall()
    return resampled(wall, times, residual.times, residual.gain)


def _compared_with_an_end(
    residual: Residual, end: float, wall: np.ndarray, wave: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's overlap with a corner's echo, and that echo's energy.

    The `wave` is 0 for a longitudinal one and 1 for a shear wave.
    """
    plate, speed = residual.experiment.plate, residual.experiment.plate.speeds[wave]
    paths = np.hypot(_mirrored_offsets(residual, end), 2 * plate.thickness)
    since = residual.times - (paths / speed + residual.pulse.delay)[:, None]
    gates = residual.usable * (np.abs(since) < 1.5 / residual.centre)
    slowness = 2 * plate.thickness / paths / speed
    vertical = np.sqrt([slowness**2 - each**-2.0 + 0j for each in plate.speeds])
    reflection = np.abs(plate.isotropic.free_face(slowness, vertical)[1][wave, wave])
    modelled = (wall * gates * reflection[:, None]).astype(complex)
    overlaps = np.abs(np.einsum("ps,ps->p", modelled.conj(), residual.signals))
    return overlaps, np.sum(np.abs(modelled) ** 2, axis=1)


def before_the_ends(residual: Residual, ends: tuple[float, ...]) -> Residual:
    """Return the residual up to each end's first echo from the wall, without its surface waves."""
    plate, (rises, falls) = residual.experiment.plate, residual.pulse.span(0.1)
    gates = np.ones(residual.usable.shape, np.float32)
    for end in ends:
        offsets = _mirrored_offsets(residual, end)[:, None]
        corner = np.hypot(offsets, 2 * plate.thickness) / plate.speed + rises
        gates *= ramp((corner - residual.times) * residual.centre)
        crossing = offsets / (
            SURFACE_TO_SHEAR * plate.shear_speed if plate.shear_speed else plate.speed
        )
        since = residual.times - crossing
        gates *= ramp(
            (np.maximum(rises - since, since - falls) - 0.02 * crossing) * residual.centre
        )
    return replace(
        residual,
        signals=residual.signals * gates,
        usable=residual.usable * gates,
        wall=residual.wall * gates,
    )
