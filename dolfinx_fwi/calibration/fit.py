"""Fits a plate, a pulse and the elements to the wall echoes, each in turn."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal import hilbert

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.calibration.elements import element_errors
from dolfinx_fwi.calibration.result import echo_gain
from dolfinx_fwi.calibration.shadows import fit_shadows
from dolfinx_fwi.calibration.wall import LL, LLLL, LT, TT, WallEchoes, echo_times
from dolfinx_fwi.data.operators import ElementResponse
from dolfinx_fwi.data.processing import band_gain, band_limit, band_pass, ramp
from dolfinx_fwi.data.wavelet import Wavelet

# In periods: how long before and after its peak a pulse may ring.
_LEAD, _TAIL = 3.5, 16.0
# The probe has stopped ringing once its envelope stays below this share of its peak.
_QUIET = 0.02
_RIDGE = 1e-6
# The share of what the model leaves that may mimic a change in a figure. It is mostly model error,
# which does not average out as noise does.
_MIMICRY = 0.2
_NUDGE = 1e-4
# In periods: how well the curve of one echo can be known, whatever the fit.
_TIMING_ERROR = 0.01


class EchoFit:
    """The present estimate, and the steps that improve it.

    Attributes:
        echoes: Those that are fitted, by their legs.
        trust: Each A-scan's weight. Those in a flaw's shadow lose theirs.
        model: (offsets, samples), filtered by the support.
    """

    def __init__(self, wall: WallEchoes, plate: Plate, delay: float) -> None:
        self.wall, self.plate, stated = wall, plate, wall.stated
        self.gains, self.delays, self.echo_loss = stated.gains, stated.delays, stated.echo_loss
        self.echoes: tuple[tuple[int, int], ...] = (LL, LLLL)
        self.trust, self.spread = np.ones(len(wall.traces)), dict[str, float]()
        crossing = 2 * plate.thickness / plate.speed
        lead, tail = (
            min(_LEAD * wall.period, crossing / 4),
            min(_TAIL * wall.period, crossing / 3.5),
        )
        tail = max(min(tail, wall.times[-1] - crossing - delay - wall.period), wall.period)
        # The pulse is pinned to the first echo, so that a change of speed moves only the rest.
        self._arrivals = (
            crossing + delay + wall.step * np.arange(-lead // wall.step, tail // wall.step + 1)
        )
        self._span = (delay - 2 * wall.period, delay + 3 * wall.period)
        self._tilt = np.zeros(len(self.delays))
        self._shade = np.ones((2, len(wall.traces)), complex)
        self._filled, self._responses = wall.traces.astype(float), dict[Plate, np.ndarray]()
        self._equalise()
        self.fit_pulse()

    def _equalise(self) -> None:
        wall = self.wall
        undo = ElementResponse(wall.tx, wall.rx, 1 / self.gains, -self.delays, wall.step)
        self._measured = band_pass(undo.apply(self._filled), wall.step, wall.support)

    def _taps(self, plate: Plate) -> np.ndarray:
        """The times of the pulse's samples."""
        return self._arrivals - 2 * plate.thickness / plate.speed

    def _design(self, plate: Plate, loss: float) -> np.ndarray:
        """(offsets, samples, taps), as a view."""
        wall, taps = self.wall, self._taps(plate)
        lags = wall.times[0] - taps[-1] + wall.step * np.arange(len(wall.times) + len(taps) - 1)
        if plate not in self._responses:
            self._responses[plate] = wall.impulse_response(plate, lags)
        wall_time = 2 * plate.thickness / plate.speed
        first, second = (wall.stacked(each.real[:, None], self.trust)[0] for each in self._shade)
        later = 1 - echo_gain(lags, wall_time, 0.0)
        gain = echo_gain(lags, wall_time, loss) * (first + (second - first) * later)
        return sliding_window_view(self._responses[plate] * gain, len(taps), axis=1)[:, :, ::-1]

    def _modelled(self, plate: Plate, loss: float) -> np.ndarray:
        return np.asarray(np.einsum("ost,t->os", self._design(plate, loss), self._samples))

    def fit_pulse(self) -> None:
        """By least squares. Clipped samples are filled in from the fit."""
        wall, design = self.wall, self._design(self.plate, self.echo_loss)
        taps = self._taps(self.plate)
        self.gates = wall.gates(self.plate, (taps[0], taps[-1]), self.echoes, self._span)
        self.stack, self.counts = wall.stacked(self._measured, self.trust)
        self._weights = self.gates * np.sqrt(self.counts)[:, None]
        self._rows = self._weights > 0
        self._matrix = design[self._rows] * self._weights[self._rows][:, None]
        normal = self._matrix.T @ self._matrix
        ridge = _RIDGE * np.linalg.norm(normal, 2) + 1e-300
        self._inverse = np.linalg.inv(normal + ridge * np.eye(len(normal)))
        clipped = wall.clipped & (self.gates > 0)[wall.group]
        for _ in range(8 if clipped.any() else 1):
            self._samples = self._inverse @ (
                self._matrix.T @ (self.stack * self._weights)[self._rows]
            )
            self.model = self._modelled(self.plate, self.echo_loss)
            if clipped.any():
                response = ElementResponse(wall.tx, wall.rx, self.gains, self.delays, wall.step)
                guess, limits = (
                    response.apply(self.model[wall.group])[clipped],
                    wall.traces[clipped],
                )
                self._filled[clipped] = np.where(
                    np.sign(limits) * (guess - limits) > 0, guess, limits
                )
                self._equalise()
                self.stack = wall.stacked(self._measured, self.trust)[0]
        self._span = self.pulse.span(3 * _QUIET)

    def fit_plate(self, names: list[str]) -> None:
        """One Gauss-Newton step in the named figures, each free to be mimicked by the pulse."""
        if not names:
            return
        changes = [self._modelled(*self._changed({name: _NUDGE})) - self.model for name in names]
        columns = np.array(
            [(each * self._weights)[self._rows] for each in (*changes, self.stack - self.model)]
        ).T
        columns -= self._matrix @ (self._inverse @ (self._matrix.T @ columns))
        jacobian, left = columns[:, :-1] / _NUDGE, columns[:, -1]
        inverse = np.linalg.pinv(jacobian.T @ jacobian)
        steps = inverse @ (jacobian.T @ left)
        spreads = _MIMICRY * np.linalg.norm(left - jacobian @ steps) * np.sqrt(inverse.diagonal())
        self.spread |= dict(
            zip(names, np.where(spreads > 0, spreads, np.inf).tolist(), strict=True)
        )
        if "wave_speed" in names and not self.records(LLLL):
            moveout = np.ptp(
                echo_times(self.plate.thickness, self.plate.speeds, LL, self.wall.offsets)
            )
            floor = _TIMING_ERROR * self.wall.period / (moveout + 1e-30)
            self.spread["wave_speed"] = max(self.spread["wave_speed"], float(floor))
        # A larger step in a speed could make the second echo skip a cycle.
        farthest = 0.3 * self.wall.period * self.plate.speed / (2 * self.plate.thickness)
        farthest = farthest if self.records(LLLL) else 0.03
        limits = np.array([0.5 if name == "echo_loss" else farthest for name in names])
        self.plate, self.echo_loss = self._changed(
            dict(zip(names, np.clip(steps, -limits, limits), strict=True))
        )
        self._span = self.pulse.span(3 * _QUIET)
        self.fit_pulse()

    def _changed(self, by: dict[str, float]) -> tuple[Plate, float]:
        """With the figures' logarithms moved."""
        speed, shear, loss = (
            float(np.exp(by.get(name, 0))) for name in ("wave_speed", "shear_speed", "echo_loss")
        )
        plate = self.plate
        shear_speed = plate.shear_speed and plate.shear_speed * shear
        return replace(
            plate, speed=plate.speed * speed, shear_speed=shear_speed
        ), self.echo_loss * loss

    def fit_elements(self) -> None:
        """Shadows, gains and delays from the first echo, then each pair's trust."""
        wall, held = self.wall, self.wall.stated.held
        gates = wall.gates(self.plate, self._span, (LL,))
        model = hilbert(wall.in_band(self._unshaded())) * gates
        energy = np.sum(np.abs(model) ** 2, axis=1)[wall.group] + 1e-300
        measured = wall.in_band(self._measured) * gates[wall.group]
        ratios = 2 * np.einsum("ps,ps->p", measured, model.conj()[wall.group]) / energy
        power = np.abs(fft.fft(model)) ** 2
        omega = (
            2
            * np.pi
            * np.sum(power * fft.fftfreq(model.shape[1], wall.step))
            / (power.sum() + 1e-300)
        )
        weights, seen = energy / energy.max(), np.abs(ratios) > 0
        if not (seen.any() and omega > 0):
            return
        lateral = wall.stated.lateral
        for along in (lateral - lateral.mean(axis=0)).T:
            if "delays" in held or not np.ptp(along):
                continue
            # A wall or a probe that is slightly tilted delays the elements evenly along the array.
            slopes, middles = (
                np.linspace(-3, 3, 241) / np.ptp(along),
                along[wall.tx] + along[wall.rx],
            )
            turned = np.exp(1j * np.outer(slopes, middles)) * ratios
            best = np.abs(turned @ (weights * self._shade[0].conj())).argmax()
            ratios, tilt = turned[best], slopes[best] * along / omega
            self._tilt, self.delays = self._tilt + tilt, self.delays + tilt
        shadows = fit_shadows(wall, ratios, weights, 2 * np.pi * self.plate.speed / omega)
        self._shade = np.array(
            [shadows.factors(lateral[wall.tx], lateral[wall.rx], n) for n in (1, 2)]
        )
        ratios, weights = ratios / self._shade[0], weights * np.abs(self._shade[0]) ** 2
        ratios /= np.exp(1j * np.angle(weights @ ratios))
        if "gains" not in held:
            known = np.log(self.gains)
            errors = np.log(np.maximum(np.abs(ratios), 0.01)) + known[wall.tx] + known[wall.rx]
            logarithms, self.spread["gains"] = element_errors(wall, errors, weights)
            self.gains = np.exp(logarithms)
        if "delays" not in held:
            known = omega * (self.delays - self._tilt)
            errors = known[wall.tx] + known[wall.rx] - np.angle(ratios)
            phases, spread = element_errors(wall, errors, weights)
            self.delays, self.spread["delays"] = self._tilt + phases / omega, spread / omega
        self._equalise()
        self.fit_pulse()
        misses = self._misses(gates)[0] / energy + np.abs(self._shade[0] - 1) ** 2 / 4
        self.trust = 1 / (1 + (misses / (2 * np.quantile(misses[seen], 0.2) + 1e-6)) ** 2) + 1e-4
        self.fit_pulse()

    @property
    def shading(self) -> float:
        """The share of the first echo that flaws have changed, in the mean."""
        return float(np.abs(self._shade[0] - 1).mean())

    def _after_first_echo(self) -> np.ndarray:
        wall_time = 2 * self.plate.thickness / self.plate.speed
        return 1 - echo_gain(self.wall.times - self._span[0], wall_time, 0.0)

    def _unshaded(self) -> np.ndarray:
        first, second = (
            self.wall.stacked(each.real[:, None], self.trust)[0] for each in self._shade
        )
        return np.asarray(self.model / (first + (second - first) * self._after_first_echo()))

    def _misses(self, gates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each A-scan's energy in the gates and the band: what is left of it, and all of it."""
        wall, (first, second) = self.wall, self._shade[:, :, None]
        shade = first + (second - first) * self._after_first_echo()
        shaded = (hilbert(self._unshaded())[wall.group] * shade).real
        left, whole = (
            np.sum((wall.in_band(each) * gates[wall.group]) ** 2, axis=1)
            for each in (self._measured - shaded, self._measured)
        )
        return left, whole

    def unexplained(self, echoes: tuple[tuple[int, int], ...]) -> float:
        """The share of those echoes' energy that the model leaves, over all pairs alike."""
        left, whole = self._misses(self.wall.gates(self.plate, self._span, echoes))
        return float(left.sum() / whole.sum()) if whole.any() else 1.0

    def records(self, legs: tuple[int, int]) -> bool:
        """Whether the peak of an echo is in the record at some offset."""
        return bool(np.any(self.wall.gates(self.plate, (self.pulse.delay,) * 2, (legs,)) > 0.9))

    def beside_l_echoes(self) -> tuple[np.ndarray, np.ndarray]:
        """The stack and the model, without the surface waves and the longitudinal wall echoes."""
        wall = self.wall
        all_times = wall.gates(self.plate, (-1.0, 1.0), (LL,), self._span)
        rest = np.maximum(all_times - wall.gates(self.plate, self.pulse.span(0.2), (LL, LLLL)), 0)
        return wall.in_band(self.stack) * rest, wall.in_band(self.model) * rest

    def add_converted_echoes(self, plate: Plate) -> None:
        """Go on with a shear speed that fits them."""
        self.plate, self.echoes = plate, (LL, LT, TT, LLLL)
        self.fit_pulse()

    @property
    def pulse(self) -> Wavelet:
        """For as long as the probe rings. It fills the support, since the band-pass comes later."""
        wall, taps, count = self.wall, self._taps(self.plate), len(self._arrivals)
        if not self._samples.any():
            return Wavelet(np.eye(count)[count // 2], wall.step, taps[0])
        gain = band_gain(
            fft.rfftfreq(4 * count, wall.step), (wall.support[0], band_limit(wall.band))
        )
        samples = fft.irfft(fft.rfft(self._samples, 4 * count) * gain)[:count]
        start, stop = Wavelet(wall.in_band(samples), wall.step, taps[0]).span(_QUIET)
        inside = np.minimum(taps - start, stop - taps) / wall.period
        edges = np.minimum(taps - taps[0], taps[-1] - taps) / wall.period
        taper = ramp(inside + 1.5) * ramp(2 * edges)
        kept = inside > -1.5
        return Wavelet((samples * taper)[kept], wall.step, float(taps[kept][0]))
