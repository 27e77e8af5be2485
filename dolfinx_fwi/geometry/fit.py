"""One fit of a part's faces, its speeds, the pulse, the elements and the loss.

The model of an A-scan is gᵢ gⱼ exp(-iω(τᵢ + τⱼ)) s(ω) hᵢⱼ(ω), with each element's gain g and delay
τ, the pulse s, and the faces' response h. A loss that grows with time and frequency is applied to
its samples. Gauss-Newton steps minimise a misfit with heavy tails, so that the echoes of a flaw
which is not yet in the model pull little. The derivatives by the faces come from reciprocity.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.faces import Faces
from dolfinx_fwi.background.traces import plate_traces
from dolfinx_fwi.calibration.result import Calibration, decay_terms
from dolfinx_fwi.geometry.least_squares import Blocks, Linearised
from dolfinx_fwi.geometry.prior import Priors
from dolfinx_fwi.geometry.window import Window
from dolfinx_fwi.imaging.subtraction import Gated, gated, time_gain, trips_after
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.scattering.faces import FaceEchoes
from dolfinx_fwi.scattering.sides import Side

# What is left of the data counts as so many independent errors, since they are the model's.
_INDEPENDENT_ERRORS = 600
# In wavelengths at the band's top: the longest step of a face.
_LONGEST_STEP = 0.25
# A fit ends with a step that takes under this share off the misfit.
_STALLED = 0.015
# In wavelengths: the solver's own error in a face.
_LEAST_DEVIATION = 0.01
# While more than this share is left, the pulse is first fitted by itself.
_POOR = 0.2
# In wavelengths: the finite difference of one of a flaw's numbers.
_NUDGE_OF_A_FLAW = 5e-3
# Of the normal matrix's diagonal, as Marquardt has it.
_DAMPINGS = 0.0, 1e-3, 5e-2
_NUDGE, _MOST_PAIRS = 4e-4, 700


class Flaws(NamedTuple):
    """The flaws that are fitted together with the faces.

    Attributes:
        sides: Takes the faces, a factor on all depths, and the changes in the flaws' numbers.
        numbers: How many they have.
        highest: Their least depth.
    """

    sides: Callable[[Faces, float, np.ndarray], Sequence[Side]]
    numbers: int
    highest: float


NO_FLAWS = Flaws(lambda *_: (), 0, np.inf)


@dataclass(frozen=True)
class Estimate(Calibration):
    """A calibration, and how far the flaws' numbers have moved."""

    flaw_moves: tuple[float, ...] = ()


class _Solved(NamedTuple):
    """A calibration's response h, its derivatives by the faces, and its signals."""

    found: Estimate
    spectra: np.ndarray
    by_faces: np.ndarray
    signals: np.ndarray


class FaceFit:
    """A calibration with faces, and the steps that improve it. Every method is collective.

    Under a couplant the pulse and the elements stay as the surface's echo gave them.

    Args:
        recording: The capture.
        found: The start, which has faces.
        comm: The ranks that share the work.
        flaws: Those that have been found.

    Attributes:
        found: The present estimate.
        left: The share of the last window's energy that it leaves.
    """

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
        self._tables: dict[tuple[int, float, float | None], FaceEchoes] = {}
        self._covariances: Blocks = {}
        self._priors = Priors(recording.stated, found.wave_speed, self.frequency)

    @property
    def faces(self) -> Faces:
        """As they now stand."""
        assert self.found.faces is not None
        return self.found.faces

    def window(self, top: float, first_echo: bool = False) -> Window:
        """Up to so many times the pulse's frequency, and if need be the wall's first echo alone."""
        experiment, pulse, times = (
            self._experiment(self.found),
            self.found.wavelet,
            self._gated.times,
        )
        band = self.band[0], min(top * self.frequency, self.band[1])
        start = (
            experiment.first_wall_time + pulse.span(0.05)[0] - 1.5 / band[1] - 1 / self.frequency
        )
        stops = np.full(len(self._gated.traces), times[-1])
        if first_echo:
            depth, layout = self.faces.wall.depth(self.faces.places).max(), experiment.layout
            across = np.hypot(2 * depth, layout.offsets(*self._gated.pairs)) / self.found.wave_speed
            stops = layout.front_times(*self._gated.pairs) + across + pulse.delay + 2 / band[1]
        self._tables.clear()
        return Window(self._gated, band, start, stops)

    def _experiment(self, found: Estimate) -> Experiment:
        return self._recording.experiment.calibrated(found)

    def echoes(self, window: Window, found: Estimate) -> FaceEchoes:
        """The tables for a calibration's speeds. The latest are kept."""
        assert found.faces is not None
        key = id(window), found.wave_speed, found.shear_speed
        if key not in self._tables or not self._tables[key].holds(found.faces):
            background, duration = self._experiment(found).background, window.times[-1]
            asked = window.omega, window.pairs, duration - found.wavelet.start, self.wavelength
            echoes = FaceEchoes(background, found.faces, *asked, self._flaws.highest, self._comm)
            has_second = 2 * self._experiment(found).first_wall_time < duration
            echoes.multiples = echoes.multiples and has_second
            self._tables = {key: echoes}
        return self._tables[key]

    def spectra(self, window: Window, found: Estimate) -> np.ndarray:
        """The response h of a calibration's faces and flaws."""
        assert found.faces is not None
        return self.echoes(window, found).spectra(found.faces, self._flaws_in(found))

    def _flaws_in(self, found: Estimate) -> Sequence[Side]:
        assert found.faces is not None
        scale = found.wave_speed / self._first.wave_speed
        return self._flaws.sides(found.faces, scale, np.array(found.flaw_moves))

    def _factors(self, window: Window, found: Estimate) -> tuple[np.ndarray, np.ndarray]:
        """The elements' (A-scans, frequencies), and the synthesis with the loss but no pulse."""
        first, experiment = self._first, self._experiment(found)
        gains = self._incidence @ np.log(np.divide(found.gains, first.gains))
        delays = self._incidence @ np.subtract(found.delays, first.delays)
        elements = np.exp(gains[:, None] - 1j * np.outer(delays, window.omega))
        loss = time_gain(experiment, found.wavelet, found, window.frequencies.real, window.times)
        return elements.astype("F"), window.synthesis * loss / self._unit

    def signals(self, window: Window, found: Estimate, spectra: np.ndarray) -> np.ndarray:
        """The signals in a window that a response h gives."""
        elements, synthesis = self._factors(window, found)
        synthesis *= found.wavelet.spectrum(window.frequencies)[:, None]
        return np.asarray((spectra * elements) @ synthesis.astype("F"))

    def _solve(self, window: Window, found: Estimate) -> _Solved:
        assert found.faces is not None
        flaws = self._flaws_in(found)
        spectra, by_faces = self.echoes(window, found).linearised(found.faces, flaws)
        return _Solved(found, spectra, by_faces, self.signals(window, found, spectra))

    def _moved(self, found: Estimate, steps: Blocks) -> Estimate:
        """The speeds and the wall's depth are scaled together, so that echoes keep their times."""
        assert found.faces is not None
        scale, shear = (
            float(np.exp(np.sum(steps.get(n, 0)))) for n in ("wave_speed", "shear_speed")
        )
        faces = found.faces.moved(steps["faces"]) if "faces" in steps else found.faces
        return replace(
            found,
            faces=faces.scaled(scale),
            wave_speed=scale * found.wave_speed,
            shear_speed=found.shear_speed and scale * shear * found.shear_speed,
            wavelet=replace(found.wavelet, samples=found.wavelet.samples + steps.get("pulse", 0)),
            gains=tuple((np.array(found.gains) * np.exp(steps.get("gains", np.zeros(1)))).tolist()),
            delays=tuple((found.delays + steps.get("delays", np.zeros(1))).tolist()),
            flaw_moves=tuple((found.flaw_moves + steps.get("flaws", np.zeros(1))).tolist()),
            decay=tuple((found.decay + steps.get("decay", np.zeros(1))).tolist()),
        )

    def _columns(self, window: Window, now: _Solved, name: str, differenced: Blocks) -> np.ndarray:
        """The derivatives (numbers, A-scans, times) of the signals by one block."""
        found, (elements, synthesis) = now.found, self._factors(window, now.found)
        pulse, spectra = found.wavelet, now.spectra * elements
        shaped = synthesis * pulse.spectrum(window.frequencies)[:, None]
        if name in ("faces", *differenced):
            changes = now.by_faces if name == "faces" else differenced[name]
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
        """Those of some blocks that are neither held nor known from the surface's echo."""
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
            now = _Solved(self.found, spectra, spectra, np.zeros_like(window.data))
            columns = self._columns(window, now, "pulse", {}) * window.usable
            flat = columns.reshape(len(columns), -1).view(np.float32).astype(float)
            normal, data = flat @ flat.T, (window.data * window.usable).ravel().view(np.float32)
            ridge = 1e-3 * np.linalg.norm(normal, 2) * np.eye(len(normal))
            samples = self._comm.bcast(np.linalg.solve(normal + ridge, flat @ data))
            self.found = replace(self.found, wavelet=replace(self.found.wavelet, samples=samples))

    def improve(self, window: Window, names: Sequence[str], steps: int) -> None:
        """Take at most so many steps in some blocks."""
        names, now = self.free(names), self._solve(window, self.found)
        if "pulse" in names and window.left_by(now.signals) > _POOR * window.energy:
            self.fit_pulse(window, now.spectra)
            now = now._replace(
                found=self.found, signals=self.signals(window, self.found, now.spectra)
            )
        # These derivatives take a solve each, and change little from step to step.
        differenced = {
            name: self._differenced(window, now, name)
            for name in names
            if name in ("wave_speed", "shear_speed", "flaws")
        }
        for _ in range(steps):
            weights = window.weights(now.signals)
            weights *= np.sqrt(_INDEPENDENT_ERRORS / _energy((window.data - now.signals) * weights))
            problem = self._linearised(window, now, names, differenced, weights)
            self._covariances |= problem.covariances()
            if problem.promise < _STALLED * _INDEPENDENT_ERRORS:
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
        rows, misses = self._priors.of(now.found, {name: len(columns[name]) for name in names})
        problem = Linearised.of(columns, (window.data - now.signals) * weights, rows, misses)
        # Ranks that rounded differently would part ways.
        return cast(Linearised, self._comm.bcast(problem))

    def _stepped(
        self, window: Window, now: _Solved, problem: Linearised, weights: np.ndarray
    ) -> _Solved | None:
        """The first of ever more damped steps that lowers the cost, if any does."""
        longest = _LONGEST_STEP * now.found.wave_speed / window.band[1]
        for damping in _DAMPINGS:
            step = problem.step(damping)
            share = min(1, longest / (np.abs(step.get("faces", 0)).max() + 1e-30))
            step = {name: share * each for name, each in step.items()}
            trial = self._solve(window, self._moved(now.found, step))
            misfit = _energy((window.data - trial.signals) * weights)
            if self._comm.bcast(misfit + problem.price(step) < _INDEPENDENT_ERRORS):
                return trial
        return None

    def _differenced(self, window: Window, now: _Solved, name: str) -> np.ndarray:
        """The derivatives of the response h by one block, as finite differences."""
        is_length = name == "flaws"
        nudge = _NUDGE_OF_A_FLAW * self.wavelength if is_length else _NUDGE
        steps = nudge * np.eye(self._flaws.numbers if is_length else 1)
        moved = (self.spectra(window, self._moved(now.found, {name: step})) for step in steps)
        return np.array([(each - now.spectra) / nudge for each in moved])

    def concluded(self) -> Calibration:
        """The estimate, with the standard deviations of its speeds and of its faces' depths."""
        found, faces, covariances = self.found, self.faces, self._covariances
        spread = {
            name: float(np.sqrt(covariances[name].item())) * getattr(found, name)
            for name in ("wave_speed", "shear_speed")
            if name in covariances
        }
        deviations, first = [], 0
        for face in faces:
            own = slice(first, first := first + len(face.numbers))
            rates = face.derivatives(faces.places)
            variances = np.einsum("xi,ij,xj->x", rates, covariances["faces"][own, own], rates)
            of_the_speed = face.depth(faces.places) * spread.get("wave_speed", 0) / found.wave_speed
            floor = _LEAST_DEVIATION * self.wavelength
            deviations.append(
                tuple(np.sqrt(variances + of_the_speed**2 + floor**2).round(7).tolist())
            )
        faces = replace(faces, deviations=tuple(deviations))
        figures = {name: value for name, value in vars(found).items() if name != "flaw_moves"}
        speeds = {
            name: figures[name] and round(figures[name], 2)
            for name in ("wave_speed", "shear_speed")
        }
        return Calibration(**figures | speeds | {"faces": faces, "spread": found.spread | spread})


def _energy(signals: np.ndarray) -> float:
    return float(np.sum(np.abs(signals).astype(float) ** 2))
