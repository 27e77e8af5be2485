"""What a run would take, found without running it."""

import math

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.layout import place_array
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.planning.defaults import points_per_wavelength
from dolfinx_fwi.planning.experiment import require_size
from dolfinx_fwi.planning.own_mesh import own_mesh
from dolfinx_fwi.planning.plan import BoxPlan
from dolfinx_fwi.planning.planner import plan_inversion_of, plan_simulation
from dolfinx_fwi.runtime.memory import gigabytes
from dolfinx_fwi.simulation.box import build
from dolfinx_fwi.simulation.fit import DataFit
from dolfinx_fwi.simulation.simulation import Simulation
from dolfinx_fwi.solver.system import as_scipy

# On a core of 2.5 GHz, as benchmarks/stepping.py measures it: one entry of K for a vector of shots.
_SECONDS_PER_PRODUCT = 5e-10
# A gradient costs this many forward marches, and one more if it recomputes its snapshots.
_MARCHES = 2.4


def gradient_seconds(simulation: Simulation) -> float:
    """Return a rough prediction. Collective."""
    schedule, ranks = simulation.schedule, simulation.ranks
    stiffness = as_scipy(simulation.equation.assemble(1.0, None).stiffness)
    # A grid's matrix has room for many entries that are nil.
    largest = np.abs(stiffness.data).max(initial=0)
    entries = ranks.world.allreduce(
        np.count_nonzero(np.abs(stiffness.data) > 1e-10 * largest), MPI.MAX
    )
    vectors = math.ceil(len(simulation.plan.shots) / ranks.groups / schedule.lanes)
    return float(
        _SECONDS_PER_PRODUCT * entries * vectors * schedule.steps * (_MARCHES + schedule.recomputes)
    )


def preview(case: Case, capture: Capture | None, comm: MPI.Intracomm) -> dict[str, str]:
    """Validate a case, and describe its inversion line by line. Collective."""
    failures: tuple[str, ...] = ()
    if capture is not None:
        fit = DataFit(case, capture, None, None, comm)
        simulation, failures = fit.simulation, fit.measurement.failures
    else:
        case, own = own_mesh(case, None, comm)
        if own is not None:
            case = case.updated(truth=())  # it may be there for scoring alone
        require_size(case)
        array = case.array
        has_array = array.positions or (
            array.elements and (array.pitch or max(array.elements) == 1)
        )
        if has_array:
            place_array(case)
        if not (
            has_array
            and (case.specimen.stated[1] or case.specimen.stiffness)
            and (case.pulse.frequency or case.pulse.file)
        ):
            return {"sizes": "the array, wave speed or pulse come from the capture: add --data"}
        simulation = build(plan_inversion_of(plan_simulation(case, own), own), comm)

    plan, schedule = simulation.plan, simulation.schedule
    mesh, ranks, unknowns = plan.mesh, simulation.ranks, simulation.equation.size
    points = points_per_wavelength(plan.experiment, mesh.cell_size, mesh.degree)
    cells, peak = simulation.equation.domain.cells, gigabytes(simulation.peak_memory)
    box = "a box of " if isinstance(plan, BoxPlan) else ""
    kept = f"{schedule.kept} of {schedule.snapshots} kept"
    kept += ", the rest recomputed" * schedule.recomputes
    return {
        **({"failure": " ".join(failures)} if failures else {}),
        "mesh": f"{box}{cells:,} cells of {mesh.cell_size:g} m, degree {mesh.degree}",
        "unknowns": f"{unknowns:,} in the wavefield, {simulation.free.sum():,} in γ",
        "time step": f"{schedule.step:g} s, {schedule.steps:,} steps",
        "points per wavelength": f"{points:.1f} at {plan.experiment.frequency:.3g} Hz",
        "ranks": f"{ranks.groups} × {ranks.domain.size} (shots × domains)",
        "block": f"{schedule.width} shots at once",
        "snapshots": f"every {schedule.interval} steps, {kept}",
        "time": f"about {gradient_seconds(simulation):.2g} s a gradient",
        "memory": f"{peak} a rank at its peak, of {gigabytes(simulation.budget.limit)}",
    }
