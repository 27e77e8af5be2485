"""Takes the sound plate's echoes out of a capture, and says how far each sample is in doubt.

The residual is d - Σ g m, with one least-squares gain g for each path's modelled echo m. What that
leaves in the pairs which fit well is the path's error.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from dolfinx_fwi.background.band import Passband
from dolfinx_fwi.background.part import SURFACE, WALL
from dolfinx_fwi.background.traces import Pairs, surface_times
from dolfinx_fwi.calibration.result import Calibration, decay_gain, echo_gain
from dolfinx_fwi.case.case import key_error
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.processing import ALL_FREQUENCIES, Band, ramp, reciprocal_mean, unclipped
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.engines.choice import sound_plate
from dolfinx_fwi.engines.traces import FlatTraces
from dolfinx_fwi.imaging.labels import Labels, nearest_arrival
from dolfinx_fwi.imaging.residual import (
    Residual,
    damped_frequencies,
    gain_in,
    nearest,
    resampled,
    sampling,
)
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.measurement import WHOLE_BAND, Measurement
from dolfinx_fwi.planning.plate_case import is_plain_plate

# Shares of the sound part's echoes that the model gets wrong at best.
_LEAST_WALL_ERROR, _LEAST_SURFACE_ERROR = 0.02, 0.04
# Of the wall's first echo, once it has been fitted; of its later echoes, twice as much.
_MOST_WALL_ERROR = 0.12
# A flaw's echoes are this uncertain at best. Their size is less certain by the second figure for
# each thing that the calibration has not shown: the loss on the way, that at the surface, the
# pulse's crest.
_LEAST_PATH_ERROR, _UNKNOWN_LOSS = 0.05, 0.2
# Over the probe's frequency: in columnar metal, the grain drowns what is higher.
TOP_IN_COARSE_METAL = 1.15
# Echoes through such metal may take this much longer than in the plate.
_SLOWEST_METAL = 1.15
# Noise is taken to be at least this share of the wall echo, so that rounding is no flaw.
_QUIETEST = 1e-3
# Where the pulse's spectrum is this far down, it adds cost and no information.
_WEAKEST = 0.12
# Ringing adds up across pairs, so it counts for more than its size. It ends close to the noise.
_RINGING, _ABOVE_THE_TAIL = 2.0, 2.0
_FEWEST_PAIRS_AT_AN_OFFSET = 8


def residual_of(measurement: Measurement, comm: MPI.Intracomm = MPI.COMM_SELF) -> Residual:
    """Return the residual from the ring-down to the second wall echo, or in the case's window.

    Collective.
    """
    experiment = measurement.experiment
    found = measurement.calibration
    pulse = _pulse_of(measurement)
    band = band_of(measurement, pulse)
    pairs, times, measured, usable = gated(measurement, pulse)
    highest = min(1.6 * band[1], 0.5 / measurement.data.capture.time_step)
    flat = FlatTraces(experiment, pulse, times, highest, pairs)
    surface = flat.of_the_surface()
    gain = partial(time_gain, experiment, pulse, found)
    part = sound_plate(
        experiment, Passband(band[1], times[-1] - pulse.start), pulse.frequency, comm
    )
    if experiment.metal or experiment.faces:
        # The fit of whole waveforms has given these echoes a loss of their own.
        rise = experiment.first_wall_time + pulse.span(0.05)[0] - 1.5 / band[1]
        start = pulse.start if experiment.metal else rise
        wall = _traces(partial(part.spectra, pairs=pairs), pulse, band, start, times, gain)
    else:
        wall = flat.of_the_wall()
    coarse = sampling(times[0], times[-1], band[1])
    signals, surface, wall = (
        resampled(each * usable, times, coarse, partial(gain_in, band))
        for each in (measured, surface, wall)
    )
    usable = nearest(usable, times, coarse)
    floor = max(_QUIETEST * np.abs(wall).max(), _rounding(measurement, band))
    paths = [path_labels(experiment, pulse, pairs, coarse, of_wall) for of_wall in (False, True)]
    signals, wall, errors = _subtracted(signals, surface, wall, paths, found)
    path_error, amplitude_error = _errors_of_a_flaws_echoes(found)
    return Residual(
        experiment,
        pulse,
        *pairs,
        times=coarse,
        signals=signals,
        model_error=(*errors, np.zeros_like(wall)),
        clutter=_clutter(measurement, pairs, coarse, signals, usable, wall),
        usable=usable,
        band=band,
        noise_floor=float(floor),
        wall=wall,
        path_error=path_error,
        amplitude_error=amplitude_error,
        time_gain=gain,
        sound_part=part,
    )


def _pulse_of(measurement: Measurement) -> Wavelet:
    """Return the pulse, or refuse a measurement that can have no views."""
    case = measurement.experiment.case
    if not is_plain_plate(measurement.experiment):
        raise key_error(
            case,
            "specimen",
            "views and shapes need a plain plate with absorbing ends, under an array on its top "
            "face. Use invert, or image without a view.",
        )
    if measurement.pulse is None:
        raise key_error(case, "data.calibrate", "views need a pulse. Set it to 'back_wall'.")
    return measurement.pulse


def _subtracted(
    signals: np.ndarray,
    surface: np.ndarray,
    wall: np.ndarray,
    paths: list[Labels],
    found: Calibration | None,
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Return what is left, the wall's fitted echoes, and the errors of those and the surface's.

    Each of the `paths` of the surface and of the wall gets a gain of its own, since a probe damps
    the surface's echoes, and some data lack the later ones.
    """
    of_surface, of_wall = paths
    surface = surface * _gains(signals - wall, surface, of_surface)
    signals -= surface
    wall *= _gains(signals, wall, of_wall)
    signals -= wall
    surface_error = surface * _errors(signals, surface, of_surface, _LEAST_SURFACE_ERROR, 1)
    most: np.ndarray | float = 1
    if found and found.echoes:
        # A flaw's shadow must not hide itself by passing for the model's error.
        most = _MOST_WALL_ERROR * np.where(np.arange(of_wall.count) == 0, 1, 2)
    wall_error = wall * _errors(signals, wall, of_wall, _LEAST_WALL_ERROR, most)
    return signals, wall, (wall_error, surface_error)


def _clutter(
    measurement: Measurement,
    pairs: Pairs,
    times: np.ndarray,
    signals: np.ndarray,
    usable: np.ndarray,
    wall: np.ndarray,
) -> np.ndarray:
    """Return the size of what the probe itself adds to each sample."""
    experiment, found = measurement.experiment, measurement.calibration
    layout = experiment.layout
    passed = layout.front_times(*pairs) + _pulse_of(measurement).span(0.1)[1]
    if layout.coupling is None:
        passed += layout.offsets(*pairs) / experiment.physics.slowest_speed
    rings = not (found and found.reference == "direct wave")
    ringing = _ring_down(np.abs(signals), usable, (times > passed[:, None]) & rings, passed)
    # A probe's own errors lie on the wall's echoes, and before its surface waves have passed.
    common = np.abs(shared(signals, layout, pairs))
    common = np.where(times < passed[:, None], common, np.minimum(common, np.abs(wall)))
    return np.asarray(np.hypot(ringing, common))


def _errors_of_a_flaws_echoes(found: Calibration | None) -> tuple[float, float]:
    """Return the likely error of the gain of each path, and of all paths together."""
    if found is None:
        return _LEAST_PATH_ERROR, _LEAST_PATH_ERROR
    path_error = _LEAST_PATH_ERROR + float(np.sqrt(found.residual or 0)) / 2
    if found.reference == "back wall" and found.echoes < 2:
        # With one wall echo, nothing has shown that the waves spread as the model has them.
        path_error += _UNKNOWN_LOSS
    unknowns = (found.echoes < 2) + (found.reference != "back wall") + found.clipped
    if found.density:
        # A density from the wall's echo is too high by any shadow that lies on that.
        unknowns += 2
    return path_error, _LEAST_PATH_ERROR + _UNKNOWN_LOSS * unknowns


class Gated(NamedTuple):
    """Each pair's A-scan until the last gate closes, and the weight of each of its samples."""

    pairs: Pairs
    times: np.ndarray
    traces: np.ndarray
    usable: np.ndarray


def gated(measurement: Measurement, pulse: Wavelet) -> Gated:
    """Return the samples that an inspection uses. An A-scan is averaged with its reverse."""
    capture = measurement.data.capture
    pairs, mean = reciprocal_mean(capture.tx, capture.rx)
    times, usable = _gates(measurement, pulse, pairs)
    if (clipped := mean @ measurement.data.clipped[:, : len(times)].astype("f") > 0).any():
        usable = usable * unclipped(clipped, measurement.gate.taper / capture.time_step)
    return Gated(pairs, times, mean @ capture.traces[:, : len(times)], usable)


def _traces(
    response: Callable[[np.ndarray], np.ndarray],
    pulse: Wavelet,
    band: Band,
    start: float,
    times: np.ndarray,
    gain: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Return the echoes in the band, from a `response` at any ω. None comes before the `start`."""
    omega, period = damped_frequencies(start, times[-1], band)
    frequencies, spectra = omega / (2 * np.pi), response(omega)
    # The band-pass that follows must find no sharp edge in the spectrum.
    edges = gain_in((0.6 * band[0], 1.12 * band[1]), frequencies)
    synthesis = (
        np.exp(1j * np.outer(omega, times)) * gain(frequencies.real, times) * (times > start)
    )
    return np.asarray(
        ((spectra * (2 / period * pulse.spectrum(frequencies) * edges)) @ synthesis).real
    )


def path_labels(
    experiment: Experiment, pulse: Wavelet, pairs: Pairs, times: np.ndarray, of_the_wall: bool
) -> Labels:
    """Sort samples by the echoes of the wall, or else by those of the surface."""
    background = experiment.background
    paths = [path for path in background.paths if bool(path.plate) == of_the_wall] or [SURFACE]
    arrivals = np.array([background.arrivals(path, pairs) for path in paths]) + pulse.delay
    return Labels(nearest_arrival(times, arrivals), len(paths))


def _gains(measured: np.ndarray, modelled: np.ndarray, labels: Labels) -> np.ndarray:
    """Return the complex factor with which the modelled echo of each sample's path fits best."""
    unit = np.abs(modelled).max() or 1
    energies = labels.products(modelled / unit, modelled / unit).real
    gains = labels.products(modelled / unit, measured / unit) / (energies + 1e-30)
    # Whatever is far stronger than the echo is something else.
    return labels.spread(np.where(np.abs(gains) < 2, gains, 1))


def _errors(
    left: np.ndarray, modelled: np.ndarray, labels: Labels, least: float, most: np.ndarray | float
) -> np.ndarray:
    """Return the share of each sample's echo that is left in the pairs that fit well."""
    sizes = np.abs(modelled)
    errors = np.full(labels.count, least)
    numbers = labels.spread(np.arange(labels.count)).real
    for number in range(labels.count):
        own = sizes * (numbers == number)
        if (loud := own > 0.3 * own.max()).any():
            errors[number] = 2 * np.quantile(np.abs(left[loud]) / own[loud], 0.2)
    return labels.spread(errors.clip(least, most))


def shared(signals: np.ndarray, layout: Layout, pairs: Pairs) -> np.ndarray:
    """Return what most pairs of one offset have in common. That is mostly the probe's own error."""
    offsets = layout.offsets(*pairs).round(5)
    common = np.zeros_like(signals)
    for offset in np.unique(offsets):
        if len(rows := np.flatnonzero(offsets == offset)) >= _FEWEST_PAIRS_AT_AN_OFFSET:
            parts = signals[rows].view(signals.real.dtype)
            common[rows] = np.median(parts, axis=0).view(signals.dtype)
    return common


def _rounding(measurement: Measurement, band: Band) -> float:
    """Return the envelope of the noise that the converter's steps add in a band."""
    share = 2 * (band[1] - band[0]) * measurement.data.capture.time_step
    return float(measurement.data.quantum * np.sqrt(2 * share / 12))


def time_gain(
    experiment: Experiment,
    pulse: Wavelet,
    found: Calibration | None,
    frequencies: np.ndarray,
    times: np.ndarray,
) -> np.ndarray:
    """Return how echoes at some times differ from the model's, beside the echo that gave the pulse.

    They spread out of the plane, though no more than two wall echoes show. If those grow instead,
    the instrument has applied a time gain.
    """
    background, since = experiment.background, times - pulse.delay
    if found is None or found.reference == "direct wave":
        return np.ones((len(frequencies), len(times)))
    own = (np.zeros(1, int),) * 2
    first = background.arrivals(WALL if found.reference == "back wall" else SURFACE, own)
    spreading = background.spreading(frequencies, since) / background.spreading(frequencies, first)
    if found.decay:
        trips = trips_after(experiment, found, since)
        return np.asarray(spreading * decay_gain(found.decay, frequencies / pulse.frequency, trips))
    if found.reference != "back wall" or found.echoes < 2:
        return np.asarray(spreading)
    expected = np.divide(*background.spreading(np.array([pulse.frequency]), first * [2, 1])[0])
    share = np.clip(np.log(found.echo_loss) / min(np.log(abs(expected)), -1e-9), 0, 1)
    growth = max(found.echo_loss, 1) ** (since / first - 1)
    return np.asarray(
        spreading**share
        * growth
        / echo_gain(since + pulse.delay - pulse.span(0.1)[0], first[0], found.echo_loss)
    )


def trips_after(experiment: Experiment, found: Calibration, times: np.ndarray) -> np.ndarray:
    """Return the times since the echo that gave the pulse, in trips to the wall and back."""
    path, own = WALL if found.reference == "back wall" else SURFACE, (np.zeros(1, int),) * 2
    since = times - experiment.background.arrivals(path, own)
    return np.asarray(since * experiment.plate.speed / (2 * experiment.plate.thickness))


def band_of(measurement: Measurement, pulse: Wavelet) -> Band:
    """Return the part of the measurement's band in which the pulse is strong."""
    low, high = measurement.band
    # A case that states its pulse need state no band.
    if measurement.band == ALL_FREQUENCIES:
        low, high = (share * pulse.frequency for share in WHOLE_BAND)
    frequencies = np.linspace(low, high, 200)
    spectrum = np.abs(pulse.spectrum(frequencies))
    strong = frequencies[spectrum > _WEAKEST * spectrum.max()]
    top = min(float(strong[-1]), 0.38 / measurement.data.capture.time_step)
    if measurement.experiment.metal:
        top = min(top, TOP_IN_COARSE_METAL * pulse.frequency)
    return float(strong[0]), top


def _gates(measurement: Measurement, pulse: Wavelet, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """Return the capture's times until the last gate closes, and each sample's weight."""
    experiment, times, gate = (
        measurement.experiment,
        measurement.data.capture.times,
        measurement.gate,
    )
    plate, layout, in_a_block = (
        experiment.plate,
        experiment.layout,
        experiment.specimen.dimension == 3,
    )
    crossing, falls = 2 * plate.thickness / plate.speed, pulse.span(0.1)[1]
    end = min(
        times[-1],
        2 * crossing * (_SLOWEST_METAL if experiment.metal else 1) + falls + 1 / pulse.frequency,
        crossing + falls if in_a_block else np.inf,
    )
    if experiment.faces and not plate.has_multiples(plate.speed / pulse.frequency):
        end = min(end, 2 * experiment.first_wall_time + pulse.span(0.05)[0])
    windows = gate.windows if layout.coupling else ((gate.pulse[1], end),)
    gate = replace(gate, windows=experiment.case.data.window or windows)
    times = times[times <= max(stop for _, stop in gate.windows)]
    usable = (
        gate.window(times) * ramp((times - times[0]) / gate.taper) * measurement.mute(times, *pairs)
    )
    # No echo comes before the fastest wave along the surface. What does is crosstalk.
    usable *= times > layout.offsets(*pairs)[:, None] / plate.speed + pulse.delay
    if experiment.metal:
        since = times - pulse.delay - surface_times(layout, plate, pairs)[:, None]
        usable *= ramp(since * pulse.frequency - 1)
    if found := measurement.calibration:
        # Taking out an element's delay has moved its record, and left nothing at one end.
        delays = np.append(found.delays or np.zeros(len(layout.centers)), 0)
        moved = sum(delays[end.clip(max=len(layout.centers))] for end in pairs)[:, None]
        first, last = measurement.data.capture.times[[0, -1]]
        usable *= (times + moved >= first) & (times + moved <= last)
    if in_a_block:
        # There a flaw's model has neither its shadow nor its echoes by way of the wall.
        walls = np.hypot(crossing, layout.offsets(*pairs) / plate.speed)[:, None]
        usable = usable * ramp((walls + pulse.span(0.05)[0] - times) / gate.taper)
    return times, usable


def _ring_down(
    envelopes: np.ndarray, usable: np.ndarray, after: np.ndarray, delays: np.ndarray
) -> np.ndarray:
    """Return what a probe goes on ringing with `after` the surface wave, which no model knows.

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
