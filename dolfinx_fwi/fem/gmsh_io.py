"""From a Gmsh model or file to a distributed mesh.

DOLFINx aborts the process on cells that break its preconditions, so they are checked here first.
"""

import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import numpy as np
from dolfinx import mesh as meshes
from dolfinx.io.gmsh import cell_perm_array, ufl_mesh
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from dolfinx_fwi.case.segments import to_segments
from dolfinx_fwi.case.table import canonical
from dolfinx_fwi.fem.domain import Domain, cells_as_a_shape, partitioner
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.gmsh_model import own_model
from dolfinx_fwi.runtime.parallel import on_root

# Gmsh's numbers for complete lines, triangles, quadrilaterals, tetrahedra and hexahedra.
_READABLE = {1, 8, 26, 2, 9, 21, 3, 10, 36, 4, 11, 29, 5, 12, 92}


@dataclass(frozen=True)
class _Cells:
    """A mesh on one rank. `faces` holds the sorted vertices of each named face's facets.

    `groups` holds the middles of each physical group's cells; under "" are those of all cells.
    """

    kind: int
    points: np.ndarray
    nodes: np.ndarray
    faces: dict[str, np.ndarray]
    groups: dict[str, np.ndarray]


def from_gmsh(
    comm: MPI.Intracomm,
    build: Callable[[ModuleType], str],
    unit: float,
    cracks: np.ndarray | None = None,
) -> Domain:
    """Distribute the mesh that `build(gmsh)` makes on rank 0, in lengths of `unit`. Collective.

    `build` returns what messages call the mesh. It is opened along the segments `cracks`.
    """
    whole: list[_Cells] = []

    def make() -> _Cells:
        with own_model() as gmsh:
            name = build(gmsh)
            try:
                cells = _checked_cells(gmsh.model)
            except InputError as error:
                raise InputError(f"{name} {error}") from None
        whole.append(_opened(cells, cracks) if cracks is not None and len(cracks) else cells)
        return replace(cells, points=cells.points[:0], nodes=cells.nodes[:0])

    outline = on_root(comm, make)
    cells, dimension = whole[0] if whole else outline, outline.points.shape[1]
    element = ufl_mesh(cells.kind, dimension, np.float64)
    order = cell_perm_array(meshes.to_type(element.ufl_cell().cellname), cells.nodes.shape[1])
    nodes = np.ascontiguousarray(cells.nodes[:, order])
    mesh = meshes.create_mesh(comm, nodes, element, unit * cells.points, partitioner())
    domain = Domain.of(mesh)
    for name, middles in cells.groups.items():
        if name:
            chosen = KDTree(middles).query(cells.groups[""])[0] == 0
            domain.groups[name] = cells_as_a_shape(unit * cells.groups[""], chosen)
    if cells.faces:
        count = mesh.topology.index_map(dimension - 1)
        facets = np.arange(count.size_local + count.num_ghosts, dtype=np.int32)
        mesh.topology.create_connectivity(dimension - 1, dimension)
        corners = meshes.entities_to_geometry(mesh, dimension - 1, facets)
        for name, listed in cells.faces.items():
            ours = np.sort(mesh.geometry.input_global_indices[corners[:, : listed.shape[1]]])
            domain.faces[name] = facets[np.isin(_as_keys(ours), _as_keys(listed))]
    return domain


def _opened(cells: _Cells, cracks: np.ndarray) -> _Cells:
    """Return the mesh with its cracks open.

    Quadrilaterals share a node only if a chain of uncracked edges around it joins them.
    """
    corners, count = cells.nodes[:, :4], cells.nodes.shape[1]
    following = np.roll(corners, -1, axis=1)
    ends = (cells.points[corners], cells.points[following])
    on_crack = [
        to_segments((t * ends[0] + (1 - t) * ends[1]).reshape(-1, 2), cracks) < 1e-6
        for t in (0, 0.5, 1)
    ]
    edges = np.flatnonzero(~np.all(on_crack, axis=0))
    _, name = np.unique(
        _as_keys(np.sort([corners.ravel(), following.ravel()], axis=0).T[edges]),
        return_inverse=True,
    )
    # An edge's nodes in Gmsh's order are two corners and, on a curved cell, its middle.
    local = np.array([[n, (n + 1) % 4, 4 + n][: 2 + (count > 4)] for n in range(4)])
    slots = (edges // 4 * count)[:, None] + local[edges % 4]
    _, link = np.unique(
        name[:, None] * len(cells.points) + cells.nodes.ravel()[slots], return_inverse=True
    )
    size = cells.nodes.size + link.max() + 1
    graph = sparse.coo_array(
        (np.ones(slots.size), (slots.ravel(), cells.nodes.size + link.ravel())), (size, size)
    )
    copies = connected_components(graph, directed=False)[1][: cells.nodes.size]
    _, first, nodes = np.unique(copies, return_index=True, return_inverse=True)
    points = cells.points[cells.nodes.ravel()[first]]
    return replace(cells, points=points, nodes=nodes.reshape(-1, count).astype(np.int64))


def _as_keys(rows: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(rows, np.int64).view(f"S{8 * rows.shape[1]}").ravel()


def _checked_cells(model: ModuleType) -> _Cells:
    mesher = model.mesh
    dimension = max((d for d in (1, 2, 3) if len(mesher.getElementTypes(d))), default=0)
    if dimension < max(1, model.getDimension()) or len(mesher.getElementTypes(dimension)) > 1:
        raise InputError(
            "must hold one kind of cell, such as triangles or quadrilaterals alone. "
            "Mesh it again, with the whole part in a physical group."
        )
    (kind,) = mesher.getElementTypes(dimension)
    name, _, _, per_cell, _, corners = mesher.getElementProperties(kind)
    if kind not in _READABLE:
        raise InputError(
            f"has cells of the kind {name!r}. Use triangles, quadrilaterals, tetrahedra or "
            "hexahedra up to order 3, with all their nodes: set Mesh.SecondOrderIncomplete = 0 "
            "for 9-node quadrilaterals and 27-node hexahedra."
        )
    cell_tags, node_tags = mesher.getElementsByType(kind)
    used, nodes = np.unique(node_tags.reshape(-1, per_cell), return_inverse=True)
    # MSH 2 lists a cell once for each physical group that holds it.
    nodes = nodes[np.sort(np.unique(_as_keys(np.sort(nodes)), return_index=True)[1])]
    tags, coordinates, _ = mesher.getNodes()
    by_tag = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[by_tag[np.searchsorted(tags[by_tag], used)]]
    if not np.isfinite(points).all():
        raise InputError("has nodes with no finite position. Save it again from Gmsh.")
    if np.ptp(points[:, dimension:], axis=0).max(initial=0) > 1e-8 * np.ptp(points, axis=0).max():
        where = "in the x-y plane" if dimension == 2 else "along x"
        raise InputError(
            f"has {dimension}D cells that do not lie {where}. Rotate it, or mesh the part's inside."
        )
    sizes = np.abs(mesher.getElementQualities(cell_tags, "volume"))
    if np.any(np.diff(np.sort(nodes[:, :corners])) == 0) or sizes.min() < 1e-12 * sizes.max():
        raise InputError("has cells of no size. Remove them, or mesh the part again.")

    return _Cells(
        int(kind),
        points[:, :dimension],
        nodes.astype(np.int64),
        _faces(model, dimension, used),
        _groups(model, kind, dimension),
    )


def _faces(model: ModuleType, dimension: int, used: np.ndarray) -> dict[str, np.ndarray]:
    """Return each group's facets by its name and by its number, as indices of the `used` nodes."""
    mesher = model.mesh
    faces: dict[str, np.ndarray] = {}
    for group in model.getPhysicalGroups(dimension - 1):
        listed = []
        for entity in model.getEntitiesForPhysicalGroup(*group):
            for facet, _, facet_nodes in zip(*mesher.getElements(group[0], entity), strict=True):
                _, _, _, count, _, vertices = mesher.getElementProperties(facet)
                listed.append(facet_nodes.reshape(-1, count)[:, : max(1, vertices)])
        found = np.concatenate(listed) if listed else np.zeros((0, 1), int)
        found = np.sort(np.searchsorted(used, found[np.isin(found, used).all(axis=1)]))
        faces |= {
            key: found for key in (canonical(model.getPhysicalName(*group)), str(group[1])) if key
        }
    return faces


def _groups(model: ModuleType, kind: int, dimension: int) -> dict[str, np.ndarray]:
    def middles(entity: int) -> np.ndarray:
        return np.reshape(model.mesh.getBarycenters(kind, entity, False, True), (-1, 3))[
            :, :dimension
        ]

    groups: dict[str, np.ndarray] = {}
    for group in model.getPhysicalGroups(dimension):
        found = np.vstack([middles(each) for each in model.getEntitiesForPhysicalGroup(*group)])
        groups |= {canonical(model.getPhysicalName(*group)): found, str(group[1]): found}
    return groups | {"": middles(-1)} if groups else {}


def read_mesh(comm: MPI.Intracomm, path: Path, unit: float) -> Domain:
    """Read a Gmsh .msh file whose coordinates count in `unit`. Collective."""

    def build(gmsh: ModuleType) -> str:
        cure = "Correct mesh.file, or save the mesh from Gmsh as .msh."
        if not path.is_file():
            raise InputError(f"{path}: no such mesh. {cure}")
        with path.open("rb") as file:
            if file.read(11) != b"$MeshFormat":
                raise InputError(f"{path} is not a Gmsh mesh. {cure}")
        # Gmsh would run a script that lies beside the mesh, so it sees a lone copy.
        with tempfile.TemporaryDirectory() as folder:
            try:
                gmsh.merge(shutil.copy(path, f"{folder}/mesh.msh"))
            except Exception as error:  # Gmsh raises nothing more specific
                raise InputError(f"{path} is damaged ({error}). {cure}") from None
        return f"{path} (mesh.file)"

    return from_gmsh(comm, build, unit)
