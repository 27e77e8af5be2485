"""The probability of detection against a flaw's size, from hits and misses (MIL-HDBK-1823A)."""

import numpy as np
from scipy.special import log_expit, logit

# Twice the drop in log likelihood at a one-sided bound of 95 %.
_ONE_SIDED = 2.71


def detection_sizes(sizes: np.ndarray, hits: np.ndarray) -> tuple[float, float, float]:
    """a50, a90 and a90/95 of a logistic curve in the log of the size, by its likelihood ratio.

    A bound that lies beyond ten times the largest flaw is infinite.
    """
    logs = np.log(sizes)
    at_90 = np.linspace(logs.min() - 1, logs.max() + np.log(10), 600)[:, None]
    slopes = np.geomspace(0.2, 30, 200)
    odds = logit(0.9) + slopes[..., None] * (logs - at_90[..., None])
    likelihood = log_expit(np.where(hits, odds, -odds)).sum(axis=-1)
    row, column = np.unravel_index(likelihood.argmax(), likelihood.shape)
    is_possible = 2 * (likelihood.max() - likelihood.max(axis=1)) < _ONE_SIDED
    a90, bound = at_90[row, 0], np.inf if is_possible[-1] else at_90[is_possible].max()
    return tuple(np.exp([a90 - logit(0.9) / slopes[column], a90, bound]).tolist())
