"""`inspect_scan`: from an encoded scan to each flaw's place, length and heights, and a decision."""

import shutil
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.rules import load_rules, require_fitting
from dolfinx_fwi.inspection.checkpoint import Checkpoint, identity_of
from dolfinx_fwi.inspection.outlined import inspect_outlined, is_scanned_on_cells
from dolfinx_fwi.inspection.run import fitted_model, inspected, opened_recording, opened_section
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.model import Model
from dolfinx_fwi.inspection.verdict import plates
from dolfinx_fwi.inspection.verdict.conclusion import conclusion_of
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.planning.plate_case import is_plain_plate, read_thickness
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike, hold_folder
from dolfinx_fwi.runtime.log import collected_warnings, log
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.scan import verdict
from dolfinx_fwi.scan.baseline import median_capture
from dolfinx_fwi.scan.frames import Frames
from dolfinx_fwi.scan.outlined import OutlinedSurvey
from dolfinx_fwi.scan.result import Scan
from dolfinx_fwi.scan.survey import Stores, Survey


def inspect_scan(
    path: PathLike,
    thickness: float | str | None = None,
    *,
    case: Case | None = None,
    accept: PathLike | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Scan:
    """Inspect every frame of a scan across the array, and follow each flaw along it. Collective.

    Args:
        path: An MFMC or .nde file, whose frames are read as they are needed.
        thickness: Of the plate. Without it, it is taken from the file or from the wall echo.
        case: Overrides the choices that would be made.
        accept: A file of the user's own limits, by which each flaw is judged.
        checkpoint: A folder in which each finished step is kept.
        resume: Whether to go on from what that folder holds.
        overwrite: Whether to replace it instead.
        comm: The ranks that share the work.
    """
    case = case or Case()
    folder = None if checkpoint is None else Path(checkpoint)
    rules = on_root(comm, lambda: load_rules(accept)) if accept else None
    metres = None if thickness is None else read_thickness(thickness, "thickness")
    if (frames := on_root(comm, lambda: Frames.of(Path(path), case))) is None:
        raise InputError(f"{path}: its frames do not lie across a linear array. Use `inspect`.")
    with ExitStack() as stack:
        warnings = stack.enter_context(collected_warnings(frames.first.warnings))
        if folder is not None:
            stack.enter_context(hold_folder(folder, comm))
        identity = identity_of_a_scan(case, frames, metres)
        store = Checkpoint(folder, identity, resume, overwrite, comm)
        if folder is not None and not store.state:
            on_root(comm, lambda: shutil.rmtree(folder / "sections", ignore_errors=True))

        def store_of(name: str, ranks: MPI.Intracomm) -> Checkpoint:
            return Checkpoint(folder and folder / "sections" / name, identity, True, False, ranks)

        log.info("Calibrating on what the scan's %d sections have in common", len(frames))
        median = on_root(comm, lambda: median_capture(frames))
        recording = opened_recording(
            median, metres, case, store, warnings, comm, is_scanned_on_cells
        )
        require_fitting(rules, recording.experiment.specimen)
        if store.fits_an_outline:
            scan = _of_any_part(frames, recording, store, store_of, comm)
        elif recording.experiment.specimen.known or not is_plain_plate(recording.experiment):
            raise InputError(
                f"{path}: a scan needs a plate, or a drawn part whose faces can be fitted. Choose "
                "one frame with --frame."
            )
        else:
            section = opened_section(recording, store, warnings, comm)
            scan = _of_a_plate(frames, section, store, store_of)
        concluded = conclusion_of(scan._findings, rules).attributes()
        return replace(scan, **concluded, warnings=tuple(dict.fromkeys(warnings)), _rules=rules)


def identity_of_a_scan(case: Case, frames: Frames, thickness: float | None) -> dict[str, Any]:
    """Return what must be the same for a scan to be resumed."""
    return identity_of(case, frames.first, thickness) | {"the file": frames.first.checksum}


def _of_a_plate(frames: Frames, section: Section, store: Checkpoint, stores: Stores) -> Scan:
    if not section.is_calibrated:
        return verdict.failed(frames, inspected(section, store)[0])
    model = fitted_model(Model(section), store)
    survey = Survey(frames, model, stores)
    survey.screen()
    survey.search()
    return verdict.of_a_plate(frames, survey, plates.conclude(model))


def _of_any_part(
    frames: Frames, recording: Recording, store: Checkpoint, stores: Stores, comm: MPI.Intracomm
) -> Scan:
    baseline, usual = inspect_outlined(recording, store, comm)
    if not (usual and (picture := baseline._picture)):
        return verdict.failed(frames, baseline)
    survey = OutlinedSurvey(frames, usual, picture, stores)
    return verdict.of_any_part(frames, survey, baseline, picture)
