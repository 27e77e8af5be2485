"""One Gauss–Newton fit of whole A-scans, for a part of any outline.

The model is  gains × pulse × (the surface's echo + loss × the echoes of the part and its flaws).
Its unknowns are the faces, both speeds, any columnar metal, any wedge's sole, the loss, each
element's gain and delay, the pulse and the flaws. One march gives the derivatives by all of them.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage, signal

from dolfinx_fwi.background.band import real_product
from dolfinx_fwi.background.metal import moved
from dolfinx_fwi.case.outline import is_within
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.engines import born
from dolfinx_fwi.engines.sound_part import OutlinedPart
from dolfinx_fwi.fitting.drawn_part import DELAY_PRIOR, GAIN_PRIOR, DrawnPart, PartState
from dolfinx_fwi.fitting.least_squares import Blocks, Linearised

# The standard deviation of the logarithm of each loss over the record.
_LOSS = 0.5
# In periods: how long a pulse may last.
_PULSE = 7.0
# The residual is weighed as so many independent numbers. Grain and the model's error are alike in
# neighbouring A-scans, so there are far fewer than samples.
_INDEPENDENT = 600
# The least share of an echo that is taken to be the model's error.
_LEAST_ERROR = 0.08
# The degrees of freedom of the residual's distribution.
_FREEDOM = 3.0
# In shear wavelengths at the band's top: the furthest that a face moves in a step.
_LONGEST_STEP = 0.35
# In standard deviations of the metal's prior: the longest step, and that of a finite difference.
_LONGEST_STEP_OF_METAL, _NUDGE_OF_METAL = 1.0, 0.02
_NUDGE_OF_A_SPEED = 1e-3


class BandFit:
    """The fit in one band, about one march.

    Attributes:
        residual: The weighted A-scans, less the model with the echoes that it was given.
        left: The share of the usable A-scans' energy that the model does not explain.
    """

    def __init__(
        self, drawn: DrawnPart, state: PartState, part: OutlinedPart, echoes: np.ndarray | float
    ) -> None:
        self.drawn, self.state, self.part, self.band = drawn, state, part, part.band
        self.measured, self.usable = drawn.measured(self.band)
        (tx, rx), omega = drawn.pairs, self.band.omega
        self.part_spectra = part.spectra(omega, drawn.pairs)
        self._surface = part.surface_spectra(omega, drawn.pairs)
        self._spectra = self.part_spectra + echoes
        self._scale = 1 / float(np.abs(self._spectra).max())
        elements = drawn.gains(state)[:, None] * np.exp(-1j * np.outer(drawn.delays(state), omega))
        self._elements = (self._scale * elements[tx] * elements[rx]).astype(np.complex64)
        self._lossy = self.band.synthesis * np.exp(np.tensordot(state.loss, self._loss_terms, 1))
        self._power = _smoothed(np.abs(signal.hilbert(self.measured)) ** 2 / 2, 1.5)
        self.weights = self._weights_for(self.measured)
        for _ in range(2):
            self._fit_pulse()
            self.modelled = self._whole(self._pulse)
            self.weights = self._weights_for(self.measured - self.modelled)
        self.residual = self.weights * (self.measured - self.modelled)
        # The model leaves out the waves along the array, which may ring as long as the pulse.
        counts = self.usable * (self.band.times > drawn.passes[:, None] + _PULSE / drawn.frequency)
        unexplained = counts * (self.measured - self.modelled)
        self.left = float(np.sum(unexplained**2) / np.sum((counts * self.measured) ** 2))

    @property
    def _loss_terms(self) -> np.ndarray:
        """The logarithm of the loss is a sum of these, (terms, frequencies, times).

        The last is the loss on the way into the part, which a surface's echo shows.
        """
        share = self.band.times / self.band.end
        rise = self.band.omega.real[:, None] / (2 * np.pi * self.drawn.frequency)
        terms = -share, -share * rise, share * (1 - share), -np.ones(1)
        return _LOSS * np.array(np.broadcast_arrays(*terms))

    @cached_property
    def _lags(self) -> np.ndarray:
        """The times of the pulse's samples."""
        top = self.band.top
        return np.arange(-0.5 / top, _PULSE / self.drawn.frequency + 0.5 / top, self.band.times[1])

    def _in_time(self, spectra: np.ndarray, synthesis: np.ndarray) -> np.ndarray:
        return real_product(spectra * self._elements, synthesis)

    def _whole(self, pulse: np.ndarray) -> np.ndarray:
        """Return the model's A-scans for the spectrum of some pulse."""
        traces = self._in_time(self._spectra, pulse[:, None] * self._lossy)
        if self._surface.any():
            traces += self._in_time(self._surface, pulse[:, None] * self.band.synthesis)
        return traces

    def _pulse_columns(self) -> np.ndarray:
        return np.array([self.weights * self._whole(mode) for mode in self._pulse_modes])

    @cached_property
    def _pulse_modes(self) -> np.ndarray:
        """The spectrum of each of the pulse's samples, at the size that the echoes need."""
        impulse = self._whole(np.ones(len(self.band.omega))) * self.usable
        size = np.linalg.norm(self.measured * self.usable) / np.linalg.norm(impulse)
        return np.asarray(size * np.exp(-1j * np.outer(self._lags, self.band.omega)))

    def _fit_pulse(self) -> None:
        columns = self._pulse_columns().reshape(len(self._pulse_modes), -1).astype(float)
        slope = columns @ (self.weights * self.measured).ravel()
        self._taps = np.linalg.solve(columns @ columns.T + np.eye(len(columns)), slope)
        self._pulse = self._taps @ self._pulse_modes
        self._synthesis = self._pulse[:, None] * self._lossy

    @cached_property
    def pulse(self) -> Wavelet:
        """The force on an element, as far as the band shows it."""
        band = self.band
        times = np.arange(self._lags[0], self._lags[-1], band.times[1] / 4)
        spectrum = self._pulse * band.gain(band.omega) * self._scale * self.drawn.unit
        samples = 2 / band.period * (spectrum @ np.exp(1j * np.outer(band.omega, times))).real
        return Wavelet(samples, times[1] - times[0], times[0])

    def _weights_for(self, residual: np.ndarray) -> np.ndarray:
        """Return weights for a variance that is a floor, plus a share of the sample's power.

        The floor changes with time, and is higher in the wake of the waves along the array.
        """
        squares, is_used = _smoothed(residual**2, 2.0), self.usable > 0.5
        samples = np.broadcast_to(np.arange(squares.shape[1]), squares.shape)
        since_opening = samples - is_used.argmax(axis=1)[:, None]
        floor = np.maximum(
            _median_by(samples, squares, is_used, 17),
            _median_by(since_opening, squares, is_used, 1),
        )
        is_echo = is_used & (self._power >= np.quantile(self._power[is_used], 0.8))
        share = max(np.median(squares[is_echo] / self._power[is_echo]), _LEAST_ERROR**2)
        variance = floor + share * self._power
        # As in Student's distribution, a stray echo counts for little however loud it is.
        weights = self.usable / np.sqrt(variance + squares / _FREEDOM)
        weights *= np.sqrt(_INDEPENDENT / np.sum((weights * residual) ** 2))
        return np.asarray(weights, np.float32)

    def shown(self, spectra: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return what spectra (..., A-scans, frequencies) add to the weighted model."""
        samples = real_product(spectra * self._elements[rows], self._synthesis)
        samples *= self.weights[rows]
        return samples

    def sent_back(self, samples: np.ndarray) -> np.ndarray:
        """Return the transpose of `shown`: its product with spectra has their dot as real part."""
        return np.asarray((samples * self.weights) @ self._synthesis.T * self._elements)

    def _by_the_speeds(self) -> np.ndarray:
        """Return the derivatives by their logarithms. Both together only shorten the times."""
        band, materials = self.band, self.part.materials
        own = replace(materials.own, shear_speed=materials.own.speeds[-1] * (1 + _NUDGE_OF_A_SPEED))
        (change,) = born.by_the_materials(
            self.part, [replace(materials, own=own)], band.omega, self.drawn.pairs, finely=False
        )
        by_shear = self.shown(change / _NUDGE_OF_A_SPEED)
        in_the_part = band.times - self.pulse.delay - self.drawn.front_times[:, None]
        by_both = self.shown(1j * band.omega * self._spectra) * in_the_part.astype(np.float32)
        return np.array([by_both - by_shear, by_shear])

    def _by_the_metal(self) -> np.ndarray:
        materials, nudges = self.part.materials, _NUDGE_OF_METAL * np.eye(len(self.state.metal))
        if not materials.metal:
            return np.zeros((0, *self.weights.shape), np.float32)
        others = [replace(materials, metal=moved(materials.metal, nudge)) for nudge in nudges]
        changes = born.by_the_materials(
            self.part, others, self.band.omega, self.drawn.pairs, finely=True
        )
        return self.shown(changes / _NUDGE_OF_METAL)

    @cached_property
    def columns(self) -> Blocks:
        """The weighted model's derivatives by the sound part's unknowns and by the pulse."""
        drawn, part, (tx, rx) = self.drawn, self.part, self.drawn.pairs
        by_loss = [self._in_time(self._spectra, self._synthesis * t) for t in self._loss_terms]
        own = np.eye(len(self.state.gains), dtype=np.float32)
        takes_part = (own[tx] + own[rx]).T[:, :, None]
        delay = -1j * DELAY_PRIOR / drawn.frequency * self.band.omega
        delayed = self.weights * self._whole(delay * self._pulse)
        return {
            "faces": self.shown(born.by_the_faces(part, drawn.modes, drawn.pairs)),
            "speeds": (self._by_the_speeds().T * drawn.speed_priors.astype(np.float32)).T,
            "loss": self.weights * np.array(by_loss),
            "gains": takes_part
            * (drawn.is_free("gains") * GAIN_PRIOR * self.weights * self.modelled),
            "delays": takes_part * (drawn.is_free("delays") * delayed),
            "metal": self._by_the_metal(),
            "sole": self.shown(part.by_the_sole(drawn.pairs)),
            "pulse": self._pulse_columns(),
        }

    @cached_property
    def linearised(self) -> Linearised:
        """The normal equations of those unknowns, each with its unit prior."""
        values = np.concatenate([*vars(self.state).values(), self._taps])
        values[: -len(self._taps)] -= np.concatenate(list(vars(self.drawn.start).values()))
        return Linearised.of(self.columns, self.residual, np.eye(len(values)), values)

    def next_state(self, step: Blocks) -> PartState:
        """Return the state after a step, in which no face moves too far or crosses another."""
        drawn, outline = self.drawn, self.part.outline
        is_seen = is_within(self.part.bounds, outline.nodes)
        moves = np.abs((step["faces"] @ drawn.modes * outline.normals.conj()).real[is_seen])
        longest = _LONGEST_STEP * self.part.materials.own.speeds[-1] / self.band.top
        by_the_metal = np.abs(step["metal"]).max(initial=0) / _LONGEST_STEP_OF_METAL
        share = 1 / max(1.0, moves.max(initial=0) / longest, by_the_metal)
        state = self.state.after({name: share * each for name, each in step.items()})
        return state if drawn.outline(state).is_simple else replace(state, faces=self.state.faces)


def _smoothed(values: np.ndarray, samples: float) -> np.ndarray:
    return np.asarray(ndimage.gaussian_filter1d(values, samples, mode="nearest"))


def _median_by(bins: np.ndarray, squares: np.ndarray, is_used: np.ndarray, span: int) -> np.ndarray:
    """Return each sample's median over its bin, and over so many neighbouring bins."""
    numbers, counts = np.unique(bins[is_used], return_counts=True)
    numbers = numbers[counts >= min(8, int(counts.max()))]
    medians = ndimage.median(squares[is_used], bins[is_used], numbers)
    smooth = _smoothed(ndimage.median_filter(medians, span, mode="nearest"), span / 4)
    return np.asarray(np.interp(bins, numbers, smooth))
