"""The mesh on which `simulate` marches, for users' own work."""

import numpy as np
from dolfinx.io.gmsh import MeshData, PhysicalGroup
from dolfinx.mesh import compute_midpoints, exterior_facet_indices, meshtags
from mpi4py import MPI

from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.fem.conforming import Recipe
from dolfinx_fwi.fem.medium import owners_among
from dolfinx_fwi.planning.budget import require_few_cells
from dolfinx_fwi.planning.experiment import require_size
from dolfinx_fwi.planning.meshing import plan_reference
from dolfinx_fwi.planning.plan import MeshPlan
from dolfinx_fwi.planning.planner import plan_simulation, without_array


def conforming_mesh(case: Case, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> MeshData:
    """Return Gmsh's mesh of the specimen, with its known voids and its truth cut out. Collective.

    It includes any absorbing layers and any couplant. Its physical groups name the faces of its
    box, all other faces as "voids", the cells of the "part", and those of each further "body_1".

    Args:
        case: Its `[reference]` sizes the cells. With a `cell_size` there, it needs no array.
        comm: The ranks that share the mesh.
    """
    require_size(case)
    if case.specimen.dimension == 1:
        raise key_error(case, "specimen.size", "Gmsh meshes 2D and 3D parts. Give two or three.")
    plan = _planned(case)
    if plan.geometry.known is not None or not isinstance(plan.source, Recipe):
        message = "Gmsh cannot cut out a level set or an STL part. Use `immerse` for it."
        raise key_error(case, "specimen.known, truth", message)
    require_few_cells(case, plan.cells, comm)
    domain = plan.source.distribute(comm)
    mesh, dimension = domain.mesh, case.specimen.dimension

    mesh.topology.create_connectivity(dimension - 1, dimension)
    outer = exterior_facet_indices(mesh.topology)
    names, numbers = [*domain.faces, "voids"], np.full(len(outer), len(domain.faces) + 1, np.int32)
    for number, facets in enumerate(domain.faces.values(), 1):
        numbers[np.isin(outer, facets)] = number
    groups = {name: PhysicalGroup(dimension - 1, number) for number, name in enumerate(names, 1)}

    cells = np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    middles = compute_midpoints(mesh, dimension, cells)[:, :dimension]
    materials = ["part", *(f"body_{number}" for number in range(1, len(plan.bodies) + 1))]
    first = len(names) + 1
    groups |= {name: PhysicalGroup(dimension, n) for n, name in enumerate(materials, first)}
    owners = (first + owners_among(plan.bodies, middles)).astype(np.int32)
    cell_tags = meshtags(mesh, dimension, cells, owners)
    facet_tags = meshtags(mesh, dimension - 1, outer, numbers)
    return MeshData(mesh, cell_tags, facet_tags, None, None, groups)


def _planned(case: Case) -> MeshPlan:
    has_probe = case.array.elements or case.array.positions
    if case.reference.cell_size is None or (
        has_probe and (case.pulse.frequency or case.pulse.file)
    ):
        return plan_simulation(case, None).mesh
    speed = {} if case.specimen.stated[1] or case.specimen.stiffness else {"wave_speed": 1.0}
    sized = case.updated(mesh={"cell_size": case.reference.cell_size}, specimen=speed)
    experiment, pulse = without_array(sized, None, None)
    return plan_reference(experiment, pulse, 1 / experiment.frequency, None)
