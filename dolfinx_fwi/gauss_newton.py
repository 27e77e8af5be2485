"""The damped Gauss–Newton step, which the calibration, the faces, the metal and the flaws take."""

import numpy as np


def damped_step(
    normal: np.ndarray,
    slope: np.ndarray,
    damping: np.ndarray | float = 0.0,
    longest: float = np.inf,
) -> np.ndarray:
    """Return δ from (JᵀJ + diag(damping)) δ = Jᵀe, shortened until no entry is over `longest`."""
    damped = normal + np.diag(np.broadcast_to(damping, slope.shape))
    # The unknowns may differ in size by many orders.
    scales = np.abs(damped.diagonal()) ** -0.5
    step = scales * np.linalg.solve(damped * np.outer(scales, scales), scales * slope)
    return np.asarray(step / max(1.0, np.abs(step).max(initial=0) / longest))
