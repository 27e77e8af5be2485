"""One fit of the speeds, the wall, the pose, the pulse and the elements to a sound part's echoes.

Each echo's phase tells how late it is. By Fermat's principle, the derivative of that by any figure
is the derivative of its ray's time, so a Gauss-Newton step needs no further solve. A path counts
only once a scan, which skips no cycle, has found its echo in the data.
"""

from collections.abc import Iterable

import numpy as np

from dolfinx_fwi.background.couplant import NEPERS_PER_DECIBEL
from dolfinx_fwi.background.part import CONVERTED, SECOND_WALL, SURFACE, WALL, Path
from dolfinx_fwi.calibration.echoes import SoundEchoes
from dolfinx_fwi.calibration.elements import element_errors
from dolfinx_fwi.calibration.picks import USUAL_DELAY
from dolfinx_fwi.calibration.result import Stated
from dolfinx_fwi.calibration.shadows import Shadows, fit_shadows
from dolfinx_fwi.calibration.start import Start
from dolfinx_fwi.data.processing import Band
from dolfinx_fwi.data.quality import CleanedCapture

# A path's echo is in the data if it explains this share of the energy at its times.
_LEAST_LIKENESS, _FURTHER_LIKENESS = 0.3, 0.25
# A converted echo with less of the wall echo's energy cannot be told from a flaw's echoes.
_FAINTEST = 0.001
# In periods: a real echo's error in time beyond any scatter, and the least such scatter.
_PATH_ERROR, _LEAST_SCATTER = 0.015, 0.003
# In periods: how far an echo's curve across the array may be off, over the share by which its size
# is.
_BEND_OF_A_MISFIT = 0.3
# Neighbouring pairs share their errors, so an echo counts for no more pairs than these.
_INDEPENDENT_PAIRS = 12
# In seconds: by about this much an instrument delays its record, beside the probe's own period.
_LATENCY = 2.5e-7
# In dB a wavelength, of a plastic wedge.
_USUAL_LOSS = 0.1
# Of the reference echo: elements that explain this much less of it have been misled.
_MISLED = 0.03
_NUDGE = 1e-4
# In standard deviations: a step that is shorter is not worth a solve.
_SETTLED = 0.2


class SoundFit:
    """The present estimate, and the steps that improve it.

    Attributes:
        paths: Those whose echoes the data hold.
        held: The figures that stay as they are.
        spread: One standard deviation of each figure that was fitted.
    """

    def __init__(self, data: CleanedCapture, stated: Stated, start: Start, band: Band) -> None:
        self.echoes = echoes = SoundEchoes(data, start, band)
        self._stated, self._tilt = stated, start.tilt
        self.paths = [start.reference]
        self.held = set(stated.held)
        self.spread = dict[str, float]()
        self.gains = stated.gains
        self.delays = stated.delays if "delays" in stated.held else start.tilt
        plate = start.background.plate
        self._shadows = Shadows(plate.thickness, plate.speed * echoes.period)
        self.trust = np.ones(len(echoes.offsets))
        if start.reference == WALL:
            # The speed may be far off, which bends the echo little within a Fresnel zone.
            self.trust = 1.0 * (
                echoes.offsets <= max(self._zone, np.sort(echoes.offsets)[:3].max())
            )
        self._update_elements()

    @property
    def _zone(self) -> float:
        plate = self.echoes.background.plate
        return float(np.sqrt(2 * plate.speed * self.echoes.period * plate.thickness))

    def _update_elements(self) -> None:
        self.echoes.equalise(self.gains, self.delays)
        self.echoes.fit_pulse(self.trust, self.shade(self.echoes.reference))

    def _of_pairs(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of each pair's two elements' values. A law has none."""
        return np.asarray(
            sum(np.append(values, 0)[end.clip(max=len(values))] for end in self.echoes.pairs)
        )

    def shade(self, path: Path) -> np.ndarray:
        """Return the factor by which flaws dim a path's echo in each pair."""
        if path not in (WALL, SECOND_WALL) or not self._shadows.strips:
            return np.ones(len(self.trust), complex)
        start, end = self.echoes.background.layout.lateral[np.array(self.echoes.pairs)]
        return self._shadows.factors(start, end, len(path.plate) // 2)

    def _ratios(self, path: Path) -> tuple[np.ndarray, np.ndarray]:
        """Return each pair's measured echo over the modelled and shaded one, and its weight."""
        ratios, _, energies = self.echoes.compared(path)
        shade = self.shade(path)
        weights = energies * np.abs(shade) ** 2 * self.trust
        return ratios / shade, weights / (weights.sum() + 1e-300)

    def gain_of(self, path: Path) -> float:
        """Return by how much a path's echo is stronger than the model's."""
        ratios, weights = self._ratios(path)
        return float(abs(weights @ ratios))

    def explained(self, paths: Iterable[Path]) -> float:
        """Return the share of some echoes' energy that is modelled, if flaws may dim any pair."""
        given, whole = 0.0, 1e-300
        for path in paths:
            ratios, measured, modelled = self.echoes.compared(path)
            turned = ratios * np.exp(-1j * np.angle(self.shade(path)))
            given += max(modelled @ np.maximum(each.real, 0) ** 2 for each in (ratios, turned))
            whole += measured.sum()
        return float(given / whole)

    def move(self, figures: dict[str, float], later: float | None = None) -> None:
        """Go on with other figures. By default the reference echo stays where it is."""
        echoes, background = self.echoes, self.echoes.background.changed(figures)
        if later is None:
            before = echoes.arrivals(echoes.reference) - echoes.delay
            nearest = echoes.offsets.argmin()
            later = float((before - background.arrivals(echoes.reference, echoes.pairs))[nearest])
        echoes.remodel(background, later)
        echoes.fit_pulse(self.trust, self.shade(echoes.reference))

    def scan(self, path: Path, names: tuple[str, ...], reach: float, doubt: float) -> bool:
        """Look for a path's echo while some figures are scaled together, and take it if it shows.

        The logarithm of their factor goes up to `reach`, and that by `doubt` counts for less.
        """
        echoes, background = self.echoes, self.echoes.background
        figures = {n: v for n, v in background.figures.items() if n in names and n not in self.held}
        nearest = echoes.offsets.argmin()
        if (
            path == CONVERTED
            and echoes.compared(path)[2].sum() < _FAINTEST * echoes.compared(WALL)[2].sum()
        ):
            return False

        def times(logarithm: float) -> np.ndarray:
            trial = background.changed({n: v * np.exp(logarithm) for n, v in figures.items()})
            pinned = trial.arrivals(echoes.reference, echoes.pairs)[nearest]
            return np.asarray(trial.arrivals(path, echoes.pairs) - pinned)

        knots = np.linspace(-reach, reach, 7)
        moves = np.array([times(each) for each in knots]) - times(0.0)
        count = int(min(8 * np.ptp(moves, axis=0).max() / echoes.period, 2000)) + 1
        trials = np.linspace(-reach, reach, 2 * count + 1)
        shifts = np.vander(trials, 6) @ np.polyfit(knots, moves, 5)
        likeness = echoes.likeness(path, shifts, self.shade(path))
        best = np.argmax(likeness * np.exp(-0.5 * (trials / doubt) ** 2))
        # The further an echo is from where it should be, the likelier it is some flaw's.
        least = _LEAST_LIKENESS + _FURTHER_LIKENESS * min(trials[best] ** 2 / doubt**2, 1)
        if path != echoes.reference and likeness[best] < least:
            return False
        if path == echoes.reference:
            self.trust = np.ones(len(self.trust))
        self.paths += [path] * (path not in self.paths)
        # Within a small part of a period, the next step does as well.
        if np.abs(shifts[best]).max() > 0.15 * echoes.period:
            self.move(
                {name: value * float(np.exp(trials[best])) for name, value in figures.items()}
            )
        return True

    def fit_tilt(self) -> None:
        """A wall or a probe that is slightly tilted delays the elements evenly along the array."""
        lateral = self.echoes.background.layout.lateral
        for along in (lateral - lateral.mean(axis=0)).T:
            if "delays" in self.held or not np.ptp(along):
                continue
            ratios, weights = self._ratios(WALL)
            slopes = np.linspace(-8, 8, 641) / np.ptp(along)
            turns = np.exp(1j * np.outer(slopes, self._of_pairs(along)))
            tilt = slopes[np.abs(turns @ (weights * ratios)).argmax()] * along / self.echoes.omega
            self._tilt, self.delays = self._tilt + tilt, self.delays + tilt
            self._update_elements()

    def fit_elements(self) -> None:
        """Shadows, gains and delays from the reference echo, and then each pair's trust.

        The edge of a wide flaw can mislead all of those. They then stay as they were.
        """
        before = self.gains, self.delays, self._shadows, self.trust
        explained = self.explained(self.paths[:1])
        self._fit_elements()
        if self.explained(self.paths[:1]) < explained - _MISLED:
            self.gains, self.delays, self._shadows, self.trust = before
            self._update_elements()

    def _fit_elements(self) -> None:
        echoes, path = self.echoes, self.echoes.reference
        layout = echoes.background.layout
        ratios, measured, energies = echoes.compared(path)
        weights = energies / (energies.max() + 1e-300)
        if not (ratios.any() and weights.any()):
            return
        self.fit_shadows()
        shade = self.shade(path)
        ratios, weights = ratios / shade, weights * np.abs(shade) ** 2
        ratios /= np.exp(1j * np.angle(weights @ ratios))
        zone = self._zone / np.sqrt(8) if path == WALL else 0.0
        depth = float(np.abs(shade - 1).mean())
        if "gains" not in self.held:
            errors = np.log(np.maximum(np.abs(ratios), 0.01)) + self._of_pairs(np.log(self.gains))
            errors -= self._fit_the_wedges_loss(errors, weights)
            logarithms, self.spread["gains"] = element_errors(
                layout, echoes.pairs, errors, weights, zone, depth
            )
            self.gains = np.exp(logarithms)
        if "delays" not in self.held:
            errors = echoes.omega * self._of_pairs(self.delays - self._tilt) - np.angle(ratios)
            phases, spread = element_errors(layout, echoes.pairs, errors, weights, zone, depth)
            self.delays, self.spread["delays"] = (
                self._tilt + phases / echoes.omega,
                spread / echoes.omega,
            )
        self._update_elements()
        ratios, measured, energies = echoes.compared(path)
        seen, energies = energies > 1e-3 * energies.max(), energies + 1e-300
        misfits = measured / energies + np.abs(ratios - shade) ** 2 - np.abs(ratios) ** 2
        misfits = (misfits + np.abs(shade - 1) ** 2 / 4) * seen
        self.trust = 1 / (1 + (misfits / (2 * np.quantile(misfits[seen], 0.2) + 1e-4)) ** 2) + 1e-3
        # Flaws only dim an echo, so the brighter pairs tell its size.
        sizes = np.abs(ratios / shade)
        self.trust *= np.minimum(sizes / (np.quantile(sizes[seen], 0.8) + 1e-30), 1) ** 4 + 1e-3
        echoes.fit_pulse(self.trust, shade)

    def fit_shadows(self) -> None:
        """Flaws bend the wall echo's front, which would otherwise pass for another speed."""
        echoes, plate = self.echoes, self.echoes.background.plate
        if WALL not in self.paths or echoes.background.layout.laws is not None:
            return
        ratios, _, energies = echoes.compared(WALL)
        bare = Shadows(plate.thickness, 2 * np.pi * plate.speed / echoes.omega)
        ends = echoes.background.layout.lateral[np.array(echoes.pairs)]
        self._shadows = fit_shadows(bare, ends, ratios, energies / (energies.max() + 1e-300))

    def _fit_the_wedges_loss(self, errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Fit a wedge's loss, and return the part of the pairs' log gains that it explains."""
        echoes, coupling = self.echoes, self.echoes.background.layout.coupling
        if not (coupling and coupling.shear_speed and coupling.wave_speed):
            return 0 * errors
        paths = echoes.arrivals(SURFACE) * coupling.wave_speed
        nepers = NEPERS_PER_DECIBEL * (paths - np.average(paths, weights=weights))
        usual, loss = _USUAL_LOSS / (coupling.wave_speed * echoes.period), coupling.attenuation or 0
        # The elements' own gains may mimic a slope of about 3 % across the array.
        prior = weights.sum() * (0.03 / (2 * usual)) ** 2
        change = (prior * (usual - loss) - weights @ (nepers * errors)) / (
            prior + weights @ nepers**2
        )
        if abs(change) < usual / 10:
            return 0 * errors
        self.move({"coupling.attenuation": float(max(loss + change, 0))})
        return np.asarray(-nepers * (max(loss + change, 0) - loss))

    def _priors(self) -> dict[str, tuple[float, float]]:
        """Return the mean and the standard deviation of each figure that is free."""
        echoes, stated = self.echoes, self._stated.background.figures
        now = echoes.background.figures
        shares = {"wave_speed": 0.5, "shear_speed": 0.5, "coupling.shear_speed": 0.05}
        shares["coupling.wave_speed"] = 0.02 if "coupling.shear_speed" in now else 0.003
        priors = {n: (stated[n], share * stated[n]) for n, share in shares.items() if n in now}
        priors["thickness"] = now["thickness"], now["thickness"]
        if CONVERTED not in self.paths:
            priors.pop("shear_speed", None)
        if height := stated.get("coupling.height"):
            wavelength = stated["coupling.wave_speed"] * echoes.period
            priors["coupling.height"] = height, max(wavelength / 2, 0.02 * height)
            is_wedge = "coupling.shear_speed" in now
            angle = (stated if is_wedge else now)["coupling.angle"]
            priors["coupling.angle"] = angle, 0.5 if is_wedge else 3.0
        return {name: prior for name, prior in priors.items() if name not in self.held}

    def lateness(self, later: float = 0.0) -> float:
        """Return by how many standard deviations a pulse that peaks so much `later` is late."""
        period, delay = self.echoes.period, self.echoes.pulse.delay + later
        return float((delay - USUAL_DELAY * period) / np.hypot(period, _LATENCY))

    def step(self) -> None:
        """One Gauss-Newton step in the figures and the pulse's delay. It gives their `spread`."""
        echoes, background, priors = self.echoes, self.echoes.background, self._priors()
        now, period, count = background.figures, echoes.period, len(self.paths)
        scales = np.array([deviation for _, deviation in priors.values()])
        nudged = [background.changed({n: now[n] + _NUDGE * s}) for n, (_, s) in priors.items()]
        # The unknowns are in units of their priors: figures, the delay, and two errors a path.
        delay_scale = np.hypot(period, _LATENCY)
        pulls = [(mean - now[name]) / deviation for name, (mean, deviation) in priors.items()]
        slope = np.concatenate([pulls, [-self.lateness()], np.zeros(2 * count)])
        normal = np.eye(len(slope))
        ratios, weights = self._ratios(echoes.reference)
        misfit = np.sqrt(
            weights @ np.abs(np.abs(ratios) / (weights @ np.abs(ratios) + 1e-300) - 1) ** 2
        )
        shading = weights @ np.abs(self.shade(echoes.reference) - 1)
        bend = _LEAST_SCATTER + _BEND_OF_A_MISFIT * (misfit + shading / 2)
        for number, path in enumerate(self.paths):
            ratios, weights = self._ratios(path)
            late = -np.angle(ratios) / echoes.omega + self._of_pairs(self.delays - self._tilt)
            times = background.arrivals(path, echoes.pairs)
            columns = np.zeros((len(slope), len(times)))
            for row, other in zip(columns, nudged, strict=False):
                row[:] = (other.arrivals(path, echoes.pairs) - times) / _NUDGE
            columns[len(priors)] = delay_scale
            squares = echoes.offsets**2
            own = len(priors) + 1 + 2 * number
            columns[own] = _PATH_ERROR * period * (path != echoes.reference)
            columns[own + 1] = (
                bend
                * period
                * squares
                / (squares[weights > 0.05 * weights.max()].max(initial=0) + 1e-300)
            )
            phases = np.angle(ratios * np.conj(weights @ ratios))
            scatter = np.hypot(np.sqrt(weights @ phases**2) / echoes.omega, _LEAST_SCATTER * period)
            weights = (
                weights * min(_INDEPENDENT_PAIRS, 1 / (weights @ weights + 1e-300)) / scatter**2
            )
            normal += (columns * weights) @ columns.T
            slope += (columns * weights) @ late
        covariance = np.linalg.inv(normal)
        steps, deviations = covariance @ slope, np.sqrt(covariance.diagonal())
        self.spread |= dict(zip(priors, (deviations[: len(priors)] * scales).tolist(), strict=True))
        if np.abs(steps / deviations)[: len(priors) + 1].max() > _SETTLED:
            changes = zip(priors, steps * np.append(scales, 0 * steps[len(scales) :]), strict=False)
            later = float(steps[len(priors)] * delay_scale)
            self.move({name: now[name] + float(change) for name, change in changes}, later)
