"""Where a part's front and back surfaces are, from the times of their echoes alone."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats
from scipy.signal import hilbert

from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.processing import band_pass

# In periods: about when a pulse peaks, and for how long a strong one rings.
USUAL_DELAY, _RINGING = 1.5, 5.0
# The A-scans of a flat wall agree at least this well, and stand this far above what follows.
_COHERENCE, _CONTRAST = 0.42, 1.6
_MOST_TRACES = 200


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
    """Some of its A-scans, band-passed about a frequency."""
    traces = capture.traces[rows] - np.median(capture.traces[rows], axis=1, keepdims=True)
    band = (0.4 * frequency, min(1.5 * frequency, 0.4 / capture.time_step))
    passed = band_pass(traces, capture.time_step, band)
    return np.asarray(hilbert(passed, 2 * passed.shape[1])[:, : passed.shape[1]])


def front_line(
    capture: Capture, along: np.ndarray, frequency: float, expected: np.ndarray | None = None
) -> Line:
    """Through the strongest echoes of the closest pairs, near any `expected` times.

    `along` is each A-scan's distance from the first element, or NaN for one that is of no use.
    """
    rows = np.flatnonzero(np.isfinite(along))[:_MOST_TRACES]
    envelopes, times = np.abs(analytic(capture, rows, frequency)), capture.times
    if expected is None:
        envelopes *= times > 2 * _RINGING / frequency
    else:
        envelopes *= (
            np.abs(times - expected[rows, None]) < 0.12 * expected[rows, None] + 3 / frequency
        )
    # The middle of the crest is as good for a clipped echo as for any other.
    crests = np.maximum(envelopes - 0.6 * envelopes.max(axis=1, keepdims=True), 0)
    crests *= np.abs(times - times[envelopes.argmax(axis=1), None]) < 3 / frequency
    picks, places = crests @ times / (crests.sum(axis=1, dtype=float) + 1e-300), along[rows]
    slope = stats.theilslopes(picks, places).slope if np.ptp(places) else 0.0
    time = np.median(picks - slope * places)
    return Line(float(time), float(slope), float(np.median(np.abs(picks - time - slope * places))))


def wall_time(
    capture: Capture, starts: np.ndarray, moveouts: np.ndarray, frequency: float
) -> float | None:
    """How long after `starts` the echo of a flat wall peaks, or None if there is no such echo.

    `moveouts` are the times that a wave takes from each A-scan's one element to the other.
    """
    rows = np.argsort(moveouts, kind="stable")[: max(capture.elements * 3, 66)][:_MOST_TRACES]
    rows = rows[np.isfinite(moveouts[rows])]
    signals, step = analytic(capture, rows, frequency), capture.time_step
    lags = np.arange(_RINGING / frequency, capture.times[-1] - starts[rows].max(), step)
    if len(lags) < 3:
        return None
    places = (starts[rows, None] + np.hypot(lags, moveouts[rows, None]) - capture.start_time) / step
    carrier = np.exp(2j * np.pi * frequency * step * np.arange(signals.shape[1]))
    samples = np.arange(len(carrier))
    aligned = np.array(
        [
            np.interp(at, samples, each / carrier, 0, 0)
            for at, each in zip(places, signals, strict=True)
        ]
    ) * np.exp(2j * np.pi * frequency * step * places)
    span = max(1, round(1 / (frequency * step)))
    # A wall that is slightly tilted still adds up over a few neighbours.
    groups = np.array_split(
        aligned[np.argsort((capture.tx + capture.rx)[rows])], len(rows) // 32 + 1
    )
    stack = ndimage.uniform_filter1d(np.min([np.abs(e.mean(axis=0)) for e in groups], axis=0), span)
    level = ndimage.uniform_filter1d(np.abs(aligned).mean(axis=0), span) + 1e-300
    # The ring-down only ever falls, whereas an echo rises.
    rises = stack > _CONTRAST * np.minimum.accumulate(ndimage.maximum_filter1d(stack, 2 * span))
    score = stack * np.sqrt(lags) * (rises & (stack > _COHERENCE * level))
    if not score.any():
        return None
    # Spreading apart, a wall's second or third echo is as strong as its first.
    strongest = lags[score.argmax()]
    for order in (3, 2):
        earlier = score * (np.abs(lags - strongest / order) < 2 / frequency)
        if earlier.max() > score.max() / 2:
            return float(lags[earlier.argmax()])
    return float(strongest)
