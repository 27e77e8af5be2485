"""The field of an element on a free, endless plate, as an integral over the wavenumber k.

Time runs as exp(iωt) and the plate's length as exp(-ikx); depth z runs into the part. A complex ω
damps what would wrap around in time, and keeps the plate's modes off the real k axis.

At each (ω, k) the field is one wave going down and one going up for each kind, L and T, with the
displacement (-ia, ∓b) exp(∓νz). Their amplitudes leave both faces free but for the load. In an
isotropic plate ν² = k² - ω²/c², and (a, b) is (k, ν) for L and (ν, k) for T. A rolled plate is
orthotropic, with axes along and across it. There ν and (a, b) solve the Christoffel equation,

    (ρω² - C11 k² + C55 ν²) a + G kν b = 0,    (ρω² + C33 ν² - C55 k²) b - G kν a = 0,

with G = C13 + C55.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from dolfinx_fwi.data.processing import ramp

# Evanescent waves are left out once they have fallen by exp(-this).
_FADED = 8.0
# In wavelengths: in a thicker plate, the waves that a face sends back to a flaw or to an uneven
# wall are faint and slow to sum.
_THICKEST_WITH_MULTIPLES = 14.0


@dataclass(frozen=True)
class Plate:
    """Scalar if `shear_speed` is None. Every wave decays as exp(-decay_rate t).

    Attributes:
        texture: Thomsen's δ and σ (Geophysics 51, 1986), by which L and T waves are faster at an
            angle θ to the normal, as 1 + δ sin²θ cos²θ. The speeds are those along the normal.
        curvature: Of the top face, if this is a pipe's wall.
        has_wall: If not, it is a half-space, which is wanted down to the `thickness`.
    """

    thickness: float
    density: float
    speed: float
    shear_speed: float | None = None
    decay_rate: float = 0.0
    texture: tuple[float, float] = (0.0, 0.0)
    curvature: float = 0.0
    has_wall: bool = True

    @property
    def speeds(self) -> tuple[float, ...]:
        """Of each kind of wave."""
        return (self.speed, self.shear_speed) if self.shear_speed else (self.speed,)

    @property
    def isotropic(self) -> "Plate":
        """The same without its texture."""
        return replace(self, texture=(0.0, 0.0))

    def has_multiples(self, wavelength: float) -> bool:
        """Return whether the waves that its faces send back to a flaw are modelled."""
        return not self.curvature and self.thickness < _THICKEST_WITH_MULTIPLES * wavelength

    def damped(self, omega: np.ndarray) -> np.ndarray:
        """Return the frequency at which a plate without loss has the same field."""
        return np.sqrt(omega * (omega - 2j * self.decay_rate))

    def faded(self, omega: np.ndarray, distance: float) -> float:
        """Return the wavenumber beyond which no wave crosses this distance."""
        return float(np.hypot(np.abs(omega).max() / self.speeds[-1], _FADED / distance))

    @property
    def moduli(self) -> tuple[float, float, float, float]:
        """C11, C13, C33 and C55."""
        (delta, sigma), c33 = self.texture, self.density * self.speed**2
        c55 = self.density * (self.shear_speed or 0.0) ** 2
        return c33 * (1 + 2 * delta) + 2 * sigma * c55, c33 * (1 + delta) - 2 * c55, c33, c55

    def relative_speed(self, kind: int, sines: np.ndarray) -> np.ndarray | float:
        """Return the phase speed of L (0) or T (1) at some sines to the normal, relative to 0°."""
        if not any(self.texture):
            return 1.0
        (c11, c13, c33, c55), squares = self.moduli, sines**2
        along, down = c11 * squares + c55 * (1 - squares), c55 * squares + c33 * (1 - squares)
        gap = np.sqrt((along - down) ** 2 + 4 * (c13 + c55) ** 2 * squares * (1 - squares))
        return np.asarray(np.sqrt((along + down + (1, -1)[kind] * gap) / (2 * (c33, c55)[kind])))

    def verticals(self, k: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """Return ν of each kind of wave."""
        if not any(self.texture):
            return np.array([np.sqrt(k**2 - (omega / c) ** 2) for c in self.speeds])
        (c11, c13, c33, c55), inertia = self.moduli, self.density * omega**2
        p, q = inertia - c11 * k**2, inertia - c55 * k**2
        mean = -(c33 * p + c55 * q + (c13 + c55) ** 2 * k**2) / (2 * c33 * c55)
        gap = np.sqrt(mean**2 - p * q / (c33 * c55))
        return np.sqrt([mean + gap, mean - gap])

    def polarisations(self, k: np.ndarray, nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a and b of each kind of wave."""
        (long, shear), (c11, c13, c33, c55) = nu, self.moduli
        along = across = k + 0 * long
        if any(self.texture):
            # The sum of the two roots ν² tells ρω².
            inertia = (c11 * c33 + c55**2 - (c13 + c55) ** 2) * k**2
            inertia = (inertia - c33 * c55 * (long**2 + shear**2)) / (c33 + c55)
            along = (inertia + c33 * long**2 - c55 * k**2) / ((c13 + c55) * k)
            across = (c11 * k**2 - c55 * shear**2 - inertia) / ((c13 + c55) * k)
        return np.array([along, shear]), np.array([long, across])

    def _stresses(self, k: np.ndarray, nu: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return σ_xx, σ_xz / i and σ_zz of each kind of elastic wave that goes down."""
        (a, b), (c11, c13, c33, c55) = self.polarisations(k, nu), self.moduli
        ka, nub = k * a, nu * b
        return c13 * nub - c11 * ka, c55 * (nu * a + k * b), c33 * nub - c13 * ka

    def green(self, k: np.ndarray, nu: np.ndarray) -> np.ndarray:
        """Return the weight of each kind of plane wave in the Green's function of free space."""
        if not self.shear_speed:
            return 1 / (2 * self.density * nu * self.speed**2)
        a, b = self.polarisations(k, nu)
        _, xz, zz = self._stresses(k, nu)
        return np.asarray(np.array([0.5, -0.5])[:, None, None] / (a * xz - b * zz))

    def stress(self, k: np.ndarray, nu: np.ndarray) -> np.ndarray:
        """Return σ_xx, σ_xz and σ_zz, or the scalar flux along x and z, of each unit plane wave.

        The axes are those, then down and up, then the kinds, and then the axes of a kind's ν.
        """
        modulus, down = self.density * self.speed**2, np.array([1, -1])[:, None, None, None]
        if not self.shear_speed:
            return modulus * np.array([-1j * k + 0 * down * nu, -down * nu])
        xx, xz, zz = self._stresses(k, nu)
        return np.array([xx + 0 * down, 1j * down * xz, zz + 0 * down])

    def free_face(self, k: np.ndarray, nu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the waves that a unit load sends into a half-space, and the face's reflections."""
        if not self.shear_speed:
            return 1 / (self.density * self.speed**2 * nu), np.ones((1, *nu.shape))
        _, xz, zz = self._stresses(k, nu)
        kept, converted = zz[0] * xz[1], zz[1] * xz[0]
        same, rayleigh = kept + converted, kept - converted
        reflection = np.array([[-same, -2 * zz[1] * xz[1]], [2 * zz[0] * xz[0], same]])
        return np.array([-xz[1], xz[0]]) / rayleigh, reflection / rayleigh


class Wavenumbers:
    """The points of the midpoint rule in k.

    Args:
        plate: The part.
        omega: Angular frequencies, with a negative imaginary part.
        period: The load repeats this far apart along the plate; 0 for a 1D part.
        slowness: Wavenumbers reach this times the highest ω, and fade out over the last third.
        last: Those beyond this one are left out all the same.

    Attributes:
        weights: Of each wavenumber in an integral.
        last: Where they end.
    """

    def __init__(
        self,
        plate: Plate,
        omega: np.ndarray,
        period: float,
        slowness: float,
        last: float = np.inf,
    ) -> None:
        self.plate = plate
        self.omega = plate.damped(omega)[:, None]
        top = np.abs(omega).max()
        highest = slowness * top + 5 / plate.thickness
        self.last = last = min(highest, last)
        spacing = 2 * np.pi / period if period else 0.0
        self.k = np.arange(0.5, last / spacing + 0.5) * spacing if period else np.zeros(1)
        self.weights = spacing * ramp(3 * (1 - self.k / highest))

    def synthesis(self, offsets: np.ndarray, dimension: int, odd: bool = False) -> np.ndarray:
        """Return the matrix (k, offsets) that sums the wavenumbers at distances along the face."""
        phases, weights = np.outer(self.k, offsets), self.weights[:, None]
        if dimension == 1:
            return np.ones(phases.shape)
        if dimension == 2:
            return weights / np.pi * (-np.sin(phases) if odd else np.cos(phases))
        bessel = -special.j1(phases) if odd else special.j0(phases)
        return weights * self.k[:, None] / (2 * np.pi) * bessel

    def aperture(self, width: float) -> np.ndarray:
        """Return the spectrum in k of a load that is spread evenly over `width`."""
        return np.sinc(self.k * width / (2 * np.pi))


class PartWaves(Wavenumbers, ABC):
    """The waves that a unit load on the top face sends through a part, wavenumber by wavenumber."""

    @cached_property
    @abstractmethod
    def compliance(self) -> np.ndarray:
        """(frequencies, k): the top face's displacement along the load."""

    @abstractmethod
    def echoes(self) -> np.ndarray:
        """Return what the back wall adds to that."""

    @abstractmethod
    def stress(self, depths: np.ndarray) -> np.ndarray:
        """Return those of `Plate.stress`, as (stresses, even depths, frequencies, k)."""


class PlateWaves(PartWaves):
    """The plane waves in a flat plate."""

    def __init__(
        self, plate: Plate, omega: np.ndarray, period: float, slowness: float, last: float = np.inf
    ) -> None:
        super().__init__(plate, omega, period, slowness, last)
        self.nu = plate.verticals(self.k, self.omega)
        self.direct, self.reflection = plate.free_face(self.k, self.nu)

    @cached_property
    def _crossed(self) -> np.ndarray:
        return np.asarray(np.exp(-self.nu * self.plate.thickness) * self.plate.has_wall)

    @cached_property
    def bounce(self) -> np.ndarray:
        """A crossing and a reflection. At the bottom the waves are mirrored in z."""
        return np.asarray(self.reflection * self._crossed[None])

    @cached_property
    def _loop(self) -> np.ndarray:
        twice = np.einsum("ab...,bc...->ac...", self.bounce, self.bounce)
        return np.asarray(np.eye(len(self.nu))[:, :, None, None] - twice)

    @cached_property
    def down(self) -> np.ndarray:
        """Each kind's amplitude as it leaves the top face."""
        return self.reverberated(self.direct) if self.plate.has_wall else self.direct

    @cached_property
    def up(self) -> np.ndarray:
        """Each kind's amplitude as it leaves the back wall."""
        return np.asarray(np.einsum("ab...,b...->a...", self.bounce, self.down))

    def reverberated(self, leaving: np.ndarray) -> np.ndarray:
        """Return the waves that leave a face, with all their later echoes that leave it too."""
        return solved(self._loop, leaving)

    def _at(self, depth: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each kind's amplitudes at a depth: down plus up, and down minus up."""
        if depth == 0:
            down, up = self.down, self.up * self._crossed
        else:
            down = self.down * np.exp(-self.nu * depth)
            up = self.up * np.exp(-self.nu * (self.plate.thickness - depth))
        return down + up, down - up

    def displacement(self, depth: float) -> list[np.ndarray]:
        """Return u_z or the scalar u, and then u_x over -i, which is odd in k. Each is (ω, k)."""
        even, odd = self._at(depth)
        if not self.plate.shear_speed:
            return [even[0]]
        a, b = self.plate.polarisations(self.k, self.nu)
        return [-np.sum(b * odd, axis=0), np.sum(a * even, axis=0)]

    @cached_property
    def compliance(self) -> np.ndarray:
        return self.displacement(0.0)[0] if self.plate.has_wall else self._of_a_half_space()

    def stress(self, depths: np.ndarray) -> np.ndarray:
        unit, step = self.plate.stress(self.k, self.nu), depths[1] - depths[0]
        total = np.zeros((len(unit), len(depths), *self.nu.shape[1:]), np.complex64)
        starts = [(self.down, depths[0], 1), (self.up, self.plate.thickness - depths[-1], -1)]
        for way in range(1 + self.plate.has_wall):
            sizes, path, order = starts[way]
            for kind, nu in enumerate(self.nu):
                decay = np.empty(total.shape[1:], np.complex64)
                decay[0], decay[1:] = 1, np.exp(-nu * step)
                # The small terms keep slow denormals away.
                decay = np.cumprod(decay, axis=0)[::order] + np.float32(1e-12)
                first = unit[:, way, kind] * sizes[kind] * np.exp(-nu * path) + 1e-20
                total += first.astype(np.complex64)[:, None] * decay
        return total

    def _of_a_half_space(self) -> np.ndarray:
        if not self.plate.shear_speed:
            return np.asarray(self.direct[0])
        return np.asarray(-(self.plate.polarisations(self.k, self.nu)[1] * self.direct).sum(axis=0))

    def echoes(self) -> np.ndarray:
        return np.asarray(self.compliance - self._of_a_half_space())


def solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve 1 × 1 or 2 × 2 systems, which stand in the first axes."""
    if len(right) == 1:
        return np.asarray(right / matrix[0])
    (a, b), (c, d) = matrix
    return np.array([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / (a * d - b * c)
