"""Windows, mutes and the band-pass, applied alike to measured and simulated traces."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.ndimage import gaussian_filter1d

from dolfinx_fwi.data.quality import near

type Band = tuple[float, float]

ALL_FREQUENCIES = (0.0, np.inf)
# A band's edges are its -6 dB points; the response is flat, and zero, this far either side.
_LOWER_EDGE, _UPPER_EDGE = 0.5, 0.2


def ramp(x: np.ndarray) -> np.ndarray:
    """Return a smooth rise from 0 at x ≤ 0 to 1 at x ≥ 1."""
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2


def band_limit(band: Band) -> float:
    """Return the highest frequency that the band lets through at all."""
    return band[1] * (1 + _UPPER_EDGE)


def band_gain(frequencies: np.ndarray, band: Band) -> np.ndarray:
    """Return the response of the zero-phase band-pass."""
    if band == ALL_FREQUENCIES:
        return np.ones(len(frequencies))
    low, high = band
    gain = ramp((band_limit(band) - frequencies) / (2 * _UPPER_EDGE * high))
    return gain * ramp((frequencies / low - 1) / (2 * _LOWER_EDGE) + 0.5) if low else gain


def band_pass(traces: np.ndarray, time_step: float, band: Band) -> np.ndarray:
    """Filter along the last axis. The operation is its own transpose."""
    if band == ALL_FREQUENCIES:
        return traces
    samples = traces.shape[-1]
    length = fft.next_fast_len(3 * samples // 2, real=True)
    gain = band_gain(fft.rfftfreq(length, time_step), band).astype(traces.dtype)
    return np.asarray(fft.irfft(fft.rfft(traces, length) * gain, length)[..., :samples])


@dataclass(frozen=True)
class Gate:
    """Which parts of the traces count.

    Attributes:
        windows: Time ranges that are kept.
        taper: How long the weight takes to rise or fall.
        muted_speeds: Speeds of waves that run along the surface.
        pulse: When the pulse begins and ends; a mute lasts as long.
    """

    windows: tuple[tuple[float, float], ...]
    taper: float
    muted_speeds: tuple[float, ...]
    pulse: tuple[float, float]

    def window(self, times: np.ndarray) -> np.ndarray:
        """Return the windows' weight at each time.

        One that opens before the pulse is not tapered.
        """
        weights = np.zeros(len(times))
        for start, end in self.windows:
            rise = ramp((times - start) / self.taper) if start > self.pulse[0] else times >= start
            weights = np.maximum(weights, rise * ramp((end - times) / self.taper))
        return weights

    def mute(self, times: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return the mutes' weight (traces, samples), for the distances between their elements."""
        offsets, which = np.unique(offsets.round(9), return_inverse=True)
        weights = np.ones((len(offsets), len(times)), dtype=np.float32)
        for speed in self.muted_speeds:
            since = times - offsets[:, None] / speed
            # The speed is nominal, so the corridor widens with distance.
            slack = 0.04 * offsets[:, None] / speed
            outside = np.maximum(self.pulse[0] - since, since - self.pulse[1]) - slack
            weights *= ramp(outside / self.taper)
        return weights[which]


def reciprocal_mean(
    tx: np.ndarray, rx: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], sparse.csr_array]:
    """Return each pair of ports once, and the matrix that averages an A-scan with its reverse."""
    pairs, which, counts = np.unique(
        np.sort([tx, rx], axis=0), axis=1, return_inverse=True, return_counts=True
    )
    mean = sparse.csr_array((1 / counts[which], (which, np.arange(len(which)))), dtype="f")
    return (pairs[0], pairs[1]), mean


def unclipped(clipped: np.ndarray, taper_samples: float) -> np.ndarray:
    """Return a smooth weight (traces, samples) that is zero on and next to every clipped sample."""
    reach = max(1, round(taper_samples / 2))
    covered = near(clipped, 1 + reach).astype(np.float32)
    return np.clip(1 - gaussian_filter1d(covered, reach / 2, axis=1, radius=reach), 0, 1) * ~clipped
