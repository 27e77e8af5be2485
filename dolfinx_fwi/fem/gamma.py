"""γ as one vector whose order does not depend on how the mesh is partitioned."""

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from dolfinx_fwi.fem.domain import cell_nodes, owned_cells, vertex_names
from dolfinx_fwi.fem.jit import compiled
from dolfinx_fwi.fem.pieces import Pieces
from dolfinx_fwi.runtime.parallel import joined


class GammaSpace:
    """The values of γ, which every rank holds whole, as the optimiser needs. Collective.

    Attributes:
        vertices: The mesh's vertices, (n, dimension).
        cells: The vertices of each cell, in DOLFINx's order.
        points: Where the values lie: the vertices, or the cells' centres.
        index: For each local unknown of the space, its place in the vector.
    """

    def __init__(self, space: fem.FunctionSpace, nodal: bool, pieces: Pieces | None = None) -> None:
        """The copies that `pieces` make of a cell or a vertex share its value."""
        mesh, comm = space.mesh, space.mesh.comm
        self.space, self.nodal = space, nodal
        owned = owned_cells(mesh)
        named = vertex_names(mesh)
        try:
            cell_names = mesh.topology.original_cell_index
        except RuntimeError:  # a submesh has no original numbering
            local = np.arange(len(named), dtype=np.int32)
            cell_names = mesh.topology.index_map(mesh.topology.dim).local_to_global(local)
        if pieces is not None:
            named = pieces.vertex_of(named)
            cell_names = pieces.cell_of(cell_names)

        all_cell_names, order = np.unique(joined(comm, cell_names[owned]), return_index=True)
        names, first = np.unique(named[owned], return_index=True)
        places = cell_nodes(mesh)[:, : named.shape[1]].reshape(-1, mesh.geometry.dim)[first]
        all_vertex_names, first = np.unique(joined(comm, names), return_index=True)
        self.vertices = joined(comm, places)[first]
        local_cells = np.searchsorted(all_vertex_names, named).astype(np.int32)
        self.cells = joined(comm, local_cells[owned])[order]

        self.index = np.zeros(len(fem.Function(space).x.array), dtype=int)
        if nodal:
            self.points = self.vertices
            self.index[space.dofmap.list] = local_cells
        else:
            self.points = self.vertices[self.cells].mean(axis=1)
            self.index[space.dofmap.list[:, 0]] = np.searchsorted(all_cell_names, cell_names)

    def summed(self, shares: np.ndarray, comm: MPI.Comm) -> np.ndarray:
        """Add up local shares (fields, local unknowns) over `comm` into (fields, values)."""
        total = np.array([np.bincount(self.index, each, len(self.points)) for each in shares])
        comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def cells_touching(self, chosen: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Return which of the local cells `among` depend on a `chosen` value."""
        return among[chosen[self.index[self.space.dofmap.list[among]]].any(axis=1)]

    def volumes(self) -> np.ndarray:
        """Return the volume that each value stands for."""
        vector = fem.assemble_vector(compiled(ufl.TestFunction(self.space) * ufl.dx))
        return np.asarray(self.summed(vector.array[None], self.space.mesh.comm)[0])

    def gathered(self, function: fem.Function) -> np.ndarray:
        """Return the values of a function of this space, in the vector's order."""
        values = function.x.array
        is_owned = np.arange(len(values)) < function.x.index_map.size_local
        total, copies = self.summed(np.array([values * is_owned, is_owned]), self.space.mesh.comm)
        return np.asarray(total / copies)
