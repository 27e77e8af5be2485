"""The default optimiser, and the form that any other must have."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

type Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
type Accept = Callable[[np.ndarray], None]
# optimiser(function, start, bounds, iterations, accept) calls `accept` after each iteration.
type Optimiser = Callable[[Function, np.ndarray, tuple[float, float], int, Accept], object]

_FIRST_MOVE = 0.1
_MEMORY = 10


def lbfgsb(
    function: Function,
    start: np.ndarray,
    bounds: tuple[float, float],
    iterations: int,
    accept: Accept,
) -> None:
    """SciPy's L-BFGS-B, in variables scaled so that its first trial moves γ by 0.1."""
    gradient = function(start)[1]
    blocked = ((start <= bounds[0]) & (gradient > 0)) | ((start >= bounds[1]) & (gradient < 0))
    steepest = np.abs(gradient[~blocked]).max(initial=0)
    if not steepest:
        return
    scale = np.sqrt(_FIRST_MOVE / steepest)

    def unscaled(z: np.ndarray) -> np.ndarray:
        return np.clip(start + scale * z, *bounds)

    def scaled_function(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = function(unscaled(z))
        return value, scale * slope

    minimize(
        scaled_function,
        np.zeros(len(start)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds((bounds[0] - start) / scale, (bounds[1] - start) / scale),
        callback=lambda z: accept(unscaled(z)),
        options={"maxiter": iterations, "maxcor": _MEMORY, "maxls": 8, "ftol": 0, "gtol": 0},
    )
