"""A rank's rows with enough of its neighbours' to march several steps alone, in sweep order."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from dolfinx_fwi.runtime.parallel import joined
from dolfinx_fwi.solver.halo import Halo
from dolfinx_fwi.solver.system import System, as_scipy, significant

_DEPTH = 10
# Neighbours' rows that a rank marches too, as a share of its own.
_OVERLAP = 0.2
_SMALLEST_CHUNK = 96


class Patch:
    """The rows that one rank marches.

    Attributes:
        depth: Steps that can be taken between two refreshes of the halo.
        rows: The global row of each patch row.
        local_rows: The patch row of each of the system's local unknowns.
        couplings: The off-diagonal pattern of K; its values index the assembled matrix's.
        chunk_start: Bounds of the chunks, each of which couples to its two neighbours alone.
            A consistent mass couples no two chunks.
    """

    def __init__(self, system: System) -> None:
        stiffness, mass = system.pattern.stiffness, system.pattern.consistent_mass
        self._whole = system.comm.size == 1
        self.depth = _DEPTH if self._whole else _affordable_depth(system)
        seeds = system.unknowns
        if mass is not None and not self._whole:
            # A solve carries news any distance in one step, so each rank does all of it.
            coupled = np.flatnonzero(np.diff(as_scipy(mass).indptr)) + mass.getOwnershipRange()[0]
            seeds = np.union1d(seeds, joined(system.comm, coupled))
        self._index_set = PETSc.IS().createGeneral(
            np.sort(seeds).astype(PETSc.IntType), comm=PETSc.COMM_SELF
        )
        if not self._whole:
            stiffness.increaseOverlap(self._index_set, self.depth)
            self._index_set.sort()
        self._sorted_rows = self._index_set.getIndices().copy()

        pattern = self.restrict(stiffness)
        pattern.data = significant(pattern) * np.arange(1, pattern.nnz + 1, dtype=np.int32)
        pattern.eliminate_zeros()
        pairs = np.searchsorted(self._sorted_rows, system.unknowns)[
            system.gradient_pattern.stiffness_pairs
        ]
        watched = sparse.csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=pattern.shape)
        graph = pattern.astype(bool) + watched
        graph = graph + graph.T
        self.order = reverse_cuthill_mckee(graph, symmetric_mode=True)
        self._place = np.argsort(self.order)

        self.rows = self._sorted_rows[self.order]
        self.halo = Halo(stiffness, self.rows)
        self.local_rows = self.find(system.unknowns)
        self.couplings = pattern[self.order][:, self.order]
        self.couplings.sort_indices()
        self.couplings.data -= 1
        self.chunk_start = _chunks(graph[self.order][:, self.order])
        if mass is not None:
            self.chunk_start = _joined(
                self.chunk_start, self.restrict(mass)[self.order][:, self.order]
            )

    def restrict(self, matrix: PETSc.Mat) -> sparse.csr_array:
        """The block of `matrix` on this patch, in global order. Collective."""
        if self._whole:
            return as_scipy(matrix)
        (block,) = matrix.createSubMatrices([self._index_set])
        values = as_scipy(block)
        block.destroy()
        return values

    def find(self, global_rows: np.ndarray) -> np.ndarray:
        """The patch row of each global row, or -1."""
        index = np.minimum(np.searchsorted(self._sorted_rows, global_rows), len(self._place) - 1)
        return np.where(self._sorted_rows[index] == global_rows, self._place[index], -1)


def _affordable_depth(system: System) -> int:
    """Each step of depth adds about one more layer like the ghosts'. Collective."""
    if system.pattern.consistent_mass is not None:
        return 1
    owned = len(system.fixed)
    layers = _OVERLAP * owned / max(1, len(system.unknowns) - owned)
    return int(np.clip(min(system.comm.allgather(layers)), 2, _DEPTH))


def _chunks(graph: sparse.csr_array) -> np.ndarray:
    rows = graph.shape[0]
    reach = np.arange(rows)
    filled = np.flatnonzero(np.diff(graph.indptr))
    reach[filled] = np.maximum(filled, np.maximum.reduceat(graph.indices, graph.indptr[filled]))
    reach = np.maximum.accumulate(reach)
    bounds = [0]
    while bounds[-1] < rows:
        needed = reach[bounds[-1] - 1] + 1 if bounds[-1] else 0
        bounds.append(min(rows, max(needed, bounds[-1] + _SMALLEST_CHUNK)))
    return np.array(bounds)


def _joined(bounds: np.ndarray, mass: sparse.csr_array) -> np.ndarray:
    """Without the bounds that would cut through a solve."""
    rows, columns = mass.tocoo().coords
    crossings = np.bincount(np.minimum(rows, columns) + 1, minlength=mass.shape[0] + 2)
    crossings -= np.bincount(np.maximum(rows, columns) + 1, minlength=len(crossings))
    return np.asarray(bounds[np.cumsum(crossings)[bounds] == 0])
