"""Boundary-conforming meshes of quadrilaterals or hexahedra, made by Gmsh."""

from dataclasses import dataclass, replace
from itertools import pairwise
from types import ModuleType
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case import shapes
from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.fem.domain import BOX_FACES, Domain
from dolfinx_fwi.fem.gmsh_io import from_gmsh
from dolfinx_fwi.fem.medium import Body
from dolfinx_fwi.runtime.errors import InputError

type _Entities = list[tuple[int, int]]

_CELLS_PER_CIRCLE = 12
_GROWTH = 0.3
_TIP_SIZE, _TIP_GROWTH = 0.25, 0.6


class _Attempt(NamedTuple):
    """Gmsh meshes at `size` cells and then subdivides, which leaves no triangle behind.

    A cell whose Jacobian varies by more than `worst_jacobian` is nearly flat, and would cripple
    the time step.
    """

    algorithm: int
    recombine: bool
    size: float
    refinement: float
    worst_jacobian: float


# From the most regular cells to the surest; 8 and 6 are Gmsh's frontal methods.
_ATTEMPTS = {
    2: [
        _Attempt(8, True, 2, 1, 0.1),
        _Attempt(6, True, 2, 1, 0.1),
        _Attempt(6, False, 2.6, 1, 0.1),
        _Attempt(6, False, 2.6, 3, 0.02),
    ],
    3: [_Attempt(6, False, 3, 1, 0.02), _Attempt(6, False, 3, 2, 0.005)],
}


def can_mesh(shape: Shape) -> bool:
    """Return whether Gmsh can be given the shape's exact outline."""
    if isinstance(shape, shapes.Combination):
        return all(map(can_mesh, shape.shapes))
    return not isinstance(shape, shapes.LevelSet | shapes.Stl) and shape.dimensions() != {1}


@dataclass(frozen=True)
class Recipe:
    """A box less some voids.

    Attributes:
        box: Lowest and highest corner, (2, dimension).
        voids: Shapes to cut out, and cracks to open.
        cell_size: Side of a typical cell.
        curved: Whether cells have quadratic edges.
        focus: Points, (n, dimension), near which cells shrink to `focus_size`.
        bodies: Regions whose outlines the cells follow, each with the size of its cells.
    """

    box: np.ndarray
    voids: tuple[Shape, ...]
    cell_size: float
    curved: bool
    focus: np.ndarray
    focus_size: float
    bodies: tuple[tuple[Body, float], ...] = ()

    def distribute(self, comm: MPI.Intracomm) -> Domain:
        """Make and distribute the mesh. Collective."""
        cuts = [shapes.without_cracks(self.voids)[1], *(body.seam for body, _ in self.bodies)]
        domain = from_gmsh(comm, self._build, self.cell_size, np.vstack(cuts) / self.cell_size)
        # Added bodies reach beyond the box, whose faces keep their names.
        return replace(domain, faces=Domain.of(domain.mesh, box=self.box).faces)

    def _build(self, gmsh: ModuleType) -> str:
        dimension = self.box.shape[1]
        # OpenCASCADE's tolerances are absolute, so it works in units of one cell.
        solids = _Solids(gmsh, self.box / self.cell_size, self.cell_size)
        voids, cracks = shapes.without_cracks(self.voids)
        part = solids.cut(solids.filled(self.bodies), [e for v in voids for e in solids.of(v)])
        if not part:
            raise InputError("The voids leave no material. Check specimen.known and truth.")
        solids.embed(part, cracks)
        gmsh.model.occ.synchronize()
        for attempt in _ATTEMPTS[dimension]:
            if self._try_to_mesh(gmsh, attempt):
                return "The reference mesh"
        if face := self._grazed_face():
            raise InputError(
                f"A void just touches the {face} face, and the sliver beside it cannot be meshed. "
                "Move it so that it clears the face, or breaks through it."
            )
        raise InputError(
            f"Gmsh found no sound mesh with cells of {self.cell_size:g} m. Set a smaller "
            "reference.cell_size, or widen the narrow gaps between voids."
        )

    def _grazed_face(self) -> str | None:
        dimension = self.box.shape[1]
        for axis, side in np.ndindex(dimension, 2):
            along = [np.linspace(a, b, 4000 if dimension == 2 else 300) for a, b in self.box.T]
            along[axis] = self.box[side, axis, None]
            points = np.stack(np.meshgrid(*along), axis=-1).reshape(-1, dimension)
            if any(
                abs(void.distance(points).min()) < 0.02 * self.cell_size
                for void in shapes.without_cracks(self.voids)[0]
            ):
                return BOX_FACES[dimension][axis][side]
        return None

    def _try_to_mesh(self, gmsh: ModuleType, attempt: _Attempt) -> bool:
        dimension, mesher = self.box.shape[1], gmsh.model.mesh
        self._set_sizes(gmsh, attempt)
        mesher.clear()
        try:
            mesher.generate(dimension)
            mesher.setOrder(2 if self.curved else 1)
        except Exception:  # Gmsh raises nothing more specific
            return False
        kinds, cells, _ = mesher.getElements(dimension)
        if len(kinds) != 1 or mesher.getElementProperties(kinds[0])[5] != 2**dimension:
            return False
        least, most = (mesher.getElementQualities(cells[0], q) for q in ("minDetJac", "maxDetJac"))
        return bool(np.min(least / most) > attempt.worst_jacobian and np.min(least * most) > 0)

    def _set_sizes(self, gmsh: ModuleType, attempt: _Attempt) -> None:
        """Tell Gmsh how large cells are: finer at the array, at cracks' tips and in slow bodies."""
        dimension, mesher = self.box.shape[1], gmsh.model.mesh
        size, refinement = attempt.size, attempt.refinement
        fine = min(1.0, self.focus_size / self.cell_size)
        options = {
            "MeshSizeMax": size,
            "MeshSizeMin": size * min(fine, 0.25 if self.curved else 1.0) / refinement,
            "MeshSizeFromCurvature": _CELLS_PER_CIRCLE * refinement / size,
            "MeshSizeFromPoints": 0,
            "MeshSizeExtendFromBoundary": int(fine == 1 and not self.curved),
            "Algorithm": attempt.algorithm,
            "RecombineAll": int(attempt.recombine),
            "RecombinationAlgorithm": 1,
            "SubdivisionAlgorithm": dimension - 1,
            "Smoothing": 5,
        }
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        if fine < 1:
            low, high = (self._padded(f(self.focus, axis=0)) for f in (np.min, np.max))
            field = mesher.field.add("Box")
            bounds = {
                f"{axis}{end}": corner[k] + reach
                for k, axis in enumerate("XYZ")
                for end, corner, reach in (("Min", low, -fine), ("Max", high, fine))
            }
            sizes = {"VIn": size * fine, "VOut": size, "Thickness": size * (1 - fine) / _GROWTH}
            for name, value in (bounds | sizes).items():
                mesher.field.setNumber(field, name, value)
            mesher.field.setAsBackgroundMesh(field)
        if len(tips := shapes.without_cracks(self.voids)[1].ravel() / self.cell_size):
            # The stress is singular at a tip.
            nearest = "".join(f"Min(Sqrt((x-({t.real}))^2+(y-({t.imag}))^2)," for t in tips)
            graded = f"{size * _TIP_SIZE}+{_TIP_GROWTH}*{nearest}1e9{')' * len(tips)}"
            sizing = [mesher.field.add("MathEval"), *([field] if fine < 1 else [])]
            mesher.field.setString(sizing[0], "F", graded)
            mesher.field.setNumbers(least := mesher.field.add("Min"), "FieldsList", sizing)
            mesher.field.setAsBackgroundMesh(least)
            gmsh.option.setNumber("Mesh.MeshSizeMin", size * min(fine, _TIP_SIZE) / refinement)
        if self.bodies:
            # Gmsh's own precision along a curve asks for the size millions of times.
            gmsh.option.setNumber("Mesh.LcIntegrationPrecision", 1e-4)
            mesher.setSizeCallback(lambda *given: min(given[-1], size * self._size_at(given[2:5])))
            finest = min(each for _, each in self.bodies) / self.cell_size * size / refinement
            gmsh.option.setNumber(
                "Mesh.MeshSizeMin", min(gmsh.option.getNumber("Mesh.MeshSizeMin"), finest)
            )

    def _size_at(self, place: tuple[float, ...]) -> float:
        """Return the size in typical cells.

        A slow body's are small, and its neighbours' grow from there.
        """
        point = np.array([place[: self.box.shape[1]]]) * self.cell_size
        sizes = (
            size + _GROWTH * max(body.shape.distance(point)[0], 0)
            for body, size in self.bodies
            if size < self.cell_size
        )
        return float(min(sizes, default=self.cell_size) / self.cell_size)

    def _padded(self, point: np.ndarray) -> np.ndarray:
        return np.pad(point / self.cell_size, (0, 3 - len(point)))


class _Solids:
    """Turns shapes into OpenCASCADE entities, in units of `unit`."""

    def __init__(self, gmsh: ModuleType, box: np.ndarray, unit: float) -> None:
        self._occ, self.box, self._unit = gmsh.model.occ, box, unit
        self._dimension = box.shape[1]

    def block(self, low: np.ndarray, high: np.ndarray) -> _Entities:
        if self._dimension == 2:
            return [(2, self._occ.addRectangle(*low, 0, *(high - low)))]
        return [(3, self._occ.addBox(*low, *(high - low)))]

    def filled(self, bodies: tuple[tuple[Body, float], ...]) -> _Entities:
        """Return the box and what is added to it, in pieces that are each of one material."""
        block = self.block(*self.box)
        pieces = list[tuple[int, int]]()
        for body, _ in bodies:
            if can_mesh(body.shape):
                own = self.of(body.shape)
                pieces += (
                    own if body.is_added else self._occ.intersect(own, self.block(*self.box))[0]
                )
        return self._occ.fragment(block, pieces)[0] if pieces else block

    def cut(self, body: _Entities, tools: _Entities) -> _Entities:
        return self._occ.cut(body, tools)[0] if tools and body else body

    def embed(self, part: _Entities, cracks: np.ndarray) -> None:
        """Make the cells' edges follow the segments."""
        ends = np.stack([cracks.real, cracks.imag], axis=-1) / self._unit
        if lines := [(1, line) for segment in ends for line in self._lines(self._points(segment))]:
            self._occ.fragment(part, lines)

    def of(self, shape: Shape) -> _Entities:
        occ, scaled = self._occ, lambda lengths: np.array(lengths) / self._unit
        match shape:
            case shapes.Circle():
                radius = scaled(shape.radius)
                return [(2, occ.addDisk(*scaled(shape.center), 0, radius, radius))]
            case shapes.Ellipse():
                a, b = scaled(shape.semi_axes)
                disk = [(2, occ.addDisk(0, 0, 0, max(a, b), min(a, b)))]
                return self._placed(disk, shape.center, shape.angle + 90 * (b > a))
            case shapes.Rectangle():
                half = scaled(shape.size) / 2
                return self._placed(self.block(-half, half), shape.center, shape.angle)
            case shapes.Polygon():
                if shape.crosses_itself():
                    raise InputError("A polygon's sides cross or touch. List its points in order.")
                corners = self._points(scaled(shape.points))
                return self._face(self._lines([*corners, corners[0]]))
            case shapes.BelowSpline():
                return self._below(shape)
            case shapes.Sphere():
                return [(3, occ.addSphere(*scaled(shape.center), scaled(shape.radius)))]
            case shapes.Ellipsoid():
                ball = [(3, occ.addSphere(0, 0, 0, 1))]
                occ.dilate(ball, 0, 0, 0, *scaled(shape.semi_axes))
                return self._placed(ball, shape.center, shape.angle)
            case shapes.Cylinder():
                start = scaled(shape.start)
                end = scaled(shape.end)
                return [(3, occ.addCylinder(*start, *(end - start), scaled(shape.radius)))]
            case shapes.Union():
                return self._all(shape.shapes)
            case shapes.Difference():
                return self.cut(self.of(shape.shapes[0]), self._all(shape.shapes[1:]))
            case shapes.Outside():
                return self.cut(
                    self.block(self.box[0] - 1, self.box[1] + 1), self._all(shape.shapes)
                )
        raise TypeError(f"{type(shape).__name__} has no outline for Gmsh")

    def _all(self, several: tuple[Shape, ...]) -> _Entities:
        entities = [entity for shape in several for entity in self.of(shape)]
        return self._occ.fuse(entities[:1], entities[1:])[0] if len(entities) > 1 else entities

    def _placed(self, entities: _Entities, center: tuple[float, ...], angle: float) -> _Entities:
        self._occ.rotate(entities, 0, 0, 0, 0, 0, 1, np.radians(angle))
        self._occ.translate(entities, *np.pad(center, (0, 3 - len(center))) / self._unit)
        return entities

    def _points(self, coordinates: np.ndarray | list[tuple[float, float]]) -> list[int]:
        return [self._occ.addPoint(x, y, 0) for x, y in coordinates]

    def _lines(self, points: list[int]) -> list[int]:
        return [self._occ.addLine(a, b) for a, b in pairwise(points)]

    def _face(self, curves: list[int]) -> _Entities:
        return [(2, self._occ.addPlaneSurface([self._occ.addCurveLoop(curves)]))]

    def _below(self, shape: shapes.BelowSpline) -> _Entities:
        spline = shape.spline()
        # With the means of the knots as control abscissae, the curve's x is its parameter.
        x = np.convolve(spline.t[1:-1], np.ones(3) / 3, mode="valid") / self._unit
        y = spline.c / self._unit
        controls = self._points(np.column_stack([x, y]))
        knots, repeats = np.unique(spline.t / self._unit, return_counts=True)
        curve = self._occ.addBSpline(controls, degree=3, knots=knots, multiplicities=repeats)
        left = min(self.box[0, 0], x[0]) - 1
        right = max(self.box[1, 0], x[-1]) + 1
        floor = min(self.box[0, 1], y.min()) - 1
        around = self._points([(right, y[-1]), (right, floor), (left, floor), (left, y[0])])
        face = self._face([curve, *self._lines([controls[-1], *around, controls[0]])])
        self._occ.remove([(0, point) for point in controls[1:-1]])
        return face
