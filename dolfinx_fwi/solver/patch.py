"""A rank's rows with enough of its neighbours' to march several steps alone, in sweep order."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from dolfinx_fwi.runtime.parallel import joined
from dolfinx_fwi.solver.halo import Halo
from dolfinx_fwi.solver.system import System, as_scipy, significant

_DEPTH = 10
# Fewer steps are taken at once if that keeps them within so many bytes of second-level cache.
_CACHE, _LEAST_DEPTH_IN_CACHE = 300_000, 4
# Neighbours' rows that a rank marches too, as a share of its own.
_OVERLAP = 0.2
_SMALLEST_CHUNK = 96


class Patch:
    """The rows that one rank marches.

    Attributes:
        depth: Steps that can be taken between two refreshes of the halo.
        rows: The global row of each patch row, or -1 where one fills up a tile.
        tile_start: Bounds of the tiles. Rows whose place was taken come after the `tile_size`.
        tile_numbers: Those of the system's tiling. Without one, each row is a tile.
        local_rows: The patch row of each of the system's local unknowns.
        couplings: The off-diagonal pattern of K; its values index the assembled matrix's.
        coupling_row: The row of each of its entries.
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
        if tiling := system.tiling:
            places = Halo(stiffness, self._sorted_rows).spread(tiling.places).astype(int)
        else:
            places = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
        self.tile_size = tiling.size if tiling else 1
        self._place, self.tile_start, self.tile_numbers = _laid_out(places, self.tile_size)

        self.rows = np.full(self.tile_start[-1], -1, self._sorted_rows.dtype)
        self.rows[self._place] = self._sorted_rows
        self.halo = Halo(stiffness, self.rows)
        self.local_rows = self.find(system.unknowns)
        self.couplings = self.ordered(pattern)
        self.couplings.data -= 1
        counts = np.diff(self.couplings.indptr)
        self.coupling_row = np.repeat(np.arange(len(self.rows), dtype=np.int32), counts)
        self.chunk_start = _chunks(self.ordered(graph), self.tile_start)
        if mass is not None:
            self.chunk_start = _joined(self.chunk_start, self.ordered(self.restrict(mass)))

    def depth_for(self, row_bytes: int) -> int:
        """Return the steps of one sweep. Ranks that share a mesh all take `depth`."""
        # A sweep has two chunks in hand beside one for each step, at two times.
        fitting = _CACHE // (2 * row_bytes * int(np.median(np.diff(self.chunk_start)))) - 2
        in_cache = self._whole and fitting >= _LEAST_DEPTH_IN_CACHE
        return min(fitting, self.depth) if in_cache else self.depth

    def ordered(self, block: sparse.csr_array) -> sparse.csr_array:
        """Return a block from `restrict`, in the patch's order."""
        order = np.argsort(self._place)
        block, counts = block[order], np.zeros(len(self.rows) + 1, np.int32)
        counts[self._place[order] + 1] = np.diff(block.indptr)
        entries = block.data, self._place[block.indices], np.cumsum(counts, dtype=np.int32)
        result = sparse.csr_array(entries, (len(self.rows),) * 2)
        result.sort_indices()
        return result

    def restrict(self, matrix: PETSc.Mat) -> sparse.csr_array:
        """Return the block of `matrix` on this patch, in global order. Collective."""
        if self._whole:
            return as_scipy(matrix)
        (block,) = matrix.createSubMatrices([self._index_set])
        values = as_scipy(block)
        block.destroy()
        return values

    def find(self, global_rows: np.ndarray) -> np.ndarray:
        """Return the patch row of each global row, or -1."""
        index = np.minimum(np.searchsorted(self._sorted_rows, global_rows), len(self._place) - 1)
        return np.where(self._sorted_rows[index] == global_rows, self._place[index], -1)


def _affordable_depth(system: System) -> int:
    """Return the halo's depth.

    Each step of it adds about one more layer like the ghosts'. Collective.
    """
    if system.pattern.consistent_mass is not None:
        return 1
    owned = len(system.fixed)
    layers = _OVERLAP * owned / max(1, len(system.unknowns) - owned)
    return int(np.clip(min(system.comm.allgather(layers)), 2, _DEPTH))


def _laid_out(places: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the patch row of each of a tiling's places, and the tiles' bounds and numbers."""
    numbers, tile = np.unique(places // size, return_inverse=True)
    spare = np.delete(np.arange(len(places)), np.unique(places, return_index=True)[1])
    spare = spare[np.argsort(tile[spare], kind="stable")]
    starts = np.append(0, np.cumsum(size + np.bincount(tile[spare], minlength=len(numbers))))
    rows = starts[tile] + places % size
    rows[spare] = size * (tile[spare] + 1) + np.arange(len(spare))
    return rows.astype(np.int32), starts, numbers


def _chunks(graph: sparse.csr_array, tile_start: np.ndarray) -> np.ndarray:
    rows = graph.shape[0]
    reach = np.arange(rows)
    filled = np.flatnonzero(np.diff(graph.indptr))
    reach[filled] = np.maximum(filled, np.maximum.reduceat(graph.indices, graph.indptr[filled]))
    reach = np.maximum.accumulate(reach)
    bounds = [0]
    while bounds[-1] < rows:
        needed = reach[bounds[-1] - 1] + 1 if bounds[-1] else 0
        least = min(rows, max(needed, bounds[-1] + _SMALLEST_CHUNK))
        bounds.append(tile_start[np.searchsorted(tile_start, least)])
    return np.array(bounds)


def _joined(bounds: np.ndarray, mass: sparse.csr_array) -> np.ndarray:
    """Drop the bounds that would cut through a solve."""
    rows, columns = mass.tocoo().coords
    crossings = np.bincount(np.minimum(rows, columns) + 1, minlength=mass.shape[0] + 2)
    crossings -= np.bincount(np.maximum(rows, columns) + 1, minlength=len(crossings))
    return np.asarray(bounds[np.cumsum(crossings)[bounds] == 0])
