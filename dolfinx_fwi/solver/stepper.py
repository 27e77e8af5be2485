"""What both steppers share: the interface, the adjoint and checkpointed recomputation.

Step n makes u[n + 1] from the signal s[n] and reads Bᵀ u[n], starting at rest. The adjoint of
that scheme is the same march with the signals reversed, so there is only one march.

A gradient needs Σ_n (λ̈ᵀ dM u + λᵀ dC u̇ + λᵀ dK u). For any symmetric X,

    vᵀ X u = Σ_i (X 1)_i v_i u_i - Σ_{i<j} X_ij (v_i - v_j)(u_i - u_j),

and K 1 = 0 for most waves. So the products of differences on the pairs of the pattern are summed,
which halves the work and avoids cancellation in float32.

With a stride above 1, signals are the coefficients of cubic B-splines, and readings are summed
with the same splines. The march stays its own adjoint, and many ports take far less memory.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from petsc4py import PETSc
from scipy.interpolate import BSpline

from dolfinx_fwi.runtime.errors import BlowUpError
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.solver.halo import Halo
from dolfinx_fwi.solver.schedule import Schedule
from dolfinx_fwi.solver.system import Correlation, Matrices, System

type Forcing = Callable[[np.ndarray, np.ndarray], None]

_STEPS_IN_A_STRETCH = 20
_CUBIC = BSpline.basis_element(np.arange(-2, 3), extrapolate=False)


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


@dataclass(frozen=True)
class TimeMarch:
    """One run through time of a block of shots.

    Attributes:
        state: (2, rows, shots); step n lies in `state[n % 2]`.
        signals: (samples, ports, shots).
        traces: Like `signals`; this rank's part of the readings is added to it, if given.
        slots: (steps,), the snapshot that belongs to each step, or -1.
        correlate: Whether snapshots are correlated with the field, rather than stored.
        begins: The step to which the first signal and the first reading belong.
        forces: Like one step of the state. They are added in each step, if given.
    """

    state: np.ndarray
    signals: np.ndarray
    traces: np.ndarray | None
    slots: np.ndarray
    correlate: bool = False
    begins: int = 0
    forces: np.ndarray | None = None


class Stepper(ABC):
    """Marches blocks of shots. Every method is collective over the matrices' ranks."""

    dtype: type[np.floating]

    def __init__(self, system: System, schedule: Schedule) -> None:
        self.system, self.schedule = system, schedule
        self._no_slots = np.full(schedule.steps, -1, dtype=np.int32)

    @abstractmethod
    def load(self, matrices: Matrices) -> None:
        """Take new values for mass and stiffness."""

    @abstractmethod
    def _zeros(self, *shape: int) -> np.ndarray:
        """Return an array whose last axis has room for at least `shape[-1]` shots."""

    @abstractmethod
    def _advance(self, march: TimeMarch, first: int, last: int) -> None:
        """Take the steps `first` to `last - 1`."""

    @abstractmethod
    def _take_correlation(self) -> Correlation:
        """Return the sums of the marches since the last call, with differences undivided."""

    @abstractmethod
    def _forcing(self, matrix: PETSc.Mat) -> Forcing:
        """Return what adds the product of a matrix with one step of a state to some `forces`."""

    # Rows of a state; where the system's local unknowns lie in it; force per unit of signal.
    _rows: int
    _halo: Halo
    _local_rows: np.ndarray
    _signal_gain: float = 1.0

    def traces(self, signals: np.ndarray) -> np.ndarray:
        """Return the readings for `signals`, both (samples, ports, shots)."""
        march, scale = self._start(signals, reading=True)
        self._march(march, 0, self.schedule.steps)
        return self._readings(march, scale, signals.shape[2])

    def correlate(
        self, signals: np.ndarray, adjoint_signals: Callable[[np.ndarray], np.ndarray]
    ) -> Correlation:
        """March forward, then back from the derivative of a misfit by the readings.

        Args:
            signals: (samples, ports, shots).
            adjoint_signals: Turns the readings into that derivative, of the same shape.
        """
        steps, segments = self.schedule.steps, self.schedule.segments()
        forward, scale = self._start(signals, reading=True)
        restarts = []
        for segment in segments[:-1]:
            restarts.append(forward.state.copy())
            self._march(forward, segment.start, segment.stop)
        slots = self.schedule.slots()
        storing = TimeMarch(forward.state, forward.signals, forward.traces, slots)
        self._march(storing, segments[-1].start, steps)

        derivative = adjoint_signals(self._readings(forward, scale, signals.shape[2]))
        backward, adjoint_scale = self._start(derivative[::-1], reading=False)
        backward = TimeMarch(backward.state, backward.signals, None, slots[::-1].copy(), True)
        for segment in reversed(segments):
            if segment.stop < steps:
                forward.state[:] = restarts.pop()
                again = TimeMarch(forward.state, forward.signals, None, slots)
                self._march(again, segment.start, segment.stop)
            self._march(backward, steps - segment.stop, steps - segment.start)

        sums = self._take_correlation()
        weight = scale * adjoint_scale * self.schedule.interval
        per_step2 = weight / self.schedule.step**2
        return Correlation(
            unknowns=sums.unknowns * per_step2,
            stiffness_pairs=sums.stiffness_pairs * weight,
            mass_pairs=sums.mass_pairs * per_step2,
            values=sums.values * weight,
            rates=sums.rates * weight / (2 * self.schedule.step),
        )

    def linearised(self, change: list[PETSc.Mat]) -> Callable[[np.ndarray], np.ndarray]:
        """Return the map from signals to the derivative of their readings.

        The derivative of the field obeys the same equation, with the force -(dM ü + dC u̇ + dK u).
        `change` is what `step_matrices` makes of dM, dC and dK.
        """
        of_previous, of_present, of_next = map(self._forcing, change)

        def readings(signals: np.ndarray) -> np.ndarray:
            field, scale = self._start(signals, reading=False)
            forces = self._zeros(self._rows, signals.shape[2])
            slope = replace(self._start(0 * signals, reading=True)[0], forces=forces)
            for step in range(self.schedule.steps):
                present, other = field.state[step % 2], field.state[1 - step % 2]
                forces[:] = 0
                of_previous(other, forces)
                of_present(present, forces)
                self._march(field, step, step + 1)
                self._halo.refresh(other)
                of_next(other, forces)
                self._halo.refresh(forces)
                self._march(slope, step, step + 1)
            return self._readings(slope, scale, signals.shape[2])

        return readings

    def fields(
        self, signal: np.ndarray, displacement: np.ndarray, velocity: np.ndarray, steps: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Yield one shot's local unknowns at the rising `steps`, from initial conditions.

        Args:
            signal: (steps, ports).
            displacement: Local unknowns at step 0.
            velocity: Their rates.
            steps: Where to stop and yield.
        """
        drift = velocity * self.schedule.step
        largest = max(np.abs(displacement).max(initial=0), np.abs(drift).max(initial=0))
        march, scale = self._start(
            signal[:, :, None], reading=False, at_least=max(self.system.comm.allgather(largest))
        )
        state, rows = march.state, self._local_rows
        # A step from u[-1] = u[0] gives u[0] + Δt² ü, and with it the Taylor series for u[-1].
        state[:, rows, 0] = displacement / scale
        self._march(march, 0, 1)
        state[1, rows, 0] = (state[1, rows, 0] + state[0, rows, 0]) / 2 - drift / scale
        done = 0
        for step in steps:
            self._march(march, done, step)
            done = step
            yield state[step % 2, rows, 0].astype(float) * scale

    def snapshots(
        self, signals: np.ndarray, steps: np.ndarray, unknowns: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Yield some local unknowns, (unknowns, shots), at the rising `steps` of a march."""
        march, scale = self._start(signals, reading=False)
        rows = self._local_rows[unknowns]
        for done, step in pairwise([0, *steps]):
            self._march(march, done, step)
            yield march.state[step % 2, rows, : signals.shape[2]] * self.dtype(scale)

    def _march(self, march: TimeMarch, first: int, last: int) -> None:
        """`_advance`, with coarse signals spread onto the steps a stretch at a time."""
        stride = self.schedule.stride
        if stride == 1:
            self._advance(march, first, last)
            return
        for begin in range(first, last, _STEPS_IN_A_STRETCH):
            steps = np.arange(begin, min(begin + _STEPS_IN_A_STRETCH, last))
            near = slice(max(0, begin // stride - 1), steps[-1] // stride + 3)
            places = steps[:, None] / stride - np.arange(self.schedule.samples)[near]
            splines = np.nan_to_num(_CUBIC(places)).astype(self.dtype)
            signals = self._zeros(len(steps), *march.signals.shape[1:])
            np.matmul(splines, _flat(march.signals[near]), out=_flat(signals))
            traces = None if march.traces is None else self._zeros(*signals.shape)
            stretch = replace(march, signals=signals, traces=traces, begins=begin)
            self._advance(stretch, begin, begin + len(steps))
            if march.traces is not None and traces is not None:
                _flat(march.traces[near])[:] += splines.T @ _flat(traces)

    def _start(
        self, signals: np.ndarray, reading: bool, at_least: float = 0.0
    ) -> tuple[TimeMarch, float]:
        """Return a march from rest with forces near 1, and the factor that gives true values."""
        largest = max(float(signals.max(initial=0)), -float(signals.min(initial=0)))
        scale = max(largest * self._signal_gain, at_least) or 1.0
        scaled = self._zeros(*signals.shape)
        np.multiply(signals, self._signal_gain / scale, out=scaled[:, :, : signals.shape[2]])
        traces = self._zeros(*signals.shape) if reading else None
        state = self._zeros(2, self._rows, signals.shape[2])
        return TimeMarch(state, scaled, traces, self._no_slots), scale

    def _readings(self, march: TimeMarch, scale: float, shots: int) -> np.ndarray:
        assert march.traces is not None
        readings = summed(self.system.comm, march.traces)
        readings *= scale
        return readings[:, :, :shots]

    def _blow_up(self, march: TimeMarch, step: int) -> BlowUpError:
        return BlowUpError(
            f"The {'adjoint' if march.correlate else 'forward'} wavefield blew up by step {step} "
            f"of {self.schedule.steps}: the time step of {self.schedule.step:.3g} s is unstable "
            "for this model. Set a smaller time.step, or narrower inversion.bounds."
        )


def step_matrices(change: Matrices, step: float) -> list[PETSc.Mat]:
    """Return the factors on u⁻, u and u⁺ in -Δt² (M ü + C u̇ + K u), as new matrices."""
    drag = step / 2 * change.own_damping
    previous = change.mass(-drag)
    present = change.mass()
    following = change.mass(drag)
    for matrix, factor in ((previous, -1.0), (present, 2.0), (following, -1.0)):
        matrix.scale(factor)
    present.axpy(-(step**2), change.stiffness)
    return [previous, present, following]
