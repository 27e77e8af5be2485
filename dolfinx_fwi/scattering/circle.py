"""The matrix A of a round hole, which falls apart into one small block for each angular order.

The jumps are cos nθ along the radius with sin nθ round the hole, and those turned by a quarter of
their period. Graf's addition theorem and the Wronskian of J and H give both the block

    A = -a / ρω² Σ t(h) t(j)ᵀ / (h - j),    or for scalar waves  A = -ρc² h j / a (h - j).

The sum is over L and T waves, a is the radius, and h and j are z Z'/Z of Hankel's and Bessel's
functions at z = ka. With y for either, β for the T wave's z and m = n² - β²/2, the tractions t over
2μ/a² are (m - y, n (1 - y)) for L and (n (y - 1), y - m) for T (Pao and Mow, Diffraction of Elastic
Waves and Dynamic Stress Concentrations, 1973).
"""

import numpy as np
from scipy.special import jv

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.scattering.kernels import hankel

# The recurrence for J starts so many orders higher than the last, which is beyond z.
_RUN_UP = 8


def orders_of(sizes: np.ndarray) -> np.ndarray:
    """Return how many orders a hole needs at some ka. Beyond ka they fade within a few ∛(ka)."""
    return np.asarray(sizes + 1.5 * np.cbrt(sizes) + 3, int)


def inverse_factors(plate: Plate, omega: np.ndarray, radius: float, orders: int) -> np.ndarray:
    """Return the lower triangle of L⁻¹ for A = L Lᵀ, as (orders, entries, frequencies)."""
    omega = plate.damped(omega)
    z = radius * omega / np.array(plate.speeds)[:, None]
    h = _slopes_of_hankel(z, orders)
    j = _slopes_of_bessel(z, orders)
    if not plate.shear_speed:
        return np.asarray(np.sqrt(radius * (j - h) / (plate.density * plate.speed**2 * h * j)))
    n = np.arange(orders)[:, None]
    m = n**2 - z[1] ** 2 / 2
    outgoing, regular = (
        np.array([[m - y[:, 0], n * (y[:, 1] - 1)], [n * (1 - y[:, 0]), y[:, 1] - m]])
        for y in (h, j)
    )
    scale = -4 * plate.moduli[3] ** 2 / (plate.density * omega**2 * radius**3)
    outgoing *= (scale / (h - j)).swapaxes(0, 1)
    radial, mixed, around = (
        (outgoing[row] * regular[column]).sum(axis=0) for row, column in ((0, 0), (1, 0), (1, 1))
    )
    share = mixed / radial
    first, last = (1 / np.sqrt(each.astype("F")) for each in (radial, around - share * mixed))
    return np.stack([first, -share * last, last], axis=1)


def hankel_functions(z: np.ndarray, orders: int) -> np.ndarray:
    """Return Hankel's functions of the second kind, with the order as the first axis."""
    ratios = [(n - slope) / z for n, slope in enumerate(_slopes_of_hankel(z, orders - 1))]
    return np.cumprod([hankel(0, z), *ratios], axis=0)


def bessel_functions(z: np.ndarray, orders: int) -> np.ndarray:
    """Return Bessel's functions of the first kind, with the order as the first axis."""
    ratios = [z / (n + slope) for n, slope in enumerate(_slopes_of_bessel(z, orders)[1:], 1)]
    return np.cumprod([jv(0, z), *ratios], axis=0)


def _slopes_of_hankel(z: np.ndarray, orders: int) -> np.ndarray:
    """Return z H'/H. Its recurrence is stable upwards."""
    squares = z**2
    slopes = [-z * hankel(1, z) / hankel(0, z)]
    for n in range(1, orders):
        slopes.append(squares / (n - 1 - slopes[-1]) - n)
    return np.array(slopes)


def _slopes_of_bessel(z: np.ndarray, orders: int) -> np.ndarray:
    """Return z J'/J. Its recurrence is stable downwards."""
    squares = z**2
    highest = max(orders, int(orders_of(np.abs(z).max()))) + _RUN_UP
    slopes = [highest + 0 * z]
    for n in range(highest, 0, -1):
        slopes.append(n - 1 - squares / (n + slopes[-1]))
    return np.array(slopes[: -orders - 1 : -1])
