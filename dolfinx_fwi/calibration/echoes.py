"""Some A-scans beside a background's: the pulse that they give, and how each path's echo differs.

The model of an A-scan is gᵢ gⱼ (h ∗ w)(t - τᵢ - τⱼ), with the background's impulse response h, the
pulse w, and each element's gain g and delay τ. Each path's echo may have a complex factor of its
own.
"""

from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal, sparse

from dolfinx_fwi.background.part import CONVERTED, SURFACE, WALL, Background, Path
from dolfinx_fwi.background.traces import alike_rows, plate_traces
from dolfinx_fwi.calibration.result import element_response
from dolfinx_fwi.calibration.start import Start
from dolfinx_fwi.case.materials import SURFACE_TO_SHEAR
from dolfinx_fwi.data.processing import (
    Band,
    Gate,
    band_gain,
    band_limit,
    band_pass,
    ramp,
    reciprocal_mean,
)
from dolfinx_fwi.data.quality import CleanedCapture, near
from dolfinx_fwi.data.resampling import LowPass, thinned
from dolfinx_fwi.data.wavelet import Wavelet

# In periods: how long before its peak a pulse may ring, and how long after. Soon after the
# surface's echo or the direct wave come the echoes of shallow flaws.
_LEAD, _TAIL_OF_THE_WALL, _TAIL_OF_THE_SURFACE, _TAIL_OF_THE_DIRECT_WAVE = 3.5, 16.0, 8.0, 2.5
# The probe has stopped ringing once its envelope stays below this share of its peak.
_QUIET = 0.02
_RIDGE = 1e-6
_MOST_SAMPLES, _FEWEST_PAIRS = 600_000, 600
# Steeper rays meet head waves, or in a scalar model turn into shear waves that it lacks.
_STEEPEST_AT_THE_SURFACE, _STEEPEST_SCALAR, _STEEPEST_ELASTIC = np.radians([14, 22, 35])
# Surface waves over longitudinal waves, for a scalar model.
_SURFACE_RATIO = 0.48
_FINER = 4


class _Design:
    """The convolution of a pulse with some responses, in a gate. Alike responses share the work."""

    def __init__(self, responses: np.ndarray, gate: np.ndarray, taps: int) -> None:
        examples, which = alike_rows(responses)
        self._squares = gate.astype(np.float32) ** 2
        self._sum = sparse.csr_array((np.ones(len(which)), (which, np.arange(len(which)))))
        weights = self._sum @ self._squares
        self._inside = weights > 0
        self._weights = weights[self._inside]
        windows = sliding_window_view(responses[examples].astype(float), taps, axis=1)
        self._rows = np.ascontiguousarray(windows[self._inside][:, ::-1])

    def normal(self) -> np.ndarray:
        rows = self._rows * np.sqrt(self._weights)[:, None]
        return np.asarray(rows.T @ rows)

    def transposed(self, traces: np.ndarray) -> np.ndarray:
        return np.asarray((self._sum @ (traces * self._squares))[self._inside] @ self._rows)


class SoundEchoes:
    """The measured and the modelled A-scans, as alike elements would record them.

    Attributes:
        measured: Analytic signals in the band, (pairs, samples), as of the last `fit_pulse`.
        delay: How long after its arrival an echo peaks.
    """

    def __init__(self, data: CleanedCapture, start: Start, band: Band) -> None:
        capture, layout, plate = data.capture, start.background.layout, start.background.plate
        self.band, self.period, self.reference = band, 2 / sum(band), start.reference
        self.delay = start.delay
        self._span = np.array([-2, 3]) * self.period
        (first, second), mean = reciprocal_mean(capture.tx, capture.rx)
        traces, clipped = mean @ capture.traces, mean @ data.clipped.astype("f") > 0
        arrivals = start.background.arrivals(start.reference, (second, first)) + start.delay
        in_the_echo = np.abs(capture.times - arrivals[:, None]) < 2 * self.period
        self.clipped_share = float((clipped & in_the_echo).any(axis=1).mean())

        # Clipped peaks can be filled in only from the pulse's whole spectrum.
        reach, step = 1.6 if self.clipped_share else 1.0, capture.time_step
        self._support = (band[0] / 3, min(reach * band_limit(band), 0.41 / step))
        top = band_limit(self._support)
        factor = max(1, int(1 / (2.6 * top * step)))
        times, crossing = capture.times[::factor], 2 * plate.thickness / plate.speed
        last = np.inf if layout.coupling else 2.7 * crossing + 20 * self.period + arrivals.min()
        kept = (times > arrivals.min() - np.ptp(start.tilt) - 10 * self.period) & (times < last)
        self.times, self.step = times[kept], factor * step

        offsets = layout.offsets(second, first)
        slope = np.tan(_STEEPEST_ELASTIC if plate.shear_speed else _STEEPEST_SCALAR)
        widest = 2 * plate.thickness * slope if start.reference == WALL else np.inf
        rows = np.flatnonzero(offsets <= max(widest, np.median(offsets) / 2, offsets.min()))
        most = max(_FEWEST_PAIRS, _MOST_SAMPLES // len(self.times))
        rows = np.sort(np.random.default_rng(0).permutation(rows)[:most])
        self.pairs, self.offsets = (second[rows], first[rows]), offsets[rows]
        traces, clipped = traces[rows], clipped[rows]
        if factor > 1:
            traces = thinned(traces, step, LowPass(top, 1 / self.step - top), factor)
            clipped = near(clipped, factor // 2)[:, ::factor]
        # Any unit of the data must fit float32 when squared.
        self._unit = float(np.abs(traces[:, kept]).max()) or 1.0
        self._recorded, self._clipped = traces[:, kept] / self._unit, clipped[:, kept]
        self._filled = self._recorded.copy()
        self.equalise(np.ones(len(start.tilt)), start.tilt)
        self.remodel(start.background, 0.0)

    def _analytic(self, traces: np.ndarray, band: Band) -> np.ndarray:
        traces = traces.astype(np.float32)
        length = fft.next_fast_len(5 * len(self.times) // 4 + 32)
        gain = 2 * band_gain(fft.rfftfreq(length, self.step), band).astype(np.float32)
        return np.asarray(fft.ifft(fft.rfft(traces, length) * gain, length)[:, : len(self.times)])

    def equalise(self, gains: np.ndarray, delays: np.ndarray) -> None:
        """Go on with these for the elements."""
        self._elements = element_response(self.pairs, gains, delays, self.step)
        self._undo = element_response(self.pairs, 1 / gains, -delays, self.step)

    def remodel(self, background: Background, later: float) -> None:
        """Go on with another background, whose echoes peak so much `later` after they arrive."""
        self.background, plate = background, background.plate
        self._arrivals = cache(partial(background.arrivals, pairs=self.pairs))
        self.delay += later
        crossing, tail = 2 * plate.thickness / plate.speed, _TAIL_OF_THE_WALL
        if self.reference == SURFACE:
            tail = _TAIL_OF_THE_SURFACE if background.layout.coupling else _TAIL_OF_THE_DIRECT_WAVE
            crossing = np.inf
        recorded = self.times[-1] - self.arrivals(self.reference).min() - self.period
        lead = min(_LEAD * self.period, crossing / 4)
        tail = max(min(tail * self.period, crossing / 3.5, recorded), self.period)
        self._taps = self.step * np.arange(-lead // self.step, tail // self.step + 1)
        count = len(self.times) + len(self._taps) - 1
        lags = self.times[0] - self.delay - self._taps[-1] + self.step * np.arange(count)
        impulse = Wavelet(np.eye(3)[1], self.step, -self.step)
        highest = min(1.2 * self._support[1], 0.5 / self.step)
        # A probe damps the waves along its own face, so they are muted instead of modelled.
        has_surface = self.reference == SURFACE
        self._responses = tuple(
            plate_traces(
                plate, background.layout, impulse, lags, highest, self.pairs, False, has_surface
            )
        )

    def arrivals(self, path: Path) -> np.ndarray:
        """Return when a path's echo peaks in each A-scan."""
        return self._arrivals(path) + self.delay

    def _window(self, path: Path, span: np.ndarray) -> np.ndarray:
        since = (self.times - self.arrivals(path)[:, None]).astype(np.float32)
        span = span.astype(np.float32)
        return ramp(1 + np.minimum(since - span[0], span[1] - since) / self.period)

    def gate(self, path: Path, span: np.ndarray | None = None) -> np.ndarray:
        """Return weights (pairs, samples) that keep a path's echo, and no wave along the array."""
        layout, plate = self.background.layout, self.background.plate
        edges = np.minimum(self.times - self.times[0], self.times[-1] - self.times)
        weights = self._window(path, self._span if span is None else span)
        weights *= ramp(edges / self.period)
        _, speed, shear = layout.coupling.stated if layout.coupling else (0, *plate.speeds, 0)[:3]
        speeds = (speed, SURFACE_TO_SHEAR * shear) if shear else (speed,)
        if self.reference == WALL and not shear:
            speeds = (speed, _SURFACE_RATIO * speed)
        if path == SURFACE and not layout.coupling:
            return (
                weights
                * (self.offsets >= min(speed * self.period, self.offsets.max() / 2))[:, None]
            )
        if path == SURFACE:
            steep = self.offsets < np.sin(_STEEPEST_AT_THE_SURFACE) * speed * self.arrivals(path)
            weights *= (steep | (self.offsets <= np.sort(self.offsets)[:3].max()))[:, None]
        loud = self.delay + self._span[0], self.delay + self._span[1]
        return np.asarray(
            weights * Gate((), self.period, speeds, loud).mute(self.times, self.offsets)
        )

    def own_gate(self, path: Path) -> np.ndarray:
        """Return a path's gate, less those of the surer paths from the same face."""
        paths, weights = self.background.paths, self.gate(path)
        for other in paths[: paths.index(path)] if path in paths else ():
            weights *= 1 - self._window(other, self._span)
        return weights

    def fit_pulse(self, weights: np.ndarray, shade: np.ndarray) -> None:
        """By least squares on the reference echo. Clipped samples are filled in from the fit.

        Each pair has one of the `weights`, and the factor by which flaws `shade` its echo.
        """
        gate = self.gate(self.reference, self._taps[[0, -1]])
        gate *= np.sqrt(weights)[:, None] * np.abs(shade)[:, None]
        response, inside = self._responses[self.reference == WALL], gate > 0
        design = _Design(response, gate, len(self._taps))
        normal = design.normal()
        ridge = _RIDGE * np.linalg.norm(normal, 2) + 1e-300
        inverse = np.linalg.inv(normal + ridge * np.eye(len(normal)))
        clipped = self._clipped & inside
        for _ in range(6 if clipped.any() else 1):
            wide = self._analytic(self._undo.apply(self._filled), self._support)
            self._samples = inverse @ design.transposed((wide / shade[:, None]).real)
            if clipped.any():
                guess = self._elements.apply(self._convolved(response, self._samples))[clipped]
                guess = guess * np.abs(shade)[np.nonzero(clipped)[0]]
                limits = self._recorded[clipped]
                self._filled[clipped] = np.where(
                    np.sign(limits) * (guess - limits) > 0, guess, limits
                )
        self.measured = self._analytic(self._undo.apply(self._filled), self.band)
        pulse = self.pulse
        self._span = np.array(pulse.span(0.1, self.period)) - self.delay
        samples = np.interp(self.delay + self._taps, pulse.times, pulse.samples / self._unit, 0, 0)
        self._parts = [
            self._analytic(self._convolved(e, samples), self.band) for e in self._responses
        ]
        power = np.abs(fft.rfft(band_pass(samples, self.step, self.band), 1024)) ** 2 + 1e-300
        self.omega = 2 * np.pi * np.average(fft.rfftfreq(1024, self.step), weights=power)

    @staticmethod
    def _convolved(response: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return np.asarray(signal.fftconvolve(response, samples[None], "valid", axes=1))

    @property
    def pulse(self) -> Wavelet:
        """For as long as the probe rings. It fills the support, since the band-pass comes later."""
        taps, count = self.delay + self._taps, len(self._taps)
        if not self._samples.any():
            return Wavelet(np.eye(count)[count // 2], self.step, taps[0])
        gain = band_gain(fft.rfftfreq(4 * count, self.step), (0, band_limit(self.band)))
        samples = fft.irfft(fft.rfft(self._samples, 4 * count) * gain)[:count]
        # What follows the surface's echo after a pause comes from the part.
        pause = self.period if self.reference == SURFACE else np.inf
        in_band = Wavelet(band_pass(samples, self.step, self.band), self.step, taps[0])
        start, stop = in_band.span(_QUIET, pause)
        inside = np.minimum(taps - start, stop - taps) / self.period
        edges = np.minimum(taps - taps[0], taps[-1] - taps) / self.period
        kept, taper = inside > -1.5, ramp(inside + 1.5) * ramp(2 * edges)
        return Wavelet((self._unit * samples * taper)[kept], self.step, float(taps[kept][0]))

    def _signals(self, path: Path) -> tuple[np.ndarray, np.ndarray]:
        """Return the measured and the modelled signals, less the echoes of the other face."""
        surface, wall = self._parts
        return (self.measured - surface, wall) if path.plate else (self.measured, surface)

    def compared(self, path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each pair's measured echo of a path over the modelled one, and both energies."""
        gate = self.own_gate(path)
        measured, modelled = (each * gate for each in self._signals(path))
        energies = [np.sum(np.abs(each) ** 2, axis=1, dtype=float) for each in (measured, modelled)]
        ratios = np.einsum("ps,ps->p", measured, modelled.conj()) / (energies[1] + 1e-300)
        return ratios, *energies

    def likeness(self, path: Path, shifts: np.ndarray, shade: np.ndarray) -> np.ndarray:
        """Return the share of the measured energy that a path's echo explains at its best shift.

        `shifts` are (trials, pairs). A converted echo is faint, so a far stronger one is a flaw's.
        """
        measured, modelled = self._signals(path)
        for other in self.background.paths[: self.background.paths.index(path)]:
            measured = measured * (1 - self._window(other, self._span))
        template = modelled * self.own_gate(path) * shade[:, None]
        energies = np.sum(np.abs(template) ** 2, axis=1, dtype=float)
        length = fft.next_fast_len(2 * len(self.times))
        spectra = (
            fft.fft(measured.astype("F"), length) * fft.fft(template.astype("F"), length).conj()
        )
        products = fft.irfft(spectra[:, : length // 2], _FINER * length) * _FINER / 2
        rows = np.arange(len(template))
        lags = np.rint(shifts * _FINER / self.step).astype(int)
        overlap = np.sum(products[rows, lags % (_FINER * length)], axis=1, dtype=float)

        width = round(np.ptp(self._span) / self.step) + 1
        power = width * ndimage.uniform_filter1d(np.abs(measured) ** 2, width, axis=1)
        middles = (self.arrivals(path) + self._span.mean() + shifts - self.times[0]) / self.step
        present = power[rows, np.rint(middles).astype(int).clip(0, len(self.times) - 1)]
        present = present @ (energies > 1e-2 * energies.max())
        gains = np.clip(
            overlap / (energy := energies.sum() + 1e-300), 0, 1.2 if path == CONVERTED else None
        )
        return np.asarray(
            gains
            * (2 * overlap - gains * energy)
            / (np.maximum(present, overlap**2 / energy) + 0.02 * energy)
        )
