"""Sizes worked out before anything is allocated: memory, and how the ranks are split."""

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.fem.conforming import Recipe
from dolfinx_fwi.fem.domain import Domain, Grid
from dolfinx_fwi.planning.plan import Plan
from dolfinx_fwi.runtime.memory import gigabytes, memory_per_rank, resident_bytes
from dolfinx_fwi.runtime.native import lanes
from dolfinx_fwi.runtime.parallel import Ranks
from dolfinx_fwi.solver.schedule import Schedule, Workload

MAX_STEPS = 2_000_000
MAX_CELLS = 1_000_000_000

# Bytes, fitted to the peaks that benchmarks/scaling.py measures.
_LIBRARIES = 90e6
_PICTURES = 330e6
_PER_CELL = {1: 300, 2: 700, 3: 700}
_PER_GMSH_CELL = 3000
_PER_UNKNOWN = 150
_PER_MATRIX_ENTRY = 30
_PER_KERNEL_ENTRY = 8
_PER_MODEL_VALUE = 450
_PER_SAMPLE = 12
# By degree, about the stable step over h / (c √dimension).
_COURANT = {1: 0.93, 2: 0.4, 3: 0.23, 4: 0.145}

# Exchanging ghosts, and marching the overlap twice, cost about this share.
_DOMAIN_OVERHEAD = 0.2
# In vectors of shots: the work on the matrices, which domains share and groups repeat.
_ASSEMBLY = 0.6
_FEWEST_ROWS_IN_A_DOMAIN = 20_000
_FEWEST_LANES = 4
# By the dimension. Wider blocks share the matrix's loads among more shots, but fall out of cache
# sooner, and a grid's tiles have few such loads.
_VECTORS_ON_A_GRID = {1: 3, 2: 3, 3: 2}


class Budget:
    """Splits the ranks so that a plan fits in memory, or refuses it. Collective.

    Attributes:
        limit: Bytes that each rank may use.
        usual_step: About the time step that cells of the planned size allow.
    """

    def __init__(self, plan: Plan, world: MPI.Intracomm) -> None:
        self._plan, self._case, self._world = plan, plan.experiment.case, world
        mesh, search, dimension = plan.mesh, plan.search, self._case.specimen.dimension
        self.limit = self._case.solver.memory or memory_per_rank(world)
        self._resident = world.allreduce(resident_bytes(), MPI.MAX)
        tuned = self._case.solver.stepper == "tuned"
        self._lanes, self._itemsize = (lanes(world), 4) if tuned else (1, 8)

        self._unknowns = mesh.cells * mesh.degree**dimension * plan.experiment.components
        sought = np.prod(np.ptp(search.region, axis=0) / mesh.cell_size + 1) if search.region else 0
        self._sought_share = min(1.0, sought / mesh.cells)
        # The smallest cells of a conforming mesh are about half the typical size.
        smallest = mesh.cell_size / 2 if mesh.table == "reference" else mesh.cell_size
        if isinstance(mesh.source, Recipe):
            smallest = min([smallest, *(size / 2 for _, size in mesh.source.bodies)])
        crossing = smallest / plan.experiment.physics.speed / math.sqrt(dimension)
        self.usual_step = _COURANT[mesh.degree] * crossing
        self._step = self._case.time.step or self.usual_step
        self._steps = (plan.timing.end - plan.timing.start) / self._step
        if mesh.cells > MAX_CELLS:
            raise self._refusal(f"the limit is {MAX_CELLS:.0e} cells")
        require_few_steps(self._case, self._steps)

        if isinstance(mesh.source, Domain):
            self.ranks = Ranks.around(world, mesh.source.mesh.comm)
        else:
            splits = (domains for domains in range(1, world.size + 1) if world.size % domains == 0)
            self.ranks = Ranks.split(
                world, self._case.solver.domains or min(splits, key=self._cost)
            )
        self._require(self._estimate(self.ranks.domain.size))

    def schedule(
        self, rows: int, watched: int, step: float, steps: int, interval: int | None = None
    ) -> tuple[Schedule, float]:
        """Return the schedule for a mesh that exists, and the predicted peak of a rank.

        The `interval` between snapshots is the plan's, unless it is given.
        """
        rows, watched = (self._world.allreduce(count, MPI.MAX) for count in (rows, watched))
        schedule, peak = self._fit(self.ranks.domain.size, rows, watched, step, steps, interval)
        self._require(peak)
        return schedule, peak

    def _cost(self, domains: int) -> tuple[bool, float]:
        """Return the fastest split that fits comes first; if none fits, the leanest."""
        vectors = math.ceil(len(self._plan.shots) / (self._world.size // domains) / self._lanes)
        useful = min(domains, max(1, self._unknowns / _FEWEST_ROWS_IN_A_DOMAIN))
        time = (vectors + _ASSEMBLY) / useful * (1 + _DOMAIN_OVERHEAD * (domains > 1))
        over = self._estimate(domains) > self.limit
        return over, (-domains if over else time)

    def _estimate(self, domains: int) -> float:
        rows = math.ceil(self._unknowns / domains)
        watched = math.ceil(rows * self._sought_share)
        return self._fit(domains, rows, watched, self._step, int(self._steps))[1]

    def _fit(
        self,
        domains: int,
        rows: int,
        watched: int,
        step: float,
        steps: int,
        interval: int | None = None,
    ) -> tuple[Schedule, float]:
        plan, share, dimension = self._plan, self._sought_share, self._case.specimen.dimension
        mesh, elements = plan.mesh, len(plan.experiment.layout.centers)
        components = plan.experiment.components
        cell_entries = (mesh.degree + 1) ** (2 * dimension) * components**2
        per_cell = _PER_CELL[dimension] + _PER_KERNEL_ENTRY * cell_entries * share
        per_row = _PER_UNKNOWN + _PER_MATRIX_ENTRY * (mesh.degree + 2) ** dimension * components
        per_sample = (
            _PER_SAMPLE * len(plan.shots) * elements if plan.timing.sample_step else 8 * rows
        )
        fixed = self._resident + _LIBRARIES + per_sample * len(plan.timing.times)
        fixed += plan.bytes_for_ports(domains) + mesh.cells / domains * per_cell + rows * per_row
        if share:
            fixed += mesh.cells * _PER_MODEL_VALUE * (0.3 + 0.7 * share)
        shots = math.ceil(len(plan.shots) / (self._world.size // domains))
        # A few shots take a narrower vector, and with it less memory and traffic.
        lanes = min(self._lanes, max(_FEWEST_LANES, 2 ** (shots - 1).bit_length()))
        sizes = rows, watched, plan.ports, shots, lanes, self._itemsize
        workload = Workload(*sizes, plan.stride(step))
        if isinstance(mesh.source, Grid):
            workload = replace(workload, most_vectors=_VECTORS_ON_A_GRID[dimension])
        interval = interval or plan.timing.snapshot_interval(step)
        schedule = workload.fit(step, steps, interval, self.limit - fixed)
        return schedule, fixed + max(workload.bytes(schedule), _PICTURES if share else 0)

    def _require(self, peak: float) -> None:
        if peak > self.limit:
            source = "solver.memory" if self._case.solver.memory else "this machine"
            raise self._refusal(
                f"each rank would need {gigabytes(peak)}, "
                f"and {source} gives {gigabytes(self.limit)}"
            )

    def _refusal(self, reason: str) -> Exception:
        mesh = self._plan.mesh
        return key_error(
            self._case,
            f"{mesh.table}.cell_size",
            f"{mesh.cells:.3g} cells and {self._steps:.3g} steps are too many: {reason}. "
            f"Use larger cells, a smaller inversion.region, or more memory or nodes. {UNITS_HINT}",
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


def require_few_cells(case: Case, cells: float, world: MPI.Intracomm) -> None:
    """Refuse a mesh that Gmsh could not make in the memory of one rank. Collective."""
    if cells * _PER_GMSH_CELL > (case.solver.memory or memory_per_rank(world)):
        message = f"{cells:.3g} cells are too many. Use larger ones. {UNITS_HINT}"
        raise key_error(case, "reference.cell_size", message)
