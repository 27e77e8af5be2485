"""What an inversion has found."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.imaging.defects import Defect, find_defects, overlap
from dolfinx_fwi.inversion.verdict import Verdict
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.simulation.field import Field
from dolfinx_fwi.simulation.fit import Corrections, Gather


@dataclass(frozen=True, eq=False)
class Result:
    """The state after some iterations, alike on every rank.

    Attributes:
        model: "gamma", any further fields of the scaling, and "alpha".
        misfit: Before the first iteration and after each, divided by the first value.
        evaluations: How many gradients that took.
        warnings: Those logged so far.
        case: With every default filled in, and without its truth.
        parameters: The parametrisation's x.
    """

    model: Field
    misfit: tuple[float, ...]
    evaluations: int
    warnings: tuple[str, ...]
    case: Case
    _measurement: Measurement
    _gather: Gather | None = None
    _verdict: Verdict | None = None
    _corrections: Corrections = field(default_factory=dict)
    parameters: np.ndarray | None = None

    @property
    def iterations(self) -> int:
        """How many have been taken."""
        return len(self.misfit) - 1

    @property
    def wave_speed(self) -> float:
        """As given or as calibrated."""
        return self._measurement.experiment.physics.speed

    @property
    def elements(self) -> np.ndarray:
        """The array's element centres, (elements, dimension)."""
        return self._measurement.experiment.layout.centers

    @property
    def calibration(self) -> Calibration | None:
        """The back-wall calibration, or None if none was run."""
        return self._measurement.calibration

    @cached_property
    def defects(self) -> list[Defect]:
        """The connected parts of γ < 0.5 in the known material, largest first.

        A finished run leaves out the artefacts that `reasons` names.
        """
        return list(self._verdict.defects) if self._verdict else find_defects(self.model)

    @property
    def verdict(self) -> str:
        """One of "flaws", "clear" and "inconclusive"."""
        return self._verdict.outcome if self._verdict else "inconclusive"

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why, in sentences."""
        return self._verdict.reasons if self._verdict else ("The inversion has not ended.",)

    @property
    def inspected(self) -> dict[str, list[float]] | None:
        """The range of "offset" and "depth" for which the verdict holds, if there is any."""
        corners = self._verdict.inspected if self._verdict else None
        return None if corners is None else self._measurement.experiment.ranges(corners)

    def iou(self, truth: tuple[Shape, ...]) -> float:
        """Return the intersection over union of γ < 0.5 and the true voids."""
        return overlap(self.model, truth, self.case.specimen)
