"""The roots of many polynomials of low degree at once, on the interval from 0 to 1."""

import numpy as np

_MOST_STEPS = 60
_SETTLED = 1e-15


def evaluate(coefficients: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Return each polynomial (n, rising powers) at its own places (n, m)."""
    values = np.zeros(t.shape)
    for coefficient in coefficients.T[::-1]:
        values = values * t + coefficient[:, None]
    return values


def derivative(coefficients: np.ndarray) -> np.ndarray:
    """Return the coefficients of the polynomials' derivatives."""
    return coefficients[:, 1:] * np.arange(1, coefficients.shape[1])


def sign_changes(coefficients: np.ndarray) -> np.ndarray:
    """Return where polynomials (n, rising powers) change sign, (n, degree), filled up with 1.

    A polynomial is monotonic between the roots of its derivative, so close roots are not missed.
    """
    count, degree = len(coefficients), coefficients.shape[1] - 1
    roots = np.ones((count, degree))
    may_vanish = np.abs(coefficients[:, 0]) <= np.abs(coefficients[:, 1:]).sum(axis=1)
    if degree == 0 or not may_vanish.any():
        return roots
    candidates = np.flatnonzero(may_vanish)
    chosen = coefficients[candidates]
    borders = with_ends(sign_changes(derivative(chosen)))
    is_negative = evaluate(chosen, borders) < 0
    row, stretch = np.nonzero(is_negative[:, :-1] != is_negative[:, 1:])
    brackets = borders[row, stretch], borders[row, stretch + 1]
    roots[candidates[row], stretch] = _bracketed(chosen[row], *brackets, is_negative[row, stretch])
    return np.sort(roots, axis=1)


def with_ends(roots: np.ndarray) -> np.ndarray:
    """Return each row of roots between a 0 and a 1."""
    return np.pad(roots, ((0, 0), (1, 1)), constant_values=(0, 1))


def _bracketed(
    coefficients: np.ndarray, low: np.ndarray, high: np.ndarray, rises: np.ndarray
) -> np.ndarray:
    """Return roots by Newton's method, and halve the bracket wherever a step would leave it."""
    slopes = derivative(coefficients)
    roots = (low + high) / 2
    active = np.arange(len(low))
    for _ in range(_MOST_STEPS):
        t = roots[active]
        value = evaluate(coefficients[active], t[:, None])[:, 0]
        slope = evaluate(slopes[active], t[:, None])[:, 0]
        is_before = (value < 0) == rises[active]
        low = np.where(is_before, t, low)
        high = np.where(is_before, high, t)
        with np.errstate(divide="ignore", invalid="ignore"):
            newton = t - value / slope
        roots[active] = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        moves = np.abs(roots[active] - t) > _SETTLED
        active, low, high = active[moves], low[moves], high[moves]
        if not len(active):
            break
    return roots
