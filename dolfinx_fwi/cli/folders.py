"""What the commands share: their input, and output folders in which nothing is lost."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.formats import read_capture
from dolfinx_fwi.inspection import checkpoint as inspection_checkpoint
from dolfinx_fwi.records.folder import OUTPUTS, discard_revisions, finish_any_revision
from dolfinx_fwi.records.revision import USUAL_FIELDS, checked_fields
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.parallel import on_root

WORLD = MPI.COMM_WORLD
_CHECKPOINTS = {
    "invert": "checkpoint/checkpoint.json",
    "inspect": f"checkpoint/{inspection_checkpoint.NAME}",
}


def fields_of(arguments: Namespace) -> dict[str, str]:
    """Return what the user puts on record."""
    fields = {name: text for name in USUAL_FIELDS if (text := getattr(arguments, name))}
    for field in arguments.field:
        name, equals, text = field.partition("=")
        if not equals:
            raise InputError(f'--field {field}: give a name and a text, as in "Serial number=A17".')
        if name in fields:
            raise InputError(f"--field: {name} is given twice. Join its texts, or rename one.")
        fields[name] = text
    return checked_fields(fields, "--field")


def capture_for(case: Case, path: Path) -> Capture:
    """Return the frames and the sequence that a case chooses, on every rank."""
    data, step = case.data, case.time.sample_step
    return on_root(
        WORLD, lambda: read_capture(path, frame=data.frame, sequence=data.sequence, time_step=step)
    )


def require_unused(folder: Path, cure: str) -> None:
    """Refuse a folder that holds a result."""
    names = (*OUTPUTS, *_CHECKPOINTS.values())
    on_root(WORLD, lambda: finish_any_revision(folder))
    if on_root(WORLD, lambda: any((folder / name).exists() for name in names)):
        raise InputError(f"{folder} holds an earlier result. Choose another folder, or add {cure}.")


def require_unused_or_resumed(folder: Path, command: str, resume: bool, overwrite: bool) -> None:
    """Likewise, unless the flags say what is to become of it."""
    if resume and overwrite:
        raise InputError("--resume keeps the earlier run and --overwrite discards it. Choose one.")
    on_root(WORLD, lambda: finish_any_revision(folder))
    resumable = on_root(WORLD, (folder / _CHECKPOINTS[command]).exists)
    if not (overwrite or (resume and resumable)):
        require_unused(folder, "--resume or --overwrite" if resumable else "--overwrite")


def start_afresh(folder: Path, command: str, keep: tuple[Path | None, ...]) -> None:
    """Remove an earlier result with all its revisions, but `keep` the files that are input."""
    discard_revisions(folder)
    clear(folder, command, keep)


def clear(folder: Path, command: str, keep: tuple[Path | None, ...]) -> None:
    """Remove what an earlier run wrote, and what another command could resume."""
    inputs = [path.resolve() for path in keep if path]
    for name in (*OUTPUTS, *(file for other, file in _CHECKPOINTS.items() if other != command)):
        if (folder / name).resolve() not in inputs:
            (folder / name).unlink(missing_ok=True)
