"""Cuts a patch's rows into runs, each of which one loop steps."""

import numpy as np


def find_runs(
    tile_rows: np.ndarray, delay: np.ndarray, chunk_start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounds of the runs, and each run's first tile, or -1 if it has plain rows.

    Args:
        tile_rows: (tiles, a tile's rows).
        delay: For each row, the steps that a wave needs to reach it. It is even within a tile.
        chunk_start: Bounds that no run may cross.
    """
    tile = np.full(len(delay), -1)
    tile[tile_rows] = np.arange(len(tile_rows))[:, None]
    breaks = np.diff(tile >= 0, prepend=False)
    breaks[chunk_start[:-1]] = True
    # Rows that are out of reach are skipped at the ends of a run, so each crest starts one.
    firsts = tile_rows[:, 0]
    rises = np.diff(delay[firsts]) >= 0
    breaks[firsts[1:-1][rises[:-1] & ~rises[1:]]] = True
    starts = np.flatnonzero(breaks)
    return np.append(starts, len(delay)), tile[starts]
