"""At each place of a section, the least crack that a capture would have shown."""

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely


@dataclass(frozen=True, eq=False)
class CrackMap:
    """On an even grid of rising offsets and depths, whose pixels are centred on its points.

    Attributes:
        heights: (offsets, depths). A smooth crack about that place would be found at any likely
            tilt if it were this high or higher. It is infinite where no height is enough, and NaN
            outside the metal.
        metal: The section's area, also beyond the grid.
        under_the_array: That of it which the array looks straight down on, from one wavelength on.
    """

    offsets: np.ndarray
    depths: np.ndarray
    heights: np.ndarray
    metal: shapely.Geometry
    under_the_array: shapely.Geometry

    def region(self, chosen: np.ndarray) -> shapely.Geometry:
        """Return the area of some pixels."""
        across, down = (_edges(axis) for axis in (self.offsets, self.depths))
        changes = np.diff(chosen, axis=1, prepend=False, append=False)
        columns, rows = np.nonzero(changes)
        columns, tops, bottoms = columns[::2], rows[::2], rows[1::2]
        return shapely.union_all(
            shapely.box(across[columns], down[tops], across[columns + 1], down[bottoms])
        )

    def covered(self, height: float) -> shapely.Geometry:
        """Return where no crack of some height could hide. That includes what is no metal."""
        return self.region(~(self.heights > height))

    def at(self, offsets: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """Return the heights at some places, which broadcast. Beyond the grid they are infinite."""
        columns = np.searchsorted(_edges(self.offsets), offsets)
        rows = np.searchsorted(_edges(self.depths), depths)
        return np.asarray(np.pad(self.heights, 1, constant_values=np.inf)[columns, rows])

    def with_the_poorer_of(self, other: "CrackMap") -> "CrackMap":
        """Return what holds for two sections at once."""
        others = other.at(self.offsets[:, None], self.depths)
        return replace(self, heights=np.fmax(self.heights, others))

    def moved(self, shift: float, way: int) -> "CrackMap":
        """Return the map with the offsets `shift + way * offset`."""
        areas = (moved_area(each, shift, way) for each in (self.metal, self.under_the_array))
        return CrackMap(shift + way * self.offsets[::way], self.depths, self.heights[::way], *areas)


def moved_area(area: shapely.Geometry, shift: float, way: int) -> shapely.Geometry:
    """Return an area with the offsets `shift + way * offset`."""
    return shapely.transform(area, lambda points: points * [way, 1] + [shift, 0])


def best_of(maps: list[CrackMap]) -> CrackMap:
    """Return what several captures show together, with the first one's depths and metal."""
    first, ends = maps[0], [each.offsets[[0, -1]] for each in maps]
    step = (first.offsets[1] - first.offsets[0]) / 2
    offsets = np.arange(np.min(ends) - step / 2, np.max(ends) + step, step)
    heights = np.min([each.at(offsets[:, None], first.depths) for each in maps], axis=0)
    return replace(first, offsets=offsets, heights=heights)


def richest_box(worth: np.ndarray) -> tuple[slice, slice] | None:
    """Return the box with the greatest sum, or None if no sum is positive."""
    best, most = None, 0.0
    for top in range(worth.shape[1]):
        columns = np.cumsum(worth[:, top:], axis=1)
        running = np.zeros(columns.shape[1])
        lefts = np.zeros(columns.shape[1], int)
        for right, column in enumerate(columns):
            lefts[running <= 0] = right
            running = np.maximum(running, 0) + column
            if running[rows := int(running.argmax())] > most:
                most = running[rows]
                best = slice(lefts[rows], right + 1), slice(top, top + rows + 1)
    return best


def rounded_up(height: float) -> float:
    """Return a height with two digits, so that it promises no more than the map does."""
    unit = 10.0 ** (math.floor(math.log10(height)) - 1)
    return float(f"{math.ceil(height / unit) * unit:.2g}")


def _edges(axis: np.ndarray) -> np.ndarray:
    half = (axis[1] - axis[0]) / 2
    return np.append(axis - half, axis[-1] + half)
