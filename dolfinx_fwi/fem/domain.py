"""A mesh with named faces: a plain grid, or a user's own."""

import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx import mesh as meshes
from dolfinx.mesh import Mesh
from mpi4py import MPI

from dolfinx_fwi.case.table import canonical
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.parallel import on_root

# For each dimension, the name of the low and the high face along each axis.
BOX_FACES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("bottom", "top"), ("back", "front")],
}
_TENSOR_CELLS = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


@dataclass(frozen=True)
class Domain:
    """A mesh, in metres, and the local facets of each named face."""

    mesh: Mesh
    faces: dict[str, np.ndarray]
    is_grid: bool = False

    @classmethod
    def of(cls, mesh: Mesh, is_grid: bool = False) -> "Domain":
        """Name the faces that lie on the mesh's bounding box. Collective."""
        if mesh.geometry.dim != mesh.topology.dim:
            raise InputError(
                f"The mesh has {mesh.topology.dim}D cells in {mesh.geometry.dim}D space. "
                f"Create it with gdim={mesh.topology.dim}."
            )
        box, dimension = bounding_box(mesh), mesh.topology.dim
        tolerance = 1e-7 * np.ptp(box, axis=0).min()

        def facets_at(axis: int, level: float) -> np.ndarray:
            return meshes.locate_entities_boundary(
                mesh, dimension - 1, lambda x: np.abs(x[axis] - level) < tolerance
            )

        faces = {
            name: facets_at(axis, level)
            for axis, names in enumerate(BOX_FACES[dimension])
            for name, level in zip(names, box[:, axis], strict=True)
        }
        return cls(mesh, faces, is_grid)

    def facets(self, names: tuple[str, ...]) -> np.ndarray:
        """The local facets of several faces."""
        return np.unique(np.concatenate([np.zeros(0, np.int32), *map(self.faces.get, names)]))

    @property
    def has_tensor_cells(self) -> bool:
        """Whether the cells are intervals, quadrilaterals or hexahedra."""
        return self.mesh.topology.cell_name() in _TENSOR_CELLS.values()

    @property
    def cells(self) -> int:
        """How many there are on all ranks."""
        return int(self.mesh.topology.index_map(self.mesh.topology.dim).size_global)

    def cell_sizes(self) -> tuple[float, float]:
        """The typical and the largest cell size, as sides of a square cell. Collective."""
        corners = cell_nodes(self.mesh)
        sizes = np.linalg.norm(np.ptp(corners, axis=1), axis=1) / np.sqrt(corners.shape[2])
        comm = self.mesh.comm
        mean = comm.allreduce(sizes.sum()) / comm.allreduce(len(sizes))
        return float(f"{mean:.6g}"), comm.allreduce(sizes.max(initial=0), MPI.MAX)


def owned_cells(mesh: Mesh) -> np.ndarray:
    """Local indices of the cells that this rank owns."""
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def cell_nodes(mesh: Mesh) -> np.ndarray:
    """Geometry nodes of the owned cells, (cells, nodes, dimension); vertices come first."""
    return mesh.geometry.x[:, : mesh.geometry.dim][mesh.geometry.dofmaps[0][owned_cells(mesh)]]


def geometry_basis(mesh: Mesh, points: np.ndarray, derivatives: int = 0) -> np.ndarray:
    """Weights of a cell's nodes at reference points, (1 + derivatives, points, nodes)."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    return np.asarray(element.tabulate(derivatives, points)[..., 0])


def bounding_box(mesh: Mesh) -> np.ndarray:
    """Lowest and highest corner, (2, dimension). Collective."""
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    corners = np.array(mesh.comm.allgather([x.min(0, initial=np.inf), x.max(0, initial=-np.inf)]))
    return np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])


@dataclass(frozen=True)
class Grid:
    """A box in equal cells, with `padding` (2, dimension) added outside it in whole cells."""

    box: np.ndarray
    cell_size: float
    padding: np.ndarray

    def distribute(self, comm: MPI.Intracomm) -> Domain:
        """Make the mesh. Collective."""
        size = self.box[1] - self.box[0]
        counts = np.maximum(1, np.ceil(size / self.cell_size - 1e-6))
        extra = np.ceil(self.padding * counts / size - 1e-6)
        low, high = self.box + [[-1], [1]] * extra * size / counts
        return grid(comm, list(zip(low, high, map(int, counts + extra.sum(axis=0)), strict=True)))


def grid(comm: MPI.Intracomm, axes: list[tuple[float, float, int]]) -> Domain:
    """A Cartesian grid, numbered alike on any number of ranks. Collective."""
    low, high, counts = (np.array(column) for column in zip(*axes, strict=True))

    def my_share(shape: np.ndarray) -> np.ndarray:
        total = int(np.prod(shape))
        mine = np.arange(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)
        return np.column_stack(np.unravel_index(mine, tuple(shape), order="F"))

    strides = np.cumprod([1, *(counts[:-1] + 1)])
    corners = np.array(list(np.ndindex(*[2] * len(axes))))[:, ::-1]
    cells = (my_share(counts) @ strides)[:, None] + corners @ strides
    points = low + my_share(counts + 1) * (high - low) / counts
    element = basix.ufl.element("Lagrange", _TENSOR_CELLS[len(axes)], 1, shape=(len(axes),))
    mesh = meshes.create_mesh(comm, cells, ufl.Mesh(element), points, _partitioner())
    return Domain.of(mesh, is_grid=True)


def _partitioner() -> Callable[..., object]:
    # Ghost cells let the total variation of a cell-wise γ cross the partition's borders.
    return meshes.create_cell_partitioner(graph.partitioner(), meshes.GhostMode.shared_facet, 2)


def from_gmsh(comm: MPI.Intracomm, build: Callable[[ModuleType], int]) -> Domain:
    """Distribute the mesh that `build(gmsh)` makes on rank 0; it returns the dimension."""
    import gmsh
    from dolfinx.io.gmsh import model_to_mesh

    def prepare() -> tuple[int, dict[str, int]]:
        gmsh.option.setNumber("General.Terminal", 0)
        dimension = build(gmsh)
        named = {
            canonical(gmsh.model.getPhysicalName(*group)): gmsh.model.getEntitiesForPhysicalGroup(
                *group
            )
            for group in gmsh.model.getPhysicalGroups(dimension - 1)
        }
        # DOLFINx wants each cell and facet in one group at most, and users' groups may overlap.
        gmsh.model.removePhysicalGroups()
        gmsh.model.addPhysicalGroup(dimension, [e[1] for e in gmsh.model.getEntities(dimension)])
        for entity in {int(tag) for tags in named.values() for tag in tags}:
            gmsh.model.addPhysicalGroup(dimension - 1, [entity], tag=entity + 1)
        return dimension, named

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        dimension, named = on_root(comm, prepare)
        data = model_to_mesh(gmsh.model, comm, 0, gdim=dimension, partitioner=_partitioner())
    finally:
        gmsh.finalize()
    domain = Domain.of(data.mesh)
    if (tags := data.facet_tags) is not None:
        for name, entities in named.items():
            domain.faces[name] = tags.indices[np.isin(tags.values - 1, entities)]
    return domain


def read_mesh(comm: MPI.Intracomm, path: Path, unit: float) -> Domain:
    """Read a Gmsh .msh file whose coordinates count in `unit`. Collective."""

    def build(gmsh: ModuleType) -> int:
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
        dimension = int(gmsh.model.getDimension())
        if dimension < 1 or len(gmsh.model.mesh.getElementTypes(dimension)) != 1:
            raise InputError(
                f"{path} must hold one kind of cell, such as triangles or quadrilaterals alone. "
                "Mesh it again, with the whole part in a physical group."
            )
        return dimension

    domain = from_gmsh(comm, build)
    domain.mesh.geometry.x[:] *= unit
    return domain
