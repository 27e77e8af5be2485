"""Cracks in a grid. A crack is cut on beyond each tip, and springs tie that length shut again.

Copies of a cell open along the whole of it or not at all. The springs put the tip where it
belongs, and are soft enough to make up for the singularity that polynomials lack.
"""

from dataclasses import replace

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from scipy import sparse

from dolfinx_fwi.case.segments import to_segments
from dolfinx_fwi.fem import unknowns
from dolfinx_fwi.fem.domain import Domain, Grid, grid_of
from dolfinx_fwi.fem.immersion import Geometry
from dolfinx_fwi.fem.pieces import find_pieces
from dolfinx_fwi.fem.points import sampling_matrix
from dolfinx_fwi.physics.waves import Waves
from dolfinx_fwi.runtime.parallel import joined

# How many cells the cut goes on, with how many springs. Together they have a stiffness for each
# unit of length of so many moduli × (degree² + ½) / cell size, which is fitted to exact echoes.
BEYOND_A_TIP, _SPRINGS, _STIFFNESS = 2.2, 70, 4.0
# A crack in a solid is this much stiffer against opening than the speed of surface waves implies.
_PLANE_STRAIN = 1.65


def split_grid(grid: Grid, geometry: Geometry, comm: MPI.Intracomm) -> Domain:
    """Return the grid's mesh, in which what cracks and voids divide can move apart. Collective."""
    lattice, known = grid.lattice(), geometry.known
    if known is None:
        return grid_of(comm, lattice)
    beyond = _beyond_the_tips(geometry.cracks, BEYOND_A_TIP * lattice.sides.max())

    def distance(points: np.ndarray) -> np.ndarray:
        away = known.distance(points)
        return np.minimum(away, to_segments(points, beyond)) if len(beyond) else away

    pieces = find_pieces(lattice, distance, comm)
    domain = grid_of(comm, lattice, pieces)
    if pieces is None or not len(beyond):
        return domain
    # A spring is a point of the cut, and a step from it into the piece on either side.
    along = np.diff(beyond, axis=1)
    points = beyond[:, :1] + along * (np.arange(_SPRINGS) + 0.5) / _SPRINGS
    step = 0.8j * along / np.abs(along) * lattice.sides.max() / lattice.pixels
    springs = (
        np.stack([points, points + step, points - step], axis=-1).reshape(-1, 3, 1).view(float)
    )
    first = pieces.at(springs[:, 1])
    second = pieces.at(springs[:, 2])
    inside = np.all((springs > lattice.low) & (springs < lattice.high), axis=(1, 2))
    springs = springs[inside & (first >= 0) & (second >= 0) & (first != second)]
    return replace(domain, springs=springs) if len(springs) else domain


def _beyond_the_tips(segments: np.ndarray, length: float) -> np.ndarray:
    """Return segments that go straight on from each end that meets no other crack."""
    found = []
    for number, segment in enumerate(segments):
        others = np.delete(segments, number, axis=0)
        for tip, other in (segment, segment[::-1]):
            if to_segments(np.array([[tip.real, tip.imag]]), others)[0] > 1e-3 * length:
                found.append([tip, tip + length * (tip - other) / abs(tip - other)])
    return np.reshape(np.array(found, complex), (-1, 2))


def spring_matrix(
    domain: Domain, space: fem.FunctionSpace, physics: Waves, cells: np.ndarray, rows: np.ndarray
) -> sparse.csr_array | None:
    """Return the springs' stiffness, whole on every rank.

    `rows` are the local unknowns' global ones.
    """
    if domain.springs is None:
        return None
    points, *hints = domain.springs.swapaxes(0, 1)
    first, second = (
        sampling_matrix(space, points, cells, domain.pieces, each)[0] for each in hints
    )
    jump, components = (first - second).tocoo(), space.dofmap.index_map_bs
    entries = (
        np.repeat(jump.data, components),
        unknowns.of_nodes(space, jump.row),
        rows[unknowns.of_nodes(space, jump.col)],
    )
    values, spring, column = (joined(space.mesh.comm, each) for each in entries)
    size = components * space.dofmap.index_map.size_global
    opening = sparse.csr_array((values, (spring, column)), (components * len(points), size))
    modulus = physics.density * physics.slowest_speed**2 * (_PLANE_STRAIN if components > 1 else 1)
    each = _STIFFNESS * modulus * (space.ufl_element().degree ** 2 + 0.5) * BEYOND_A_TIP / _SPRINGS
    return sparse.csr_array(each * opening.T @ opening)
