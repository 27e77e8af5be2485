"""A mesh with named faces: a plain grid, or a user's own."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx import mesh as meshes
from dolfinx.mesh import Mesh
from mpi4py import MPI
from scipy.spatial import KDTree

from dolfinx_fwi.case.shapes import LevelSet, Shape
from dolfinx_fwi.fem.pieces import Lattice, Pieces
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.parallel import joined

# For each dimension, the name of the low and the high face along each axis.
BOX_FACES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("bottom", "top"), ("back", "front")],
}
_TENSOR_CELLS = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


@dataclass(frozen=True)
class Domain:
    """A mesh, in metres, and the local facets of each named face.

    Attributes:
        pieces: Of a grid in which some cells or vertices have copies.
        springs: For each one beyond a crack's tip, its place and a point to either side.
        groups: The cells of each physical group.
    """

    mesh: Mesh
    faces: dict[str, np.ndarray]
    is_grid: bool = False
    pieces: Pieces | None = None
    springs: np.ndarray | None = None
    groups: dict[str, Shape] = field(default_factory=dict)

    @classmethod
    def of(cls, mesh: Mesh, is_grid: bool = False, box: np.ndarray | None = None) -> "Domain":
        """Name the faces that lie on a box, by default the one that bounds the mesh. Collective."""
        require_usable(mesh)
        box, dimension = bounding_box(mesh) if box is None else box, mesh.topology.dim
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
        """Return the local facets of several faces."""
        return np.unique(np.concatenate([np.zeros(0, np.int32), *map(self.faces.get, names)]))

    def points_on(self, names: tuple[str, ...]) -> np.ndarray:
        """Return the middles of those faces' facets, from all ranks. Collective."""
        dimension = self.mesh.topology.dim
        self.mesh.topology.create_connectivity(dimension - 1, dimension)
        middles = meshes.compute_midpoints(self.mesh, dimension - 1, self.facets(names))
        return joined(self.mesh.comm, middles[:, :dimension])

    @property
    def has_tensor_cells(self) -> bool:
        """Whether the cells are intervals, quadrilaterals or hexahedra."""
        return self.mesh.topology.cell_name() in _TENSOR_CELLS.values()

    @property
    def cells(self) -> int:
        """How many there are on all ranks."""
        return int(self.mesh.topology.index_map(self.mesh.topology.dim).size_global)

    def cell_sizes(self) -> tuple[float, float]:
        """Return the typical and the largest cell size, as sides of a square cell. Collective."""
        corners = cell_nodes(self.mesh)
        sizes = np.linalg.norm(np.ptp(corners, axis=1), axis=1) / np.sqrt(corners.shape[2])
        comm = self.mesh.comm
        mean = comm.allreduce(sizes.sum()) / comm.allreduce(len(sizes))
        return float(f"{mean:.6g}"), comm.allreduce(sizes.max(initial=0), MPI.MAX)


def require_usable(mesh: Mesh) -> None:
    """Refuse a mesh whose cells or numbers are of a kind that cannot be integrated."""
    if mesh.geometry.dim != mesh.topology.dim:
        raise InputError(
            f"The mesh has {mesh.topology.dim}D cells in {mesh.geometry.dim}D space. "
            f"Create it with gdim={mesh.topology.dim}."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError(f"The mesh is of {mesh.geometry.x.dtype}. Create it with dtype=float64.")
    if mesh.topology.cell_name() in ("prism", "pyramid"):
        raise InputError("The mesh has prisms or pyramids. Use tetrahedra or hexahedra.")


def cells_as_a_shape(middles: np.ndarray, chosen: np.ndarray) -> Shape:
    """Return the shape of the points that are nearest to the middle of a chosen cell."""
    tree = KDTree(middles)
    return LevelSet(function=lambda points: 1e-12 - 2e-12 * chosen[tree.query(points)[1]], slope=1)


def owned_cells(mesh: Mesh) -> np.ndarray:
    """Return the local indices of the cells that this rank owns."""
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def cell_nodes(mesh: Mesh) -> np.ndarray:
    """Return the owned cells' nodes, (cells, nodes, dimension), with the vertices first."""
    return mesh.geometry.x[:, : mesh.geometry.dim][mesh.geometry.dofmaps[0][owned_cells(mesh)]]


def vertex_names(mesh: Mesh) -> np.ndarray:
    """Return each local cell's vertices, by numbers that are the same on every rank."""
    corners = len(basix.geometry(mesh.basix_cell()))
    return np.asarray(mesh.geometry.input_global_indices[mesh.geometry.dofmaps[0][:, :corners]])


def geometry_basis(mesh: Mesh, points: np.ndarray, derivatives: int = 0) -> np.ndarray:
    """Return the weights of a cell's nodes at points, (1 + derivatives, points, nodes)."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    return np.asarray(element.tabulate(derivatives, points)[..., 0])


def bounding_box(mesh: Mesh) -> np.ndarray:
    """Return the lowest and highest corner, (2, dimension). Collective."""
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    corners = np.array(mesh.comm.allgather([x.min(0, initial=np.inf), x.max(0, initial=-np.inf)]))
    return np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])


@dataclass(frozen=True)
class Grid:
    """A box in equal cells, with `padding` (2, dimension) added outside it in whole cells.

    The cells along each axis are `counts`, or as few as keep them within `cell_size`.
    """

    box: np.ndarray
    cell_size: float
    padding: np.ndarray
    counts: tuple[int, ...] = ()

    def lattice(self) -> Lattice:
        """Return the grid's lattice, with the padding."""
        size = self.box[1] - self.box[0]
        counts = np.array(self.counts or np.maximum(1, np.ceil(size / self.cell_size - 1e-6)))
        extra = np.ceil(self.padding * counts / size - 1e-6)
        low, high = self.box + [[-1], [1]] * extra * size / counts
        return Lattice(low, high, (counts + extra.sum(axis=0)).astype(int))


def grid(comm: MPI.Intracomm, axes: list[tuple[float, float, int]]) -> Domain:
    """Return a Cartesian grid, numbered alike on any number of ranks. Collective."""
    return grid_of(comm, Lattice(*(np.array(column) for column in zip(*axes, strict=True))))


def grid_of(comm: MPI.Intracomm, lattice: Lattice, pieces: Pieces | None = None) -> Domain:
    """Return the mesh of a grid, with a cell for each of any `pieces`. Collective."""

    def my_share(total: int) -> np.ndarray:
        return np.arange(total * comm.rank // comm.size, total * (comm.rank + 1) // comm.size)

    if pieces is None:
        cells = lattice.corners(my_share(lattice.cells))
        vertices = my_share(lattice.vertices)
    else:
        cells = pieces.corners(my_share(lattice.cells + len(pieces.cell_of_copy)))
        vertices = pieces.vertex_of(my_share(lattice.vertices + len(pieces.vertex_of_copy)))
    dimension = len(lattice.counts)
    element = basix.ufl.element("Lagrange", _TENSOR_CELLS[dimension], 1, shape=(dimension,))
    # Where a cut ends, two copies of a cell share a facet with the next one.
    most = 2 if pieces is None else None
    mesh = meshes.create_mesh(
        comm, cells, ufl.Mesh(element), lattice.places(vertices), partitioner(most), most
    )
    return replace(Domain.of(mesh, is_grid=True), pieces=pieces)


def partitioner(cells_on_a_facet: int | None = 2) -> Callable[..., object]:
    """Return a partitioner with ghost cells, which the total variation of a cell-wise γ needs."""
    ghosts = meshes.GhostMode.shared_facet
    return meshes.create_cell_partitioner(graph.partitioner(), ghosts, cells_on_a_facet)
