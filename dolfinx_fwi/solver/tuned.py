"""The default stepper: many shots at once in float32, through kernel.c."""

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import splu

from dolfinx_fwi.fem.system import Correlation, Matrices, System
from dolfinx_fwi.solver.kernel import ENTRY, Struct, aligned_zeros, load_kernel
from dolfinx_fwi.solver.patch import Patch
from dolfinx_fwi.solver.schedule import Schedule
from dolfinx_fwi.solver.stepper import March, Stepper

# Weights that are multiples of this sum exactly in float32, so a uniform field stays at rest.
_QUANTUM = 2.0**-23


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
            chunk_start=patch.chunk_start,
            awake=np.zeros(2 * len(patch.chunk_start)),
        )
        self._plan_rows()
        self._plan_ports()
        self._plan_watch()
        scratch_rows = 2 * self._coupled.sum() + np.diff(patch.chunk_start).max()
        self._scratch = aligned_zeros(scratch_rows, schedule.width)
        self._snapshots = aligned_zeros(schedule.kept, len(system.watch.unknowns), schedule.width)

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
        self._plan.set(row_start=starts, entries=self._entries)

    def _plan_ports(self) -> None:
        ports = self.system.ports
        rows = self._patch.find(ports.row)
        here = np.flatnonzero(rows >= 0)
        here = here[np.argsort(rows[here])]
        self._port_row, self._port_weight = rows[here], ports.data[here]
        self._plan.set(
            ports=ports.shape[1],
            port_start=np.searchsorted(self._port_row, self._patch.chunk_start),
            port_row=self._port_row,
            port=ports.col[here],
            port_reading=self._port_weight * self._patch.halo.owned[self._port_row],
        )

    def _plan_watch(self) -> None:
        watch, to_patch = self.system.watch, self._patch.local_rows
        watched = np.sort(to_patch[watch.unknowns])
        pairs = np.sort(np.searchsorted(watched, to_patch[watch.stiffness_pairs]), axis=1)
        order = np.lexsort(pairs.T[::-1])
        self._sum_of_unknown = np.searchsorted(watched, to_patch[watch.unknowns])
        self._sum_of_pair = len(watched) + np.argsort(order)
        self._sums = np.zeros(len(watched) + len(pairs) + len(watch.mass_pairs))
        self._plan.set(
            watched=len(watched),
            watched_start=np.searchsorted(watched, self._patch.chunk_start),
            watched_row=watched,
            stiffness_start=np.searchsorted(pairs[order, 0], np.arange(len(watched) + 1)),
            stiffness_partner=pairs[order, 1],
            mass_pairs=len(watch.mass_pairs),
            mass_pair=np.searchsorted(watched, to_patch[watch.mass_pairs]),
        )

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

        force = dt**2 * self._port_weight * inverse[self._port_row]
        largest = np.abs(force).max(initial=0)
        self._signal_gain = float(self.system.comm.allreduce(largest, MPI.MAX)) or 1.0
        self._plan.set(recall=friction - coasting, port_force=force / self._signal_gain)

    def _factorise(self, mass: sparse.csr_array, diagonal: np.ndarray) -> None:
        """Factor the coupled rows, each divided by its diagonal as its force will be."""
        rows = np.flatnonzero(self._coupled)
        if not len(rows):
            return
        block = sparse.diags_array(1 / diagonal[rows]) @ mass[rows][:, rows]
        factors = splu(
            block.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        inverse_pivot = 1 / factors.U.diagonal()
        lower = sparse.tril(factors.L, -1, format="csr")
        upper = sparse.triu(sparse.diags_array(inverse_pivot) @ factors.U, 1, format="csr")
        self._plan.set(
            coupled=len(rows),
            coupled_row=rows[np.argsort(factors.perm_c)],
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
        kernel = load_kernel(width // self.schedule.lanes)
        job = Struct(
            "job",
            state=march.state,
            scratch=self._scratch,
            signals=march.signals,
            traces=march.traces,
            slot=march.slots,
            snapshots=self._snapshots,
            sums=self._sums if march.correlate else None,
        )
        for begin in range(first, last, self._patch.depth):
            end = min(begin + self._patch.depth, last)
            for half in march.state:
                self._patch.halo.refresh(half)
            sound = kernel.march(self._plan.pointer, job.pointer, begin, end)
            if not (sound if comm.size == 1 else comm.allreduce(sound, MPI.MIN)):
                raise self._blow_up(march, end)

    def _take_correlation(self) -> Correlation:
        sums = self._sums.copy()
        self._sums[:] = 0
        mass_pairs = sums[len(self._sum_of_unknown) + len(self._sum_of_pair) :]
        return Correlation(sums[self._sum_of_unknown], sums[self._sum_of_pair], mass_pairs)


def _quantised(weights: np.ndarray) -> np.ndarray:
    return np.rint(weights / _QUANTUM) * _QUANTUM
