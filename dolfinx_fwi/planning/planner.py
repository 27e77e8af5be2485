"""The plans of a simulation, a wavefield and an inversion."""

import math
from dataclasses import replace

import numpy as np

from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.case.firing import stated_pairs
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.capture import MAX_SAMPLES
from dolfinx_fwi.data.processing import ALL_FREQUENCIES, Band
from dolfinx_fwi.data.wavelet import Wavelet, burst
from dolfinx_fwi.fem.domain import Domain
from dolfinx_fwi.physics.scaling import SCALINGS, GammaLaw
from dolfinx_fwi.planning import defaults
from dolfinx_fwi.planning.box import boxed, telling_firings
from dolfinx_fwi.planning.experiment import Experiment, require_size, stated_experiment
from dolfinx_fwi.planning.gated import GatedTraces, highest_frequency
from dolfinx_fwi.planning.material import attenuated, stated_physics
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.planning.meshing import marched_whole, plan_grid, plan_reference
from dolfinx_fwi.planning.own_mesh import on_the_mesh
from dolfinx_fwi.planning.plan import BoxPlan, Plan, Timing

# Keeps the error that sparse snapshots leave in a gradient below 1e-3.
_ALIAS_MARGIN = 1.2
# With no pulse to go by, the waves are taken to be this many cells long.
_CELLS_PER_WAVELENGTH = 20


def plan_simulation(case: Case, own: Domain | None, law: GammaLaw = SCALINGS["rho"]) -> Plan:
    """Return a full matrix capture, on a mesh that follows the truth."""
    experiment, pulse = stated_experiment(case, law)
    experiment = on_the_mesh(experiment, own)
    duration = defaults.duration(experiment, pulse)
    sample_step = defaults.sample_step(experiment)
    mesh = plan_reference(experiment, pulse, duration, own)
    elements = len(experiment.layout.centers)
    tx, _ = stated_pairs(case, elements, experiment.layout.ports - elements)
    samples = len(tx) * duration / sample_step
    if sample_step * experiment.frequency > 0.25 or samples > MAX_SAMPLES:
        raise key_error(
            case,
            "time.sample_step",
            f"{sample_step:g} s must give at least 4 samples a period, and at most {MAX_SAMPLES:,} "
            f"in all. {UNITS_HINT}",
        )
    times = sample_step * np.arange(math.floor(duration / sample_step + 1e-6) + 1)
    # A step that may suit the inversion's coarser grid is only a ceiling here.
    step = case.time.step or math.inf
    stride = step * experiment.physics.speed * math.sqrt(case.specimen.dimension)
    given = (case.mesh.cell_size or 0) <= stride < math.inf
    timing = Timing(
        pulse.start, times[-1], times, sample_step, 1.5 * pulse.highest_frequency, step, given
    )
    return Plan(experiment, pulse, np.unique(tx), mesh, timing, law)


def plan_wavefield(
    case: Case, times: np.ndarray, fires: bool, from_rest: bool, law: GammaLaw, own: Domain | None
) -> Plan:
    """Plan one shot's whole field at `times`, with the truth immersed."""
    experiment, pulse = stated_experiment(case, law) if fires else without_array(case, own, law)
    experiment = on_the_mesh(experiment, own)
    mesh = marched_whole(experiment, plan_grid(experiment, times.max(), own, voids=case.truth))
    start, step = min(0.0, pulse.start) if from_rest else 0.0, case.time.step
    timing = Timing(start, times.max(), times, 0.0, 0.0, step or math.inf, step is not None)
    return Plan(experiment, pulse, np.arange(1), mesh, timing, law)


def plan_inversion(
    measurement: Measurement, gated: GatedTraces, law: GammaLaw, own: Domain | None
) -> tuple[Plan, GatedTraces]:
    """Return the gradients of a misfit against a capture, and the A-scans that they use."""
    experiment, pulse, band = measurement.experiment, gated.pulse, measurement.band
    if experiment.specimen.radius:
        message = "γ cannot be inverted in a pipe. Use inspect, with no known voids or regions."
        raise key_error(experiment.case, "specimen.radius", message)
    mesh = plan_grid(experiment, gated.times[-1], own, band)
    opens = min(start for start, _ in measurement.gate.windows) if measurement.is_measured else None
    if opens is not None and experiment.layout.coupling:
        opens = float(np.ptp(measurement.gate.pulse))
    search = defaults.search(experiment, mesh.degree, band, opens)
    timing = _gradient_timing(experiment.case, pulse, gated.times, gated.time_step, band)
    plan = boxed(Plan(experiment, pulse, np.unique(gated.tx), mesh, timing, law, search))
    count = experiment.case.data.firings or len(plan.shots)
    if isinstance(plan, BoxPlan) and measurement.is_measured:
        count = experiment.case.data.firings or telling_firings(plan)
    if count >= len(plan.shots) or experiment.layout.laws or experiment.layout.probes.any():
        return plan, gated
    shots = plan.shots[((np.arange(count) + 0.5) * len(plan.shots) / count).astype(int)]
    return replace(plan, shots=shots), gated.of_shots(shots)


def plan_inversion_of(simulation: Plan, own: Domain | None) -> Plan:
    """Return the inversion that a capture which is yet to be simulated will get."""
    experiment, pulse, samples = simulation.experiment, simulation.pulse, simulation.timing
    case, band = experiment.case, experiment.case.data.band or ALL_FREQUENCIES
    mesh = plan_grid(experiment, samples.times[-1], own)
    timing = _gradient_timing(case, pulse, samples.times, samples.sample_step, band)
    law, search = SCALINGS[case.inversion.scaling], defaults.search(experiment, mesh.degree, band)
    return boxed(Plan(experiment, pulse, simulation.shots, mesh, timing, law, search))


def _gradient_timing(
    case: Case, pulse: Wavelet, times: np.ndarray, sample_step: float, band: Band
) -> Timing:
    highest, step = highest_frequency(pulse, band), case.time.step or math.inf
    # The product of the forward and the adjoint field must not alias onto zero.
    period = 1 / (_ALIAS_MARGIN * (pulse.highest_frequency + highest))
    steps = case.solver.snapshot_interval or (0 if case.solver.stepper == "tuned" else 1)
    return Timing(
        pulse.start, times[-1], times, sample_step, highest, step, step < math.inf, period, steps
    )


def without_array(
    case: Case, own: Domain | None, law: GammaLaw | None
) -> tuple[Experiment, Wavelet]:
    """Plan for waves from initial conditions. No element is there to fire the pulse."""
    require_size(case)
    cell_size = case.mesh.cell_size if own is None else own.cell_sizes()[0]
    physics, dimension = stated_physics(case, law=law), case.specimen.dimension
    if cell_size is None:
        raise key_error(
            case, "mesh.cell_size", "is missing, and there is no pulse to set it. Add it."
        )
    nowhere = np.zeros((0, dimension))
    layout = Layout(
        nowhere, nowhere, np.zeros((0, dimension - 1, dimension)), None, np.zeros(0, int)
    )
    frequency = case.pulse.frequency or physics.slowest_speed / (_CELLS_PER_WAVELENGTH * cell_size)
    physics = attenuated(physics, case, frequency)
    return Experiment(case, physics, layout, frequency), burst(frequency, case.pulse.cycles)
