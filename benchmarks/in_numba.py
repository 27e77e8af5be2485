"""One view by a compiled delay-and-sum, and a bare gather. inspection.py runs it on one core."""

import sys
import time
from collections.abc import Callable

import numba
import numpy as np
from numpy.typing import NDArray


@numba.njit(fastmath=True)
def delay_and_sum(
    signals: NDArray, tx: NDArray, rx: NDArray, out: NDArray, back: NDArray
) -> NDArray:
    """The nearest sample, with no weights. `out` and `back` are (pixels, elements), in samples."""
    image = np.zeros(len(out), np.complex64)
    for pixel in range(len(out)):
        for pair in range(len(tx)):
            sample = int(out[pixel, tx[pair]] + back[pixel, rx[pair]] + 0.5)
            if sample < signals.shape[1]:
                image[pixel] += signals[pair, sample]
    return image


@numba.njit(fastmath=True)
def gather(signal: NDArray, samples: NDArray, rounds: int) -> NDArray:
    """From one A-scan that stays in the first cache."""
    picked = np.zeros(len(samples), np.complex64)
    for first in range(rounds):
        for n in range(len(samples)):
            picked[n] = signal[samples[n] + first % 8]
    return picked


def best_of_three(work: Callable[[], object]) -> float:
    """In seconds. The first call compiles."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


if __name__ == "__main__":
    job = dict(np.load(sys.argv[1]))
    asked = [job[name] for name in ("signals", "tx", "rx", "out", "back")]
    samples, rounds = np.random.default_rng(0).integers(0, 500, 256, np.uint32), 1_000_000
    view = best_of_three(lambda: delay_and_sum(*asked))
    bare = best_of_three(lambda: gather(job["signals"][0], samples, rounds))
    np.savez(sys.argv[2], view=view, gather=bare / (rounds * len(samples)))
