"""How well a shape explains a remainder in one band, and the local search that improves it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import Self

import numpy as np
from mpi4py import MPI
from scipy.signal import hilbert

from dolfinx_fwi.imaging.remainder import Remainder, low_pass
from dolfinx_fwi.inspection.trial import Trial
from dolfinx_fwi.runtime.sharing import dealt, pooled
from dolfinx_fwi.simulation.field import grid_points

# What wraps around in time is damped by exp(-this).
_DAMPING = 3.5
# The lower bands skip elements up to this pitch in wavelengths, and down to so many pairs.
_WIDEST_PITCH, _FEWEST_PAIRS, _FEWEST_PAIRS_OF_A_MATRIX = 1.0, 130, 800
# In wavelengths: the step of a finite difference, the longest of a search, and one that ends it.
_NUDGE, _LONGEST_STEP, _SHORTEST_STEP = 2e-3, 0.15, 3e-3
# The model gets this share of any echo wrong, so a bright face must not drown out a faint tip.
_ECHO_ERROR, _NOISE_RISE = 0.1, 2.0
# A search also ends with a step that takes under this share off the misfit.
_STALLED = 1e-3
_MEDIAN_OF_A_SQUARE = 0.455


# Traces that are added to a shape's own: what a like shape has beyond the detail that is modelled.
type Held = np.ndarray | float


class Detail(IntEnum):
    """Which waves that meet a flaw again are modelled: none, those by a near wall, or all."""

    ALONE, WALL, FULL = range(3)


class Misfit[T: Trial](ABC):
    """Weighted least squares, in units in which each independent sample of noise adds about 1.

    Args:
        remainder: What is to be explained.
        box: Lowest and highest x, depth and, in a block, across of any shape.
        top: The frequency at which a further low-pass is half open.
        comm: The ranks that share the work on each shape. Every method is collective.

    Attributes:
        share: Of the A-scans, that which counts.
    """

    def __init__(
        self, remainder: Remainder, box: np.ndarray, top: float, comm: MPI.Intracomm = MPI.COMM_SELF
    ) -> None:
        pulse, self._comm = remainder.pulse, comm
        self.box, self.wavelength, top = box, remainder.wavelength, min(top, remainder.band[1])
        self.top = top
        self._rows, earliest = _telling_pairs(remainder, box, top)
        self.share = len(self._rows) / len(remainder.first)
        self._start = min(earliest + pulse.span(0.05)[0], remainder.times[-1] - 3 / top) - 1.5 / top
        self.part = part = remainder.of_pairs(self._rows).below(top, self._start)
        # A far shorter period would damp the echoes out of float32's range.
        period = max(1.15 * (part.times[-1] - self._start) + 2 / top, part.times[-1] / 8)
        turns = np.arange(np.ceil(0.55 * remainder.band[0] * period), 1.19 * top * period)
        self._omega = (2 * np.pi * turns - 1j * _DAMPING) / period
        frequencies = self._omega / (2 * np.pi)
        self._spectrum = 2 / period * pulse.spectrum(frequencies) * remainder.gain(frequencies)
        further = low_pass(top).gain(frequencies) if top < remainder.band[1] else 1
        synthesis = (self._spectrum * further)[:, None] * np.exp(
            1j * np.outer(self._omega, part.times)
        )
        self._synthesis = synthesis.astype(np.complex64).conj().T.copy().view(np.float32).T

        independent = 2 * (top - remainder.band[0] / 2) * (part.times[1] - part.times[0])
        # Noise does not grow with time; what seems to is the flaw's own echoes.
        noise = np.minimum(part.noise_level, _NOISE_RISE * np.minimum.accumulate(part.noise_level))
        weights = part.weights(noise, _ECHO_ERROR * part.left) * np.float32(
            np.sqrt(2 * independent)
        )
        # The remainder has been gated once already.
        self._weights = np.asarray(weights * part.usable, np.float32)
        self._loose = Span([(e * f).real * self._weights for e in part.loose for f in (1, 1j)])
        self._whole_data = part.left.real * weights
        self._data = self._loose.removed_from(self._whole_data)
        self.unexplained, self._noise = _energy(self._data), weights**2 * noise / 2

    @abstractmethod
    def _spectra(self, shape: T, like: T, detail: Detail) -> np.ndarray:
        """(A-scans, frequencies), discretised as `like` would be."""

    @abstractmethod
    def allows(self, shape: T) -> bool:
        """Whether it may be a flaw here."""

    @property
    def alone(self) -> Self:
        """The same, for shapes that this rank works on by itself."""
        return self

    def _misfit_of(self, modelled: np.ndarray) -> float:
        # Ranks that rounded differently would part ways.
        return float(self._comm.bcast(_energy(self.residual(modelled))))

    def modelled(self, shape: T, detail: Detail = Detail.FULL, like: T | None = None) -> np.ndarray:
        """Its weighted traces."""
        return self._loose.removed_from(self._traces(self._spectra(shape, like or shape, detail)))

    def _traces(self, spectra: np.ndarray) -> np.ndarray:
        return np.asarray(spectra.view(np.float32) @ self._synthesis * self._weights)

    def wall_factor(self, shape: T) -> complex:
        """The multiple of the loose wall echoes that the data hold, beside a shape's shadow."""
        own = self._traces(self._spectra(shape, shape, Detail.FULL))
        left = self._whole_data - self.amplitude(self.modelled(shape)) * own
        return complex(*self._loose.factors_in(left))

    def amplitude(self, modelled: np.ndarray) -> float:
        """The factor on the model that fits best, within what is plausible."""
        return float(
            np.clip(
                np.vdot(modelled, self._data) / (_energy(modelled) + 1e-30), *self.part.amplitudes
            )
        )

    def residual(self, modelled: np.ndarray) -> np.ndarray:
        """The weighted traces that are left."""
        return self._data - self.amplitude(modelled) * modelled

    def noise(self, shape: T) -> float:
        """The part of a shape's misfit that is noise, from the median of what it leaves."""
        quiet = self._noise > 0.5 * self._noise.max()
        ratios = self.residual(self.modelled(shape))[quiet] ** 2 / self._noise[quiet]
        return float(self._noise.sum() * np.median(ratios) / _MEDIAN_OF_A_SQUARE)

    def signals(self, shape: T, remainder: Remainder) -> np.ndarray:
        """Its analytic signals, shaped like the whole remainder, at the amplitude that fits."""
        times, signals = remainder.times, np.zeros_like(remainder.left)
        synthesis = self._spectrum[:, None] * np.exp(1j * np.outer(self._omega, times))
        spectra = self._spectra(shape, shape, Detail.FULL)
        signals[self._rows] = spectra @ (synthesis * (times >= self._start)).astype(np.complex64)
        signals *= self.amplitude(self.modelled(shape))
        return sum((self.wall_factor(shape) * each for each in remainder.loose), signals)

    def scored(self, shape: T, detail: Detail = Detail.FULL, held: Held = 0.0) -> T:
        """With its misfit, which stays infinite if it is not allowed."""
        if not self.allows(shape):
            return replace(shape, misfit=np.inf)
        return replace(shape, misfit=self._misfit_of(self.modelled(shape, detail) + held))

    def quick_scorer(self, held: Held) -> Callable[[T], T]:
        """Scores shapes without the waves that meet them again. The scorer is not collective."""
        return partial(self.alone.scored, detail=Detail.ALONE, held=held)

    def rough_scorer(self, base: T | None = None) -> Callable[[T], T]:
        """Scores shapes by what they add to `base`, with a free phase.

        That forgives a new tip or face that lies a little too far. The scorer is not collective.
        """
        alone, left = np.zeros_like(self._data), self._data
        if base is not None and self.allows(base):
            alone, left = self.modelled(base, Detail.ALONE), left - self.modelled(base)
        by_itself = self.alone
        before, quadrature = _energy(left), hilbert(left).imag.astype(np.float32)

        def scored(shape: T) -> T:
            if not self.allows(shape):
                return replace(shape, misfit=np.inf)
            added = by_itself.modelled(shape, Detail.ALONE) - alone
            overlap = float(np.hypot(np.vdot(added, left), np.vdot(added, quadrature)))
            size = min(overlap / (energy := _energy(added) + 1e-30), 1)
            return replace(shape, misfit=before - size * (2 * overlap - size * energy))

        return scored

    def linearised(self, shape: T, modelled: np.ndarray, quick: np.ndarray) -> np.ndarray:
        """The traces' derivatives by each number, and last by the amplitude's logarithm.

        Echoes by way of the faces are slow to work out, so those of the `quick` traces stand in.
        """
        nudge = _NUDGE * self.wavelength
        moved = [shape.moved(step) for step in nudge * np.eye(len(shape.numbers))]
        # The ranks take whole shapes, and then share the last ones, which evens out their work.
        alone, even = self.alone, (len(moved) - 1) // self._comm.size * self._comm.size
        mine = {n: alone.modelled(moved[n], Detail.WALL, shape) for n in dealt(self._comm, even)}
        shared = [self.modelled(each, Detail.WALL, shape) for each in moved[even:]]
        slopes = [(each - quick) / nudge for each in pooled(self._comm, mine) + shared]
        return self.amplitude(modelled) * np.array([*slopes, modelled], np.float32)

    def improved(self, shape: T, steps: int, held: Held | None = None) -> T:
        """By Levenberg and Marquardt, among the shapes that are allowed.

        Its echoes by way of the faces are `held`, or else worked out before and after the steps.
        """
        if not self.allows(shape):
            return replace(shape, misfit=np.inf)
        if held is None:
            whole = self.modelled(shape)
            before = replace(shape, misfit=self._misfit_of(whole))
            after = self.improved(shape, steps, whole - self.modelled(shape, Detail.WALL))
            return min(before, self.scored(after), key=lambda each: each.misfit)
        modelled, damping = self.modelled(shape, Detail.WALL) + held, 1e-3
        misfit = self._misfit_of(modelled)
        for _ in range(steps):
            columns = self.linearised(shape, modelled, modelled - held)
            columns = columns.reshape(len(columns), -1)
            columns[:-1] *= self.wavelength
            if self.amplitude(modelled) in self.part.amplitudes:
                columns[-1] = 0
            normal = (columns @ columns.T).astype(float)
            slope = columns @ self.residual(modelled).ravel()
            # Damping by the diagonal lets a faint tip move as freely as a bright face.
            scales = np.diag(normal.diagonal() + 1e-4 * normal.diagonal().max() + 1e-30)
            for _ in range(4):
                step = self._comm.bcast(np.linalg.solve(normal + damping * scales, slope)[:-1])
                step *= min(1, _LONGEST_STEP / (np.abs(step).max() + 1e-30))
                trial = shape.moved(step * self.wavelength)
                traces = (
                    self.modelled(trial, Detail.WALL) + held if self.allows(trial) else modelled
                )
                if (better := self._misfit_of(traces)) < misfit:
                    break
                damping *= 10
            else:
                break
            stalled = misfit - better < _STALLED * misfit
            shape, modelled, misfit, damping = trial, traces, better, damping / 5
            if stalled or np.abs(step).max() < _SHORTEST_STEP:
                break
        return replace(shape, misfit=misfit)


class Span:
    """Some traces, of which the data may hold any multiples."""

    def __init__(self, traces: list[np.ndarray]) -> None:
        self._rows = np.array([each.ravel() for each in traces], np.float32, ndmin=2)
        self._inverse = np.linalg.pinv(self._rows.T, 1e-4)

    def factors_in(self, traces: np.ndarray) -> np.ndarray:
        return np.asarray(self._inverse @ traces.ravel() if self._rows.size else [])

    def removed_from(self, traces: np.ndarray) -> np.ndarray:
        if not self._rows.size:
            return traces
        return traces - (self.factors_in(traces) @ self._rows).reshape(traces.shape)


def _telling_pairs(remainder: Remainder, box: np.ndarray, top: float) -> tuple[np.ndarray, float]:
    """The A-scans that hear the box, less those that repeat others; and when they first do."""
    experiment, first, second = remainder.experiment, remainder.first, remainder.second
    layout, axes = experiment.layout, list(np.linspace(box[0], box[1], 40).T)
    axes[1] = np.array([experiment.specimen.box[1, 1] - box[0, 1]])
    edge = grid_points(axes)
    times = experiment.travel_times(edge, experiment.physics.speed).min(axis=1)
    earliest = times[first] + times[second]
    rows = earliest <= max(remainder.times[-1], earliest.min())
    if top < remainder.band[1] and layout.laws is None and len(layout.centers) > 1:
        pitch = np.median(np.linalg.norm(np.diff(layout.centers, axis=0), axis=1))
        widest = _WIDEST_PITCH * experiment.physics.speed / top / pitch
        stride = max(1, int(min(widest, np.sqrt(rows.sum() / _FEWEST_PAIRS))))
        if len(axes) == 3:
            stride = max(1, int(np.sqrt(rows.sum() / _FEWEST_PAIRS_OF_A_MATRIX)))
        fewer = rows & (first % stride == 0) & (second % stride == 0)
        rows = fewer if fewer.sum() > _FEWEST_PAIRS / 2 else rows
    return np.flatnonzero(rows), float(earliest.min())


def _energy(traces: np.ndarray) -> float:
    return float(np.einsum("ij,ij->i", traces, traces).sum(dtype=float))
