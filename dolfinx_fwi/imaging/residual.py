"""What a sound plate leaves unexplained of a calibrated capture, and how far each sample counts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage
from scipy.signal import ZoomFFT

from dolfinx_fwi.background.rays import Rays, rays
from dolfinx_fwi.data.processing import Band, ramp
from dolfinx_fwi.data.resampling import LowPass
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.engines.sound_part import SoundPart
from dolfinx_fwi.planning.experiment import Experiment

# What wraps around in time is damped by exp(-this).
_DAMPING = 3.5
_SAMPLES_PER_PERIOD, _FILTER_PERIODS = 2.76, 2.0
# White noise has half the power of its changes. Grain noise is smoother, and gets a margin.
_OVER_THE_CHANGES = 1.5
# A pair is taken to be noisier than the others only beyond this factor in power.
_CHANNELS_ALIKE = 2.0
_NOISE_RISE = 3.0
# A filter with less gain passes nothing that float32 would keep.
_SHUT = 1e-7
_TRACES_AT_ONCE = 64


def low_pass(top: float) -> LowPass:
    """Return a filter that is half open at `top`.

    Its Gaussian edge can be taken at complex frequencies too.
    """
    return LowPass(0.72 * top, 1.28 * top)


def gain_in(band: Band, frequencies: np.ndarray) -> np.ndarray:
    """Return a band-pass with such edges."""
    low, high = band
    return low_pass(high).gain(frequencies) * (
        1 - LowPass(0.35 * low, 1.65 * low).gain(frequencies)
    )


def damped_frequencies(start: float, stop: float, band: Band) -> tuple[np.ndarray, float]:
    """Return complex ω that give a band's signals between two times, and their sum's period.

    The signals must be nil before the first time.
    """
    # A far shorter period would damp the echoes out of float32's range.
    period = max(1.15 * (stop - start) + 2 / band[1], stop / 8)
    turns = np.arange(np.ceil(0.55 * band[0] * period), 1.19 * band[1] * period)
    return (2 * np.pi * turns - 1j * _DAMPING) / period, period


def sampling(start: float, stop: float, top: float) -> np.ndarray:
    """Return times that suffice for a band up to `top`."""
    return np.arange(start, stop, 1 / (_SAMPLES_PER_PERIOD * top))


@dataclass(frozen=True)
class Residual:
    """Analytic, band-passed signals (pairs, samples). A pair stands for its reverse too.

    A sample's variance is that of the electronic and the grain noise, plus the model's own error.

    Attributes:
        signals: Measured minus modelled.
        model_error: Signals whose envelopes are the errors of what has been subtracted: the wall's
            echoes, the surface's, and the flaws'.
        clutter: The envelope of echoes that no model gives, such as the probe's ring-down.
        usable: From 1 down to 0 in the mutes, outside the gates and where samples are clipped.
        band: Its two half-open points.
        noise_floor: The least envelope that the noise is taken to have.
        wall: The wall's echoes as they were subtracted. A flaw's shadow may have misled each
            one's size and phase, so those are nuisance parameters of any later fit.
        path_error: The standard deviation of the complex gain of a flaw's direct echo alone.
        amplitude_error: That of the real gain of all its echoes.
        time_gain: For frequencies and times, the factor on a flaw's modelled echoes.
        sound_part: That whose echoes have been taken away.
    """

    experiment: Experiment
    pulse: Wavelet
    first: np.ndarray
    second: np.ndarray
    times: np.ndarray
    signals: np.ndarray
    model_error: tuple[np.ndarray, np.ndarray, np.ndarray]
    clutter: np.ndarray
    usable: np.ndarray
    band: tuple[float, float]
    noise_floor: float
    wall: np.ndarray
    path_error: float
    amplitude_error: float
    time_gain: Callable[[np.ndarray, np.ndarray], np.ndarray]
    sound_part: SoundPart

    def gain(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the band-pass."""
        return gain_in(self.band, frequencies)

    @cached_property
    def centre(self) -> float:
        """The mean frequency of the band-passed pulse."""
        frequencies = np.linspace(*self.band, 100)
        return float(np.average(frequencies, weights=np.abs(self.pulse.spectrum(frequencies)) ** 2))

    @property
    def wavelength(self) -> float:
        """Of longitudinal waves, at that frequency."""
        return self.experiment.physics.speed / self.centre

    def rays(self, path: str, points: np.ndarray) -> Rays:
        """Return the rays from each port to points (n, 3), at the centre frequency."""
        experiment = self.experiment
        wall = experiment.faces.wall if experiment.faces else None
        return rays(
            experiment.plate, experiment.layout, self.centre, path, points, wall, experiment.metal
        )

    def of_pairs(self, rows: np.ndarray) -> "Residual":
        """Return the residual of some A-scans."""
        names = ("first", "second", "signals", "usable", "clutter", "wall")
        wall, surface, flaws = (each[rows] for each in self.model_error)
        arrays = {name: getattr(self, name)[rows] for name in names}
        return replace(self, model_error=(wall, surface, flaws), **arrays)

    def below(self, top: float, start: float = 0.0) -> "Residual":
        """Return the residual below `top` and from `start` on, at half the rate."""
        filtered, end = top < self.band[1], self.times[self.usable.any(axis=0)].max(initial=0)
        start = max(start, self.times[0])
        times = sampling(start, max(end, start + 4 / top), min(top, self.band[1]))[::2]

        def gain(frequencies: np.ndarray) -> np.ndarray:
            return low_pass(top).gain(frequencies) if filtered else np.ones(len(frequencies))

        signals, wall, *errors = (
            resampled(each.real, self.times, times, gain)
            for each in (self.signals, self.wall, *self.model_error)
        )
        usable, clutter = (nearest(each, self.times, times) for each in (self.usable, self.clutter))
        if filtered:
            # The filter spreads what lies beyond the record into it, and the data lack that.
            usable = usable * ramp((self.times[-1] - times) * top / _FILTER_PERIODS - 0.7)
        arrays: dict[str, Any] = {
            "signals": signals,
            "wall": wall,
            "usable": usable,
            "clutter": clutter,
        }
        return replace(self, times=times, model_error=(errors[0], errors[1], errors[2]), **arrays)

    def less(self, echoes: np.ndarray, error: np.ndarray) -> "Residual":
        """Return the residual without some flaws' echoes, whose `error` then counts as noise."""
        wall, surface, flaws = self.model_error
        signals = (self.signals - echoes * self.usable).astype(self.signals.dtype)
        return replace(self, signals=signals, model_error=(wall, surface, flaws + error))

    @cached_property
    def noise_level(self) -> np.ndarray:
        """The mean square of the noise's envelope at each time. It is higher near the ring-down."""
        level = self._level_of(self.signals, self.usable)
        # A flaw's echoes can fill every A-scan of a narrow array, but they change little from a
        # pair to the next one at the same offset.
        order = np.lexsort((self.first, offsets := self.second - self.first))
        if (alike := np.diff(offsets[order]) == 0).any() and self.experiment.is_immersed:
            a, b = order[:-1][alike], order[1:][alike]
            changes = self._level_of(self.signals[a] - self.signals[b], self.usable[[a, b]].min(0))
            level = np.minimum(level, _OVER_THE_CHANGES * changes)
        # Noise hardly grows with time; what seems to is a flaw's own echoes.
        level = np.maximum(level, self.noise_floor**2)
        return np.asarray(np.minimum(level, _NOISE_RISE * np.minimum.accumulate(level)))

    def _level_of(self, signals: np.ndarray, usable: np.ndarray) -> np.ndarray:
        lower = _mean_square(np.abs(signals) ** 2, usable > 0.9, axis=0)
        # Echoes come and go within a few periods, and noise does not.
        span = max(3, int(8 / (self.centre * (self.times[1] - self.times[0]))))
        level = ndimage.percentile_filter(lower, 30, span, mode="reflect")
        known = np.isfinite(level)
        return np.where(known, level, np.max(level, where=known, initial=0))

    def weights(self, noise: np.ndarray, *errors: np.ndarray) -> np.ndarray:
        """Return one over each sample's error, from the noise, the model and any others."""
        channels = _mean_square(np.abs(self.signals) ** 2 / noise, self.usable > 0.9, axis=1)
        channels = np.nan_to_num(channels / _CHANNELS_ALIKE, posinf=1).clip(min=1)
        variance = np.outer(channels, noise)
        for each in (*self.model_error, self.clutter, *errors):
            variance += np.abs(each).astype(float) ** 2
        # An envelope's dips are no safer than its crests.
        variance = ndimage.maximum_filter1d(variance, 3, axis=1)
        return np.asarray(self.usable**2 / np.sqrt(variance), np.float32)


def _mean_square(power: np.ndarray, counts: np.ndarray, axis: int) -> np.ndarray:
    """Return noise's mean squared envelope along an axis, from a quantile that echoes spare."""
    ordered = np.sort(np.where(counts, power, np.inf), axis=axis)
    index = (0.3 * counts.sum(axis=axis, keepdims=True)).astype(int)
    return np.asarray(np.take_along_axis(ordered, index, axis).squeeze(axis) / -np.log(0.7))


def resampled(
    traces: np.ndarray,
    times: np.ndarray,
    wanted: np.ndarray,
    gain: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return filtered analytic signals at other, evenly spaced times, by the chirp z-transform."""
    length = fft.next_fast_len(len(times) + len(times) // 4 + 32, real=True)
    frequencies = fft.rfftfreq(length, times[1] - times[0])
    gains = 2 / length * gain(frequencies)
    count = np.flatnonzero(np.abs(gains) >= _SHUT * np.abs(gains).max())[-1] + 1
    span = [times[0] - wanted[0], times[0] - wanted[-1]]
    synthesis = ZoomFFT(count, span, len(wanted), fs=1 / frequencies[1], endpoint=len(wanted) > 1)
    signals = np.zeros((len(traces), len(wanted)), np.complex64)
    for first in range(0, len(traces), _TRACES_AT_ONCE):
        if (own := traces[first : first + _TRACES_AT_ONCE].astype(np.float32)).any():
            spectra = fft.rfft(own, length)[:, :count] * gains[:count]
            signals[first : first + _TRACES_AT_ONCE] = synthesis(spectra)
    return signals


def nearest(values: np.ndarray, times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return slowly varying values at other times."""
    return values[:, np.rint(np.interp(wanted, times, np.arange(len(times)))).astype(int)]
