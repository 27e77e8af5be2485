"""Capture files, recognised by their content."""

import hashlib
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Literal

import h5py
import numpy as np
from scipy.io.matlab import MatReadError

from dolfinx_fwi.case.firing import Laws
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.formats import arrays, brain, lbv, mfmc, nde, text
from dolfinx_fwi.data.formats.choice import Choice, UnknownLayout
from dolfinx_fwi.data.quality import is_rectified
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike
from dolfinx_fwi.runtime.log import collected_warnings, quiet

# How the libraries below report a file that is cut short or lacks a part.
_DAMAGE = (
    *(OSError, EOFError, LookupError, ValueError, TypeError, AttributeError, RuntimeError),
    *(ArithmeticError, StopIteration, MatReadError, zlib.error, zipfile.BadZipFile),
)


def read_capture(
    path: PathLike,
    *,
    frame: int | Literal["all"] = 1,
    sequence: int | None = None,
    time_step: float | None = None,
) -> Capture:
    """Read an MFMC, BRAIN .mat, Evident .nde, MIRA .lbv, .npz or .npy file.

    Args:
        path: The file; its name does not matter.
        frame: Which frame or probe position, counted from 1; or "all", for a whole scan.
        sequence: Which sequence or group, counted from 1; by default the first with samples.
        time_step: For a file that does not say, as a .npy cannot.
    """
    capture = read_chosen(Path(path), Choice(frame, sequence), time_step)
    return replace(capture, checksum=checksum_of(Path(path)))


def checksum_of(path: Path) -> str:
    """Return a file's SHA-256."""
    with reported_damage(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _with_frames(file: h5py.File) -> ModuleType:
    return nde if "Public/Setup" in file or "Domain/Setup" in file else mfmc


def _has_frames(path: Path) -> bool:
    with path.open("rb") as file:
        if file.read(6) == b"MATLAB" or not h5py.is_hdf5(path):
            return False
    with h5py.File(path, "r") as file:
        return not {"ONDE:FILETYPE", "ONDE_FILETYPE"} & set(file.attrs)


def sequences_of(path: Path) -> list[int]:
    """Return the numbers of a file's sequences that hold samples, counted from 1."""
    with reported_damage(path):
        if not _has_frames(path):
            return [1]
        with h5py.File(path, "r") as file:
            return [n for n, filled in enumerate(_with_frames(file).filled(file), 1) if filled]


def places_of(path: Path, sequence: int | None) -> np.ndarray:
    """Return each frame's place along the array and across it.

    A file that does not say has one place.
    """
    with reported_damage(path), quiet():
        if not _has_frames(path):
            return np.zeros((1, 2))
        with h5py.File(path, "r") as file:
            return np.asarray(_with_frames(file).places(file, Choice("all", sequence)))


def frame_count(path: Path, sequence: int | None) -> int:
    """Return how many frames a file holds, in a sequence or else in its first."""
    with reported_damage(path), quiet():
        if not _has_frames(path):
            return 1
        with h5py.File(path, "r") as file:
            return int(_with_frames(file).frame_count(file, Choice("all", sequence)))


def facing_of(path: Path, sequence: int | None) -> int:
    """Return the side of a weld, 1 or -1, towards which offsets rise; 0 if a file does not say."""
    with reported_damage(path), quiet():
        if not _has_frames(path):
            return 0
        with h5py.File(path, "r") as file:
            return nde.facing(file, Choice("all", sequence)) if _with_frames(file) is nde else 0


def read_chosen(path: Path, choice: Choice, time_step: float | None) -> Capture:
    """Read as `read_capture` does, but with no checksum, which would take the whole file."""
    with reported_damage(path), collected_warnings() as warnings:
        capture = _from_time_zero(_read(path, choice, time_step))
    unsupported = list(capture.unsupported)
    if is_rectified(capture.traces):
        unsupported.append("the samples are rectified")
    if capture.positions is not None:
        used = np.union1d(capture.tx[capture.tx < capture.elements], capture.rx)
        probes = np.zeros(capture.elements) if capture.probes is None else capture.probes
        in_use = np.column_stack([capture.positions, probes])[used]
        same = (
            capture.positions[capture.tx.clip(max=capture.elements - 1)]
            == capture.positions[capture.rx]
        )
        apart = (capture.tx < capture.elements) & (capture.tx != capture.rx) & same.all(axis=1)
        if len(np.unique(in_use, axis=0)) < len(in_use) or apart.any():
            unsupported.append("several elements have one position, as two probes are often stored")
    reasons = tuple(dict.fromkeys(unsupported))
    return replace(capture, source=str(path), unsupported=reasons, warnings=tuple(warnings))


def _from_time_zero(capture: Capture) -> Capture:
    """Return the capture from the first firing on. A file may count from the middle of a law."""
    laws = capture.laws
    if laws is None or (earliest := laws.delays[laws.weights != 0].min()) >= 0:
        return capture
    later = Laws(laws.delays - earliest * (laws.weights != 0), laws.weights)
    return replace(capture, laws=later, start_time=capture.start_time - earliest)


@contextmanager
def reported_damage(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into an error that names it and the cure."""
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    try:
        yield
    except UnknownLayout as error:
        raise UnknownLayout(
            f"{path}: {error} `dolfinx-fwi info` lists what it holds, and `dolfinx-fwi convert` "
            "makes a capture of it."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except _DAMAGE as error:
        if isinstance(error, BlockingIOError) or "already open for write" in str(error):
            raise InputError(
                f"{path}: another program has it open for writing. Close it there, or read a copy."
            ) from None
        raise InputError(
            f"{path}: the file is truncated, damaged or incomplete ({type(error).__name__}: "
            f"{str(error)[:200]}). Copy or export it again."
        ) from None


def is_version_4(head: bytes) -> bool:
    """Return whether a file begins as MATLAB's version 4 does: a type, two sizes and a flag."""
    if len(head) < 16:
        return False
    return any(
        0 <= kind < 2000
        and kind % 1000 in (0, 10, 20, 30, 40, 50)
        and min(rows, columns) > 0
        and flag in (0, 1)
        for kind, rows, columns, flag in (np.frombuffer(head[:16], f"{order}i4") for order in "<>")
    )


def _read(path: Path, choice: Choice, time_step: float | None) -> Capture:
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(b"MATLAB"):
        choice.require_single()
        return brain.read(path, hdf5=head.startswith(b"MATLAB 7.3"))
    if head.startswith((b"\x93NUMPY", b"PK")):
        return arrays.read(path, choice, time_step)
    if head.startswith((b"# Created by Oct", b"Octave-1-")):
        raise InputError("this is Octave's own format. Save it again with `save -v7`.")
    if lbv.is_lbv(path):
        choice.require_single()
        return lbv.read(path)
    if not h5py.is_hdf5(path):
        if is_version_4(head) or text.is_table(path):
            raise UnknownLayout("this file holds numbers, but does not say what they are.")
        raise InputError(
            "not a capture. Give an MFMC, BRAIN .mat, Evident .nde, MIRA .lbv, .npz or .npy file. "
            "`dolfinx-fwi convert --dtype` reads raw binary samples."
        )
    with h5py.File(path, "r") as file:
        if "ONDE:FILETYPE" in file.attrs or "ONDE_FILETYPE" in file.attrs:
            raise InputError("ONDE files are not read. Convert it to MFMC or .npz.")
        capture: Capture = _with_frames(file).read(file, choice)
        return capture
