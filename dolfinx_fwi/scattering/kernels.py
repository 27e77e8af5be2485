"""The traction that a jump causes on the sides in free space, in weak form.

With g_L and g_T the Green's functions of the Helmholtz equation, R a quarter turn, τ = R n, and a
prime the derivative along a side, the form of a test jump ψ at x and a jump φ at y is the double
integral of

    scalar:   ρω² g (n·n) ψ φ - ρc² g ψ'φ'
    elastic:  ρω² [g_L ψ_n φ_n + g_T ψ_τ φ_τ + 2 g_T (τ_x·n_y) ψ·Rφ]
              + 2μ [ψ_n φ'·R∇_y + φ_n ψ'·R∇_x] (g_L - g_T) - 4μ g_T ψ'·φ' + 4μ² ψ'·R G Rᵀ φ',

where G is the elastic Green's tensor. Integration by parts has left only logarithmic singularities.
"""

import numpy as np
from scipy.special import hankel2, wrightomega

from dolfinx_fwi.background.plate import Plate

# The kernels are tabulated evenly in log(kr) + kr, which follows both the logarithm and the waves.
FIRST_DISTANCE, DISTANCE_STEP = -11.0, 0.12


def kernels(plate: Plate, omega: np.ndarray, wavenumber: float, reach: float) -> np.ndarray:
    """Return the kernels (distances, terms of the form, frequencies), as far as `reach`."""
    omega = plate.damped(omega)
    last = np.log(wavenumber * reach) + wavenumber * reach
    r = wrightomega(np.arange(FIRST_DISTANCE, last + 1, DISTANCE_STEP))[:, None] / wavenumber
    inertia, numbers = plate.density * omega**2, [omega / c for c in plate.speeds]
    green = [-0.25j * hankel(0, k * r) for k in numbers]
    if not plate.shear_speed:
        return np.stack([inertia * green[0], -plate.density * plate.speed**2 * green[0]], axis=1)
    mu, (long, shear) = plate.density * plate.shear_speed**2, numbers
    slope = 0.25j * (long * hankel(1, long * r) - shear * hankel(1, shear * r))
    even = green[1] / mu - slope / (r * inertia)
    radial = (long**2 * green[0] - shear**2 * green[1] + 2 * slope / r) / inertia
    terms = [inertia * green[0], inertia * green[1], 2 * mu * slope]
    return np.stack([*terms, 4 * mu**2 * even - 4 * mu * green[1], 4 * mu**2 * radial], axis=1)


def hankel(order: int, z: np.ndarray) -> np.ndarray:
    """Return Hankel's function of the second kind.

    Far out its series is exact to 1e-6, and faster.
    """
    terms = np.cumprod(
        [1, *(-1j * (4 * order**2 - (2 * n - 1) ** 2) / (8 * n) for n in range(1, 6))]
    )
    turn = np.exp(-1j * (z - order * np.pi / 2 - np.pi / 4))
    values = np.sqrt(2 / (np.pi * z)) * turn * np.polyval(terms[::-1], 1 / z)
    close = np.abs(z) < 10
    values[close] = hankel2(order, z[close])
    return np.asarray(values)
