"""The finite cell method: cells tagged inside, outside and cut, and α on the cut ones."""

from dataclasses import dataclass

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.mesh import EntityMap, Mesh, create_submesh, meshtags

from dolfinx_fwi.case.shapes import Shape, without_cracks
from dolfinx_fwi.fem.domain import Domain, cell_nodes, owned_cells
from dolfinx_fwi.fem.spacetree import GaussRule, classify, fit_indicator, fit_pixels

INSIDE, CUT, OUTSIDE = 1, 2, 3
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Geometry:
    """What is immersed in a mesh.

    Attributes:
        known: Where α is small. Cells wholly in it take no part at all.
        void: Where γ jumps to its floor, for forward runs.
        alpha: α in the known part of a cut cell.
        depth: Levels of the space tree.
    """

    known: Shape | None = None
    void: Shape | None = None
    alpha: float = 1e-4
    depth: int = 5

    @property
    def cracks(self) -> np.ndarray:
        """The segments of those among the known shapes."""
        return without_cracks(() if self.known is None else (self.known,))[1]


@dataclass(frozen=True)
class CutCells:
    """Fields at the Gauss points of the cut cells, on a submesh of those cells alone.

    Attributes:
        solid: α outside the void, 0 in it.
        void: 1 in the void, if there is one.
        cells: The parent of each owned cell of the submesh.
    """

    rule: GaussRule
    solid: fem.Function
    void: fem.Function | None
    cells: np.ndarray
    to_parent: EntityMap


class Immersion:
    """Sorts a mesh's owned cells by a geometry. Collective.

    Attributes:
        tags: INSIDE, CUT or OUTSIDE for each owned cell.
        in_void: 1 on the uncut cells of the void, if there is one.
        cut: None if no rank has a cut cell.
    """

    def __init__(
        self, mesh: Mesh, geometry: Geometry, degree: int, split: Domain | None = None
    ) -> None:
        """`degree` is the highest polynomial degree, per axis, that cut cells must integrate.

        `split` is the mesh's domain, if that may have pieces.
        """
        rule, cells = GaussRule(degree + 1, mesh.topology.dim), owned_cells(mesh)
        void = geometry.void
        if void is not None and geometry.known is not None:
            for each in without_cracks((geometry.known,))[0]:
                void = void - each
        known_share, known_fit = _shares(mesh, geometry.known, rule, geometry.depth)
        void_share, void_fit = _shares(mesh, void, rule, geometry.depth)
        tied = np.zeros(len(cells), bool)
        if split and (pieces := split.pieces):
            names = mesh.topology.original_cell_index[cells]
            for cell in np.flatnonzero(np.isin(names, pieces.shared)).tolist():
                known_fit[cell] = 1 - fit_pixels(pieces.indicator(names[cell]), rule)
                known_share[cell] = known_fit[cell] @ rule.weights
                if void is not None and void_share[cell]:
                    inside = void.contains(pieces.pixels_of(names[cell]))
                    indicator = pieces.indicator(names[cell])
                    void_fit[cell] = fit_pixels(indicator & inside.reshape(indicator.shape), rule)
            if split.springs is not None:
                tied = np.isin(names, pieces.at(split.springs[:, 1:].reshape(-1, 2)))
        kinds = np.where(known_share == 1, OUTSIDE, INSIDE)
        kinds[(known_share % 1 > 0) | (void_share % 1 > 0) | tied] = CUT
        self.tags = meshtags(mesh, mesh.topology.dim, cells, kinds.astype(np.int32))

        self.in_void = None
        if void is not None:
            self.in_void = fem.Function(fem.functionspace(mesh, ("DG", 0)))
            self.in_void.x.array[self.in_void.function_space.dofmap.list[cells, 0]] = void_share

        self.cut = None
        if mesh.comm.allreduce(len(self.tags.find(CUT))):
            submesh, to_parent, *_ = create_submesh(mesh, mesh.topology.dim, self.tags.find(CUT))
            parents = to_parent.sub_topology_to_topology(owned_cells(submesh), False)
            element = basix.ufl.quadrature_element(
                mesh.basix_cell(), points=rule.points, weights=rule.weights
            )
            space = fem.functionspace(submesh, element)

            def values(share: np.ndarray, fit: dict[int, np.ndarray]) -> np.ndarray:
                rows = [fit.get(cell, np.full(len(rule.weights), share[cell])) for cell in parents]
                return np.reshape(rows, (len(parents), len(rule.weights)))

            def field(rows: np.ndarray) -> fem.Function:
                function = fem.Function(space)
                function.x.array[space.dofmap.list[: len(rows)]] = rows
                return function

            known_values, void_values = values(known_share, known_fit), values(void_share, void_fit)
            solid = field(1 - (1 - geometry.alpha) * known_values - void_values)
            self.cut = CutCells(
                rule, solid, None if void is None else field(void_values), parents, to_parent
            )

    @property
    def active_cells(self) -> np.ndarray:
        """The owned cells that carry waves."""
        return np.asarray(self.tags.indices[self.tags.values != OUTSIDE])


def _shares(
    mesh: Mesh, shape: Shape | None, rule: GaussRule, depth: int
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Each cell's share in the shape, and the fitted indicator of the cells that it cuts."""
    if shape is None:
        return np.zeros(len(owned_cells(mesh))), {}
    nodes = cell_nodes(mesh)
    side = classify(mesh, nodes, shape)
    doubtful = np.flatnonzero(side == 0)
    fitted = fit_indicator(mesh, nodes[doubtful], shape, rule, depth)
    share = (side < 0).astype(float)
    share[doubtful] = fitted @ rule.weights
    share[share < _ROUNDING], share[share > 1 - _ROUNDING] = 0, 1
    return share, {c: row for c, row in zip(doubtful.tolist(), fitted, strict=True) if share[c] % 1}
