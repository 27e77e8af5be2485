"""Faults of real captures: dead elements, clipping, an offset and applied gain."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

# An element whose median trace is this much weaker than the probe's has failed.
_DEAD_AMPLITUDE = 0.03
# So has one whose echoes are this much weaker, though its firing pulse may be as loud as any.
_DEAF_AMPLITUDE = 0.2
# An element hears an echo of its own if, in one of so many stretches of time, it is this many times
# as loud as most others, and has this share of their loudest echo.
_STRETCHES, _OVER_THE_OTHERS, _FAINTEST_ECHO = 8, 2.0, 0.05
_WEAK_FIRING, _FEWEST_REVERSE_PAIRS = 0.6, 5


@dataclass(frozen=True)
class CleanedCapture:
    """A capture's usable traces, and what the converter did to them.

    Attributes:
        clipped: Which samples hit its limits.
        quantum: Its step, or next to 0 if the samples show none.
    """

    capture: Capture
    clipped: np.ndarray
    quantum: float = 0.0


def clipped_samples(traces: np.ndarray) -> np.ndarray:
    """Return the samples at the extremes, if they pile up there as no waveform's peaks would."""
    clipped = np.zeros(traces.shape, dtype=bool)
    low = float(traces.min())
    high = float(traces.max())
    for extreme, inward in ((high, -1), (low, 1)):
        at_limit = traces == extreme
        near_limit = np.abs(traces - extreme - 0.025 * inward * (high - low)) < 0.025 * (high - low)
        # Symmetric set-ups repeat a peak in many traces; only a converter holds it in time.
        held = np.any(at_limit[:, 1:] & at_limit[:, :-1])
        piled_up = at_limit.sum() > max(8, near_limit.sum())
        if extreme * inward < 0 and piled_up and (held or at_limit.sum() > 2 * len(traces)):
            clipped |= at_limit
    # A filter after the converter leaves ripples on the flat tops, which still hold most loud
    # samples.
    sizes = np.abs(traces) / (min(high, -low) if low < 0 < high else np.inf)
    loud, halfway = (int(each.sum()) for each in (sizes > 0.88, np.abs(sizes - 0.5) < 0.06))
    if loud > max(len(traces), 6 * halfway) and abs(high + low) < high / 10:
        clipped |= sizes > 0.88
    return clipped


def is_rectified(traces: np.ndarray) -> bool:
    """Return whether the signals rest at their lowest value, and do not swing about a middle."""
    low = traces.min()
    middle = np.median(traces)
    high = traces.max()
    return bool(low >= 0 and high > low and middle - low < 0.2 * (high - middle))


def clean(capture: Capture, also_dead: np.ndarray, measured: bool) -> CleanedCapture:
    """Drop dead elements' traces, and undo the gain.

    Args:
        capture: As read.
        also_dead: Elements that the user has ruled out, counted from 0.
        measured: Whether to remove each trace's offset. Simulated fields can have a true one.
    """
    dead = np.union1d(np.union1d(capture.dead, also_dead), _silent_elements(capture)).astype(int)
    keep = ~np.isin(capture.tx, dead) & ~np.isin(capture.rx, dead)
    empty = np.ptp(capture.traces, axis=1) == 0
    if (empty & keep).any():
        log.warning(
            "%d of the %d A-scans are empty, and are left out. Check that the recording ended.",
            empty.sum(),
            len(empty),
        )
    keep &= ~empty
    repeated = np.ones(len(keep), dtype=bool)
    repeated[np.unique(capture.tx * capture.elements + capture.rx, return_index=True)[1]] = False
    if repeated.any():
        log.warning(
            "%d traces repeat an earlier pair of elements, and are left out", repeated.sum()
        )
    keep &= ~repeated
    if not keep.any():
        raise InputError(f"{capture.source}: every trace is silent or dead. Check the capture.")
    if len(dead):
        log.warning("dead elements are left out: %s", ", ".join(str(n + 1) for n in dead))
    traces = capture.traces[keep]
    clipped = clipped_samples(traces)
    steps = np.diff(np.unique(traces[:: len(traces) // 50 + 1]))
    quantum = float(np.median(steps)) if len(steps) and capture.gain is None else 0.0
    if measured:
        traces -= np.median(traces, axis=1, keepdims=True)
    if capture.gain is not None:
        traces /= capture.gain
    usable = replace(capture, traces=traces, tx=capture.tx[keep], rx=capture.rx[keep], gain=None)
    if measured and (weak := (gains := _firing_gains(usable, clipped)) < _WEAK_FIRING).any():
        log.warning(
            "%d firings are up to %.1f times weaker than the rest, and are scaled up: %s",
            weak.sum(),
            1 / gains.min(),
            ", ".join(map(str, np.flatnonzero(weak) + 1)),
        )
        traces /= np.where(weak, gains, 1)[usable.tx, None]
    return CleanedCapture(usable, clipped, quantum)


def _firing_gains(capture: Capture, clipped: np.ndarray) -> np.ndarray:
    """Return each element's gain in firing, from how far A-scans differ from their reverses."""
    count, gains = capture.elements, np.ones(capture.elements)
    if capture.laws is not None:
        return gains
    rows = np.full((count, count), -1)
    rows[capture.tx, capture.rx] = np.arange(len(capture.tx))
    for element in range(count):
        partners = (rows[element] >= 0) & (rows[:, element] >= 0) & (np.arange(count) != element)
        if partners.sum() >= _FEWEST_REVERSE_PAIRS:
            both = rows[element, partners], rows[partners, element]
            good = ~near(clipped[both[0]] | clipped[both[1]], 4)
            out, back = (np.linalg.norm(capture.traces[each] * good, axis=1) for each in both)
            gains[element] = np.median(out / (back + 1e-300))
    return gains


def _silent_elements(capture: Capture) -> np.ndarray:
    strength = capture.traces.std(axis=1)
    used = np.union1d(capture.tx[capture.tx < capture.elements], capture.rx)
    typical = np.array([np.median(strength[(capture.tx == e) | (capture.rx == e)]) for e in used])
    return used[typical < _DEAD_AMPLITUDE * np.median(typical)]


def deaf_elements(capture: Capture) -> np.ndarray:
    """Return the elements that hear next to no echo, since they are broken or off the part.

    The first quarter of the time is passed over, since it holds the firing pulse's crosstalk. An
    element in a flaw's shadow is faint too, but at the times of that flaw's echoes it is loud.
    """
    late = np.abs(capture.traces[:, capture.times >= capture.times[-1] / 4])
    starts = np.arange(_STRETCHES) * late.shape[1] // _STRETCHES
    strength = np.maximum.reduceat(late, starts, axis=1)
    # The peaks of noise, some four deviations high, are no echoes.
    noise = 13 * np.quantile(late, 0.25, axis=1, keepdims=True)
    if np.quantile(strength.max(axis=1), 0.9) > 2 * np.median(noise):
        strength = np.maximum(strength - noise, 0)
    strength = np.column_stack([strength.max(axis=1), strength])
    others = capture.tx != capture.rx
    # An element's own A-scan rings for longest, so it counts only where there is no other.
    counts = others if others.any() else ~others
    used = np.union1d(capture.tx[counts & (capture.tx < capture.elements)], capture.rx[counts])
    own = (counts & ((capture.tx == each) | (capture.rx == each)) for each in used)
    loudest = np.array([np.quantile(strength[rows], 0.9, axis=0) for rows in own])
    usual = np.quantile(loudest, 0.75, axis=0)
    stands_out = loudest > np.maximum(_OVER_THE_OTHERS * usual, _FAINTEST_ECHO * usual[0])
    return np.asarray(used[(loudest[:, 0] < _DEAF_AMPLITUDE * usual[0]) & ~stands_out.any(axis=1)])


def recorded_span(capture: Capture) -> tuple[float, float]:
    """Return the times of the first and the last sample that is padding in no A-scan."""
    varies = np.any(np.diff(capture.traces, axis=1) != 0, axis=0)
    first, last = np.flatnonzero(varies)[[0, -1]]
    return float(capture.times[first]), float(capture.times[last + 1])


def narrowed(
    data: CleanedCapture, dead: tuple[int, ...], span: tuple[float, ...]
) -> CleanedCapture:
    """Return the capture without some elements' A-scans, and cut to any `span`."""
    capture, times = data.capture, data.capture.times
    rows = ~np.isin(capture.tx, dead) & ~np.isin(capture.rx, dead)
    first, last = np.searchsorted(times + capture.time_step / 2, span or times[[0, -1]])
    if rows.all() and last + 1 - first == len(times):
        return data
    kept = rows, slice(first, last + 1)
    traces, tx, rx = capture.traces[kept], capture.tx[rows], capture.rx[rows]
    capture = replace(capture, traces=traces, tx=tx, rx=rx, start_time=times[first])
    return replace(data, capture=capture, clipped=data.clipped[kept])


def near(flags: np.ndarray, samples: int) -> np.ndarray:
    """Spread flags (traces, samples) by `samples` both ways in time."""
    return np.asarray(maximum_filter1d(flags, 2 * samples + 1, axis=1))


def recorded_part(samples: np.ndarray) -> np.ndarray:
    """Return the real part of complex traces. Of analytic signals, that is the recording."""
    if not np.iscomplexobj(samples):
        return samples
    power = np.abs(np.fft.fft(samples[:: len(samples) // 50 + 1])) ** 2
    frequencies = np.fft.fftfreq(samples.shape[1])
    if (
        min(
            power[:, side].sum()
            for side in (frequencies > 0, (frequencies < 0) & (frequencies > -0.5))
        )
        > 0.05 * power.sum()
    ):
        log.warning(
            "the samples' imaginary part is left out, and it is not the Hilbert transform of the "
            "real part. If they are demodulated I/Q data, export the raw signals instead."
        )
    return samples.real
