"""The force on a firing element, as samples in time."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import hilbert

from dolfinx_fwi.data.processing import Band, band_gain, band_limit
from dolfinx_fwi.runtime.errors import InputError

_SAMPLES_PER_PERIOD = 64
# The share of a pulse's energy that lies above its highest frequency.
_TAIL_ENERGY = 1e-5


@dataclass(frozen=True)
class Wavelet:
    """A force in newtons (per metre in 2D), band-limited, at times `start + k * step`."""

    samples: np.ndarray
    step: float
    start: float = 0.0

    def __post_init__(self) -> None:
        samples = np.asarray(self.samples, dtype=float)
        if samples.ndim != 1 or len(samples) < 3 or not np.isfinite(samples).all():
            raise InputError("A wavelet needs a list of three or more finite samples.")
        if not samples.any() or not self.step > 0:
            raise InputError("A wavelet needs a positive time step, and samples other than zero.")
        object.__setattr__(self, "samples", samples)

    @property
    def times(self) -> np.ndarray:
        """The time of each sample."""
        return self.start + self.step * np.arange(len(self.samples))

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the Fourier transform, zero beyond the samples' Nyquist frequency."""
        turn = np.exp(-2j * np.pi * frequencies * self.step)
        values = np.polynomial.polynomial.polyval(turn, self.samples) * self.step
        shift = np.exp(-2j * np.pi * frequencies * self.start)
        return np.where(frequencies.real * self.step < 0.5, values * shift, 0)

    def _frequency_at(self, share: float) -> float:
        length = 16 * len(self.samples)
        energy = np.cumsum(np.abs(np.fft.rfft(self.samples, length)) ** 2)
        return float(np.interp(share, energy / energy[-1], np.fft.rfftfreq(length, self.step)))

    @property
    def frequency(self) -> float:
        """The frequency that halves the energy."""
        return self._frequency_at(0.5)

    @property
    def highest_frequency(self) -> float:
        """The frequency above which next to no energy lies."""
        return self._frequency_at(1 - _TAIL_ENERGY)

    def _envelope(self) -> np.ndarray:
        return np.abs(hilbert(self.samples, 4 * len(self.samples))[: len(self.samples)])

    @property
    def delay(self) -> float:
        """The time of the envelope's peak."""
        power = self._envelope() ** 2
        crest = np.maximum(power - 0.5 * power.max(), 0)
        return float(crest @ self.times / crest.sum())

    def span(self, level: float, pause: float = np.inf) -> tuple[float, float]:
        """Return when the envelope first and last exceeds `level` times its peak.

        Whatever follows the peak after a longer `pause` does not count.
        """
        envelope = self._envelope()
        loud = self.times[envelope > level * envelope.max()]
        ends = (np.diff(loud, append=np.inf) >= pause) & (loud >= self.times[envelope.argmax()])
        return float(loud[0]), float(loud[ends][0])

    def matched(self, target: "Wavelet", band: Band) -> tuple["Wavelet", float]:
        """Return the pulse scaled and shifted onto `target`, and the share that it explains."""
        frequencies = np.linspace(0, band_limit(band), 400)
        ours, theirs = (
            w.spectrum(frequencies) * band_gain(frequencies, band) for w in (self, target)
        )
        shifts = target.delay - self.delay + np.linspace(-2, 2, 2001) / (band[0] + band[1])
        overlap = (np.exp(2j * np.pi * np.outer(shifts, frequencies)) @ (theirs * ours.conj())).real
        best = np.abs(overlap).argmax()
        scale = overlap[best] / np.vdot(ours, ours).real
        matched = Wavelet(scale * self.samples, self.step, self.start + shifts[best])
        return matched, scale * overlap[best] / np.vdot(theirs, theirs).real


def burst(frequency: float, cycles: float) -> Wavelet:
    """Return sin(2π f t) sin²(π f t / cycles) for t < cycles / f."""
    step = 1 / (_SAMPLES_PER_PERIOD * frequency)
    phase = np.arange(int(_SAMPLES_PER_PERIOD * cycles) + 1) / _SAMPLES_PER_PERIOD
    return Wavelet(np.sin(2 * np.pi * phase) * np.sin(np.pi * phase / cycles) ** 2, step)
