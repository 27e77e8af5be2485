"""Groups a grid's unknowns into tiles, all of which couple to their neighbours alike."""

import math

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.runtime.parallel import joined
from dolfinx_fwi.solver.system import Tiling


def grid_tiling(points: np.ndarray, degree: int, components: int, comm: MPI.Comm) -> Tiling:
    """Return the tiling from the places of the owned unknowns. Collective.

    A tile is a cell without its far faces. Tiles are counted along the shortest axis first, so
    that the front of a sweep is small.
    """
    # A single node would share no load with another.
    side = max(degree, 2)
    levels = [_levels(coordinates, comm) for coordinates in points.T]
    tiles, slots = np.zeros((2, len(points)), int)
    for axis in np.argsort([-len(each) for each in levels], kind="stable"):
        tile, node = np.divmod(np.searchsorted(levels[axis], points[:, axis]), side)
        tiles, slots = tiles * math.ceil(len(levels[axis]) / side) + tile, slots * side + node
    nodes = side ** len(levels)
    component = np.arange(len(points)) % components
    return Tiling(components * nodes, (tiles * components + component) * nodes + slots)


def _levels(coordinates: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Return the highest of each set of coordinates that differ by rounding alone."""
    values = np.unique(joined(comm, np.unique(coordinates)))
    return np.asarray(values[np.diff(values, append=np.inf) > 1e-9 * np.ptp(values)])
