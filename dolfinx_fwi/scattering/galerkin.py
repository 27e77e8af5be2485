"""The traction that a jump causes on the sides, in weak form, at several frequencies at once.

With g_L and g_T the Green's functions of the Helmholtz equation, R a quarter turn, τ = R n, and a
prime the derivative along a side, the form of a test jump ψ at x and a jump φ at y is the double
integral of

    scalar:   ρω² g (n·n) ψ φ - ρc² g ψ'φ'
    elastic:  ρω² [g_L ψ_n φ_n + g_T ψ_τ φ_τ + 2 g_T (τ_x·n_y) ψ·Rφ]
              + 2μ [ψ_n φ'·R∇_y + φ_n ψ'·R∇_x] (g_L - g_T) - 4μ g_T ψ'·φ' + 4μ² ψ'·R G Rᵀ φ',

where G is the elastic Green's tensor. Integration by parts has left only logarithmic singularities.
"""

import numpy as np
from scipy import sparse
from scipy.special import hankel2, wrightomega

from dolfinx_fwi.data.plate import Plate
from dolfinx_fwi.scattering.sides import Basis

# The kernels are tabulated evenly in log(kr) + kr, which follows both the logarithm and the waves.
_TABLE_START, _TABLE_STEP = -11.0, 0.12
# Of the impedance, at the very end of a wall.
_STRONGEST_DASHPOT = 1.5


class TractionOperator:
    """For outlines up to `reach` across, in the plate's material."""

    def __init__(self, plate: Plate, omega: np.ndarray, reach: float) -> None:
        self._plate, self._omega = plate, np.sqrt(omega * (omega - 2j * plate.decay_rate))
        self._wavenumber = np.abs(omega).max() / plate.speeds[-1]
        last = np.log(self._wavenumber * reach) + self._wavenumber * reach
        r = wrightomega(np.arange(_TABLE_START, last + 1, _TABLE_STEP))[:, None] / self._wavenumber
        inertia, numbers = plate.density * self._omega**2, [self._omega / c for c in plate.speeds]
        green = [-0.25j * hankel2(0, k * r) for k in numbers]
        if plate.shear_speed:
            mu = plate.density * plate.shear_speed**2
            slope = 0.25j * sum(
                s * k * hankel2(1, k * r) for s, k in zip((1, -1), numbers, strict=True)
            )
            even = green[1] / mu - slope / (r * inertia)
            radial = (
                numbers[0] ** 2 * green[0] - numbers[1] ** 2 * green[1] + 2 * slope / r
            ) / inertia
            kernels = [*(inertia * g for g in green), 2 * mu * slope]
            kernels += [4 * mu**2 * even - 4 * mu * green[1], 4 * mu**2 * radial]
        else:
            kernels = [inertia * green[0], -plate.density * plate.speed**2 * green[0]]
        self._tables = [each.astype(np.complex64).view(np.float32) for each in kernels]

    def matrix(self, basis: Basis) -> np.ndarray:
        """(frequencies, unknowns, unknowns). The unknowns of x come first, then those of depth."""
        apart = basis.points[:, None] - basis.points
        # At this distance the midpoint rule integrates the logarithm on the diagonal rightly.
        np.fill_diagonal(apart, basis.tangents * basis.lengths / (2 * np.pi))
        kernels = self._looked_up(np.abs(apart))
        values, slopes = basis.values * basis.lengths[:, None], basis.slopes
        along = [part(basis.tangents)[:, None] * values for part in (np.real, np.imag)]
        normal, count = [along[1], -along[0]], values.shape[1]
        dashpots = _STRONGEST_DASHPOT * (basis.damping * values.T) @ basis.values
        dashpots = -1j * self._plate.density * self._plate.speed * dashpots[..., None] * self._omega
        if not self._plate.shear_speed:
            total = sum(_form(each, kernels[0], each) for each in along) + dashpots
            return np.moveaxis(total + _form(slopes, kernels[1], slopes), 2, 0)

        turned = 1j * apart / (np.abs(apart) + 1e-30)
        across = [part(turned)[..., None].astype(np.float32) for part in (np.real, np.imag)]
        normals, tangents = np.hstack(normal), np.hstack(along)
        shear = _form(tangents, kernels[1], tangents)
        total = _form(normals, kernels[0], normals) + shear
        x, z = slice(count), slice(count, None)
        twist = 2 * (shear[x, z] - shear[z, x])
        total[x, z] -= twist
        total[z, x] += twist

        kernels[2][np.diag_indices(len(apart))] = 0
        mixed = -np.hstack([_form(normals, kernels[2] * each, slopes) for each in across])
        total += mixed + mixed.swapaxes(0, 1)
        for block, each in zip((x, z), across, strict=True):
            total[block, block] += (
                _form(slopes, kernels[3] + kernels[4] * each**2, slopes) + dashpots
            )
        coupling = _form(slopes, kernels[4] * (across[0] * across[1]), slopes)
        total[x, z] += coupling
        total[z, x] += coupling
        return np.moveaxis(total, 2, 0)

    def _looked_up(self, distances: np.ndarray) -> list[np.ndarray]:
        """Each kernel as (points, points, real and imaginary parts at each frequency)."""
        phases, size = self._wavenumber * distances.ravel() + 1e-12, len(self._tables[0])
        places = np.clip((np.log(phases) + phases - _TABLE_START) / _TABLE_STEP, 0, size - 1.001)
        first, t = np.divmod(places[:, None], 1)
        entries = (np.hstack([1 - t, t]).astype(np.float32).ravel(), (first + np.arange(2)).ravel())
        matrix = sparse.csr_array((*entries, 2 * np.arange(len(places) + 1)), (len(places), size))
        return [(matrix @ table).reshape(*distances.shape, -1) for table in self._tables]


def _form(left: np.ndarray, kernel: np.ndarray, right: np.ndarray) -> np.ndarray:
    """leftᵀ kernel right, as complex (left's columns, right's columns, frequencies)."""
    half = left.T.astype(np.float32) @ kernel.reshape(len(kernel), -1)
    whole = right.T.astype(np.float32) @ half.reshape(-1, *kernel.shape[1:])
    return np.asarray(whole.view(np.complex64))
