"""Linear operators on traces (traces, samples), each with its transpose.

Steppers keep time outermost in memory. These keep that order, which spares a transposition.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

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
