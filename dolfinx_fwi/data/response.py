"""Corrections to the pulse and to each element, which an inversion can refine."""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.data.operators import ElementResponse

# The samples, around 0, of the filter that corrects the pulse.
PULSE_LAGS = tuple(range(-6, 13, 2))


@dataclass(frozen=True)
class Correction:
    """A trace operator on simulated traces, with its derivative by each value.

    Attributes:
        values: Any of "gains" (logarithms), "delays" (seconds) and "pulse" (the filter's taps).
    """

    values: dict[str, np.ndarray]
    tx: np.ndarray
    rx: np.ndarray
    time_step: float

    @property
    def _elements(self) -> ElementResponse:
        zeros = np.zeros(max(self.tx.max(), self.rx.max()) + 1)
        gains, delays = (self.values.get(name, zeros) for name in ("gains", "delays"))
        count = max(len(gains), len(delays), len(zeros))
        gains, delays = (np.pad(each, (0, count - len(each))) for each in (gains, delays))
        return ElementResponse(self.tx, self.rx, np.exp(gains), delays, self.time_step)

    def _filtered(self, traces: np.ndarray, sign: int) -> np.ndarray:
        taps = zip(self.values.get("pulse", ()), PULSE_LAGS, strict=False)
        return sum((float(tap) * _delayed(traces, sign * lag) for tap, lag in taps), traces)

    def apply(self, traces: np.ndarray) -> np.ndarray:
        return self._elements.apply(self._filtered(traces, 1))

    def transpose(self, traces: np.ndarray) -> np.ndarray:
        return self._filtered(self._elements.transpose(traces), -1)

    def gradient(self, traces: np.ndarray, slope: np.ndarray) -> dict[str, np.ndarray]:
        """Return a misfit's derivative by the values, from its `slope` by `apply(traces)`."""
        found, elements, filtered = {}, self._elements, self._filtered(traces, 1)
        if "pulse" in self.values:
            back = elements.transpose(slope)
            found["pulse"] = np.array([np.vdot(back, _delayed(traces, n)) for n in PULSE_LAGS])
        for name in self.values.keys() & {"gains", "delays"}:
            change = elements.apply(filtered) if name == "gains" else elements.by_delay(filtered)
            dots = np.einsum("ij,ij->i", slope, change)
            count = len(self.values[name])
            found[name] = np.bincount([*self.tx, *self.rx], np.tile(dots, 2), count)[:count]
        return found


def _delayed(traces: np.ndarray, lag: int) -> np.ndarray:
    padded = np.pad(traces, ((0, 0), (max(lag, 0), max(-lag, 0))))
    return padded[:, max(-lag, 0) :][:, : traces.shape[1]]
