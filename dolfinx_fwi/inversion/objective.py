"""What the optimiser minimises: the normalised misfit in a band, plus the penalties."""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.fem.penalty import Penalty
from dolfinx_fwi.inversion.unknowns import Unknowns
from dolfinx_fwi.modelling.engine import Engine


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

    def __init__(self, engine: Engine, unknowns: Unknowns) -> None:
        settings = engine.setup.case.inversion
        self._engine, self._unknowns = engine, unknowns
        self._bands = [*(settings.bands or ()), None]
        self.stages = max(1, len(self._bands) - 1)
        self._penalty = None
        if settings.total_variation or settings.tikhonov:
            self._penalty = Penalty(
                engine.setup.gamma_space,
                settings.total_variation or 0.0,
                settings.tikhonov or 0.0,
                engine.survey.wavelength,
            )

    def evaluate(self, x: np.ndarray, stage: int, first: Evaluation | None) -> Evaluation:
        """The misfit is divided by that of the `first` evaluation, or by itself."""
        model = self._unknowns.model(x)
        misfits, gradient = self._engine.evaluate(model, self._bands, stage)
        unit = abs((misfits if first is None else first.misfits)[stage]) or 1.0
        value, gradient = misfits[stage] / unit, gradient / unit
        if self._penalty is not None:
            cost, slope = self._penalty(model)
            value, gradient = value + cost, gradient + slope
        return Evaluation(
            stage, x.copy(), float(value), self._unknowns.pull_back(x, gradient), misfits
        )
