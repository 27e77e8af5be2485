"""The inversion: band by band, iteration by iteration."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from dolfinx_fwi.calibration.run import calibrate
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.misfits import MISFITS, Misfit
from dolfinx_fwi.fem.penalty import Regulariser
from dolfinx_fwi.inversion.checkpoint import InversionCheckpoint, fingerprint
from dolfinx_fwi.inversion.objective import Evaluation, Objective
from dolfinx_fwi.inversion.optimiser import Optimiser, lbfgsb, with_tao
from dolfinx_fwi.inversion.parameters import Parameters, Parametrisation
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.inversion.verdict import judge
from dolfinx_fwi.physics.integrands import Physics
from dolfinx_fwi.physics.scaling import Scaling, chosen_law
from dolfinx_fwi.planning.own_mesh import UserMesh
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike
from dolfinx_fwi.runtime.log import collected_warnings, log, progress
from dolfinx_fwi.simulation.field import Field
from dolfinx_fwi.simulation.fit import DataFit

# The misfit has stalled when so many iterations have lowered it by less than this share.
_STALL_ITERATIONS, _STALL_SHARE = 4, 0.03


class _Stalled(Exception):
    """Ends the optimiser's run from within `accept`."""


def invert(
    case: Case,
    capture: Capture,
    *,
    start: Field | fem.Function | None = None,
    scaling: Scaling | None = None,
    physics: Physics | None = None,
    misfit: Misfit | None = None,
    regulariser: Regulariser | None = None,
    parametrisation: Parametrisation | None = None,
    optimiser: Optimiser | PETSc.TAO = lbfgsb,
    mesh: UserMesh | None = None,
    callback: Callable[[Result], object] | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Result:
    """Find the γ that explains a capture. Collective.

    Args:
        case: Its truth is dropped unseen.
        capture: The traces to fit.
        start: An earlier result's model or a function, on any mesh, in place of `inversion.start`.
        scaling: A law to use in place of `inversion.scaling`.
        physics: An equation to use in place of the case's material and its scaling.
        misfit: A function to use in place of `inversion.misfit`.
        regulariser: Maps γ to a UFL functional, which is added to the misfit over its first value.
        parametrisation: Gives γ from unknowns of one's own.
        optimiser: A function or a PETSc TAO solver, to use in place of L-BFGS-B.
        mesh: A mesh to use in place of the grid.
        callback: Gets the result so far, on every rank, at the start and after each iteration.
        checkpoint: A folder in which every evaluation is kept.
        resume: Whether to go on from what that folder holds.
        overwrite: Whether to replace it instead.
        comm: The ranks that share the work.
    """
    law = chosen_law(case.inversion.scaling, scaling, physics)
    if parametrisation is not None and (start is not None or case.inversion.start):
        raise InputError("A parametrisation has its own start. Give no other.")
    if isinstance(start, fem.Function):
        start = Field.from_dolfinx(start, "gamma")
    if not isinstance(start, Field | None):
        raise InputError(f"start: give a Field or a Function, not a {type(start).__name__}.")
    with ExitStack() as stack:
        warnings, store = stack.enter_context(collected_warnings(capture.warnings)), None
        if checkpoint is not None:
            held = InversionCheckpoint.held(
                Path(checkpoint), fingerprint(case, capture), resume, overwrite, comm
            )
            store = stack.enter_context(held)
        case, calibrator = store.as_started(case) if store else (case, calibrate)
        if start is None and case.inversion.start is not None:
            start = Field.load(case.inversion.start)
        try:
            fit = DataFit(case, capture, law, mesh, comm, calibrator)
        except InputError as error:
            if calibrator is calibrate:
                raise
            raise InputError(
                f"cannot resume {checkpoint}, which may be of another problem. {error}"
            ) from None
        parameters = Parameters(fit, start, parametrisation)
        objective = Objective(
            fit, parameters, misfit or MISFITS[case.inversion.misfit], regulariser
        )
        run = _Run(fit, parameters, objective, store, callback, warnings)
        return run.finish(with_tao(optimiser) if isinstance(optimiser, PETSc.TAO) else optimiser)


def run_inversion(fit: DataFit, deadline: float = np.inf) -> Result:
    """Run `invert` with its defaults, on a capture that is calibrated and a run that is planned.

    The iteration that passes the `deadline`, on the clock `time.monotonic`, is the last.
    """
    parameters = Parameters(fit, None)
    objective = Objective(fit, parameters, MISFITS[fit.case.inversion.misfit])

    def stop_when_late(result: Result) -> None:
        is_late = fit.simulation.ranks.world.bcast(time.monotonic() > deadline)
        if is_late and result.iterations:
            raise _Stalled

    callback = stop_when_late if deadline < np.inf else None
    return _Run(fit, parameters, objective, None, callback, ()).finish(lbfgsb)


class _Run:
    def __init__(
        self,
        fit: DataFit,
        parameters: Parameters,
        objective: Objective,
        store: InversionCheckpoint | None,
        callback: Callable[[Result], object] | None,
        warnings: Sequence[str],
    ) -> None:
        log.info("Inverting %s", fit.simulation.describe())
        self._fit, self._parameters, self._store = fit, parameters, store
        self._callback, self._warnings = callback, warnings
        self._objective = objective
        self._iterations = fit.case.inversion.iterations
        self._count_was_asked = "iterations" in fit.case.inversion.model_fields_set
        if fit.measurement.failures and not self._count_was_asked:
            self._iterations = 0  # no model could be trusted
        self._stage_began = 0
        first = self._objective.evaluate(parameters.start, 0, None)
        self._sound_traces = fit.simulated(np.ones(fit.shape))
        if store is not None:
            first = store.begin(first, fit.case, fit.measurement.calibration, objective.probes())
        self._first = self._latest = first
        self._evaluations, self._misfit = 1, [1.0]
        self._x = self._first.x
        self._clock = (time.monotonic(), 0)

    def finish(self, optimiser: Optimiser) -> Result:
        if self._callback:
            self._callback(self._result())
        stages = self._objective.stages
        for stage in range(stages):
            # Later stages get the odd iterations, and those that an earlier one did not need.
            left = self._iterations + 1 - len(self._misfit)
            if share := left // (stages - stage):
                function = partial(self._function, stage)
                accept = partial(self._accept, stage)
                self._stage_began = len(self._misfit) - 1
                with suppress(_Stalled):
                    optimiser(function, self._x.copy(), self._parameters.bounds, share, accept)
        if len(self._misfit) <= self._iterations:
            log.info("Stopped after %d iterations: the misfit has stalled", len(self._misfit) - 1)
        fit, result = self._fit, self._result()
        corrections = self._parameters.corrections(self._x)
        fitted = fit.simulated(self._parameters.model(self._x), corrections)
        verdict = judge(fit, result.model, self._sound_traces, fitted)
        return replace(
            result, _gather=fit.gather(fitted), _verdict=verdict, _corrections=corrections
        )

    def _has_stalled(self) -> bool:
        recent = self._misfit[self._stage_began :][-1 - _STALL_ITERATIONS :]
        # Where noise is most of the misfit, what counts is the part that has been explained.
        matters = max(min(recent[-1], 1 - recent[-1]), _STALL_SHARE)
        return len(recent) > _STALL_ITERATIONS and recent[0] - recent[-1] < _STALL_SHARE * matters

    def _evaluation(self, stage: int, x: np.ndarray) -> Evaluation:
        latest, store, number = self._latest, self._store, self._evaluations
        if latest.stage == stage and np.array_equal(latest.x, x):
            return latest
        stored = store.replay(number, stage, x) if store else None
        if stored is not None:
            self._latest = replace(stored, x=x.copy())
            self._clock = (time.monotonic(), len(self._misfit))
        else:
            self._latest = self._objective.evaluate(x, stage, self._first)
            if store:
                store.store(number, self._latest)
        self._evaluations += 1
        return self._latest

    def _function(self, stage: int, x: np.ndarray) -> tuple[float, np.ndarray]:
        evaluation = self._evaluation(stage, x)
        return evaluation.value, evaluation.gradient.copy()

    def _accept(self, stage: int, x: np.ndarray) -> None:
        self._x, initial = x.copy(), self._first.misfits[-1]
        self._misfit.append(
            float(self._evaluation(stage, x).misfits[-1] / initial) if initial else 1.0
        )
        done, (started, replayed) = len(self._misfit) - 1, self._clock
        band = f"  band {stage + 1}/{self._objective.stages}" * (self._objective.stages > 1)
        text = f"iteration {done}/{self._iterations}{band}  misfit {100 * self._misfit[-1]:.2f} %"
        progress(text, done, self._iterations, started, replayed)
        if self._callback:
            self._callback(self._result())
        if not self._count_was_asked and self._has_stalled():
            raise _Stalled

    def _result(self) -> Result:
        fit = self._fit
        model = fit.field(
            dict(zip(fit.plan.law.fields, self._parameters.model(self._x), strict=True))
        )
        return Result(
            model,
            tuple(self._misfit),
            self._evaluations,
            tuple(self._warnings),
            fit.case,
            fit.measurement,
            parameters=self._parameters.of_gamma(self._x).copy(),
        )
