"""Shapes of known and true voids, each given by a signed distance."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
import shapely
from pydantic import (
    BeforeValidator,
    Field,
    SerializeAsAny,
    ValidationInfo,
    field_serializer,
    model_validator,
)
from scipy.interpolate import BSpline, make_interp_spline

from dolfinx_fwi.case.quantities import Angle, Length, Point, Point2, Point3
from dolfinx_fwi.case.segments import ClosedLine, to_segments
from dolfinx_fwi.case.table import File, Table, canonical, nearest
from dolfinx_fwi.runtime.errors import InputError


class Shape(Table):
    """A region of space. Combine shapes with `a | b`, `a - b` and `~a`."""

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Return the signed distance (n,) of points (n, dimension), negative inside.

        The magnitude may fall short of the true distance but never exceeds it. That is what
        lets the space tree find features thinner than a cell.
        """
        raise NotImplementedError

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Return whether each of the points (n, dimension) is strictly inside."""
        return self.distance(np.asarray(points, dtype=float)) < 0

    def dimensions(self) -> set[int]:
        """Return the dimensions of space in which this shape makes sense."""
        return {2}

    def width(self) -> float:
        """Return about how thin the shape is, or infinity where that is not known."""
        return np.inf

    def __or__(self, other: Shape) -> Union:
        return Union(shapes=(self, other))

    def __sub__(self, other: Shape) -> Difference:
        return Difference(shapes=(self, other))

    def __invert__(self) -> Outside:
        return Outside(shapes=(self,))


def _read_shape(given: Any, info: ValidationInfo) -> Any:
    if not isinstance(given, Mapping):
        return given
    name = canonical(next((v for k, v in given.items() if canonical(k) == "shape"), None))
    if not isinstance(name, str):
        raise ValueError(f"the key 'shape' is missing. {nearest('', SHAPES)}")
    if name == "level_set":
        raise ValueError("a level set is a Python function: build this case in Python")
    if name not in SHAPES:
        raise ValueError(f"unknown shape {name!r}. {nearest(name, SHAPES)}")
    return SHAPES[name].model_validate(given, context=info.context)


AnyShape = Annotated[SerializeAsAny[Shape], BeforeValidator(_read_shape)]


def _in_own_frame(points: np.ndarray, center: tuple[float, ...], angle: float) -> np.ndarray:
    """Return points as seen from a shape that is turned by `angle` degrees about z."""
    local = points - np.array(center)
    if angle:
        cos = np.cos(np.radians(angle))
        sin = np.sin(np.radians(angle))
        local[:, :2] = local[:, :2] @ np.array([[cos, -sin], [sin, cos]])
    return local


def _ellipsoid_distance(local: np.ndarray, semi_axes: tuple[float, ...]) -> np.ndarray:
    return (np.linalg.norm(local / np.array(semi_axes), axis=1) - 1) * min(semi_axes)


class Circle(Shape):
    """A disc."""

    shape: Literal["circle"] = "circle"
    center: Point2
    radius: Length

    def distance(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - np.array(self.center), axis=1) - self.radius

    def width(self) -> float:
        return 2 * self.radius


class Ellipse(Shape):
    """An ellipse whose first semi-axis lies `angle` degrees anticlockwise from x."""

    shape: Literal["ellipse"] = "ellipse"
    center: Point2
    semi_axes: tuple[Length, Length]
    angle: Angle = 0.0

    def distance(self, points: np.ndarray) -> np.ndarray:
        return _ellipsoid_distance(_in_own_frame(points, self.center, self.angle), self.semi_axes)

    def width(self) -> float:
        return 2 * min(self.semi_axes)


class Rectangle(Shape):
    """An interval, rectangle or box with full side lengths `size`, turned about z."""

    shape: Literal["rectangle"] = "rectangle"
    center: Point
    size: tuple[Length, ...]
    angle: Angle = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.size) != len(self.center):
            raise ValueError("size and center must have the same number of entries")
        if self.angle and len(self.center) == 1:
            raise ValueError("an interval cannot be turned. Remove angle")
        return self

    def distance(self, points: np.ndarray) -> np.ndarray:
        local = _in_own_frame(points, self.center, self.angle)
        return np.max(np.abs(local) - np.array(self.size) / 2, axis=1)

    def dimensions(self) -> set[int]:
        return {len(self.center)}

    def width(self) -> float:
        return min(self.size)


@lru_cache(maxsize=16)
def _ring_of(points: tuple[tuple[float, float], ...]) -> ClosedLine:
    return ClosedLine(np.array(points))


class Polygon(Shape):
    """The inside of a closed line through `points`."""

    shape: Literal["polygon"] = "polygon"
    points: Annotated[tuple[Point2, ...], Field(min_length=3)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.points)) < len(self.points):
            raise ValueError("points has a corner twice. List each once: the line closes itself")
        return self

    def distance(self, points: np.ndarray) -> np.ndarray:
        return _ring_of(self.points).distance(points)

    def width(self) -> float:
        corners = np.array(self.points) @ [1, 1j]
        corners, following = corners - corners[0], np.roll(corners - corners[0], -1)
        area = abs((corners.conj() * following).imag.sum()) / 2
        return float(2 * area / np.abs(following - corners).sum())

    def crosses_itself(self) -> bool:
        """Return whether two sides that are not neighbours meet."""
        return not shapely.LinearRing(self.points).is_simple


class Crack(Shape):
    """A line of no width through `points`. Cracks that meet make a branched one."""

    shape: Literal["crack"] = "crack"
    points: Annotated[tuple[Point2, ...], Field(min_length=2)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.points)) < len(self.points):
            raise ValueError("points has a corner twice. List each once")
        return self

    @property
    def segments(self) -> np.ndarray:
        """Start and end of each straight piece, as complex numbers (pieces, 2)."""
        corners = np.array(self.points) @ [1, 1j]
        return np.column_stack([corners[:-1], corners[1:]])

    def distance(self, points: np.ndarray) -> np.ndarray:
        return to_segments(points, self.segments)


class BelowSpline(Shape):
    """All that lies below the natural cubic spline through `points`, level beyond its ends."""

    shape: Literal["below_spline"] = "below_spline"
    points: Annotated[tuple[Point2, ...], Field(min_length=2)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if np.any(np.diff([x for x, _ in self.points]) <= 0):
            raise ValueError("the x of points must increase. Sort them from left to right")
        return self

    def spline(self) -> BSpline:
        """Return the height as a function of x."""
        x, y = np.array(self.points).T
        return make_interp_spline(x, y, bc_type="natural")

    def distance(self, points: np.ndarray) -> np.ndarray:
        spline = self.spline()
        steepest = np.abs(spline.derivative().c).max()  # a B-spline stays within its coefficients
        height = spline(np.clip(points[:, 0], self.points[0][0], self.points[-1][0]))
        return (points[:, 1] - height) / np.hypot(1, steepest)


class _Solid(Shape):
    def dimensions(self) -> set[int]:
        return {3}


class Sphere(_Solid):
    """A ball."""

    shape: Literal["sphere"] = "sphere"
    center: Point3
    radius: Length

    def distance(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - np.array(self.center), axis=1) - self.radius

    def width(self) -> float:
        return 2 * self.radius


class Ellipsoid(_Solid):
    """An ellipsoid, turned by `angle` degrees about z."""

    shape: Literal["ellipsoid"] = "ellipsoid"
    center: Point3
    semi_axes: tuple[Length, Length, Length]
    angle: Angle = 0.0

    def distance(self, points: np.ndarray) -> np.ndarray:
        return _ellipsoid_distance(_in_own_frame(points, self.center, self.angle), self.semi_axes)

    def width(self) -> float:
        return 2 * min(self.semi_axes)


class Cylinder(_Solid):
    """A round bar from `start` to `end`."""

    shape: Literal["cylinder"] = "cylinder"
    start: Point3
    end: Point3
    radius: Length

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start == self.end:
            raise ValueError("start and end are the same point. Move one along the axis")
        return self

    def distance(self, points: np.ndarray) -> np.ndarray:
        axis = np.subtract(self.end, self.start)
        length = np.linalg.norm(axis)
        offset = points - np.add(self.start, self.end) / 2
        along = offset @ axis / length
        across = np.linalg.norm(offset - np.outer(along, axis / length), axis=1)
        return np.maximum(np.abs(along) - length / 2, across - self.radius)

    def width(self) -> float:
        return min(2 * self.radius, math.dist(self.start, self.end))


class Stl(_Solid):
    """The inside of a closed STL surface whose coordinates count in `unit`."""

    shape: Literal["stl"] = "stl"
    file: File
    unit: Length = 1.0

    @cached_property
    def _shells(self) -> list[tuple[Any, int]]:
        """Each closed shell with its normals outwards, and 1 for a body or -1 for a cavity."""
        import pyvista
        from vtkmodules.vtkIOGeometry import vtkSTLReader

        if not self.file.is_file():
            raise InputError(f"{self.file}: no such STL file. Correct the shape's file key.")
        with pyvista.vtk_verbosity("off"):
            reader = vtkSTLReader(file_name=os.fsencode(self.file))
            reader.Update()
            surface = pyvista.wrap(reader.GetOutput())
        if surface.n_cells == 0 or surface.n_open_edges:
            raise InputError(f"{self.file} is not a closed STL surface. Export it watertight.")
        labelled = surface.connectivity()
        labels = np.asarray(labelled.cell_data["RegionId"])
        shells = [
            pyvista.PolyData.from_regular_faces(
                labelled.points, labelled.regular_faces[labels == n]
            )
            .clean()
            .compute_normals(auto_orient_normals=True)
            for n in np.unique(labels)
        ]
        around = [
            sum(_to_shell(shell.points, other).max() < 0 for other in shells if other is not shell)
            for shell in shells
        ]
        return [(shell, (-1) ** int(count)) for shell, count in zip(shells, around, strict=True)]

    def distance(self, points: np.ndarray) -> np.ndarray:
        if not len(points):
            return np.zeros(0)
        shells, signs = zip(*self._shells, strict=True)
        distances = np.array([_to_shell(points / self.unit, shell) for shell in shells])
        inside = np.array(signs) @ (distances < 0) > 0
        return np.where(inside, -self.unit, self.unit) * np.abs(distances).min(axis=0)


def _to_shell(points: np.ndarray, shell: Any) -> np.ndarray:
    import pyvista

    return np.asarray(
        pyvista.PointSet(points).compute_implicit_distance(shell)["implicit_distance"]
    )


class LevelSet(Shape):
    """Where `function(points)`, for points (n, dimension) in metres, is negative.

    Args:
        function: Any continuous function; it need not be a distance.
        slope: A bound on the length of its gradient. With it no feature is missed; without it
            the distance is estimated from the local gradient, with a factor of two to spare.
    """

    shape: Literal["level_set"] = "level_set"
    function: Callable[[np.ndarray], np.ndarray]
    slope: Annotated[float, Field(gt=0)] | None = None

    @field_serializer("function")
    def _name(self, function: Callable[[np.ndarray], np.ndarray]) -> str:
        return getattr(function, "__name__", type(function).__name__)

    def distance(self, points: np.ndarray) -> np.ndarray:
        value = np.asarray(self.function(points), dtype=float)
        if value.shape != (len(points),) or np.isnan(value).any():
            raise InputError(
                "A level set's function must return one number for each row of points "
                f"(n, dimension), and no NaN. For {points.shape} it gave {value.shape}: write "
                "points[:, 0] for x."
            )
        if self.slope is not None:
            return value / self.slope
        nudge = 1e-8
        rises = [self.function(points + step) - value for step in nudge * np.eye(points.shape[1])]
        slope = np.linalg.norm(rises, axis=0) / nudge
        # A flat spot says nothing about the distance: keep the sign alone.
        return np.divide(value, 2 * slope, out=np.sign(value) * nudge, where=slope > 0)

    def dimensions(self) -> set[int]:
        return {1, 2, 3}


class Combination(Shape):
    """A shape made of other shapes."""

    shapes: Annotated[tuple[AnyShape, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _check_cracks(self) -> Self:
        if not isinstance(self, Union) and len(without_cracks(self.shapes)[1]):
            raise ValueError("a crack has no inside. List it beside this shape, or in a union")
        return self

    def dimensions(self) -> set[int]:
        return set.intersection(*(shape.dimensions() for shape in self.shapes))

    def _distances(self, points: np.ndarray) -> np.ndarray:
        return np.array([shape.distance(points) for shape in self.shapes])


class Union(Combination):
    """All of `shapes` together."""

    shape: Literal["union"] = "union"

    def distance(self, points: np.ndarray) -> np.ndarray:
        return self._distances(points).min(axis=0)

    def width(self) -> float:
        return min(shape.width() for shape in self.shapes)


class Difference(Combination):
    """The first of `shapes` without the others."""

    shape: Literal["difference"] = "difference"

    def distance(self, points: np.ndarray) -> np.ndarray:
        distances = self._distances(points)
        distances[1:] *= -1
        return distances.max(axis=0)

    def width(self) -> float:
        return self.shapes[0].width()


class Outside(Combination):
    """All that is in none of `shapes`: as known geometry it leaves them as the part."""

    shape: Literal["outside"] = "outside"

    def distance(self, points: np.ndarray) -> np.ndarray:
        return -self._distances(points).min(axis=0)


def without_cracks(shapes: tuple[Shape, ...]) -> tuple[tuple[Shape, ...], np.ndarray]:
    """Return the shapes that have an area, and the cracks' segments. Unions are taken apart."""
    voids: list[Shape] = []
    segments = [np.zeros((0, 2), complex)]
    for shape in shapes:
        if isinstance(shape, Crack):
            segments.append(shape.segments)
        elif isinstance(shape, Union) and len((parts := without_cracks(shape.shapes))[1]):
            voids += parts[0]
            segments.append(parts[1])
        else:
            voids.append(shape)
    return tuple(voids), np.concatenate(segments)


def union_of(shapes: tuple[Shape, ...]) -> Shape | None:
    """Return one shape for a list of them, or None for an empty list."""
    return Union(shapes=shapes) if shapes else None


SHAPES: dict[str, type[Shape]] = {
    kind.model_fields["shape"].default: kind
    for kind in (
        *(Circle, Ellipse, Rectangle, Polygon, Crack, BelowSpline),
        *(Sphere, Ellipsoid, Cylinder, Stl, Union, Difference, Outside),
    )
}
