"""How well a shape explains a residual in one band, and the local search that improves it.

With the residual d, a shape's echoes m and the paths' gains g, the misfit is |P W (d - g m)|² plus
the gains' prior. W is one over each sample's error. P takes away what the wall's own gains and its
depth could mimic, as in variable projection (Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973).
Steps solve (JᵀJ + μ diag JᵀJ) δ = Jᵀ r (Marquardt, J. SIAM 11, 1963).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import Self

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.gauss_newton import damped_step
from dolfinx_fwi.imaging.residual import Residual, damped_frequencies, low_pass, resampled
from dolfinx_fwi.imaging.subtraction import path_labels
from dolfinx_fwi.inspection.sizing.path_gains import Gains, PathGains, view_arrivals
from dolfinx_fwi.inspection.sizing.trial import Trial
from dolfinx_fwi.runtime.sharing import dealt, pooled
from dolfinx_fwi.simulation.field import grid_points

# A search skips elements down to so many pairs, and up to this pitch in wavelengths. Further from
# the array the grating lobes lie further aside, so that grows with the depth in wavelengths.
_FEWEST_PAIRS, _FEWEST_PAIRS_OF_A_MATRIX, _WIDEST_PITCH, _PITCH_BY_DEPTH = 130, 800, 1.0, 0.15
# Where each element has few pairs, so many elements do.
_FEWEST_ELEMENTS = 20
# A pair is left out if it hears a flaw this much more faintly than the best does.
_FAINT = 0.01
# In wavelengths: the step of a finite difference, the longest of a search, and one that ends it.
_NUDGE, _LONGEST_STEP, _SHORTEST_STEP = 2e-3, 0.15, 3e-3
# The model gets this share of any echo wrong, so a bright face must not drown out a faint tip.
_ECHO_ERROR = 0.1
# Of an A-scan's loudest echo times the path error: faint echoes beside it may be there or not.
_CODA = 0.15
# Of the greatest: the energy of a move of the wall that is too faint to have misled its fit.
_FAINTEST_MOVE = 3e-3
# A search also ends with a step that takes under this share off the misfit.
_STALLED = 1e-3

# Traces that are added to a shape's own: those of a like shape's waves that meet it again.
type FrozenMultiples = np.ndarray | float


class Detail(IntEnum):
    """Which waves that meet a flaw again are modelled: none, those by a near wall, or all."""

    ALONE, WALL, FULL = range(3)


class Misfit[T: Trial](ABC):
    """Weighted least squares, in units in which each independent sample of noise adds about 1.

    Each family of a flaw's paths has a gain with a prior, and each of the wall's echoes a free one.

    Args:
        residual: What is to be explained.
        box: Lowest and highest x, depth and, in a block, across of any shape.
        point: Where the flaw's echoes come from, roughly.
        top: The frequency at which a further low-pass is half open.
        most_skipped: Of so many elements, one at least counts.
        comm: The ranks that share the work on each shape. Every method is collective.

    Attributes:
        part: The pairs, the times and the band that count.
        share: Of the A-scans that hear the flaw, that which counts.
        data: The weighted signals; `unexplained` is their energy.
        noise: Each weighted sample's variance from noise alone.
        has_multiples: Whether the model has the waves that the faces send back to a flaw.
    """

    has_multiples = False

    def __init__(
        self,
        residual: Residual,
        box: np.ndarray,
        point: np.ndarray,
        top: float,
        most_skipped: int,
        comm: MPI.Intracomm = MPI.COMM_SELF,
    ) -> None:
        pulse, self._comm, self.point = residual.pulse, comm, point
        self.box, self.wavelength = box, residual.wavelength
        self.top = top = min(top, residual.band[1])
        self._rows, self.share, earliest = _informative_pairs(
            residual, box, point, top, most_skipped
        )
        self._start = min(earliest + pulse.span(0.05)[0], residual.times[-1] - 3 / top) - 1.5 / top
        self.part = part = residual.of_pairs(self._rows).below(top, self._start)
        self._omega, period = damped_frequencies(
            self._start, part.times[-1], (residual.band[0], top)
        )
        frequencies = self._omega / (2 * np.pi)
        self._spectrum = 2 / period * pulse.spectrum(frequencies) * residual.gain(frequencies)
        further = low_pass(top).gain(frequencies)[:, None] if top < residual.band[1] else 1
        self._synthesis = (self._synthesis_at(part.times) * further).astype(np.complex64)

        independent = 2 * (top - residual.band[0] / 2) * (part.times[1] - part.times[0])
        noise = part.noise_level
        coda = _CODA * part.path_error * np.abs(part.signals).max(axis=1, keepdims=True)
        weights = part.weights(noise, _ECHO_ERROR * part.signals, coda) * np.float32(
            np.sqrt(independent)
        )
        # The residual has been gated once already.
        self._weights = np.asarray(weights * part.usable, np.float32)
        self.gains = PathGains(part, point)
        self._wall = part.wall * weights
        self._wall_paths = path_labels(
            part.experiment, pulse, (part.first, part.second), part.times, True
        )
        self._wall_energies = self._wall_paths.products(self._wall, self._wall).real + 1
        self._whole_data, self._data_weights = part.signals * weights, weights
        self._face_basis = np.zeros((0, 2 * weights.size), "f")
        self._face_spectra = np.zeros(0)
        if (derivatives := self._by_the_faces()) is not None:
            self._free_the_faces(derivatives)
        self.data = self._without_the_wall(self._whole_data)
        self.unexplained, self.noise = energy(self.data), weights**2 * noise

    @abstractmethod
    def _spectra(self, shape: T, like: T, detail: Detail) -> np.ndarray:
        """Return a shape's spectra, (A-scans, frequencies), discretised as `like` would be."""

    def _by_the_faces(self) -> np.ndarray | None:
        """Return the derivatives of the spectra by the numbers of any wall that has been fitted."""
        return None

    def _free_the_faces(self, derivatives: np.ndarray) -> None:
        """Such a wall has taken up some of a flaw's echoes, so what it can mimic does not count."""
        columns = [self.weighted(each) for each in derivatives]
        flat = np.reshape(columns, (len(columns), -1)).view(np.float32)
        squares, vectors = self._comm.bcast(np.linalg.eigh((flat @ flat.T).astype(float)))
        kept = squares > _FAINTEST_MOVE * squares.max()
        mixing = (vectors[:, kept] / np.sqrt(squares[kept])).T.astype("f")
        self._face_basis, self._face_spectra = mixing @ flat, np.tensordot(mixing, derivatives, 1)

    @abstractmethod
    def allows(self, shape: T) -> bool:
        """Return whether it may be a flaw here."""

    @property
    def alone(self) -> Self:
        """The same, for shapes that this rank works on by itself."""
        return self

    def _synthesis_at(self, times: np.ndarray) -> np.ndarray:
        gains = self.part.time_gain(self._omega.real / (2 * np.pi), times)
        return np.asarray(
            self._spectrum[:, None] * np.exp(1j * np.outer(self._omega, times)) * gains
        )

    def _wall_gains(self, traces: np.ndarray) -> np.ndarray:
        return np.asarray(self._wall_paths.products(self._wall, traces) / self._wall_energies)

    def _without_the_wall(self, traces: np.ndarray) -> np.ndarray:
        left = traces - self._wall_paths.spread(self._wall_gains(traces)) * self._wall
        if len(self._face_basis):
            flat = left.reshape(-1).view(np.float32)
            flat -= (self._face_basis @ flat) @ self._face_basis
        return np.asarray(left)

    def spectra(self, shape: T, detail: Detail = Detail.FULL) -> np.ndarray:
        """Return a shape's spectra, (A-scans, frequencies)."""
        return self._spectra(shape, shape, detail)

    def weighted(self, spectra: np.ndarray) -> np.ndarray:
        """Return the weighted traces of some spectra."""
        return self._without_the_wall(spectra @ self._synthesis * self._weights)

    def modelled(self, shape: T, detail: Detail = Detail.FULL, like: T | None = None) -> np.ndarray:
        """Return a shape's weighted traces, at unit gains."""
        return self.weighted(self._spectra(shape, like or shape, detail))

    def data_of(self, signals: np.ndarray, residual: Residual) -> np.ndarray:
        """Return what its `data` would be in the whole band, if a residual had other signals."""
        part = resampled(signals[self._rows].real, residual.times, self.part.times, np.ones_like)
        return self._without_the_wall(part * self._data_weights)

    def signals(self, spectra: np.ndarray, factors: np.ndarray, residual: Residual) -> np.ndarray:
        """Return the signals that some spectra give in the whole residual, at some paths' gains."""
        times, signals = residual.times, np.zeros_like(residual.signals)
        inside = (times >= self._start) & (times <= self.part.times[-1])
        synthesis = self._synthesis_at(times.clip(self._start, self.part.times[-1])) * inside
        gains = PathGains(residual.of_pairs(self._rows), self.point).labels.spread(factors)
        signals[self._rows] = spectra @ synthesis.astype(np.complex64) * gains
        return signals

    def fitted(self, modelled: np.ndarray) -> np.ndarray:
        """Return some modelled traces at the gains that fit best."""
        return np.asarray(
            self.gains.labels.spread(self.gains.fit(modelled, self.data).factors) * modelled
        )

    def _misfit_of(self, modelled: np.ndarray) -> float:
        # Ranks that rounded differently would part ways.
        reduction = self.gains.fit(modelled, self.data).reduction
        return float(self._comm.bcast(self.unexplained - reduction))

    def echoes(self, shape: T, residual: Residual) -> tuple[np.ndarray, np.ndarray]:
        """Return a flaw's fitted echoes, and the correction to the back-wall echo."""
        spectra, times = self.spectra(shape), residual.times
        weighted = spectra @ self._synthesis * self._weights
        factors = self.gains.fit(self._without_the_wall(weighted), self.data).factors
        left = self._whole_data - self.gains.labels.spread(factors) * weighted
        own = residual.of_pairs(self._rows)
        echoes = self.signals(spectra, factors, residual)
        wall, pairs = np.zeros_like(echoes), (own.first, own.second)
        paths = path_labels(residual.experiment, residual.pulse, pairs, times, True)
        if len(self._face_basis):
            moves = self._face_basis @ left.reshape(-1).view(np.float32)
            moved = np.tensordot(moves, self._face_spectra, 1)
            left = left - moved @ self._synthesis * self._weights
            wall = self.signals(moved, np.ones_like(factors), residual)
        wall[self._rows] += paths.spread(self._wall_gains(left)) * own.wall
        return echoes, wall

    def scored(self, shape: T, detail: Detail = Detail.FULL, multiples: FrozenMultiples = 0.0) -> T:
        """Return a shape with its misfit, which stays infinite if it is not allowed."""
        if not self.allows(shape):
            return replace(shape, misfit=np.inf)
        return replace(shape, misfit=self._misfit_of(self.modelled(shape, detail) + multiples))

    def quick_scorer(self, multiples: FrozenMultiples) -> Callable[[T], T]:
        """Return a scorer that leaves out the waves which meet a shape again.

        It is not collective.
        """
        return partial(self.alone.scored, detail=Detail.ALONE, multiples=multiples)

    def rough_scorer(self, base: T | None = None) -> Callable[[T], T]:
        """Return a scorer of what shapes add to `base`, with a free phase.

        That forgives a new tip or face that lies a little too far. The scorer is not collective.
        """
        alone, left = np.zeros_like(self.data), self.data
        if base is not None and self.allows(base):
            alone = self.modelled(base, Detail.ALONE)
            left = left - self.fitted(self.modelled(base))
        by_itself, before = self.alone, energy(left)

        def scored(shape: T) -> T:
            if not self.allows(shape):
                return replace(shape, misfit=np.inf)
            added = by_itself.modelled(shape, Detail.ALONE) - alone
            overlap = float(abs(np.vdot(added, left)))
            own = energy(added) + 1e-30
            size = min(overlap / own, 1)
            return replace(shape, misfit=before - size * (2 * overlap - size * own))

        return scored

    def linearised(
        self, shape: T, modelled: np.ndarray, quick: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Gains]:
        """Return the fitted traces' Jacobian by numbers in wavelengths, the Hessian and the gains.

        The gains follow the shape, so what they can take up is left out. Echoes by way of the faces
        are slow to work out, so the derivatives of the `quick` traces stand in.
        """
        nudge, labels = _NUDGE * self.wavelength, self.gains.labels
        moved = [shape.moved(step) for step in nudge * np.eye(len(shape.numbers))]
        # The ranks take whole shapes, and then share the last ones, which evens out their work.
        alone, even = self.alone, (len(moved) - 1) // self._comm.size * self._comm.size
        mine = {n: alone.modelled(moved[n], Detail.WALL, shape) for n in dealt(self._comm, even)}
        last = [self.modelled(each, Detail.WALL, shape) for each in moved[even:]]
        gains = self.gains.fit(modelled, self.data)
        factors = labels.spread(gains.factors / _NUDGE)
        columns = np.array([(each - quick) * factors for each in pooled(self._comm, mine) + last])
        overlaps = np.array([labels.products(modelled, each) for each in columns])
        flat = columns.reshape(len(columns), -1).view(np.float32)
        hessian = (flat @ flat.T).astype(float) - gains.taken_up(overlaps)
        return columns, hessian, gains

    def improved(self, shape: T, steps: int, multiples: FrozenMultiples | None = None) -> T:
        """Improve a shape by Levenberg and Marquardt's method, among those that are allowed.

        Its `multiples` are frozen, or else worked out before and after the steps.
        """
        if not self.allows(shape):
            return replace(shape, misfit=np.inf)
        if multiples is None:
            whole = self.modelled(shape)
            before = replace(shape, misfit=self._misfit_of(whole))
            after = self.improved(shape, steps, whole - self.modelled(shape, Detail.WALL))
            return min(before, self.scored(after), key=lambda each: each.misfit)
        modelled, damping = self.modelled(shape, Detail.WALL) + multiples, 1e-3
        misfit = self._misfit_of(modelled)
        for _ in range(steps):
            columns, hessian, _ = self.linearised(shape, modelled, modelled - multiples)
            left = (self.data - self.fitted(modelled)).ravel().view(np.float32)
            slope = columns.reshape(len(columns), -1).view(np.float32) @ left
            # Damping by the diagonal lets a faint tip move as freely as a bright face.
            diagonal = np.abs(hessian.diagonal())
            scales = diagonal + 1e-4 * diagonal.max() + 1e-30
            for _ in range(4):
                step = damped_step(hessian, slope, damping * scales, _LONGEST_STEP)
                step = self._comm.bcast(step)
                trial, traces = shape.moved(step * self.wavelength), modelled
                if self.allows(trial):
                    traces = self.modelled(trial, Detail.WALL) + multiples
                if (better := self._misfit_of(traces)) < misfit:
                    break
                damping *= 10
            else:
                break
            stalled = misfit - better < _STALLED * min(misfit, abs(self.unexplained - better))
            shape, modelled, misfit, damping = trial, traces, better, damping / 5
            if stalled or np.abs(step).max() < _SHORTEST_STEP:
                break
        return replace(shape, misfit=misfit)


def _informative_pairs(
    residual: Residual, box: np.ndarray, point: np.ndarray, top: float, most_skipped: int
) -> tuple[np.ndarray, float, float]:
    """Return the A-scans that hear the box and repeat no others, their share and their start."""
    experiment, first, second = residual.experiment, residual.first, residual.second
    layout, axes = experiment.layout, list(np.linspace(box[0], box[1], 40).T)
    axes[1] = np.array([experiment.specimen.box[1, 1] - box[0, 1]])
    times = experiment.travel_times(grid_points(axes), experiment.physics.speed).min(axis=1)
    earliest = times[first] + times[second]
    _, arrivals, sizes = view_arrivals(residual, point, experiment.plate)
    loudness = (sizes * (arrivals < residual.times[-1])).max(axis=0)
    rows = hearing = loudness >= _FAINT * loudness.max()
    if most_skipped > 1 and (count := len(layout.centers)) > 1:
        pitch = np.median(np.linalg.norm(np.diff(layout.centers, axis=0), axis=1))
        widest = (
            max(_WIDEST_PITCH * experiment.physics.speed / top, _PITCH_BY_DEPTH * point[1]) / pitch
        )
        # Under a law or a single probe, the pairs fall with the stride and not with its square.
        is_linear = layout.laws is not None or np.array_equal(first, second)
        fewest = _FEWEST_ELEMENTS * rows.sum() / len(np.unique(first[rows]))
        fewest = min(fewest, _FEWEST_PAIRS) if is_linear else _FEWEST_PAIRS
        enough = (rows.sum() / fewest) ** (1 if is_linear else 0.5)
        stride = max(1, int(min(most_skipped, widest, enough)))
        if len(axes) == 3:
            stride = max(1, int(np.sqrt(rows.sum() / _FEWEST_PAIRS_OF_A_MATRIX)))
        fewer = rows & (first % stride == 0) & ((second % stride == 0) | (second >= count))
        rows = fewer if fewer.sum() > fewest / 2 else rows
    return np.flatnonzero(rows), float(rows.sum() / hearing.sum()), float(earliest[rows].min())


def energy(traces: np.ndarray) -> float:
    """Return the sum of the squares of complex64 traces."""
    parts = traces.view(np.float32)
    return float(np.einsum("ij,ij->i", parts, parts).sum(dtype=float))
