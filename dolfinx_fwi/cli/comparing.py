"""The command `compare`."""

from argparse import Namespace
from pathlib import Path

from dolfinx_fwi.case.quantities import to_si
from dolfinx_fwi.cli.folders import WORLD, fields_of, require_unused, start_afresh
from dolfinx_fwi.cli.printing import say, say_table
from dolfinx_fwi.growth import run
from dolfinx_fwi.records.folder import read_summary
from dolfinx_fwi.report.comparisons import banner_of, change_table, wall_table, write_comparison
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import hold_folder
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import on_root

# In metres: a larger shift is a bare number that was meant in mm.
_LARGEST_SHIFT = 0.9


def compare(arguments: Namespace) -> None:
    """Say which flaws have grown between two inspections of a part, and where its wall thinned."""
    folders = (arguments.earlier, arguments.later)
    output = arguments.output
    fields = fields_of(arguments)
    shift = _length(arguments.shift, "--shift")
    across = _length(arguments.shift_across, "--shift-across") or 0.0
    on_root(WORLD, lambda: _require_apart(folders, output))
    with hold_folder(output, WORLD):
        if not arguments.overwrite:
            require_unused(output, "--overwrite")
        comparison = run.compare(folders, shift, across, WORLD)
        on_root(WORLD, lambda: start_afresh(output, "compare", ()))
        on_root(WORLD, lambda: write_comparison(comparison, fields, output))
    for warning in comparison.warnings:
        log.warning("%s", warning)
    say(banner_of(comparison).headline)
    for table in (change_table(comparison.changes), wall_table(comparison.walls)):
        if table.rows:
            say_table([table.heading, *table.rows], has_heading=True)
    say(f"Wrote {output / 'report.html'} and report.pdf")


def _length(text: str | None, flag: str) -> float | None:
    if text is None:
        return None
    try:
        length = to_si(text, "m", "a length")
    except ValueError as error:
        raise InputError(f"{flag}: {error}.") from None
    if abs(length) > _LARGEST_SHIFT and not any(map(str.isalpha, text)):
        raise InputError(f'{flag}: a bare number is in metres. Write its unit, as in "2 mm".')
    return length


def _require_apart(folders: tuple[Path, Path], output: Path) -> None:
    """Refuse what holds no result, and an output that would replace an input."""
    for folder in folders:
        read_summary(folder)
        if folder.resolve().is_relative_to(output.resolve() / "revisions") or (
            folder.resolve() == output.resolve()
        ):
            raise InputError(f"-o {output} would replace {folder}. Choose another folder.")
