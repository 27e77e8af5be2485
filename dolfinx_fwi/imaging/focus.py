"""Delay and sum of A-scans along any pair of paths.

A pixel is Σ aᵢ bⱼ dᵢⱼ(sᵢ + tⱼ) over the pairs, for the analytic signals d, the times s and t of the
paths out and back, and their weights a and b (Holmes, Drinkwater and Wilcox, NDT&E Int. 38, 2005).
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI
from mpi4py import MPI
from scipy import fft

from dolfinx_fwi.background.rays import Rays
from dolfinx_fwi.data.processing import reciprocal_mean
from dolfinx_fwi.runtime.native import shared_library
from dolfinx_fwi.runtime.parallel import summed

_SOURCE = Path(__file__).with_suffix(".c")
_ffi = FFI()
_ffi.cdef(_SOURCE.with_suffix(".h").read_text(encoding="utf-8"))
# Enough for the nearest sample to stand in for an interpolated one.
_SAMPLES_PER_PERIOD = 24
_PAIRS_AT_ONCE = 256
# Its square is the TILE of focus.c.
TILE_SIDE = 16


@cache
def _library() -> Any:
    return _ffi.dlopen(shared_library(_SOURCE))


def in_tiles(chosen: np.ndarray) -> np.ndarray:
    """Return the numbers of a grid's chosen pixels, so ordered that each tile reads few samples."""
    tiles = np.array(np.nonzero(chosen)) // TILE_SIDE
    return np.asarray(np.flatnonzero(chosen)[np.lexsort(tiles[::-1])])


@dataclass(frozen=True)
class Scans:
    """One rank's share of some A-scans, finely sampled and complex, with zeros at both ends.

    A pair and its reverse are merged: `counts` is 2 for two elements, and 1 for one alone.
    """

    values: np.ndarray
    first: np.ndarray
    second: np.ndarray
    start: float
    step: float
    comm: MPI.Intracomm

    @classmethod
    def analytic(
        cls,
        traces: np.ndarray,
        pairs: tuple[np.ndarray, np.ndarray],
        times: np.ndarray,
        frequency: float,
        comm: MPI.Intracomm,
    ) -> "Scans":
        """Return the scans of real traces, at `times` since the peak of a pulse."""
        scans = cls.plain(traces, pairs, times, comm)
        length = fft.next_fast_len(len(times) + 64)
        fine = fft.next_fast_len(int(length * max(1, scans.step * frequency * _SAMPLES_PER_PERIOD)))
        values = np.zeros((len(scans.values), fine * len(times) // length), np.complex64)
        for begin in range(0, len(values), _PAIRS_AT_ONCE):
            rows = slice(begin, begin + _PAIRS_AT_ONCE)
            spectra = fft.rfft(scans.values[rows].real, length) * np.float32(2 * fine / length)
            spectra[:, 0] = 0
            values[rows, 1:-1] = fft.ifft(spectra, fine)[:, 1 : values.shape[1] - 1]
        return replace(scans, values=values, step=scans.step * length / fine)

    @classmethod
    def plain(
        cls,
        values: np.ndarray,
        pairs: tuple[np.ndarray, np.ndarray],
        times: np.ndarray,
        comm: MPI.Intracomm,
    ) -> "Scans":
        """Return the scans of slowly varying values (A-scans, samples), such as envelopes."""
        (first, second), mean = reciprocal_mean(*pairs)
        mine = slice(comm.rank, None, comm.size)
        values = (mean[mine] @ np.broadcast_to(values, (mean.shape[1], len(times)))).astype("F")
        values[:, [0, -1]] = 0
        return cls(values, first[mine], second[mine], times[0], times[1] - times[0], comm)

    @property
    def counts(self) -> np.ndarray:
        """How many A-scans of a full matrix each stands for."""
        return 1 + (self.first != self.second)

    def squared(self, same_path: bool = True) -> "Scans":
        """Return gates which, if focused with squared weights, give the variance of unit noise.

        On the same path out and back, a pair and its reverse take the same sample.
        """
        return replace(
            self, values=self.values**2 * self.counts[:, None].astype("f") ** int(same_path)
        )

    def weighted(self, weights: "Scans") -> "Scans":
        """Multiply the scans in place by the `plain` weights of the same pairs, and return them."""
        nearest = np.rint(np.arange(self.values.shape[1]) * self.step / weights.step).astype(int)
        for row, factors in zip(self.values, weights.values.real, strict=True):
            row *= factors.take(nearest, mode="clip")
        return self

    def focus(self, out: Rays, back: Rays) -> np.ndarray:
        """Return the sum over the full matrix at each pixel. Collective."""
        pixels = out.times.shape[1]
        image = np.zeros(pixels, np.complex64)
        delays = [((rays.times - self.start / 2) / self.step + 0.25) for rays in (out, back)]
        weights = [np.broadcast_to(rays.weights, out.times.shape) for rays in (out, back)]
        floats = [np.ascontiguousarray(each, "f") for each in delays]
        floats += [np.ascontiguousarray(each, "F") for each in weights]
        # The reverse pairs are the same A-scans with the two paths swapped.
        passes = [floats] if out is back else [floats, [floats[n] for n in (1, 0, 3, 2)]]
        ends = [_ffi.from_buffer("int[]", e.astype(np.int32)) for e in (self.first, self.second)]
        for arrays in passes:
            signals, *rest = (_ffi.from_buffer("float[]", a) for a in (self.values, *arrays, image))
            _library().focus(*self.values.shape, pixels, signals, *ends, *rest)
        image *= 2 // len(passes)
        return summed(self.comm, image)
