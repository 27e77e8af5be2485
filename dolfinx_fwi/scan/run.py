"""`inspect_scan`: from an encoded scan to each flaw's place, length and heights, and a decision."""

import shutil
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.rules import load_rules
from dolfinx_fwi.inspection.checkpoint import Checkpoint
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inspection.run import fitted_model, inspected, opened_recording, opened_section
from dolfinx_fwi.inspection.sizing.model import Model
from dolfinx_fwi.inspection.verdict.acceptance import decided
from dolfinx_fwi.inspection.verdict.plates import conclude, verdict_of
from dolfinx_fwi.inversion.checkpoint import fingerprint
from dolfinx_fwi.planning.plate_case import is_plain_plate, read_thickness
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike, hold_folder
from dolfinx_fwi.runtime.log import collected_warnings, counted, log
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.scan.baseline import median_capture
from dolfinx_fwi.scan.frames import Frames
from dolfinx_fwi.scan.joining import gaps_of, joined_along, joined_at_their_ends
from dolfinx_fwi.scan.result import Pictures, Scan
from dolfinx_fwi.scan.survey import Summary, Survey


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
    case, folder = case or Case(), None if checkpoint is None else Path(checkpoint)
    rules = accept and on_root(comm, lambda: load_rules(accept))
    asked = None if thickness is None else read_thickness(thickness, "thickness")
    if (frames := on_root(comm, lambda: Frames.of(Path(path), case))) is None:
        raise InputError(f"{path}: its frames do not lie across a linear array. Use `inspect`.")
    with ExitStack() as stack:
        warnings = stack.enter_context(collected_warnings(frames.first.warnings))
        if folder is not None:
            stack.enter_context(hold_folder(folder, comm))
        identity = fingerprint(case, frames.first) | {"the thickness": asked}
        identity |= {"the file": frames.first.checksum}
        store = Checkpoint(folder, identity, resume, overwrite, comm)
        if folder is not None and not store.state:
            on_root(comm, lambda: shutil.rmtree(folder / "sections", ignore_errors=True))

        def store_of(name: str, ranks: MPI.Intracomm) -> Checkpoint:
            return Checkpoint(folder and folder / "sections" / name, identity, True, False, ranks)

        log.info("Calibrating on what the scan's %d sections have in common", len(frames))
        median = on_root(comm, lambda: median_capture(frames))
        recording = opened_recording(median, asked, case, store, warnings, comm)
        if recording.experiment.specimen.known or not is_plain_plate(recording.experiment):
            raise InputError(f"{path}: a scan needs a plain plate. Choose one frame with --frame.")
        section = opened_section(recording, store, warnings, comm)
        if section.is_calibrated:
            model = fitted_model(Model(section), store)
            survey = Survey(frames, model, store_of)
            survey.screen()
            survey.search()
            scan = _concluded(frames, survey, conclude(model))
        else:
            scan = _failed(frames, inspected(section, store))
        scan = replace(scan, warnings=tuple(dict.fromkeys(warnings)))
        return decided(scan, rules) if rules else scan


def _failed(frames: Frames, baseline: Inspection) -> Scan:
    whole = [(float(frames.across[0]), float(frames.across[-1]))]
    return Scan(
        "inconclusive", baseline.reasons, None, None, [], [], whole, None, (), baseline, None
    )


def _concluded(frames: Frames, survey: Survey, baseline: Inspection) -> Scan:
    across, sound, experiment = frames.across, survey.sound, baseline._measurement.experiment
    usual = Summary.of(baseline)._replace(
        flaws=[flaw for flaw in baseline.flaws if flaw.kind == "wall loss"], indications=[]
    )
    sections = {
        n: survey.alone.get(n, usual) for n in range(len(frames)) if n not in survey.skipped
    }
    flaws = joined_along(
        {n: each.flaws for n, each in sections.items()}, across, experiment.wavelength
    )
    flaws = joined_at_their_ends(survey.flaws + flaws, experiment.wavelength / 2)
    spots = survey.indications + [
        replace(spot, across=float(across[n]))
        for n, each in sections.items()
        for spot in each.indications
    ]
    gaps = gaps_of(across, survey.skipped, experiment.layout.length / 2)
    doubts = list(baseline._measurement.doubts)
    if spots:
        doubts.append(f"No shape fits {counted(len(spots), 'indication')}.")
    if baseline.indications:
        common = counted(len(baseline.indications), "indication")
        doubts.append(f"No shape fits {common} that most frames have.")
    if gaps:
        ranges = ", ".join(f"{1e3 * low:.1f} to {1e3 * high:.1f}" for low, high in gaps)
        doubts.append(
            f"Nothing was inspected from {ranges} mm across: frames are missing there, or hold no "
            "echoes."
        )
    verdict, reasons = verdict_of(flaws, baseline._measurement.failures, doubts, sound.sensitivity)
    least = [e.thinnest | {"across": float(across[n])} for n, e in sections.items() if e.thinnest]
    return Scan(
        verdict,
        tuple(reasons),
        sound.inspected and sound.inspected | {"across": [float(across[0]), float(across[-1])]},
        sound.sensitivity,
        flaws,
        spots + baseline.indications,
        gaps,
        min(least, key=lambda each: each["thickness"], default=None),
        (),
        baseline,
        _pictures(frames, survey, sections),
    )


def _pictures(frames: Frames, survey: Survey, sections: dict[int, Summary]) -> Pictures:
    experiment, views = survey.sound._measurement.experiment, survey.views
    offsets = experiment.from_array(np.column_stack([views.along, 0 * views.along]))[:, 0]
    order = np.argsort(offsets)
    levels = np.full((len(frames), len(offsets), len(views.depths)), np.nan, np.float16)
    walls = np.full(levels.shape[:2], np.nan, np.float32)
    for number, picture in survey.pictures.items():
        levels[number] = picture[order]
    for number, summary in sections.items():
        if wall := summary.wall:
            walls[number] = np.interp(offsets[order], wall["offset"], wall["depth"], np.nan, np.nan)
    firsts = [numbers[0] for numbers in frames.numbers]
    return Pictures(firsts, frames.across, offsets[order], views.depths, levels, walls)
