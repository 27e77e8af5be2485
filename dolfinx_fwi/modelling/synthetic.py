"""Synthetic captures from a boundary-conforming mesh."""

import math
import time
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.data.capture import MAX_SAMPLES, Capture
from dolfinx_fwi.data.resampling import LowPass, Resampler
from dolfinx_fwi.fem.domain import Domain
from dolfinx_fwi.fem.equation import Discretisation, WaveEquation
from dolfinx_fwi.fem.scaling import SCALINGS
from dolfinx_fwi.modelling import defaults, meshing
from dolfinx_fwi.modelling.budget import Budget, Size, guess_step
from dolfinx_fwi.modelling.meshing import UserMesh
from dolfinx_fwi.modelling.simulation import Simulation, choose_step, make_clock
from dolfinx_fwi.modelling.survey import Survey, survey_of_case
from dolfinx_fwi.runtime.log import log, progress
from dolfinx_fwi.runtime.parallel import Ranks, summed

_SAMPLES_PER_PERIOD = 20


def simulate(
    case: Case, *, mesh: UserMesh | None = None, comm: MPI.Intracomm = MPI.COMM_WORLD
) -> Capture:
    """Record the full matrix of the specimen with its `truth` cut out. Collective.

    Args:
        case: The specimen, array and pulse.
        mesh: A mesh to use in place of Gmsh's. Shapes are immersed in it.
        comm: The ranks that share the work. Each gets the whole capture.
    """
    case, domain = meshing.own_mesh(case, mesh, comm)
    survey, refine = survey_of_case(case), case.reference.cell_size is None
    case, budget = plan_reference(survey, domain, comm)
    layout, degree = survey.layout, case.reference.degree
    assert degree and case.time.duration and case.time.sample_step
    if domain is None:
        ranks = budget.split()
        domain, geometry = meshing.conforming(case, layout, refine, ranks.domain)
    else:
        budget.require_fit(ranks := Ranks.around(comm, domain.mesh.comm))
        geometry = meshing.immersed(case, domain, case.specimen.known + case.truth)
    choices = Discretisation(degree, case.mesh.mass == "lumped", False, (1.0, 1.0))
    equation = WaveEquation(
        domain, geometry, SCALINGS["rho"], choices, case.specimen.density, survey.speed
    )
    step = _reference_step(case, equation, survey)

    wavelet, sample_step = survey.pulse, case.time.sample_step
    times = sample_step * np.arange(math.floor(case.time.duration / sample_step + 1e-6) + 1)
    low_pass = LowPass.between(1.5 * wavelet.highest_frequency, sample_step, step, degree > 1)
    clock = make_clock(case, wavelet.start, times[-1] + low_pass.reach, step, degree > 1)
    simulation = Simulation(case, equation, layout, clock, ranks, budget)
    log.info(
        "Simulating %d shots: %s cells of degree %d, %d steps of %.3g s",
        *(
            len(layout.centers),
            f"{meshing.count_cells(case, 0, domain):,.0f}",
            degree,
            clock.steps,
            step,
        ),
    )
    simulation.load_model()

    elements, dtype = len(layout.centers), simulation.stepper.dtype
    resampler, source = Resampler(clock, times, low_pass, dtype), clock.source(wavelet)
    matrix = np.zeros((elements, elements, len(times)), dtype)
    blocks, started = simulation.blocks(np.arange(elements)), time.monotonic()
    for done, shots in enumerate(blocks, 1):
        stepped = simulation.stepper.traces(simulation.signals(source, shots))
        if ranks.domain.rank == 0:
            sampled = resampler.apply(stepped.reshape(clock.steps, -1))
            matrix[shots] = sampled.reshape(len(times), elements, len(shots)).T
        log.info("block %d/%d  %s", done, len(blocks), progress(started, done, len(blocks)))
    traces = summed(comm, matrix).reshape(elements**2, -1)
    tx, rx = np.indices((elements, elements)).reshape(2, -1)
    return Capture(
        traces=_with_noise(case, traces),
        tx=tx,
        rx=rx,
        time_step=sample_step,
        positions=layout.probe_positions(),
        widths=np.pad(layout.widths, ((0, 0), (0, 2 - layout.widths.shape[1]))),
        wave_speed=survey.speed,
        frequency=survey.frequency,
    )


def plan_reference(
    survey: Survey, domain: Domain | None, comm: MPI.Intracomm
) -> tuple[Case, Budget]:
    """The case with `[reference]` filled in, and what simulating it will take. Collective."""
    case, elements = survey.case, len(survey.layout.centers)
    duration = case.time.duration
    assert duration is not None
    if domain is not None:
        degree = case.reference.degree or defaults.with_mesh(survey, duration, domain).mesh.degree
        keys = {"cell_size": domain.cell_sizes()[0], "degree": degree}
        survey = replace(survey, case=case.updated(reference=keys))
    case = defaults.with_reference(survey, duration)
    sample_step = case.time.sample_step or float(
        f"{1 / (_SAMPLES_PER_PERIOD * survey.frequency):.3g}"
    )
    samples = elements**2 * duration / sample_step
    if sample_step * survey.frequency > 0.25 or samples > MAX_SAMPLES:
        raise key_error(
            case,
            "time.sample_step",
            f"{sample_step:g} s must give at least 4 samples a period, and at most {MAX_SAMPLES:,} "
            f"in all. {UNITS_HINT}",
        )
    cell_size, degree = case.reference.cell_size, case.reference.degree
    assert cell_size and degree
    size = Size(
        table="reference",
        cells=meshing.count_cells(case, cell_size, domain),
        dimension=case.specimen.box.shape[1],
        degree=degree,
        shots=elements,
        ports=elements,
        steps=duration / guess_step(case, cell_size / 2, degree),
        interval=1,
        watched_share=0,
        trace_bytes=12 * samples,
    )
    return case.updated(time={"sample_step": sample_step}), Budget(case, size, comm)


def _reference_step(case: Case, equation: WaveEquation, survey: Survey) -> float:
    """A `time.step` that may suit the inversion's coarser grid is only a ceiling here."""
    given, dimension = case.time.step, case.specimen.box.shape[1]
    if given and given * survey.speed * math.sqrt(dimension) < (case.mesh.cell_size or 0):
        return choose_step(case.updated(time={"step": None}), equation, survey.frequency, given)
    return choose_step(case, equation, survey.frequency)


def _with_noise(case: Case, traces: np.ndarray) -> np.ndarray:
    if not case.reference.noise:
        return traces
    level = case.reference.noise * np.sqrt(np.mean(np.square(traces, dtype=float)))
    noise = np.random.default_rng(case.reference.seed).standard_normal(traces.shape, np.float32)
    return traces + traces.dtype.type(level) * noise
