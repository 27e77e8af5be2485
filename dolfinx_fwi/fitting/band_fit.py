"""One Gauss–Newton fit of whole A-scans, for a part of any outline.

The model is  gains × loss × pulse × (the sound part's echoes + those of any flaws).  Its unknowns
are the faces, both speeds, the loss, each element's gain and delay, the pulse and the flaws. One
march gives the derivatives by all of them.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import ndimage, signal

from dolfinx_fwi.background.band import real_product
from dolfinx_fwi.background.sound_part import SoundPart
from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.fitting.drawn_part import DELAY_PRIOR, GAIN_PRIOR, DrawnPart, PartState
from dolfinx_fwi.fitting.least_squares import Blocks, Linearised
from dolfinx_fwi.scattering import born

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


class BandFit:
    """The fit in one band, about one march.

    Attributes:
        residual: The weighted A-scans, less the model with the echoes that it was given.
        left: The share of the usable A-scans' energy that the model does not explain.
    """

    def __init__(
        self, drawn: DrawnPart, state: PartState, part: SoundPart, echoes: np.ndarray | float
    ) -> None:
        self.drawn, self.state, self.part, self.band = drawn, state, part, part.band
        self.measured, self.usable = drawn.measured(self.band)
        self.part_spectra = part.spectra(drawn.pairs)
        self._spectra = self.part_spectra + echoes
        self._scale = 1 / float(np.abs(self._spectra).max())
        (tx, rx), omega = drawn.pairs, self.band.omega
        elements = drawn.gains(state)[:, None] * np.exp(-1j * np.outer(drawn.delays(state), omega))
        self._elements = (self._scale * elements[tx] * elements[rx]).astype(np.complex64)
        self._lossy = self.band.synthesis * np.exp(np.tensordot(state.loss, self._loss_terms, 1))
        self._power = _smoothed(np.abs(signal.hilbert(self.measured)) ** 2 / 2, 1.5)
        self.weights = self._weights_for(self.measured)
        for _ in range(2):
            self._fit_pulse()
            self.modelled = self._in_time(self._spectra, self._synthesis)
            self.weights = self._weights_for(self.measured - self.modelled)
        self.residual = self.weights * (self.measured - self.modelled)
        unexplained = self.usable * (self.measured - self.modelled)
        self.left = float(np.sum(unexplained**2) / np.sum((self.usable * self.measured) ** 2))

    @property
    def _loss_terms(self) -> np.ndarray:
        """The logarithm of the loss is a sum of these, (terms, frequencies, times)."""
        share = self.band.times / self.band.end
        rise = self.band.omega.real[:, None] / (2 * np.pi * self.drawn.frequency)
        return _LOSS * np.array(np.broadcast_arrays(-share, -share * rise, share * (1 - share)))

    @cached_property
    def _lags(self) -> np.ndarray:
        """The times of the pulse's samples."""
        top = self.band.top
        return np.arange(-0.5 / top, _PULSE / self.drawn.frequency + 0.5 / top, self.band.times[1])

    def _in_time(self, spectra: np.ndarray, synthesis: np.ndarray) -> np.ndarray:
        return real_product(spectra * self._elements, synthesis)

    def _pulse_columns(self) -> np.ndarray:
        syntheses = self._pulse_modes[:, :, None] * self._lossy
        return np.array([self.weights * self._in_time(self._spectra, each) for each in syntheses])

    @cached_property
    def _pulse_modes(self) -> np.ndarray:
        """The spectrum of each of the pulse's samples, at the size that the echoes need."""
        impulse = self._in_time(self._spectra, self._lossy) * self.usable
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
        drawn, band, (lattice, in_metal) = self.drawn, self.band, self.drawn.lattice(self.part)
        points, step = lattice[in_metal], abs(lattice[1, 0] - lattice[0, 0])
        # The sum is too coarse for the strong waves along the probe's face, which hardly count.
        areas = step**2 * ramp(np.abs(points.imag) / (3 * step) - 0.5)
        by_shear = self.shown(born.by_the_shear_speed(self.part, points, areas, drawn.pairs))
        hastened = self._synthesis * np.outer(1j * band.omega, band.times - self.pulse.delay)
        by_both = self.weights * self._in_time(self._spectra, hastened)
        return np.array([by_both - by_shear, by_shear])

    @cached_property
    def columns(self) -> Blocks:
        """The weighted model's derivatives by the sound part's unknowns and by the pulse."""
        drawn, part, (tx, rx) = self.drawn, self.part, self.drawn.pairs
        by_loss = [self._in_time(self._spectra, self._synthesis * t) for t in self._loss_terms]
        own = np.eye(len(self.state.gains), dtype=np.float32)
        takes_part = (own[tx] + own[rx]).T[:, :, None]
        delayed = self.shown(
            self._spectra * (-1j * DELAY_PRIOR / drawn.frequency * self.band.omega)
        )
        return {
            "faces": self.shown(born.by_the_faces(part, drawn.modes, drawn.pairs)),
            "speeds": (self._by_the_speeds().T * drawn.speed_priors.astype(np.float32)).T,
            "loss": self.weights * np.array(by_loss),
            "gains": takes_part
            * (drawn.is_free("gains") * GAIN_PRIOR * self.weights * self.modelled),
            "delays": takes_part * (drawn.is_free("delays") * delayed),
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
        is_seen = drawn.is_within(outline.nodes)
        moves = np.abs((step["faces"] @ drawn.modes * outline.normals.conj()).real[is_seen])
        longest = _LONGEST_STEP * self.part.material.speeds[-1] / self.band.top
        share = min(1.0, longest / max(moves.max(initial=0), 1e-30))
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
