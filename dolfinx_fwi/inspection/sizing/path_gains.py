"""The model's error in a flaw's echoes, as a complex gain for each family of paths.

A real probe loads the face that it rests on and its beam spreads out of the plane, so an echo is
less certain with each skip and each conversion. The families f of a model m get the gains g that
minimise

    Σ |d - g m|² + T log(1 + |g - a|² / a²σ_f²)  +  T (a - 1)² / σ²,

where a is the real amplitude that they share. That prior has heavy tails, so an echo which the data
lack costs little, and cannot sink one that they hold. For the main view it is Gaussian instead. The
errors of a model do not average out over samples as noise does, so T, the misfit that counts as one
standard deviation, grows with the energy of the echoes.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.rays import rays
from dolfinx_fwi.imaging.labels import Labels, nearest_arrival
from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.imaging.views import echo_names, main_view, paths_of

# T is 1 and this share of the echoes' energy.
_COHERENT_ERROR = 0.02
# The variance of a gain over that of the direct L echo's, by 3 × skips + legs as T waves, up to
# two.
_VARIANCES = 1 + 8.0 * (np.arange(9) // 3) + 8.0 * (np.arange(9) % 3)
# A view's echo is passed over in a pair if it is fainter than this share of the strongest.
_FAINT = 0.03
_REWEIGHTINGS, _LEAST_AMPLITUDE = 4, 0.2


class Gains(NamedTuple):
    """The gains that fit best.

    Attributes:
        factors: For each family; `energies`, of the model, and `stiffness`, of the prior, likewise.
        curvature: Of the misfit by the shared amplitude.
        reduction: What they take off the misfit, less the price of their prior.
        temperature: T.
    """

    factors: np.ndarray
    energies: np.ndarray
    stiffness: np.ndarray
    curvature: float
    reduction: float
    temperature: float

    def taken_up(self, overlaps: np.ndarray) -> np.ndarray:
        """Return what the gains take off a Hessian, from the overlaps (columns, families)."""
        scale = self.energies + self.stiffness
        shared = overlaps.real @ (self.stiffness / scale)
        return np.asarray(
            (overlaps.conj() @ (overlaps / scale).T).real
            + np.outer(shared, shared) / self.curvature
        )


def family_of(view: str) -> int:
    """Return the number of its family of paths."""
    return 3 * (len(view) - len("L-L")) + min(view.count("T"), 2)


def view_arrivals(
    residual: Residual, point: np.ndarray, plate: Plate
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return each view both ways, and its echo's time and size in each pair, for a point flaw."""
    names, layout = echo_names(residual.experiment), residual.experiment.layout
    paths = {path for name in names for path in paths_of(name)}
    metal, points = residual.experiment.metal, point[None]
    traced = {e: rays(plate, layout, residual.centre, e, points, metal=metal) for e in paths}
    ways = [
        (traced[a], traced[b]) for name in names for a, b in (paths_of(name), paths_of(name)[::-1])
    ]
    times = [out.times[residual.first, 0] + back.times[residual.second, 0] for out, back in ways]
    sizes = [
        out.weights[residual.first, 0] * back.weights[residual.second, 0] for out, back in ways
    ]
    return np.repeat(names, 2).tolist(), np.array(times) + residual.pulse.delay, np.abs(sizes)


class PathGains:
    """Sorts a residual's samples into the families of a flaw at some point, and fits their gains.

    Attributes:
        nearest: For each sample, the number of the nearest of the `view_arrivals`.
    """

    def __init__(self, residual: Residual, point: np.ndarray) -> None:
        names, times, sizes = view_arrivals(residual, point, residual.experiment.plate)
        times[sizes < _FAINT * sizes.max(axis=0)] += 1
        self.nearest = nearest_arrival(residual.times, times)
        families = np.array([family_of(name) for name in names])
        self.labels = Labels(families[self.nearest], len(_VARIANCES))
        self._variances = residual.path_error**2 * _VARIANCES
        self._main = family_of(main_view(residual))
        self._amplitude_variance = residual.amplitude_error**2

    def fit(self, modelled: np.ndarray, data: np.ndarray) -> Gains:
        """Return the gains with which weighted model traces explain the weighted data."""
        energies = self.labels.products(modelled, modelled).real
        overlaps = self.labels.products(modelled, data)
        temperature = 1 + _COHERENT_ERROR * np.sum(np.abs(overlaps) ** 2 / (energies + 1))
        prior, amplitude = temperature / self._amplitude_variance, 1.0
        factors = np.where(energies > 1, overlaps / (energies + 1e-30), 1)
        # Iteratively reweighted least squares, from the gains that fit best with no prior.
        for _ in range(_REWEIGHTINGS):
            squares = np.abs(factors - amplitude) ** 2 * self._may_fade(factors, amplitude)
            stiffness = temperature / (amplitude**2 * self._variances + squares)
            coupling = stiffness / (energies + stiffness)
            curvature = coupling @ energies + prior
            amplitude = max((coupling @ overlaps.real + prior) / curvature, _LEAST_AMPLITUDE)
            factors = (overlaps + stiffness * amplitude) / (energies + stiffness)
        squares = np.abs(factors / amplitude - 1) ** 2 / self._variances
        costs = np.where(self._may_fade(factors, amplitude), np.log1p(squares), squares)
        prior_cost = temperature * costs.sum() + prior * (amplitude - 1) ** 2
        reduction = (
            2 * np.vdot(factors, overlaps).real - np.abs(factors) ** 2 @ energies - prior_cost
        )
        return Gains(
            factors, energies, stiffness, float(curvature), float(reduction), float(temperature)
        )

    def _may_fade(self, factors: np.ndarray, amplitude: float) -> np.ndarray:
        """Return which priors have heavy tails: all but the main one and any far too strong."""
        return np.asarray(
            (np.abs(factors) < 2 * amplitude) & (np.arange(len(factors)) != self._main)
        )
