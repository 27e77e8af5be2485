"""The files of `compare`."""

from collections import Counter
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dolfinx_fwi.growth.changes import GROWN, NEW, STATUSES, UNCHANGED, Change, Growth
from dolfinx_fwi.growth.run import Comparison
from dolfinx_fwi.growth.walls import WallChange
from dolfinx_fwi.records.folder import SUMMARY, SUMMARY_FORMAT
from dolfinx_fwi.records.revision import fields_as_facts, now
from dolfinx_fwi.report import chapters, summary
from dolfinx_fwi.report.close_ups import outlines_figure
from dolfinx_fwi.report.document import (
    Banner,
    Block,
    Chapter,
    Document,
    Picture,
    Signatures,
    Text,
    TextTable,
)
from dolfinx_fwi.report.figures import as_png, new_figure, own_style
from dolfinx_fwi.report.inspections import name_of
from dolfinx_fwi.report.issuing import write_document
from dolfinx_fwi.report.scenes import MM
from dolfinx_fwi.report.tables import CSV_FORMAT, as_csv, heading_of, in_mm, rows_of
from dolfinx_fwi.runtime.files import write_bytes, write_text
from dolfinx_fwi.runtime.log import counted, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TIMES = ("earlier", "later")
_METHODS = {
    "difference": "The growth was fitted to the difference of the two captures.",
    "separate": "The growth is that of two separate fits, with both their errors.",
}
_KEY = (
    "Each range is a 95 % interval. A flaw has grown if that of its height, its extent or its "
    "length lies above nil, and is unchanged if that of its height holds nil. It is not covered if "
    "one inspection lists it and the other could have missed it. Offsets are the later one's."
)


def write_comparison(comparison: Comparison, fields: Mapping[str, str], folder: Path) -> None:
    """Write summary.json, changes.csv, changes.png, report.html and report.pdf."""
    write_text(folder / SUMMARY, summary.as_json(_facts(comparison) | fields_as_facts(fields)))
    write_text(folder / "changes.csv", _as_csv(comparison.changes))
    with own_style():
        write_bytes(folder / "changes.png", overview := as_png(_overview(comparison)))
        write_document(_document(comparison, fields, overview), folder / "report.html")


def banner_of(comparison: Comparison) -> Banner:
    """Return how many flaws are called what, what the wall has done, and how both were placed."""
    flaws = Counter(each.status for each in comparison.changes)
    walls = {each.status for each in comparison.walls}
    counts = ", ".join(f"{flaws[status]} {status}" for status in STATUSES if flaws[status])
    sentences = [f"{counted(flaws.total(), 'flaw')}: {counts}." if flaws else "No flaw in either."]
    if GROWN in walls:
        sentences.append("The wall has thinned.")
    statuses, placing = walls | set(flaws), comparison.placing
    kind = "clear" if statuses <= {UNCHANGED} and not comparison.warnings else "inconclusive"
    turned = ", and turned round" if placing.way < 0 else ""
    moved = f"The probe was moved by {in_mm(-placing.way * placing.shift, 1)} mm{turned}"
    return Banner(
        kind="flaws" if statuses & {GROWN, NEW} else kind,
        headline=" ".join(sentences),
        reasons=[f"{moved} ({placing.source})."],
        warnings=len(comparison.warnings),
    )


def _growth_in_words(growth: Growth | None) -> str:
    if growth is None:
        return ""
    high = in_mm(growth.high) if np.isfinite(growth.high) else "any"
    low = in_mm(growth.low) if np.isfinite(growth.low) else "any"
    return f"{in_mm(growth.value)} ({low} to {high})"


def change_table(changes: list[Change]) -> TextTable:
    """Return each flaw's two heights, and its growth."""
    columns = {
        "No.": [str(number) for number in range(1, len(changes) + 1)],
        "Shape": [each.flaw.shape for each in changes],
        "Change": [each.status for each in changes],
        "Growth (mm)": [_growth_in_words(each.growth.get("height")) for each in changes],
        "Earlier height (mm)": [e.earlier.in_words("height") if e.earlier else "" for e in changes],
        "Later height (mm)": [e.later.in_words("height") if e.later else "" for e in changes],
        "Offset (mm)": [in_mm(each.flaw.offset, 1) for each in changes],
    }
    if any(each.flaw.across is not None for each in changes):
        columns[heading_of("across")] = [in_mm(each.flaw.across, 1) for each in changes]
    return TextTable(list(columns), rows_of(columns), "flaws")


def wall_table(walls: list[WallChange]) -> TextTable:
    """Return each place's two thicknesses, and its loss."""
    columns = {
        "Where": [each.where for each in walls],
        "Offset (mm)": [in_mm(each.offset, 1) for each in walls],
        "Loss": [each.status for each in walls],
        "Growth (mm)": [_growth_in_words(each.growth) for each in walls],
        "Earlier wall (mm)": [in_mm(each.thickness[0]) for each in walls],
        "Later wall (mm)": [in_mm(each.thickness[1]) for each in walls],
    }
    return TextTable(list(columns), rows_of(columns))


def _growth_as_facts(growth: Growth | None) -> dict[str, Any]:
    return growth.as_facts() if growth else {"growth": None, "interval": None}


def _change_as_facts(change: Change) -> dict[str, Any]:
    facts = {"status": change.status, **_growth_as_facts(change.growth.get("height"))}
    facts |= {name: e.as_facts() for name, e in change.growth.items() if name != "height"}
    facts |= {"method": change.method, "kind": change.flaw.kind, "offset": change.flaw.offset}
    for name, number, flaw in zip(
        _TIMES, change.numbers, (change.earlier, change.later), strict=True
    ):
        facts[name] = flaw and {"number": number, **summary.of_flaws([flaw])[0]}
    return facts


def _facts(comparison: Comparison) -> dict[str, Any]:
    banner, placing = banner_of(comparison), comparison.placing
    facts = {
        "format": SUMMARY_FORMAT,
        "reasons": [banner.headline, *banner.reasons],
        "changes": list(map(_change_as_facts, comparison.changes)),
        "wall_changes": [
            {"status": each.status, **_growth_as_facts(each.growth)}
            | {"where": each.where, "offset": each.offset}
            | dict(zip(_TIMES, each.thickness, strict=True))
            for each in comparison.walls
        ],
        "shift": -placing.way * placing.shift,
        "turned": placing.way < 0,
        "warnings": comparison.warnings,
    }
    for name, folder, report in zip(_TIMES, comparison.folders, comparison.reports, strict=True):
        facts[name] = {
            "folder": printable(str(folder)),
            "revision": report.revision.number,
            "record": report.dossier.record,
        }
    return facts


def _as_csv(changes: list[Change]) -> str:
    lengths = ("earlier_height", "later_height", "growth", "growth_low", "growth_high", "offset")
    heading = ["format", "number", "status", "kind", "earlier_number", "later_number"]
    rows: list[list[object]] = [[*heading, *(f"{name}_mm" for name in lengths), "method"]]
    for number, each in enumerate(changes, 1):
        heights = [flaw.height if flaw else None for flaw in (each.earlier, each.later)]
        growth = each.growth.get("height", (None,) * 3)
        figures = [in_mm(length, 3) for length in (*heights, *growth, each.flaw.offset)]
        rows.append(
            [CSV_FORMAT, number, each.status, each.flaw.kind, *each.numbers, *figures, each.method]
        )
    return as_csv(rows)


def _overview(comparison: Comparison) -> "Figure":
    """Return both inspections' flaws and walls in one section."""
    figure = new_figure(9, 4.5)
    axes, placing = figure.subplots(), comparison.placing
    styles = {"earlier": ("deepskyblue", 4), "later": ("crimson", 1.5)}
    for (name, (colour, width)), report in zip(styles.items(), comparison.reports, strict=True):
        style: dict[str, Any] = {"color": colour, "linewidth": width}
        axes.plot([], [], label=name, **style)
        if wall := report.findings.wall:
            offsets = np.array(wall["offset"])
            offsets = placing.later(offsets) if name == "earlier" else offsets
            axes.plot(MM * offsets, MM * np.array(wall["depth"]), alpha=0.5, **style)
        for flaw in filter(None, (getattr(each, name) for each in comparison.changes)):
            axes.plot(*MM * np.transpose(flaw.outline), **style)
    for ring in comparison.reports[1].dossier.facts.get("outline") or ():
        axes.fill(*MM * np.transpose(ring), fill=False, linewidth=1)
    for number, each in enumerate(comparison.changes, 1):
        corner = MM * (each.flaw.offset + each.flaw.width / 2), MM * each.flaw.top
        axes.annotate(str(number), corner, (8, 8), textcoords="offset points")
    axes.axhline(0, color="k", linewidth=1)
    axes.set(xlabel="offset (mm)", ylabel="depth (mm)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _document(comparison: Comparison, fields: Mapping[str, str], overview: bytes) -> Document:
    changes, walls, later = comparison.changes, comparison.walls, comparison.reports[1]
    first: list[Block] = [change_table(changes), Text(_KEY, "note")] if changes else []
    note = "Both thicknesses are at the earlier inspection's wave speed."
    fields = {"part": later.revision.fields.get("part", "")} | dict(fields)
    name = fields["part"] or name_of(later)
    return Document(
        title=f"Changes in {name}" if name else "Changes",
        issue=chapters.date_in_words(now()),
        banner=banner_of(comparison),
        chapters=[
            Chapter("", [*first, Picture(overview, "The flaws and the walls of both inspections")]),
            Chapter("The wall", [wall_table(walls), Text(note, "note")] if walls else []),
            chapters.warnings_chapter(comparison.warnings),
            *(_of_a_flaw(n, each, later.findings.thickness) for n, each in enumerate(changes, 1)),
            chapters.record_chapter(fields, _record(comparison)),
            Chapter("Signatures", [Signatures(("Compared by", "Approved by"))]),
        ],
    )


def _of_a_flaw(number: int, change: Change, thickness: float) -> Chapter:
    sightings = {name: flaw for name in _TIMES if (flaw := getattr(change, name))}
    numbers = zip(_TIMES, change.numbers, strict=True)
    listed = " and ".join(f"No. {own} in the {name} report" for name, own in numbers if own)
    sentences = [f"It is {listed}.", _METHODS.get(change.method or "", "")]
    sentences += [
        f"Its {name} has changed by {_growth_in_words(growth)} mm."
        for name, growth in change.growth.items()
    ]
    picture = Picture(as_png(outlines_figure(sightings, thickness)), f"Flaw {number}, close up")
    return Chapter(f"Flaw {number}: {change.status}", [Text(" ".join(sentences)), picture])


def _record(comparison: Comparison) -> dict[str, str]:
    record = {}
    for name, folder, report in zip(_TIMES, comparison.folders, comparison.reports, strict=True):
        own = report.dossier.record
        lines = [f"{printable(str(folder))}, revision {report.revision.number}"]
        lines += [f"{k}: {own[k]}" for k in ("File", "SHA-256", "Recorded on", "Probe") if k in own]
        record[name.capitalize()] = "\n".join(lines)
    return record | {"Software": f"dolfinx_fwi {version('dolfinx-fwi')}"}
