"""A user's own mesh of a section, read as a drawing of it."""

import basix
import numpy as np
import shapely
from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.media import Region
from dolfinx_fwi.case.shapes import Polygon, Shape, Union
from dolfinx_fwi.fem.domain import BOX_FACES, Domain, cell_nodes, geometry_basis
from dolfinx_fwi.planning.own_mesh import own_mesh
from dolfinx_fwi.runtime.parallel import joined

_POINTS_ON_A_CURVED_SIDE = 6
# Of the part's size: points that lie closer are one.
_ROUNDING = 1e-7


def drawn_from_its_mesh(case: Case, comm: MPI.Intracomm) -> Case | None:
    """Return the case with shapes in place of its mesh file. Collective.

    There is none unless the mesh is of a section, which absorbs on whole faces of its box alone.
    """
    case, domain = own_mesh(case, None, comm)
    if domain is None or case.specimen.dimension != 2 or case.specimen.fixed:
        return None
    absorbing = _absorbing_box_faces(domain, case.specimen.absorbing)
    if absorbing is None:
        return None
    cells = _cells_of(domain)
    slack = _ROUNDING * max(case.specimen.size or ())
    keys = {
        "absorbing": absorbing,
        "known": (~_shape_of(cells, slack), *case.specimen.known),
        "regions": [_drawn(each, domain, cells, slack) for each in case.specimen.regions],
    }
    return case.updated(specimen=keys, mesh={"file": None, "unit": 1.0})


def _absorbing_box_faces(domain: Domain, names: tuple[str, ...]) -> list[str] | None:
    """Return the faces of the box that some named faces make up, or None if they make up none."""
    wanted = domain.facets(names)
    box = Domain.of(domain.mesh)
    comm = domain.mesh.comm
    faces = [
        face
        for pair in BOX_FACES[2]
        for face in pair
        if comm.allreduce(np.isin(box.faces[face], wanted).any(), MPI.LOR)
    ]
    are_the_same = np.array_equal(box.facets(tuple(faces)), wanted)
    return faces if comm.allreduce(are_the_same, MPI.LAND) else None


def _cells_of(domain: Domain) -> np.ndarray:
    """Return the cells of all ranks as polygons."""
    mesh = domain.mesh
    corners = basix.geometry(mesh.basix_cell())
    corners = corners if len(corners) == 3 else corners[[0, 1, 3, 2]]
    nodes = joined(mesh.comm, cell_nodes(mesh))
    count = _POINTS_ON_A_CURVED_SIDE if nodes.shape[1] > len(corners) else 1
    rim = np.linspace(corners, np.roll(corners, -1, axis=0), count, endpoint=False, axis=1)
    weights = geometry_basis(mesh, rim.reshape(-1, 2))[0]
    return np.asarray(shapely.polygons(weights @ nodes))


def _shape_of(cells: np.ndarray, slack: float) -> Shape:
    """Return the area that some cells fill."""
    # Growing each cell closes the hairlines that rounding leaves between neighbours.
    grown = shapely.union_all(shapely.buffer(cells, slack, join_style="mitre"))
    area = grown.buffer(-slack, join_style="mitre").simplify(10 * slack)
    pieces = []
    for piece in shapely.get_parts(area):
        outer, *bores = (Polygon(points=ring.coords[:-1]) for ring in shapely.get_rings(piece))
        pieces.append(outer - Union(shapes=tuple(bores)) if bores else outer)
    return Union(shapes=tuple(pieces))


def _drawn(region: Region, domain: Domain, cells: np.ndarray, slack: float) -> Region:
    """Return a region with the area of its physical group, if it names one that is there."""
    if region.group not in domain.groups:
        return region
    middles = shapely.get_coordinates(shapely.centroid(cells))
    own = cells[domain.groups[region.group].distance(middles) < 0]
    return region.model_copy(update={"within": _shape_of(own, slack), "group": None})
