"""The report of several inspections that were made in one command."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from dolfinx_fwi.inspection.verdict.merging import Sighted
from dolfinx_fwi.records.folder import SUMMARY, SUMMARY_FORMAT, new_revision
from dolfinx_fwi.records.index import Entry, Index
from dolfinx_fwi.report import chapters, summary
from dolfinx_fwi.report.coverage import coverage_figure
from dolfinx_fwi.report.document import Banner, Block, Chapter, Document, Text, TextTable
from dolfinx_fwi.report.figures import as_png, own_style
from dolfinx_fwi.report.inspections import flaw_picture, flaw_title
from dolfinx_fwi.report.issuing import write_document
from dolfinx_fwi.report.tables import flaw_table, flaws_as_csv
from dolfinx_fwi.runtime.files import write_bytes, write_text
from dolfinx_fwi.runtime.log import counted


def issue_index(index: Index, folder: Path) -> None:
    """Write index.html, report.pdf and summary.json, and the table and the map of any one part."""
    coverage = None
    with own_style(), new_revision(folder, index.revision.number) as draft:
        write_text(draft / SUMMARY, summary.as_json(_facts(index)))
        if index.part:
            flaws = [each.flaw for each in index.flaws]
            reviews = map(index.review_of, index.flaws)
            write_text(draft / "flaws.csv", flaws_as_csv(flaws, list(reviews)))
        if index.part and index.part.cracks:
            coverage = as_png(coverage_figure(index.part.cracks, index.part.coverage))
            write_bytes(draft / "coverage.png", coverage)
        write_document(_document(index, coverage), draft / "index.html")


def banner_of(index: Index) -> Banner:
    """Return an index's decision, its verdict and their reasons."""
    words = [(index.decision or "").capitalize(), summary.VERDICTS[index.verdict]]
    count = f"{counted(len(index.flaws), 'flaw')} in {counted(len(index.entries), 'capture')}"
    failed = sum(entry.report is None for entry in index.entries)
    count += f", of which {failed} could not be inspected." if failed else "."
    return Banner(
        kind=index.decision or index.verdict,
        headline=". ".join(filter(None, words)) + ".",
        reasons=[count, *(index.part.reasons if index.part else ())],
        warnings=len(warnings_of(index)),
    )


def warnings_of(index: Index) -> list[str]:
    """Return one for each flaw on whose height its captures disagree."""
    numbered = enumerate(index.flaws, 1)
    return [_disagreement(number, each) for number, each in numbered if each.heights_disagree]


def _disagreement(number: int, flaw: Sighted) -> str:
    pairs = zip(flaw.captures, flaw.sightings, strict=True)
    heights = " and ".join(f"{each.in_words('height')} mm in {name}" for name, each in pairs)
    return (
        f"the heights of flaw {number} disagree: {heights}. The greatest is listed. If the "
        "captures are of different dates, it may have grown: see `dolfinx-fwi compare`."
    )


def _facts(index: Index) -> dict[str, Any]:
    described = summary.of_flaws([each.flaw for each in index.flaws])
    flaws = [e | {"captures": s.captures} for e, s in zip(described, index.flaws, strict=True)]
    return {
        "format": SUMMARY_FORMAT,
        "verdict": index.verdict,
        "decision": index.decision,
        "reasons": banner_of(index).reasons,
        "coverage": index.part.coverage.as_facts() if index.part else None,
        "flaws": summary.with_reviews(flaws, list(map(index.review_of, index.flaws))),
        "warnings": warnings_of(index),
        **index.as_facts(),
    }


def _document(index: Index, coverage: bytes | None) -> Document:
    revision = index.revision.decided(index.decision)
    reviews = [("the part", each) for each in revision.reviews if each.flaw is None]
    for name, report in index.reports.items():
        reviews += [(f"{chapters.subject_of(e)} in {name}", e) for e in report.revision.reviews]
    digests = {name: each.dossier.record.get("SHA-256") for name, each in index.reports.items()}
    record = {name: f"SHA-256 {digest}" for name, digest in digests.items() if digest}
    subject = revision.fields.get("part") or counted(len(index.entries), "capture")
    return Document(
        title=f"Inspection of {subject}",
        issue=chapters.issue_in_words(revision),
        banner=banner_of(index),
        chapters=[
            Chapter("", [_captures(index.entries)]),
            Chapter("Flaws", _flaws(index) if index.flaws else []),
            chapters.reviews_chapter(reviews),
            chapters.warnings_chapter(warnings_of(index)),
            *([chapters.coverage_chapter(coverage)] if index.part else []),
            *(_of_a_flaw(index, number) for number in range(1, len(index.flaws) + 1)),
            chapters.rules_chapter(revision, index.is_judged),
            chapters.record_chapter(revision.fields, record),
            chapters.signing_chapter(revision),
        ],
    )


def _captures(entries: list[Entry]) -> TextTable:
    rows, links = [], []
    for entry in entries:
        revision, outcome = "", f"Not inspected: {entry.error}"
        if report := entry.report:
            revision = str(report.revision.number)
            outcome = f"{summary.headline_of(report)} {report.conclusion.reasons[0]}"
        rows.append((entry.name, revision, outcome))
        links.append(f"{entry.folder}/report.html" if report else None)
    return TextTable(("Capture", "Revision", "Outcome"), rows, links=links)


def _flaws(index: Index) -> list[Block]:
    reviews = list(map(index.review_of, index.flaws))
    table = flaw_table([each.flaw for each in index.flaws], index.is_judged, reviews)
    rows = [(*row, "; ".join(e.captures)) for row, e in zip(table.rows, index.flaws, strict=True)]
    note = "A flaw's offset counts from the array of the first capture that it is seen in."
    return [replace(table, heading=(*table.heading, "Seen in"), rows=rows), Text(note, "note")]


def _of_a_flaw(index: Index, number: int) -> Chapter:
    name, own_number = next(iter(index.numbers_of(index.flaws[number - 1]).items()))
    picture = flaw_picture(index.reports[name], own_number)
    title = flaw_title([each.flaw for each in index.flaws], number)
    return Chapter(title, [Text(f"It is No. {own_number} in {name}."), picture])
