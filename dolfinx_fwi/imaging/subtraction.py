"""Takes the sound plate's echoes out of a capture, and says how far each sample is in doubt."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from dolfinx_fwi.background.traces import Pairs, plate_traces
from dolfinx_fwi.case.case import key_error
from dolfinx_fwi.data.processing import Band, ramp, reciprocal_mean, unclipped
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.imaging.remainder import Remainder, gain_in, nearest, resampled, sampling
from dolfinx_fwi.planning.beads import beads
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.planning.plate_case import is_plain_plate
from dolfinx_fwi.scattering.beads import bead_traces

# Shares of the known part's waves that the model gets wrong at best.
_LEAST_WALL_ERROR, _LEAST_SURFACE_ERROR = 0.02, 0.04
# If the wall's echo has been fitted, more than this is a flaw's shadow, which must not hide itself.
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
# Ringing adds up across pairs, so it counts for more than its size. It ends close to the noise.
_RINGING, _ABOVE_THE_TAIL = 2.0, 2.0


def remainder_of(measurement: Measurement) -> Remainder:
    """From the ring-down up to the second wall echo, unless the case has a window."""
    experiment, pulse, capture = measurement.experiment, measurement.pulse, measurement.data.capture
    case, layout, found = experiment.case, experiment.layout, measurement.calibration
    if not is_plain_plate(experiment):
        raise key_error(
            case,
            "specimen",
            "views and shapes need a plain plate with absorbing ends, under an array on its top "
            "face. Use invert, or image without a view.",
        )
    if pulse is None:
        raise key_error(case, "data.calibrate", "views need a pulse. Set it to 'back_wall'.")
    band, (pairs, mean) = _band(measurement, pulse), reciprocal_mean(capture.tx, capture.rx)
    times, usable = _gates(measurement, pulse, pairs)
    if (clipped := mean @ measurement.data.clipped[:, : len(times)].astype("f") > 0).any():
        usable = usable * unclipped(clipped, measurement.gate.taper / capture.time_step)

    highest = min(1.6 * band[1], 0.5 / capture.time_step)
    asked = experiment.plate, layout, pulse, times, highest, pairs
    direct, wall = plate_traces(*asked)
    of_beads = [bead_traces(each, *asked) for each in beads(experiment) or ()]
    measured = mean @ capture.traces[:, : len(times)] - sum(of_beads)
    # A probe damps the surface waves under it, and the model does not.
    direct_share = _share_in(measured - wall, direct, usable)
    measured = measured - direct_share * direct
    is_loose = found is not None and found.reference != "back wall"
    wall_share = max(_share_in(measured, wall, usable), 0.01) if is_loose else 1.0

    coarse, signals = sampling(times[0], times[-1], band[1]), [direct, wall, *of_beads]
    left, direct, wall, *of_beads = (
        resampled(each, times, coarse, partial(gain_in, band))
        for each in ((measured - wall_share * wall) * usable, *signals)
    )
    usable = nearest(usable, times, coarse)
    wall_error = max(_LEAST_WALL_ERROR, 0.5 * np.sqrt(1 - (found.explained if found else 1)))
    direct_error = _LEAST_SURFACE_ERROR + 0.3 * direct_share * (1 - direct_share)
    if found and is_loose:
        wall_error, direct_error = (_error_of(each * usable, left) for each in (wall, direct))
        wall_error = min(wall_error, _MOST_WALL_ERROR if found.echoes else 1)
    passed = layout.front_times(*pairs) + pulse.span(0.1)[1]
    if layout.coupling is None:
        passed += layout.offsets(*pairs) / experiment.physics.slowest_speed
    rings = not (found and found.reference == "direct wave")
    return Remainder(
        experiment,
        pulse,
        *pairs,
        times=coarse,
        left=left,
        doubt=(wall_error * wall, direct_error * direct, *(_BEAD_ERROR * e for e in of_beads)),
        usable=usable,
        band=band,
        quietest=float(_QUIETEST * np.abs(wall).max()),
        ringing=_ring_down(np.abs(left), usable, (coarse > passed[:, None]) & rings, passed),
        loose=(wall_share * wall,) if is_loose and measurement.has_wall_echo else (),
        amplitudes=_AMPLITUDES_BY_A_FRONT_WALL if layout.coupling else _AMPLITUDES,
    )


def _band(measurement: Measurement, pulse: Wavelet) -> Band:
    frequencies = np.linspace(*measurement.band, 200)
    spectrum = np.abs(pulse.spectrum(frequencies))
    strong = frequencies[spectrum > _WEAKEST * spectrum.max()]
    return float(strong[0]), min(float(strong[-1]), 0.38 / measurement.data.capture.time_step)


def _gates(measurement: Measurement, pulse: Wavelet, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """The capture's times until the last gate closes, and the weight of each pair's samples."""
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
    crossing, (rises, falls) = 2 * plate.thickness / plate.speed, pulse.span(0.1)
    end = min(times[-1], 2 * crossing + rises, crossing + falls if in_a_block else np.inf)
    windows = gate.windows if layout.coupling else ((gate.pulse[1], end),)
    gate = replace(gate, windows=experiment.case.data.window or windows)
    times = times[times <= max(stop for _, stop in gate.windows)]
    usable = (
        gate.window(times) * ramp((times - times[0]) / gate.taper) * measurement.mute(times, *pairs)
    )
    if in_a_block:
        # There a flaw's model has neither its shadow nor its echoes by way of the wall.
        walls = np.hypot(crossing, layout.offsets(*pairs) / plate.speed)[:, None]
        usable = usable * ramp((walls + pulse.span(0.05)[0] - times) / gate.taper)
    return times, usable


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
