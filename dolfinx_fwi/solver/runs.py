"""Finds the runs of rows that repeat one stencil, on which the kernel looks up no index."""

import numpy as np
from scipy import sparse

_SHORTEST_RUN = 4


def shifts_row_above(matrix: sparse.csr_array) -> np.ndarray:
    """For each row, whether its columns are those of the row above, plus one."""
    counts, columns = np.diff(matrix.indptr), matrix.indices
    row_of = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    above = np.maximum(np.arange(len(columns), dtype=np.int32) - counts[row_of], 0)
    shifted = np.bincount(row_of[columns != columns[above] + 1], minlength=len(counts)) == 0
    return np.asarray(shifted & (np.diff(counts, prepend=-1) == 0))


def find_runs(
    stencil: np.ndarray, continues: np.ndarray, chunk_start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds of the runs, and each run's stencil.

    Args:
        stencil: For each row its number of entries, or 0 if it needs the general loop.
        continues: For each row, whether it is a shifted copy of the row above.
        chunk_start: Bounds that no run may cross.
    """
    breaks = ~continues | (np.diff(stencil, prepend=-1) != 0)
    breaks[chunk_start[:-1]] = True
    starts = np.flatnonzero(breaks)
    kinds = stencil[starts] * (np.diff(starts, append=len(stencil)) >= _SHORTEST_RUN)
    # General rows that follow each other make one run.
    kept = (kinds > 0) | (np.roll(kinds, 1) > 0) | np.isin(starts, chunk_start)
    return np.append(starts[kept], len(stencil)), kinds[kept]
