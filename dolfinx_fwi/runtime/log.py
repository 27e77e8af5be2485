"""Progress and warnings, printed once however many ranks run."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mpi4py import MPI
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

log = logging.getLogger("dolfinx_fwi")


class _Terminal(logging.Handler):
    """Plain lines, but on a terminal each run of `progress` records is one bar."""

    _bar: Progress | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if MPI.COMM_WORLD.rank > 0:
            return
        share = getattr(record, "share", None)
        if share is not None and sys.stderr.isatty():
            self._advance(record.getMessage(), share)
        if share is None or share >= 1 or not sys.stderr.isatty():
            self.close()
            prefix = "warning: " if record.levelno >= logging.WARNING else ""
            print(prefix + record.getMessage(), file=sys.stderr, flush=True)

    def _advance(self, text: str, share: float) -> None:
        if self._bar is None:
            columns = BarColumn(20), TextColumn("{task.description}", markup=False)
            console = Console(stderr=True)
            self._bar = Progress(*columns, console=console, transient=True, auto_refresh=False)
            self._bar.add_task("", total=1)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=text, completed=share, refresh=True)

    def close(self) -> None:
        """Also at exit, which gives the cursor back."""
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def printable(text: str) -> str:
    """Spell out control characters, so that text from a file cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    """Return words such as "1 flaw" or "2 flaws"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def _spell_out(record: logging.LogRecord) -> bool:
    """Make a record printable for every handler.

    A caller's own would fail on a file name that is not UTF-8.
    """
    record.msg, record.args = printable(record.getMessage()), None
    return True


def progress(text: str, done: int, total: int, started: float, skipped: int = 0) -> None:
    """Log a step, with the time since `started` (monotonic) and the time left.

    The first `skipped` steps took no time.
    """
    taken = time.monotonic() - started
    left = taken * (total - done) / max(done - skipped, 1)
    timing = "{}:{:02}, {}:{:02} left".format(*divmod(round(taken), 60), *divmod(round(left), 60))
    log.info("%s  %s", text, timing if done > skipped else "stored", extra={"share": done / total})


@contextmanager
def collected_warnings(earlier: Iterable[str] = ()) -> Iterator[list[str]]:
    """Yield a list of the `earlier` warnings, which fills with those logged inside the block."""
    messages = list(earlier)

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            messages.append(record.getMessage())
        return True

    log.addFilter(collect)
    try:
        yield messages
    finally:
        log.removeFilter(collect)


@contextmanager
def quiet() -> Iterator[None]:
    """Log nothing inside the block, which does a side job whose messages would mislead."""

    def drop(_: logging.LogRecord) -> bool:
        return False

    log.filters.insert(0, drop)
    try:
        yield
    finally:
        log.removeFilter(drop)


log.addFilter(_spell_out)
log.addHandler(_Terminal())
log.setLevel(logging.INFO)
