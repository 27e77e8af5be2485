"""The field of the known part, which drives a box: in closed form, or from one whole march."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from scipy import fft, sparse

from dolfinx_fwi.background.couplant import both_ways
from dolfinx_fwi.background.plate import PlateWaves
from dolfinx_fwi.background.radiation import Ports
from dolfinx_fwi.background.traces import damped_synthesis, plate_traces
from dolfinx_fwi.data.resampling import LowPass, Resampler, cubic_weights
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.fem.ports import port_matrix
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.plan import BoxPlan, Plan
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.simulation.simulation import Simulation

_NODES_AT_ONCE = 16
# A dense product does so many terms in the time of one sparse term.
_DENSE = 8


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
    """Return the known field at some nodes and even times. Collective."""
    if not plan.closed_form:
        return _marched(plan, nodes, times, comm)
    respond = _plate_response if plan.experiment.layout.coupling is None else _coupled_response
    response = respond(plan.experiment, plan.low_pass, nodes, times, comm)
    layout, times = plan.experiment.layout, plan.timing.times
    tx, rx = np.reshape(np.meshgrid(plan.shots, np.arange(len(layout.centers))), (2, -1))
    traces = plate_traces(
        plan.experiment.plate, layout, plan.pulse, times, plan.low_pass.stopped, (tx, rx), True
    )
    return KnownField(response, traces.sum(axis=0).T.reshape(len(times), -1, len(plan.shots)))


def _impulse_synthesis(low_pass: LowPass, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies, and the matrix from a response at them to the low-passed one in time."""
    omega, synthesis = damped_synthesis(times[0], times, low_pass.stopped)
    return omega, (synthesis * low_pass.gain(omega / (2 * np.pi))).astype(np.complex64)


def _plate_response(
    experiment: Experiment,
    low_pass: LowPass,
    nodes: np.ndarray,
    times: np.ndarray,
    comm: MPI.Intracomm,
) -> np.ndarray:
    plate, dimension, layout = experiment.plate, experiment.specimen.dimension, experiment.layout
    omega, synthesis = _impulse_synthesis(low_pass, times)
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
        kernels = [
            (synthesis @ each.astype(np.complex64)).real
            for each in waves.displacement(levels[level])
        ]
        tables = [matrix.T @ kernel.T for kernel, matrix in zip(kernels, sums, strict=False)]
        at_level = np.flatnonzero(level_of == level)
        for here in np.array_split(at_level, len(at_level) // _NODES_AT_ONCE + 1):
            rays = lateral[here, None, None] - faces
            distances = np.linalg.norm(rays, axis=3)
            columns, weights = cubic_weights(distances / spacing + 1, len(table))
            # The plate's z points down, and the case's y up.
            parts = [(0, tables[0], weights)]
            if plate.shear_speed:
                along = np.moveaxis(rays / np.maximum(distances, 1e-30)[..., None], 3, 0)
                parts = [(2 * n, tables[1], weights * e[..., None]) for n, e in enumerate(along)]
                parts.append((1, tables[0], -weights))
            for component, values, factors in parts:
                means = _face_means(columns, factors, len(table)) @ values
                response[:, here, component] = means.T.reshape(len(times), len(here), -1)
    return summed(comm, response).reshape(len(times), -1, len(faces))


def _coupled_response(
    experiment: Experiment,
    low_pass: LowPass,
    nodes: np.ndarray,
    times: np.ndarray,
    comm: MPI.Intracomm,
) -> np.ndarray:
    plate, layout = experiment.plate, experiment.layout
    omega, synthesis = _impulse_synthesis(low_pass, times)
    ports = Ports(layout, np.arange(len(layout.centers)))
    depths = experiment.specimen.box[1, 1] - nodes[:, 1]
    period = np.ptp([*nodes[:, 0], *ports.shift]) + 1.1 * plate.speed * (times[-1] - times[0])
    period += np.ptp(ports.shift) + depths.max()
    waves = PlateWaves(
        plate, omega, period, 1.5 / plate.speeds[-1], plate.faded(omega, depths.min())
    )
    k = both_ways(waves.k, -1)
    forward, backward = ports.loads(waves, omega)
    loads = np.concatenate([backward[..., ::-1], forward], axis=-1)[ports.prototype]
    shifts = np.exp(1j * np.outer(ports.shift, k)) * both_ways(waves.weights) / (2 * np.pi)
    loads = np.ascontiguousarray((loads * shifts[:, None]).transpose(1, 2, 0), np.complex64)

    response = np.zeros((len(times), len(nodes), 2, len(layout.centers)), np.float32)
    levels, level_of = np.unique(depths.round(12), return_inverse=True)
    for level in range(comm.rank, len(levels), comm.size):
        here = np.flatnonzero(level_of == level)
        down, along = waves.displacement(levels[level])
        turns = np.exp(-1j * np.outer(nodes[here, 0], k)).astype(np.complex64)
        # The plate's z points down, and the case's y up.
        for component, kernel in enumerate([-1j * both_ways(along, -1), -both_ways(down)]):
            spectra = (kernel.astype(np.complex64)[:, None] * turns) @ loads
            response[:, here, component] = np.tensordot(synthesis, spectra, 1).real
    return summed(comm, response).reshape(len(times), -1, len(layout.centers))


def _face_means(
    columns: np.ndarray, weights: np.ndarray, size: int
) -> sparse.csr_array | np.ndarray:
    """Return the matrix from a table to (nodes × elements), for (nodes, elements, points, taps)."""
    points, taps = weights.shape[2:]
    values = (weights / points).astype("f")
    starts = np.arange(0, weights.size + 1, points * taps)
    means = sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(starts) - 1, size))
    # The points of a wide face read the same entries again and again.
    return means.toarray() if size < _DENSE * points * taps else means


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
        points = np.repeat(nodes, components, axis=0)
        unit = np.tile(np.eye(components), (len(nodes), 1))
        readers, _ = port_matrix(self.equation, points, unit, np.arange(len(points)))
        return sparse.coo_array(sparse.hstack([super()._port_matrix(), readers]))

    def _travel_time(self) -> np.ndarray:
        return np.zeros(self.equation.owned)


def _marched(
    plan: BoxPlan, nodes: np.ndarray, times: np.ndarray, comm: MPI.Intracomm
) -> KnownField:
    whole, low_pass, step = plan.whole, plan.low_pass, times[1] - times[0]
    impulse = _impulse(low_pass, step)
    end = max(times[-1], whole.timing.end - plan.pulse.start)
    timing = replace(
        whole.timing,
        start=impulse.start,
        end=end,
        sample_step=step / 2,
        highest_frequency=low_pass.stopped,
    )
    layout = plan.experiment.layout
    elements = len(layout.centers)
    changes = {"pulse": impulse, "timing": timing, "shots": np.arange(layout.ports), "nodes": nodes}
    simulation = _ReadsNodes(_PlanWithNodes(**vars(whole) | changes), comm)

    log.info("Solving the known part once, for %s", simulation.describe())
    stepper, clock = simulation.loaded(), simulation.clock
    to_times = Resampler(clock, times, simulation.low_pass(clock.step), stepper.dtype)
    fine = impulse.start + step * np.arange((end - impulse.start) / step)
    to_fine = Resampler(clock, fine, simulation.low_pass(clock.step), stepper.dtype)
    with_pulse = _convolution(plan, fine, step)

    response = np.zeros(
        (len(times), simulation.ports.shape[1] - elements, layout.ports), stepper.dtype
    )
    traces = np.zeros((len(with_pulse), elements, layout.ports), stepper.dtype)
    for shots in simulation.blocks():
        readings = stepper.traces(simulation.signals(shots))
        if simulation.ranks.domain.rank > 0:
            continue  # The ranks of one mesh read the same, which the sum must hold once.
        at_nodes, at_array = (
            each.reshape(clock.steps, -1).T
            for each in (readings[:, elements:], readings[:, :elements])
        )
        response[:, :, shots] = to_times.apply(at_nodes).T.reshape(len(times), -1, len(shots))
        traces[:, :, shots] = (with_pulse @ to_fine.apply(at_array).T).reshape(
            -1, elements, len(shots)
        )
    return KnownField(
        summed(comm, response)[:, :, :elements], summed(comm, traces)[:, :, plan.shots]
    )


def _impulse(low_pass: LowPass, step: float) -> Wavelet:
    """Return the shortest pulse that holds all of a band."""
    half = int(0.7 * low_pass.reach / step) + 1
    taps = np.roll(fft.irfft(low_pass.gain(fft.rfftfreq(8 * half, step))), half)[: 2 * half + 1]
    return Wavelet(taps / step, step, -half * step)


def _convolution(plan: BoxPlan, times: np.ndarray, step: float) -> np.ndarray:
    """Return the matrix from an impulse's response at some times to the traces of the pulse."""
    start, stopped = times[0] + plan.pulse.start, plan.low_pass.stopped
    omega, synthesis = damped_synthesis(start, plan.whole.timing.times, stopped)
    spectrum = plan.pulse.spectrum(omega / (2 * np.pi))
    analysis = step * np.exp(-1j * np.outer(omega, times)) * spectrum[:, None]
    return np.asarray((synthesis @ analysis).real)
