"""The command `inspect`, for a section, for a scan, and for several captures at once."""

import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.file import load_case
from dolfinx_fwi.case.quantities import to_si
from dolfinx_fwi.case.rules import load_rules
from dolfinx_fwi.cli.folders import WORLD, fields_of, require_unused, start_afresh
from dolfinx_fwi.cli.one_capture import Request, inspect_into
from dolfinx_fwi.cli.printing import say_report
from dolfinx_fwi.data.formats import facing_of, sequences_of
from dolfinx_fwi.inspection.verdict.merging import Datum, datum_at
from dolfinx_fwi.planning.plate_case import read_thickness
from dolfinx_fwi.records.folder import SUMMARY, finish_any_revision, read_revision
from dolfinx_fwi.records.index import Entry, Index
from dolfinx_fwi.records.report import Report
from dolfinx_fwi.records.revision import Revision
from dolfinx_fwi.report.index import issue_index
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import hold_folder
from dolfinx_fwi.runtime.log import counted, log, printable
from dolfinx_fwi.runtime.parallel import on_root

# In metres: no probe stands further from the case's.
_FURTHEST = 0.9


class _Job(NamedTuple):
    """A file, and if it has several sequences, one of them."""

    path: Path
    sequence: int | None

    @property
    def name(self) -> str:
        return printable(str(self.path)) + f", sequence {self.sequence}" * bool(self.sequence)


def inspect(arguments: Namespace) -> None:
    """Find each flaw in a plate or along a weld, with its through-wall height and an error bar."""
    case = load_case(arguments.case) if arguments.case else Case()
    chosen = {name: getattr(arguments, name) for name in ("frame", "sequence")}
    case = case.updated(data={name: value for name, value in chosen.items() if value is not None})
    thickness, accept = arguments.thickness, arguments.accept
    request = Request(
        case=case,
        thickness=None if thickness is None else read_thickness(thickness, "--thickness"),
        accept=accept,
        rules=on_root(WORLD, lambda: load_rules(accept)) if accept else None,
        fields=fields_of(arguments),
        inputs=(arguments.case, case.pulse.file, accept),
        resume=arguments.resume,
        overwrite=arguments.overwrite,
    )
    jobs = on_root(WORLD, lambda: _jobs(arguments, case))
    positions = _positions(arguments, jobs, case)
    if len(jobs) == 1 and not positions:
        inspect_into(arguments.output, jobs[0].path, request)
    else:
        _inspect_each(arguments.output, jobs, positions, arguments.one_part, request)


def _jobs(arguments: Namespace, case: Case) -> list[_Job]:
    # An earlier release stored the run of a file's first sequence in the folder itself.
    is_earlier = arguments.resume and (arguments.output / "checkpoint").exists()
    jobs = []
    for path in arguments.files:
        try:
            sequences = [] if case.data.sequence or is_earlier else sequences_of(path)
        except InputError:
            sequences = []
        jobs += [_Job(path, n) for n in sequences] if sequences[1:] else [_Job(path, None)]
    return jobs


def _positions(arguments: Namespace, jobs: list[_Job], case: Case) -> list[float] | None:
    """Return each capture's offset from the case's own array, if those are stated."""
    if arguments.positions is None:
        return None
    if case.specimen.known or case.specimen.regions or case.mesh.file:
        raise InputError(
            "--positions: a drawn part has its probe at array.center. Inspect each position with "
            "a case of its own."
        )
    try:
        positions = [to_si(each, "m", "a length") for each in arguments.positions.split(",")]
    except ValueError as error:
        raise InputError(f"--positions: {error}.") from None
    if max(map(abs, positions)) > _FURTHEST:
        raise InputError('--positions: a bare number is in metres. Write "0 mm,50 mm".')
    if len(positions) != len(jobs) or not arguments.one_part:
        captures = counted(len(jobs), "capture")
        raise InputError(f"--positions: give one for each of the {captures}, and add --one-part.")
    return positions


def _inspect_each(
    folder: Path,
    jobs: list[_Job],
    positions: list[float] | None,
    is_one_part: bool,
    request: Request,
) -> None:
    """Each capture gets a folder of its own, and one that is refused does not stop the rest."""
    entries, weld = [], request.case.specimen.weld
    with hold_folder(folder, WORLD):
        if not (request.overwrite or request.resume):
            require_unused(folder, "--resume or --overwrite")
        earlier = on_root(WORLD, lambda: _earlier_revision(folder)) if request.resume else None
        if earlier:
            fields = earlier.fields | request.fields
            request = replace(request, rules=request.rules or earlier.rules, fields=fields)
        for number, job in enumerate(jobs, 1):
            log.info("Capture %d of %d: %s", number, len(jobs), job.name)
            datum = datum_at(positions[number - 1], weld) if positions else None
            entries.append(_entry(folder, job, number, datum, request))
        nominal = datum_at(0.0, weld) if positions else None
        index = Index(entries, Revision.first(request.rules, request.fields), is_one_part, nominal)
        on_root(WORLD, lambda: _issue(index, earlier, folder, request))
    if failed := [entry.name for entry in entries if entry.error]:
        raise InputError(
            f"{counted(len(failed), 'capture')} could not be inspected: {'; '.join(failed)}. "
            "The index gives each one's cause."
        )


def _earlier_revision(folder: Path) -> Revision | None:
    finish_any_revision(folder)
    return read_revision(folder) if (folder / SUMMARY).exists() else None


def _entry(parent: Path, job: _Job, number: int, datum: Datum | None, request: Request) -> Entry:
    """Inspect one of several captures. Its `datum` is None unless the user has stated it."""
    folder, case = f"{number}-{re.sub(r'[^A-Za-z0-9_-]+', '_', job.path.stem)[:60]}", request.case
    if job.sequence:
        case = case.updated(data={"sequence": job.sequence})
    if datum and (weld := case.specimen.weld):
        case = case.updated(specimen={"weld": weld.model_copy(update={"center": datum.centre})})
    try:
        inspect_into(parent / folder, job.path, replace(request, case=case))
    except InputError as error:
        log.warning("%s", error)
        return Entry(job.name, folder, None, printable(str(error)))
    facing = on_root(WORLD, lambda: facing_of(job.path, case.data.sequence))
    report = on_root(WORLD, lambda: Report.read(parent / folder))
    return Entry(job.name, folder, report, datum=datum, facing=facing)


def _issue(index: Index, earlier: Revision | None, folder: Path, request: Request) -> None:
    """Write the index as the first revision, or as the next one if anything has changed."""
    if earlier is None:
        start_afresh(folder, "", request.inputs)
    else:
        why = "" if index.is_listed_in(folder) else "The captures or their reports have changed."
        index = replace(index, revision=earlier.reissued(request.rules, request.fields, why))
    if has_changed := index.revision is not earlier:
        issue_index(index, folder)
    say_report(folder, "Wrote" if has_changed else "Kept")
