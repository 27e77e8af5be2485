"""The reference stepper: PETSc, float64, one shot at a time."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from dolfinx_fwi.solver.halo import Halo
from dolfinx_fwi.solver.schedule import Schedule
from dolfinx_fwi.solver.stepper import Forcing, Stepper, TimeMarch
from dolfinx_fwi.solver.system import Correlation, Matrices, System, mass_solver

_STEPS_BETWEEN_CHECKS = 8
_BLOWN_UP = 1e15


class PetscStepper(Stepper):
    """Solves (M + Δt/2 C)(u⁺ - 2u + u⁻) = Δt² (B s - K u) - Δt C (u - u⁻) at every step."""

    dtype = np.float64

    def __init__(self, system: System, schedule: Schedule) -> None:
        super().__init__(system, schedule)
        self._rows = len(system.unknowns)
        self._local_rows = np.arange(self._rows)
        self._halo = Halo(system.pattern.stiffness, system.unknowns)
        first, last = system.pattern.stiffness.getOwnershipRange()
        self._ports = system.ports.tocsr()[first:last]
        self._readers = self._ports.T.tocsr()
        self._field, self._force = system.pattern.stiffness.createVecs()
        self._change = self._field.duplicate()
        self._snapshots = np.zeros((schedule.kept, len(system.gradient_pattern.unknowns)))
        self._sums = self.system.gradient_pattern.no_correlation()

    def load(self, matrices: Matrices) -> None:
        step = self.schedule.step
        self._stiffness = matrices.stiffness
        self._damping = self.system.damping + matrices.own_damping
        self._solver = mass_solver(matrices, self.system.fixed, step / 2 * self._damping)
        self._force.array[:] = abs(self._ports).sum(axis=1)
        self._force.array[self.system.fixed] = 0
        self._solver.solve(self._force, self._change)
        self._signal_gain = step**2 * self._change.norm(PETSc.NormType.INFINITY) or 1.0

    def _zeros(self, *shape: int) -> np.ndarray:
        return np.zeros(shape)

    def _advance(self, march: TimeMarch, first: int, last: int) -> None:
        system, dt = self.system, self.schedule.step
        owned = slice(len(system.fixed))
        assert march.state.shape[2] == 1, "this stepper takes one shot at a time"
        for step in range(first, last):
            now, other = march.state[step % 2, :, 0], march.state[1 - step % 2, :, 0]
            previous = other.copy()
            self._field.array[:] = now[owned]
            self._stiffness.mult(self._field, self._force)
            force = self._force.array
            force[:] = (
                self._ports @ march.signals[step - march.begins, :, 0] / self._signal_gain - force
            )
            force *= dt**2
            force -= dt * self._damping * (now[owned] - previous[owned])
            if march.forces is not None:
                force += march.forces[owned, 0]
            force[system.fixed] = 0
            self._solver.solve(self._force, self._change)
            other[owned] = 2 * now[owned] - previous[owned] + self._change.array_r
            self._halo.refresh(other)

            if march.traces is not None:
                march.traces[step - march.begins, :, 0] += self._readers @ now[owned]
            slot = march.slots[step]
            if slot >= 0 and march.correlate:
                self._correlate((previous, now, other), self._snapshots[slot])
            elif slot >= 0:
                self._snapshots[slot] = now[system.gradient_pattern.unknowns]
            if step % _STEPS_BETWEEN_CHECKS == 0:
                sound = bool(np.abs(other).max(initial=0) < _BLOWN_UP)
                if not system.comm.allreduce(sound, MPI.LAND):
                    raise self._blow_up(march, step)

    def _forcing(self, matrix: PETSc.Mat) -> Forcing:
        field, product = matrix.createVecs()
        owned = slice(len(self.system.fixed))

        def add(state: np.ndarray, forces: np.ndarray) -> None:
            field.array[:] = state[owned, 0]
            matrix.mult(field, product)
            forces[owned, 0] += product.array_r

        return add

    def _correlate(self, steps: tuple[np.ndarray, ...], snapshot: np.ndarray) -> None:
        wanted, (previous, adjoint, following) = self.system.gradient_pattern, steps
        change = following - 2 * adjoint + previous
        lower = wanted.unknowns if wanted.has_lower_terms else wanted.unknowns[:0]
        forward = np.zeros(self._rows)
        forward[wanted.unknowns] = snapshot

        def across(field: np.ndarray, pairs: np.ndarray) -> np.ndarray:
            i, j = pairs.T
            return (field[i] - field[j]) * (forward[i] - forward[j])

        self._sums += Correlation(
            change[wanted.unknowns] * snapshot,
            across(adjoint, wanted.stiffness_pairs),
            across(change, wanted.mass_pairs),
            adjoint[lower] * forward[lower],
            (following - previous)[lower] * forward[lower],
        )

    def _take_correlation(self) -> Correlation:
        sums, self._sums = self._sums, self.system.gradient_pattern.no_correlation()
        return sums
