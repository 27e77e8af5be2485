"""What an inspection has found."""

from dataclasses import dataclass, field

import numpy as np

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.calibration.result import Calibration
from dolfinx_fwi.inspection.screening import Screening
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.simulation.field import Field


@dataclass(frozen=True)
class Flaw:
    """One flaw. Lengths are in metres; offsets count from below the array's centre.

    Attributes:
        kind: "hole", "crack", "notch" or "outline".
        offset: The middle of its extent along the surface, towards higher element numbers.
        top: The depth of its highest point.
        height: Its extent in depth, the through-wall height.
        width: Its extent along the surface.
        outline: Points (offset, depth).
        uncertainty: For those four, the half-width of a 95 % interval.
        shape: The fitted shape in words, such as "crack from the back wall".
        views: Those in which it stands above the noise, strongest first.
        explained: The share of the echoes above the noise that the fit explains.
        rival: The "shape" and "height" of another fit that is nearly as good, if there is one.
    """

    kind: str
    offset: float
    top: float
    height: float
    width: float
    outline: tuple[tuple[float, float], ...]
    uncertainty: dict[str, float]
    shape: str
    views: tuple[str, ...] = ()
    explained: float | None = None
    rival: dict[str, str | float] | None = None


@dataclass(frozen=True)
class Spot:
    """An indication: a peak above the noise in some views. It may be a flaw's ghost."""

    offset: float
    depth: float
    decibels_over_noise: float
    views: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Inspection:
    """Alike on every rank.

    Attributes:
        verdict: "flaws", "clear" or "inconclusive".
        reasons: Why, in sentences.
        inspected: The range of "offset" and "depth" for which the verdict holds, if there is any.
        flaws: The most significant first.
        indications: Those that no flaw accounts for.
        case: With the choices that were made.
    """

    verdict: str
    reasons: tuple[str, ...]
    inspected: dict[str, list[float]] | None
    flaws: list[Flaw]
    indications: list[Spot]
    case: Case
    warnings: tuple[str, ...]
    _measurement: Measurement
    _screening: Screening | None = None
    _models: list[Field] = field(default_factory=list)

    @property
    def wave_speed(self) -> float:
        """As calibrated."""
        return self._measurement.experiment.physics.speed

    @property
    def shear_speed(self) -> float | None:
        """As calibrated; None for scalar waves."""
        return self.case.specimen.shear_speed

    @property
    def calibration(self) -> Calibration | None:
        """The back-wall calibration, or None if none was run."""
        return self._measurement.calibration

    @property
    def elements(self) -> np.ndarray:
        """The array's element centres, in case coordinates."""
        return self._measurement.experiment.layout.centers
