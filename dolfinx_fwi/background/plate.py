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

# Evanescent waves are left out once they have fallen by exp(-this).
_FADED = 8.0
DOWN, UP = 0, 1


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

    def damped(self, omega: np.ndarray) -> np.ndarray:
        """The frequency at which a plate without loss has the same field."""
        return np.sqrt(omega * (omega - 2j * self.decay_rate))

    def faded(self, omega: np.ndarray, distance: float) -> float:
        """The wavenumber beyond which no wave crosses this distance."""
        return float(np.hypot(np.abs(omega).max() / self.speeds[-1], _FADED / distance))

    def green(self, omega: np.ndarray, nu: np.ndarray) -> np.ndarray:
        """The weight of each kind of plane wave in the Green's function of free space."""
        return 1 / (2 * self.density * nu * (omega if self.shear_speed else self.speed) ** 2)

    def stress(self, k: np.ndarray, omega: np.ndarray, nu: np.ndarray) -> np.ndarray:
        """σ_xx, σ_xz and σ_zz, or the scalar flux along x and z, of each unit plane wave.

        The axes are those, then down and up, then the kinds, and then the axes of a kind's ν.
        """
        modulus, down = self.density * self.speed**2, np.array([1, -1])[:, None, None, None]
        if not self.shear_speed:
            return modulus * np.array([-1j * k + 0 * down * nu, -down * nu])
        (long, shear), mu = nu, self.density * self.shear_speed**2
        b, lame = k**2 + shear**2, (modulus - 2 * mu) * (omega / self.speed) ** 2
        xx = np.array([-lame - 2 * mu * k**2, -2 * mu * k * shear])
        xz, zz = 1j * mu * np.array([2 * k * long, b]), mu * np.array([b, 2 * k * shear])
        return np.array([xx + 0 * down, down * xz, zz + 0 * down])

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
        last: Those beyond this one are left out all the same.

    Attributes:
        weights: Of each wavenumber in an integral.
    """

    def __init__(
        self,
        plate: Plate,
        omega: np.ndarray,
        period: float,
        slowness: float,
        last: float = np.inf,
    ) -> None:
        self.plate, self.omega, top = plate, plate.damped(omega)[:, None], np.abs(omega).max()
        highest = slowness * top + 5 / plate.thickness
        last = min(highest, last)
        spacing = 2 * np.pi / period if period else 0.0
        self.k = np.arange(0.5, last / spacing + 0.5) * spacing if period else np.zeros(1)
        self.weights = spacing * ramp(3 * (1 - self.k / highest))
        self.nu = np.array([np.sqrt(self.k**2 - (self.omega / c) ** 2) for c in plate.speeds])
        self.direct, self.reflection = plate.free_face(self.k, self.nu)

        # At the bottom the waves are mirrored in z, and reflect as at the top.
        self._crossed = np.exp(-self.nu * plate.thickness)
        self.bounce = self.reflection * self._crossed[None]
        twice = np.einsum("ab...,bc...->ac...", self.bounce, self.bounce)
        self._loop = np.eye(len(self.nu))[:, :, None, None] - twice
        self.down = self.reverberated(self.direct)
        self.up = np.einsum("ab...,b...->a...", self.bounce, self.down)

    def reverberated(self, leaving: np.ndarray) -> np.ndarray:
        """Waves that leave a face, with all their later echoes that leave it too."""
        return _solved(self._loop, leaving)

    def _at(self, depth: float) -> tuple[np.ndarray, np.ndarray]:
        """Each kind's amplitudes at a depth: down plus up, and down minus up."""
        if depth == 0:
            down, up = self.down, self.up * self._crossed
        else:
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

    def stress(self, depths: np.ndarray, ways: tuple[int, ...] = (DOWN, UP)) -> np.ndarray:
        """(the stresses of `Plate.stress`, evenly spaced depths, frequencies, k)."""
        unit, step = self.plate.stress(self.k, self.omega, self.nu), depths[1] - depths[0]
        total = np.zeros((len(unit), len(depths), *self.nu.shape[1:]), np.complex64)
        starts = [(self.down, depths[0], 1), (self.up, self.plate.thickness - depths[-1], -1)]
        for way in ways:
            sizes, path, order = starts[way]
            for kind, nu in enumerate(self.nu):
                decay = np.empty(total.shape[1:], np.complex64)
                decay[0], decay[1:] = 1, np.exp(-nu * step)
                # The small terms keep slow denormals away.
                decay = np.cumprod(decay, axis=0)[::order] + np.float32(1e-12)
                first = unit[:, way, kind] * sizes[kind] * np.exp(-nu * path) + 1e-20
                total += first.astype(np.complex64)[:, None] * decay
        return total

    def echoes(self) -> np.ndarray:
        """What an element on the top face reads of the back wall, without the direct waves."""
        direct = self.direct[0]
        if self.plate.shear_speed:
            direct = -self.nu[0] * self.direct[0] - self.k * self.direct[1]
        return np.asarray(self.displacement(0.0)[0] - direct)

    def synthesis(self, offsets: np.ndarray, dimension: int, odd: bool = False) -> np.ndarray:
        """The matrix (k, offsets) that sums the wavenumbers at distances along the face."""
        phases, weights = np.outer(self.k, offsets), self.weights[:, None]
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
