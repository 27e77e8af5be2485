"""One echo, cut out of each A-scan: the pulse that it gives, and the figures that fit it best."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, sparse
from scipy.optimize import least_squares

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.traces import KnownWaves, damped_synthesis
from dolfinx_fwi.calibration.result import Stated
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.processing import Band, band_gain, band_limit, ramp
from dolfinx_fwi.data.quality import CleanedCapture
from dolfinx_fwi.data.resampling import LowPass
from dolfinx_fwi.data.wavelet import Wavelet

# In periods: how long before and after its peak a pulse may ring.
_LEAD, _TAIL = 4.0, 8.0
_QUIET = 0.02
# The share of what a fit leaves that may mimic a change in a figure.
_MIMICRY = 0.2


@dataclass(frozen=True)
class Figure:
    """A number to fit: as it is stated, and how far off that may well be."""

    stated: float
    spread: float


def fitted(
    misses: Callable[[dict[str, float]], np.ndarray],
    figures: dict[str, Figure],
    start: dict[str, float],
) -> tuple[dict[str, float], dict[str, float]]:
    """The values with the least misses, drawn to the stated ones where the data cannot tell.

    Returns them with their standard deviations.
    """
    if not figures:
        return {}, {}
    stated, spreads = np.array([(each.stated, each.spread) for each in figures.values()]).T

    def named(values: np.ndarray) -> dict[str, float]:
        return dict(zip(figures, values.tolist(), strict=True))

    @lru_cache(2)
    def misses_at(*x: float) -> np.ndarray:
        return misses(named(stated + np.array(x) * spreads))

    first = (np.array([start.get(n, f.stated) for n, f in figures.items()]) - stated) / spreads
    unit = _MIMICRY * np.linalg.norm(misses_at(*first)) + 1e-300

    def weighed(x: np.ndarray) -> np.ndarray:
        return np.append(misses_at(*x) / unit, x)

    def slopes(x: np.ndarray) -> np.ndarray:
        here = weighed(x)
        return np.transpose([weighed(x + step) - here for step in 2e-3 * np.eye(len(x))]) / 2e-3

    fit = least_squares(weighed, first, slopes, ftol=1e-2, xtol=1e-3, max_nfev=5)
    deviations = np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
    return named(stated + fit.x * spreads), named(deviations * spreads)


class Echo:
    """Windows about an echo in some A-scans, and the closed form in the same windows.

    Args:
        data: The capture.
        stated: Where the elements' gains and delays start, and which of them are held.
        rows: The A-scans that count.
        peaks: About when the echo peaks in each.
        delay: About how long after its arrival that is.
        band: In which the fit counts.
        tail: For how many periods after its peak.

    Attributes:
        gains: Each element's, as far as they have been fitted; `delays` likewise.
    """

    def __init__(
        self,
        data: CleanedCapture,
        stated: Stated,
        rows: np.ndarray,
        peaks: np.ndarray,
        delay: float,
        band: Band,
        tail: float = _TAIL,
    ) -> None:
        capture, self._period, self._delay = data.capture, 2 / sum(band), delay
        self._step, self._pairs = capture.time_step, (capture.tx[rows], capture.rx[rows])
        lags = np.arange(-_LEAD * self._period // self._step, tail * self._period // self._step)
        index = (np.rint((peaks - capture.start_time) / self._step)[:, None] + lags).astype(int)
        inside = (index >= 0) & (index < len(capture.times))
        self._starts, self._lags = capture.start_time + self._step * index[:, 0], lags * self._step
        edges = np.minimum(self._lags - self._lags[0], self._lags[-1] - self._lags)
        self._taper = ramp(edges / self._period) * inside
        picked = rows[:, None], index.clip(0, len(capture.times) - 1)
        self._recorded, self._clipped = capture.traces[picked] * 1.0, data.clipped[picked] & inside
        self._filled, self._length = self._recorded.copy(), fft.next_fast_len(2 * len(lags), True)
        self._frequencies = fft.rfftfreq(self._length, self._step)
        self._top = min((1.5 if self._clipped.any() else 1.1) * band_limit(band), 0.45 / self._step)
        self._in_band = band_gain(self._frequencies, band)
        self.gains, self.delays, self._held = stated.gains.copy(), stated.delays.copy(), stated.held

    def modelled(self, plate: Plate, layout: Layout, part: int) -> np.ndarray:
        """The spectra of an impulse's windows; `part` is 1 for the back wall's echo, else 0."""
        local, low_pass = self._lags - self._lags[0], LowPass(self._top, 1.5 * self._top)
        omega, synthesis = damped_synthesis(-2 * self._period, local, low_pass.stopped)
        starts = self._starts - self._delay
        spectra = KnownWaves(layout, omega, self._pairs, starts.max() + local[-1]).spectra(plate)
        shifted = spectra[part] * np.exp(1j * np.outer(starts, omega))
        impulses = (shifted @ (synthesis * low_pass.gain(omega / (2 * np.pi))).T).real
        return np.asarray(fft.rfft(impulses * self._taper, self._length) * self._step)

    def _fit(self, modelled: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pulse's spectrum, and the spectra of the fitted and of the measured windows."""
        # A law has no gain of its own.
        tx, rx = (np.minimum(end, len(self.gains)) for end in self._pairs)
        gains, delays = np.append(self.gains, 1), np.append(self.delays, 0)
        turns = np.exp(-2j * np.pi * np.outer(delays[tx] + delays[rx], self._frequencies))
        model = modelled * (gains[tx] * gains[rx])[:, None] * turns
        measured, power = (
            fft.rfft(self._filled * self._taper, self._length),
            np.sum(np.abs(model) ** 2, 0),
        )
        pulse = np.sum(model.conj() * measured, axis=0) / (
            power + 1e-5 * power @ self._in_band / self._in_band.sum() + 1e-300
        )
        pulse *= ramp(5 * (1.1 - self._frequencies / self._top))
        return pulse, model * pulse, measured

    def misses(self, modelled: np.ndarray) -> np.ndarray:
        """What the best pulse leaves in the band, as real numbers."""
        _, model, measured = self._fit(modelled)
        return np.ravel(((measured - model) * self._in_band).compress(self._in_band > 0, 1)).view(
            float
        )

    def explained(self, modelled: np.ndarray) -> float:
        """The share of the windows' energy in the band."""
        whole = np.sum(np.abs(self._fit(modelled)[2] * self._in_band) ** 2)
        return float(max(0, 1 - np.sum(self.misses(modelled) ** 2) / (whole + 1e-300)))

    def fill_clipped(self, modelled: np.ndarray) -> None:
        """Put the fit's values in place of clipped samples, wherever they lie beyond the limit."""
        for _ in range(12 if self._clipped.any() else 0):
            guess = fft.irfft(self._fit(modelled)[1], self._length)[:, : len(self._lags)]
            beyond = self._clipped & (np.sign(self._recorded) * (guess - self._recorded) > 0)
            self._filled = np.where(beyond, guess, self._recorded)

    def fit_elements(self, modelled: np.ndarray) -> None:
        """One step in the gains and the delays that are not held."""
        _, model, measured = (each * self._in_band for each in self._fit(modelled))
        power, count = np.abs(model) ** 2, len(self.gains)
        energy = power.sum(axis=1) + 1e-300
        ratios = np.sum(model.conj() * measured, axis=1) / energy
        ends = (np.tile(np.arange(len(ratios)), 2), np.minimum(np.concatenate(self._pairs), count))
        design = sparse.csr_array((np.ones(2 * len(ratios)), ends), (len(ratios), count + 1))
        design = design[:, :count].toarray() * (root := np.sqrt(energy / energy.mean()))[:, None]
        inverse = np.linalg.solve(design.T @ design + 0.05 * np.eye(count), design.T) * root
        omega = 2 * np.pi * np.average(self._frequencies, weights=power.sum(axis=0) + 1e-300)
        if "gains" not in self._held:
            self.gains = self.gains * np.exp(inverse @ np.log(np.abs(ratios).clip(0.2, 5)))
        if "delays" not in self._held:
            self.delays = self.delays - inverse @ np.angle(ratios) / omega

    def pulse(self, modelled: np.ndarray) -> Wavelet:
        """For as long as the probe rings. What comes after a pause is an echo from the part."""
        spectrum = self._fit(modelled)[0]
        lead = round(-self._lags[0] / self._step)
        samples, in_band = (
            np.roll(fft.irfft(spectrum * gain, self._length), lead)[: len(self._lags)]
            for gain in (ramp(self._frequencies * self._period * 6), self._in_band)
        )
        times = self._delay + self._lags
        if not in_band.any():
            return Wavelet(np.eye(len(times))[lead], self._step, times[0])
        start, stop = Wavelet(in_band, self._step, times[0]).span(_QUIET, self._period)
        inside = np.minimum(times - start, stop - times) / self._period
        edges = np.minimum(times - times[0], times[-1] - times) / self._period
        kept, taper = inside > -1.5, ramp(inside + 1.5) * ramp(2 * edges)
        return Wavelet((samples * taper)[kept], self._step, float(times[kept][0]))
