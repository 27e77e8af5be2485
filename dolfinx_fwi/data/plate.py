"""The field of an element on a free, endless plate, as an integral over the wavenumber k.

Time runs as exp(iωt) and the plate's length as exp(-ikx); depth z runs into the part. A complex ω
damps what would wrap around in time, and keeps the plate's modes off the real k axis.

At each (ω, k) the field is one wave going down and one going up for each kind, L and T, with the
potentials exp(∓νz), ν² = k² - ω²/c². Their amplitudes leave both faces free but for the load.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from dolfinx_fwi.data.processing import ramp


@dataclass(frozen=True)
class Plate:
    """Scalar if `shear_speed` is None. Every wave decays as exp(-decay_rate t)."""

    thickness: float
    density: float
    speed: float
    shear_speed: float | None = None
    decay_rate: float = 0.0

    @property
    def speeds(self) -> tuple[float, ...]:
        """Of each kind of wave."""
        return (self.speed, self.shear_speed) if self.shear_speed else (self.speed,)

    def free_face(self, k: np.ndarray, nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The waves that a unit load sends into a half-space, and its face's reflection matrix."""
        if not self.shear_speed:
            return 1 / (self.density * self.speed**2 * nu), np.ones((1, *nu.shape))
        (long, shear), mu = nu, self.density * self.shear_speed**2
        b = k**2 + shear**2
        rayleigh = b**2 - 4 * k**2 * long * shear
        same = -(b**2 + 4 * k**2 * long * shear)
        reflection = np.array([[same, -4 * k * shear * b], [4 * k * long * b, -same]])
        return np.array([-b, 2 * k * long]) / (mu * rayleigh), reflection / rayleigh


class PlateWaves:
    """The plane waves that a unit load on the top face sends through a plate.

    Args:
        plate: The part.
        omega: Angular frequencies, with a negative imaginary part.
        period: The load repeats this far apart along the plate; 0 for a 1D part.
        slowness: Wavenumbers reach this times the highest ω, and fade out over the last third.
    """

    def __init__(self, plate: Plate, omega: np.ndarray, period: float, slowness: float) -> None:
        self.plate, self.omega = plate, np.sqrt(omega * (omega - 2j * plate.decay_rate))[:, None]
        highest = slowness * np.abs(omega).max() + 5 / plate.thickness
        self._spacing = 2 * np.pi / period if period else 0.0
        self.k = np.arange(0.5, highest / self._spacing) * self._spacing if period else np.zeros(1)
        self._taper = ramp(3 * (1 - self.k / highest))
        self.nu = np.array([np.sqrt(self.k**2 - (self.omega / c) ** 2) for c in plate.speeds])
        self.direct, reflection = plate.free_face(self.k, self.nu)

        # At the bottom the waves are mirrored in z, and reflect as at the top.
        crossing = np.exp(-self.nu * plate.thickness)
        bounce = reflection * crossing[None]
        loop = np.eye(len(crossing))[:, :, None, None] - np.einsum(
            "ab...,bc...->ac...", bounce, bounce
        )
        self.down = _solved(loop, self.direct)
        self.up = np.einsum("ab...,b...->a...", bounce, self.down)

    def _at(self, depth: float) -> tuple[np.ndarray, np.ndarray]:
        """Each kind's amplitudes at a depth: down plus up, and down minus up."""
        down = self.down * np.exp(-self.nu * depth)
        up = self.up * np.exp(-self.nu * (self.plate.thickness - depth))
        return down + up, down - up

    def displacement(self, depth: float) -> list[np.ndarray]:
        """(frequencies, k): u_z, or the scalar u; then u_x over -i, which is odd in k."""
        even, odd = self._at(depth)
        if not self.plate.shear_speed:
            return [even[0]]
        (long, shear), k = self.nu, self.k
        return [-long * odd[0] - k * odd[1], k * even[0] + shear * even[1]]

    def stress(self, depth: float) -> list[tuple[np.ndarray, bool]]:
        """σ_xx, σ_xz and σ_zz, or the scalar flux along x and z; with whether each is odd in k."""
        (even, odd), plate, k = self._at(depth), self.plate, self.k
        modulus = plate.density * plate.speed**2
        if not plate.shear_speed:
            return [(modulus * k * even[0], True), (-modulus * self.nu[0] * odd[0], False)]
        (long, shear), mu = self.nu, plate.density * plate.shear_speed**2
        b, lame = k**2 + shear**2, (modulus - 2 * mu) * (self.omega / plate.speed) ** 2
        return [
            (-lame * even[0] - 2 * mu * k * (k * even[0] + shear * even[1]), False),
            (-mu * (2 * k * long * odd[0] + b * odd[1]), True),
            (mu * (b * even[0] + 2 * k * shear * even[1]), False),
        ]

    def echoes(self) -> np.ndarray:
        """What an element on the top face reads of the back wall, without the direct waves."""
        direct = self.direct[0]
        if self.plate.shear_speed:
            direct = -self.nu[0] * self.direct[0] - self.k * self.direct[1]
        return np.asarray(self.displacement(0.0)[0] - direct)

    def synthesis(self, offsets: np.ndarray, dimension: int, odd: bool = False) -> np.ndarray:
        """The matrix (k, offsets) that sums the wavenumbers at distances along the face."""
        phases, weights = np.outer(self.k, offsets), (self._taper * self._spacing)[:, None]
        if dimension == 1:
            return np.ones(phases.shape)
        if dimension == 2:
            return weights / np.pi * (-np.sin(phases) if odd else np.cos(phases))
        bessel = -special.j1(phases) if odd else special.j0(phases)
        return weights * self.k[:, None] / (2 * np.pi) * bessel

    def aperture(self, width: float) -> np.ndarray:
        """The spectrum in k of a load that is spread evenly over `width`."""
        return np.sinc(self.k * width / (2 * np.pi))


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For 1 × 1 or 2 × 2 systems, which stand in the first axes."""
    if len(right) == 1:
        return np.asarray(right / matrix[0])
    (a, b), (c, d) = matrix
    return np.array([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / (a * d - b * c)
