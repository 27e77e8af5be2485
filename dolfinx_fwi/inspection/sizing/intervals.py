"""95 % intervals of a fitted shape's measures.

The Hessian and white noise alone give intervals many times too small, since what a fit leaves is
mostly the model's error. So the data are cut into parts along the aperture, the offset, the gates
and the band, and the interval follows from how far the parts pull apart.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.sizing.misfit import Detail
from dolfinx_fwi.inspection.sizing.path_gains import Gains, family_of
from dolfinx_fwi.inspection.sizing.scoring import AnySizing, equal_parts
from dolfinx_fwi.inspection.sizing.trial import Trial, extent
from dolfinx_fwi.thresholds import (
    ERROR_IN_A_PLATE,
    RIVAL_IN_A_PLATE,
    SHIFT_BY_A_MISFIT,
    UNCALIBRATED_SPEED,
)

MEASURES = ("offset", "top", "height", "width")
# Those of a flaw in a block go on with its middle and its extent across the section.
ACROSS = ("across", "length")
_PARTS = 4
# Small-sample correction: the block scores sum to zero.
_FEW_PARTS = 1.5
# In wavelengths: the spread of a number on which the data say nothing.
_PRIOR = 1.0
# By so much a hole's direct echo is usually off.
_USUAL_GAIN = 0.15
# Later echoes count as held by the data from this share of the direct one's gain, and from about
# this energy over the noise's.
_LATER_ECHOES, _FAINT_ECHOES = 0.35, 100.0


def rivals(sizing: AnySizing) -> list[Trial]:
    """Return the other shapes that fit nearly as well, and whose fit warrants their complexity."""
    best = sizing.best

    def behind(shape: Trial) -> float:
        priced = sizing.cost(shape) - sizing.cost(best)
        return max((shape.misfit - best.misfit) / sizing.tolerance, priced)

    flaws = (each for each in sizing.shapes[1:] if each.kind != "bore")
    return sorted((each for each in flaws if behind(each) < RIVAL_IN_A_PLATE), key=behind)


def _variances(sizing: AnySizing) -> tuple[np.ndarray, np.ndarray, Gains]:
    """Return the best shape's variances by the Hessian and by the parts, and its gains."""
    best, misfit = sizing.best, sizing.misfit
    modelled, measures = misfit.modelled(best), best.measures
    columns, hessian, gains = misfit.linearised(best, modelled, misfit.modelled(best, Detail.WALL))
    prior = gains.temperature * np.eye(len(hessian)) / _PRIOR**2
    steps = 1e-4 * misfit.wavelength * np.eye(len(best.numbers))
    slopes = np.array([(best.moved(step).measures - measures).ravel() / 1e-4 for step in steps]).T
    influence = slopes @ np.linalg.inv(hessian + prior)
    by_the_hessian = np.abs(np.einsum("mi,mi->m", influence, slopes))

    labels, scale = misfit.gains.labels, gains.energies + gains.stiffness
    for column in columns:
        column -= labels.spread(labels.products(modelled, column) / scale) * modelled
    cuts = [np.sum((influence @ pulls) ** 2, axis=1) for pulls in _pulls(sizing, columns)]
    by_the_parts = _FEW_PARTS**2 * np.max(cuts, axis=0)
    return by_the_hessian.reshape(measures.shape), by_the_parts.reshape(measures.shape), gains


def scatter_of(sizing: AnySizing) -> np.ndarray:
    """Return each measure's standard deviation from what the fit leaves, (flaws, measures)."""
    by_the_hessian, by_the_parts, _ = _variances(sizing)
    return np.asarray(np.sqrt(np.maximum(by_the_hessian, by_the_parts)))


def half_widths(sizing: AnySizing, calibration: Calibration | None) -> np.ndarray:
    """Return the half-widths below and above the best shape's measures, (2, flaws, measures).

    A rival moves one side.
    """
    best, misfit, wavelength = sizing.best, sizing.misfit, sizing.misfit.wavelength
    by_the_hessian, by_the_parts, gains = _variances(sizing)
    variance, measures = np.maximum(gains.temperature * by_the_hessian, by_the_parts), best.measures
    floor = wavelength * (ERROR_IN_A_PLATE + SHIFT_BY_A_MISFIT * np.sqrt(sizing.model_error))
    spread, experiment = UNCALIBRATED_SPEED, misfit.part.experiment
    name = "shear_speed" if experiment.is_oblique else "wave_speed"
    if calibration and name in calibration.spread:
        spread = calibration.spread[name] / experiment.main_speed
    # The wall echo pins the wall, so an error in the speed moves what is far from it.
    levers = np.column_stack(
        [
            np.abs(measures[:, 0] - experiment.layout.centers[:, 0].mean()),
            best.thickness - measures[:, 1],
            *np.abs(measures.T[2:]),
        ]
    )
    widths = np.sqrt(4 * variance + (2 * spread * levers) ** 2 + floor**2)

    if best.kind == "hole":
        # A hole's echo grows as the root of its size, so a gain far from 1 speaks for another size.
        gain = abs(gains.factors[family_of(main_view(misfit.part))])
        doubt = abs(gain**2 - 1) * ramp((abs(gain - 1) - _USUAL_GAIN) / _USUAL_GAIN)
        # Its shadow and its echoes by way of the wall tell its size too, if the data hold them.
        skips = slice(family_of("LL-L"), None)
        energies = gains.energies[skips]
        shown = np.abs(gains.factors[skips]) ** 2 @ energies / (energies.sum() + _FAINT_ECHOES)
        doubt *= 1 - ramp(np.sqrt(shown) / (_LATER_ECHOES * gain))
        widths[:, 2:4] = np.hypot(widths[:, 2:4], doubt * measures[:, 2:4])

    sides = np.array([widths, widths])
    if best.kind == "hole":
        for diameters in _as_likely_heights(sizing):
            changes = np.multiply.outer([-1, 1], diameters - measures[:, 2])
            sides[:, :, 2:4] = np.maximum(sides[:, :, 2:4], changes[:, :, None] + floor)
    for rival in rivals(sizing):
        theirs = rival.measures
        if len(theirs) != len(measures):
            theirs = np.array([extent(np.concatenate(rival.outlines))])
        nearest = np.abs(theirs[:, None, :2] - measures[:, :2]).sum(axis=2).argmin(axis=0)
        sides = np.maximum(sides, np.multiply.outer([-1, 1], theirs[nearest] - measures) + floor)
    return np.asarray(np.minimum(sides, best.thickness))


def _as_likely_heights(sizing: AnySizing) -> np.ndarray:
    """Return the heights of a sizing's scan that cannot be ruled out, (shapes, flaws).

    The wave that creeps round a hole gives its misfit a minimum at every further cycle.
    """
    scan = np.reshape(sizing.scan, (-1, len(sizing.best.outlines) + 1))
    left, allowed = scan[:, -1], RIVAL_IN_A_PLATE * sizing.tolerance / sizing.misfit.unexplained
    return np.asarray(scan[left < left.min(initial=1) + allowed, :-1])


def _pulls(sizing: AnySizing, columns: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the misfit's slope in each part, (numbers, parts), for each way to cut the data."""
    part, left = sizing.misfit.part, sizing.misfit.data - sizing.fitted
    products = (columns.conj() * left).real
    power = np.abs(sizing.fitted) ** 2
    by_frequency = (fft.fft(columns).conj() * fft.fft(left)).real.sum(axis=1) / left.shape[1]
    cuts = [
        (products.sum(axis=2), power.sum(axis=1), np.argsort(part.first + part.second)),
        (products.sum(axis=2), power.sum(axis=1), np.argsort(part.second - part.first)),
        (products.sum(axis=1), power.sum(axis=0), np.arange(left.shape[1])),
        (
            by_frequency,
            np.sum(np.abs(fft.fft(sizing.fitted)) ** 2, axis=0),
            np.arange(left.shape[1]),
        ),
    ]
    for slopes, energies, order in cuts:
        parts = equal_parts(order, energies, _PARTS)
        yield np.transpose([slopes[:, each].sum(axis=1) for each in parts])
