"""The misfit of a model against a capture, and its adjoint gradient."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.calibration.run import Calibrator, calibrate
from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.shapes import union_of
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.misfits import Misfit, informed
from dolfinx_fwi.data.operators import BandPass
from dolfinx_fwi.data.processing import ALL_FREQUENCIES, Band
from dolfinx_fwi.data.response import Correction
from dolfinx_fwi.physics.integrands import Physics
from dolfinx_fwi.physics.scaling import SCALINGS, GammaLaw
from dolfinx_fwi.planning.gated import Block, GatedTraces
from dolfinx_fwi.planning.measurement import prepare_measurement
from dolfinx_fwi.planning.own_mesh import UserMesh, on_the_mesh, own_mesh
from dolfinx_fwi.planning.planner import plan_inversion
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.simulation.box import build
from dolfinx_fwi.simulation.field import Field

type Corrections = dict[str, np.ndarray]


@dataclass(frozen=True)
class Gather:
    """One shot's processed traces (receivers, samples), in the capture's units."""

    element: int
    receivers: np.ndarray
    times: np.ndarray
    measured: np.ndarray
    simulated: np.ndarray
    gates: np.ndarray


class DataFit:
    """Compares a simulation with a capture, for `Problem`, `invert` and RTM. Collective.

    If some rising `elements` are given, the others are left out.

    Attributes:
        case: With every default filled in, and without its truth.
        shape: Of a model: (fields, values).
    """

    def __init__(
        self,
        case: Case,
        capture: Capture,
        law: GammaLaw | None,
        mesh: UserMesh | None,
        comm: MPI.Intracomm,
        calibrator: Calibrator | Calibration = calibrate,
        elements: np.ndarray | None = None,
    ) -> None:
        case, own = own_mesh(case.updated(truth=()), mesh, comm)
        law = law or SCALINGS[case.inversion.scaling]
        measurement = prepare_measurement(case, capture, comm, calibrator=calibrator, law=law)
        self.measurement = replace(measurement, experiment=on_the_mesh(measurement.experiment, own))
        if elements is not None:
            self.measurement = self.measurement.of_elements(elements)
        gated = GatedTraces(self.measurement)
        self.plan, self.gated = plan_inversion(self.measurement, gated, law, own)
        if not isinstance(law, Physics):
            self._require_plausible_amplitude()
        self.simulation = build(self.plan, comm)
        step = self.simulation.clock.step
        self.case = case.updated(**self.measurement.settings()).updated(**self.plan.settings(step))
        self.shape = (len(law.fields), len(self.simulation.free))
        self._blocks: dict[bytes, Block] = {}
        # This group's traces from the last march, which spares one when they are asked for.
        self._latest: tuple[np.ndarray, Corrections] = (np.zeros(0), {})
        self._latest_traces = np.zeros_like(self.gated.measured, self.simulation.dtype)

    def _block(self, shots: np.ndarray) -> Block:
        if shots.tobytes() not in self._blocks:
            self._blocks[shots.tobytes()] = self.gated.block(shots, self.simulation.dtype)
        return self._blocks[shots.tobytes()]

    def evaluate(
        self,
        model: np.ndarray,
        misfit: Misfit,
        bands: Sequence[Band] = (ALL_FREQUENCIES,),
        driving: int = 0,
        corrections: Corrections | None = None,
    ) -> tuple[np.ndarray, np.ndarray, Corrections]:
        """Return the misfit in each of `bands`, and the derivatives of the one numbered `driving`.

        They are by the model, and by any `corrections` of the pulse and the elements.
        """
        filters = [BandPass(band, self.gated.time_step) for band in bands]
        values = np.zeros(len(bands))
        slopes = {k: 0 * v for k, v in (corrections or {}).items()}

        def derivative(shots: np.ndarray, traces: np.ndarray) -> np.ndarray:
            block = self._block(shots)
            correct = self._correction(shots, corrections)
            corrected = correct.apply(traces) if correct else traces
            self._latest_traces[block.rows] = simulated = block.process.apply(corrected)
            compare = self._informed(misfit, block)
            results = [compare(f.apply(simulated), f.apply(block.measured)) for f in filters]
            values[:] += [value for value, _ in results]
            slope = np.asarray(results[driving][1], traces.dtype)
            slope = block.process.transpose(filters[driving].transpose(slope))
            if correct is None:
                return slope
            for name, part in correct.gradient(traces, slope).items():
                slopes[name] += part
            return correct.transpose(slope)

        gradient = self.simulation.gradient(model, derivative)
        self._latest = (model.copy(), corrections or {})
        return self._total(values), gradient, {k: self._total(v) for k, v in slopes.items()}

    def _informed(self, misfit: Misfit, block: Block) -> Misfit:
        pairs = np.column_stack([self.gated.tx[block.rows], self.gated.rx[block.rows]])
        return informed(misfit, pairs, self.gated.times)

    def slopes(self, model: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Return the derivative of `simulated` along a change of the model."""
        simulation, slopes = self.simulation.exact, np.zeros(self.gated.measured.shape)
        blocks = simulation.blocks()
        for shots, traces in zip(blocks, simulation.slopes(blocks, model, direction), strict=True):
            block = self._block(shots)
            slopes[block.rows] = block.process.apply(traces)
        return self._total(slopes)

    def pulled_back(self, model: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the transpose of `slopes`."""
        size = np.abs(weights).max() or 1.0

        def derivative(shots: np.ndarray, traces: np.ndarray) -> np.ndarray:
            block = self._block(shots)
            return block.process.transpose((weights[block.rows] / size).astype(traces.dtype))

        return np.asarray(size * self.simulation.exact.gradient(model, derivative))

    def adjoint_signals(self, model: np.ndarray, misfit: Misfit, shot: int) -> np.ndarray:
        """Return the misfit's derivative by one shot's readings, (steps, elements)."""
        simulation, shots = self.simulation.exact, np.array([shot])
        (traces,) = simulation.traces([shots], model)
        block = self._block(shots)
        _, slope = self._informed(misfit, block)(block.process.apply(traces), block.measured)
        slope = block.process.transpose(np.asarray(slope, traces.dtype))
        return simulation.adjoint_signals(slope, 1)[:, :, 0]

    def _total(self, share: np.ndarray) -> np.ndarray:
        ranks = self.simulation.ranks
        return summed(ranks.world, share * (ranks.domain.rank == 0))

    def _correction(self, shots: np.ndarray, values: Corrections | None) -> Correction | None:
        receivers = np.arange(len(self.plan.experiment.layout.centers))
        tx = np.tile(shots, len(receivers))
        rx = np.repeat(receivers, len(shots))
        return Correction(values, tx, rx, self.gated.time_step) if values else None

    def simulated(self, model: np.ndarray, corrections: Corrections | None = None) -> np.ndarray:
        """Return a model's processed traces, in the order and the unit of the measured ones."""
        arguments = (model.copy(), corrections or {})
        if not all(map(np.array_equal, *((m, *c.values()) for m, c in (arguments, self._latest)))):
            blocks = self.simulation.blocks()
            for shots, traces in zip(blocks, self.simulation.traces(blocks, model), strict=True):
                block = self._block(shots)
                correct = self._correction(shots, corrections)
                corrected = correct.apply(traces) if correct else traces
                self._latest_traces[block.rows] = block.process.apply(corrected)
            self._latest = arguments
        return self._total(self._latest_traces) - self.gated.damped

    def gather(self, simulated: np.ndarray) -> Gather:
        """Return the A-scans of one of the fullest shots, from the middle of the array."""
        gated, counts = self.gated, np.bincount(self.gated.tx)
        fullest = np.flatnonzero(counts >= 0.75 * counts.max())
        rows = np.flatnonzero(gated.tx == (element := int(fullest[len(fullest) // 2])))
        rows = rows[np.argsort(gated.rx[rows])]
        measured, fitted = (gated.scale * each[rows] for each in (gated.measured, simulated))
        gates = np.broadcast_to(gated.weights, gated.measured.shape)[rows]
        return Gather(element, gated.rx[rows], gated.times, measured, fitted, gates)

    def field(self, values: dict[str, np.ndarray]) -> Field:
        """Return values like γ's as a field with α, on the specimen without absorbing layers."""
        vertices, cells, kept, alpha = self._specimen_mesh
        named = {name: each[kept] for name, each in values.items()}
        return Field(vertices, cells, named | {"alpha": alpha}, self.simulation.gamma_space.nodal)

    @cached_property
    def _specimen_mesh(self) -> tuple[np.ndarray, ...]:
        space, case = self.simulation.gamma_space, self.case
        centers, (low, high) = space.vertices[space.cells].mean(axis=1), case.specimen.box
        cells = np.flatnonzero(np.all((centers > low) & (centers < high), axis=1))
        vertices, renumbered = np.unique(space.cells[cells], return_inverse=True)
        kept, known = vertices if space.nodal else cells, union_of(case.specimen.known)
        alpha = np.ones(len(kept))
        if known is not None:
            alpha[known.contains(space.points[kept])] = case.mesh.alpha
        return space.vertices[vertices], renumbered, kept, alpha

    def _require_plausible_amplitude(self) -> None:
        """An instrument's volts cannot be fitted by the metres that a unit force gives."""
        experiment = self.plan.experiment
        case, physics = experiment.case, experiment.physics
        modulus = physics.density * physics.speed**2
        stiffness = modulus * experiment.wavelength ** (case.specimen.dimension - 2)
        ratio = self.gated.peak * stiffness / np.abs(self.plan.pulse.samples).max()
        matters = self.measurement.calibration is None and case.inversion.misfit == "l2"
        if matters and not 1e-6 < ratio < 100:
            raise key_error(
                case,
                "data.calibrate",
                f"the capture is about {ratio:.0e} times as strong as the pulse can make it. Set "
                "this key to 'back_wall' or 'amplitude', or check specimen.density.",
            )
