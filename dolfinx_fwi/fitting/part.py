"""One fit of whole waveforms: a part's faces or metal, its speeds, pulse, elements and loss.

The model of an A-scan is gᵢ gⱼ exp(-iω(τᵢ + τⱼ)) s(ω) hᵢⱼ(ω), with each element's gain g and delay
τ, the pulse s, and the part's response h. A loss that grows with time and frequency is applied to
its samples. Gauss-Newton steps minimise a misfit with heavy tails, so that the echoes of a flaw
which is not yet in the model pull little.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.faces import Faces
from dolfinx_fwi.background.metal import moved
from dolfinx_fwi.background.traces import plate_traces
from dolfinx_fwi.calibration.picks import USUAL_DELAY
from dolfinx_fwi.calibration.result import Calibration, decay_terms
from dolfinx_fwi.calibration.start import unfitted_shear_speed
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.engines.sound_part import FlawEchoes, FlawSite, SoundPart
from dolfinx_fwi.fitting.least_squares import Blocks, Linearised
from dolfinx_fwi.fitting.prior import Priors
from dolfinx_fwi.fitting.window import Window
from dolfinx_fwi.imaging.subtraction import Gated, gated, time_gain, trips_after
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.scattering.sides import Side

# What is left of the data counts as so many independent errors, since they are the model's.
_INDEPENDENT_ERRORS = 600
# In wavelengths at the band's top: the longest step of a face.
_LONGEST_STEP = 0.25
# In standard deviations of the prior.
_LONGEST_STEP_OF_METAL = 0.8
# A fit ends with a step that takes under this share off the misfit.
_STALLED = 0.015
# In wavelengths: the finite difference of one of a flaw's numbers.
_NUDGE_OF_A_FLAW = 5e-3
_NUDGE, _MOST_PAIRS = 4e-4, 700
# In periods: a pulse is fitted from so long before its peak, until so long after.
_LEAD, _TAIL = 3.5, 5.0
# In wavelengths: the room about the flaws in their tables.
_ROOM = 0.7
NO_DECAY = (0.0,) * 3
_DIFFERENCED = "wave_speed", "shear_speed", "texture", "flaws"


class Flaws(NamedTuple):
    """The flaws that are fitted together with the sound part.

    Attributes:
        sides: Takes any faces, a factor on all depths, and the changes in the flaws' numbers.
        numbers: How many they have.
        highest: Their least depth.
    """

    sides: Callable[[Faces | None, float, np.ndarray], Sequence[Side]]
    numbers: int
    highest: float


NO_FLAWS = Flaws(lambda *_: (), 0, np.inf)


@dataclass(frozen=True)
class Estimate(Calibration):
    """A calibration, and how far the flaws' numbers have moved."""

    flaw_moves: tuple[float, ...] = ()


class _Solved(NamedTuple):
    """A calibration's response h, its derivatives by some blocks, and its signals."""

    found: Estimate
    spectra: np.ndarray
    derivatives: Blocks
    signals: np.ndarray


def fresh_start(recording: Recording, flat: Calibration, as_stated: bool = False) -> Calibration:
    """Return a first estimate.

    In contact, all that the fit of a plain plate has found is in doubt, and is left behind. A speed
    that is far from the stated one is kept, unless it is wanted `as_stated`.
    """
    stated, frequency = recording.stated, recording.nominal
    if not stated.background.layout.coupling:
        step = 1 / (4.4 * frequency)
        since = np.arange(-_LEAD / frequency, _TAIL / frequency, step)
        samples = np.exp(-((since * frequency / 1.8) ** 2)) * np.cos(2 * np.pi * frequency * since)
        is_stale = abs(flat.wave_speed / stated.plate.speed - 1) > 0.03 and not flat.why_it_failed
        is_replaced = is_stale and flat.echoes > 1 and not as_stated
        is_known = flat.reference == "direct wave" or is_replaced
        speed = flat.wave_speed if is_known else stated.plate.speed
        shear = unfitted_shear_speed(stated.background.changed({"wave_speed": speed}), stated)
        flat = Calibration(
            wave_speed=speed,
            wavelet=Wavelet(samples, step, (USUAL_DELAY + 0.5) / frequency + since[0]),
            explained=flat.explained,
            echoes=1,
            shear_speed=stated.plate.shear_speed and shear,
            gains=tuple(stated.gains.tolist()),
            delays=tuple(stated.delays.tolist()),
            thickness=flat.thickness if stated.wall == "unknown" else None,
            dead=flat.dead,
            span=flat.span,
            clipped=flat.clipped,
            decay=NO_DECAY,
        )
    return flat


class PartFit(ABC):
    """A calibration, and the steps that improve it. Every method is collective.

    Under a couplant the pulse and the elements stay as the surface's echo gave them.

    Args:
        recording: The capture.
        found: The start.
        comm: The ranks that share the work.
        flaws: Those that have been found.

    Attributes:
        found: The present estimate.
        left: The share of the last window's energy that it leaves.
    """

    # While more than this share is left, the pulse is first fitted by itself.
    _poor = 0.2
    # Of the normal matrix's diagonal, as Marquardt has it.
    _dampings = 0.0, 1e-3, 5e-2

    def __init__(
        self,
        recording: Recording,
        found: Calibration,
        comm: MPI.Intracomm,
        flaws: Flaws = NO_FLAWS,
    ) -> None:
        self._first, self._recording, self._comm, self._flaws = found, recording, comm, flaws
        self.found = Estimate(**vars(found) | {"flaw_moves": (0.0,) * flaws.numbers})
        self.left = 1.0
        measurement = recording.measurement(found)
        self.experiment, pulse = measurement.experiment, found.wavelet
        self.band, self.frequency = measurement.band, recording.nominal
        self.wavelength, layout = found.wave_speed / self.frequency, self.experiment.layout
        pairs, times, traces, usable = gated(measurement, pulse)
        rows = np.sort(np.random.default_rng(0).permutation(len(traces))[:_MOST_PAIRS])
        pairs, traces = (pairs[0][rows], pairs[1][rows]), traces[rows]
        if layout.coupling:
            highest = min(1.6 * self.band[1], 0.5 / (times[1] - times[0]))
            traces = (
                traces
                - plate_traces(self.experiment.plate, layout, pulse, times, highest, pairs)[0]
            )
        # Any unit of the data must fit float32 when squared.
        self._unit = float(np.abs(traces * usable[rows]).max()) or 1.0
        self._gated = Gated(pairs, times, traces / self._unit, usable[rows])
        elements = np.eye(layout.ports, len(layout.centers), dtype="f")
        self._incidence = elements[pairs[0]] + elements[pairs[1]]
        self._covariances: Blocks = {}
        self._flat_tables: tuple[object, FlawEchoes] | None = None
        self._priors = Priors(
            recording.stated, found.wave_speed, self.frequency, bool(flaws.numbers)
        )

    def window(self, top: float, first_echo: bool = False) -> Window:
        """Return a window up to so many times the pulse's frequency, if need be of one echo."""
        experiment = self._experiment(self.found)
        pulse = self.found.wavelet
        times = self._gated.times
        band = self.band[0], min(top * self.frequency, self.band[1])
        stops = np.full(len(self._gated.traces), times[-1])
        if first_echo:
            layout, places = experiment.layout, experiment.faces.places if experiment.faces else 0.0
            depth = experiment.wall_depth(places).max()
            across = np.hypot(2 * depth, layout.offsets(*self._gated.pairs)) / self.found.wave_speed
            stops = layout.front_times(*self._gated.pairs) + across + pulse.delay + 2 / band[1]
        lead = pulse.span(0.05)[0] - 1.5 / band[1] - 1 / self.frequency
        start, opens = np.add(self._earliest(experiment), lead)
        return Window(self._gated, band, start, np.array([opens + 0 * stops, stops]))

    @abstractmethod
    def _earliest(self, experiment: Experiment) -> tuple[float, float]:
        """Return when the response h begins, and when it begins to count."""

    @abstractmethod
    def spectra(self, window: Window, found: Estimate) -> np.ndarray:
        """Return the response h of a calibration's part and flaws, less that of a half-space."""

    def _derivatives(
        self, window: Window, found: Estimate, names: Sequence[str]
    ) -> tuple[np.ndarray, Blocks]:
        """Return the response, and the derivatives of some blocks that reciprocity gives."""
        return self.spectra(window, found), {}

    def _experiment(self, found: Estimate) -> Experiment:
        return self._recording.experiment.calibrated(found)

    def _flaws_in(self, found: Estimate) -> Sequence[Side]:
        scale = found.wave_speed / self._first.wave_speed
        return self._flaws.sides(found.faces, scale, np.array(found.flaw_moves))

    def _of_the_flaws(self, window: Window, found: Estimate, part: SoundPart) -> np.ndarray | float:
        """Return what the flaws add to the response of a flat plate. The latest tables are kept."""
        if not (sides := self._flaws_in(found)):
            return 0.0
        plate, room = self._experiment(found).plate, _ROOM * self.wavelength
        if self._flat_tables is None or self._flat_tables[0] != (window, plate, found.metal):
            points = np.concatenate([side.points() for side in sides if side.loaded])
            low = points.real.min() - room, max(points.imag.min() - room, points.imag.min() / 2)
            box = np.array(
                [low, [points.real.max() + room, min(points.imag.max() + room, plate.thickness)]]
            )
            site = FlawSite(
                box=box,
                reach=np.ptp(box, axis=0).sum() + 6 * self.wavelength,
                gap=self.wavelength,
                thickness=plate.thickness,
                wavelength=self.wavelength,
                duration=window.times[-1] - found.wavelet.start,
                pairs=window.pairs,
                omega=window.omega,
            )
            self._flat_tables = (window, plate, found.metal), part.flaw_echoes(site, self._comm)
        return self._flat_tables[1].response(sides, multiples=not found.metal)

    def _factors(self, window: Window, found: Estimate) -> tuple[np.ndarray, np.ndarray]:
        """Return the elements' factors (A-scans, ω), and the synthesis with loss but no pulse."""
        first, experiment = self._first, self._experiment(found)
        gains = self._incidence @ np.log(np.divide(found.gains, first.gains))
        delays = self._incidence @ np.subtract(found.delays, first.delays)
        elements = np.exp(gains[:, None] - 1j * np.outer(delays, window.omega))
        loss = time_gain(experiment, found.wavelet, found, window.frequencies.real, window.times)
        return elements.astype("F"), window.synthesis * loss / self._unit

    def signals(self, window: Window, found: Estimate, spectra: np.ndarray) -> np.ndarray:
        """Return the signals in a window that a response h gives."""
        elements, synthesis = self._factors(window, found)
        synthesis *= found.wavelet.spectrum(window.frequencies)[:, None]
        return np.asarray((spectra * elements) @ synthesis.astype("F"))

    def _solve(self, window: Window, found: Estimate, names: Sequence[str]) -> _Solved:
        spectra, derivatives = self._derivatives(window, found, names)
        return _Solved(found, spectra, derivatives, self.signals(window, found, spectra))

    def _moved(self, found: Estimate, steps: Blocks) -> Estimate:
        """Return the estimate after a step.

        The speeds and an uneven wall's depth are scaled together, so its echo keeps its time.
        """
        scale, shear = (
            float(np.exp(np.sum(steps.get(n, 0)))) for n in ("wave_speed", "shear_speed")
        )
        faces = found.faces
        if faces and "faces" in steps:
            faces = faces.moved(steps["faces"])
        delta, sigma = (found.texture + steps.get("texture", np.zeros(1))).tolist()
        return replace(
            found,
            faces=faces and faces.scaled(scale),
            texture=(delta, sigma),
            metal=moved(found.metal, steps.get("metal", np.zeros(1))),
            wave_speed=scale * found.wave_speed,
            shear_speed=found.shear_speed and scale * shear * found.shear_speed,
            wavelet=replace(found.wavelet, samples=found.wavelet.samples + steps.get("pulse", 0)),
            gains=tuple((np.array(found.gains) * np.exp(steps.get("gains", np.zeros(1)))).tolist()),
            delays=tuple((found.delays + steps.get("delays", np.zeros(1))).tolist()),
            flaw_moves=tuple((found.flaw_moves + steps.get("flaws", np.zeros(1))).tolist()),
            decay=tuple((found.decay + steps.get("decay", np.zeros(1))).tolist()),
        )

    def _columns(self, window: Window, now: _Solved, name: str, differenced: Blocks) -> np.ndarray:
        """Return the derivatives (numbers, A-scans, times) of the signals by one block."""
        found, (elements, synthesis) = now.found, self._factors(window, now.found)
        pulse, spectra = found.wavelet, now.spectra * elements
        shaped = synthesis * pulse.spectrum(window.frequencies)[:, None]
        if (changes := (differenced | now.derivatives).get(name)) is not None:
            return np.asarray((changes * elements) @ shaped.astype("F"))
        if name == "pulse":
            taps = pulse.step * np.exp(-1j * np.outer(pulse.times, window.omega))
            return np.asarray(spectra @ (taps[:, :, None] * synthesis).astype("F"))
        if name == "decay":
            trips = trips_after(self._experiment(found), found, window.times - pulse.delay)
            terms = decay_terms(window.frequencies.real / pulse.frequency, trips)
            return np.asarray(spectra @ (terms * shaped).astype("F"))
        later = (-1j * window.omega[:, None] * shaped).astype("F")
        return np.asarray(
            self._incidence.T[:, :, None] * (now.signals if name == "gains" else spectra @ later)
        )

    def free(self, names: Sequence[str]) -> list[str]:
        """Return the blocks that are neither held nor known from the surface's echo."""
        held = set(self._recording.stated.held)
        held |= (
            {"pulse", "gains", "delays", "wave_speed"} if self.experiment.layout.coupling else set()
        )
        held |= set() if self.found.shear_speed else {"shear_speed"}
        held |= set() if self._flaws.numbers else {"flaws"}
        return [name for name in names if name not in held]

    def fit_pulse(self, window: Window, spectra: np.ndarray) -> None:
        """By least squares, with all else as it is."""
        if self.free(["pulse"]):
            now = _Solved(self.found, spectra, {}, np.zeros_like(window.data))
            columns = self._columns(window, now, "pulse", {}) * window.usable
            flat = columns.reshape(len(columns), -1).view(np.float32).astype(float)
            normal, data = flat @ flat.T, (window.data * window.usable).ravel().view(np.float32)
            ridge = 1e-3 * np.linalg.norm(normal, 2) * np.eye(len(normal))
            samples = self._comm.bcast(np.linalg.solve(normal + ridge, flat @ data))
            self.found = replace(self.found, wavelet=replace(self.found.wavelet, samples=samples))

    def improve(self, window: Window, names: Sequence[str], steps: int) -> None:
        """Take at most so many steps in some blocks."""
        now = self._solve(window, self.found, names := self.free(names))
        if "pulse" in names and window.left_by(now.signals) > self._poor * window.energy:
            self.fit_pulse(window, now.spectra)
            now = now._replace(
                found=self.found, signals=self.signals(window, self.found, now.spectra)
            )
        # These derivatives take a solve each, and change little from step to step.
        differenced = {
            name: self._differenced(window, now, name)
            for name in names
            if name in _DIFFERENCED and name not in now.derivatives
        }
        for _ in range(steps):
            weights = window.weights(now.signals)
            weights *= np.sqrt(_INDEPENDENT_ERRORS / _energy((window.data - now.signals) * weights))
            problem = self._linearised(window, now, names, differenced, weights)
            self._covariances |= problem.covariances()
            if problem.predicted_reduction < _STALLED * _INDEPENDENT_ERRORS:
                break
            if not (better := self._stepped(window, now, problem, weights)):
                break
            now = better
        self.found = now.found
        self.left = self._comm.bcast(window.left_by(now.signals) / window.energy)

    def _linearised(
        self,
        window: Window,
        now: _Solved,
        names: list[str],
        differenced: Blocks,
        weights: np.ndarray,
    ) -> Linearised:
        columns = {name: self._columns(window, now, name, differenced) * weights for name in names}
        rows, prior_residual = self._priors.of(
            now.found, {name: len(columns[name]) for name in names}
        )
        problem = Linearised.of(
            columns, (window.data - now.signals) * weights, rows, prior_residual
        )
        # Ranks that rounded differently would part ways.
        return cast(Linearised, self._comm.bcast(problem))

    def _stepped(
        self, window: Window, now: _Solved, problem: Linearised, weights: np.ndarray
    ) -> _Solved | None:
        """Return the first of ever more damped steps that lowers the cost, if any does."""
        longest = _LONGEST_STEP * now.found.wave_speed / window.band[1]
        for damping in self._dampings:
            step = problem.step(damping)
            limits = {"faces": longest, "metal": _LONGEST_STEP_OF_METAL}
            share = 1 / max(1, *(np.abs(step.get(n, 0)).max() / most for n, most in limits.items()))
            step = {name: share * each for name, each in step.items()}
            trial = self._solve(window, self._moved(now.found, step), list(step))
            misfit = _energy((window.data - trial.signals) * weights)
            if self._comm.bcast(misfit + problem.prior_cost(step) < _INDEPENDENT_ERRORS):
                return trial
        return None

    def _differenced(self, window: Window, now: _Solved, name: str) -> np.ndarray:
        """Return the derivatives of the response h by one block, as finite differences."""
        nudge = _NUDGE_OF_A_FLAW * self.wavelength if name == "flaws" else _NUDGE
        steps = nudge * np.eye({"flaws": self._flaws.numbers, "texture": 2}.get(name, 1))
        nudged = (self.spectra(window, self._moved(now.found, {name: step})) for step in steps)
        return np.array([(each - now.spectra) / nudge for each in nudged])

    def concluded(self) -> Calibration:
        """Return the estimate, with the standard deviations of its speeds."""
        found, covariances = self.found, self._covariances
        spread = {
            name: float(np.sqrt(covariances[name].item())) * getattr(found, name)
            for name in ("wave_speed", "shear_speed")
            if name in covariances
        }
        figures = {name: value for name, value in vars(found).items() if name != "flaw_moves"}
        speeds = {
            name: figures[name] and round(figures[name], 2)
            for name in ("wave_speed", "shear_speed")
        }
        return Calibration(**figures | speeds | {"spread": found.spread | spread})


def _energy(signals: np.ndarray) -> float:
    return float(np.sum(np.abs(signals).astype(float) ** 2))
