"""A user's own mesh, from a file or from Python, and the faces that the case names."""

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh
from mpi4py import MPI

from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.table import canonical, nearest
from dolfinx_fwi.fem.domain import BOX_FACES, Domain, bounding_box, read_mesh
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
