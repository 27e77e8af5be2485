"""The volume that must be inspected, and how much of it some captures have covered."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from dolfinx_fwi.case.media import Weld
from dolfinx_fwi.case.rules import Rules
from dolfinx_fwi.inspection.crack_map import moved_area

# In square metres: a smaller piece is the rounding of an edge.
_SLIVER = 1e-11


@dataclass(frozen=True)
class Volume:
    """An area in offset and depth.

    Attributes:
        name: What a sentence calls it.
        landmarks: Points (offset, depth) in it that an inspector knows by name.
    """

    name: str
    area: shapely.Geometry
    landmarks: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def follows_the_weld(self) -> bool:
        """Whether it lies where the weld does, wherever the array stands."""
        return bool(self.landmarks)

    def moved(self, shift: float, way: int) -> "Volume":
        """Return the volume with the offsets `shift + way * offset`."""
        landmarks = {name: (shift + way * x, depth) for name, (x, depth) in self.landmarks.items()}
        return Volume(self.name, moved_area(self.area, shift, way), landmarks)


def weld_volume(weld: Weld, thickness: float, beside: float = 0.0) -> Volume:
    """Return the groove, and some metal on each side of it, through the wall."""
    cap = weld.half_width(thickness)
    root = weld.half_width(0.0)
    halves = np.array([-cap, cap, root, -root]) + beside * np.array([-1, 1, 1, -1])
    corners = np.column_stack([weld.center + halves, [0, 0, thickness, thickness]])
    away = math.copysign(cap, weld.center)
    landmarks = {
        "the near toe": (weld.center - away, 0.0),
        "the root": (weld.center, thickness),
        "the far toe": (weld.center + away, 0.0),
    }
    return Volume("the weld", shapely.Polygon(corners), landmarks)


def stated_volume(
    rules: Rules | None, weld: Weld | None, metal: shapely.Geometry, under: shapely.Geometry
) -> Volume:
    """Return the volume of the rules; or else the weld; or else the metal `under` the array."""
    stated, (_, top, _, bottom) = rules and rules.volume, metal.bounds
    if stated and (stated.offset or stated.depth):
        left, right = stated.offset or under.bounds[::2]
        top, bottom = stated.depth or (top, bottom)
        return Volume("the volume", metal & shapely.box(left, top, right, bottom))
    if weld:
        thickness = (metal & shapely.LineString([(weld.center, 0), (weld.center, bottom)])).length
        beside = (stated and stated.beside_weld) or 0.0
        return weld_volume(weld, thickness or bottom, beside)
    return Volume("the metal under the array", under)


def left_out(volume: Volume, covered: shapely.Geometry) -> shapely.Geometry:
    """Return what is not covered of a volume."""
    pieces = shapely.get_parts(volume.area - covered)
    return shapely.union_all(pieces[shapely.area(pieces) > _SLIVER])


def _without_holes(area: shapely.Geometry) -> Iterator[shapely.Polygon]:
    """Yield its pieces, each cut in two through any hole, so that one ring bounds it."""
    for piece in (each for each in shapely.get_parts(area) if each.area):
        if not piece.interiors:
            yield piece
            continue
        left, top, right, bottom = piece.bounds
        x = shapely.Polygon(piece.interiors[0]).representative_point().x
        for ends in ((left, x), (x, right)):
            yield from _without_holes(piece & shapely.box(ends[0], top, ends[1], bottom))


@dataclass(frozen=True)
class Coverage:
    """The `share` of a volume in which a crack of some `height` would have been found.

    Attributes:
        missing: What was left out, in any section.
    """

    volume: Volume
    height: float | None
    share: float
    missing: shapely.Geometry

    @classmethod
    def of(cls, volume: Volume, height: float | None, covered: shapely.Geometry) -> "Coverage":
        """Return the coverage of one section. A volume that holds no metal is not covered."""
        missing, whole = left_out(volume, covered), volume.area.area
        share = max(1 - missing.area / whole, 0.0) if whole else 0.0
        return cls(volume, height, share, missing)

    def as_facts(self) -> dict[str, Any]:
        """Return the entry of summary.json."""
        rings = (shapely.get_coordinates(piece)[:-1] for piece in _without_holes(self.missing))
        missing = [ring.round(7).tolist() for ring in rings]
        return {"share": self.share, "height": self.height, "missing": missing}

    @property
    def extent_in_words(self) -> str:
        """Such as "78 % of the weld". A share is rounded down."""
        percent = min(math.floor(round(100 * self.share, 6)), 99)
        return (
            f"{percent} % of {self.volume.name}" if self.share < 1 else f"all of {self.volume.name}"
        )

    @property
    def missing_in_words(self) -> str:
        """A clause that names what was left out of a section, or nothing."""
        if self.missing.is_empty:
            return ""
        landmarks = self.volume.landmarks.items()
        names = [name for name, at in landmarks if self.missing.dwithin(shapely.Point(at), 1e-5)]
        if names:
            listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
            return f"{listed} {'were' if names[1:] else 'was'} not covered"
        pieces = shapely.get_parts(self.missing)
        left, top, right, bottom = 1e3 * np.array(max(pieces, key=shapely.area).bounds)
        return (
            f"{'most of ' * (len(pieces) > 1)}what was not covered lies at offsets of {left:.1f} "
            f"to {right:.1f} mm and depths of {top:.1f} to {bottom:.1f} mm"
        )

    def in_words(self, is_clear: bool) -> str:
        """Return a sentence."""
        cracks = f"A crack of {1e3 * self.height:.2g} mm" if self.height else "A crack"
        if self.share < 0.01:
            return f"{cracks} could be missed anywhere in {self.volume.name}."
        first = "No flaw" if is_clear else f"{cracks} would be found"
        clauses = [f"{first} in {self.extent_in_words}", self.missing_in_words]
        return "; ".join(filter(None, clauses)) + "."
