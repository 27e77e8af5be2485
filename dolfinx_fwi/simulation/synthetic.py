"""Synthetic captures from a boundary-conforming mesh."""

import time

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.firing import stated_pairs
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.physics.integrands import Physics
from dolfinx_fwi.physics.scaling import chosen_law
from dolfinx_fwi.planning.experiment import Experiment, stated_experiment
from dolfinx_fwi.planning.material import shear_speed_of
from dolfinx_fwi.planning.own_mesh import UserMesh, own_mesh
from dolfinx_fwi.planning.plan import Plan
from dolfinx_fwi.planning.planner import plan_simulation
from dolfinx_fwi.runtime.log import log, progress
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.simulation.simulation import Simulation


def simulate(
    case: Case,
    *,
    physics: Physics | None = None,
    mesh: UserMesh | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Capture:
    """Record the array's firings on the specimen, with its `truth` cut out. Collective.

    Args:
        case: The specimen, array and pulse.
        physics: An equation to use in place of the case's material, with γ = 1 in the part.
        mesh: A mesh to use in place of Gmsh's. Shapes are immersed in it.
        comm: The ranks that share the work. Each gets the whole capture.
    """
    case, own = own_mesh(case, mesh, comm)
    law = chosen_law("rho", None, physics)
    experiment = stated_experiment(case, law)[0]
    placed = [case]
    if experiment.layout.coupling and case.array.scan:
        # The wedge moves with the probe, so each placement has a mesh of its own.
        placed = [case.updated(array={"scan": [shift]}) for shift in case.array.scan]
    plans = [plan_simulation(each, own, law) for each in placed]
    traces = with_noise(case, np.vstack([_recorded(plan, comm) for plan in plans]))
    return capture_of(experiment, traces, plans[0].timing.sample_step)


def capture_of(experiment: Experiment, traces: np.ndarray, time_step: float) -> Capture:
    """Return the capture in which an experiment's own pairs have recorded some A-scans."""
    case, layout = experiment.case, experiment.layout
    tx, rx = stated_pairs(case, len(layout.centers), layout.ports - len(layout.centers))
    return Capture(
        traces=traces,
        tx=tx,
        rx=rx,
        time_step=time_step,
        positions=layout.probe_positions(),
        widths=np.pad(layout.widths, ((0, 0), (0, 2 - layout.widths.shape[1]))),
        wave_speed=experiment.physics.speed,
        shear_speed=shear_speed_of(experiment.physics),
        frequency=experiment.frequency,
        laws=layout.laws,
        coupling=layout.coupling or Coupling(),
        probes=layout.probes if layout.probes.any() else None,
        polarisation=case.array.polarisation,
        specimen={"radius": case.specimen.radius} if case.specimen.radius else {},
    )


def _recorded(plan: Plan, comm: MPI.Intracomm) -> np.ndarray:
    simulation, layout = Simulation(plan, comm), plan.experiment.layout
    log.info("Simulating %s", simulation.describe())
    elements = len(layout.centers)
    blocks = simulation.blocks()
    started = time.monotonic()
    tx, rx = stated_pairs(plan.experiment.case, elements, layout.ports - elements)
    recorded = np.zeros((len(tx), len(plan.timing.times)), simulation.dtype)
    for done, (shots, traces) in enumerate(zip(blocks, simulation.traces(blocks), strict=True), 1):
        if simulation.ranks.domain.rank == 0:
            rows = np.flatnonzero(np.isin(tx, shots))
            recorded[rows] = traces[rx[rows] * len(shots) + np.searchsorted(shots, tx[rows])]
        progress(f"block {done}/{len(blocks)}", done, len(blocks), started)
    return summed(comm, recorded)


def with_noise(case: Case, traces: np.ndarray) -> np.ndarray:
    """Return A-scans with the white noise of `reference.noise`."""
    if not case.reference.noise:
        return traces
    level = case.reference.noise * np.sqrt(np.mean(np.square(traces, dtype=float)))
    noise = np.random.default_rng(case.reference.seed).standard_normal(traces.shape, np.float32)
    return traces + traces.dtype.type(level) * noise
