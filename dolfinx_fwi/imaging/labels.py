"""Sorts the samples of some A-scans by the path whose echo is nearest in time."""

import numpy as np


def nearest_arrival(times: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
    """Return the number of the nearest of the `arrivals` (paths, pairs) for each pair and time."""
    order = np.argsort(arrivals, axis=0, kind="stable")
    ordered = np.take_along_axis(arrivals, order, axis=0)
    changes = np.zeros((arrivals.shape[1], len(times) + 1), int)
    for borders in np.searchsorted(times, (ordered[1:] + ordered[:-1]) / 2):
        changes[np.arange(len(changes)), borders] += 1
    return np.take_along_axis(order.T, changes.cumsum(axis=1)[:, :-1], axis=1).astype(np.int8)


class Labels:
    """Sums over the samples of each label. Labels come in runs, which makes that quick."""

    def __init__(self, labels: np.ndarray, count: int) -> None:
        flat, self._shape, self.count = labels.ravel(), labels.shape, count
        self._starts = np.flatnonzero(np.diff(flat, prepend=-1))
        self._runs, self._lengths = flat[self._starts], np.diff(self._starts, append=len(flat))
        self._members = np.eye(count)[self._runs]

    def products(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the sum of the conjugate of `first` times `second`, for each label."""
        sums = np.add.reduceat((first.conj() * second).ravel(), self._starts)
        return np.asarray(sums.real @ self._members + 1j * (sums.imag @ self._members))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return each sample's value, from one for each label."""
        return np.repeat(values.astype("F")[self._runs], self._lengths).reshape(self._shape)
