"""By how much columnar metal delays longitudinal rays, which it also bends.

The first arrival at each level follows from that at the level above by Fermat's principle, as the
least time over all straight steps at the group speed. The wall is a mirror, so the levels go on
down through an image of the plate. The same sums in the plain plate are taken away, and with them
the error of the steps.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from dolfinx_fwi.background.metal import Metal
from dolfinx_fwi.background.plate import Plate

_LEVELS = 14
# A level's height over the spacing along it, and the steepest step in such spacings.
_FINER, _STEEPEST = 8, 24
_ANGLES = np.linspace(0, np.pi, 181)


def _step_times(plate: Plate, metal: Metal, x: np.ndarray, depth: float, way: int) -> np.ndarray:
    """Return the times (steps, x) of the steps that end at each x, and cross a level."""
    shifts = np.arange(-_STEEPEST, _STEEPEST + 1)[:, None] * (x[1] - x[0])
    height, middles = plate.thickness / _LEVELS, x - shifts / 2
    slowness = np.full(middles.shape, 1 / plate.speed)
    depths = np.full(middles.shape, depth)
    for region in metal:
        # Along a ray, energy arrives with the last of the plane waves to get there.
        group = (np.abs(np.cos(_ANGLES[:, None] - _ANGLES)) / region.phase_speeds(_ANGLES)[0]).max(
            1
        )
        angles = np.arctan2(shifts, way * height) + region.lean(middles, depths, plate.thickness)
        shares = (region.inside(middles, depths, plate.thickness) / height + 0.5).clip(0, 1)
        slowness += shares * (np.interp(angles % np.pi, _ANGLES, group) - slowness)
    return np.asarray(slowness * np.hypot(shifts, height), "f")


def _first_arrivals(plate: Plate, metal: Metal, sources: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the first arrivals, (sources, levels, x), from the top face down to its image."""
    times = [np.abs(x - sources[:, None]).astype("f") * np.float32(3 / plate.speed)]
    depths = (np.arange(_LEVELS) + 0.5) * plate.thickness / _LEVELS
    for way, depth in [(1, each) for each in depths] + [(-1, each) for each in depths[::-1]]:
        padded = np.pad(times[-1], ((0, 0), (_STEEPEST, _STEEPEST)), constant_values=np.inf)
        starts = np.lib.stride_tricks.sliding_window_view(padded, len(x), axis=1)[:, ::-1]
        times.append((starts + _step_times(plate, metal, x, depth, way)).min(axis=1))
    return np.stack(times, axis=1)


@lru_cache(2)
def _table(plate: Plate, metal: Metal, sources: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return places along the plate, and the delays (sources, levels, places)."""
    reach, spacing = 1.5 * plate.thickness, plate.thickness / (_LEVELS * _FINER)
    x = np.arange(min(sources) - reach, max(sources) + reach, spacing)
    through, plain = (_first_arrivals(plate, each, np.array(sources), x) for each in (metal, ()))
    return x, through - plain


def delays_in(
    plate: Plate, metal: Metal, sources: np.ndarray, points: np.ndarray, skips: bool
) -> np.ndarray:
    """Return the delays, (sources, points), from places on the top face to points of x and depth.

    If the rays make `skips`, they come by way of the wall.
    """
    x, table = _table(plate, metal, tuple(sources.tolist()))
    levels = points[:, 1] * _LEVELS / plate.thickness
    places = [2 * _LEVELS - levels if skips else levels, (points[:, 0] - x[0]) / (x[1] - x[0])]
    return np.array([ndimage.map_coordinates(e, places, order=1, mode="nearest") for e in table])
