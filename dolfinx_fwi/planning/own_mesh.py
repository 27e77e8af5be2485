"""A user's own mesh, from a file or from Python, and the faces that the case names."""

from dataclasses import replace

import numpy as np
from dolfinx.io.gmsh import MeshData
from dolfinx.mesh import Mesh
from mpi4py import MPI
from scipy.spatial import KDTree

from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.table import canonical, nearest
from dolfinx_fwi.fem.domain import (
    BOX_FACES,
    Domain,
    bounding_box,
    cell_nodes,
    cells_as_a_shape,
    owned_cells,
)
from dolfinx_fwi.fem.gmsh_io import read_mesh
from dolfinx_fwi.fem.skin import Skin
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import Ranks, joined

type UserMesh = Mesh | MeshData


def own_mesh(case: Case, mesh: UserMesh | None, world: MPI.Intracomm) -> tuple[Case, Domain | None]:
    """Return any mesh of the user's, and the case with its box. Faces are checked. Collective."""
    domain = None
    if isinstance(mesh, MeshData):
        domain = Domain.of(mesh.mesh)
        for name, group in mesh.physical_groups.items():
            if mesh.facet_tags is not None and group.dim == mesh.facet_tags.dim:
                domain.faces[canonical(name)] = mesh.facet_tags.find(group.tag)
                domain.faces[str(group.tag)] = mesh.facet_tags.find(group.tag)
            elif mesh.cell_tags is not None and group.dim == mesh.cell_tags.dim:
                cells, shared = owned_cells(mesh.mesh), mesh.mesh.comm
                middles = joined(shared, cell_nodes(mesh.mesh).mean(axis=1))
                chosen = joined(shared, np.isin(cells, mesh.cell_tags.find(group.tag)))
                shape = cells_as_a_shape(middles, chosen)
                domain.groups.update({canonical(name): shape, str(group.tag): shape})
    elif mesh is not None and not isinstance(mesh, Mesh):
        raise InputError(f"mesh: give a DOLFINx Mesh or MeshData, not a {type(mesh).__name__}.")
    elif mesh is not None:
        domain = Domain.of(mesh)
    elif case.mesh.file is not None:
        comm = Ranks.split(world, case.solver.domains or 1).domain
        domain = read_mesh(comm, case.mesh.file, case.mesh.unit)

    if domain is not None:
        _require_sound(case, domain.mesh)
        low, high = bounding_box(domain.mesh)
        given = case.specimen.size
        if given and (len(given) != len(low) or not np.allclose(given, high - low, rtol=0.02)):
            raise key_error(
                case,
                "specimen.size",
                f"the mesh measures {(high - low).tolist()} m. "
                "Leave the size out, or set mesh.unit.",
            )
        try:
            case = case.updated(specimen={"origin": low.tolist(), "size": (high - low).tolist()})
        except InputError as error:
            raise InputError(f"{error} The size is the mesh's: check mesh.unit too.") from None
    if case.specimen.size is not None:
        _require_known_faces(case, domain)
    return case, domain


def on_the_mesh(experiment: Experiment, own: Domain | None) -> Experiment:
    """Return the experiment with each element on a face of the mesh turned to it. Collective."""
    layout = experiment.layout
    if own is None or own.mesh.topology.dim == 1 or not len(layout.centers):
        return experiment
    normals, is_on_a_face = Skin.of(own.mesh).inward_normals(layout.centers)
    if not is_on_a_face.any():
        return experiment
    return replace(experiment, layout=layout.facing(normals, is_on_a_face))


def _require_sound(case: Case, mesh: Mesh) -> None:
    """Refuse cells that overlap or hang apart, and warn of seams, which act as perfect cracks."""
    skin, cure = Skin.of(mesh), "Join its parts in Gmsh with BooleanFragments or Coherence."
    if skin.pieces > 1:
        raise key_error(
            case, "mesh.file", f"the mesh is in {skin.pieces} unconnected pieces. {cure}"
        )
    if len(skin.folds):
        raise key_error(
            case,
            "mesh.file",
            f"cells overlap or are folded near {_in_words(skin.folds[0])}. Move that node back, "
            "or mesh the part again.",
        )
    if doubled := KDTree(skin.vertices).query_pairs(1e-9 * np.ptp(skin.vertices, axis=0).max()):
        log.warning(
            "the mesh has %d doubled nodes, which act as a crack. If none is meant: %s",
            len(doubled),
            cure,
        )
    elif len(seams := skin.seams()):
        log.warning(
            "the mesh has cells near %s that touch but share no side, which acts as a crack. "
            "If none is meant: %s",
            _in_words(seams[0]),
            cure,
        )


def _in_words(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{x:.4g}" for x in point) + ") m"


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
