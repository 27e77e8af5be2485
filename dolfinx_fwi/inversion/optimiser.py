"""The default optimiser, PETSc's, and the form that any other must have."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy.optimize import Bounds, minimize

from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.parallel import joined

type Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
type Accept = Callable[[np.ndarray], None]
# optimiser(function, start, bounds, iterations, accept) calls `accept` after each iteration.
type Optimiser = Callable[[Function, np.ndarray, tuple[Any, Any], int, Accept], object]

_FIRST_MOVE = 0.1
_MEMORY = 10
_NEED_MORE_THAN_GRADIENTS = {
    *("nls", "ntr", "ntl", "tron", "bnls", "bntr", "bntl", "gpcg", "bqpip", "brgn", "pounders"),
    *("lcl", "ssils", "ssfls", "asils", "asfls", "ipm", "pdipm", "admm", "almm"),
}


class _Scaled:
    """The problem in variables z, in which a first step down the gradient moves x by 0.1."""

    def __init__(self, function: Function, start: np.ndarray, bounds: tuple[Any, Any]) -> None:
        self._function, self._start, self._bounds = function, start, bounds
        gradient = function(start)[1]
        blocked = ((start <= bounds[0]) & (gradient > 0)) | ((start >= bounds[1]) & (gradient < 0))
        self.steepest = np.abs(gradient[~blocked]).max(initial=0)
        self._scale = np.sqrt(_FIRST_MOVE / (self.steepest or 1))
        self.low, self.high = ((bound - start) / self._scale for bound in bounds)

    def unscaled(self, z: np.ndarray) -> np.ndarray:
        return np.clip(self._start + self._scale * z, *self._bounds)

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = self._function(self.unscaled(z))
        return value, self._scale * slope


def lbfgsb(
    function: Function, start: np.ndarray, bounds: tuple[Any, Any], iterations: int, accept: Accept
) -> None:
    """SciPy's L-BFGS-B."""
    scaled = _Scaled(function, start, bounds)
    if not scaled.steepest:
        return
    minimize(
        scaled,
        np.zeros(len(start)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(scaled.low, scaled.high),
        callback=lambda z: accept(scaled.unscaled(z)),
        options={"maxiter": iterations, "maxcor": _MEMORY, "maxls": 8, "ftol": 0, "gtol": 0},
    )


def with_tao(solver: PETSc.TAO) -> Optimiser:
    """Return an optimiser that runs a PETSc TAO solver, which must need gradients alone."""
    if not solver.handle:
        raise InputError("optimiser: the TAO solver is empty. Make it with PETSc.TAO().create().")
    if (kind := solver.getType()) is None:
        solver.setType("bqnls")
    elif kind in _NEED_MORE_THAN_GRADIENTS:
        raise InputError(
            f"optimiser: TAO's {kind!r} needs more than gradients. Use 'bqnls', 'blmvm' or 'bncg', "
            "or write a loop of your own with Problem.hessian."
        )

    def optimiser(
        function: Function, start: np.ndarray, bounds: tuple[Any, Any], count: int, accept: Accept
    ) -> None:
        scaled = _Scaled(function, start, bounds)
        if scaled.steepest:
            _TaoRun(solver, scaled, accept).solve(count)

    return optimiser


class _TaoRun:
    """PETSc cannot pass an exception on, so one ends the solve and is raised after it."""

    def __init__(self, solver: PETSc.TAO, scaled: _Scaled, accept: Accept) -> None:
        self._solver, self._scaled, self._accept = solver, scaled, accept
        self._failure: BaseException | None = None
        self._accepted, self._iterations = np.zeros(len(scaled.low)), 0

    def solve(self, iterations: int) -> None:
        solver, z = self._solver, PETSc.Vec().create(self._solver.comm)
        z.setSizes(len(self._accepted))
        z.setUp()
        self._own = slice(*z.getOwnershipRange())
        low = z.duplicate()
        high = z.duplicate()
        low.array[:] = self._scaled.low[self._own].clip(PETSc.NINFINITY)
        high.array[:] = self._scaled.high[self._own].clip(max=PETSc.INFINITY)
        solver.setSolution(z)
        solver.setVariableBounds(low, high)
        solver.setObjectiveGradient(self._evaluate, z.duplicate())
        solver.setMaximumIterations(iterations)
        solver.setConvergenceTest(lambda _: self._after_a_step(iterations))
        solver.solve()
        if self._failure is not None:
            raise self._failure

    def _whole(self, z: PETSc.Vec) -> np.ndarray:
        return joined(z.comm.tompi4py(), np.array(z.array_r))

    def _evaluate(self, _: PETSc.TAO, z: PETSc.Vec, gradient: PETSc.Vec) -> float:
        value, slope = 0.0, np.zeros(len(self._accepted))
        if self._failure is None:
            try:
                value, slope = self._scaled(self._whole(z))
            except BaseException as error:
                self._failure = error
        gradient.array[:] = slope[self._own]
        return value

    def _after_a_step(self, iterations: int) -> None:
        solver, z = self._solver, self._whole(self._solver.getSolution())
        has_moved = not np.array_equal(z, self._accepted)
        if has_moved and self._failure is None:
            self._accepted, self._iterations = z, self._iterations + 1
            try:
                self._accept(self._scaled.unscaled(z))
            except BaseException as error:
                self._failure = error
        has_stalled = solver.getIterationNumber() > 0 and not has_moved
        if self._failure is not None or self._iterations >= iterations or has_stalled:
            solver.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)
