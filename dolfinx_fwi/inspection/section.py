"""The part under the array, calibrated: what every step of an inspection starts from."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.calibration import calibrate
from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.imaging.remainder import Remainder
from dolfinx_fwi.imaging.subtraction import remainder_of
from dolfinx_fwi.inspection.result import Spot
from dolfinx_fwi.inspection.screening import Peak, Screening, screen
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.measurement import Measurement, prepare_measurement
from dolfinx_fwi.planning.own_mesh import own_mesh
from dolfinx_fwi.planning.plate_case import plate_case
from dolfinx_fwi.runtime.log import quiet


@dataclass(frozen=True)
class Section:
    """Places in it are complex numbers, x + i depth, and in a block they lie somewhere across.

    Every method is collective."""

    capture: Capture
    measurement: Measurement
    comm: MPI.Intracomm

    @classmethod
    def calibrated(
        cls,
        capture: Capture,
        thickness: float | None,
        case: Case,
        comm: MPI.Intracomm,
        known: Calibration | None = None,
    ) -> "Section":
        """With a plate wherever the case describes no part. A `known` calibration is kept."""
        case = own_mesh(plate_case(case.updated(truth=()), capture, thickness, comm), None, comm)[0]
        measurement = prepare_measurement(case, capture, comm, calibrator=known or calibrate)
        return cls(capture, measurement, comm)

    def with_calibration(self, other: Calibration) -> "Section":
        """In place of its own."""
        with quiet():
            measurement = prepare_measurement(
                self.experiment.case, self.capture, self.comm, calibrator=other
            )
        return replace(self, measurement=measurement)

    @property
    def experiment(self) -> Experiment:
        """As calibrated."""
        return self.measurement.experiment

    @property
    def case(self) -> Case:
        """With the speeds, the band and the elements' response that were found."""
        settings, asked = self.measurement.settings(), self.experiment.case
        settings["data"]["window"] = asked.data.window
        return asked.updated(**settings)

    @cached_property
    def remainder(self) -> Remainder:
        """What the sound plate leaves unexplained."""
        return remainder_of(self.measurement)

    @cached_property
    def screening(self) -> Screening:
        """All views of that."""
        return screen(self.remainder, self.comm)

    def in_case(self, places: np.ndarray, across: np.ndarray | float = 0.0) -> np.ndarray:
        """(n, dimension), in the case's coordinates."""
        specimen = self.experiment.specimen
        axes = np.broadcast_arrays(places.real, specimen.box[1, 1] - places.imag, across)
        return np.column_stack(axes[: specimen.dimension])

    def from_array(self, places: np.ndarray, across: np.ndarray | float = 0.0) -> np.ndarray:
        """(n, dimension) of offset, depth and, in a block, across."""
        return self.experiment.from_array(self.in_case(places, across))

    def peak_at(self, offset: float, depth: float, across: float) -> Peak:
        """The inverse of `spot`, for a place that the user has chosen."""
        point = [offset, depth, across][: self.experiment.specimen.dimension]
        x, _, *z = self.experiment.in_case(point).tolist()
        return Peak(complex(x, depth), 0.0, (), *z)

    def describe(self, peak: Peak) -> str:
        """In an inspector's words."""
        return self.experiment.describe(self.in_case(np.array([peak.place]), peak.across)[0])

    def spot(self, peak: Peak) -> Spot:
        """A peak, as it is reported."""
        offset, depth, *across = self.from_array(np.array([peak.place]), peak.across)[0].tolist()
        return Spot(offset, depth, round(20 * math.log10(peak.over_noise), 1), peak.views, *across)
