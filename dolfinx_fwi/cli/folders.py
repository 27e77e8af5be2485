"""What the commands share: their input, and output folders in which nothing is lost."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.formats import read_capture
from dolfinx_fwi.inspection import checkpoint as inspection_checkpoint
from dolfinx_fwi.report.folder import OUTPUTS
from dolfinx_fwi.report.record import ENTRIES
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import printable
from dolfinx_fwi.runtime.parallel import on_root

WORLD = MPI.COMM_WORLD
_CHECKPOINTS = {
    "invert": "checkpoint/checkpoint.json",
    "inspect": f"checkpoint/{inspection_checkpoint.NAME}",
}


def record_entries(arguments: Namespace) -> dict[str, str]:
    """What the user puts on record."""
    return {name: printable(text) for name in ENTRIES if (text := getattr(arguments, name))}


def capture_for(case: Case, path: Path) -> Capture:
    """The frames and the sequence that a case chooses, on every rank."""
    data, step = case.data, case.time.sample_step
    return on_root(
        WORLD, lambda: read_capture(path, frame=data.frame, sequence=data.sequence, time_step=step)
    )


def require_unused(folder: Path, cure: str) -> None:
    """Refuse a folder that holds a result."""
    names = (*OUTPUTS, *_CHECKPOINTS.values())
    if on_root(WORLD, lambda: any((folder / name).exists() for name in names)):
        raise InputError(f"{folder} holds an earlier result. Choose another folder, or add {cure}.")


def require_unused_or_resumed(arguments: Namespace, folder: Path, command: str) -> None:
    """Likewise, unless the flags say what is to become of it."""
    if arguments.resume and arguments.overwrite:
        raise InputError("--resume keeps the earlier run and --overwrite discards it. Choose one.")
    resumable = on_root(WORLD, (folder / _CHECKPOINTS[command]).exists)
    if not (arguments.overwrite or (arguments.resume and resumable)):
        require_unused(folder, "--resume or --overwrite" if resumable else "--overwrite")


def clear(folder: Path, command: str, keep: tuple[Path | None, ...]) -> None:
    """Remove what an earlier run wrote, and what another command could resume."""
    inputs = [path.resolve() for path in keep if path]
    for name in (*OUTPUTS, *(file for other, file in _CHECKPOINTS.items() if other != command)):
        if (folder / name).resolve() not in inputs:
            (folder / name).unlink(missing_ok=True)
