"""The model's error in a flaw's echoes, as a complex gain for each family of paths.

A real probe loads the face that it rests on and its beam spreads out of the plane, so an echo is less
certain with each skip and each conversion. Family f of the model m gets the gain g that minimises

    |d - g m|² + T |g - 1|² / σ_f².

The errors of a model do not average out over samples as noise does, so T, the misfit that counts as one
standard deviation, grows with the energy of the echoes.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.rays import rays
from dolfinx_fwi.imaging.labels import Labels, nearest_arrival
from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.imaging.views import paths_of, view_names

# T is 1 and this share of the echoes' energy.
_COHERENT_ERROR = 0.02
# The variance of a gain over that of the direct L echo's, by 3 × skips + legs as T waves, up to two.
_VARIANCES = 1 + 8.0 * (np.arange(9) // 3) + 8.0 * (np.arange(9) % 3)
# A view's echo is passed over in a pair if it is fainter than this share of the strongest.
_FAINT = 0.03


class Gains(NamedTuple):
    """The gains that fit best.

    Attributes:
        factors: For each family; `energies`, of the model, and `stiffness`, T/σ², likewise.
        reduction: What they take off the misfit, less the price of their prior.
        temperature: T.
    """

    factors: np.ndarray
    energies: np.ndarray
    stiffness: np.ndarray
    reduction: float
    temperature: float


def family_of(view: str) -> int:
    """The number of its family of paths."""
    return 3 * (len(view) - len("L-L")) + min(view.count("T"), 2)


def view_arrivals(
    residual: Residual, point: np.ndarray, plate: Plate
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Each view both ways, and in each pair its echo's time and size, for a flaw at one point."""
    names, layout = view_names(residual.experiment), residual.experiment.layout
    paths = {path for name in names for path in paths_of(name)}
    traced = {path: rays(plate, layout, residual.centre, path, point[None]) for path in paths}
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

    def fit(self, modelled: np.ndarray, data: np.ndarray) -> Gains:
        """The gains with which weighted model traces explain the weighted data."""
        energies = self.labels.products(modelled, modelled).real
        overlaps = self.labels.products(modelled, data)
        temperature = 1 + _COHERENT_ERROR * np.sum(np.abs(overlaps) ** 2 / (energies + 1))
        stiffness = temperature / self._variances
        factors = (overlaps + stiffness) / (energies + stiffness)
        reduction = np.abs(overlaps + stiffness) ** 2 / (energies + stiffness) - stiffness
        return Gains(factors, energies, stiffness, float(reduction.sum()), float(temperature))
