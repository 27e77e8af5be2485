"""Progress and warnings, printed once however many ranks run."""

import logging
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

log = logging.getLogger("dolfinx_fwi")


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if MPI.COMM_WORLD.rank == 0:
            prefix = "warning: " if record.levelno >= logging.WARNING else ""
            print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Spell out control characters, so that text from a file cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def _spell_out(record: logging.LogRecord) -> bool:
    """For every handler: a caller's own would fail on a file name that is not UTF-8."""
    record.msg, record.args = printable(record.getMessage()), None
    return True


def progress(started: float, done: int, total: int) -> str:
    """Time taken since `started` (monotonic) and time left, as in "0:12, 0:48 left"."""
    taken = time.monotonic() - started
    clocks = [divmod(round(s), 60) for s in (taken, taken * (total - done) / max(done, 1))]
    return "{}:{:02}, {}:{:02} left".format(*clocks[0], *clocks[1])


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
