"""The steps of an inspection, one by one."""

from mpi4py import MPI
from numpy.typing import ArrayLike

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.inspection.gamma import invert_about
from dolfinx_fwi.inspection.result import Flaw, Spot
from dolfinx_fwi.inspection.run import calibrated_section
from dolfinx_fwi.inspection.sizing.flaws import flaws_of, placed
from dolfinx_fwi.inspection.sizing.own_shapes import echoes_of
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.planning.plate_case import plate_recording, read_thickness


class Inspector:
    """Calibrates a capture; its methods are the further steps of `inspect`. All are collective.

    Args:
        capture: From an array in contact, on a wedge or in water.
        thickness: Of the plate. Without it, it is taken from the wall echo and the stated speed.
        case: Overrides the choices that would be made, or describes a part that is no plate.
        comm: The ranks that share the work.
    """

    def __init__(
        self,
        capture: Capture,
        thickness: float | str | None = None,
        *,
        case: Case | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> None:
        metres = None if thickness is None else read_thickness(thickness, "thickness")
        recording = plate_recording(case or Case(), capture, metres, comm)
        self._section = calibrated_section(recording, comm)

    @property
    def case(self) -> Case:
        """The case, with the speeds, the band and the elements' response that were found."""
        return self._section.case

    @property
    def calibration(self) -> Calibration | None:
        """The calibration, or None if none was run."""
        return self._section.measurement.calibration

    def screen(self) -> list[Spot]:
        """Return the indications in all views, strongest first. Several may be one flaw's."""
        return [self._section.spot(peak) for peak in self._section.screening.peaks]

    def invert(self, offset: float, depth: float, across: float = 0.0) -> Result:
        """Return γ in a box about a place, in the lower part of the band."""
        return invert_about(self._section, self._section.peak_at(offset, depth, across))

    def fit(self, offset: float, depth: float, across: float = 0.0) -> list[Flaw]:
        """Return the simplest shape that fits about a place, as one flaw or as two holes."""
        section = self._section
        search = section.searches.at(section.peak_at(offset, depth, across))
        if not search.sketch:
            return []
        flaws = flaws_of(section, section.screening, search.run(section.screening.peaks))
        return [placed(flaw, section) for flaw in flaws]

    def echoes(self, outline: ArrayLike) -> Capture:
        """Return what a flaw would add to the A-scans, in the band and the gates of an inspection.

        The outline's points are (offset, depth). It is a void if the last is the first, and
        otherwise a crack. One end may lie on a face.
        """
        return echoes_of(self._section, outline)
