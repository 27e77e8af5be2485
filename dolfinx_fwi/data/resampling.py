"""Band-limited moves between a simulation's steps and a capture's samples.

Central differences answer at the frequency f̃ as the true equation does at
f = sin(π f̃ Δt) / (π Δt). Warping the source one way and the traces back removes the error of
the time step, whatever its size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.linalg import get_blas_funcs
from scipy.special import erfc

from dolfinx_fwi.data.wavelet import Wavelet

# The filter's edge is Gaussian, 3.5 deviations each side; its response lasts this many 1 / edge.
_REACH = 4.5
_SAMPLES_IN_A_BLOCK = 48


@dataclass(frozen=True)
class Clock:
    """The steps `start + n * step` of a simulation, and whether their dispersion is undone."""

    start: float
    step: float
    steps: int
    warped: bool

    def source(self, wavelet: Wavelet, delays: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the force at each step, along the last axis, for each of some delays."""
        end = wavelet.times[-1] + np.max(delays)
        length = 2 * max(self.steps, int((end - self.start) / self.step) + 1)
        frequencies = np.fft.rfftfreq(length, self.step)
        if self.warped:
            frequencies = np.sin(np.pi * frequencies * self.step) / (np.pi * self.step)
        turns = np.exp(2j * np.pi * np.multiply.outer(self.start - delays, frequencies))
        forces = np.fft.irfft(wavelet.spectrum(frequencies) * turns, length)
        return np.asarray(forces[..., : self.steps] / self.step)


@dataclass(frozen=True)
class LowPass:
    """Keeps all below `passed` and nothing above `stopped`."""

    passed: float
    stopped: float

    @classmethod
    def between(cls, highest: float, sample_step: float, step: float, warped: bool) -> "LowPass":
        """Return the shortest filter that keeps `highest`, and lets no sampling alias into it."""
        ceiling = 0.9 / (np.pi * step) if warped else 0.5 / step
        passed = min(highest, 0.44 / sample_step, 0.7 * ceiling)
        return cls(passed, min(1 / sample_step - passed, ceiling, (2.5 if warped else 5) * passed))

    @property
    def reach(self) -> float:
        """How far in time an input is felt."""
        return _REACH / (self.stopped - self.passed)

    def gain(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the response."""
        middle, deviation = (self.passed + self.stopped) / 2, (self.stopped - self.passed) / 7
        return np.asarray(erfc((frequencies - middle) / (deviation * np.sqrt(2))) / 2)


class Resampler:
    """The banded matrix from a clock's steps to evenly spaced `times`, and its transpose."""

    def __init__(self, clock: Clock, times: np.ndarray, low_pass: LowPass, dtype: type) -> None:
        self._steps, self._samples = clock.steps, len(times)
        self._blocks: list[tuple[slice, slice, np.ndarray]] = []
        dt, top = clock.step, low_pass.stopped
        # Stepping hurries high frequencies, so a sample also draws on earlier steps.
        haste = np.sqrt(1 - (np.pi * top * dt) ** 2) if clock.warped else 1.0
        for first in range(0, len(times), _SAMPLES_IN_A_BLOCK):
            rows = slice(first, first + _SAMPLES_IN_A_BLOCK)
            late = times[rows] - clock.start
            earliest = min(late[0], late[0] * haste) - low_pass.reach
            latest = late[-1] + low_pass.reach
            begin, end = np.clip([int(earliest / dt), int(latest / dt) + 2], 0, clock.steps)
            spacing = 1 / (2 * (latest - earliest) / haste)
            true = np.arange(0.5, top / spacing) * spacing
            stepped = np.arcsin(np.pi * true * dt) / (np.pi * dt) if clock.warped else true
            synthesis = np.exp(2j * np.pi * np.outer(late, true)) * low_pass.gain(true)
            analysis = np.exp(-2j * np.pi * np.outer(stepped, dt * np.arange(begin, end)))
            block = 2 * spacing * dt * (synthesis @ analysis).real
            self._blocks.append((rows, slice(begin, end), block.astype(dtype)))

    def apply(self, traces: np.ndarray) -> np.ndarray:
        """Resample (n, steps) to (n, samples)."""
        sampled = np.empty((self._samples, len(traces)), traces.dtype)
        for rows, columns, block in self._blocks:
            np.matmul(block, traces.T[columns], out=sampled[rows])
        return sampled.T

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        """Apply the transpose, from (n, samples) to (n, steps)."""
        stepped = np.zeros((len(traces), self._steps), traces.dtype, order="F")
        multiply_add = get_blas_funcs("gemm", (stepped,))
        for rows, columns, block in self._blocks:
            if block.size:
                multiply_add(
                    1, traces[:, rows], block.T, 1, stepped[:, columns], trans_b=1, overwrite_c=1
                )
        return stepped


def thinned(traces: np.ndarray, time_step: float, low_pass: LowPass, factor: int) -> np.ndarray:
    """Low-pass traces (traces, samples) and keep every `factor`-th sample, from the first."""
    half = int(np.ceil(low_pass.reach / (time_step * factor))) * factor
    frequencies = np.fft.rfftfreq(4 * half, time_step)
    taps = np.roll(np.fft.irfft(low_pass.gain(frequencies)), half)[: 2 * half + 1]
    # Continuing the traces past their ends keeps the filter from ringing there.
    filtered = signal.upfirdn(taps.astype(traces.dtype), traces, down=factor, mode="antireflect")
    return np.asarray(filtered[:, half // factor :][:, : -(-traces.shape[1] // factor)])


def cubic_weights(places: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a table's four entries about each fractional index, and their Lagrange weights."""
    first = np.clip(np.floor(places[..., None]), 1, size - 3)
    t = places[..., None] - first
    parts = [
        -t * (t - 1) * (t - 2),
        3 * (t * t - 1) * (t - 2),
        -3 * t * (t + 1) * (t - 2),
        t * (t * t - 1),
    ]
    return first.astype(int) + np.arange(-1, 3), np.concatenate(parts, axis=-1) / 6
