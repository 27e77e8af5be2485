"""The misfit of flaws, once the sound part has explained all that it can.

A bent face or a moved corner can echo much like a crack. So the part's own unknowns follow every
trial, by their linearised model and at the price of their prior, and a flaw must beat them.
"""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.fitting.band_fit import BandFit
from dolfinx_fwi.fitting.least_squares import Blocks

# In standard deviations of its prior. Shear waves are far from linear in the figures of columnar
# metal, so a step goes further than this only as far as the data ask for it.
_STEP_OF_METAL = 0.1


class Rivalry:
    """Echoes are weighted samples, as `BandFit.shown` gives them.

    Attributes:
        sound: The residual of the sound part alone.
    """

    def __init__(self, fit: BandFit, echoes: np.ndarray | float) -> None:
        """`echoes` are the spectra of the flaws that the fit has in its model."""
        self.fit, self._problem = fit, fit.linearised
        self.sound = fit.residual + fit.shown(np.zeros_like(fit.part_spectra) + echoes)
        self._jacobian = np.concatenate(list(fit.columns.values())).reshape(-1, fit.residual.size)
        self._inverse = self._problem.inverse()

    def _steps(self, residuals: np.ndarray, with_prior: bool) -> np.ndarray:
        slopes = residuals @ self._jacobian.T - with_prior * self._problem.prior_residual
        return np.asarray(slopes @ self._inverse)

    def step(self, residual: np.ndarray) -> Blocks:
        """Return the step of the part's unknowns that explains most of a residual."""
        problem = self._problem
        damping = np.zeros(len(problem.slope))
        damping[problem.blocks["metal"]] = _STEP_OF_METAL**-2
        slope = self._jacobian @ residual.ravel() - problem.prior_residual
        return replace(problem, slope=slope).step(damping / problem.normal.diagonal())

    def covariance(self, name: str) -> np.ndarray:
        """Return the covariance of one block of those unknowns, in units of their priors."""
        own = self._problem.blocks[name]
        return np.asarray(self._inverse[own, own])

    def cost(self, residual: np.ndarray) -> float:
        """Return the sum of squares that such a step leaves, with the prior's."""
        flat, prior = residual.ravel(), self._problem.prior_residual
        slope = self._jacobian @ flat - prior
        return float(np.dot(flat, flat) + prior @ prior - slope @ self._inverse @ slope)

    def unexplained(self, residual: np.ndarray) -> np.ndarray:
        """Return what such a step leaves of a residual."""
        step = self._steps(residual.ravel(), with_prior=True).astype(np.float32)
        return np.asarray(residual - (step @ self._jacobian).reshape(residual.shape))

    def normal_equations(
        self, residual: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the normal matrix and the slope of some further unknowns, with the part's free."""
        columns = columns.reshape(len(columns), -1)
        flat = residual.ravel()
        shared = (columns @ self._jacobian.T).astype(float)
        normal = columns.astype(float) @ columns.T - shared @ self._inverse @ shared.T
        return normal, columns @ flat - shared @ self._steps(flat, with_prior=True)
