"""The field of the known part, which drives a box: in closed form, or from one whole march."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy import fft, sparse

from dolfinx_fwi.data.plate import PlateWaves
from dolfinx_fwi.data.resampling import LowPass, Resampler
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.fem.ports import port_matrix
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.plan import BoxPlan, Plan
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.simulation.simulation import Simulation

# What wraps around in time is damped by exp(-this).
_DAMPING = 6.0


@dataclass(frozen=True)
class KnownField:
    """What the sound part does.

    Attributes:
        response: (times, nodes × components, elements), for a low-passed unit impulse.
        traces: (samples, receivers, shots), for the plan's pulse.
    """

    response: np.ndarray
    traces: np.ndarray


def known_field(
    plan: BoxPlan, nodes: np.ndarray, times: np.ndarray, comm: MPI.Intracomm
) -> KnownField:
    """At some nodes and even times. Collective."""
    if not plan.closed_form:
        return _marched(plan, nodes, times, comm)
    response = _plate_response(plan.experiment, plan.low_pass, nodes, times, comm)
    traces = plate_traces(plan.experiment, plan.pulse, plan.timing.times, plan.low_pass.stopped)
    return KnownField(response, traces[:, :, plan.shots])


def damped_synthesis(
    start: float, times: np.ndarray, highest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Complex ω, and the matrix (times, ω) whose real part turns spectra there into signals.

    The signals must be nil before `start`, and hold no frequency above `highest`.
    """
    period = 1.25 * (times[-1] - start) + 4 / highest
    omega = (2 * np.pi * np.arange(0.5, highest * period) - 1j * _DAMPING) / period
    return omega, 2 / period * np.exp(1j * np.outer(times, omega)) * (times >= start)[:, None]


def plate_traces(
    experiment: Experiment, pulse: Wavelet, times: np.ndarray, highest: float
) -> np.ndarray:
    """(samples, receivers, shots) on an endless plate."""
    layout, plate, low_pass = experiment.layout, experiment.plate, LowPass(highest / 1.3, highest)
    omega, synthesis = damped_synthesis(pulse.start - low_pass.reach / 2, times, highest)
    distances = np.linalg.norm(layout.centers[:, None] - layout.centers, axis=2)
    offsets, which = np.unique(distances.round(9), return_inverse=True)
    # An element's near field reaches to wavenumbers far beyond any wave's.
    width, reach = layout.widths.mean(), offsets[-1] + 1.1 * plate.speed * (times[-1] - pulse.start)
    slowness = max(4 / plate.speeds[-1], 30 / (width * omega[-1].real) if width else 0)
    spectra = np.zeros((len(omega), len(offsets)), complex)
    for bins in np.array_split(np.arange(len(omega)), len(omega) // 32 + 1):
        waves = PlateWaves(plate, omega[bins], reach, slowness * abs(omega[-1] / omega[bins[-1]]))
        kernel = waves.displacement(0.0)[0] * waves.aperture(width) ** 2
        spectra[bins] = kernel @ waves.synthesis(offsets, experiment.specimen.dimension)
    frequencies = omega / (2 * np.pi)
    spectra *= (pulse.spectrum(frequencies) * low_pass.gain(frequencies))[:, None]
    return np.asarray((synthesis @ spectra).real[:, which], np.float32)


def _plate_response(
    experiment: Experiment,
    low_pass: LowPass,
    nodes: np.ndarray,
    times: np.ndarray,
    comm: MPI.Intracomm,
) -> np.ndarray:
    plate, dimension, layout = experiment.plate, experiment.specimen.dimension, experiment.layout
    omega, synthesis = damped_synthesis(times[0], times, low_pass.stopped)
    synthesis = (synthesis * low_pass.gain(omega / (2 * np.pi))).astype(np.complex64)
    spacing = plate.speeds[-1] / low_pass.stopped / 4
    faces = np.delete(layout.face_points(spacing), 1, axis=2)
    lateral, depths = np.delete(nodes, 1, axis=1), experiment.specimen.box[1, 1] - nodes[:, 1]
    farthest = np.linalg.norm(np.ptp(np.vstack([lateral, *faces]), axis=0))
    table = spacing * np.arange(-1, farthest / spacing + 3)
    waves = PlateWaves(
        plate, omega, farthest + 1.1 * plate.speed * times[-1], 1.5 / plate.speeds[-1]
    )
    sums = [waves.synthesis(table, dimension, odd).astype(np.float32) for odd in (False, True)]

    response = np.zeros((len(times), len(nodes), experiment.components, len(faces)), np.float32)
    levels, level_of = np.unique(depths.round(12), return_inverse=True)
    for level in range(comm.rank, len(levels), comm.size):
        here = np.flatnonzero(level_of == level)
        rays = lateral[here, None, None] - faces
        distances = np.linalg.norm(rays, axis=3)
        kernels = [
            (synthesis @ each.astype(np.complex64)).real
            for each in waves.displacement(levels[level])
        ]
        tables = [kernel @ matrix for kernel, matrix in zip(kernels, sums, strict=False)]
        # The plate's z points down, and the case's y up.
        parts = [(0, tables[0], 1.0)]
        if plate.shear_speed:
            along = np.moveaxis(rays / np.maximum(distances, 1e-30)[..., None], 3, 0)
            parts = [
                (1, tables[0], -1.0),
                *((2 * n, tables[1], each) for n, each in enumerate(along)),
            ]
        for component, values, factor in parts:
            interpolation = _cubic_means(distances / spacing + 1, factor, len(table))
            response[:, here, component] = (interpolation @ values.T).T.reshape(
                len(times), len(here), -1
            )
    return summed(comm, response).reshape(len(times), -1, len(faces))


def _cubic_means(places: np.ndarray, factors: np.ndarray | float, size: int) -> sparse.csr_array:
    """Interpolates a table at `places`, times `factors`, and averages over their last axis."""
    first, t = np.divmod(places, 1)
    weights = [
        -t * (t - 1) * (t - 2),
        3 * (t * t - 1) * (t - 2),
        -3 * t * (t + 1) * (t - 2),
        t * (t * t - 1),
    ]
    values = np.stack(weights, axis=-1) * np.asarray(factors)[..., None] / (6 * places.shape[-1])
    columns = first.astype(int)[..., None] + np.arange(-1, 3)
    starts = np.arange(0, values.size + 1, 4 * places.shape[-1])
    return sparse.csr_array(
        (values.ravel().astype(np.float32), columns.ravel(), starts), (len(starts) - 1, size)
    )


@dataclass(frozen=True, kw_only=True)
class _PlanWithNodes(Plan):
    nodes: np.ndarray

    @property
    def ports(self) -> int:
        return super().ports + len(self.nodes) * self.experiment.components


class _ReadsNodes(Simulation):
    """After the elements, each component at each of the plan's nodes is a port."""

    plan: _PlanWithNodes

    def _port_matrix(self) -> sparse.coo_array:
        nodes, components = self.plan.nodes, self.plan.experiment.components
        points, unit = (
            np.repeat(nodes, components, axis=0),
            np.tile(np.eye(components), (len(nodes), 1)),
        )
        readers, _ = port_matrix(self.equation, points, unit, np.arange(len(points)))
        return sparse.coo_array(sparse.hstack([super()._port_matrix(), readers]))

    def _travel_time(self) -> np.ndarray:
        return np.zeros(self.equation.owned)


def _marched(
    plan: BoxPlan, nodes: np.ndarray, times: np.ndarray, comm: MPI.Intracomm
) -> KnownField:
    whole, low_pass, step = plan.whole, plan.low_pass, times[1] - times[0]
    half = int(0.7 * low_pass.reach / step) + 1
    taps = np.roll(fft.irfft(low_pass.gain(fft.rfftfreq(8 * half, step))), half)[: 2 * half + 1]
    impulse = Wavelet(taps / step, step, -half * step)
    end = max(times[-1], whole.timing.end - plan.pulse.start)
    timing = replace(
        whole.timing,
        start=impulse.start,
        end=end,
        sample_step=step / 2,
        highest_frequency=low_pass.stopped,
    )
    elements = len(plan.experiment.layout.centers)
    changes = {"pulse": impulse, "timing": timing, "shots": np.arange(elements), "nodes": nodes}
    simulation = _ReadsNodes(_PlanWithNodes(**vars(whole) | changes), comm)

    log.info("Solving the known part once, for %s", simulation.describe())
    stepper, clock = simulation.loaded(), simulation.clock
    to_times = Resampler(clock, times, simulation.low_pass(clock.step), stepper.dtype)
    # The pulse's own samples, each a delayed impulse, add up to the traces.
    fine = impulse.start + step * np.arange((end - impulse.start) / step)
    to_fine = Resampler(clock, fine, simulation.low_pass(clock.step), stepper.dtype)
    omega, synthesis = damped_synthesis(
        fine[0] + plan.pulse.start, whole.timing.times, low_pass.stopped
    )
    analysis = (
        step
        * np.exp(-1j * np.outer(omega, fine))
        * plan.pulse.spectrum(omega / (2 * np.pi))[:, None]
    )
    with_pulse = (synthesis @ analysis).real

    response = np.zeros((len(times), simulation.ports.shape[1] - elements, elements), stepper.dtype)
    traces = np.zeros((len(with_pulse), elements, elements), stepper.dtype)
    for shots in simulation.blocks():
        readings = stepper.traces(simulation.signals(shots)) * (simulation.ranks.domain.rank == 0)
        at_nodes, at_array = (
            each.reshape(clock.steps, -1).T
            for each in (readings[:, elements:], readings[:, :elements])
        )
        response[:, :, shots] = to_times.apply(at_nodes).T.reshape(len(times), -1, len(shots))
        traces[:, :, shots] = (with_pulse @ to_fine.apply(at_array).T).reshape(
            -1, elements, len(shots)
        )
    return KnownField(summed(comm, response), summed(comm, traces)[:, :, plan.shots])
