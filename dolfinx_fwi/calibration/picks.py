"""Where a part's front and back surfaces are, from the times of their echoes alone."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats
from scipy.signal import hilbert

from dolfinx_fwi.background.part import Background
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.processing import band_pass
from dolfinx_fwi.data.quality import deaf_elements

# In periods: about when a pulse peaks, and for how long a strong one rings.
USUAL_DELAY, _RINGING = 1.5, 5.0
# The A-scans of a flat wall agree at least this well, and stand this far above what follows.
_COHERENCE, _CONTRAST = 0.5, 1.6
# In periods: by how much its echo may come later at one end of the array than at the other.
_TILT = 2.5
_MOST_TRACES, _NEIGHBOURS = 200, 20


class Line(NamedTuple):
    """Echo times along an array.

    Attributes:
        time: At the first element.
        slope: Its rise with the distance along the array.
        scatter: The median distance of the elements' own times from the line.
    """

    time: float
    slope: float
    scatter: float


def analytic(capture: Capture, rows: np.ndarray, frequency: float) -> np.ndarray:
    """Return some A-scans as analytic signals, band-passed about a frequency."""
    traces = capture.traces[rows] - np.median(capture.traces[rows], axis=1, keepdims=True)
    band = (0.4 * frequency, min(1.5 * frequency, 0.4 / capture.time_step))
    passed = band_pass(traces, capture.time_step, band)
    return np.asarray(hilbert(passed, 2 * passed.shape[1])[:, : passed.shape[1]])


def front_line(
    capture: Capture, along: np.ndarray, frequency: float, expected: np.ndarray | None = None
) -> Line:
    """Return the line through the strongest echoes of the closest pairs, near any `expected` times.

    `along` is each A-scan's distance from the first element, or NaN for one that is of no use.
    """
    rows = np.flatnonzero(np.isfinite(along))
    rows = rows[:: len(rows) // _MOST_TRACES + 1]
    envelopes, times = np.abs(analytic(capture, rows, frequency)), capture.times
    if expected is None:
        envelopes *= times > 2 * _RINGING / frequency
    else:
        envelopes *= (
            np.abs(times - expected[rows, None]) < 0.15 * expected[rows, None] + 3 / frequency
        )
    # The middle of the crest is as good for a clipped echo as for any other.
    crests = np.maximum(envelopes - 0.6 * envelopes.max(axis=1, keepdims=True), 0)
    crests *= np.abs(times - times[envelopes.argmax(axis=1), None]) < 3 / frequency
    picks, places = crests @ times / (crests.sum(axis=1, dtype=float) + 1e-300), along[rows]
    slope = stats.theilslopes(picks, places).slope if np.ptp(places) else 0.0
    time = np.median(picks - slope * places)
    return Line(float(time), float(slope), float(np.median(np.abs(picks - time - slope * places))))


def closest_pairs(capture: Capture, flat: Layout) -> np.ndarray:
    """Return how far the closest pairs of elements lie from their probe's first element.

    It is NaN for the others. The placements of a single element count as one probe.
    """
    x, elements = flat.centers[:, 0], len(flat.centers)
    probes = flat.probes * (np.bincount(flat.probes).max() > 1)
    along = np.abs(x - x[np.unique(probes, True)[1]][probes])
    if (single := capture.tx < elements).any():
        tx = np.minimum(capture.tx, elements - 1)
        offsets = flat.offsets(capture.tx, capture.rx)
        close = single & (offsets <= 1.01 * offsets[single].min())
        return np.where(close, (along[tx] + along[capture.rx]) / 2, np.nan)
    return np.where(capture.tx == capture.tx[len(capture.tx) // 2], along[capture.rx], np.nan)


def surface_lags(capture: Capture, layout: Layout, frequency: float) -> np.ndarray:
    """Return how late the surface's echo peaks in each A-scan, along a line."""
    assert layout.flat is not None
    along = closest_pairs(capture, layout.flat)
    times = layout.front_times(capture.tx, capture.rx)
    line = front_line(capture, along, frequency, times)
    lags = line.time + line.slope * along - times
    return np.asarray(np.nan_to_num(lags, nan=np.nanmedian(lags)))


def _flat_echoes(aligned: np.ndarray, is_recorded: np.ndarray, span: int) -> np.ndarray:
    """Return the strength of any flat echo in aligned A-scans, over a `span` of samples."""
    # A wall that is slightly tilted still adds up over a few neighbours, and a flaw may shade some.
    groups = np.array_split(aligned, len(aligned) // _NEIGHBOURS + 1)
    stack = np.quantile([np.abs(each.mean(axis=0)) for each in groups], 0.3, axis=0)
    stack = ndimage.uniform_filter1d(stack, span)
    level = ndimage.uniform_filter1d(np.abs(aligned).mean(axis=0), span)
    # A flaw's echo is curved, so it adds up along no line, however that is tilted.
    turns = np.outer(np.arange(-_TILT, _TILT + 0.1, 0.25), np.linspace(0, 1, len(aligned)))
    straight = np.abs(np.exp(2j * np.pi * turns) @ aligned).max(axis=0) / len(aligned)
    is_flat = ndimage.uniform_filter1d(straight, span) > _COHERENCE * level
    # The ring-down only ever falls, whereas an echo rises.
    crests = np.where(is_recorded, ndimage.maximum_filter1d(stack, 2 * span), np.inf)
    floor = np.minimum.accumulate(crests)
    return np.asarray(stack * ((stack > _CONTRAST * floor) & is_flat))


def wall_time(
    capture: Capture,
    background: Background,
    lags: np.ndarray | float,
    frequency: float,
    expected: float | None = None,
) -> float | None:
    """Return how long a wave takes to a flat wall and back, or None if no such echo shows.

    `lags` are the times by which each A-scan's pulse peaks after its arrival. Of echoes that are
    about as strong, the one nearest to the `expected` time is taken.
    """
    layout, pairs, step = background.layout, (capture.tx, capture.rx), capture.time_step
    starts = layout.front_times(*pairs) + lags
    # A couplant's own path takes up most of the distance between two elements.
    offsets = layout.offsets(*pairs)
    moveouts = offsets / background.plate.speed * (layout.coupling is None)
    alive = np.flatnonzero(~np.isin(pairs, deaf_elements(capture)).any(axis=0))
    # Over several offsets the waves along the surface cancel, and a wall's echo does not.
    rows = alive[np.lexsort((starts[alive], offsets[alive].round(9)))]
    rows = rows[: max(capture.elements * 7, 66)]
    rows = rows[np.argsort((capture.tx + capture.rx)[rows])][:: len(rows) // _MOST_TRACES + 1]
    trials = np.arange(_RINGING / frequency, capture.times[-1] - starts[rows].max(), step)
    if len(trials) < 3:
        return None
    times = starts[rows, None] + np.hypot(trials, moveouts[rows, None])
    carrier = np.exp(2j * np.pi * frequency * capture.times)
    slow = analytic(capture, rows, frequency) / carrier
    aligned = np.array(
        [np.interp(at, capture.times, each, 0, 0) for at, each in zip(times, slow, strict=True)]
    )
    aligned *= np.exp(2j * np.pi * frequency * times)
    is_recorded = starts[rows].min() + trials > capture.times[0]
    span = max(1, round(1 / (frequency * step)))
    score = np.sqrt(trials) * _flat_echoes(aligned, is_recorded, span)
    if not score.any():
        return None
    nearness = np.exp(-0.5 * (np.log(trials / expected) / 0.25) ** 2) if expected else 0
    best = np.argmax(score * (1 + 3 * nearness))
    # Spreading apart, a wall's second or third echo is as strong as its first.
    for order in (3, 2):
        slack = 2 / frequency + 0.01 * trials[best]
        earlier = score * (1 + 5 * nearness) * (np.abs(trials - trials[best] / order) < slack)
        if earlier.max() > 0.6 * score[best]:
            return float(trials[earlier.argmax()])
    return float(trials[best])
