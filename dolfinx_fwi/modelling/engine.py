"""The misfit of a model against a capture, and its adjoint gradient."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.shapes import union_of
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.misfits import MISFITS, Misfit
from dolfinx_fwi.data.processing import Band, band_pass
from dolfinx_fwi.data.resampling import Resampler
from dolfinx_fwi.fem.scaling import GAMMA_FLOOR, SCALINGS, Scaling
from dolfinx_fwi.modelling import meshing
from dolfinx_fwi.modelling.field import Field
from dolfinx_fwi.modelling.meshing import UserMesh
from dolfinx_fwi.modelling.recording import Block, Recording
from dolfinx_fwi.modelling.setup import set_up
from dolfinx_fwi.modelling.survey import Survey, survey_of_capture
from dolfinx_fwi.runtime.parallel import summed


@dataclass(frozen=True)
class Gather:
    """One shot's processed traces (receivers, samples), in the capture's units."""

    element: int
    receivers: np.ndarray
    times: np.ndarray
    measured: np.ndarray
    simulated: np.ndarray


class Engine:
    """What `Problem`, `invert` and RTM share. Every method is collective."""

    def __init__(
        self,
        case: Case,
        capture: Capture,
        scaling: Scaling | None,
        misfit: Misfit | None,
        mesh: UserMesh | None,
        comm: MPI.Intracomm,
    ) -> None:
        case, domain = meshing.own_mesh(case.updated(truth=()), mesh, comm)
        self.comm, self.scaling = comm, scaling or SCALINGS[case.inversion.scaling]
        self.misfit = misfit or MISFITS[case.inversion.misfit]
        survey = survey_of_capture(case, capture, comm)
        self.recording = recording = Recording(survey)
        _require_plausible_amplitude(survey, recording)
        self.shots = np.unique(recording.tx)
        times = (float(recording.times[-1]), recording.time_step)
        self.setup = set_up(survey, self.scaling, domain, comm, len(self.shots), times)
        self.survey = replace(survey, case=self.setup.case)
        self._source = self.setup.simulation.clock.source(survey.pulse) / recording.scale

    @property
    def shape(self) -> tuple[int, int]:
        """Of a model: (fields, values)."""
        return len(self.scaling.fields), len(self.setup.free)

    @cached_property
    def _resampler(self) -> Resampler:
        simulation = self.setup.simulation
        return Resampler(
            simulation.clock, self.recording.times, self.setup.low_pass, simulation.stepper.dtype
        )

    @cached_property
    def _blocks(self) -> list[tuple[np.ndarray, Block]]:
        simulation = self.setup.simulation
        dtype = simulation.stepper.dtype
        return [
            (shots, self.recording.block(shots, dtype)) for shots in simulation.blocks(self.shots)
        ]

    def _load(self, model: np.ndarray) -> None:
        self.setup.simulation.load_model(
            np.maximum(model, GAMMA_FLOOR)[:, self.setup.gamma_space.index]
        )

    def _processed(self, readings: np.ndarray, block: Block) -> np.ndarray:
        return self.recording.process(
            self._resampler.apply(readings.reshape(len(readings), -1)), block
        )

    def evaluate(
        self, model: np.ndarray, bands: Sequence[Band | None] = (None,), driving: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The misfit in each of `bands`, and the gradient of the one numbered `driving`."""
        setup, time_step = self.setup, self.recording.time_step
        simulation, values = setup.simulation, np.zeros(len(bands))
        self._load(model)
        sums = setup.kernels.watch.no_correlation()
        for shots, block in self._blocks:

            def adjoint_signals(readings: np.ndarray, block: Block = block) -> np.ndarray:
                simulated = self._processed(readings, block)
                for n, band in enumerate(bands):
                    pair = (
                        band_pass(each, time_step, band) for each in (simulated, block.measured)
                    )
                    value, slope = self.misfit(*pair)
                    values[n] += value
                    if n == driving:
                        derivative = band_pass(np.asarray(slope, readings.dtype), time_step, band)
                sampled = self.recording.transpose(derivative, block, readings[0].size)
                return self._resampler.transpose(sampled).reshape(readings.shape)

            sums += simulation.stepper.correlate(
                simulation.signals(self._source, shots), adjoint_signals
            )
        gradient = setup.gamma_space.summed(setup.kernels.gradient(sums), self.comm) * setup.free
        return summed(self.comm, values * (simulation.ranks.domain.rank == 0)), gradient

    def gather(self, model: np.ndarray, element: int) -> Gather:
        """Measured and simulated traces of the shot that `element`, counted from 0, fired."""
        simulation, recording, shots = self.setup.simulation, self.recording, np.array([element])
        self._load(model)
        block = recording.block(shots, simulation.stepper.dtype)
        simulated = self._processed(
            simulation.stepper.traces(simulation.signals(self._source, shots)), block
        )
        measured, simulated = (recording.scale * each for each in (block.measured, simulated))
        return Gather(element, recording.rx[block.traces], recording.times, measured, simulated)

    def field(self, values: dict[str, np.ndarray]) -> Field:
        """Values like γ's, with α, on the specimen without its absorbing layers."""
        vertices, cells, kept, alpha = self._specimen_mesh
        named = {name: each[kept] for name, each in values.items()}
        return Field(vertices, cells, named | {"alpha": alpha}, self.setup.gamma_space.nodal)

    @cached_property
    def _specimen_mesh(self) -> tuple[np.ndarray, ...]:
        space, case = self.setup.gamma_space, self.setup.case
        centers, (low, high) = space.vertices[space.cells].mean(axis=1), case.specimen.box
        cells = np.flatnonzero(np.all((centers > low) & (centers < high), axis=1))
        vertices, renumbered = np.unique(space.cells[cells], return_inverse=True)
        kept, known = vertices if space.nodal else cells, union_of(case.specimen.known)
        alpha = np.ones(len(kept))
        if known is not None:
            alpha[known.contains(space.points[kept])] = case.mesh.alpha
        return space.vertices[vertices], renumbered, kept, alpha


def _require_plausible_amplitude(survey: Survey, recording: Recording) -> None:
    """An instrument's volts cannot be fitted by the metres that a unit force gives."""
    case, dimension = survey.case, survey.layout.centers.shape[1]
    stiffness = case.specimen.density * survey.speed**2 * survey.wavelength ** (dimension - 2)
    ratio = recording.peak * stiffness / np.abs(survey.pulse.samples).max()
    if survey.calibration is None and case.inversion.misfit == "l2" and not 1e-6 < ratio < 100:
        raise key_error(
            case,
            "data.calibrate",
            f"the capture is about {ratio:.0e} times as strong as the pulse can make it. Set this "
            "key to 'back_wall' or 'amplitude', or check specimen.density.",
        )
