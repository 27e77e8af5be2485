"""What the commands print, once however many ranks run."""

import sys
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dolfinx_fwi.records.index import Index, is_an_index
from dolfinx_fwi.records.report import Report
from dolfinx_fwi.report.index import banner_of, warnings_of
from dolfinx_fwi.report.summary import headline_of
from dolfinx_fwi.report.tables import flaw_table
from dolfinx_fwi.runtime.log import log, printable

_COLOURS = {"flaws": "bold red", "clear": "bold green", "inconclusive": "bold yellow"}


def say(text: str, style: str = "") -> None:
    """The `style` shows on a terminal alone."""
    if MPI.COMM_WORLD.rank > 0:
        return
    if style and sys.stdout.isatty():
        Console().print(Text(printable(text), style))
    else:
        print(printable(text), flush=True)


def say_table(rows: Sequence[Sequence[object]], has_heading: bool = False) -> None:
    """Ruled on a terminal, and otherwise as plain columns."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    if not sys.stdout.isatty():
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        say("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))
    elif MPI.COMM_WORLD.rank == 0:
        table = Table(box=box.SIMPLE_HEAD, show_header=has_heading)
        for name in cells[0]:
            table.add_column(Text(name), overflow="fold")
        for row in cells[has_heading:]:
            table.add_row(*map(Text, row))
        Console().print(table)


def say_verdict(verdict: str, line: str, reasons: Sequence[str]) -> None:
    """Its headline, and its reasons below."""
    say(line, _COLOURS[verdict])
    say("\n".join(f"  {reason}" for reason in reasons))


def say_report(folder: Path, verb: str = "Wrote") -> None:
    """The outcome of the newest revision in a folder. Only the first rank may call this."""
    if is_an_index(folder):
        index, page = Index.read(folder), "index.html"
        banner, number = banner_of(index), index.revision.number
        say_verdict(index.verdict, banner.headline, banner.reasons)
        for warning in warnings_of(index):
            log.warning("%s", warning)
    else:
        report, page = Report.read(folder), "report.html"
        findings, number = report.findings, report.revision.number
        say_verdict(findings.verdict, headline_of(report), report.conclusion.reasons)
        if findings.flaws:
            table = flaw_table(findings.flaws, report.is_judged, report.reviews)
            say_table([table.heading, *table.rows], has_heading=True)
    say(f"{verb} {folder / page} and report.pdf, revision {number}")
