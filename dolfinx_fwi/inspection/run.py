"""`inspect`: from a capture to each flaw's through-wall height, and a verdict."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.calibration.run import calibrate
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.inspection.checkpoint import Checkpoint
from dolfinx_fwi.inspection.gamma import gamma_of, inspect_by_inversion
from dolfinx_fwi.inspection.model import Model
from dolfinx_fwi.inspection.plain import inspect_by_tfm, plain_tfm
from dolfinx_fwi.inspection.refit import settled
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.verdict import conclude
from dolfinx_fwi.inversion.checkpoint import fingerprint
from dolfinx_fwi.planning.plate_case import is_plain_plate, plate_recording, read_thickness
from dolfinx_fwi.runtime.files import PathLike, hold_folder
from dolfinx_fwi.runtime.log import collected_warnings, counted, log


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
    """Calibrate, screen, fit shapes and judge. Collective.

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
        store = Checkpoint(folder, identity, resume, overwrite, comm)
        if store.state:
            section = _resumed(capture, case, store.state, comm)
            warnings[:] = store.state["warnings"]
        else:
            section = calibrated_section(capture, asked, case, comm)
            store.begin(section, warnings)
        return replace(_inspected(section, store), warnings=tuple(dict.fromkeys(warnings)))


def calibrated_section(
    capture: Capture, thickness: float | None, case: Case, comm: MPI.Intracomm
) -> Section:
    """The first stage of an inspection. Collective."""
    recording = plate_recording(case, capture, thickness, comm)
    section = Section(recording, recording.calibration(calibrate, comm), comm)
    has_views = section.is_calibrated and is_plain_plate(section.experiment)
    return settled(section) if has_views else section


def _resumed(capture: Capture, case: Case, state: dict[str, Any], comm: MPI.Intracomm) -> Section:
    recording = plate_recording(case.updated(**state["settings"]), capture, None, comm)
    recording = replace(recording, stated=replace(recording.stated, wall=state["wall"]))
    found = state["calibration"] and Calibration.from_json(state["calibration"])
    return Section(recording, found, comm)


def _inspected(section: Section, store: Checkpoint) -> Inspection:
    if not is_plain_plate(section.experiment):
        return inspect_by_inversion(section)
    if not section.is_calibrated:
        return inspect_by_tfm(section)
    model, state = Model(section), store.state
    views, peaks = len(model.screening.images), len(model.screening.peaks)
    log.info("Screened %s: %s", counted(views, "view"), counted(peaks, "peak"))
    for stored in state["flaws"]:
        model.restore(stored)
    is_open = not state["finished"]
    model.complete(is_open, is_open and not state["frozen"], lambda: store.keep(model, False))
    store.keep(model, True)
    inspection = conclude(model)
    tfm = plain_tfm(model.section) if inspection.verdict == "inconclusive" else None
    return replace(inspection, _models=gamma_of(model, inspection.indications), _tfm=tfm)
