"""Resuming checkpoints of format 1, which hold neither their settings nor their pulse.

Both are worked out again just as version 0.1.0 did, so nothing here may change. That version fitted
W(ω) × 4 G(r) × directivity² to one or two wall echoes, with G the free-space Green's function.
"""

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar
from scipy.signal import hilbert

from dolfinx_fwi.calibration.result import Calibration, Stated
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.processing import Band, band_gain, band_limit, ramp
from dolfinx_fwi.data.quality import CleanedCapture
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

_SPEED_RANGE = 0.06
_POOR_FIT = 0.7
# Beyond this a real wall turns too much of the wave into shear.
_STEEPEST_RAY = np.radians(22)
_MOST_TRACES = 2500
# In periods: how long before and after its peak a pulse may ring, and how late it may be.
_LEAD, _TAIL, _LATEST = 3.0, 6.0, 6.0


def with_defaults(case: Case) -> Case:
    """Return the case with those defaults of that version which have changed since."""
    return case.updated(inversion={"iterations": case.inversion.iterations})


class _Echo:
    """One wall echo, cut from each trace about its expected arrival."""

    def __init__(
        self, data: CleanedCapture, stated: Stated, band: Band, order: int, speed: float, lag: float
    ) -> None:
        capture, self._stated = data.capture, stated
        period, dt = 2 / (band[0] + band[1]), capture.time_step
        offsets = stated.centers[capture.rx] - stated.centers[capture.tx]
        offsets = np.delete(offsets, min(1, offsets.shape[1] - 1), axis=1)
        across = np.linalg.norm(offsets, axis=1)
        paths = np.hypot(across, 2 * order * stated.plate.thickness)
        peaks = paths / speed + lag
        self.lead = min(_LEAD * period, 0.5 * stated.plate.thickness / speed)
        self.tail = min(_TAIL * period, 0.7 * stated.plate.thickness / speed)
        usable = (peaks + 1.5 * period < capture.times[-1]) & (peaks - period > capture.times[0])
        usable &= across <= max(
            2 * stated.plate.thickness * np.tan(_STEEPEST_RAY), np.median(across) / 2
        )
        chosen = np.flatnonzero(usable)
        chosen = chosen[:: len(chosen) // _MOST_TRACES + 1]
        self.paths, self._sines = paths[chosen], offsets[chosen] / paths[chosen, None]

        self.length = fft.next_fast_len(int(2 * (self.lead + self.tail) / dt) + 8, real=True)
        first = np.floor((peaks[chosen] - self.lead - capture.start_time) / dt).astype(int)
        index = first[:, None] + np.arange(self.length)
        recorded = (index >= 0) & (index < len(capture.times))
        index = np.clip(index, 0, len(capture.times) - 1)
        self.starts = capture.start_time + dt * first
        self.since_peak = self.starts[:, None] + dt * np.arange(self.length) - peaks[chosen, None]
        self._taper = self.taper(self.since_peak) * recorded
        self.samples = capture.traces[chosen[:, None], index].astype(float)
        self.clipped = data.clipped[chosen[:, None], index] & (self._taper > 0)
        self._limits = self.samples[self.clipped]
        self.frequencies, self._dt = fft.rfftfreq(self.length, dt), dt
        self.gain = band_gain(self.frequencies, band)
        self.trust = np.ones(len(chosen))

    def taper(self, since_peak: np.ndarray) -> np.ndarray:
        rise = ramp(3 * (since_peak + self.lead) / self.lead)
        return rise * ramp(3 * (self.tail - since_peak) / self.tail)

    def spectra(self) -> np.ndarray:
        return np.asarray(fft.rfft(self.samples * self._taper) * self._dt)

    def response(self, speed: float, origin: float, bins: np.ndarray | slice) -> np.ndarray:
        """Return the cut-outs' spectra for a unit impulse at the time `origin`."""
        stated, frequencies = self._stated, self.frequencies[bins]
        wavenumber = 2 * np.pi * np.maximum(frequencies, self.frequencies[1] / 4) / speed
        paths, dimension = self.paths[:, None], stated.centers.shape[1]
        # Far fields in 1, 2 and 3 dimensions; the path is many wavelengths long.
        green = (2 * np.pi * paths / (1j * wavenumber)) ** ((1 - dimension) / 2) / (2j * wavenumber)
        for sines, width in zip(self._sines.T, stated.widths.mean(axis=0), strict=True):
            green = green * np.sinc(np.outer(sines, frequencies) * width / speed) ** 2
        delay = paths / speed + origin - self.starts[:, None]
        return (
            4
            * green
            * np.exp(-2j * np.pi * frequencies * delay)
            / (stated.plate.density * speed**2)
        )

    def fit(self, speed: float, origin: float) -> tuple[np.ndarray, float]:
        """Return the wavelet's spectrum about `origin`, and the share of the energy explained.

        Clipped samples are filled in from the fit, and traces that it cannot explain, such as
        those in a flaw's shadow, lose their say.
        """
        response = self.response(speed, origin, slice(None))
        for _ in range(100 if self.clipped.any() else 6):
            spectra = self.spectra()
            weighted = self.trust[:, None] * response.conj()
            wavelet = (weighted * spectra).sum(axis=0) / (weighted * response).real.sum(axis=0)
            misfits = (np.abs((spectra - wavelet * response) * self.gain) ** 2).sum(axis=1)
            self.trust = 1 / (1 + misfits / (2 * np.quantile(misfits, 0.3) + 1e-300))
            guess = fft.irfft(wavelet * response, self.length)[self.clipped] / self._dt
            beyond = np.sign(self._limits) * (guess - self._limits) > 0
            self.samples[self.clipped] = np.where(beyond, guess, self._limits)
        return wavelet, 1 - misfits.sum() / (np.abs(spectra * self.gain) ** 2).sum()


def calibrate(
    data: CleanedCapture, stated: Stated, band: Band, pulse: Wavelet | None = None
) -> Calibration:
    """Fit speed and wavelet to one or two wall echoes; of a given `pulse`, size and delay alone."""
    capture, period = data.capture, 2 / (band[0] + band[1])
    speed = stated.plate.speed
    arrival = _first_arrival(data, stated, band)
    for reach in (_SPEED_RANGE, 0.004):
        lag = arrival - 2 * stated.plate.thickness / speed
        echoes = [_Echo(data, stated, band, order, speed, lag) for order in (1, 2)]
        echoes = [echo for echo in echoes if len(echo.paths)]
        if not echoes:
            raise _no_echo(data)
        if reach < _SPEED_RANGE:
            for echo in echoes:
                echo.fit(speed, lag)
        moveout = np.ptp(np.concatenate([echo.paths for echo in echoes])) / speed
        if moveout > period / 2:
            speed = _best_speed(echoes, speed, reach, 0.05 * period / moveout)
    if moveout <= period / 2:
        log.warning(
            "one wall echo on so short an array cannot tell wave speed from delay: keeping "
            "%.0f m/s. Record two echoes, or set specimen.wave_speed to a measured value.",
            speed,
        )

    lag = arrival - 2 * stated.plate.thickness / speed
    first = _Echo(data, stated, band, 1, speed, lag)
    spectrum, explained = first.fit(speed, lag - first.lead)
    # The band-pass comes later, on both sides alike, so the wavelet must fill all of it.
    support = (band[0] / 3, 1.15 * band_limit(band))
    samples = fft.irfft(spectrum * band_gain(first.frequencies, support), first.length)
    since_peak = capture.time_step * np.arange(first.length) - first.lead
    kept = since_peak < first.tail
    samples = (samples * first.taper(since_peak))[kept] / capture.time_step

    wavelet = Wavelet(samples, capture.time_step, lag - first.lead)
    if pulse is not None:
        wavelet, likeness = pulse.matched(wavelet, band)
        explained *= likeness

    if (share := first.clipped.any(axis=1).mean()) > 0.01:
        log.warning(
            "the wall echo is clipped in %.0f %% of the traces that calibrate, so the pulse's "
            "amplitude is inferred. Record with less gain if you can.",
            100 * share,
        )
    if explained < _POOR_FIT:
        log.warning(
            "the calibration is poor: it explains %.0f %% of the wall echo. Check specimen.size "
            "and the coupling, and that the wall is flat and parallel.",
            100 * explained,
        )
    return Calibration(speed, wavelet, float(explained), len(echoes))


def _no_echo(data: CleanedCapture) -> InputError:
    return InputError(f"{data.capture.source}: no back-wall echo to calibrate on.")


def _first_arrival(data: CleanedCapture, stated: Stated, band: Band) -> float:
    """Return when the first echo's envelope peaks at zero offset, from a stack along its curve."""
    capture, speed = data.capture, stated.plate.speed
    offsets = np.linalg.norm(stated.centers[capture.rx] - stated.centers[capture.tx], axis=1)
    chosen = np.flatnonzero(offsets <= max(stated.plate.thickness / 2, offsets.min()))
    chosen = chosen[:: len(chosen) // _MOST_TRACES + 1]
    moveout = (
        np.hypot(offsets[chosen], 2 * stated.plate.thickness) - 2 * stated.plate.thickness
    ) / speed
    length = fft.next_fast_len(2 * len(capture.times), real=True)
    frequencies = fft.rfftfreq(length, capture.time_step)
    spectra = fft.rfft(capture.traces[chosen], length) * band_gain(frequencies, band)
    stack = (spectra * np.exp(2j * np.pi * np.outer(moveout, frequencies))).sum(axis=0)
    envelope = np.abs(hilbert(fft.irfft(stack, length)))[: len(capture.times)]
    nominal, period = 2 * stated.plate.thickness / speed, 2 / (band[0] + band[1])
    latest = nominal * (1 + _SPEED_RANGE) + min(_LATEST * period, nominal / 2)
    plausible = (capture.times > nominal * (1 - _SPEED_RANGE)) & (capture.times < latest)
    if not plausible.any():
        raise _no_echo(data)
    return float(capture.times[plausible][envelope[plausible].argmax()])


def _best_speed(echoes: list[_Echo], around: float, reach: float, resolution: float) -> float:
    """Return the speed at which the echoes add up best to one wavelet."""
    bins = np.flatnonzero(echoes[0].gain > 0.05)
    spectra = [echo.spectra()[:, bins] * echo.gain[bins] * echo.trust[:, None] for echo in echoes]

    def incoherence(speed: float) -> float:
        stack = np.zeros(len(bins), complex)
        weight = np.zeros(len(bins))
        for echo, measured in zip(echoes, spectra, strict=True):
            response = echo.response(speed, 0.0, bins)
            stack += (response.conj() * measured).sum(axis=0)
            weight += echo.trust @ np.abs(response) ** 2
        return -float((np.abs(stack) ** 2 / weight).sum())

    trials = around * np.linspace(1 - reach, 1 + reach, max(5, int(2 * reach / resolution)))
    best, spacing = min(trials, key=incoherence), trials[1] - trials[0]
    found = minimize_scalar(incoherence, bounds=(best - spacing, best + spacing), method="bounded")
    return round(float(found.x), 2)
