"""Distances to straight segments, and to closed lines of them."""

from functools import cached_property

import numpy as np
import shapely

# Up to so many sides, trying each is quicker than a search tree.
_FEW_SIDES = 150


def to_segments(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """Return the distance from points (n, 2) to the nearest of some complex segments (m, 2)."""
    squared = np.full(len(points), np.inf)
    x, y = np.ascontiguousarray(points.T)
    for start, end in segments:
        side, dx, dy = end - start, x - start.real, y - start.imag
        along = ((dx * side.real + dy * side.imag) / abs(side) ** 2).clip(0, 1)
        to_this = (dx - along * side.real) ** 2 + (dy - along * side.imag) ** 2
        np.minimum(squared, to_this, out=squared)
    return np.sqrt(squared)


class Ring:
    """The closed line through some corners (n, 2)."""

    def __init__(self, corners: np.ndarray) -> None:
        self._sides = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)
        self._inside = shapely.Polygon(corners)
        shapely.prepare(self._inside)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.linestrings(self._sides))

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Return the signed distance of points (n, 2), which is negative inside."""
        if len(self._sides) <= _FEW_SIDES:
            closest = to_segments(points, self._sides @ [1, 1j])
        else:
            _, closest = self._tree.query_nearest(
                shapely.points(points), return_distance=True, all_matches=False
            )
        return np.where(shapely.contains_xy(self._inside, points), -closest, closest)
