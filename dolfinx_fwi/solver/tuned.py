"""The default stepper: many shots at once in float32, through kernel.c."""

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import splu

from dolfinx_fwi.solver.kernel import ENTRY, Struct, aligned_zeros, load_kernel
from dolfinx_fwi.solver.patch import Patch
from dolfinx_fwi.solver.runs import find_runs, shifts_row_above
from dolfinx_fwi.solver.schedule import Schedule
from dolfinx_fwi.solver.stepper import March, Stepper
from dolfinx_fwi.solver.system import Correlation, Matrices, System

# Weights that are multiples of this sum exactly in float32, so a uniform field stays at rest.
_QUANTUM = 2.0**-23
_STENCILS = (5, 7)


class TunedStepper(Stepper):
    """Lays the system out as the `plan` of kernel.h and runs it pass by pass."""

    dtype = np.float32

    def __init__(self, system: System, schedule: Schedule) -> None:
        super().__init__(system, schedule)
        self._patch = patch = Patch(system)
        self._rows, self._local_rows = len(patch.rows), patch.local_rows
        self._fixed = patch.halo.spread(system.fixed) > 0
        self._damping = patch.halo.spread(system.damping)
        self._coupled = np.zeros(self._rows, dtype=bool)
        if system.pattern.consistent_mass is not None:
            filled = np.diff(patch.restrict(system.pattern.consistent_mass).indptr) > 0
            self._coupled = filled[patch.order] & ~self._fixed
        delay = np.minimum(patch.halo.spread(system.travel_time) / schedule.step, 2**30)
        delay[self._coupled] = 0
        delay[self._fixed] = 2**30
        self._plan = Struct(
            "plan",
            rows=self._rows,
            steps=schedule.steps,
            delay=delay,
            chunks=len(patch.chunk_start) - 1,
            first_coupled=np.searchsorted(np.flatnonzero(self._coupled), patch.chunk_start),
        )
        self._plan_rows()
        self._plan_ports()
        self._plan_runs(self._plan_correlations())
        self._scratch = aligned_zeros(2 * self._coupled.sum(), schedule.width)
        self._snapshots = aligned_zeros(
            schedule.kept, len(system.gradient_pattern.unknowns), schedule.width
        )

    def _plan_rows(self) -> None:
        """Each row holds its diagonal, then its couplings."""
        couplings = self._patch.couplings
        self._coupling_row = np.repeat(np.arange(self._rows), np.diff(couplings.indptr))
        starts = couplings.indptr + np.arange(self._rows + 1)
        self._diagonal_slot = starts[:-1]
        self._coupling_slot = np.arange(couplings.nnz) + self._coupling_row + 1
        self._entries = np.zeros(starts[-1], ENTRY)
        self._entries["column"][self._diagonal_slot] = np.arange(self._rows)
        self._entries["column"][self._coupling_slot] = couplings.indices
        self._row_start = starts

    def _plan_ports(self) -> None:
        ports = self.system.ports
        rows = self._patch.find(ports.row)
        here = np.flatnonzero(rows >= 0)
        here = here[np.argsort(rows[here])]
        self._port_row, self._port_weight = rows[here], ports.data[here]
        self._plan.set(
            ports=ports.shape[1],
            ports_before=np.searchsorted(self._port_row, np.arange(self._rows + 1)),
            port=ports.col[here],
            port_reading=self._port_weight * self._patch.halo.owned[self._port_row],
        )

    def _plan_correlations(self) -> sparse.csr_array:
        """Returns the stiffness pairs, as a matrix from watched rows to patch rows."""
        wanted, to_patch = self.system.gradient_pattern, self._patch.local_rows
        rows = to_patch[wanted.unknowns]
        self._watched = watched = np.sort(rows)
        pairs = np.sort(np.searchsorted(watched, to_patch[wanted.stiffness_pairs]), axis=1)
        order = np.lexsort(pairs.T[::-1])
        starts = np.searchsorted(pairs[order, 0], np.arange(len(watched) + 1))
        # A coupled row's acceleration comes from the solve, as its pair with a row at rest.
        solved = self._coupled[rows]
        alone = np.column_stack([rows[solved], np.full(solved.sum(), -1)])
        mass_pairs = np.vstack([to_patch[wanted.mass_pairs], alone])
        by_row = np.argsort(mass_pairs[:, 0])
        self._mass_pairs, mass_places = (
            mass_pairs[by_row],
            len(watched) + len(pairs) + np.argsort(by_row),
        )
        of_unknown = np.searchsorted(watched, rows)
        of_unknown[solved] = mass_places[len(wanted.mass_pairs) :]
        self._sum_places = (
            of_unknown,
            len(watched) + np.argsort(order),
            mass_places[: len(wanted.mass_pairs)],
        )
        self._sums = np.zeros(len(watched) + len(pairs) + len(mass_pairs))
        self._plan.set(
            watched=len(watched),
            watched_before=np.searchsorted(watched, np.arange(self._rows + 1)),
            watched_row=watched,
            pair_start=starts,
            partner=pairs[order, 1],
            first_mass_pair=np.searchsorted(self._mass_pairs[:, 0], self._patch.chunk_start)
            * self._coupled.any(),
        )
        return sparse.csr_array(
            (np.ones(len(pairs), bool), watched[pairs[order, 1]], starts),
            (len(watched), self._rows),
        )

    def _plan_runs(self, pairs: sparse.csr_array) -> None:
        patch, watched = self._patch, self._watched
        entries = np.diff(patch.couplings.indptr) + 1
        stencil = np.where(np.isin(entries, _STENCILS), entries, 0)
        stencil[self._port_row] = 0
        stencil[watched] *= np.diff(pairs.indptr) == entries[watched] // 2
        continues = shifts_row_above(patch.couplings)
        continues[1:] &= ~np.diff(np.isin(np.arange(self._rows), watched))
        continues[watched] &= shifts_row_above(pairs)
        run_start, kinds = find_runs(stencil, continues, patch.chunk_start)
        self._is_needed = np.repeat(np.repeat(kinds > 0, np.diff(run_start)), entries)
        first_run = np.searchsorted(run_start, patch.chunk_start)
        self._plan.set(first_run=first_run, run_start=run_start, stencil=kinds)

    def load(self, matrices: Matrices) -> None:
        patch, dt = self._patch, self.schedule.step
        diagonal = patch.halo.spread(matrices.lumped_mass.array_r) + dt / 2 * self._damping
        if matrices.consistent_mass is not None:
            mass = patch.restrict(matrices.consistent_mass)[patch.order][:, patch.order]
            mass = mass + sparse.diags_array(diagonal)
            diagonal = mass.diagonal()
            self._factorise(mass, diagonal)
        inverse = np.divide(1, diagonal, out=np.zeros(self._rows), where=~self._fixed)

        stiffness = patch.restrict(matrices.stiffness).data[patch.couplings.data]
        weights = _quantised(-(dt**2) * inverse[self._coupling_row] * stiffness)
        friction = _quantised(dt * self._damping * inverse)
        coasting = ~self._fixed & ~self._coupled
        row_sums = np.bincount(self._coupling_row, weights, self._rows)
        self._entries["weight"][self._coupling_slot] = weights
        self._entries["weight"][self._diagonal_slot] = 2 * coasting - friction - row_sums
        # Where γ is even, the terms of neighbouring elastic cells cancel in a sixth of the entries.
        kept = np.flatnonzero(self._is_needed | (self._entries["weight"] != 0))
        self._plan.set(
            entries=self._entries[kept], row_start=np.searchsorted(kept, self._row_start)
        )

        force = dt**2 * self._port_weight * inverse[self._port_row]
        largest = np.abs(force).max(initial=0)
        self._signal_gain = float(self.system.comm.allreduce(largest, MPI.MAX)) or 1.0
        self._plan.set(previous_weight=friction - coasting, port_force=force / self._signal_gain)

    def _factorise(self, mass: sparse.csr_array, diagonal: np.ndarray) -> None:
        """Factor the coupled rows, each divided by its diagonal as its force will be."""
        rows = np.flatnonzero(self._coupled)
        if not len(rows):
            return
        block = sparse.diags_array(1 / diagonal[rows]) @ mass[rows][:, rows]
        factors = splu(
            block.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        # The chunks' solves are independent, so the factors stay triangular chunk by chunk.
        eliminated = rows[np.argsort(factors.perm_c)]
        order = np.argsort(
            np.searchsorted(self._patch.chunk_start, eliminated, "right"), kind="stable"
        )
        left, right = (each.tocsr()[order][:, order] for each in (factors.L, factors.U))
        inverse_pivot = 1 / right.diagonal()
        lower = sparse.tril(left, -1, format="csr")
        upper = sparse.triu(sparse.diags_array(inverse_pivot) @ right, 1, format="csr")
        place = np.full(self._rows + 1, -1)
        place[eliminated[order]] = np.arange(len(rows))
        pairs = self._mass_pairs
        in_snapshot = np.where(pairs < 0, -1, np.searchsorted(self._watched, pairs))
        self._plan.set(
            mass_pair=np.hstack([place[pairs], in_snapshot]),
            coupled=len(rows),
            coupled_row=eliminated[order],
            inverse_pivot=inverse_pivot,
            lower_start=lower.indptr,
            upper_start=upper.indptr,
            lower=np.rec.fromarrays([lower.indices, -lower.data], dtype=ENTRY),
            upper=np.rec.fromarrays([upper.indices, -upper.data], dtype=ENTRY),
        )

    def _zeros(self, *shape: int) -> np.ndarray:
        lanes = self.schedule.lanes
        return aligned_zeros(*shape[:-1], -(-shape[-1] // lanes) * lanes)

    def _advance(self, march: March, first: int, last: int) -> None:
        width, comm = march.state.shape[2], self.system.comm
        assert width <= self.schedule.width, "the block is wider than the buffers"
        kernel = load_kernel(self.schedule.lanes, width // self.schedule.lanes)
        job = Struct(
            "job",
            state=march.state,
            scratch=self._scratch,
            signals=march.signals,
            traces=march.traces,
            begins=march.begins,
            slot=march.slots,
            snapshots=self._snapshots,
            sums=self._sums if march.correlate else None,
        )
        for begin in range(first, last, self._patch.depth):
            end = min(begin + self._patch.depth, last)
            self._patch.halo.refresh(*march.state)
            sound = kernel.march(self._plan.pointer, job.pointer, begin, end)
            if not (sound if comm.size == 1 else comm.allreduce(sound, MPI.MIN)):
                raise self._blow_up(march, end)

    def _take_correlation(self) -> Correlation:
        sums = Correlation(*(self._sums[places] for places in self._sum_places))
        self._sums[:] = 0
        return sums


def _quantised(weights: np.ndarray) -> np.ndarray:
    return np.rint(weights / _QUANTUM) * _QUANTUM
