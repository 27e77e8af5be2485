"""What a sound plate leaves unexplained of a calibrated capture, and how far each sample counts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from dolfinx_fwi.data.processing import Band, ramp
from dolfinx_fwi.data.resampling import LowPass
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.planning.experiment import Experiment

_SAMPLES_PER_PERIOD, _FILTER_PERIODS = 2.76, 2.0
# White noise has half the power of its changes. Grain noise is smoother, and gets a margin.
_OVER_THE_CHANGES = 1.5


def low_pass(top: float) -> LowPass:
    """Is half open at `top`. Its Gaussian edge can be taken at complex frequencies too."""
    return LowPass(0.72 * top, 1.28 * top)


def gain_in(band: Band, frequencies: np.ndarray) -> np.ndarray:
    """A band-pass with such edges."""
    low, high = band
    return low_pass(high).gain(frequencies) * (
        1 - LowPass(0.35 * low, 1.65 * low).gain(frequencies)
    )


def sampling(start: float, stop: float, top: float) -> np.ndarray:
    """Times that suffice for a band up to `top`."""
    return np.arange(start, stop, 1 / (_SAMPLES_PER_PERIOD * top))


@dataclass(frozen=True)
class Remainder:
    """Analytic, band-passed signals (pairs, samples). A pair stands for its reverse too.

    Attributes:
        left: Measured minus known.
        doubt: Signals whose envelopes are the errors of what has been subtracted.
        usable: From 1 down to 0 in the mutes, outside the gates and where samples are clipped.
        ringing: The envelope of the probe's ring-down, which is in doubt too.
        band: Its two half-open points.
        loose: The back wall's echoes as they were taken away, unless they gave the pulse. A flaw's
            shadow may have misled their size and phase.
        amplitudes: The least and the most by which a modelled flaw's echoes may be multiplied.
    """

    experiment: Experiment
    pulse: Wavelet
    first: np.ndarray
    second: np.ndarray
    times: np.ndarray
    left: np.ndarray
    doubt: tuple[np.ndarray, ...]
    usable: np.ndarray
    band: tuple[float, float]
    quietest: float
    ringing: np.ndarray
    loose: tuple[np.ndarray, ...]
    amplitudes: tuple[float, float]

    def gain(self, frequencies: np.ndarray) -> np.ndarray:
        """The band-pass."""
        return gain_in(self.band, frequencies)

    @property
    def centre(self) -> float:
        """The mean frequency of the band-passed pulse."""
        frequencies = np.linspace(*self.band, 100)
        return float(np.average(frequencies, weights=np.abs(self.pulse.spectrum(frequencies)) ** 2))

    @property
    def wavelength(self) -> float:
        """Of longitudinal waves, at that frequency."""
        return self.experiment.physics.speed / self.centre

    def of_pairs(self, rows: np.ndarray) -> "Remainder":
        """Some of its A-scans."""
        names = ("first", "second", "left", "usable", "ringing")
        doubt, loose = (tuple(each[rows] for each in some) for some in (self.doubt, self.loose))
        return replace(
            self, doubt=doubt, loose=loose, **{name: getattr(self, name)[rows] for name in names}
        )

    def below(self, top: float, start: float = 0.0) -> "Remainder":
        """Low-passed further if `top` is in the band, and from `start` on."""
        filtered = top < self.band[1]
        times = sampling(max(start, self.times[0]), self.times[-1], min(top, self.band[1]))

        def gain(frequencies: np.ndarray) -> np.ndarray:
            return low_pass(top).gain(frequencies) if filtered else np.ones(len(frequencies))

        (left,), doubt, loose = (
            tuple(resampled(each.real, self.times, times, gain) for each in some)
            for some in ((self.left,), self.doubt, self.loose)
        )
        usable, ringing = (nearest(e, self.times, times) for e in (self.usable, self.ringing))
        if filtered:
            # The filter spreads what lies beyond the record into it, and the data lack that.
            usable = usable * ramp((self.times[-1] - times) * top / _FILTER_PERIODS - 0.7)
        return replace(
            self, times=times, left=left, doubt=doubt, usable=usable, ringing=ringing, loose=loose
        )

    @cached_property
    def noise_level(self) -> np.ndarray:
        """The mean square of the noise's envelope at each time. It is higher near the ring-down."""
        level = self._level_of(self.left, self.usable)
        if self.experiment.is_immersed:
            # Under water a flaw's echoes can fill every A-scan, but they change little from a pair
            # to the next one at the same offset.
            order = np.lexsort((self.first, offsets := self.second - self.first))
            alike = np.diff(offsets[order]) == 0
            if alike.any():
                a, b = order[:-1][alike], order[1:][alike]
                changes = self._level_of(self.left[a] - self.left[b], self.usable[[a, b]].min(0))
                level = np.minimum(level, _OVER_THE_CHANGES * changes)
        return np.asarray(np.maximum(level, self.quietest**2))

    def _level_of(self, signals: np.ndarray, usable: np.ndarray) -> np.ndarray:
        power = np.where(usable > 0.9, np.abs(signals) ** 2, np.inf)
        counts = np.isfinite(power).sum(axis=0)
        power.sort(axis=0)
        lower = power[
            (0.3 * counts).astype(int).clip(max=len(power) - 1), np.arange(len(counts))
        ] / -np.log(0.7)
        # Echoes come and go within a few periods, and noise does not.
        span = max(3, int(8 / (self.centre * (self.times[1] - self.times[0]))))
        level = ndimage.percentile_filter(lower, 30, span, mode="reflect")
        return np.where(
            np.isfinite(level), level, np.max(level, where=np.isfinite(level), initial=0)
        )

    def weights(self, noise: np.ndarray, *errors: np.ndarray) -> np.ndarray:
        """One over each sample's expected error: the noise, the doubts and any further errors."""
        variance = noise + sum(np.abs(e) ** 2 for e in (*self.doubt, self.ringing, *errors))
        # An envelope's dips are no safer than its crests.
        variance = ndimage.maximum_filter1d(variance, 3, axis=1)
        return np.asarray(self.usable**2 / np.sqrt(variance), np.float32)


def resampled(
    traces: np.ndarray,
    times: np.ndarray,
    wanted: np.ndarray,
    gain: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Filtered analytic signals at other times."""
    length = fft.next_fast_len(len(times) + len(times) // 4 + 32, real=True)
    frequencies = fft.rfftfreq(length, times[1] - times[0])
    synthesis = (
        np.exp(2j * np.pi * np.outer(frequencies, wanted - times[0]))
        * (2 / length * gain(frequencies))[:, None]
    )
    return np.asarray(fft.rfft(traces.astype(np.float32), length) @ synthesis.astype(np.complex64))


def nearest(values: np.ndarray, times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Values that vary slowly, at other times."""
    return values[:, np.rint(np.interp(wanted, times, np.arange(len(times)))).astype(int)]
