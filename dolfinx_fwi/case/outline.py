"""The outline of a part's section, as rings of straight sides.

Points are complex numbers, x + i depth, with the depth counted from the face under the probe.
Every ring runs so that -i times its tangent points out of the metal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely
from contourpy import contour_generator

from dolfinx_fwi.case import shapes
from dolfinx_fwi.case.drawings import continued
from dolfinx_fwi.case.sections import Specimen
from dolfinx_fwi.case.shapes import Polygon, Shape

# A face that turns by more than this at one point has a corner there.
_CORNER = np.radians(20)
_SIDES_OF_A_CIRCLE = 360
_RASTER = 700
# Of the part's size: a point that lies this near to the probe's face lies on it.
_ROUNDING = 2e-5


@dataclass(frozen=True, eq=False)
class Outline:
    """The outer ring, and then one for each bore."""

    rings: tuple[np.ndarray, ...]

    @cached_property
    def nodes(self) -> np.ndarray:
        """Those of all rings, end to end."""
        return np.concatenate(self.rings)

    @cached_property
    def firsts(self) -> np.ndarray:
        """The number of each ring's first node, and last the count of all."""
        return np.cumsum([0, *map(len, self.rings)])

    @cached_property
    def following(self) -> np.ndarray:
        """For each node, the number of the next on its ring."""
        numbers = np.arange(len(self.nodes)) + 1
        numbers[self.firsts[1:] - 1] = self.firsts[:-1]
        return numbers

    @cached_property
    def sides(self) -> np.ndarray:
        """From each node to the next."""
        return np.asarray(self.nodes[self.following] - self.nodes)

    @cached_property
    def turns(self) -> np.ndarray:
        """The angle by which the face turns at each node. It is negative where that is concave."""
        return np.angle(self.sides / self.sides[np.argsort(self.following)])

    @property
    def corners(self) -> np.ndarray:
        """Whether each node is a corner."""
        return np.abs(self.turns) > _CORNER

    @property
    def normals(self) -> np.ndarray:
        """The outward one at each node."""
        return np.asarray(-1j * self.sides / np.abs(self.sides) * np.exp(-0.5j * self.turns))

    @property
    def is_simple(self) -> bool:
        """Whether no two faces cross."""
        return bool(self._area.is_valid)

    def moved(self, displacements: np.ndarray) -> "Outline":
        """Return the outline with each node displaced."""
        return Outline(tuple(np.split(self.nodes + displacements, self.firsts[1:-1])))

    def known_void(self, level: float) -> Shape:
        """Return all that is not the part, in a case whose probe lies at the height `level`."""
        outer, *bores = (
            Polygon(points=np.column_stack([ring.real, level - ring.imag]).tolist())
            for ring in map(_without_straight_nodes, self.rings)
        )
        return shapes.Union(shapes=(~outer, *bores))

    @cached_property
    def _area(self) -> shapely.Polygon:
        outer, *bores = map(_coordinates, self.rings)
        return shapely.Polygon(outer, bores)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        ends = np.stack([self.nodes, self.nodes[self.following]], axis=1)
        return shapely.STRtree(shapely.linestrings(_coordinates(ends)))

    def area_within(self, bounds: np.ndarray) -> float:
        """Return the area of the metal within the least and the greatest x and depth."""
        box = np.clip(bounds, *np.reshape(self._area.bounds, (2, 2)))
        return float(self._area.intersection(shapely.box(*box.ravel())).area)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Return whether each point lies in the metal."""
        shapely.prepare(self._area)
        return np.asarray(shapely.contains_xy(self._area, points.real, points.imag))

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Return each point's station: the number of the nearest side, plus the share along it."""
        side = self._tree.nearest(shapely.points(_coordinates(points)))
        return np.asarray(side + ((points - self.nodes[side]) / self.sides[side]).real.clip(0, 1))

    def at(self, stations: np.ndarray | float) -> np.ndarray:
        """Return the places of some stations."""
        side = np.maximum(np.ceil(stations).astype(int) - 1, 0)
        is_first = np.isin(stations, self.firsts[:-1])
        side = np.where(is_first, np.asarray(stations).astype(int), side)
        return np.asarray(self.nodes[side] + (stations - side) * self.sides[side])

    def tangents(self, stations: np.ndarray) -> np.ndarray:
        """Return the direction of the face at some stations."""
        sides = self.sides[np.minimum(stations.astype(int), len(self.nodes) - 1)]
        return np.asarray(sides / np.abs(sides))

    def level_face(self, probe: np.ndarray) -> np.ndarray:
        """Return whether each node belongs to the level face under a probe at the places x."""
        is_level = (self.nodes.imag == 0) & (self.sides.imag == 0)
        ends = np.sort([self.nodes.real, self.nodes[self.following].real], axis=0)
        is_on_it = is_level & (ends[1] > probe.min()) & (ends[0] < probe.max())
        while True:
            grown = is_on_it | (is_level & is_on_it[self.following])
            grown[self.following[grown & is_level]] = True
            if np.array_equal(grown, is_on_it):
                return np.asarray(grown)
            is_on_it = grown

    def depths_at(self, x: np.ndarray) -> np.ndarray:
        """Return the depth of each side at some places, (x, sides). It is NaN beside that side."""
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = (x[:, None] - self.nodes.real) / self.sides.real
        shares[~((shares >= 0) & (shares <= 1))] = np.nan
        return np.asarray(self.nodes.imag + shares * self.sides.imag)

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """Return each point's distance from the faces, which is negative outside the metal."""
        distance = np.abs(points - self.at(self.nearest(points)))
        return np.where(self.contains(points), distance, -distance)

    def walk(self, station: float, distances: np.ndarray) -> np.ndarray:
        """Return the stations that lie some signed distances further along the same ring."""
        ring = min(int(np.searchsorted(self.firsts, station, "right")), len(self.rings)) - 1
        stations = np.arange(self.firsts[ring], self.firsts[ring + 1] + 1)
        arcs = np.append(0, np.cumsum(np.abs(self.sides[stations[:-1]])))
        reached = (np.interp(station, stations, arcs) + distances) % arcs[-1]
        return np.asarray(np.interp(reached, arcs, stations))

    def crosses(self, lines: np.ndarray) -> np.ndarray:
        """Return whether each of some lines (..., points) leaves the metal."""
        shapely.prepare(self._area)
        return ~np.asarray(shapely.contains(self._area, shapely.linestrings(_coordinates(lines))))


def is_within(bounds: np.ndarray, points: np.ndarray | complex, margin: float = 0.0) -> np.ndarray:
    """Return whether points lie by a margin within the least and the greatest x and depth."""
    places = _coordinates(np.asarray(points))
    return np.asarray(np.all((places > bounds[0] + margin) & (places < bounds[1] - margin), -1))


def clipped(bounds: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the points, with those beyond such bounds drawn back to them."""
    return np.asarray(_coordinates(points).clip(*bounds) @ [1, 1j])


def _coordinates(points: np.ndarray) -> np.ndarray:
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def _without_straight_nodes(ring: np.ndarray) -> np.ndarray:
    return np.asarray(ring[np.abs(Outline((ring,)).turns) > 1e-9])


def drawn_outline(
    specimen: Specimen,
    probe: np.ndarray,
    spacing: float,
    beyond: float,
    beads: Sequence[shapely.Polygon] = (),
) -> Outline | None:
    """Return the piece of a 2D specimen that bears the probe, or None if none does.

    Args:
        specimen: Its box, less its known voids, and with the regions that stand proud of it.
        probe: A point (x, y) on the face under the probe.
        spacing: About the length of a side.
        beyond: The part goes on this far through each absorbing face.
        beads: Further areas that stand proud of the box.
    """
    box, slack = specimen.box, _ROUNDING * np.ptp(specimen.box, axis=0).max()
    area = shapely.box(*box.ravel())
    about = box + np.outer([-0.25, 0.25], np.ptp(box, axis=0))
    for void in specimen.known:
        area = area.difference(area_of(void, about))
    for region in specimen.regions:
        if region.proud and region.within:
            area = area.union(area_of(region.within, about))
    area = shapely.union_all([area, *beads])
    kept = np.reshape(area.bounds, (2, 2))
    area = continued(area, box, specimen.absorbing, beyond)
    below = shapely.Point(probe[0], probe[1] - spacing / 2)
    pieces = [each for each in shapely.get_parts(area) if each.contains(below)]
    if not pieces:
        return None
    piece = pieces[0].simplify(spacing / 200)
    rings = []
    for number, ring in enumerate([piece.exterior, *piece.interiors]):
        x, y = np.array(ring.coords)[:-1].T
        depths = np.where(np.abs(probe[1] - y) < slack, 0, probe[1] - y)
        nodes = _resampled((x + 1j * depths)[:: -1 if ring.is_ccw == (number == 0) else 1], spacing)
        # Beyond an absorbing face, the sides are straight and need no nodes.
        places = np.column_stack([nodes.real, probe[1] - nodes.imag])
        is_kept = np.all((places > kept[0] - spacing) & (places < kept[1] + spacing), axis=1)
        rings.append(nodes[is_kept | Outline((nodes,)).corners])
    return Outline(tuple(rings))


def _resampled(ring: np.ndarray, spacing: float) -> np.ndarray:
    """Return even nodes between a ring's corners and the ends of its long sides."""
    outline = Outline((ring,))
    is_long = np.abs(outline.sides) > 4 * spacing
    kept = np.flatnonzero(outline.corners | is_long | np.roll(is_long, 1))
    first = kept[0] if len(kept) else 0
    closed = np.append(np.roll(ring, -first), ring[first])
    arcs = np.append(0, np.cumsum(np.abs(np.diff(closed))))
    breaks = arcs[np.union1d(kept - first, [0, len(ring)]).astype(int)]
    # A small radius needs nodes closer together, or they would pass for corners.
    turning = np.append(0, np.cumsum(np.roll(np.abs(outline.turns) * ~outline.corners, -first)))
    stretches = []
    for start, end in pairwise(breaks):
        turn = np.ptp(turning[(arcs > start) & (arcs <= end)])
        count = max(1, round((end - start) / spacing), int(np.ceil(2 * turn / _CORNER)))
        stretches.append(np.linspace(start, end, count, endpoint=False))
    return np.asarray(np.interp(np.concatenate(stretches), arcs, closed))


def area_of(shape: Shape, box: np.ndarray) -> shapely.Geometry:
    """Return a shape's area, at least as far as it lies in a box."""
    match shape:
        case shapes.Polygon():
            return shapely.make_valid(shapely.Polygon(shape.points))
        case shapes.Circle():
            return shapely.Point(shape.center).buffer(shape.radius, _SIDES_OF_A_CIRCLE // 4)
        case shapes.Rectangle():
            corners = (np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * shape.size / 2) @ [1, 1j]
            turned = complex(*shape.center) + corners * np.exp(1j * np.radians(shape.angle))
            return shapely.Polygon(_coordinates(turned))
        case shapes.Combination():
            first, *others = (area_of(each, box) for each in shape.shapes)
            if isinstance(shape, shapes.Difference):
                return first.difference(shapely.union_all(others))
            union = shapely.union_all([first, *others])
            is_outside = isinstance(shape, shapes.Outside)
            return shapely.box(*box.ravel()).difference(union) if is_outside else union
    x, y = np.meshgrid(*np.linspace(box[0], box[1], _RASTER).T)
    distances = shape.distance(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    contours = contour_generator(x, y, distances, fill_type="OuterOffset")
    filled = zip(*contours.filled(distances.min() - 1, 0), strict=True)
    rings = [np.split(points, offsets[1:-1]) for points, offsets in filled]
    return shapely.union_all([shapely.Polygon(outer, holes) for outer, *holes in rings])
