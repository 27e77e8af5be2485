"""What the optimiser minimises: the normalised misfit in a band, plus the penalties."""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.data.misfits import Misfit
from dolfinx_fwi.data.processing import ALL_FREQUENCIES
from dolfinx_fwi.fem.penalty import Penalty, Regulariser, built_in_regulariser
from dolfinx_fwi.inversion.parameters import Parameters
from dolfinx_fwi.simulation.fit import DataFit


@dataclass(frozen=True)
class Evaluation:
    """The objective at `x`, in the band numbered `stage`.

    Attributes:
        misfits: Not normalised: in each stage's band, and last in the whole of `data.band`.
    """

    stage: int
    x: np.ndarray
    value: float
    gradient: np.ndarray
    misfits: np.ndarray


class Objective:
    """Every method is collective."""

    def __init__(
        self,
        fit: DataFit,
        parameters: Parameters,
        misfit: Misfit,
        regulariser: Regulariser | None = None,
    ) -> None:
        search, space = fit.plan.search, fit.simulation.gamma_space
        self._fit, self._parameters, self._misfit = fit, parameters, misfit
        self._bands = [*search.bands, ALL_FREQUENCIES]
        self.stages = max(1, len(search.bands))
        self._own = None if regulariser is None else Penalty(space, regulariser, fit.shape[0])
        self._penalties = [] if self._own is None else [self._own]
        if search.total_variation or search.tikhonov:
            weights = search.total_variation, search.tikhonov
            built_in = built_in_regulariser(space, *weights, fit.plan.experiment.wavelength)
            self._penalties.append(Penalty(space, built_in, fit.shape[0]))

    def probes(self) -> dict[str, list[float]]:
        """Return figures by which a user's regulariser and parametrisation can be known again."""
        probes = self._parameters.probes()
        if self._own is not None:
            value, gradient = self._own(np.random.default_rng(0).uniform(0.5, 1, self._fit.shape))
            probes["regulariser"] = [value, float(np.linalg.norm(gradient))]
        return probes

    def evaluate(self, x: np.ndarray, stage: int, first: Evaluation | None) -> Evaluation:
        """The misfit is divided by that of the `first` evaluation, or by itself."""
        model = self._parameters.model(x)
        corrections = self._parameters.corrections(x)
        misfits, gradient, slopes = self._fit.evaluate(
            model, self._misfit, self._bands, stage, corrections
        )
        unit = abs((misfits if first is None else first.misfits)[stage]) or 1.0
        value, gradient = misfits[stage] / unit, gradient / unit
        slopes = {name: each / unit for name, each in slopes.items()}
        for penalty in self._penalties:
            cost, slope = penalty(model)
            value, gradient = value + cost, gradient + slope
        return Evaluation(
            stage, x.copy(), float(value), self._parameters.pull_back(x, gradient, slopes), misfits
        )
