"""A flaw's growth from the difference of two captures.

Each capture d is a flaw's echoes m(θ), what the model lacks of this part, and new noise. What the
earlier fit leaves, d₁ − m(θ₁), is carried over to the later probe and taken from the later capture.
The same shape is then fitted to d₂ − d₁ + m(θ₁). Grain and model error cancel there as far as they
are the same, so what that fit leaves gives the error of θ₂ − θ₁. That holds only if the two
residuals, with the flaw's echoes in them, correlate.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from dolfinx_fwi.growth.changes import Growth
from dolfinx_fwi.imaging.residual import Residual, resampled
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.sizing.families import Candidate
from dolfinx_fwi.inspection.sizing.intervals import scatter_of
from dolfinx_fwi.inspection.sizing.model import FittedFlaw, Model
from dolfinx_fwi.inspection.sizing.path_gains import view_arrivals
from dolfinx_fwi.inspection.sizing.scoring import Sizing
from dolfinx_fwi.inspection.sizing.search import Search, SectionSizing

# Residuals that correlate less do not show one flaw in one way, so the model's errors differ.
LEAST_CORRELATION = 0.5
# In wavelengths: the least half-width, from the solver and from two calibrations.
_FLOOR = 0.02
_STEPS = 8
# Of the earlier pulse's greatest power: below this its spectrum is not divided by.
_WATER_LEVEL = 1e-3


@dataclass(frozen=True)
class FlawInItsModel:
    """One fitted flaw in its inspection's model."""

    model: Model
    fitted: FittedFlaw

    @classmethod
    def of(cls, model: Model, flaw: Flaw) -> "FlawInItsModel | None":
        """Return the fit of a listed flaw, if it is one shape in a section."""
        for each in model.fitted:
            is_one_shape = isinstance(each.shapes[0], Candidate) and len(each.flaws) == 1
            if is_one_shape and np.allclose(
                [each.flaws[0].offset, each.flaws[0].height], [flaw.offset, flaw.height], 0, 5e-5
            ):
                return cls(model, each)
        return None

    @property
    def shape(self) -> Candidate:
        """Its best one."""
        shape = self.fitted.shapes[0]
        assert isinstance(shape, Candidate)
        return shape

    @property
    def residual(self) -> Residual:
        """What the sound part and all other flaws leave."""
        return self.model.residual(but=self.fitted)

    def fit(self, shape: Candidate, residual: Residual) -> SectionSizing:
        """Return a shape that has been improved from the best of its heights. Collective."""
        search = Search(residual, self.fitted.peak, self.model.section.comm)
        misfit, shapes = search.by_height(shape)
        start = min(map(misfit.quick_scorer(0.0), shapes), key=lambda each: each.misfit)
        starts = [shapes[0]] if start.numbers is shapes[0].numbers else [shapes[0], start]
        improved = [misfit.improved(misfit.improved(each, _STEPS), _STEPS) for each in starts]
        return Sizing.of([min(improved, key=lambda each: each.misfit)], misfit)


def growth_of(earlier: FlawInItsModel, later: FlawInItsModel) -> Growth | None:
    """Return the growth of the height, or None if the two residuals do not correlate.

    Collective.
    """
    before = earlier.fit(earlier.shape, earlier.residual)
    start = _moved_onto(before.best, later.shape)
    alone = later.fit(start, later.residual)
    if not np.isfinite(before.best.misfit + alone.best.misfit):
        return None
    whole = _carried(earlier.residual, before, later.residual, alone)
    if _correlation(whole, alone, later) < LEAST_CORRELATION:
        return None
    left = _carried(_left_by(before, earlier.residual), before, later.residual, alone)
    after = later.fit(alone.best, later.residual.less(left, 0 * left))
    growth = after.best.height - before.best.height
    half = float(np.hypot(2 * scatter_of(after)[0, 2], _FLOOR * after.misfit.wavelength))
    return Growth(growth, growth - half, growth + half)


def _correlation(carried: np.ndarray, sizing: SectionSizing, later: FlawInItsModel) -> float:
    """Return the correlation of signals with a later residual, at its flaw's echoes. Collective."""
    ours, theirs = sizing.misfit.data, sizing.misfit.data_of(carried, later.residual)
    focus = np.abs(sizing.fitted)
    overlap = np.sum(focus * (theirs.conj() * ours).real)
    energies = [np.sum(focus * np.abs(each) ** 2, dtype=float) for each in (ours, theirs)]
    return float(later.model.section.comm.bcast(overlap / np.sqrt(np.prod(energies) + 1e-30)))


def _moved_onto(shape: Candidate, other: Candidate) -> Candidate:
    """Return a shape with its deepest point where another's is, in that one's plate."""
    shape = replace(shape.deeper(other.thickness / shape.thickness), thickness=other.thickness)
    ours, theirs = (e.outlines[0][e.outlines[0].imag.argmax()] for e in (shape, other))
    return shape.aside(theirs.real - ours.real)


def _left_by(sizing: SectionSizing, residual: Residual) -> Residual:
    echoes, wall = sizing.misfit.echoes(sizing.best, residual)
    return residual.less(echoes + wall, 0 * echoes)


def _carried(
    earlier: Residual, before: SectionSizing, onto: Residual, after: SectionSizing
) -> np.ndarray:
    """Return some earlier signals as the later probe would have recorded them.

    Each later pair takes the earlier one that stood closest to it, seen from the flaw. Its signal
    is delayed by the difference of their direct echoes, and given the later pulse.
    """
    points = [each.best.points[each.best.points[:, 1].argmax()] for each in (before, after)]
    old, new = (_pairs_from(*each) for each in zip((earlier, onto), points, strict=True))
    distances = np.abs(new[:, None] - old).max(axis=2)
    rows = distances.argmin(axis=1)
    old_times, new_times = (
        view_arrivals(each, point, each.experiment.plate)[1][0] - each.pulse.delay
        for each, point in zip((earlier, onto), points, strict=True)
    )
    length = fft.next_fast_len(2 * len(earlier.times), real=True)
    frequencies = fft.rfftfreq(length, earlier.times[1] - earlier.times[0])
    ours, theirs = (e.pulse.spectrum(frequencies) * e.gain(frequencies) for e in (onto, earlier))
    power = np.abs(theirs) ** 2
    exchange = ours * theirs.conj() / (power + _WATER_LEVEL * power.max())
    delays = np.exp(-2j * np.pi * np.outer(new_times - old_times[rows], frequencies))
    traces = fft.irfft(fft.rfft(earlier.signals.real[rows], length) * exchange * delays, length)
    signals = resampled(traces[:, : len(earlier.times)], earlier.times, onto.times, np.ones_like)
    is_recorded = (earlier.times[0] <= onto.times) & (onto.times <= earlier.times[-1])
    is_near = distances.min(axis=1) < onto.wavelength / 2
    return np.asarray(signals * is_recorded * is_near[:, None], np.complex64)


def _pairs_from(residual: Residual, point: np.ndarray) -> np.ndarray:
    """Return each pair's two places along the array from a point, the lower first."""
    x = residual.experiment.layout.centers[:, 0] - point[0]
    return np.sort(x[np.column_stack([residual.first, residual.second])], axis=1)
