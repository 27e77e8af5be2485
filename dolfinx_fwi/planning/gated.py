"""The measured A-scans as the misfit sees them, and the same treatment for simulated ones."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.background.traces import plate_traces
from dolfinx_fwi.case.case import key_error
from dolfinx_fwi.data.operators import BandPass, Chain, Pick, TraceOperator, Weigh
from dolfinx_fwi.data.processing import ALL_FREQUENCIES, Band, band_limit, band_pass, unclipped
from dolfinx_fwi.data.quality import near
from dolfinx_fwi.data.resampling import LowPass, thinned
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.runtime.log import log

# Samples per period of the highest frequency. Fewer would lengthen the resampling filter.
_OVERSAMPLING = 4.5


def highest_frequency(pulse: Wavelet, band: Band) -> float:
    """Return the frequency above which processed traces hold nothing."""
    return pulse.highest_frequency if band == ALL_FREQUENCIES else band_limit(band)


@dataclass(frozen=True)
class Block:
    """The A-scans of some shots.

    Attributes:
        rows: Their numbers in the capture.
        process: From the traces of all (receivers × shots) to these, gated and band-passed.
        measured: (A-scans, samples), processed alike, with what the probe has damped put back.
    """

    rows: np.ndarray
    process: TraceOperator
    measured: np.ndarray


class GatedTraces:
    """The samples in the gates, thinned to what the band needs.

    Attributes:
        times: Of the samples that are kept.
        weights: Gates, mutes and clipping, (A-scans or 1, samples).
        scale: The processed traces' root mean square, which is the misfit's unit.
        measured: The processed traces, in that unit.
        damped: What the model's processed traces hold, and a real probe's cannot.
    """

    def __init__(self, measurement: Measurement) -> None:
        case, layout = measurement.experiment.case, measurement.experiment.layout
        if measurement.pulse is None:
            raise key_error(case, "pulse.frequency", "is missing. Add it, or data.calibrate.")
        self.pulse = measurement.pulse
        capture, clipped = measurement.data.capture, measurement.data.clipped
        self.tx, self.rx, self._band = capture.tx, capture.rx, measurement.band
        self._elements, gate, traces = len(layout.centers), measurement.gate, capture.traces
        filtered, top = self._band != ALL_FREQUENCIES, highest_frequency(self.pulse, self._band)
        factor = max(1, int(1 / (_OVERSAMPLING * top * capture.time_step)))
        self.time_step = factor * capture.time_step
        # With no band-pass to follow, noise above the pulse would alias into the gradient.
        stop = 1 / self.time_step - top if filtered else 2 * top
        if factor > 1 or (not filtered and stop * capture.time_step < 0.5):
            traces = thinned(traces, capture.time_step, LowPass(top, stop), factor)
            clipped = near(clipped, factor)[:, ::factor] if clipped.any() else clipped[:, ::factor]

        times = capture.times[::factor]
        window = gate.window(times)
        if np.count_nonzero(window) < 4:
            raise key_error(case, "data.window", "holds fewer than four samples. Widen it.")
        first, last = np.flatnonzero(window)[[0, -1]]
        kept = slice(first, last + 1)
        self.times, self.weights = times[kept], window[None, kept].astype(np.float32)
        if gate.muted_speeds:
            self.weights = self.weights * measurement.mute(self.times, self.tx, self.rx)
        elif case.specimen.dimension > 1 and not layout.widths.any():
            # While it fires, a point's own field is infinite: it would measure the mesh alone.
            own = layout.offsets(self.tx, self.rx)[:, None] == 0
            self.weights = self.weights * np.where(
                own, measurement.mute(self.times, self.tx, self.rx), 1
            )
        if (hit := (clipped[:, kept] & (self.weights > 0)).any(axis=1)).any():
            log.warning(
                "%d traces are clipped inside data.window; those samples are left out", hit.sum()
            )
            self.weights = self.weights * unclipped(clipped[:, kept], gate.taper / self.time_step)

        self.peak = float(np.abs(traces).max())
        self.measured = band_pass(traces[:, kept] * self.weights, self.time_step, self._band)
        self.scale = float(np.sqrt(np.mean(np.square(self.measured, dtype=float))))
        if not self.scale:
            raise key_error(case, "data.window", "leaves no signal. Widen it, or unset data.mute.")
        self.measured /= self.scale
        self.damped = np.zeros((1, 1), self.measured.dtype)
        in_contact = layout.coupling is None and measurement.experiment.components > 1
        if measurement.calibration and gate.muted_speeds and in_contact:
            self.damped = self._damped_surface_waves(measurement.experiment, 1.3 * top)

    def _damped_surface_waves(self, experiment: Experiment, highest: float) -> np.ndarray:
        """A probe damps the surface waves under it, and the model does not.

        They are so strong that the model's still ring long after the mute has ended.
        """
        plate, layout, pairs = experiment.plate, experiment.layout, (self.tx, self.rx)
        direct = plate_traces(plate, layout, self.pulse, self.times, highest, pairs)[0]
        waves = band_pass(direct * self.weights, self.time_step, self._band)
        waves /= self.scale
        share = np.vdot(waves, self.measured) / (np.vdot(waves, waves) + 1e-30)
        return np.asarray((1 - np.clip(share, 0, 1)) * waves)

    def of_shots(self, shots: np.ndarray) -> "GatedTraces":
        """Return the A-scans in which those elements take part. By reciprocity, those ones fire."""
        fired = np.isin(self.tx, shots)
        tx, rx = np.where(fired, (self.tx, self.rx), (self.rx, self.tx))
        rows = np.flatnonzero(np.isin(tx, shots))
        rows = rows[np.argsort(~fired[rows], kind="stable")]
        rows = rows[np.unique(tx[rows] * self._elements + rx[rows], return_index=True)[1]]
        fewer = copy(self)
        fewer.tx, fewer.rx, fewer.measured = tx[rows], rx[rows], self.measured[rows]
        fewer.weights = self.weights if len(self.weights) == 1 else self.weights[rows]
        fewer.damped = self.damped if len(self.damped) == 1 else self.damped[rows]
        return fewer

    def block(self, shots: np.ndarray, dtype: type) -> Block:
        """Return the A-scans that the rising elements `shots` fired."""
        rows = np.flatnonzero(np.isin(self.tx, shots))
        places = self.rx[rows] * len(shots) + np.searchsorted(shots, self.tx[rows])
        rows = rows[np.argsort(places)]
        weights = self.weights if len(self.weights) == 1 else self.weights[rows]
        process = Chain(
            Pick(np.sort(places), self._elements * len(shots)),
            Weigh(np.asfortranarray(weights, dtype) / self.scale),
            BandPass(self._band, self.time_step),
        )
        return Block(rows, process, np.asfortranarray((self.measured + self.damped)[rows], dtype))
