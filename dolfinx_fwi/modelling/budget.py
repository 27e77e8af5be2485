"""Sizes worked out before anything is allocated: memory, and how the ranks are split."""

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.runtime.memory import gigabytes, memory_per_rank, resident_bytes
from dolfinx_fwi.runtime.parallel import Ranks
from dolfinx_fwi.solver.kernel import lanes
from dolfinx_fwi.solver.schedule import Schedule, Workload

MAX_STEPS = 2_000_000
MAX_CELLS = 1_000_000_000

# Bytes, fitted to the peaks that benchmarks/scaling.py measures.
_LIBRARIES = 90e6
_PICTURES = 330e6
_PER_CELL = {1: 300, 2: 700, 3: 700}
_PER_UNKNOWN = 150
_PER_MATRIX_ENTRY = 30
_PER_KERNEL_ENTRY = 8
_PER_MODEL_VALUE = 450

# Exchanging ghosts, and marching the overlap twice, cost about this share.
_DOMAIN_OVERHEAD = 0.2
_FEWEST_ROWS_IN_A_DOMAIN = 20_000


@dataclass(frozen=True)
class Size:
    """A run in round numbers.

    Attributes:
        table: The case's table whose `cell_size` drives them.
        watched_share: The share of the mesh on which a gradient is needed; 0 for a forward run.
        trace_bytes: What each rank will hold of the capture.
    """

    table: str
    cells: float
    dimension: int
    degree: int
    shots: int
    ports: int
    steps: float
    interval: int
    watched_share: float
    trace_bytes: float

    @property
    def unknowns(self) -> float:
        """Of the wavefield."""
        return self.cells * self.degree**self.dimension


class Budget:
    """The memory that each rank may use, and what a run would take of it. Collective."""

    def __init__(self, case: Case, size: Size, world: MPI.Intracomm) -> None:
        self._case, self._size, self._world = case, size, world
        self.limit = case.solver.memory or memory_per_rank(world)
        self._resident = world.allreduce(resident_bytes(), MPI.MAX)
        tuned = case.solver.stepper == "tuned"
        self._lanes, self._itemsize = (lanes(), 4) if tuned else (1, 8)
        if size.cells > MAX_CELLS:
            raise self._refusal(f"the limit is {MAX_CELLS:.0e} cells")
        require_few_steps(case, size.steps)

    def split(self) -> Ranks:
        """The fastest split into shots × domains that fits; a run that cannot fit is refused."""
        ranks, size, asked = self._world.size, self._size, self._case.solver.domains
        if asked:
            self.require_fit(split := Ranks.split(self._world, asked))
            return split

        def cost(domains: int) -> tuple[bool, float, int]:
            vectors = math.ceil(size.shots / (ranks // domains) / self._lanes)
            useful = min(domains, max(1, size.unknowns / _FEWEST_ROWS_IN_A_DOMAIN))
            time = vectors / useful * (1 + _DOMAIN_OVERHEAD * (domains > 1))
            over = self._estimate(domains, ranks // domains) > self.limit
            return over, (-domains if over else time), domains

        domains = min((d for d in range(1, ranks + 1) if ranks % d == 0), key=cost)
        self.require_fit(split := Ranks.split(self._world, domains))
        return split

    def require_fit(self, ranks: Ranks) -> None:
        """Refuse a run that even the leanest schedule cannot fit."""
        self._require(self._estimate(ranks.domain.size, ranks.groups))

    def schedule(
        self, ranks: Ranks, rows: int, watched: int, step: float, steps: int, interval: int
    ) -> tuple[Schedule, float]:
        """The schedule for a mesh that exists, and the predicted peak of a rank."""
        rows, watched = (self._world.allreduce(count, MPI.MAX) for count in (rows, watched))
        schedule, peak = self._fit(
            ranks.domain.size, ranks.groups, rows, watched, step, steps, interval
        )
        self._require(peak)
        return schedule, peak

    def _estimate(self, domains: int, groups: int) -> float:
        size = self._size
        rows = math.ceil(size.unknowns / domains)
        watched = math.ceil(rows * size.watched_share)
        return self._fit(domains, groups, rows, watched, 1.0, int(size.steps), size.interval)[1]

    def _fit(
        self,
        domains: int,
        groups: int,
        rows: int,
        watched: int,
        step: float,
        steps: int,
        interval: int,
    ) -> tuple[Schedule, float]:
        size = self._size
        inverse = size.watched_share > 0
        cell_entries = (size.degree + 1) ** (2 * size.dimension)
        per_cell = _PER_CELL[size.dimension] + _PER_KERNEL_ENTRY * cell_entries * size.watched_share
        per_row = _PER_UNKNOWN + _PER_MATRIX_ENTRY * (size.degree + 2) ** size.dimension
        fixed = (
            self._resident
            + _LIBRARIES
            + size.trace_bytes
            + size.cells / domains * per_cell
            + rows * per_row
            + size.cells * inverse * _PER_MODEL_VALUE * (0.3 + 0.7 * size.watched_share)
        )
        shots = math.ceil(size.shots / groups)
        workload = Workload(rows, watched, size.ports, shots, self._lanes, self._itemsize)
        schedule = workload.fit(step, steps, interval, self.limit - fixed)
        return schedule, fixed + max(workload.bytes(schedule), _PICTURES * inverse)

    def _require(self, peak: float) -> None:
        if peak > self.limit:
            source = "solver.memory" if self._case.solver.memory else "this machine"
            raise self._refusal(
                f"each rank would need {gigabytes(peak)}, "
                f"and {source} gives {gigabytes(self.limit)}"
            )

    def _refusal(self, reason: str) -> Exception:
        size = self._size
        return key_error(
            self._case,
            f"{size.table}.cell_size",
            f"{size.cells:.3g} cells and {size.steps:.3g} steps are too many: {reason}. Use larger "
            f"cells, a smaller inversion.region, or more memory or nodes. {UNITS_HINT}",
        )


def require_few_steps(case: Case, steps: float) -> None:
    """Refuse a march that would never end."""
    if steps > MAX_STEPS:
        raise key_error(
            case,
            "time.step" if case.time.step else "time.duration",
            f"{steps:.3g} time steps are over the limit of {MAX_STEPS:,}. Check time.step, "
            f"time.duration and the cell_size. {UNITS_HINT}",
        )


def guess_step(case: Case, cell_size: float, degree: int) -> float:
    """About the step that the operator will allow."""
    assert case.specimen.wave_speed is not None
    courant = {1: 0.93, 2: 0.4, 3: 0.23, 4: 0.145}[degree] / np.sqrt(case.specimen.box.shape[1])
    return case.time.step or float(courant * cell_size / case.specimen.wave_speed)
