"""The frequencies at which a part is solved, and the way from its spectra to time and back.

The frequencies are complex, which damps what would wrap around in time. So every filter is an
analytic function.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

# Over the band's top: the highest frequency that is kept, and the rate of the samples.
_HIGHEST, _RATE = 1.3, 2.7
_LOWEST = 0.27
# The period over the record's length, and the damping over one period in nepers.
_PERIOD, _DAMPING = 1.15, 3.0
# In periods of the band's top: a filtered impulse begins this long before its time.
_LEAD = 3.0
# Of the greatest weight: an interpolation leaves out what counts for less.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Passband:
    """A band that is half open at the frequency `top`, for a record that ends at `end`."""

    top: float
    end: float

    @property
    def start(self) -> float:
        """Before this time, a filtered impulse at time 0 is nil."""
        return -_LEAD / self.top

    @property
    def period(self) -> float:
        """After this time, a spectrum's signal repeats."""
        return _PERIOD * (self.end - self.start)

    @property
    def edges(self) -> tuple[float, float]:
        """The frequencies at which it is about half open."""
        return _LOWEST * self.top, self.top

    def frequencies_up_to(self, highest: float) -> np.ndarray:
        """Return complex ω up to some multiple of the top."""
        numbers = np.arange(0.5, highest * self.top * self.period)
        return np.asarray((2 * np.pi * numbers - 1j * _DAMPING) / self.period)

    @cached_property
    def omega(self) -> np.ndarray:
        """Those that are kept."""
        return self.frequencies_up_to(_HIGHEST)

    @cached_property
    def times(self) -> np.ndarray:
        """Of samples that hold all of the band."""
        return np.arange(0, self.end, 1 / (_RATE * self.top))

    def gain(self, omega: np.ndarray) -> np.ndarray:
        """Return the filter, which has no phase."""
        ratio = omega / (2 * np.pi * self.top)
        return np.asarray(0.5 ** (ratio**8) * (1 - np.exp(-((ratio / _LOWEST) ** 2))) ** 2)

    def analysis(self, times: np.ndarray) -> np.ndarray:
        """Return the matrix (samples, frequencies) from even samples to spectra."""
        return np.asarray(np.exp(-1j * np.outer(times, self.omega)) * (times[1] - times[0]))

    @cached_property
    def synthesis(self) -> np.ndarray:
        """The matrix (frequencies, `times`) whose product's real part is the filtered signal."""
        turns = np.exp(1j * np.outer(self.omega, self.times))
        return np.asarray(2 / self.period * self.gain(self.omega)[:, None] * turns)

    def interpolation(
        self, omega: np.ndarray, smoothing: Callable[[np.ndarray], np.ndarray]
    ) -> sparse.csr_array:
        """Return the matrix that turns spectra at its own frequencies into those at others.

        Their signals must lie between `start` and `end` once a `smoothing` spectrum is applied.
        """
        own = np.searchsorted(self.omega.real, omega.real).clip(max=len(self.omega) - 1)
        if np.array_equal(self.omega[own], omega):
            return sparse.eye_array(len(self.omega), dtype=np.complex64, format="csr")[own]
        # A window with soft edges in the period's spare time keeps the interpolation local.
        spare = self.period - (self.end - self.start)
        times = np.linspace(self.start - spare, self.end + spare, 6 * len(self.omega))
        beyond = np.maximum(self.start - times, times - self.end) / spare
        window = special.erfc(4 * beyond - 2) / 2 * (times[1] - times[0]) / self.period
        analysis = np.exp(-1j * np.outer(omega, times)) * window
        matrix = analysis @ np.exp(1j * np.outer(times, self.omega))
        matrix[np.abs(matrix) < _NEGLIGIBLE * np.abs(matrix).max()] = 0
        matrix *= smoothing(self.omega) / smoothing(omega)[:, None]
        return sparse.csr_array(matrix, dtype=np.complex64)


def real_product(spectra: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return the real part of spectra (..., frequencies) times a complex matrix, in float32."""
    parts = np.stack([matrix.real, -matrix.imag], axis=1).reshape(-1, matrix.shape[1])
    floats = np.ascontiguousarray(spectra, np.complex64).view(np.float32)
    product = floats.reshape(-1, len(parts)) @ parts.astype(np.float32)
    return np.asarray(product.reshape(*spectra.shape[:-1], matrix.shape[1]))
