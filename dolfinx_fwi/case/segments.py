"""Distances to straight segments, and to closed lines of them."""

import numpy as np
import shapely

# So many distances from points to segments are worked out at once.
_AT_ONCE = 20_000


def to_segments(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """Return the distance from points (n, 2) to the nearest of some complex segments (m, 2).

    Many points are halved again and again, and each half keeps the segments that may be nearest.
    """
    if len(points) * len(segments) <= _AT_ONCE or len(points) == 1:
        return np.sqrt(_squared_distances(points, segments).min(axis=0, initial=np.inf))
    low, high = (np.array([end(each) for each in points.T]) for end in (np.min, np.max))
    middle, longest = (low + high) / 2, np.argmax(high - low)
    from_the_middle = np.sqrt(_squared_distances(middle[None], segments)[:, 0])
    segments = segments[from_the_middle <= from_the_middle.min() + np.linalg.norm(high - low)]
    is_lower = points[:, longest] < middle[longest]
    if not is_lower.any():
        is_lower = np.arange(len(points)) < len(points) // 2
    distances = np.empty(len(points))
    for half in (is_lower, ~is_lower):
        distances[half] = to_segments(np.compress(half, points, axis=0), segments)
    return distances


def _squared_distances(points: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """Return (segments, points)."""
    starts, sides = segments[:, :1], np.diff(segments)
    dx, dy = points[:, 0] - starts.real, points[:, 1] - starts.imag
    along = ((dx * sides.real + dy * sides.imag) / np.abs(sides) ** 2).clip(0, 1)
    return np.asarray((dx - along * sides.real) ** 2 + (dy - along * sides.imag) ** 2)


class ClosedLine:
    """The closed line through some corners (n, 2)."""

    def __init__(self, corners: np.ndarray) -> None:
        self._sides = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1) @ [1, 1j]
        self._inside = shapely.Polygon(corners)
        shapely.prepare(self._inside)

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Return the signed distance of points (n, 2), which is negative inside."""
        closest = to_segments(points, self._sides)
        return np.where(shapely.contains_xy(self._inside, points), -closest, closest)
