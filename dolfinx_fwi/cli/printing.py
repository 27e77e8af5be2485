"""What the commands print, once however many ranks run."""

import sys
from collections.abc import Sequence

from mpi4py import MPI
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dolfinx_fwi.inspection.volume import Coverage
from dolfinx_fwi.report.summary import headline
from dolfinx_fwi.runtime.log import printable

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


def say_verdict(
    verdict: str,
    inspected: dict[str, list[float]] | None,
    reasons: Sequence[str],
    decision: str | None = None,
    coverage: Coverage | None = None,
) -> None:
    """Its headline, and its reasons below."""
    say(headline(verdict, inspected, decision, coverage), _COLOURS[verdict])
    say("\n".join(f"  {reason}" for reason in reasons))
