"""`inspect`: from a capture to each flaw's through-wall height, and a verdict."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.inspection.gamma import inspect_by_inversion
from dolfinx_fwi.inspection.journal import Journal
from dolfinx_fwi.inspection.recalibration import recalibrated
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sequence import Sequence
from dolfinx_fwi.inversion.checkpoint import fingerprint, kept_settings
from dolfinx_fwi.planning.plate_case import is_plain_plate, read_thickness
from dolfinx_fwi.runtime.files import PathLike, hold_folder
from dolfinx_fwi.runtime.log import collected_warnings


def inspect(
    capture: Capture,
    thickness: float | str | None = None,
    *,
    case: Case | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Inspection:
    """Calibrate, screen, invert, fit shapes and judge. Collective.

    Args:
        capture: From an array in contact, on a wedge or in water.
        thickness: Of the plate. Without it, it is taken from the wall echo and the stated speed.
        case: Overrides the choices that would be made, or describes a part that is no plate.
        checkpoint: A folder in which each finished step is kept.
        resume: Whether to go on from what that folder holds.
        overwrite: Whether to replace it instead.
        comm: The ranks that share the work.
    """
    case, folder = case or Case(), None if checkpoint is None else Path(checkpoint)
    with ExitStack() as stack:
        warnings = stack.enter_context(collected_warnings(capture.warnings))
        if folder is not None:
            stack.enter_context(hold_folder(folder, comm))
        asked = None if thickness is None else read_thickness(thickness, "thickness")
        identity = fingerprint(case, capture) | {"the thickness": asked}
        journal = Journal(folder, identity, resume, overwrite, comm)
        if stored := journal.get("calibration"):
            known = stored["calibration"] and Calibration.from_json(stored["calibration"])
            case = case.updated(**stored["settings"])
            section = Section.calibrated(capture, None, case, comm, known)
            warnings[:] = stored["warnings"]
        else:
            section = recalibrated(Section.calibrated(capture, asked, case, comm))
            found = section.measurement.calibration
            kept = {"settings": kept_settings(section.case), "warnings": warnings}
            journal.put("calibration", kept | {"calibration": found and found.to_json()})
        return replace(_inspected(section, journal), warnings=tuple(dict.fromkeys(warnings)))


def _inspected(section: Section, journal: Journal) -> Inspection:
    if not is_plain_plate(section.experiment):
        return inspect_by_inversion(section)
    if failures := section.measurement.failures:
        return Inspection(
            "inconclusive", failures, None, [], [], section.case, (), section.measurement
        )
    return Sequence(section, journal).inspection()
