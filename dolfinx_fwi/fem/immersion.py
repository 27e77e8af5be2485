"""The finite cell method: a part in a mesh that does not follow it.

An integral over the part Ω is one over the mesh, with an indicator α that is 1 in Ω and tiny
outside it:  ∫_Ω f dx ≈ ∫ α f dx. Cells that lie wholly outside take no part at all.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import EntityMap, Mesh, MeshTags, create_submesh, meshtags

from dolfinx_fwi.case.shapes import Shape, without_cracks
from dolfinx_fwi.fem.clipping import clipped_grid
from dolfinx_fwi.fem.domain import (
    Domain,
    cell_nodes,
    geometry_basis,
    owned_cells,
    require_usable,
)
from dolfinx_fwi.fem.gauss import GaussRule
from dolfinx_fwi.fem.measures import CUT, FACE, INSIDE, OUTSIDE, FaceMeasure, VolumeMeasure
from dolfinx_fwi.fem.projection import projected
from dolfinx_fwi.fem.spacetree import Cuts, Distance, cut_cells
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.parallel import joined

if TYPE_CHECKING:
    import pyvista

# A cell that lacks less than this share is whole.
_ROUNDING = 1e-8
_DEFAULT_DEPTH = {1: 14, 2: 14, 3: 3}
_GREATEST_DEPTH = {1: 20, 2: 16, 3: 6}
_HIGHEST_DEGREE = 8
_POINTS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Geometry:
    """What is immersed in a mesh.

    Attributes:
        known: Where α is small. Cells wholly in it take no part at all.
        void: Where γ jumps to its floor, for forward runs.
        alpha: α in the known part of a cut cell.
        depth: The most levels of the space tree.
    """

    known: Shape | None = None
    void: Shape | None = None
    alpha: float = 1e-4
    depth: int = 5

    @property
    def cracks(self) -> np.ndarray:
        """The segments of those among the known shapes."""
        return without_cracks(() if self.known is None else (self.known,))[1]

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Return the signed distance to the part's faces, negative inside. Cracks do not count."""
        voids = without_cracks(() if self.known is None else (self.known,))[0]
        far = np.full(len(points), np.inf)
        return -np.min([far, *(void.distance(points) for void in voids)], axis=0)


def immerse(
    mesh: Mesh, part: Shape, degree: int, *, depth: int | None = None, alpha: float = 1e-10
) -> "Immersion":
    """Immerse a part in a mesh, so that UFL forms can integrate over it. Collective.

    Args:
        mesh: Of intervals, triangles, quadrilaterals, tetrahedra or hexahedra, which may be curved.
        part: The solid, in the mesh's coordinates.
        degree: Of the elements. Cut cells integrate products of two of them and a linear factor.
        depth: How often a cell may be halved towards a corner or an edge of the part. The default
            is 14, and 3 in 3D.
        alpha: α outside the part. It keeps a cell with a mere sliver of the part solvable.
    """
    if not isinstance(mesh, Mesh):
        raise InputError(f"mesh: give a DOLFINx Mesh, not a {type(mesh).__name__}.")
    require_usable(mesh)
    dimension = mesh.topology.dim
    if not isinstance(part, Shape):
        raise InputError(
            f"part: give a shape, not a {type(part).__name__}. A function becomes one with "
            "LevelSet(function=...)."
        )
    if dimension not in part.dimensions() or len(without_cracks((part,))[1]):
        raise InputError(f"part: this {type(part).__name__} is no solid in {dimension}D. Use one.")
    depth = _DEFAULT_DEPTH[dimension] if depth is None else depth
    _require_whole("degree", degree, 1, _HIGHEST_DEGREE)
    _require_whole("depth", depth, 0, _GREATEST_DEPTH[dimension])
    if not (isinstance(alpha, int | float) and 0 <= alpha < 1):
        raise InputError(f"alpha: {alpha!r} must be at least 0 and below 1. Try 1e-10.")
    immersion = Immersion(mesh, Geometry(~part, None, alpha, depth), 2 * degree + 1)
    if not mesh.comm.allreduce(len(immersion.active_cells)):
        raise InputError("part: it lies outside the mesh. Check that both have the same unit.")
    return immersion


def _require_whole(name: str, value: int, least: int, most: int) -> None:
    if not (isinstance(value, int | np.integer) and least <= value <= most):
        raise InputError(f"{name}: give a whole number from {least} to {most}, not {value!r}.")


class Immersion:
    """A part in a mesh, as `immerse` returns it. Every method is collective.

    Attributes:
        tags: For each owned cell, INSIDE, CUT or OUTSIDE.
        entity_maps: What `dolfinx.fem.form` and `LinearProblem` need beside a form.
    """

    INSIDE, CUT, OUTSIDE = INSIDE, CUT, OUTSIDE

    def __init__(
        self, mesh: Mesh, geometry: Geometry, degree: int, split: Domain | None = None
    ) -> None:
        """`degree` is the highest polynomial degree, per axis, that cut cells must integrate.

        `split` is the mesh's domain, if that may have pieces.
        """
        self.mesh, self._geometry, cells = mesh, geometry, owned_cells(mesh)
        self._rule = GaussRule(degree + 1, mesh.topology.dim, mesh.ufl_cell().is_simplex)
        self._solid = self._cuts(geometry.distance)
        self._void = None if geometry.void is None else self._cuts(self._void_distance)
        tied = np.zeros(len(cells), bool) if split is None else self._split(split)

        solid = self._solid.shares
        void = np.zeros(len(cells)) if self._void is None else self._void.shares
        is_cut = (solid < 1 - _ROUNDING) | ((void > 0) & (void < 1 - _ROUNDING)) | tied
        kinds = np.select([(solid == 0) & ~tied, is_cut], [OUTSIDE, CUT], INSIDE)
        self.tags: MeshTags = meshtags(mesh, mesh.topology.dim, cells, kinds.astype(np.int32))
        self._face_cells = np.unique(self._solid.cells[self._solid.face.cube]).astype(np.int32)
        self.has_cut_cells = bool(mesh.comm.allreduce(len(self.tags.find(CUT))))
        self._submesh, self._parents = None, np.zeros(0, np.int32)
        self.entity_maps: list[EntityMap] = []
        weighted = np.union1d(self.tags.find(CUT), self._face_cells).astype(np.int32)
        if mesh.comm.allreduce(len(weighted)):
            self._submesh, to_parent, *_ = create_submesh(mesh, mesh.topology.dim, weighted)
            self._parents = to_parent.sub_topology_to_topology(owned_cells(self._submesh), False)
            self.entity_maps = [to_parent]

    @property
    def active_cells(self) -> np.ndarray:
        """The owned cells that hold some of the part."""
        return np.asarray(self.tags.indices[self.tags.values != OUTSIDE])

    @cached_property
    def dx(self) -> VolumeMeasure:
        """The measure of the part: `integrand * dx` is a UFL form."""
        measure = self.measures(self._cell_measure)[0]
        return replace(measure, outside=self._cell_measure(OUTSIDE, degree=1))

    @cached_property
    def ds(self) -> FaceMeasure:
        """The measure of the part's faces within the mesh."""
        cells = self._cell_measure(FACE, metadata=self._rule.metadata)
        return FaceMeasure(cells, self.normal, self._face_weights)

    @cached_property
    def normal(self) -> fem.Function:
        """The faces' outward unit normal, for integrands of `ds`."""
        points, dimension = self._gauss_points(self._parents), self._rule.dimension
        flat = points.reshape(-1, dimension)
        nudges = 1e-5 * np.ptp(points, axis=1).max(initial=0) * np.eye(dimension)
        rises = np.zeros(flat.shape)
        for rise, nudge in zip(rises.T, nudges * bool(len(flat)), strict=True):
            rise[:] = self._geometry.distance(flat + nudge) - self._geometry.distance(flat - nudge)
        lengths = np.maximum(np.linalg.norm(rises, axis=1, keepdims=True), 1e-300)
        return self._at_gauss_points((rises / lengths).reshape(points.shape))

    @cached_property
    def alpha(self) -> fem.Function:
        """Each cell's solid share, as a DG0 function."""
        cuts, shares = self._solid, self._solid.shares.copy()
        basis = geometry_basis(self.mesh, self._rule.points, 1)[1:]
        jacobians = np.einsum("kqn,cnd->cqdk", basis, cell_nodes(self.mesh)[cuts.cells])
        volumes = np.abs(np.linalg.det(jacobians)) * self._rule.weights
        shares[cuts.cells] = np.sum(volumes * cuts.factors, axis=1) / volumes.sum(axis=1)
        return self._cellwise(shares.clip(0, 1), "alpha")

    def indicator(self, space: fem.FunctionSpace) -> fem.Function:
        """Return the L2 projection of α onto a scalar space, which keeps the part's volume."""
        self._require_own(space)
        if space.value_shape:
            raise InputError("indicator: α is a scalar. Give a scalar space.")
        function = projected(ufl.TestFunction(space) * self.dx, space, self.entity_maps)
        function.name = "alpha"
        return function

    def inactive(self, space: fem.FunctionSpace) -> fem.DirichletBC:
        """Return the condition that holds at nil the unknowns which the part does not reach."""
        self._require_own(space)
        if len(space.component()):
            raise InputError("inactive: give the whole mixed space, not one of its subspaces.")
        reached = la.vector(space.dofmap.index_map)
        reached.array[space.dofmap.list[self.active_cells]] = 1
        reached.scatter_reverse(la.InsertMode.add)
        reached.scatter_forward()
        unreached = np.flatnonzero(reached.array == 0).astype(np.int32)
        return fem.dirichletbc(fem.Function(space), unreached)

    @property
    def points(self) -> np.ndarray:
        """The quadrature points of all ranks' cut cells, (n, dimension)."""
        points = self._gauss_points(self.tags.find(CUT))
        return joined(self.mesh.comm, points.reshape(-1, self._rule.dimension))

    def to_pyvista(self, *functions: fem.Function) -> "pyvista.UnstructuredGrid":
        """Return the whole part, clipped at its faces, with `alpha` and each function by name."""
        for function in functions:
            self._require_own(getattr(function, "function_space", function))
        distance = self._geometry.distance
        return clipped_grid(self.mesh, self.active_cells, distance, [self.alpha, *functions])

    def cell_measure(self, cells: np.ndarray) -> ufl.Measure:
        """Return UFL's own measure of some owned cells, with their tags as its subdomains."""
        # DOLFINx wants one and the same list behind all integrals of a form.
        groups = {tag: self.tags.find(tag) for tag in (INSIDE, CUT, OUTSIDE)}
        groups[FACE] = self._face_cells
        tagged = [(tag, each[np.isin(each, cells)]) for tag, each in groups.items()]
        return ufl.Measure("dx", domain=self.mesh, subdomain_data=tagged)

    def measures(self, cells: ufl.Measure) -> list[VolumeMeasure]:
        """Return the measure of the solid within a `cell_measure`, and that of any void."""
        cut = cells(CUT, metadata=self._rule.metadata) if self.has_cut_cells else None
        return [VolumeMeasure(cells(INSIDE), cut, *weights) for weights in self._weights]

    @cached_property
    def shares(self) -> list[fem.Function]:
        """Each cell's share of solid, and that of any void."""
        if self._void is None:
            return [self.alpha]
        solid, void = self._solid.shares, self._void.shares
        return [self._cellwise((solid - void).clip(0), "solid"), self._cellwise(void, "void")]

    def _require_own(self, space: fem.FunctionSpace) -> None:
        if not isinstance(space, fem.FunctionSpace) or space.mesh is not self.mesh:
            raise InputError(
                f"This {type(space).__name__} is not on the mesh that was given to `immerse`. "
                "Make the space and its functions on that mesh."
            )

    def _void_distance(self, points: np.ndarray) -> np.ndarray:
        assert self._geometry.void is not None
        return np.maximum(self._geometry.void.distance(points), self._geometry.distance(points))

    def _cuts(self, distance: Distance) -> Cuts:
        return cut_cells(self.mesh, distance, self._rule, self._geometry.depth)

    def _split(self, domain: Domain) -> np.ndarray:
        """Give each copy of a cell its own piece, and return which cells springs tie together."""
        pieces, void = domain.pieces, self._geometry.void
        if pieces is None:
            return np.zeros(len(owned_cells(self.mesh)), bool)
        names = self.mesh.topology.original_cell_index[owned_cells(self.mesh)]
        shared = np.flatnonzero(np.isin(names, pieces.shared))
        indicators = [pieces.indicator(name) for name in names[shared]]
        self._solid = self._with_pixels(self._solid, shared, indicators)
        if void is not None and self._void is not None:
            in_void = [
                each & void.contains(pieces.pixels_of(name)).reshape(each.shape)
                for each, name in zip(indicators, names[shared], strict=True)
            ]
            self._void = self._with_pixels(self._void, shared, in_void)
        ends = np.zeros((0, 2)) if domain.springs is None else domain.springs[:, 1:].reshape(-1, 2)
        return np.isin(names, pieces.at(ends) if len(ends) else [])

    def _with_pixels(self, cuts: Cuts, cells: np.ndarray, indicators: list[np.ndarray]) -> Cuts:
        everyone = np.union1d(cuts.cells, cells)
        shares = cuts.shares.copy()
        factors = cuts.factors_of(everyone)
        for cell, indicator in zip(cells, indicators, strict=True):
            factors[np.searchsorted(everyone, cell)] = self._rule.of_pixels(indicator)
            shares[cell] = indicator.mean()
        face = replace(cuts.face, cube=np.searchsorted(everyone, cuts.cells[cuts.face.cube]))
        return Cuts(shares, everyone, factors, face)

    @cached_property
    def _cell_measure(self) -> ufl.Measure:
        return self.cell_measure(owned_cells(self.mesh))

    @cached_property
    def _weights(self) -> list[tuple[fem.Function | int, fem.Function | None]]:
        """Of whole cells and of cut ones: α outside any void, and then the void's indicator."""
        alpha, void = self._geometry.alpha, self._void
        solid = alpha + (1 - alpha) * self._solid.factors_of(self._parents)
        if void is None:
            return [(1, self._on_cut_cells(solid))]
        hollow = void.factors_of(self._parents)
        is_void = void.shares.round()
        return [
            (self._cellwise(1 - is_void, "solid"), self._on_cut_cells(solid - hollow)),
            (self._cellwise(is_void, "void"), self._on_cut_cells(hollow)),
        ]

    def _on_cut_cells(self, factors: np.ndarray) -> fem.Function | None:
        return self._at_gauss_points(factors) if self.has_cut_cells else None

    @cached_property
    def _face_areas(self) -> np.ndarray:
        """n ds at the face's own points, over the determinant by which FFCx will multiply."""
        face, nodes = self._solid.face, cell_nodes(self.mesh)[self._solid.cells]
        areas = self._rule.collapsed_areas(face.places, face.areas)
        for some in _batches(len(areas)):
            basis = geometry_basis(self.mesh, self._rule.collapsed(face.places[some]), 1)[1:]
            transposed = np.einsum("kpn,pnd->pkd", basis, nodes[face.cube[some]])
            areas[some] = np.linalg.solve(transposed, areas[some, :, None])[..., 0]
        return areas

    def _face_weights(self, factor: Callable[[np.ndarray], np.ndarray]) -> fem.Function:
        face, areas = self._solid.face, self._face_areas
        order = np.argsort(self._parents)
        rows = order[np.searchsorted(self._parents, self._solid.cells[face.cube], sorter=order)]
        factors = np.zeros((len(order), len(self._rule.weights)))
        for some in _batches(len(areas)):
            sizes = np.linalg.norm(areas[some], axis=1)
            weights = sizes * factor(areas[some] / np.maximum(sizes, 1e-300)[:, None])
            factors += self._rule.of_points(rows[some], face.places[some], weights, len(order))
        return self._at_gauss_points(factors)

    def _gauss_points(self, cells: np.ndarray) -> np.ndarray:
        basis = geometry_basis(self.mesh, self._rule.points)[0]
        return np.asarray(basis @ cell_nodes(self.mesh)[cells])

    def _at_gauss_points(self, values: np.ndarray) -> fem.Function:
        """Return a coefficient with values (cells of the submesh, points, any components)."""
        element = basix.ufl.quadrature_element(
            self.mesh.basix_cell(),
            value_shape=values.shape[2:],
            points=self._rule.points,
            weights=self._rule.weights,
        )
        function = fem.Function(fem.functionspace(self._submesh or self.mesh, element))
        rows = function.function_space.dofmap.list[: len(values)]
        function.x.array.reshape(-1, *values.shape[2:])[rows] = values
        return function

    def _cellwise(self, values: np.ndarray, name: str) -> fem.Function:
        function = fem.Function(fem.functionspace(self.mesh, ("DG", 0)), name=name)
        function.x.array[function.function_space.dofmap.list[: len(values), 0]] = values
        function.x.scatter_forward()
        return function


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _POINTS_AT_ONCE) for first in range(0, count, _POINTS_AT_ONCE)]
