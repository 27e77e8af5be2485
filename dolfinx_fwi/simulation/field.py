"""Values on a plain mesh, whole on each rank: what results are made of."""

import os
from dataclasses import dataclass
from functools import reduce
from itertools import permutations
from pathlib import Path
from typing import TYPE_CHECKING

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_mesh
from mpi4py import MPI
from numpy.typing import ArrayLike

from dolfinx_fwi.case.table import nearest
from dolfinx_fwi.fem.domain import partitioner, vertex_names
from dolfinx_fwi.fem.gamma import GammaSpace
from dolfinx_fwi.fem.writers import WRITERS, write_functions
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike, atomic

if TYPE_CHECKING:
    import pyvista

FORMAT = 1
# By dimension and vertex count: VTK's cell type, and its vertices in DOLFINx's numbering.
_VTK_CELLS = {
    (2, 2): (3, [0, 1]),
    (3, 2): (3, [0, 1]),
    (1, 2): (3, [0, 1]),
    (2, 3): (5, [0, 1, 2]),
    (2, 4): (9, [0, 1, 3, 2]),
    (3, 4): (10, [0, 1, 2, 3]),
    (3, 8): (12, [0, 1, 3, 2, 4, 5, 7, 6]),
}
_CELL_NAMES = {
    3: "interval",
    5: "triangle",
    9: "quadrilateral",
    10: "tetrahedron",
    12: "hexahedron",
}


@dataclass(frozen=True, eq=False)
class Field:
    """Named values, one for each vertex or one for each cell. `field["gamma"]` gives an array.

    Attributes:
        vertices: (n, dimension), in case coordinates.
        cells: The vertices of each cell, in DOLFINx's order.
        values: By name.
        nodal: Whether values belong to vertices.
    """

    vertices: np.ndarray
    cells: np.ndarray
    values: dict[str, np.ndarray]
    nodal: bool

    @classmethod
    def on_grid(cls, axes: list[np.ndarray], values: dict[str, np.ndarray]) -> "Field":
        """Return the field from values at `grid_points(axes)`."""
        shape = [len(axis) for axis in axes]
        numbers = np.arange(np.prod(shape)).reshape(shape)
        corners = [numbers[corner[::-1]] for corner in np.ndindex(*[2] * len(axes))]
        cells = numbers[(slice(-1),) * len(axes)].reshape(-1, 1) + corners
        return cls(grid_points(axes), cells, values, nodal=True)

    @classmethod
    def load(cls, path: PathLike) -> "Field":
        """Read a model.vtu or image.vtu, or the model of a result's folder."""
        import pyvista
        from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

        file = Path(path) / "model.vtu" if Path(path).is_dir() else Path(path)
        if not file.is_file():
            raise InputError(f"{file}: no such result. Check the path.")
        with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False):
            reader = vtkXMLUnstructuredGridReader(file_name=os.fsencode(file))
            reader.Update()
            grid = pyvista.wrap(reader.GetOutput())
        if "format" not in grid.field_data or not grid.n_cells:
            raise InputError(f"{file} is damaged, or not from dolfinx_fwi. Give a model.vtu.")
        if grid.field_data["format"][0] > FORMAT:
            raise InputError(f"{file} is from a later release. Upgrade dolfinx_fwi.")
        ((kind, cells),) = grid.cells_dict.items()
        (dimension, _), (_, order) = next(item for item in _VTK_CELLS.items() if item[1][0] == kind)
        values = {
            name: np.array(each) for name, each in (grid.point_data or grid.cell_data).items()
        }
        vertices = np.array(grid.points[:, :dimension])
        return cls(vertices, cells[:, np.argsort(order)], values, bool(grid.point_data))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[name]

    @property
    def points(self) -> np.ndarray:
        """Where the values lie: the vertices, or the cells' centres."""
        return self.vertices if self.nodal else self.vertices[self.cells].mean(axis=1)

    def to_pyvista(self) -> "pyvista.UnstructuredGrid":
        """Return a copy that pyvista can draw and filter."""
        import pyvista

        kind, order = _VTK_CELLS[self.vertices.shape[1], self.cells.shape[1]]
        grid = pyvista.UnstructuredGrid({kind: self.cells[:, order]}, in_space(self.vertices))
        for name, values in self.values.items():
            (grid.point_data if self.nodal else grid.cell_data)[name] = values.copy()
        return grid

    def sample(self, points: ArrayLike, name: str = "gamma") -> np.ndarray:
        """Return the values at points (n, dimension); NaN off the mesh."""
        import pyvista

        # VTK's tolerances are absolute, so it works on a mesh of unit size.
        grid = self.to_pyvista()
        scale = 1e3 / np.ptp(self.vertices, axis=0).max()
        grid.points *= scale
        places = np.asarray(points, dtype=float).reshape(-1, self.vertices.shape[1])
        # VTK drops a point that rounding has put beyond the mesh's box.
        within = places.clip(self.vertices.min(axis=0), self.vertices.max(axis=0))
        places = np.where(np.abs(within - places) * scale < 1e-6, within, places)
        probe = pyvista.PointSet(in_space(places) * scale).sample(grid, tolerance=1e-6)
        return np.where(probe["vtkValidPointMask"], probe[name], np.nan)

    def between_centres(self, chosen: np.ndarray) -> "Field":
        """Return a cell-wise field as a continuous one, on the `chosen` cells.

        Each cell is split at its centre, which keeps its value, so that a void one cell wide
        survives. Points on its border get the mean of the cells that share them.
        """
        near = np.isin(self.cells, self.cells[chosen]).any(axis=1)
        parts, pieces = _subdivision(self.vertices.shape[1], self.cells.shape[1])
        cells = self.cells[near]
        # The sum of its vertices' random labels names a point, whichever cell it is seen from.
        labels = np.random.default_rng(0).integers(2**59, size=len(self.vertices))
        _, first, number = np.unique(
            labels[cells] @ parts.T, return_index=True, return_inverse=True
        )
        places = np.einsum("pv,cvd->cpd", parts / parts.sum(axis=1)[:, None], self.vertices[cells])
        values = {
            name: np.bincount(number.ravel(), np.repeat(each[near], len(parts)))
            / np.bincount(number.ravel())
            for name, each in self.values.items()
        }
        smaller = number[chosen[near]][:, pieces].reshape(-1, self.cells.shape[1])
        return Field(places.reshape(number.size, -1)[first], smaller, values, nodal=True)

    @classmethod
    def from_dolfinx(cls, function: fem.Function, name: str) -> "Field":
        """Return a scalar function at its mesh's vertices, or cell by cell. Collective."""
        space = function.function_space
        if space.value_shape:
            raise InputError(f"{name} must be a scalar function, not of shape {space.value_shape}.")
        nodal = space.ufl_element().embedded_superdegree > 0
        plain = fem.Function(fem.functionspace(space.mesh, ("Lagrange", 1) if nodal else ("DG", 0)))
        plain.interpolate(function)
        ordered = GammaSpace(plain.function_space, nodal)
        return cls(ordered.vertices, ordered.cells, {name: ordered.gathered(plain)}, nodal)

    def to_dolfinx(self, name: str = "gamma", comm: MPI.Intracomm = MPI.COMM_SELF) -> fem.Function:
        """Return some values as a function on a new mesh, which the ranks of `comm` share."""
        if name not in self.values:
            raise InputError(f"The field has no {name!r}. {nearest(name, self.values)}")
        return self._functions([name], comm)[0]

    def _functions(self, names: list[str], comm: MPI.Intracomm) -> list[fem.Function]:
        dimension, corners = self.vertices.shape[1], self.cells.shape[1]
        kind = _CELL_NAMES[_VTK_CELLS[dimension, corners][0]]
        geometry = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=(dimension,)))
        mine = slice(None if comm.rank == 0 else 0)
        cells = self.cells[mine].astype(np.int64)
        vertices = np.array(self.vertices[mine], float)
        mesh = create_mesh(comm, cells, geometry, vertices, partitioner(None), None)
        space = fem.functionspace(mesh, ("Lagrange", 1) if self.nodal else ("DG", 0))
        origins = vertex_names(mesh) if self.nodal else mesh.topology.original_cell_index[:, None]
        functions = [fem.Function(space, name=name) for name in names]
        for function in functions:
            function.x.array[space.dofmap.list] = self[function.name][origins]
        return functions

    def save(self, path: PathLike) -> None:
        """Write a file from the calling rank: .xdmf or .bp for viewing, and otherwise VTU."""
        if Path(path).suffix.lower() in WRITERS:
            write_functions(Path(path), self._functions(list(self.values), MPI.COMM_SELF))
            return
        from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

        grid = self.to_pyvista()
        grid.field_data["format"] = [FORMAT]
        # VTK does not raise when a disk is full, so Python does the writing.
        writer = vtkXMLUnstructuredGridWriter(input_data=grid, write_to_output_string=True)
        writer.SetCompressionLevel(1)
        writer.Write()
        with atomic(Path(path)) as draft:
            draft.write_text(writer.GetOutputString(), encoding="utf-8")


def _subdivision(dimension: int, corners: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the vertices of which each new point is the mean, and the new cells' points."""
    if corners == dimension + 1:
        subsets = np.arange(1, 2**corners)[:, None] >> np.arange(corners) & 1
        return subsets, np.cumsum(2 ** np.array(list(permutations(range(corners)))), axis=1) - 1
    halves = reduce(np.kron, [np.array([[1, 0], [1, 1], [0, 1]])] * dimension)
    offsets = np.array(list(np.ndindex(*[2] * dimension))) @ 3 ** np.arange(dimension)[::-1]
    return halves, np.add.outer(offsets, offsets)


def grid_points(axes: list[np.ndarray]) -> np.ndarray:
    """Return every combination of the coordinates, (n, dimension), with the last axis fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def grid_axes(box: np.ndarray, spacing: float) -> list[np.ndarray]:
    """Return evenly spaced coordinates from corner to corner, at most `spacing` apart."""
    counts = np.maximum(1, np.ceil((box[1] - box[0]) / spacing - 1e-6)).astype(int)
    return [np.linspace(low, high, n + 1) for low, high, n in zip(*box, counts, strict=True)]


def in_space(points: np.ndarray) -> np.ndarray:
    """Return points with three coordinates."""
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
