"""`inspect`: from a capture to each flaw's through-wall height, and a verdict."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.calibration.remarks import warn_about
from dolfinx_fwi.calibration.run import fit_flat_plate
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.rules import load_rules, require_fitting
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.inspection.checkpoint import Checkpoint, Restart, identity_of
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.gamma import drawn_in_gamma, inspect_by_inversion, inverted_gamma
from dolfinx_fwi.inspection.outlined import inspect_outlined, is_inspected_on_cells, pose_of
from dolfinx_fwi.inspection.plain import inspect_by_tfm, plain_tfm
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.model import Model
from dolfinx_fwi.inspection.sizing.refit import settled
from dolfinx_fwi.inspection.sizing.shaping import may_be_a_flaw, shaped
from dolfinx_fwi.inspection.verdict import any_part, marched_plate
from dolfinx_fwi.inspection.verdict.conclusion import conclusion_of
from dolfinx_fwi.inspection.verdict.plates import conclude
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.planning.mesh_outline import drawn_from_its_mesh
from dolfinx_fwi.planning.plate_case import is_plain_plate, plate_recording, read_thickness
from dolfinx_fwi.runtime.files import PathLike, hold_folder
from dolfinx_fwi.runtime.log import collected_warnings, counted, log
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.thresholds import FAILED_FIT


def inspect(
    capture: Capture,
    thickness: float | str | None = None,
    *,
    case: Case | None = None,
    accept: PathLike | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Inspection:
    """Calibrate, screen, fit shapes and judge. Collective.

    Args:
        capture: From an array in contact, on a wedge or in water.
        thickness: Of the plate. Without it, it is taken from the file or from the wall echo.
        case: Overrides the choices that would be made, or describes a part that is no plate.
        accept: A file of the user's own limits, by which each flaw is judged.
        checkpoint: A folder in which each finished step is kept.
        resume: Whether to go on from what that folder holds.
        overwrite: Whether to replace it instead.
        comm: The ranks that share the work.
    """
    *_, last = inspections(
        capture,
        thickness,
        case=case,
        accept=accept,
        checkpoint=checkpoint,
        resume=resume,
        overwrite=overwrite,
        comm=comm,
    )
    return last


def inspections(
    capture: Capture,
    thickness: float | str | None,
    *,
    case: Case | None,
    accept: PathLike | None,
    checkpoint: PathLike | None,
    resume: bool,
    overwrite: bool,
    comm: MPI.Intracomm,
) -> Iterator[Inspection]:
    """Yield the result of `inspect` once it is decided, and again if γ then adds a picture."""
    case = case or Case()
    folder = None if checkpoint is None else Path(checkpoint)
    rules = on_root(comm, lambda: load_rules(accept)) if accept else None
    started = time.monotonic()
    with ExitStack() as stack:
        warnings = stack.enter_context(collected_warnings(capture.warnings))
        if folder is not None:
            stack.enter_context(hold_folder(folder, comm))
        metres = None if thickness is None else read_thickness(thickness, "thickness")
        store = Checkpoint(folder, identity_of(case, capture, metres), resume, overwrite, comm)
        recording = opened_recording(capture, metres, case, store, warnings, comm)
        require_fitting(rules, recording.experiment.specimen)
        section = None
        if store.fits_an_outline:
            verdict = marched_plate if is_plain_plate(recording.experiment) else any_part
            result, _ = inspect_outlined(recording, store, comm, verdict.conclude)
        else:
            result, section = inspected(opened_section(recording, store, warnings, comm), store)
        result = replace(result, warnings=tuple(dict.fromkeys(warnings)))
        if section and store.state["flaws"]:
            result = replace(result, _restart=Restart(capture, case, store.state))
        findings = Findings.of(result)
        concluded = conclusion_of(findings, rules).attributes()
        result = replace(result, **concluded, _findings=findings, _rules=rules)
        seconds = time.monotonic() - started
        yield result
        if section and (gamma := inverted_gamma(section, result.indications, seconds)):
            yield replace(result, _models=[*result._models, gamma])


def opened_recording(
    capture: Capture,
    thickness: float | None,
    case: Case,
    store: Checkpoint,
    warnings: list[str],
    comm: MPI.Intracomm,
    needs_cells: Callable[[Recording], bool] = is_inspected_on_cells,
) -> Recording:
    """Return the recording, with any settings that are stored, and fill `warnings`. Collective.

    A new run on a part that `needs_cells` is noted in the store as such.
    """
    if not store.state:
        recording = plate_recording(case, capture, thickness, comm)
        if case.mesh.file and (drawn := drawn_from_its_mesh(case, comm)):
            as_drawn = plate_recording(drawn, capture, thickness, comm)
            recording = as_drawn if needs_cells(as_drawn) else recording
        if needs_cells(recording):
            store.begin_part(recording, pose_of(recording, comm), warnings)
        return recording
    if case.mesh.file and store.fits_an_outline:
        case = drawn_from_its_mesh(case, comm) or case
    warnings[:] = store.state["warnings"]
    recording = plate_recording(case.updated(**store.state["settings"]), capture, None, comm)
    return replace(recording, stated=replace(recording.stated, wall=store.state["wall"]))


def opened_section(
    recording: Recording, store: Checkpoint, warnings: list[str], comm: MPI.Intracomm
) -> Section:
    """Return the section as it is stored, or else calibrated anew. Collective."""
    if store.state:
        return Section(recording, store.calibration, comm)
    store.begin(section := calibrated_section(recording, comm), warnings)
    return section


def calibrated_section(recording: Recording, comm: MPI.Intracomm) -> Section:
    """Return the section with its calibration and any fitted wall or metal. Collective."""
    section = Section(recording, recording.calibration(fit_flat_plate, comm), comm)
    if is_plain := is_plain_plate(section.experiment):
        flat, section = section, shaped(section)
        if may_be_a_flaw(section) and _flaws_explain(flat):
            section = flat
    # A flat plate's poor fit is no concern once an uneven wall or the metal has explained it.
    if section.calibration:
        warn_about(section.calibration, recording.stated)
    return settled(section) if is_plain and section.is_calibrated else section


def _flaws_explain(flat: Section) -> bool:
    """Return whether a flat wall and some flaws leave nothing unexplained. Collective."""
    if not flat.is_calibrated or flat.measurement.doubts:
        return False
    log.info("The fitted wall may be a flaw. Trying flaws over a flat wall instead")
    model = Model(settled(flat))
    model.complete(search=True, improve=True, keep=lambda: None)
    found = conclude(model)
    is_explained = bool(found.flaws) and (found.flaws[0].explained or 0) > FAILED_FIT
    is_whole = all(flaw.is_sized for flaw in found.flaws) and not found.indications
    return flat.comm.bcast(is_explained and is_whole)


def fitted_model(model: Model, store: Checkpoint, improves: bool = True) -> Model:
    """Return a new model with its flaws, beginning with any that are stored. Collective.

    Unless the model `improves`, the calibration stays as it is.
    """
    state = store.state
    views = len(model.screening.images)
    peaks = len(model.screening.peaks)
    log.info("Screened %s: %s", counted(views, "view"), counted(peaks, "peak"))
    for stored in state["flaws"]:
        model.restore(stored)
    is_open = not state["finished"]
    improves = improves and is_open and not state["frozen"]
    model.complete(is_open, improves, lambda: store.keep(model, False))
    store.keep(model, True)
    return model


def restarted(restart: Restart, comm: MPI.Intracomm) -> Model:
    """Return the model of a finished inspection, with its shapes as they were. Collective."""
    store = Checkpoint(None, {}, resume=False, overwrite=False, comm=comm)
    store.state = restart.state
    recording = opened_recording(restart.capture, None, restart.case, store, [], comm)
    model = Model(opened_section(recording, store, [], comm))
    for stored in store.state["flaws"]:
        model.restore(stored)
    return model


def inspected(
    section: Section, store: Checkpoint, draws: bool = True
) -> tuple[Inspection, Section | None]:
    """Return the inspection of a section, and the section as it ended if shapes were fitted.

    If it `draws`, it has those shapes in γ. Plain TFM then stands beside an inconclusive verdict,
    and beside views through anisotropic metal. Collective.
    """
    if not is_plain_plate(section.experiment):
        return inspect_by_inversion(section), None
    if not section.is_calibrated:
        return inspect_by_tfm(section), None
    inspection = conclude(model := fitted_model(Model(section), store))
    if draws:
        wants_tfm = inspection.verdict == "inconclusive" or inspection.materials
        tfm = plain_tfm(model.section) if wants_tfm else None
        shapes = [each.shapes[0] for each in model.fitted]
        wavelength = model.section.residual.wavelength
        gamma = [drawn_in_gamma(model.section, shapes, wavelength)] if shapes else []
        inspection = replace(inspection, _models=gamma, _tfm=tfm)
    return inspection, model.section
