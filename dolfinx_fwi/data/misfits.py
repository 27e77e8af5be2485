"""Misfits: each takes simulated and measured traces, and returns a value and its derivative.

Both arrays are (traces, samples), processed alike, in units of the measured root mean square.
A misfit is called on a few shots at a time, so it must be a sum over traces or over shots.
It may also have the arguments `pairs` and `times`, by which it asks which traces it is given.
"""

import inspect
from collections.abc import Callable

import numpy as np

from dolfinx_fwi.runtime.errors import InputError

type Misfit = Callable[..., tuple[float, np.ndarray]]

# Keeps the correlation smooth where a sound model sends no echo at all.
_QUIET = 0.1


def least_squares(simulated: np.ndarray, measured: np.ndarray) -> tuple[float, np.ndarray]:
    """Return half the sum of squared differences."""
    residual = simulated - measured
    return float(_dots(residual, residual).sum(dtype=float)) / 2, residual


def correlation(simulated: np.ndarray, measured: np.ndarray) -> tuple[float, np.ndarray]:
    """Return one minus each trace's normalised correlation, which is blind to its amplitude.

    Traces count by the norm of the measurement, so that those with noise alone count little.
    """
    measured_norm = np.sqrt(_dots(measured, measured))
    padded = _dots(simulated, simulated) + (_QUIET * measured_norm) ** 2
    inverse_norm = np.divide(1, np.sqrt(padded), out=np.zeros_like(padded), where=padded > 0)
    along = _dots(simulated, measured) * inverse_norm
    derivative = (along * inverse_norm**2)[:, None] * simulated - inverse_norm[:, None] * measured
    return float((measured_norm - along).sum(dtype=float)), derivative


def informed(misfit: Misfit, pairs: np.ndarray, times: np.ndarray) -> Misfit:
    """Return the misfit with what it asks for filled in, and with its answer checked."""
    parameters = inspect.signature(misfit).parameters
    facts = {
        name: each for name, each in {"pairs": pairs, "times": times}.items() if name in parameters
    }

    def checked(simulated: np.ndarray, measured: np.ndarray) -> tuple[float, np.ndarray]:
        answer = misfit(simulated, measured, **facts)
        is_pair = isinstance(answer, tuple | list) and len(answer) == 2
        if not is_pair or np.size(answer[0]) != 1 or np.shape(answer[1]) != simulated.shape:
            raise InputError(
                "misfit: return one number, and its derivative in the shape of the traces."
            )
        return answer

    return checked


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("ij,ij->i", a, b))


MISFITS: dict[str, Misfit] = {"l2": least_squares, "correlation": correlation}
