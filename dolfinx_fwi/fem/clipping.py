"""Functions on an immersed part, as a pyvista grid that ends at the part's faces."""

from typing import TYPE_CHECKING

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from dolfinx_fwi.fem.domain import cell_nodes, geometry_basis
from dolfinx_fwi.fem.gauss import GaussRule, lattice
from dolfinx_fwi.fem.spacetree import Distance
from dolfinx_fwi.runtime.parallel import joined

if TYPE_CHECKING:
    import pyvista

# By dimension, the pieces along a cell's side; and VTK's type of a piece, with its corners.
_PIECES = {1: 8, 2: 4, 3: 2}
_VTK_CUBES = {1: (3, [0, 1]), 2: (9, [0, 2, 3, 1]), 3: (12, [0, 4, 6, 2, 1, 5, 7, 3])}


def clipped_grid(
    mesh: Mesh, cells: np.ndarray, distance: Distance, functions: list[fem.Function]
) -> "pyvista.UnstructuredGrid":
    """Return all ranks' `cells` in small pieces, where `distance` is negative. Collective."""
    import pyvista

    dimension, count = mesh.topology.dim, _PIECES[mesh.topology.dim]
    cube = GaussRule(1, dimension, mesh.ufl_cell().is_simplex)
    reference = cube.collapsed(lattice(np.linspace(0, 1, count + 1), dimension))
    places = geometry_basis(mesh, reference)[0] @ cell_nodes(mesh)[cells]
    places = places.reshape(-1, dimension)
    points = joined(mesh.comm, places)

    strides = (count + 1) ** np.arange(dimension)[::-1]
    kind, order = _VTK_CUBES[dimension]
    firsts = lattice(np.arange(count), dimension) @ strides
    corners = firsts[:, None] + (lattice(np.arange(2), dimension) @ strides)[order]
    pieces = np.arange(0, len(points), len(reference))[:, None, None] + corners
    in_space = np.pad(points, ((0, 0), (0, 3 - dimension)))
    grid = pyvista.UnstructuredGrid({kind: pieces.reshape(-1, len(order))}, in_space)
    for function in functions:
        values = joined(mesh.comm, _sampled(function, reference, cells))
        if values.shape[1] == dimension > 1:
            values = np.pad(values, ((0, 0), (0, 3 - dimension)))
        grid.point_data[function.name] = values[:, 0] if values.shape[1] == 1 else values
    grid.point_data["distance"] = joined(mesh.comm, distance(places))
    part = grid.clip_scalar(scalars="distance", value=0)
    part.set_active_scalars(functions[-1].name)
    return part


def _sampled(function: fem.Function, reference: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return a function's values at the same reference points of cells, (cells × points, size)."""
    space = function.function_space
    size = int(np.prod(space.value_shape))
    expression = fem.Expression(function, reference, comm=space.mesh.comm)
    if not len(cells):
        return np.zeros((0, size))
    return np.reshape(expression.eval(space.mesh, cells), (-1, size))
