"""The default stepper: many shots at once in float32, through kernel.c."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import splu

from dolfinx_fwi.solver.kernel import ENTRY, Struct, aligned_zeros, load_kernel, load_tile_loop
from dolfinx_fwi.solver.patch import Patch
from dolfinx_fwi.solver.runs import find_runs
from dolfinx_fwi.solver.schedule import Schedule
from dolfinx_fwi.solver.stepper import Forcing, Stepper, TimeMarch
from dolfinx_fwi.solver.system import Correlation, Matrices, System
from dolfinx_fwi.solver.tiles import Tiles

# Weights that are multiples of this sum exactly in float32, so a uniform field stays at rest.
_QUANTUM = 2.0**-23


class TunedStepper(Stepper):
    """Lays the system out as the `plan` of kernel.h and runs it pass by pass."""

    dtype = np.float32

    def __init__(self, system: System, schedule: Schedule) -> None:
        super().__init__(system, schedule)
        self._patch = patch = Patch(system)
        self._rows, self._local_rows = len(patch.rows), patch.local_rows
        self._fixed = patch.halo.spread(~system.fixed) == 0
        self._halo = patch.halo
        self._coupled = np.zeros(self._rows, dtype=bool)
        if system.pattern.consistent_mass is not None:
            mass = patch.ordered(patch.restrict(system.pattern.consistent_mass))
            self._coupled = (np.diff(mass.indptr) > 0) & ~self._fixed
        delay = np.minimum(patch.halo.spread(system.travel_time) / schedule.step, 2**30)
        delay[self._coupled] = 0
        delay[self._fixed] = 2**30
        self._plan = Struct(
            "plan",
            rows=self._rows,
            steps=schedule.steps,
            chunks=len(patch.chunk_start) - 1,
            first_coupled=np.searchsorted(np.flatnonzero(self._coupled), patch.chunk_start),
        )
        self._tiles = Tiles.of(patch)
        self._plan_runs(delay)
        self._plan_rows()
        self._plan_ports()
        self._plan_correlations()
        self._scratch = aligned_zeros(2 * self._coupled.sum(), schedule.width)
        self._snapshots = aligned_zeros(
            schedule.kept, len(system.gradient_pattern.unknowns), schedule.width
        )

    def _plan_runs(self, delay: np.ndarray) -> None:
        tiles, chunk_start = self._tiles, self._patch.chunk_start
        tile_rows = tiles.rows if tiles else np.zeros((0, 1), int)
        self._is_plain = np.ones(self._rows, bool)
        self._is_plain[tile_rows] = False
        delay[tile_rows] = delay[tile_rows].min(axis=1, keepdims=True)
        run_start, first_tile = find_runs(tile_rows, delay, chunk_start)
        self._plan.set(
            delay=delay,
            first_run=np.searchsorted(run_start, chunk_start),
            run_start=run_start,
            first_tile=first_tile,
        )
        if tiles:
            self._plan.set(
                tile_rows=tiles.stencil.rows,
                tile_neighbours=tiles.stencil.neighbours,
                neighbour_rows=tiles.neighbours,
            )

    def _plan_rows(self) -> None:
        """Each plain row holds its diagonal, then its couplings."""
        couplings, plain = self._patch.couplings, self._is_plain
        self._row_start = np.append(0, np.cumsum(plain * (np.diff(couplings.indptr) + 1)))
        self._is_diagonal = np.zeros(self._row_start[-1], bool)
        self._is_diagonal[self._row_start[:-1][plain]] = True
        self._in_plain_row = plain[self._patch.coupling_row]
        self._entries = np.zeros(self._row_start[-1], ENTRY)
        self._entries["column"][self._is_diagonal] = np.flatnonzero(plain)
        self._entries["column"][~self._is_diagonal] = couplings.indices[self._in_plain_row]

    def _plan_ports(self) -> None:
        ports = self.system.ports
        rows = self._patch.find(ports.row)
        here = np.flatnonzero(rows >= 0)
        here = here[np.argsort(rows[here])]
        self._port_row, self._port_weight = rows[here], ports.data[here]
        self._plan.set(
            ports=ports.shape[1],
            ports_before=np.searchsorted(self._port_row, np.arange(self._rows + 1)),
            port_row=self._port_row,
            port=ports.col[here],
            port_reading=self._port_weight * self._patch.halo.owned[self._port_row],
        )

    def _plan_correlations(self) -> None:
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
        self._mass_pairs = mass_pairs[by_row]
        mass_places = len(watched) + len(pairs) + np.argsort(by_row)
        of_unknown = np.searchsorted(watched, rows)
        of_unknown[solved] = mass_places[len(wanted.mass_pairs) :]
        self._sum_places = (
            of_unknown,
            len(watched) + np.argsort(order),
            mass_places[: len(wanted.mass_pairs)],
        )
        self._sums = np.zeros(len(watched) + len(pairs) + len(mass_pairs))
        self._lower_sums = np.zeros((len(watched), 2)) if wanted.has_lower_terms else None
        self._in_snapshot = np.searchsorted(watched, rows)
        self._plan.set(
            watched=len(watched),
            watched_before=np.searchsorted(watched, np.arange(self._rows + 1)),
            watched_row=watched,
            pair_start=starts,
            partner=pairs[order, 1],
            partner_row=watched[pairs[order, 1]],
            first_mass_pair=np.searchsorted(self._mass_pairs[:, 0], self._patch.chunk_start)
            * self._coupled.any(),
        )

    def load(self, matrices: Matrices) -> None:
        patch, dt = self._patch, self.schedule.step
        damping = patch.halo.spread(self.system.damping + matrices.own_damping)
        diagonal = patch.halo.spread(matrices.lumped_mass.array_r) + dt / 2 * damping
        if matrices.consistent_mass is not None:
            mass = patch.ordered(patch.restrict(matrices.consistent_mass))
            mass = mass + sparse.diags_array(diagonal)
            diagonal = mass.diagonal()
            self._factorise(mass, diagonal)
        inverse = np.divide(1, diagonal, out=np.zeros(self._rows), where=~self._fixed)
        self._inverse_mass = inverse

        stiffness = patch.restrict(matrices.stiffness).data[patch.couplings.data]
        weights = _quantised(-(dt**2) * inverse[patch.coupling_row] * stiffness)
        friction = _quantised(dt * damping * inverse)
        coasting = ~self._fixed & ~self._coupled
        row_sums = np.bincount(patch.coupling_row, weights, self._rows)
        # K's own rows add up to nothing, unless a foundation or a pipe's hoop resists a shift.
        foundation = patch.halo.spread(matrices.stiffness.getRowSum().array)
        row_sums += _quantised(dt**2 * inverse * foundation)
        self._load_weights(weights, 2 * coasting - friction - row_sums, friction - coasting)

        force = dt**2 * self._port_weight * inverse[self._port_row]
        largest = np.abs(force).max(initial=0)
        self._signal_gain = float(self.system.comm.allreduce(largest, MPI.MAX)) or 1.0
        self._plan.set(port_force=force / self._signal_gain)

    def _load_weights(
        self, couplings: np.ndarray, diagonal: np.ndarray, previous: np.ndarray
    ) -> None:
        weights = self._entries["weight"]
        weights[self._is_diagonal] = diagonal[self._is_plain]
        weights[~self._is_diagonal] = couplings[self._in_plain_row]
        kept = np.flatnonzero(weights)
        self._plan.set(
            entries=self._entries[kept],
            row_start=np.searchsorted(kept, self._row_start),
            previous_weight=previous,
        )
        if self._tiles:
            blocks, numbers = self._tiles.blocks(couplings[~self._in_plain_row], diagonal, previous)
            self._plan.set(tile_weights=blocks, tile_block=numbers)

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

    def _advance(self, march: TimeMarch, first: int, last: int) -> None:
        width, comm = march.state.shape[2], self.system.comm
        assert width <= self.schedule.width, "the block is wider than the buffers"
        block = self.schedule.lanes, width // self.schedule.lanes
        kernel = load_kernel(*block)
        job = Struct(
            "job",
            step_tiles=self._tiles and load_tile_loop(self._tiles.stencil, *block).step_tiles,
            state=march.state,
            scratch=self._scratch,
            signals=march.signals,
            traces=march.traces,
            begins=march.begins,
            slot=march.slots,
            snapshots=self._snapshots,
            sums=self._sums if march.correlate else None,
            lower_sums=self._lower_sums,
            forces=march.forces,
        )
        depth = self._patch.depth_for(width * march.state.itemsize)
        for begin in range(first, last, depth):
            end = min(begin + depth, last)
            self._patch.halo.refresh(*march.state)
            sound = kernel.march(self._plan.pointer, job.pointer, begin, end)
            if not (sound if comm.size == 1 else comm.allreduce(sound, MPI.MIN)):
                raise self._blow_up(march, end)

    def _take_correlation(self) -> Correlation:
        inertia, stiffness_pairs, mass_pairs = (self._sums[places] for places in self._sum_places)
        self._sums[:] = 0
        values = rates = np.zeros(0)
        if self._lower_sums is not None:
            values, backward_differences = self._lower_sums[self._in_snapshot].T
            rates = 2 * backward_differences + inertia
            self._lower_sums[:] = 0
        return Correlation(inertia, stiffness_pairs, mass_pairs, values, rates)

    def _forcing(self, matrix: PETSc.Mat) -> Forcing:
        patch, lanes = self._patch, self.schedule.lanes
        weights = sparse.diags_array(self._inverse_mass) @ patch.ordered(patch.restrict(matrix))
        weights.data[np.abs(weights.data) < 1e-12 * np.abs(weights.data).max(initial=0)] = 0
        weights.eliminate_zeros()
        entries = np.rec.fromarrays([weights.indices, weights.data], dtype=ENTRY)
        product = Struct("product", rows=self._rows, row_start=weights.indptr, entries=entries)

        def add(state: np.ndarray, forces: np.ndarray) -> None:
            product.set(factor=state, sum=forces)
            load_kernel(lanes, state.shape[1] // lanes).add_product(product.pointer)

        return add


def _quantised(weights: np.ndarray) -> np.ndarray:
    return np.rint(weights / _QUANTUM) * _QUANTUM
