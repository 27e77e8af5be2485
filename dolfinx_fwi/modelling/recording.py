"""The measured traces as the misfit sees them, and the same treatment for simulated ones."""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.case.case import key_error
from dolfinx_fwi.data.processing import band_pass, unclipped
from dolfinx_fwi.data.quality import near
from dolfinx_fwi.data.resampling import LowPass, thinned
from dolfinx_fwi.modelling.survey import Survey
from dolfinx_fwi.runtime.log import log

# Samples per period of the highest frequency. Fewer would lengthen the resampling filter.
_OVERSAMPLING = 4.5


@dataclass(frozen=True)
class Block:
    """The traces of some shots.

    Attributes:
        traces: Their numbers in the recording.
        columns: Their places among a stepper's (elements × shots) readings.
        weights: Windows, mutes and clipping, (traces or 1, samples).
        measured: (traces, samples), processed.
    """

    traces: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    measured: np.ndarray


class Recording:
    """The samples in the windows, thinned to what the band needs.

    Attributes:
        times: Of the samples that are kept.
        scale: The processed traces' root mean square, which is the misfit's unit.
    """

    def __init__(self, survey: Survey) -> None:
        assert survey.data is not None
        capture, clipped, gate = survey.data.capture, survey.data.clipped, survey.gate
        self.tx, self.rx, self._band = capture.tx, capture.rx, survey.case.data.band
        top, traces = survey.highest_frequency, capture.traces
        factor = max(1, int(1 / (_OVERSAMPLING * top * capture.time_step)))
        self.time_step = factor * capture.time_step
        # With no band-pass to follow, noise above the pulse would alias into the gradient.
        stop = 1 / self.time_step - top if self._band else 2 * top
        if factor > 1 or (not self._band and stop * capture.time_step < 0.5):
            traces = thinned(traces, capture.time_step, LowPass(top, stop), factor)
            clipped = near(clipped, factor)[:, ::factor] if clipped.any() else clipped[:, ::factor]

        times = capture.times[::factor]
        window = gate.window(times)
        if np.count_nonzero(window) < 4:
            raise key_error(survey.case, "data.window", "holds fewer than four samples. Widen it.")
        first, last = np.flatnonzero(window)[[0, -1]]
        kept = slice(first, last + 1)
        self.times, self._weights = times[kept], window[None, kept].astype(np.float32)
        centers = survey.layout.centers
        offsets = np.linalg.norm(centers[self.tx] - centers[self.rx], axis=1)
        if gate.muted_speeds:
            self._weights = self._weights * gate.mute(self.times, offsets)
        elif centers.shape[1] > 1 and not survey.layout.widths.any():
            # While it fires, a point's own field is infinite: it would measure the mesh alone.
            firing = survey.direct_wave_gate.mute(self.times, np.zeros(1))
            self._weights = self._weights * np.where(offsets[:, None] == 0, firing, 1)
        if (hit := (clipped[:, kept] & (self._weights > 0)).any(axis=1)).any():
            log.warning(
                "%d traces are clipped inside data.window; those samples are left out", hit.sum()
            )
            self._weights = self._weights * unclipped(clipped[:, kept], gate.taper / self.time_step)

        self.peak = float(np.abs(traces).max())
        self._measured = band_pass(traces[:, kept] * self._weights, self.time_step, self._band)
        self.scale = float(np.sqrt(np.mean(np.square(self._measured, dtype=float))))
        if not self.scale:
            raise key_error(
                survey.case, "data.window", "leaves no signal. Widen it, or unset data.mute."
            )
        self._measured /= self.scale

    def block(self, shots: np.ndarray, dtype: type) -> Block:
        """The traces that the rising elements `shots` fired."""
        traces = np.flatnonzero(np.isin(self.tx, shots))
        columns = self.rx[traces] * len(shots) + np.searchsorted(shots, self.tx[traces])
        traces, columns = traces[np.argsort(columns)], np.sort(columns)
        weights = self._weights if len(self._weights) == 1 else self._weights[traces]
        # Steppers keep time outermost; so do these, to spare a transposition.
        return Block(
            traces,
            columns,
            np.asfortranarray(weights, dtype),
            np.asfortranarray(self._measured[traces], dtype),
        )

    def process(self, sampled: np.ndarray, block: Block) -> np.ndarray:
        """From resampled readings (samples, elements × shots) to processed (traces, samples)."""
        chosen = sampled if len(block.columns) == sampled.shape[1] else sampled[:, block.columns]
        return band_pass(chosen.T * block.weights, self.time_step, self._band)

    def transpose(self, processed: np.ndarray, block: Block, readings: int) -> np.ndarray:
        """The transpose of `process`."""
        chosen = (band_pass(processed, self.time_step, self._band) * block.weights).T
        if len(block.columns) == readings:
            return chosen
        sampled = np.zeros((len(chosen), readings), chosen.dtype)
        sampled[:, block.columns] = chosen
        return sampled
