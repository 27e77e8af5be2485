"""Linear operators on traces (traces, samples), each with its transpose.

Steppers keep time outermost in memory. These keep that order, which spares a transposition.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import fft

from dolfinx_fwi.data.processing import Band, band_pass


class TraceOperator(Protocol):
    """<apply(x), y> equals <x, transpose(y)>."""

    def apply(self, traces: np.ndarray) -> np.ndarray: ...

    def transpose(self, traces: np.ndarray) -> np.ndarray: ...


class Chain:
    """Operators that act one after another."""

    def __init__(self, *operators: TraceOperator) -> None:
        self._operators = operators

    def apply(self, traces: np.ndarray) -> np.ndarray:
        for operator in self._operators:
            traces = operator.apply(traces)
        return traces

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        for operator in reversed(self._operators):
            traces = operator.transpose(traces)
        return traces


@dataclass(frozen=True)
class Pick:
    """Keeps the rising `rows` of `count` traces."""

    rows: np.ndarray
    count: int

    def apply(self, traces: np.ndarray) -> np.ndarray:
        return traces if len(self.rows) == self.count else traces.T[:, self.rows].T

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        if len(self.rows) == self.count:
            return traces
        whole = np.zeros((self.count, traces.shape[1]), traces.dtype, order="F")
        whole[self.rows] = traces
        return whole


@dataclass(frozen=True)
class Weigh:
    """Multiplies by `weights` (traces or 1, samples): gates, mutes and gains."""

    weights: np.ndarray

    def apply(self, traces: np.ndarray) -> np.ndarray:
        return traces * self.weights

    transpose = apply


@dataclass(frozen=True)
class BandPass:
    """The zero-phase filter of `band_gain`."""

    band: Band
    time_step: float

    def apply(self, traces: np.ndarray) -> np.ndarray:
        return band_pass(traces, self.time_step, self.band)

    transpose = apply


@dataclass(frozen=True)
class ElementResponse:
    """Each element's gain and delay, which act once as it fires and once as it receives."""

    tx: np.ndarray
    rx: np.ndarray
    gains: np.ndarray
    delays: np.ndarray
    time_step: float

    def apply(self, traces: np.ndarray) -> np.ndarray:
        return self._filtered(traces, -1)

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        return self._filtered(traces, 1)

    def by_delay(self, traces: np.ndarray) -> np.ndarray:
        """Return the derivative of `apply` by a trace's delay."""
        return self._filtered(traces, -1, rate=True)

    def _filtered(self, traces: np.ndarray, sign: int, rate: bool = False) -> np.ndarray:
        room = max(32, int(2 * np.abs(self.delays).max(initial=0) / self.time_step))
        length = fft.next_fast_len(traces.shape[1] + room, real=True)
        omega = 2 * np.pi * fft.rfftfreq(length, self.time_step)
        phases = np.outer(self.delays, omega)
        spectra = fft.rfft(traces, length)
        factors = (self.gains[:, None] * np.exp(sign * 1j * phases)).astype(spectra.dtype)
        spectra *= factors[self.tx] * factors[self.rx]
        if rate:
            spectra *= -1j * omega
        return np.asarray(fft.irfft(spectra, length)[:, : traces.shape[1]])
