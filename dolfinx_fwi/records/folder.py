"""A folder that holds the newest revision of a report, with the earlier ones in `revisions/N`.

A new revision is written aside, and becomes the newest when that draft is renamed. Its files are
then moved up, by this run or after a kill by the next. So a folder always holds whole revisions.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dolfinx_fwi.records.revision import Revision
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import write_bytes

SUMMARY, EVIDENCE = "summary.json", "evidence.zip"
SUMMARY_FORMAT = 1
# Everything that a run may write, so that a new one leaves nothing stale beside its own.
OUTPUTS = (
    *(SUMMARY, "model.vtu", "image.vtu", "report.html", "resolved.toml", "wavelet.csv"),
    *("gamma.png", "gamma_c.png", "tfm.png", "misfit.png", "traces.png", "wavelet.png"),
    *("image.png", "section.png", "flaws.csv", "flaws.vtu", "scan.png", "index.html"),
    *("coverage.png", "plan.png", "report.pdf", "changes.csv", "changes.png", EVIDENCE),
)
_DRAFT, _READY = ".revision-draft", ".revision-ready"


def newest(folder: Path, name: str) -> Path:
    """Return where a file of the newest revision lies, even if a kill has left it waiting."""
    waiting = folder / _READY / name
    return waiting if waiting.exists() else folder / name


def read_summary(folder: Path) -> dict[str, Any]:
    """Return the summary of the newest revision."""
    path = newest(folder, SUMMARY)
    if not path.is_file():
        raise InputError(f"{folder} holds no {SUMMARY}. Name a folder that `inspect` has written.")
    with reported_as_damaged(path):
        summary = dict(json.loads(path.read_text(encoding="utf-8")))
        is_later = summary["format"] > SUMMARY_FORMAT
    if is_later:
        raise InputError(f"{path} is from a later release. Upgrade dolfinx_fwi.")
    return summary


def read_revision(folder: Path) -> Revision:
    """Return the newest one."""
    summary = read_summary(folder)
    with reported_as_damaged(folder / SUMMARY):
        return Revision.from_summary(summary, 1 + max(_kept_revisions(folder), default=0))


@contextmanager
def reported_as_damaged(path: Path) -> Iterator[None]:
    """Turn what goes wrong while a stored file is parsed into bad input."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged ({error!r}). Restore it, or inspect the capture again."
        ) from None


@contextmanager
def new_revision(folder: Path, number: int) -> Iterator[Path]:
    """Yield a folder for the files that change. The caller must hold `folder`."""
    finish_any_revision(folder)
    draft = _empty(folder / _DRAFT)
    try:
        yield draft
        if number > 1:
            keep_revision(folder, number - 1)
        draft.rename(folder / _READY)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    finish_any_revision(folder)


def finish_any_revision(folder: Path) -> None:
    """Move up the files of one that is ready, and its summary last."""
    if (ready := folder / _READY).is_dir():
        for file in sorted(ready.iterdir(), key=lambda each: each.name == SUMMARY):
            file.replace(folder / file.name)
        ready.rmdir()


def keep_revision(folder: Path, number: int) -> None:
    """Copy the newest one to `revisions`, unless it is there. No revision changes the evidence."""
    if (kept := folder / "revisions" / str(number)).exists():
        return
    draft = _empty(kept.with_name(_DRAFT))
    for name in OUTPUTS:
        if name != EVIDENCE and (folder / name).is_file():
            write_bytes(draft / name, (folder / name).read_bytes())
    draft.rename(kept)


def set_aside_any_review(folder: Path) -> None:
    """Keep the revision of an inversion that has been reviewed, before the inversion goes on."""
    if (folder / EVIDENCE).exists() and (folder / SUMMARY).exists():
        keep_revision(folder, read_revision(folder).number)
        for name in ("report.pdf", "flaws.csv", SUMMARY, EVIDENCE):
            (folder / name).unlink(missing_ok=True)


def discard_revisions(folder: Path) -> None:
    """Remove the earlier ones, but no file that a user has put beside them."""
    finish_any_revision(folder)
    kept = [folder / "revisions" / str(number) for number in _kept_revisions(folder)]
    for file in (each / name for each in kept for name in OUTPUTS):
        file.unlink(missing_ok=True)
    for each in (*kept, folder / "revisions") if kept else ():
        with suppress(OSError):
            each.rmdir()
    # One that still held a user's file would pass for the new run's revision of that number.
    for each in filter(Path.exists, kept):
        each.rename(each.with_name(f"{each.name}-discarded-{each.stat().st_mtime_ns}"))


def is_an_earlier_revision(folder: Path) -> bool:
    """Return whether it is one of those that a folder keeps."""
    whole = folder.resolve()
    return whole.parent.name == "revisions" and (whole.parent.parent / SUMMARY).exists()


def _kept_revisions(folder: Path) -> list[int]:
    names = (each.parent.name for each in folder.glob(f"revisions/*/{SUMMARY}"))
    return [int(name) for name in names if name.isdecimal()]


def _empty(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder
