"""From a case, or a user's own mesh, to the mesh on which waves run."""

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh
from mpi4py import MPI
from scipy.spatial import KDTree

from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.case.shapes import Shape, union_of
from dolfinx_fwi.case.table import canonical, nearest
from dolfinx_fwi.fem.conforming import Recipe, can_mesh
from dolfinx_fwi.fem.domain import BOX_FACES, Domain, bounding_box, grid, padded_axes, read_mesh
from dolfinx_fwi.fem.immersion import Geometry
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import Ranks

type UserMesh = Mesh | MeshData


def own_mesh(case: Case, mesh: UserMesh | None, world: MPI.Intracomm) -> tuple[Case, Domain | None]:
    """The user's mesh if there is one, and the case with its box. Faces are checked. Collective."""
    domain = None
    if isinstance(mesh, MeshData):
        domain = Domain.of(mesh.mesh)
        for name, group in mesh.physical_groups.items():
            if mesh.facet_tags is not None and group.dim == mesh.facet_tags.dim:
                domain.faces[canonical(name)] = mesh.facet_tags.find(group.tag)
    elif mesh is not None:
        domain = Domain.of(mesh)
    elif case.mesh.file is not None:
        comm = Ranks.split(world, case.solver.domains or 1).domain
        domain = read_mesh(comm, case.mesh.file, case.mesh.unit)

    if domain is not None:
        low, high = bounding_box(domain.mesh)
        given = case.specimen.size
        if given and (len(given) != len(low) or not np.allclose(given, high - low, rtol=0.02)):
            raise key_error(
                case,
                "specimen.size",
                f"the mesh measures {(high - low).tolist()} m. "
                "Leave the size out, or set mesh.unit.",
            )
        case = case.updated(specimen={"origin": low.tolist(), "size": (high - low).tolist()})
    if case.specimen.size is not None:
        _require_known_faces(case, domain)
    return case, domain


def _require_known_faces(case: Case, domain: Domain | None) -> None:
    box_faces = [name for pair in BOX_FACES[case.specimen.box.shape[1]] for name in pair]
    names = box_faces if domain is None else list(domain.faces)
    for key in ("fixed", "absorbing"):
        for name in getattr(case.specimen, key):
            if name not in names:
                raise key_error(
                    case, f"specimen.{key}", f"no face {name!r}. {nearest(name, names)}"
                )
            if domain is not None and not domain.mesh.comm.allreduce(len(domain.faces[name])):
                raise key_error(
                    case,
                    f"specimen.{key}",
                    f"the mesh has no facet on {name!r}. Name a physical group.",
                )


def _padding(case: Case) -> np.ndarray:
    """The absorbing layers that are added outside the specimen, (2, dimension)."""
    faces = np.array(BOX_FACES[case.specimen.box.shape[1]]).T
    return np.isin(faces, case.specimen.absorbing) * (case.mesh.absorbing_layer or 0.0)


def count_cells(case: Case, cell_size: float, domain: Domain | None) -> float:
    """How many cells there are, or will be."""
    if domain is not None:
        return float(domain.mesh.topology.index_map(domain.mesh.topology.dim).size_global)
    sides = np.ptp(case.specimen.box, axis=0) + _padding(case).sum(axis=0)
    return float(np.prod(np.minimum(np.ceil(sides / cell_size - 1e-6), 1e30)))


def plain_grid(case: Case, comm: MPI.Intracomm) -> Domain:
    """The grid of `[mesh]`, with its absorbing layers. Collective."""
    assert case.mesh.cell_size is not None
    return grid(comm, padded_axes(case.specimen.box, case.mesh.cell_size, _padding(case)))


def immersed(
    case: Case, domain: Domain, known: tuple[Shape, ...], void: tuple[Shape, ...] = ()
) -> Geometry:
    """The shapes that the mesh does not follow."""
    if (known or void) and not domain.has_tensor_cells:
        raise key_error(
            case,
            "specimen.known" if known else "truth",
            "shapes can be immersed in quadrilaterals and hexahedra only. "
            "Cut them out of the mesh.",
        )
    assert case.mesh.tree_depth is not None
    return Geometry(union_of(known), union_of(void), case.mesh.alpha, case.mesh.tree_depth)


def conforming(
    case: Case, layout: Layout, refine: bool, comm: MPI.Intracomm
) -> tuple[Domain, Geometry]:
    """The mesh of `[reference]` with all voids cut out, and those that Gmsh cannot draw.

    With `refine`, cells at the array shrink to its pitch, to resolve the neighbours' near field.
    """
    cell_size, degree = case.reference.cell_size, case.reference.degree
    assert cell_size is not None and degree is not None
    voids, box = case.specimen.known + case.truth, case.specimen.box
    if box.shape[1] == 1:
        domain = grid(comm, padded_axes(box, cell_size, _padding(case)))
        return domain, immersed(case, domain, voids)
    left_over = tuple(shape for shape in voids if not can_mesh(shape))
    if left_over:
        log.info("Level sets and STL parts are immersed in the reference mesh, not cut out")
    focus_size = cell_size
    if refine and len(layout.centers) > 1 and box.shape[1] == 2:
        pitch = KDTree(layout.centers).query(layout.centers, 2)[0][:, 1].min()
        focus_size = max(pitch * degree / 4, cell_size / 8)
    padded = box + [[-1], [1]] * _padding(case)
    drawn = tuple(filter(can_mesh, voids))
    domain = Recipe(padded, drawn, cell_size, degree > 1, layout.centers, focus_size).mesh(comm)
    return domain, immersed(case, domain, left_over)
