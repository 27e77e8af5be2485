"""Flaws and indications as tables, for people and for spreadsheets."""

import csv
import io
from collections.abc import Iterable, Sequence

from dolfinx_fwi.inspection.result import Flaw, Spot
from dolfinx_fwi.inspection.sizing.intervals import ACROSS, MEASURES
from dolfinx_fwi.records.revision import Review
from dolfinx_fwi.report.document import TextTable

CSV_FORMAT = 1
_ACCEPTABLE = {True: "yes", False: "no", None: "undecided"}
_REVIEW_COLUMNS = ("reviewed_as", "reviewed_by", "review_reason", "review_date")

type Reviews = Sequence[Review | None]
type Columns = dict[str, list[str]]


def in_mm(length: float | None, digits: int = 2) -> str:
    """Return a length in millimetres, or nothing. It is never a negative zero."""
    return "" if length is None else f"{1e3 * length:z.{digits}f}"


def rows_of(columns: Columns) -> list[tuple[str, ...]]:
    """Return the rows of some columns, without the heading."""
    return list(zip(*columns.values(), strict=True))


def main_size(flaws: list[Flaw]) -> str:
    """Return which measure leads. The height says little of a crack from a bore or a slope."""
    return "extent" if any(flaw.breaks in ("bore", "face") for flaw in flaws) else "height"


def measure_in_words(name: str) -> str:
    """Return what a report calls a measure. What runs across a section runs along a weld."""
    return "along the part" if name == "across" else name


def heading_of(name: str) -> str:
    """Return the heading of a measure's column."""
    return f"{measure_in_words(name).capitalize()} (mm)"


def flaw_table(flaws: list[Flaw], is_judged: bool, reviews: Reviews = ()) -> TextTable:
    """Return each flaw's shape, its measures, what any rules say of it, and any reviewer's call."""
    names = dict.fromkeys((main_size(flaws), "height", "width", "top", "offset", *_across(flaws)))
    columns = {
        "No.": [str(number) for number in range(1, len(flaws) + 1)],
        "Shape": [flaw.shape for flaw in flaws],
        **{heading_of(name): [flaw.in_words(name) for flaw in flaws] for name in names},
        "Ligament (mm)": [in_mm(flaw.ligament, 1) for flaw in flaws],
    }
    if is_judged:
        columns["Acceptable"] = [_ACCEPTABLE[flaw.acceptable] for flaw in flaws]
    columns |= _calls(reviews[: len(flaws)])
    return TextTable(list(columns), rows_of(columns), "flaws")


def spot_table(spots: list[Spot], first: int | None = None, reviews: Reviews = ()) -> TextTable:
    """Return some peaks. Indications are numbered on from the `first`."""
    columns = {"No.": [str(first + n) for n in range(len(spots))]} if first else {}
    columns["Offset (mm)"] = [in_mm(spot.offset) for spot in spots]
    columns["Depth (mm)"] = [in_mm(spot.depth) for spot in spots]
    if any(spot.across is not None for spot in spots):
        columns[heading_of("across")] = [in_mm(spot.across) or "most frames" for spot in spots]
    columns["dB over the noise"] = [f"{spot.decibels_over_noise:.1f}" for spot in spots]
    columns["Views"] = [", ".join(spot.views) for spot in spots]
    if any(spot.cause for spot in spots):
        columns["Cause"] = [spot.cause or "" for spot in spots]
    columns |= _calls(reviews)
    return TextTable(list(columns), rows_of(columns))


def _across(flaws: list[Flaw]) -> tuple[str, ...]:
    return ACROSS if flaws and all(flaw.across is not None for flaw in flaws) else ()


def _calls(reviews: Reviews) -> Columns:
    calls = [(review and review.classed_as) or "" for review in reviews]
    return {"Reviewer's call": calls} if any(calls) else {}


def flaws_as_csv(flaws: list[Flaw], reviews: Reviews) -> str:
    """Return one row a flaw, in mm."""
    columns: Columns = {
        "format": [str(CSV_FORMAT)] * len(flaws),
        "number": [str(number) for number in range(1, len(flaws) + 1)],
        "kind": [flaw.kind for flaw in flaws],
        "shape": [as_text(flaw.shape) for flaw in flaws],
    }
    for name in (*MEASURES, *_across(flaws)):
        columns |= _with_its_uncertainty(name, flaws)
    columns |= {
        "explained": ["" if e.explained is None else f"{e.explained:.3f}" for e in flaws],
        "views": [" ".join(flaw.views) for flaw in flaws],
        "breaks": [flaw.breaks or "" for flaw in flaws],
        "ligament_mm": [in_mm(flaw.ligament, 3) for flaw in flaws],
        "acceptable": ["" if e.acceptable is None else _ACCEPTABLE[e.acceptable] for e in flaws],
        **_with_its_uncertainty("extent", flaws),
        "tilt_degrees": [f"{flaw.tilt:.1f}" for flaw in flaws],
        "tilt_uncertainty_degrees": [f"{flaw.uncertainty['tilt']:.1f}" for flaw in flaws],
        "penetration_mm": [in_mm(flaw.penetration, 3) for flaw in flaws],
    }
    rows = [(*row, *_review_cells(e)) for row, e in zip(rows_of(columns), reviews, strict=False)]
    return as_csv([(*columns, *_REVIEW_COLUMNS), *rows])


def _with_its_uncertainty(name: str, flaws: list[Flaw]) -> Columns:
    return {
        f"{name}_mm": [in_mm(getattr(flaw, name), 3) for flaw in flaws],
        f"{name}_uncertainty_mm": [in_mm(flaw.uncertainty[name], 3) for flaw in flaws],
    }


def _review_cells(review: Review | None) -> list[str]:
    if review is None:
        return [""] * len(_REVIEW_COLUMNS)
    return [review.classed_as or "", as_text(review.by), as_text(review.why), review.date]


def as_text(words: str) -> str:
    """Return a user's words so that no spreadsheet takes them for a formula."""
    return f"'{words}" if words.lstrip().startswith(("=", "+", "-", "@")) else words


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    """Return the file's text."""
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()
