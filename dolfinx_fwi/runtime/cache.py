"""Where compiled code is kept between runs."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from dolfinx_fwi.runtime.log import log

_temporary: list[tempfile.TemporaryDirectory[str]] = []


@cache
def _root() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "dolfinx_fwi"
    with suppress(OSError):
        usual.mkdir(parents=True, exist_ok=True)
        if os.access(usual, os.W_OK):
            return usual
    log.warning(
        "%s cannot be written, so every run compiles its code again. Set XDG_CACHE_HOME to a "
        "folder that can.",
        usual,
    )
    _temporary.append(tempfile.TemporaryDirectory(prefix="dolfinx_fwi-"))
    return Path(_temporary[-1].name)


@contextmanager
def locked_cache(name: str) -> Iterator[Path]:
    """Yield a cache folder. The lock only saves compiling twice: fill the folder atomically."""
    folder = _root() / name
    folder.mkdir(exist_ok=True)
    with (folder / ".lock").open("w") as lock:
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield folder
