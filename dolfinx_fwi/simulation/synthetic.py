"""Synthetic captures from a boundary-conforming mesh."""

import time

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.planning.material import shear_speed_of
from dolfinx_fwi.planning.own_mesh import UserMesh, own_mesh
from dolfinx_fwi.planning.planner import plan_simulation
from dolfinx_fwi.runtime.log import log, progress
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.simulation.simulation import Simulation


def simulate(
    case: Case, *, mesh: UserMesh | None = None, comm: MPI.Intracomm = MPI.COMM_WORLD
) -> Capture:
    """Record the full matrix of the specimen with its `truth` cut out. Collective.

    Args:
        case: The specimen, array and pulse.
        mesh: A mesh to use in place of Gmsh's. Shapes are immersed in it.
        comm: The ranks that share the work. Each gets the whole capture.
    """
    plan = plan_simulation(*own_mesh(case, mesh, comm))
    simulation, layout, elements = Simulation(plan, comm), plan.experiment.layout, len(plan.shots)
    log.info("Simulating %s", simulation.describe())
    matrix = np.zeros((elements, elements, len(plan.timing.times)), simulation.stepper.dtype)
    blocks, started = simulation.blocks(), time.monotonic()
    for done, (shots, traces) in enumerate(zip(blocks, simulation.traces(blocks), strict=True), 1):
        if simulation.ranks.domain.rank == 0:
            matrix[shots] = traces.reshape(elements, len(shots), -1).swapaxes(0, 1)
        log.info("block %d/%d  %s", done, len(blocks), progress(started, done, len(blocks)))
    traces = summed(comm, matrix).reshape(elements**2, -1)
    tx, rx = np.indices((elements, elements)).reshape(2, -1)
    return Capture(
        traces=_with_noise(case, traces),
        tx=tx,
        rx=rx,
        time_step=plan.timing.sample_step,
        positions=layout.probe_positions(),
        widths=np.pad(layout.widths, ((0, 0), (0, 2 - layout.widths.shape[1]))),
        wave_speed=plan.experiment.physics.speed,
        shear_speed=shear_speed_of(plan.experiment.physics),
        frequency=plan.experiment.frequency,
    )


def _with_noise(case: Case, traces: np.ndarray) -> np.ndarray:
    if not case.reference.noise:
        return traces
    level = case.reference.noise * np.sqrt(np.mean(np.square(traces, dtype=float)))
    noise = np.random.default_rng(case.reference.seed).standard_normal(traces.shape, np.float32)
    return traces + traces.dtype.type(level) * noise
