"""The damped Gauss–Newton step, which the faces, the metal and the flaws take."""

import numpy as np


def damped_step(
    normal: np.ndarray,
    slope: np.ndarray,
    damping: np.ndarray | float = 0.0,
    longest: float = np.inf,
) -> np.ndarray:
    """Return δ from (JᵀJ + diag(damping)) δ = Jᵀe, shortened until no entry is over `longest`."""
    damped = normal + np.diag(np.broadcast_to(damping, slope.shape))
    step = np.linalg.solve(damped, slope)
    return np.asarray(step * min(1, longest / (np.abs(step).max(initial=0) + 1e-30)))
