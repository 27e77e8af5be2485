"""Files that are never half written, and folders that one run holds at a time."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import on_root

type PathLike = str | os.PathLike[str]

_DRAFT = ".dolfinx-fwi-draft"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block has succeeded."""
    draft = path.with_name(f"{_DRAFT}{secrets.token_hex(4)}.{path.name}")
    try:
        yield draft
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, reason, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_bytes(path: Path, content: bytes | memoryview) -> None:
    """Write a file atomically."""
    with atomic(path) as draft:
        draft.write_bytes(content)


def make_folder(folder: Path) -> None:
    """Create an output folder, or say why that cannot be done."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{folder}: {error.strerror}. Choose another output folder.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: no permission to write. Choose another output folder.")


def prepare_file(path: Path, overwrite: bool) -> None:
    """Make sure that `path` can be written without losing anything."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or overwrite it (--overwrite).")
    make_folder(path.parent)


@contextmanager
def hold_folder(folder: Path, comm: MPI.Comm) -> Iterator[None]:
    """Keep other runs out of a folder, until the block ends or the process dies. Collective."""
    with ExitStack() as open_files:

        def lock() -> None:
            make_folder(folder)
            file = open_files.enter_context((folder / ".lock").open("w"))
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{folder} is in use by another run. Wait for it, or choose another folder."
                ) from None
            except OSError:
                log.warning("%s cannot be locked. Start no second run into it.", folder)
                return
            for left_by_a_killed_run in folder.glob(f"{_DRAFT}*"):
                left_by_a_killed_run.unlink()

        on_root(comm, lock)
        yield
