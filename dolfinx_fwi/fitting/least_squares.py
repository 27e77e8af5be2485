"""A linearised least-squares problem in named blocks: the least of |e - J δ|² + |r + R δ|²."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dolfinx_fwi.gauss_newton import damped_step

# Of the normal matrix's diagonal. That much keeps it regular where the data fix nothing.
_RIDGE = 1e-6

type Blocks = dict[str, np.ndarray]


@dataclass(frozen=True)
class Linearised:
    """Its normal equations.

    Attributes:
        blocks: The place of each block among the unknowns.
        rows: R, of the prior; `prior_residual` is r.
    """

    blocks: dict[str, slice]
    normal: np.ndarray
    slope: np.ndarray
    rows: np.ndarray
    prior_residual: np.ndarray

    @classmethod
    def of(
        cls, columns: Blocks, residual: np.ndarray, rows: np.ndarray, prior_residual: np.ndarray
    ) -> Self:
        """Return the equations of each block's columns of J and of e, all alike in float32."""
        ends = np.cumsum([len(each) for each in columns.values()]).tolist()
        blocks = dict(zip(columns, map(slice, [0, *ends], ends), strict=True))
        jacobian = np.concatenate(list(columns.values())).reshape(-1, residual.size)
        jacobian = jacobian.view(np.float32).astype(float)
        normal = jacobian @ jacobian.T + rows.T @ rows
        slope = jacobian @ residual.ravel().view(np.float32) - rows.T @ prior_residual
        return cls(blocks, normal, slope, rows, prior_residual)

    def inverse(self) -> np.ndarray:
        """Return the inverse of the normal matrix."""
        scales = np.outer(*[self.normal.diagonal() ** -0.5] * 2)
        regular = self.normal * scales + _RIDGE * np.eye(len(scales))
        return np.asarray(scales * np.linalg.inv(regular))

    @property
    def predicted_reduction(self) -> float:
        """What the Gauss-Newton step would take off the cost."""
        return float(self.slope @ self.inverse() @ self.slope)

    def covariances(self) -> Blocks:
        """Return the covariance of each block, with all others free."""
        inverse = self.inverse()
        return {name: inverse[own, own] for name, own in self.blocks.items()}

    def step(self, damping: np.ndarray | float) -> Blocks:
        """Return Levenberg and Marquardt's step, for a share of the diagonal."""
        step = damped_step(self.normal, self.slope, (_RIDGE + damping) * self.normal.diagonal())
        return {name: step[own] for name, own in self.blocks.items()}

    def prior_cost(self, step: Blocks) -> float:
        """Return what a step adds to the prior's cost."""
        after = self.prior_residual + self.rows @ np.concatenate(list(step.values()))
        return float(after @ after - self.prior_residual @ self.prior_residual)
