"""What a sound plate leaves unexplained of a calibrated capture, and how far each sample counts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage, sparse

from dolfinx_fwi.case.case import key_error
from dolfinx_fwi.data.plate_traces import plate_traces
from dolfinx_fwi.data.processing import ramp, unclipped
from dolfinx_fwi.data.resampling import LowPass
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.planning.beads import beads
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.planning.plate_case import is_plain_plate
from dolfinx_fwi.scattering.beads import bead_traces

# Shares of the known part's waves that the model gets wrong at best.
_LEAST_WALL_ERROR, _LEAST_SURFACE_ERROR = 0.02, 0.04
_MOST_WALL_ERROR = 0.15
# A weld's bead is never quite as drawn, and a flaw at its toe shades it.
_BEAD_ERROR = 0.5
# How far an echo may be weaker or stronger than the model's, which has a flaw without end.
# Through a couplant, more of the spreading out of the plane lies beyond the echo that calibrates.
_AMPLITUDES, _AMPLITUDES_BY_A_FRONT_WALL = (0.7, 1.3), (0.4, 1.3)
# Noise is taken to be at least this share of the wall echo, so that rounding is no flaw.
_QUIETEST = 1e-3
# Where the pulse's spectrum is this far down, it adds cost and no information.
_WEAKEST = 0.12
_SAMPLES_PER_PERIOD, _FILTER_PERIODS = 2.3, 2.0
# Ringing adds up across pairs, so it counts for more than its size. It ends close to the noise.
_RINGING, _ABOVE_THE_TAIL = 2.0, 2.0


def low_pass(top: float) -> LowPass:
    """Is half open at `top`. Its Gaussian edge can be taken at complex frequencies too."""
    return LowPass(0.72 * top, 1.28 * top)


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
    loose: tuple[np.ndarray, ...] = ()
    amplitudes: tuple[float, float] = _AMPLITUDES

    @classmethod
    def of(cls, measurement: Measurement) -> "Remainder":
        """From the ring-down up to the second wall echo, unless the case has a window."""
        experiment, pulse, capture = (
            measurement.experiment,
            measurement.pulse,
            measurement.data.capture,
        )
        if not is_plain_plate(experiment):
            raise key_error(
                experiment.case,
                "specimen",
                "views and shapes need a plain plate with absorbing ends, under an array on "
                "its top face. Use invert, or image without a view.",
            )
        case, plate, layout = experiment.case, experiment.plate, experiment.layout
        if pulse is None:
            raise key_error(case, "data.calibrate", "views need a pulse. Set it to 'back_wall'.")
        frequencies = np.linspace(*measurement.band, 200)
        spectrum = np.abs(pulse.spectrum(frequencies))
        strong = frequencies[spectrum > _WEAKEST * spectrum.max()]
        band = (float(strong[0]), min(float(strong[-1]), 0.38 / capture.time_step))

        pairs, which, counts = np.unique(
            np.sort([capture.tx, capture.rx], axis=0),
            axis=1,
            return_inverse=True,
            return_counts=True,
        )
        mean = sparse.csr_array((1 / counts[which], (which, np.arange(len(which)))))
        end = min(capture.times[-1], 4 * plate.thickness / plate.speed + pulse.span(0.1)[0])
        if in_a_block := experiment.specimen.dimension == 3:
            end = min(end, 2 * plate.thickness / plate.speed + pulse.span(0.1)[1])
        window = (
            measurement.gate.windows if layout.coupling else ((measurement.gate.pulse[1], end),)
        )
        gate = replace(measurement.gate, windows=case.data.window or window)
        kept = capture.times <= max(stop for _, stop in gate.windows)
        times = capture.times[kept]
        usable = gate.window(times) * ramp((times - times[0]) / gate.taper)
        usable = usable * measurement.mute(times, *pairs)
        if in_a_block:
            # There a flaw's model has neither its shadow nor its echoes by way of the wall.
            walls = np.hypot(2 * plate.thickness, layout.offsets(*pairs))[:, None] / plate.speed
            usable = usable * ramp((walls + pulse.span(0.05)[0] - times) / gate.taper)
        if (clipped := mean @ measurement.data.clipped[:, kept].astype(float) > 0).any():
            usable = usable * unclipped(clipped, gate.taper / capture.time_step)

        highest = min(1.6 * band[1], 0.5 / capture.time_step)
        asked = plate, layout, pulse, times, highest, (pairs[0], pairs[1])
        direct, wall = plate_traces(*asked)
        of_beads = [bead_traces(each, *asked) for each in beads(experiment) or ()]
        measured, calibration = (
            mean @ capture.traces[:, kept] - sum(of_beads),
            measurement.calibration,
        )
        # A probe damps the surface waves under it, and the model does not.
        kept_share = _share_in(measured - wall, direct, usable)
        wall_error = max(
            _LEAST_WALL_ERROR, 0.5 * np.sqrt(1 - (calibration.explained if calibration else 1))
        )
        surface_error = _LEAST_SURFACE_ERROR + 0.3 * kept_share * (1 - kept_share)
        if on_the_wall := not calibration or calibration.reference == "back wall":
            wall_share = 1.0
        else:
            wall_share = _share_in(measured - kept_share * direct, wall, usable)

        coarse = np.arange(times[0], times[-1], 1 / (_SAMPLES_PER_PERIOD * 1.2 * band[1]))
        raw = cls(
            experiment, pulse, pairs[0], pairs[1], times, measured, (), usable, band, 0.0, usable
        )
        left = (measured - wall_share * wall - kept_share * direct) * usable
        left, wall, direct, *of_beads = (
            _resampled(e, times, coarse, raw.gain) for e in (left, wall, direct, *of_beads)
        )
        usable = _nearest(usable, times, coarse)
        if not on_the_wall:
            wall_error, surface_error = (_error_of(each * usable, left) for each in (wall, direct))
            if calibration and calibration.echoes:
                # More than this is a flaw's shadow, which must not hide itself.
                wall_error = min(wall_error, _MOST_WALL_ERROR)
        passed = layout.front_times(*pairs) + pulse.span(0.1)[1]
        if layout.coupling is None:
            passed += layout.offsets(*pairs) / experiment.physics.slowest_speed
        rings = not (calibration and calibration.reference == "direct wave")
        ringing = _ring_down(np.abs(left), usable, (coarse > passed[:, None]) & rings, passed)
        doubt = (wall_error * wall, surface_error * direct, *(_BEAD_ERROR * e for e in of_beads))
        quietest = _QUIETEST * np.abs(wall).max()
        return replace(
            raw,
            times=coarse,
            left=left,
            doubt=doubt,
            usable=usable,
            quietest=float(quietest),
            ringing=ringing,
            amplitudes=_AMPLITUDES_BY_A_FRONT_WALL if layout.coupling else _AMPLITUDES,
            loose=()
            if on_the_wall or not measurement.has_wall_echo
            else (wall * max(wall_share, 0.01),),
        )

    def gain(self, frequencies: np.ndarray) -> np.ndarray:
        """The band-pass."""
        low, high = self.band
        return low_pass(high).gain(frequencies) * (
            1 - LowPass(0.35 * low, 1.65 * low).gain(frequencies)
        )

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
        step = 1 / (_SAMPLES_PER_PERIOD * 1.2 * min(top, self.band[1]))
        times = np.arange(max(start, self.times[0]), self.times[-1], step)

        def gain(frequencies: np.ndarray) -> np.ndarray:
            return low_pass(top).gain(frequencies) if filtered else np.ones(len(frequencies))

        (left,), doubt, loose = (
            tuple(_resampled(each.real, self.times, times, gain) for each in some)
            for some in ((self.left,), self.doubt, self.loose)
        )
        usable, ringing = (_nearest(e, self.times, times) for e in (self.usable, self.ringing))
        if filtered:
            # The filter spreads what lies beyond the record into it, and the data lack that.
            usable = usable * ramp((self.times[-1] - times) * top / _FILTER_PERIODS - 0.7)
        return replace(
            self, times=times, left=left, doubt=doubt, usable=usable, ringing=ringing, loose=loose
        )

    @cached_property
    def noise_level(self) -> np.ndarray:
        """The mean square of the noise's envelope at each time. It is higher near the ring-down."""
        power = np.where(self.usable > 0.9, np.abs(self.left) ** 2, np.inf)
        counts = np.isfinite(power).sum(axis=0)
        power.sort(axis=0)
        lower = power[
            (0.3 * counts).astype(int).clip(max=len(power) - 1), np.arange(len(counts))
        ] / -np.log(0.7)
        # Echoes come and go within a few periods, and noise does not.
        span = max(3, int(8 / (self.centre * (self.times[1] - self.times[0]))))
        level = ndimage.percentile_filter(lower, 30, span, mode="reflect")
        level = np.where(
            np.isfinite(level), level, np.max(level, where=np.isfinite(level), initial=0)
        )
        return np.asarray(np.maximum(level, self.quietest**2))

    def weights(self, noise: np.ndarray, *errors: np.ndarray) -> np.ndarray:
        """One over each sample's expected error: the noise, the doubts and any further errors."""
        variance = noise + sum(np.abs(e) ** 2 for e in (*self.doubt, self.ringing, *errors))
        # An envelope's dips are no safer than its crests.
        variance = ndimage.maximum_filter1d(variance, 3, axis=1)
        return np.asarray(self.usable**2 / np.sqrt(variance), np.float32)


def _share_in(measured: np.ndarray, modelled: np.ndarray, usable: np.ndarray) -> float:
    """How much of some modelled waves the traces hold."""
    gated = (modelled * usable).astype(float)
    return float(
        np.clip(np.vdot(gated, measured * usable) / (np.vdot(gated, gated) + 1e-300), 0, 1)
    )


def _error_of(modelled: np.ndarray, left: np.ndarray) -> float:
    """The share of waves that no calibration has fitted which is typically left of them."""
    sizes = np.abs(modelled)
    loud = sizes > 0.3 * sizes.max()
    typical = np.median(np.abs(left[loud]) / sizes[loud]) if loud.any() else 0
    return float(np.clip(2 * typical, _LEAST_SURFACE_ERROR, 1))


def _ring_down(
    envelopes: np.ndarray, usable: np.ndarray, after: np.ndarray, delays: np.ndarray
) -> np.ndarray:
    """What a probe goes on ringing with `after` the surface wave, which no model knows.

    Pairs with one delay share it, and it only ever falls, whereas a flaw's echo rises.
    """
    ringing = np.zeros(envelopes.shape, np.float32)
    groups = np.rint(delays / delays.max() * 200)
    for group in np.unique(groups):
        rows = groups == group
        shared = np.median(envelopes[rows] / np.maximum(usable[rows], 0.3), axis=0)
        shared = ndimage.maximum_filter1d(shared, 5)
        counts = after[rows].all(axis=0)
        if (settled := counts & (np.median(usable[rows], axis=0) > 0.9)).any():
            first = settled.argmax()
            shared[first:] = np.minimum.accumulate(np.where(settled, shared, np.inf)[first:])
            tail = shared[np.flatnonzero(settled)[-1]]
            ringing[rows] = _RINGING * counts * np.maximum(shared - _ABOVE_THE_TAIL * tail, 0)
    return ringing


def _resampled(
    traces: np.ndarray,
    times: np.ndarray,
    wanted: np.ndarray,
    gain: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    length = fft.next_fast_len(len(times) + len(times) // 4 + 32, real=True)
    frequencies = fft.rfftfreq(length, times[1] - times[0])
    synthesis = (
        np.exp(2j * np.pi * np.outer(frequencies, wanted - times[0]))
        * (2 / length * gain(frequencies))[:, None]
    )
    return np.asarray(fft.rfft(traces.astype(np.float32), length) @ synthesis.astype(np.complex64))


def _nearest(values: np.ndarray, times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return values[:, np.rint(np.interp(wanted, times, np.arange(len(times)))).astype(int)]
