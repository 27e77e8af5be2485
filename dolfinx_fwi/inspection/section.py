"""The part under the array, calibrated: what every step of an inspection starts from."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.imaging.subtraction import residual_of
from dolfinx_fwi.inspection.ends import before_the_ends, find_ends
from dolfinx_fwi.inspection.result import Spot
from dolfinx_fwi.inspection.screening import Peak, Screening, screen
from dolfinx_fwi.inspection.sizing.searches import Searches
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.measurement import Measurement, Recording


@dataclass(frozen=True)
class Section:
    """A recording under one calibration. Every method is collective.

    Places in it are complex numbers, x + i depth, and in a block they lie somewhere across.

    Attributes:
        given: What is left to explain, if that is known better than from the model, as in a scan.
    """

    recording: Recording
    calibration: Calibration | None
    comm: MPI.Intracomm
    known_ends: tuple[float, ...] | None = None
    given: Residual | None = None

    @cached_property
    def measurement(self) -> Measurement:
        """The capture as alike elements would have recorded it."""
        return self.recording.measurement(self.calibration)

    @property
    def experiment(self) -> Experiment:
        """As calibrated."""
        return self.measurement.experiment

    @property
    def is_calibrated(self) -> bool:
        """Whether its calibration, if it has one, gives a pulse and a pose that can be used."""
        return not (self.calibration and self.calibration.why_it_failed)

    @property
    def case(self) -> Case:
        """With the speeds, the band and the elements' response that were found."""
        settings, stated = self.measurement.settings(), self.experiment.case
        settings["data"]["window"] = stated.data.window
        return stated.updated(**settings)

    @cached_property
    def _subtracted(self) -> tuple[Residual, tuple[float, ...]]:
        if self.given is not None:
            return self.given, self.known_ends or ()
        residual = residual_of(self.measurement, self.comm)
        ends = find_ends(residual) if self.known_ends is None else self.known_ends
        return before_the_ends(residual, ends), ends

    @property
    def residual(self) -> Residual:
        """What the sound part leaves unexplained."""
        return self._subtracted[0]

    @property
    def ends(self) -> tuple[float, ...]:
        """The x of the part's ends, where they show."""
        return self._subtracted[1]

    @cached_property
    def screening(self) -> Screening:
        """All views of the residual."""
        return screen(self.residual, self.comm)

    def is_beyond_an_end(self, x: np.ndarray | float) -> np.ndarray:
        """Return whether some places lie at an end, or outside the part."""
        middle, margin = self.experiment.layout.centers[:, 0].mean(), 1.5 * self.residual.wavelength
        beyond = [(x - end) * np.sign(end - middle) > -margin for end in self.ends]
        return np.any([np.zeros(np.shape(x), bool), *beyond], axis=0)

    @cached_property
    def searches(self) -> Searches:
        """The searches for its first flaw."""
        return Searches(self.residual, self.screening.peaks, self.comm)

    @property
    def direction(self) -> int:
        """1 if offsets rise with x, and else -1."""
        return int(np.sign(np.diff(self.from_array(np.array([0j, 1]))[:, 0]).item()))

    def in_case(self, places: np.ndarray, across: np.ndarray | float = 0.0) -> np.ndarray:
        """Return places as (n, dimension), in the case's coordinates."""
        axes = np.broadcast_arrays(places.real, self.experiment.level - places.imag, across)
        return np.column_stack(axes[: self.experiment.specimen.dimension])

    def from_array(self, places: np.ndarray, across: np.ndarray | float = 0.0) -> np.ndarray:
        """Return places as (n, dimension) of offset, depth and, in a block, across."""
        return self.experiment.from_array(self.in_case(places, across))

    def peak_at(self, offset: float, depth: float, across: float) -> Peak:
        """Return the inverse of `spot`, for a place that the user has chosen."""
        point = [offset, depth, across][: self.experiment.specimen.dimension]
        x, _, *z = self.experiment.in_case(point).tolist()
        return Peak(complex(x, depth), 0.0, (), *z)

    def describe(self, peak: Peak) -> str:
        """Return a peak's place in an inspector's words."""
        return self.experiment.describe(self.in_case(np.array([peak.place]), peak.across)[0])

    def spot(self, peak: Peak, cause: str | None = None) -> Spot:
        """Return a peak, as it is reported."""
        offset, depth, *across = self.from_array(np.array([peak.place]), peak.across)[0].tolist()
        level = round(20 * math.log10(max(peak.over_noise, 0.01)), 1)
        return Spot(offset, depth, level, peak.views, across[0] if across else None, cause)
