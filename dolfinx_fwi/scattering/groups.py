"""Groups of bands whose matrices are interpolated from one assembly.

Between points r apart, the kernels turn as exp(-iωr/c). Over a span Δω, the polynomial through
eight Chebyshev nodes then has an error of 2 (Δω r / 4c)⁸ / 8! (Trefethen, Approximation Theory and
Approximation Practice, 2013). A long record has so many frequencies that many bands fit one span.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev

from dolfinx_fwi.scattering.sides import Side
from dolfinx_fwi.scattering.tables import LANES

# In radians: Δω r / c, for an error of 3e-4 between the furthest points.
WIDEST_TURN = 5.0
# Of a group's highest frequency: its span. Its lowest band gets the unknowns of its highest.
_WIDEST_SPAN = 0.25
# The numbers of bands that a group may have. Each needs tables of its own.
_SIZES = (1, 2, 3, 4, 6, 8, 12)


def group_size(omega: np.ndarray, speed: float, sides: Sequence[Side]) -> int:
    """Return how many of the bands `omega`, (bands, lanes), may share the matrix of some sides."""
    points = np.concatenate([side.points()[:: 8 if side.harmonics else 1] for side in sides])
    crossing = np.abs(points[:, None] - points).max() / speed
    band_width = LANES * abs(omega[-1, -1] - omega[-1, -2])
    return max(size for size in _SIZES if size == 1 or size * band_width * crossing < WIDEST_TURN)


def grouped(omega: np.ndarray, size: int) -> list[range]:
    """Return the numbers of each group's bands, from the highest group down."""
    groups, stop = [], len(omega)
    while stop:
        lowest = (1 - _WIDEST_SPAN) * omega[stop - 1, -1].real
        start = max(stop - size, int(np.searchsorted(omega[:, 0].real, lowest)))
        groups.append(range(min(start, stop - 1), stop))
        stop = groups[-1].start
    return groups


def interpolation(omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes for some bands, and their shares in each ω, (bands, nodes, lanes)."""
    middle, half = (omega[-1, -1] + omega[0, 0]) / 2, (omega[-1, -1] - omega[0, 0]) / 2
    nodes = chebyshev.chebpts1(LANES)
    wanted, known = (
        chebyshev.chebvander(each, LANES - 1) for each in (((omega - middle) / half).real, nodes)
    )
    return middle + half * nodes, (wanted @ np.linalg.inv(known)).swapaxes(1, 2).astype("f")
