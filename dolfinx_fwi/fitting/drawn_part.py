"""A part of any outline as it is drawn and recorded, and the figures in which it may differ."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.band import Passband, real_product
from dolfinx_fwi.background.metal import moved, numbers_of
from dolfinx_fwi.background.traces import surface_times
from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import key_error
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.case.outline import Outline, drawn_outline
from dolfinx_fwi.data.processing import ramp, reciprocal_mean
from dolfinx_fwi.data.quality import deaf_elements, narrowed, near, recorded_span
from dolfinx_fwi.engines.choice import outlined_part
from dolfinx_fwi.engines.footprint import entry_time
from dolfinx_fwi.engines.lattice import field_values, sponge_length
from dolfinx_fwi.engines.materials import MaterialMap, inserts_of
from dolfinx_fwi.engines.sole import Sole
from dolfinx_fwi.engines.sound_part import Makeup, OutlinedPart
from dolfinx_fwi.fitting.face_modes import face_modes
from dolfinx_fwi.fitting.least_squares import Blocks
from dolfinx_fwi.fitting.metal import drawn_metal
from dolfinx_fwi.planning.marched_plate import Beads, area_of_a_bead, stretch_in_view
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.planning.plate_case import is_plain_plate
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.memory import gigabytes, memory_per_rank

# Over the probe's frequency: the top of the lowest band.
LOWEST_TOP = 0.36
# In wavelengths: a side of the outline, and how far a face may be from a drawing that says nothing.
_SIDE, _USUAL_TOLERANCE = 0.2, 0.4
# Likewise for a plate's flat faces, and for beads that no one has drawn.
_TOLERANCE_OF_A_PLATE, _TOLERANCE_OF_BEADS = 0.15, 0.7
# The standard deviations of the logarithms of the speeds and the gains, and of a delay in periods.
_SPEEDS, GAIN_PRIOR, DELAY_PRIOR = 0.02, 0.1, 0.02
# In periods: how long the waves along the array drown any echo.
_DIRECT = 5.0
LOSS_TERMS = 4
# The bytes that a rank may use unless the case says, and the share of them that one march keeps.
_USUAL_MEMORY, _FOR_THE_FIELDS = 4e9, 0.4
# In wavelengths: what lies beyond an absorbing face is not drawn, and its echoes focus so near.
_BESIDE_AN_END = 0.75


@dataclass(frozen=True)
class PartState:
    """The sound part's unknowns, each in standard deviations of its prior."""

    faces: np.ndarray
    speeds: np.ndarray
    loss: np.ndarray
    gains: np.ndarray
    delays: np.ndarray
    metal: np.ndarray
    sole: np.ndarray

    def after(self, step: Blocks) -> "PartState":
        """Return the state after a step in some of its blocks."""
        return PartState(**{k: value + step.get(k, 0) for k, value in vars(self).items()})


class DrawnPart:
    """A recording of a part, with its drawing and what may differ from that. Collective.

    Args:
        recording: The capture on its drawing.
        pose: Under a couplant, the calibration on the surface's echo.
        comm: The ranks that share the work.
        beads: Those of a plate's weld that are drawn, in their usual shape.

    Attributes:
        drawn: The outline as it is drawn.
        modes: The displacements of its nodes that the fit may combine.
        times: Those of the samples, less the time that the first wave spends in any couplant.
    """

    def __init__(
        self, recording: Recording, pose: Calibration | None, comm: MPI.Intracomm, beads: Beads = ()
    ) -> None:
        self.recording, self.pose, self.comm, self.beads = recording, pose, comm, beads
        self.experiment = experiment = stretch_in_view(recording.experiment)
        if pose:
            layout = experiment.layout.lifted(Coupling(**pose.coupling))
            self.experiment = experiment = replace(experiment, layout=layout)
        whole = recording.data.capture
        self.dead = tuple(deaf_elements(whole).tolist())
        self.span = recorded_span(whole)
        self._data = narrowed(recording.data, self.dead, self.span)
        capture = self._data.capture
        self.pairs, self._mean = reciprocal_mean(capture.tx, capture.rx)
        self.frequency = recording.nominal
        self.wavelength = experiment.physics.speed / self.frequency
        self.skipped = 2 * entry_time(experiment.layout)
        self.times = capture.times - self.skipped
        self.end = min(capture.times[-1], experiment.case.time.duration or np.inf) - self.skipped
        if experiment.is_immersed:
            # Water carries the surface's echo back and forth, as strong as any flaw's.
            self.end = min(self.end, self._second_front_times.min())

        x = experiment.layout.centers[:, 0]
        beyond = sponge_length(experiment.plate, LOWEST_TOP * self.frequency)
        probe = np.array([x.mean(), experiment.level])
        areas = [area_of_a_bead(experiment, bead) for bead in beads]
        drawn = drawn_outline(experiment.specimen, probe, _SIDE * self.wavelength, beyond, areas)
        assert drawn is not None, "the array was checked to lie on the part"
        self.drawn = drawn
        usual = _USUAL_TOLERANCE
        if is_plain_plate(experiment):
            usual = _TOLERANCE_OF_BEADS if beads else _TOLERANCE_OF_A_PLATE
        self._tolerance = experiment.specimen.tolerance or usual * self.wavelength
        self.modes = face_modes(drawn, x, self.wavelength, self._tolerance)

    @cached_property
    def interior(self) -> np.ndarray:
        """The least and the greatest x and depth at which flaws are sought."""
        inwards = _BESIDE_AN_END * self.wavelength * np.array([[1], [-1]])
        return np.asarray(self.experiment.bounds + inwards)

    def alone(self) -> "DrawnPart":
        """Return the same part, for work that this rank does by itself."""
        other = copy(self)
        other.comm = MPI.COMM_SELF
        return other

    def with_recording(self, recording: Recording) -> "DrawnPart":
        """Return the same part with other samples of the same A-scans."""
        other = copy(self)
        other.recording, other._data = recording, narrowed(recording.data, self.dead, self.span)
        return other

    @cached_property
    def _materials(self) -> MaterialMap:
        """As they are stated. The loss is fitted apart."""
        experiment, metal = self.experiment, drawn_metal(self.experiment)
        x = np.unique(self.drawn.nodes.real)
        wall = x + 1j * np.nanmax(self.drawn.depths_at(x), axis=1)
        welds = [region.drawn[0] for region in metal if region.kind == "weld"]
        place = welds[0] if welds else experiment.layout.centers[:, 0].mean()
        thickness = float(np.interp(place, wall.real, wall.imag))
        if self.beads:
            thickness = experiment.specimen.thickness
        own = replace(experiment.plate, thickness=thickness, decay_rate=0.0, has_wall=False)
        return MaterialMap(own, metal, inserts_of(experiment), wall)

    @cached_property
    def _sole(self) -> Sole | None:
        layout, plate = self.experiment.layout, self.experiment.plate
        if layout.coupling is None:
            return None
        level = self.drawn.nodes[self.drawn.level_face(layout.centers[:, 0])].real
        # The face's ends are yet to be fitted, so the sole keeps clear of them.
        ends = level.min() + self._tolerance, level.max() - self._tolerance
        return Sole.under(
            layout, plate, np.clip(ends, *self.experiment.bounds[:, 0]), self.wavelength
        )

    @cached_property
    def start(self) -> PartState:
        """As it is drawn and stated."""
        elements = self.pose or self.recording.stated
        return PartState(
            faces=np.zeros(len(self.modes)),
            speeds=np.zeros(2),
            loss=np.zeros(LOSS_TERMS),
            gains=np.log(elements.gains) / GAIN_PRIOR,
            delays=np.multiply(elements.delays, self.frequency / DELAY_PRIOR),
            metal=numbers_of(self._materials.metal),
            sole=np.zeros(len(self._sole.modes) if self._sole else 0),
        )

    def is_free(self, name: str) -> bool:
        """Return whether a figure is fitted, rather than held as the case states it."""
        return name not in self.recording.stated.held

    @property
    def speed_priors(self) -> np.ndarray:
        """The standard deviations of the logarithms of both speeds."""
        return _SPEEDS * np.array([self.is_free("wave_speed"), self.is_free("shear_speed")])

    def outline(self, state: PartState) -> Outline:
        """Return the faces of a state."""
        return self.drawn.moved(state.faces @ self.modes)

    def materials(self, state: PartState) -> MaterialMap:
        """Return the materials of a state. All are faster together, but for its own shear speed."""
        stated = self._materials
        faster, shear_faster = np.exp(_SPEEDS * state.speeds).tolist()
        speed, shear = stated.own.speeds
        own = replace(stated.own, speed=faster * speed, shear_speed=shear_faster * shear)
        return replace(stated, own=own, metal=moved(stated.metal, state.metal)).scaled(faster)

    def gains(self, state: PartState) -> np.ndarray:
        """Return each element's."""
        return np.exp(GAIN_PRIOR * state.gains)

    def delays(self, state: PartState) -> np.ndarray:
        """Return each element's, in seconds."""
        return DELAY_PRIOR / self.frequency * state.delays

    def affordable_top(self, wanted: float) -> float:
        """Return the highest top up to a wanted one whose fields fit in memory. Collective."""
        case, material = self.experiment.case, self._materials.own
        memory = case.solver.memory or min(_USUAL_MEMORY, memory_per_rank(self.comm))
        area, ports = self.drawn.area_within(self.experiment.bounds), self.experiment.layout.ports
        for top in np.arange(wanted, LOWEST_TOP, -0.02).round(2).tolist():
            band = Passband(top * self.frequency, self.end)
            if 4 * ports * field_values(area, material, band) < _FOR_THE_FIELDS * memory:
                break
        else:
            message = (
                f"the part's waves do not fit in {gigabytes(memory)} a rank. Give more, or draw a "
                "smaller stretch of the part, or shorten time.duration."
            )
            raise key_error(case, "solver.memory", message)
        if top < wanted:
            log.warning(
                "the band ends at %.2g MHz, so that the waves fit in %s a rank. A larger "
                "solver.memory would show smaller flaws",
                band.top / 1e6,
                gigabytes(memory),
            )
        return float(top)

    def marched(
        self,
        state: PartState,
        top: float,
        cracks: Sequence[np.ndarray] = (),
        within: np.ndarray | None = None,
    ) -> OutlinedPart:
        """Return the part, in a band whose top is some multiple of the probe's frequency."""
        sole = self._sole and self._sole.moved(state.sole)
        makeup = Makeup(self.outline(state), self.materials(state), sole, tuple(cracks))
        band = Passband(top * self.frequency, self.end)
        return outlined_part(self.experiment, makeup, band, self.comm, within)

    @cached_property
    def front_times(self) -> np.ndarray:
        """For each A-scan, when the surface's echo arrives. In contact that is at once."""
        return np.asarray(self.experiment.layout.front_times(*self.pairs) - self.skipped)

    @cached_property
    def _second_front_times(self) -> np.ndarray:
        return np.asarray(self.experiment.layout.second_front_times(*self.pairs) - self.skipped)

    @cached_property
    def passes(self) -> np.ndarray:
        """For each A-scan, when the waves along the array begin to pass."""
        arrival = surface_times(self.experiment.layout, self.experiment.plate, self.pairs)
        return np.asarray(arrival - self.skipped)

    @cached_property
    def unit(self) -> float:
        """That of the measured A-scans."""
        return float(np.abs(self._data.capture.traces).max())

    def measured(self, band: Passband) -> tuple[np.ndarray, np.ndarray]:
        """Return the A-scans in a band, and the weight of each of their samples from 0 to 1."""
        data, period = self._data, 1 / self.frequency
        times, opens = self.times, self.passes[:, None] + _DIRECT * period
        gate = ramp((times - opens) / period + 0.5) * ramp((self.end - times) / period)
        gate *= ramp((times - band.start) / period)
        spectra = (self._mean @ data.capture.traces * gate) @ band.analysis(times)
        measured = real_product(spectra / self.unit, band.synthesis)
        closes = self.end - period - 1 / band.top
        usable = ramp((band.times - opens) * band.top) * ramp((closes - band.times) * band.top)
        usable *= band.times > times[0] + 1 / band.top
        if self.pose:
            # The model lacks the waves that the probe's own face sends down again.
            since = band.times - self._second_front_times[:, None]
            usable *= ramp(np.maximum(-since, since - _DIRECT * period) * band.top)
        if data.clipped.any():
            is_clipped = (self._mean @ data.clipped.astype("f") > 0) & (gate > 0)
            clipped = near(is_clipped, int(1 / (band.top * data.capture.time_step)))
            usable *= ~clipped[:, np.searchsorted(times, band.times).clip(max=len(times) - 1)]
        if windows := self.experiment.case.data.window:
            recorded = band.times + self.skipped
            usable *= np.any([(a < recorded) & (recorded < b) for a, b in windows], axis=0)
        return measured, usable.astype(np.float32)
