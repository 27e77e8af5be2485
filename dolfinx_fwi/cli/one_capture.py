"""What `inspect` does with one capture and its folder: a new run, a resumed one, or a reissue."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.rules import Rules, require_fitting
from dolfinx_fwi.cli.folders import WORLD, capture_for, require_unused_or_resumed, start_afresh
from dolfinx_fwi.cli.printing import say_report
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.inspection.checkpoint import Checkpoint, digest_of, identity_of
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inspection.run import inspections
from dolfinx_fwi.records.dossier import read_dossier
from dolfinx_fwi.records.folder import EVIDENCE, SUMMARY, read_revision
from dolfinx_fwi.records.report import Report
from dolfinx_fwi.records.revision import Revision
from dolfinx_fwi.report.folder import write_inspection
from dolfinx_fwi.report.issuing import reissue
from dolfinx_fwi.runtime.files import hold_folder
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.scan.frames import Frames, is_scan
from dolfinx_fwi.scan.result import Scan
from dolfinx_fwi.scan.run import identity_of_a_scan, inspect_scan


@dataclass(frozen=True)
class Request:
    """What the user has asked for.

    Attributes:
        accept: The file of the `rules`, if it was named.
        inputs: Files that must stay, even if they lie in the output folder.
    """

    case: Case
    thickness: float | None
    accept: Path | None
    rules: Rules | None
    fields: dict[str, str]
    inputs: tuple[Path | None, ...]
    resume: bool
    overwrite: bool


def inspect_into(folder: Path, path: Path, request: Request) -> None:
    """Inspect a file, and print the outcome. A finished run is not fitted again. Collective."""
    capture, verb = _section_in(path, request.case), "Wrote"
    with hold_folder(folder, WORLD):
        require_unused_or_resumed(folder, "inspect", request.resume, request.overwrite)
        if request.resume and on_root(WORLD, lambda: _is_finished(folder)):
            _require_the_same_input(folder, capture or path, request)
            verb = "Wrote" if on_root(WORLD, lambda: _reissued(folder, request)) else "Kept"
        else:
            _inspect(folder, capture or path, request)
        on_root(WORLD, lambda: say_report(folder, verb))


def _section_in(path: Path, case: Case) -> Capture | None:
    """Return the file's capture, or None if it is a scan."""
    is_whole = "frame" not in case.data.model_fields_set or case.data.frame == "all"
    # A case with three sizes takes a scan across the array for one block.
    may_be_a_scan = is_whole and len(case.specimen.size or ()) < 3
    if may_be_a_scan and on_root(WORLD, lambda: is_scan(path, case)):
        return None
    return capture_for(case.updated(data={"frame": "all"}) if is_whole else case, path)


def _is_finished(folder: Path) -> bool:
    """Return whether the folder's report is of the run in its checkpoint."""
    if not ((folder / EVIDENCE).exists() and (folder / SUMMARY).exists()):
        return False
    digest = read_dossier(folder).checkpoint
    return digest is not None and digest == digest_of(folder / "checkpoint")


def _require_the_same_input(folder: Path, source: Capture | Path, request: Request) -> None:
    if isinstance(source, Capture):
        identity = identity_of(request.case, source, request.thickness)
    else:
        frames = on_root(WORLD, lambda: Frames.of(source, request.case))
        assert frames is not None
        identity = identity_of_a_scan(request.case, frames, request.thickness)
    Checkpoint(folder / "checkpoint", identity, resume=True, overwrite=False, comm=WORLD)


def _reissued(folder: Path, request: Request) -> bool:
    """Issue the same findings under other rules or fields. Return whether anything had changed."""
    report = Report.read(folder)
    require_fitting(request.rules, report.dossier.findings)
    revision = report.revision.reissued(request.rules, request.fields)
    if has_changed := revision.number > report.revision.number:
        reissue(Report.of(report.dossier, revision), folder)
    return has_changed


def _inspect(folder: Path, source: Capture | Path, request: Request) -> None:
    earlier = None
    if request.resume and on_root(WORLD, (folder / SUMMARY).exists):
        earlier = on_root(WORLD, lambda: read_revision(folder))
    for number, result in enumerate(_results(folder, source, request)):
        # Only now is the input known to be good, so only now may an earlier result go.
        if number == 0 and earlier:
            revision = earlier.inspected_again(request.rules, request.fields)
        elif number == 0:
            revision = Revision.first(request.rules, request.fields)
            on_root(WORLD, partial(start_afresh, folder, "inspect", request.inputs))
        write_inspection(result, revision, folder, request.case.truth, WORLD)


def _results(folder: Path, source: Capture | Path, request: Request) -> Iterable[Inspection | Scan]:
    options: dict[str, Any] = {
        "case": request.case,
        "accept": request.accept,
        "checkpoint": folder / "checkpoint",
        "resume": request.resume,
        "overwrite": request.overwrite,
        "comm": WORLD,
    }
    if isinstance(source, Capture):
        return inspections(source, request.thickness, **options)
    return [inspect_scan(source, request.thickness, **options)]
