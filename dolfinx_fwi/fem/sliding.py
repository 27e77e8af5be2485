"""Bodies that slide on their neighbours. The mesh is cut open along the seam, and each unknown of
the body that points across it is tied to its twin: K becomes Pᵀ K P, and likewise M and C.

P has one 1 in each row, so K keeps its zero row sums and a lumped mass stays diagonal.
"""

import numpy as np
from dolfinx import fem
from dolfinx.mesh import compute_midpoints
from petsc4py import PETSc
from scipy.spatial import KDTree

from dolfinx_fwi.case.segments import to_segments
from dolfinx_fwi.fem import unknowns
from dolfinx_fwi.fem.domain import owned_cells
from dolfinx_fwi.fem.medium import Medium
from dolfinx_fwi.runtime.parallel import joined
from dolfinx_fwi.solver.system import Matrices


class Ties:
    """Collective.

    Attributes:
        followers: For each owned row, whether it follows a twin and so takes no part of its own.
    """

    def __init__(self, space: fem.FunctionSpace, medium: Medium, rows: np.ndarray) -> None:
        """`rows` are the global ones of the owned unknowns."""
        mesh = space.mesh
        points = unknowns.points_of(space)[: len(rows)]
        leaders = rows.copy()
        cells, comm = owned_cells(mesh), mesh.comm
        owners = medium.owners(compute_midpoints(mesh, 2, cells)[:, :2])
        for number, body in enumerate(medium.bodies, 1):
            inside = unknowns.in_cells(space, cells[owners == number])
            for start, end in body.seam:
                slack = 1e-7 * abs(end - start)
                across = int(abs((end - start).real) > abs((end - start).imag))
                on = (to_segments(points, np.array([[start, end]])) < slack) & (rows % 2 == across)
                twins, places = (joined(comm, each[on & ~inside]) for each in (rows, points))
                apart, nearest = KDTree(places).query(points[own := np.flatnonzero(on & inside)])
                leaders[own[apart < slack]] = twins[nearest[apart < slack]]
        self.followers = leaders != rows
        sizes, kind = [(len(rows), None)] * 2, PETSc.IntType
        entries = np.arange(len(rows) + 1, dtype=kind), leaders.astype(kind), np.ones(len(rows))
        self._spread = PETSc.Mat().createAIJ(sizes, 2, csr=entries, comm=comm)
        self._tied: Matrices | None = None

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """Return Pᵀ times a value for each owned row."""
        given, result = self._spread.createVecs()
        given.array[:] = values
        self._spread.multTranspose(given, result)
        return np.array(result.array_r)

    def tied(self, loose: Matrices) -> Matrices:
        """Return the tied matrices. Every call refills the same PETSc objects."""
        earlier, mass = self._tied, loose.consistent_mass
        self._tied = Matrices(
            loose.stiffness.ptap(self._spread, earlier and earlier.stiffness),
            earlier.lumped_mass if earlier else loose.lumped_mass.duplicate(),
            None if mass is None else mass.ptap(self._spread, earlier and earlier.consistent_mass),
        )
        self._spread.multTranspose(loose.lumped_mass, self._tied.lumped_mass)
        return self._tied
