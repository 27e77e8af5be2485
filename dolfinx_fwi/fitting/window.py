"""Some A-scans in one band and one stretch of time, to which a part is fitted."""

from functools import cached_property, partial

import numpy as np
from scipy import ndimage

from dolfinx_fwi.data.processing import Band, ramp
from dolfinx_fwi.imaging.residual import damped_frequencies, gain_in, nearest, resampled, sampling
from dolfinx_fwi.imaging.subtraction import Gated

# In periods of the band's top: the filter spreads what lies beyond the record by this much.
_FILTER_PERIODS = 2.0
# Likewise: the filter widens a mute by this much, both sides together.
_MUTE_PERIODS = 2.2


class Window:
    """Analytic signals in a band. Spectra at its frequencies become such signals too.

    Args:
        gated: The A-scans, less the echoes of the surface.
        band: Its two half-open points.
        start: No modelled echo comes earlier.
        counts: The earliest and the latest time that count in each A-scan.

    Attributes:
        data: (A-scans, times).
        usable: The weight of each of those samples.
        synthesis: (frequencies, times), for a pulse with a flat spectrum.
    """

    def __init__(self, gated: Gated, band: Band, start: float, counts: np.ndarray) -> None:
        opens, stops = counts[:, :, None]
        end = min(float(stops.max()), gated.times[-1])
        self.pairs, self.band = gated.pairs, band
        self.times = sampling(max(start, gated.times[0]), end, band[1])[::2]
        self.omega, period = damped_frequencies(start, self.times[-1], band)
        self.frequencies = self.omega / (2 * np.pi)
        gain = partial(gain_in, band)
        self.data = resampled(gated.traces * gated.usable, gated.times, self.times, gain)
        reach = max(1, round(_MUTE_PERIODS / (band[1] * (gated.times[1] - gated.times[0]))))
        usable = nearest(ndimage.minimum_filter1d(gated.usable, reach), gated.times, self.times)
        usable = usable * ramp((gated.times[-1] - self.times) * band[1] / _FILTER_PERIODS - 0.7)
        self.usable = np.asarray(
            usable * ramp(np.minimum(stops - self.times, self.times - opens) * band[1]), "f"
        )
        spectrum = 2 / period * gain(self.frequencies)
        self.synthesis = spectrum[:, None] * np.exp(1j * np.outer(self.omega, self.times))

    @cached_property
    def energy(self) -> float:
        """That of the data."""
        return self.left_by(np.zeros(1)) + 1e-300

    def left_by(self, modelled: np.ndarray) -> float:
        """Return the energy that some signals leave of the data."""
        return float(np.sum(np.abs((self.data - modelled) * self.usable).astype(float) ** 2))

    def explained_by(self, modelled: np.ndarray) -> float:
        """Return the share of the energy at their times that signals give, if flaws may dim any."""
        gates = self.usable * (
            np.abs(modelled) > np.abs(modelled * self.usable).max(1, keepdims=True) / 2
        )
        data, own = ((each * gates).astype(complex) for each in (self.data, modelled))
        overlaps = np.einsum("ps,ps->p", own.conj(), data).real.clip(min=0)
        given = np.sum(overlaps**2 / (np.sum(np.abs(own) ** 2, axis=1) + 1e-300))
        return float(given / (np.sum(np.abs(data) ** 2) + 1e-300))

    def weights(self, modelled: np.ndarray) -> np.ndarray:
        """Return one over each sample's error.

        An echo that the model lacks is taken for an outlier.
        """
        left = np.abs(self.data - modelled).astype(float) ** 2
        left = ndimage.maximum_filter1d(left, 3, axis=1)
        loudness = self.usable * np.abs(modelled).astype(float) ** 2 + 1e-300
        usual = np.quantile(left, 0.5, weights=loudness, method="inverted_cdf")
        return np.asarray(self.usable / np.sqrt(usual + left / 2), "f")
