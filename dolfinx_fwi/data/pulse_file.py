"""Pulse files: two columns of text, as oscilloscopes and spreadsheets save them."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from dolfinx_fwi.case.file import read_text
from dolfinx_fwi.case.quantities import to_si
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.runtime.errors import InputError

_MAX_BYTES = 10_000_000
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")
_TIME_UNIT = re.compile(r"(?i)(?:[(\[/_]|\bin )\s*([pnuµμm]s(?:ec)?|[a-z]+seconds?)\b")
_CURE = "Give two columns, time in seconds and force."


def read_wavelet(path: Path) -> Wavelet:
    """Read times and forces below any lines of heading, the last of which may name a time unit."""
    rows: list[list[str]] = []
    heading = ""
    for number, line in enumerate(read_text(path, _MAX_BYTES).split("\n"), 1):
        cells = _cells(line.partition("#")[0])
        numeric = all(map(_NUMBER.fullmatch, cells))
        if numeric and len(cells) == 2:
            rows.append(cells)
        elif cells and (rows or (numeric and len(cells) > 2) or _is_a_bad_sample(cells)):
            raise InputError(f"{path}, line {number}: cannot read {line[:60]!r}. {_CURE}")
        elif not rows and _TIME_UNIT.search(line):
            heading = line
    if len(rows) < 3:
        raise InputError(f"{path} has fewer than three samples. {_CURE}")
    times, forces = zip(*rows, strict=True)
    try:
        unit = _TIME_UNIT.search(heading)
        seconds = to_si(f"1 {unit[1].lower()}", "s", "a time") if unit else 1.0
        step, start = _even_times(times)
        return Wavelet(np.array(forces, dtype=float), seconds * step, seconds * start)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _cells(line: str) -> list[str]:
    """A comma is a decimal one where something else separates the columns."""
    line = line.replace("\N{MINUS SIGN}", "-").strip(",; \t")
    if re.search(r"""[;\t"']|\d +[-+]?\d""", line):
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    return re.findall(r"""[^,;\s"']+""", line)


def _is_a_bad_sample(cells: list[str]) -> bool:
    """Return whether a line has a time and then no force, which no heading has."""
    return len(cells) == 2 and bool(_NUMBER.fullmatch(cells[0])) and float(cells[0]) < 1


def _even_times(written: tuple[str, ...]) -> tuple[float, float]:
    """Return the step and the start of some times, which may have been rounded for printing."""
    times = np.array(written, dtype=float)
    count = np.arange(len(written))
    step = (times[-1] - times[0]) / count[-1]
    if np.allclose(np.diff(times), step, rtol=0.02, atol=0):
        return step, times[0]
    numbers = [Decimal(each).as_tuple() for each in written]
    rounding = np.array([10.0 ** int(n.exponent) * (len(n.digits) > 2) for n in numbers])
    slack = 0.6 * rounding + 0.02 * abs(step) + 1e-300
    step, start = np.polyfit(count, times, 1, w=1 / (1 + 1e3 * rounding / (abs(step) + 1e-300)))
    if np.any(np.abs(start + step * count - times) > slack):
        raise InputError("the times are not evenly spaced. Resample the pulse.")
    return step, start


def wavelet_text(wavelet: Wavelet) -> str:
    """Return the text that `read_wavelet` reads."""
    rows = (
        f"{t:.12e},{force:.12e}" for t, force in zip(wavelet.times, wavelet.samples, strict=True)
    )
    return "\n".join(["# dolfinx_fwi wavelet, format 1", "time,force", *rows, ""])
