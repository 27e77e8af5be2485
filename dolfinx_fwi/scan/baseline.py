"""What a scan's frames have in common, and how each one differs from that.

The baseline is the median of some frames. It holds the echoes of the probe, the wedge and the faces
as they were measured, so taking it away removes what no model would.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.processing import reciprocal_mean
from dolfinx_fwi.imaging.residual import Residual, gain_in, resampled
from dolfinx_fwi.imaging.subtraction import gated
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.scan.frames import Frames
from dolfinx_fwi.thresholds import LEAST_COUPLING

_FRAMES_IN_THE_MEDIAN = 11
# A corroded wall may scatter its echo down to this share.
_SCATTERED = 0.15
# In radians: a wall's echo whose phase turns by more has moved.
_MOVED = 0.4
# A fraction of the golden section, whose multiples fall in step with no pattern along the scan.
_IRREGULAR = 0.618034
# In metres: elements that lie closer count as at one place.
_SAME_PLACE = 1e-4


def is_alike(capture: Capture, other: Capture) -> bool:
    """Return whether two sections have the same A-scans from the same elements."""
    if capture.traces.shape != other.traces.shape or capture.elements != other.elements:
        return False
    ours, theirs = capture.positions, other.positions
    if (
        ours is not None
        and theirs is not None
        and np.ptp(ours - theirs, axis=0).max() > _SAME_PLACE
    ):
        return False
    return np.array_equal([capture.tx, capture.rx], [other.tx, other.rx])


def loudness_of(traces: np.ndarray) -> float:
    """Return the mean of the A-scans' standard deviations."""
    return float(traces.std(axis=1, dtype=float).mean())


def with_samples_of(capture: Capture, recording: Recording) -> Recording:
    """Return a recording with the samples of a capture that `is_alike` its own."""
    whole, kept = recording.capture, recording.data.capture
    keys = [each.tx * whole.elements + each.rx for each in (whole, kept)]
    traces = capture.traces[np.flatnonzero(np.isin(*keys))[: len(kept.tx)]]
    traces = traces - np.median(traces, axis=1, keepdims=True)
    traces /= 1 if capture.gain is None else capture.gain
    cleaned = replace(recording.data, capture=replace(kept, traces=traces))
    return replace(recording, capture=capture, data=cleaned)


def sampled(frames: Frames) -> list[int]:
    """Return some sections from all over the scan."""
    if len(frames) <= _FRAMES_IN_THE_MEDIAN:
        return list(range(len(frames)))
    parts = np.arange(_FRAMES_IN_THE_MEDIAN)
    shares = (parts + (parts * _IRREGULAR + 0.5) % 1) / _FRAMES_IN_THE_MEDIAN
    return sorted(set((shares * len(frames)).astype(int).tolist()))


def median_capture(frames: Frames) -> Capture:
    """Return the median of some sections, each at the usual gain."""
    captures = []
    for section in sampled(frames):
        try:
            captures.append(frames.read(section))
        except InputError:
            continue
    usual = max(captures or [frames.first], key=lambda e: sum(is_alike(e, o) for o in captures))
    stack = np.array([each.traces for each in captures or [usual] if is_alike(each, usual)])
    sizes = np.array([loudness_of(each) for each in stack])
    sizes /= np.quantile(sizes, 0.6, method="higher") or 1
    kept = (sizes > LEAST_COUPLING) | (not sizes.any())
    stack = stack[kept] / np.maximum(sizes[kept], 1e-30).astype(stack.dtype)[:, None, None]
    # A flaw in a third of the frames still pulls their median, so the nearer half alone counts.
    rough = np.median(stack, axis=0)
    late = slice(stack.shape[2] // 5, None)
    distances = np.array([np.linalg.norm((each - rough)[:, late]) for each in stack])
    median, first = np.median(stack[distances <= np.median(distances)], axis=0), frames.first
    notes = {title: text for title, text in first.notes.items() if title not in ("Frame", "Place")}
    return replace(
        usual, traces=median, checksum=first.checksum, warnings=first.warnings, notes=notes
    )


class Departure(NamedTuple):
    """How a section differs from the baseline.

    Attributes:
        signals: Its analytic signals at the baseline's gain, less the baseline's.
        is_coupled: Whether it holds echoes from the part at all.
        wall_change: The energy of the change in the wall's echoes, over theirs.
        is_faint: Whether it is so faint that only a wall of its own can show it to be coupled.
    """

    signals: np.ndarray
    is_coupled: bool
    wall_change: float
    is_faint: bool = False


class Baseline:
    """Treats any section as the baseline was treated, with its calibration, gates and band."""

    def __init__(self, section: Section) -> None:
        self.section, recording, residual = section, section.recording, section.residual
        measured = section.measurement.data.capture
        self._mean = reciprocal_mean(measured.tx, measured.rx)[1]
        _, self._times, _, self._usable = gated(section.measurement, residual.pulse)
        self._signals = self._signals_of(recording.capture)
        self._wall = residual.wall * (np.abs(residual.wall) > 0.2 * np.abs(residual.wall).max())

    def _signals_of(self, capture: Capture) -> np.ndarray:
        residual = self.section.residual
        recording = with_samples_of(capture, self.section.recording)
        traces = recording.measurement(self.section.calibration).data.capture.traces
        traces = self._mean @ traces[:, : len(self._times)] * self._usable
        signals = resampled(traces, self._times, residual.times, partial(gain_in, residual.band))
        return np.asarray(signals * (residual.usable > 0))

    def change(self, capture: Capture) -> Departure:
        """Return the change of a section which `is_alike` the baseline.

        Its coupling is a complex gain.
        """
        signals, usual, wall = self._signals_of(capture), self._signals, self._wall
        gain = _factor(usual, signals)
        loudness = np.sqrt(_energy(signals) / (_energy(usual) + 1e-300))
        if not wall.any() or self.section.experiment.is_oblique:
            # A wedge rings alike on any part or on none, so the wall's echo must be there too.
            of_the_wall = 1 + _factor(wall, signals - usual) if wall.any() else 1
            is_coupled = min(abs(gain), abs(of_the_wall)) > LEAST_COUPLING
            return Departure((signals / (gain or 1) - usual).astype("F"), bool(is_coupled), 0.0)
        if abs(gain) < LEAST_COUPLING * loudness or abs(np.angle(gain)) > _MOVED:
            gain = complex(loudness)
        change = (signals / (gain or 1) - usual).astype("F")
        share = _energy(change * (wall != 0)) / _energy(wall)
        if loudness > LEAST_COUPLING:
            return Departure(change, True, share)
        return Departure(change, bool(loudness > _SCATTERED), max(share, 1.0), is_faint=True)

    def section_with(self, signals: np.ndarray) -> Section:
        """Return the baseline's section, with some other signals as what is left to explain."""
        residual: Residual = replace(
            self.section.residual,
            signals=signals,
            # A flaw that is shorter than the beam is wide echoes less.
            amplitude_error=max(self.section.residual.amplitude_error, 0.3),
        )
        return replace(self.section, known_ends=self.section.ends, given=residual)


def _factor(model: np.ndarray, signals: np.ndarray) -> complex:
    return complex(np.vdot(model.astype(complex), signals) / (_energy(model) + 1e-300))


def _energy(signals: np.ndarray) -> float:
    return float(np.sum(np.abs(signals).astype(float) ** 2))
