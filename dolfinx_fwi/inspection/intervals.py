"""95 % intervals of a fitted shape's measures.

The Hessian and white noise alone give intervals many times too small, since what a fit leaves is
mostly the model's error. So the data are cut into parts along the aperture, the offset, the gates
and the band, and the interval follows from how far the parts pull apart.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.inspection.misfit import Detail
from dolfinx_fwi.inspection.sizing import AnySizing
from dolfinx_fwi.inspection.trial import Trial, extent

MEASURES = ("offset", "top", "height", "width")
# Those of a flaw in a block go on with its middle and its extent across the section.
ACROSS = ("across", "length")
_PARTS = 4
# Few parts understate their own scatter, since their pulls add up to nothing.
_FEW_PARTS = 1.5
# In wavelengths: the solver's own error, and the shift that an error as strong as the echoes gives.
_FLOOR, _MODEL_ERROR = 0.015, 0.3
# In wavelengths: the spread of a number on which the data say nothing.
_PRIOR = 1.0
# Of a speed that was stated and could not be fitted.
_UNCALIBRATED = 0.01
# Minima within so many tolerances of the best cannot be ruled out.
_RIVALS = 2.0


def rivals(sizing: AnySizing) -> list[Trial]:
    """Other shapes that fit nearly as well, and are no more complicated than their fit warrants."""
    best = sizing.best

    def behind(shape: Trial) -> float:
        priced = sizing.cost(shape) - sizing.cost(best)
        return max((shape.misfit - best.misfit) / sizing.tolerance, priced)

    return sorted((each for each in sizing.shapes[1:] if behind(each) < _RIVALS), key=behind)


def half_widths(sizing: AnySizing, calibration: Calibration | None) -> np.ndarray:
    """Shaped like the best shape's measures."""
    best, misfit, wavelength = sizing.best, sizing.misfit, sizing.misfit.wavelength
    modelled, measures = misfit.modelled(best), best.measures
    columns, residual = (
        misfit.linearised(best, modelled, misfit.modelled(best, Detail.WALL)),
        misfit.residual(modelled),
    )
    columns[:-1] *= wavelength
    flat = columns.reshape(len(columns), -1)
    covariance = np.linalg.inv((flat @ flat.T).astype(float) + np.eye(len(flat)) / _PRIOR**2)
    steps = 1e-4 * wavelength * np.eye(len(best.numbers))
    slopes = np.array([(best.moved(step).measures - measures).ravel() / 1e-4 for step in steps]).T
    influence = slopes @ covariance[:-1]

    variance = np.einsum("mi,mi->m", influence[:, :-1], slopes)
    for pulls in _pulls(misfit.part.first, misfit.part.second, columns, residual):
        variance = np.maximum(variance, _FEW_PARTS**2 * np.sum((influence @ pulls) ** 2, axis=1))
    floor = wavelength * (_FLOOR + _MODEL_ERROR * np.sqrt(sizing.left_over))
    spread = _UNCALIBRATED
    if calibration and "wave_speed" in calibration.spread:
        spread = calibration.spread["wave_speed"] / calibration.wave_speed
    # The wall echo pins the wall, so an error in the speed moves what is far from it.
    levers = np.column_stack(
        [np.abs(measures[:, 0]), best.thickness - measures[:, 1], *np.abs(measures.T[2:])]
    )
    widths = np.sqrt(4 * variance.reshape(measures.shape) + (2 * spread * levers) ** 2 + floor**2)

    for rival in rivals(sizing):
        theirs = rival.measures
        if len(theirs) != len(measures):
            theirs = np.array([extent(np.concatenate(rival.outlines))])
        nearest = np.abs(theirs[:, None, :2] - measures[:, :2]).sum(axis=2).argmin(axis=0)
        widths = np.maximum(widths, np.abs(theirs[nearest] - measures) + floor)
    return np.asarray(np.minimum(widths, best.thickness))


def _pulls(
    first: np.ndarray, second: np.ndarray, columns: np.ndarray, residual: np.ndarray
) -> Iterator[np.ndarray]:
    """For each way to cut the data, (numbers, parts): the misfit's slope in each part."""
    products, power = columns * residual, columns[-1] ** 2
    spectra = fft.rfft(columns)
    cuts = [
        (products.sum(axis=2), power.sum(axis=1), np.argsort(first + second)),
        (products.sum(axis=2), power.sum(axis=1), np.argsort(np.abs(first - second))),
        (products.sum(axis=1), power.sum(axis=0), slice(None)),
        (
            (spectra.conj() * fft.rfft(residual)).real.sum(axis=1) * 2 / residual.shape[1],
            np.sum(np.abs(spectra[-1]) ** 2, axis=0),
            slice(None),
        ),
    ]
    for slopes, energy, order in cuts:
        part = np.minimum(
            _PARTS * np.cumsum(energy[order]) / (energy.sum() + 1e-30), _PARTS - 1
        ).astype(int)
        yield slopes[:, order] @ np.eye(_PARTS)[part]
