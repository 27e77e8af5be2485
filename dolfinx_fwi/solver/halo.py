"""Copies of other ranks' rows, kept fresh through a PETSc star forest."""

from functools import cache

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


@cache
def _row_type(row_bytes: int) -> MPI.Datatype:
    return MPI.INT.Create_contiguous(row_bytes // 4).Commit()


class Halo:
    """Links arrays that hold the global `rows` of `matrix`, all owned ones among them."""

    def __init__(self, matrix: PETSc.Mat, rows: np.ndarray) -> None:
        comm = matrix.comm
        ranges = matrix.getOwnershipRanges()
        owners = np.searchsorted(ranges, rows, side="right") - 1
        self.owned = owners == comm.rank
        self._own_index = rows[self.owned] - ranges[comm.rank]
        self._alone = comm.size == 1
        if self._alone:
            return
        copies = np.flatnonzero(~self.owned)

        def forest(roots: int, root_of_copy: np.ndarray) -> PETSc.SF:
            remote = np.column_stack([owners[copies], root_of_copy]).astype(PETSc.IntType)
            graph = PETSc.SF().create(comm)
            graph.setGraph(roots, np.arange(len(copies), dtype=PETSc.IntType), remote.ravel())
            return graph

        # Owners keep their rows in an order of their own: ask them where each one lies.
        places = np.zeros(len(self._own_index), dtype=np.int32)
        places[self._own_index] = np.flatnonzero(self.owned)
        self._copies = copies
        self._forest = forest(len(places), rows[copies] - ranges[owners[copies]])
        self._forest = forest(len(rows), self._fetch(places))

    def refresh(self, values: np.ndarray) -> None:
        """Renew the copies in contiguous `values` (rows, ...) from their owners. Collective."""
        if not self._alone:
            values[self._copies] = self._fetch(values)

    def spread(self, owned_values: np.ndarray) -> np.ndarray:
        """Values for all rows, from those of the owned rows in global order. Collective."""
        values = np.zeros(len(self.owned))
        values[self.owned] = owned_values[self._own_index]
        self.refresh(values)
        return values

    def _fetch(self, values: np.ndarray) -> np.ndarray:
        fetched = np.empty((len(self._copies), *values.shape[1:]), values.dtype)
        unit = _row_type(values.itemsize * int(np.prod(values.shape[1:])))
        self._forest.bcastBegin(unit, values, fetched, MPI.REPLACE)
        self._forest.bcastEnd(unit, values, fetched, MPI.REPLACE)
        return fetched
