"""The unknowns of a space: a node's components lie side by side."""

import basix
import basix.ufl
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from scipy import sparse


def wave_space(
    mesh: Mesh, degree: int, shape: tuple[int, ...], discontinuous: bool = False
) -> fem.FunctionSpace:
    """Return Lagrange elements on Gauss-Lobatto nodes, for a displacement of some shape."""
    element = basix.ufl.element(
        "Lagrange",
        mesh.basix_cell(),
        degree,
        lagrange_variant=basix.LagrangeVariant.gll_warped,
        discontinuous=discontinuous,
        shape=shape or None,
    )
    return fem.functionspace(mesh, element)


def of_nodes(space: fem.FunctionSpace, nodes: np.ndarray) -> np.ndarray:
    """Return the unknowns of some nodes, which take the place of the last axis."""
    components = space.dofmap.index_map_bs
    unknowns = nodes[..., None] * components + np.arange(components, dtype=nodes.dtype)
    return unknowns.reshape(*nodes.shape[:-1], nodes.shape[-1] * components)


def of_cells(space: fem.FunctionSpace, cells: np.ndarray) -> np.ndarray:
    """Return the unknowns, (cells, unknowns of a cell)."""
    return of_nodes(space, space.dofmap.list[cells])


def in_cells(space: fem.FunctionSpace, cells: np.ndarray) -> np.ndarray:
    """Return whether each owned unknown belongs to one of any rank's `cells`. Collective."""
    marks = fem.Function(space).x
    marks.array[of_cells(space, cells)] = 1
    marks.scatter_reverse(la.InsertMode.add)
    return np.asarray(marks.array[: marks.block_size * marks.index_map.size_local] > 0)


def on_facets(space: fem.FunctionSpace, facets: np.ndarray) -> np.ndarray:
    """Return the local unknowns on some facets. Collective."""
    topology = space.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    return of_nodes(space, fem.locate_dofs_topological(space, topology.dim - 1, facets))


def points_of(space: fem.FunctionSpace) -> np.ndarray:
    """Return where the local unknowns lie, (n, dimension)."""
    nodes = space.tabulate_dof_coordinates()[:, : space.mesh.geometry.dim]
    return np.repeat(nodes, space.dofmap.index_map_bs, axis=0)


def local_matrix(form: fem.Form) -> sparse.csr_array:
    """Return a bilinear form on this rank's cells alone, between its local unknowns."""
    local = fem.assemble_matrix(form)
    (width, _), nodes = local.block_size, len(local.indptr) - 1
    shape = (width * nodes, width * max(nodes, local.indices.max(initial=0) + 1))
    blocks = (local.data.reshape(-1, width, width), local.indices, local.indptr)
    return sparse.bsr_array(blocks, shape).tocsr()[:, : shape[0]]
