"""A table of samples as a spreadsheet saves it, in any ordinary encoding and with any separator."""

import csv
import re
from pathlib import Path

import numpy as np

from dolfinx_fwi.case.file import decoded
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import counted, log

_MAX_BYTES = 2_000_000_000
# Of their span: by so much rounded times may stray.
_ROUNDING = 0.02
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?|(?i:nan)", re.ASCII)


def is_table(path: Path) -> bool:
    """Return whether a file begins as text that is mostly numbers."""
    with path.open("rb") as file:
        start = decoded(file.read(8192))
    is_numeric = re.findall(r"[-+\d.,;\seE\"]", start)
    return "\0" not in start and len(is_numeric) > 0.7 * len(start) > 0


def read(path: Path) -> dict[str, np.ndarray]:
    """Return a file's samples as a "table" (lines, columns), and any column of "times" apart."""
    if not is_table(path):
        raise InputError(
            "not a .mat, HDF5, .npz, .npy or text file. For raw binary samples, add --dtype."
        )
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"the text is over {_MAX_BYTES:,} bytes long. Save it as .npy.")
    lines = decoded(path.read_bytes()).replace("\N{MINUS SIGN}", "-").split("\n")
    rows = {number: cells for number, cells in enumerate(_cells(lines), 1) if cells}
    numeric = [number for number, cells in rows.items() if all(map(_NUMBER.fullmatch, cells))]
    if not numeric:
        raise InputError("no line holds numbers alone. Save the samples with no text among them.")
    width = len(rows[numeric[0]])
    first = next(n for n, cells in rows.items() if n == numeric[0] or _has_samples(cells, width))
    if headings := [number for number in rows if number < first]:
        log.warning("%s: %s above the numbers left out", path, counted(len(headings), "line"))
    body = {number: cells for number, cells in rows.items() if number >= first}
    for number in sorted(body.keys() - set(numeric)):
        cell = next(each for each in body[number] if not _NUMBER.fullmatch(each))
        raise InputError(f"line {number}: {cell[:30]!r} is not a number. Correct that cell.")
    for number in (number for number, cells in body.items() if len(cells) != width):
        raise InputError(
            f"line {number} has {len(body[number])} numbers, but line {numeric[0]} has {width}. "
            "Give every line as many."
        )
    table = np.array([_numbers(cells) for cells in body.values()])
    steps = {n: step for n in range(width) if len(table) > 4 and (step := _even_step(table[:, n]))}
    if len(steps) in (0, width):
        return {"table": np.squeeze(table)}
    found = {"table": np.squeeze(np.delete(table, list(steps), axis=1))}
    for column, step in steps.items():
        log.warning(
            "%s: column %d rises in steps of %.6g, so it is taken for times or numbers, and for "
            "no A-scan",
            path,
            column + 1,
            step,
        )
        is_a_count = step == 1 and table[0, column] in (0, 1)
        found |= {} if is_a_count else {"times": table[:, column]}
    return found


def _numbers(cells: list[str]) -> np.ndarray:
    return np.array([float(cell.replace(",", ".")) for cell in cells if _NUMBER.fullmatch(cell)])


def _even_step(values: np.ndarray) -> float:
    """Return the step by which some numbers count up, or 0 if they do not."""
    if len(values) < 2:
        return 0.0
    with np.errstate(all="ignore"):
        step = (values[-1] - values[0]) / (len(values) - 1)
        strays = np.abs(values - np.linspace(values[0], values[-1], len(values))).max()
        # Times that were rounded when they were printed stray from a line, but never fall.
        is_even = strays < step * max(0.1, _ROUNDING * len(values)) and np.diff(values).min() >= 0
        return float(step) if is_even else 0.0


def _has_samples(cells: list[str], width: int) -> bool:
    """Return whether a line is mostly samples. The numbers in a heading count the elements."""
    numbers = _numbers(cells)
    return len(cells) == width and len(numbers) > width / 2 and not _even_step(numbers)


def _cells(lines: list[str]) -> list[list[str]]:
    """Return the cells, split as the last line is. Unless commas split them, they mark decimals."""
    last = next((line.strip() for line in reversed(lines) if line.strip(" \t;,")), "")
    bare = re.sub(r'"[^"]*"', "0", last)
    is_spaced = re.search(r"[\d.] +[-+\d]", bare)
    separator = next((each for each in ";\t" if each in bare), " " if is_spaced else ",")
    if separator == " ":
        return [[cell.strip('"') for cell in line.split()] for line in lines]
    try:
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        ]
    except csv.Error as error:
        raise InputError(
            f"its cells cannot be told apart ({error}). Save it as CSV again."
        ) from None
    rows = [[cell.strip() for cell in row] for row in rows]
    for row in rows:
        # A spreadsheet pads its lines with empty cells.
        while row and not row[-1]:
            row.pop()
    return rows
