"""Copies of other ranks' rows, kept fresh through a PETSc star forest."""

import math
from functools import cache

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


@cache
def _row_type(row_bytes: int) -> MPI.Datatype:
    return MPI.INT.Create_contiguous(row_bytes // 4).Commit()


class Halo:
    """Links arrays that hold the global `rows` of `matrix`, all owned ones among them.

    A row of -1 is padding, which nobody owns.
    """

    def __init__(self, matrix: PETSc.Mat, rows: np.ndarray) -> None:
        comm = matrix.comm
        ranges = matrix.getOwnershipRanges()
        owners = np.searchsorted(ranges, rows, side="right") - 1
        self.owned = owners == comm.rank
        self._own_index = rows[self.owned] - ranges[comm.rank]
        self._alone = comm.size == 1
        if self._alone:
            return
        copies = np.flatnonzero(~self.owned & (rows >= 0)).astype(PETSc.IntType)

        def forest(roots: int, root_of_copy: np.ndarray) -> PETSc.SF:
            remote = np.column_stack([owners[copies], root_of_copy]).astype(PETSc.IntType)
            graph = PETSc.SF().create(comm)
            graph.setGraph(roots, copies, remote.ravel())
            return graph

        # Owners keep their rows in an order of their own: ask them where each one lies.
        places = np.zeros(len(self._own_index), np.int32)
        answers = np.zeros(len(rows), np.int32)
        places[self._own_index] = np.flatnonzero(self.owned)
        by_global_row = forest(len(places), rows[copies] - ranges[owners[copies]])
        by_global_row.bcastBegin(MPI.INT, places, answers, MPI.REPLACE)
        by_global_row.bcastEnd(MPI.INT, places, answers, MPI.REPLACE)
        self._forest = forest(len(rows), answers[copies])

    def refresh(self, *arrays: np.ndarray) -> None:
        """Renew the copies in contiguous arrays (rows, ...) from their owners. Collective."""
        if self._alone:
            return
        unit = _row_type(arrays[0].itemsize * math.prod(arrays[0].shape[1:]))
        for stage in (self._forest.bcastBegin, self._forest.bcastEnd):
            for values in arrays:
                stage(unit, values, values, MPI.REPLACE)

    def spread(self, owned_values: np.ndarray) -> np.ndarray:
        """Return values for all rows, from those of the owned rows in global order. Collective."""
        values = np.zeros(len(self.owned))
        values[self.owned] = owned_values[self._own_index]
        self.refresh(values)
        return values
