"""The command `inspect`, for a section, for a scan, and for several captures at once."""

import re
from argparse import Namespace
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.file import load_case
from dolfinx_fwi.case.quantities import to_si
from dolfinx_fwi.case.rules import load_rules
from dolfinx_fwi.cli.folders import (
    WORLD,
    capture_for,
    clear,
    record_entries,
    require_unused,
    require_unused_or_resumed,
)
from dolfinx_fwi.cli.printing import say, say_table, say_verdict
from dolfinx_fwi.data.formats import facing_of, sequences_of
from dolfinx_fwi.inspection import run
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inspection.verdict.merging import Datum, datum_at
from dolfinx_fwi.planning.plate_case import read_thickness
from dolfinx_fwi.report.folder import write_report
from dolfinx_fwi.report.index import Entry, Outcome, write_index
from dolfinx_fwi.report.summary import coverage_in, flaw_table
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import hold_folder
from dolfinx_fwi.runtime.log import counted, log, printable
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.scan.frames import is_scan
from dolfinx_fwi.scan.one_part import Contribution, one_part
from dolfinx_fwi.scan.result import Scan
from dolfinx_fwi.scan.run import inspect_scan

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
    given = arguments.thickness
    thickness = None if given is None else read_thickness(given, "--thickness")
    if arguments.accept:
        on_root(WORLD, lambda: load_rules(arguments.accept))
    jobs = on_root(WORLD, lambda: _jobs(arguments, case))
    positions = _positions(arguments, jobs, case)
    if len(jobs) == 1 and not positions:
        _inspect_one(arguments, jobs[0].path, case, thickness, arguments.output)
    else:
        _inspect_each(arguments, jobs, positions, case, thickness)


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


def _inspect_one(
    arguments: Namespace, path: Path, case: Case, thickness: float | None, folder: Path
) -> Inspection | Scan:
    options: dict[str, Any] = {
        name: getattr(arguments, name) for name in ("accept", "resume", "overwrite")
    }
    options |= {"case": case, "checkpoint": folder / "checkpoint", "comm": WORLD}
    is_whole = "frame" not in case.data.model_fields_set or case.data.frame == "all"
    # A case with three sizes takes a scan across the array for one block.
    may_be_a_scan = is_whole and len(case.specimen.size or ()) < 3
    capture = None
    if not (may_be_a_scan and on_root(WORLD, lambda: is_scan(path, case))):
        capture = capture_for(case.updated(data={"frame": "all"}) if is_whole else case, path)
    with hold_folder(folder, WORLD):
        require_unused_or_resumed(arguments, folder, "inspect")
        results: Iterable[Inspection | Scan] = (
            run.inspections(capture, thickness, **options)
            if capture
            else [inspect_scan(path, thickness, **options)]
        )
        for number, result in enumerate(results):
            if number == 0:
                inputs = arguments.case, case.pulse.file, arguments.accept
                on_root(WORLD, partial(clear, folder, "inspect", inputs))
            entries = record_entries(arguments)
            write_report(result, folder, truth=case.truth, record=entries, overwrite=True)
    say_verdict(
        result.verdict, result.inspected, result.reasons, result.decision, coverage_in(result)
    )
    if result.flaws:
        say_table(flaw_table(result.flaws), has_heading=True)
    say(f"Wrote {folder / 'report.html'}")
    return result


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
    arguments: Namespace,
    jobs: list[_Job],
    positions: list[float] | None,
    case: Case,
    thickness: float | None,
) -> None:
    """Each capture gets a folder of its own, and one that is refused does not stop the rest."""
    entries, weld = [], case.specimen.weld
    with hold_folder(arguments.output, WORLD):
        if not (arguments.overwrite or arguments.resume):
            require_unused(arguments.output, "--resume or --overwrite")
        for number, job in enumerate(jobs, 1):
            log.info("Capture %d of %d: %s", number, len(jobs), job.name)
            datum = datum_at(positions[number - 1], weld) if positions else None
            entries.append(_entry(arguments, job, number, case, thickness, datum))
        inputs = arguments.case, case.pulse.file, arguments.accept
        on_root(WORLD, partial(clear, arguments.output, "", inputs))
        facts = on_root(WORLD, partial(_index, arguments, entries, case))
    say("\n".join([*facts["reasons"], f"Wrote {arguments.output / 'index.html'}"]))
    if failed := [entry.name for entry in entries if entry.result is None]:
        raise InputError(
            f"{counted(len(failed), 'capture')} could not be inspected: {'; '.join(failed)}. "
            "The index gives each one's cause."
        )


def _entry(
    arguments: Namespace,
    job: _Job,
    number: int,
    case: Case,
    thickness: float | None,
    datum: Datum | None,
) -> Entry:
    """Inspect one of several captures. Its `datum` is None unless the user has stated it."""
    folder = f"{number}-{re.sub(r'[^A-Za-z0-9_-]+', '_', job.path.stem)[:60]}"
    own = case.updated(data={"sequence": job.sequence}) if job.sequence else case
    if datum and (weld := case.specimen.weld):
        own = own.updated(specimen={"weld": weld.model_copy(update={"center": datum.centre})})
    try:
        result = _inspect_one(arguments, job.path, own, thickness, arguments.output / folder)
    except InputError as error:
        log.warning("%s", error)
        return Entry(job.name, folder, None, printable(str(error)))
    facing = on_root(WORLD, lambda: facing_of(job.path, own.data.sequence))
    assert result._findings is not None
    contribution = Contribution.of(result._findings, result._rules, datum, facing)
    return Entry(job.name, folder, Outcome.of(result, contribution))


def _index(arguments: Namespace, entries: list[Entry], case: Case) -> dict[str, Any]:
    rules = load_rules(arguments.accept) if arguments.accept else None
    captures = {each.name: each.result.contribution for each in entries if each.result}
    part = None
    if arguments.one_part and captures:
        nominal = datum_at(0.0, case.specimen.weld) if arguments.positions else None
        part = one_part(captures, nominal, all(each.result for each in entries), rules)
    return write_index(entries, arguments.output, rules is not None, part)
