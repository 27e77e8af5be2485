"""A part of any outline as it is drawn and recorded, and the figures in which it may differ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.band import Passband, real_product
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.sound_part import SoundPart
from dolfinx_fwi.case.outline import Outline, drawn_outline
from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.data.quality import near
from dolfinx_fwi.fitting.face_modes import face_modes
from dolfinx_fwi.fitting.least_squares import Blocks
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.simulation.cells import MarchedPart, sponge_length, surface_times

# Over the probe's frequency: the top of the lowest band.
LOWEST_TOP = 0.36
# In wavelengths: a side of the outline, and how far a face may be from a drawing that says nothing.
_SIDE, _USUAL_TOLERANCE = 0.2, 0.4
# The standard deviations of the logarithms of the speeds and the gains, and of a delay in periods.
_SPEEDS, GAIN_PRIOR, DELAY_PRIOR = 0.02, 0.1, 0.02
# In periods: how long the waves along the array drown any echo.
_DIRECT = 5.0
# In shear wavelengths at the band's top: the spacing of the points that stand for the metal.
_SPACING = 0.48


@dataclass(frozen=True)
class PartState:
    """The sound part's unknowns, each in standard deviations of its prior."""

    faces: np.ndarray
    speeds: np.ndarray
    loss: np.ndarray
    gains: np.ndarray
    delays: np.ndarray

    def after(self, step: Blocks) -> "PartState":
        """Return the state after a step in some of its blocks."""
        return PartState(**{k: value + step.get(k, 0) for k, value in vars(self).items()})


class DrawnPart:
    """A recording of a part, with its drawing and what may differ from that. Collective.

    Attributes:
        drawn: The outline as it is drawn.
        modes: The displacements of its nodes that the fit may combine.
    """

    def __init__(self, recording: Recording, comm: MPI.Intracomm) -> None:
        self.recording, self.comm = recording, comm
        experiment, capture = recording.experiment, recording.data.capture
        self.experiment = experiment
        self.frequency, self.pairs = recording.nominal, (capture.tx, capture.rx)
        self.wavelength = experiment.physics.speed / self.frequency
        self.end = min(float(capture.times[-1]), experiment.case.time.duration or np.inf)
        x = experiment.layout.centers[:, 0]
        beyond = sponge_length(experiment.plate, LOWEST_TOP * self.frequency)
        probe = np.array([x.mean(), experiment.level])
        drawn = drawn_outline(experiment.specimen, probe, _SIDE * self.wavelength, beyond)
        assert drawn is not None, "the array was checked to lie on the part"
        self.drawn = drawn
        tolerance = experiment.specimen.tolerance or _USUAL_TOLERANCE * self.wavelength
        self.modes = face_modes(drawn, x, self.wavelength, tolerance)

    @property
    def start(self) -> PartState:
        """As it is drawn and stated."""
        stated = self.recording.stated
        gains, delays = (
            np.log(stated.gains) / GAIN_PRIOR,
            stated.delays * self.frequency / DELAY_PRIOR,
        )
        return PartState(np.zeros(len(self.modes)), np.zeros(2), np.zeros(3), gains, delays)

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

    def material(self, state: PartState) -> Plate:
        """Return its density and its speeds. The loss is fitted apart."""
        stated = self.experiment.plate
        speed, shear = np.multiply(stated.speeds, np.exp(_SPEEDS * state.speeds)).tolist()
        return Plate(stated.thickness, stated.density, speed, shear, has_wall=False)

    def gains(self, state: PartState) -> np.ndarray:
        """Return each element's."""
        return np.exp(GAIN_PRIOR * state.gains)

    def delays(self, state: PartState) -> np.ndarray:
        """Return each element's, in seconds."""
        return DELAY_PRIOR / self.frequency * state.delays

    def marched(self, state: PartState, top: float) -> SoundPart:
        """Return the sound part, in a band whose top is some multiple of the probe's frequency."""
        band = Passband(top * self.frequency, self.end)
        return MarchedPart(
            self.experiment, self.outline(state), self.material(state), band, self.comm
        )

    def is_within(self, points: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """Return whether points lie short of each absorbing face by a margin."""
        specimen = self.experiment.specimen
        (left, bottom), (right, top) = specimen.box
        x, y = points.real, self.experiment.level - points.imag
        room = {"left": x - left, "right": right - x, "bottom": y - bottom, "top": top - y}
        return np.all([x == x, *(room[face] > margin for face in specimen.absorbing)], axis=0)

    def clipped(self, points: np.ndarray) -> np.ndarray:
        """Return the points, with those beyond an absorbing face drawn back to it."""
        specimen, level = self.experiment.specimen, self.experiment.level
        absorbs = np.isin([["left", "bottom"], ["right", "top"]], specimen.absorbing)
        low, high = np.where(absorbs, specimen.box, [[-np.inf], [np.inf]])
        x, depths = _parts(points)
        return np.asarray(
            x.clip(low[0], high[0]) + 1j * depths.clip(level - high[1], level - low[1])
        )

    def lattice(self, part: SoundPart) -> tuple[np.ndarray, np.ndarray]:
        """Return even points (x, depths) that resolve the part's fields, and which are in it."""
        step = _SPACING * part.material.speeds[-1] / part.band.top
        nodes = part.outline.nodes[self.is_within(part.outline.nodes, -self.wavelength / 2)]
        x, depths = (np.arange(each.min() + step / 2, each.max(), step) for each in _parts(nodes))
        points = x[:, None] + 1j * depths
        return points, part.outline.contains(points) & self.is_within(points)

    @cached_property
    def opens(self) -> np.ndarray:
        """For each A-scan, when the waves along the array have passed."""
        arrival = surface_times(self.experiment.plate, self.experiment.layout.offsets(*self.pairs))
        return np.asarray(arrival + _DIRECT / self.frequency)

    @cached_property
    def unit(self) -> float:
        """That of the measured A-scans."""
        return float(np.abs(self.recording.data.capture.traces).max())

    def measured(self, band: Passband) -> tuple[np.ndarray, np.ndarray]:
        """Return the A-scans in a band, and the weight of each of their samples from 0 to 1."""
        data, period = self.recording.data, 1 / self.frequency
        times, opens = data.capture.times, self.opens[:, None]
        gate = ramp((times - opens) / period + 0.5) * ramp((self.end - times) / period)
        spectra = (data.capture.traces * gate) @ band.analysis(times)
        measured = real_product(spectra / self.unit, band.synthesis)
        closes = self.end - period - 1 / band.top
        usable = ramp((band.times - opens) * band.top) * ramp((closes - band.times) * band.top)
        usable *= band.times > times[0] + 1 / band.top
        if data.clipped.any():
            clipped = near(data.clipped & (gate > 0), int(1 / (band.top * data.capture.time_step)))
            usable *= ~clipped[:, np.searchsorted(times, band.times).clip(max=len(times) - 1)]
        if windows := self.experiment.case.data.window:
            usable *= np.any([(a < band.times) & (band.times < b) for a, b in windows], axis=0)
        return measured, usable.astype(np.float32)


def _parts(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return points.real, points.imag
