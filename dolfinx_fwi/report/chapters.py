"""The chapters that all kinds of report share."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from dolfinx_fwi.records.revision import USUAL_FIELDS, Review, Revision
from dolfinx_fwi.report.document import (
    Block,
    Chapter,
    Listing,
    Picture,
    Plot,
    Signatures,
    Text,
    TextTable,
)


def date_in_words(moment: str | None) -> str:
    """Return a stored time to the minute, with its zone."""
    return datetime.fromisoformat(moment).strftime("%Y-%m-%d %H:%M %Z") if moment else "not noted"


def issue_in_words(revision: Revision) -> str:
    """Return which revision it is, and of when."""
    return f"Revision {revision.number}, {date_in_words(revision.history[-1].issued)}"


def warnings_chapter(warnings: Sequence[str]) -> Chapter:
    """Return each as a sentence."""
    return Chapter("Warnings", [Text(each[:1].upper() + each[1:], "warning") for each in warnings])


def coverage_chapter(picture: bytes | None) -> Chapter:
    """Return the map of the least crack, if there is one."""
    if picture is None:
        return Chapter(
            "Coverage", [Text("There is no map of the least crack that would be found.")]
        )
    note = (
        "At each place, the least height of a smooth crack that would be found at any tilt up to "
        "30° from through the wall. Where it is grey, no height is enough."
    )
    shown = Picture(picture, "The least crack that would be found at each place")
    return Chapter("Coverage", [shown, Text(note, "note")])


def reviews_chapter(reviews: Sequence[tuple[str, Review]]) -> Chapter:
    """Return all reviews, each with what it is of."""
    rows = [
        (subject, _call_in_words(each), each.by, date_in_words(each.date), each.why)
        for subject, each in reviews
    ]
    heading = ("Of", "Call", "Reviewer", "Date", "Reason")
    return Chapter("Reviews", [TextTable(heading, rows)] if rows else [])


def subject_of(review: Review) -> str:
    """Return what it is of."""
    return f"No. {review.flaw}" if review.flaw else "the part"


def _call_in_words(review: Review) -> str:
    call = review.classed_as or "a note"
    return f"{call}; it no longer counts, as {review.lapsed}" if review.lapsed else call


def rules_chapter(revision: Revision, is_judged: bool) -> Chapter:
    """Return the whole text of the rules that decided."""
    blocks: list[Block] = [Text("No rules were given, so no limit has been applied.")]
    if revision.rules:
        rules = revision.rules.as_facts()
        blocks = [Text(f"The decision follows {rules['name']}:"), Listing(rules["text"])]
    elif is_judged:
        blocks = [Text("The release that made the decision did not keep its rules.")]
    return Chapter("Rules", blocks)


def record_chapter(fields: Mapping[str, str], record: Mapping[str, str]) -> Chapter:
    """Return the user's own fields, and then what the program has put on record."""
    rows = [(name.capitalize(), fields.get(name, "")) for name in USUAL_FIELDS]
    rows += [(name, text) for name, text in fields.items() if name not in USUAL_FIELDS]
    return Chapter("Record", [TextTable((), [*rows, *record.items()], "record")])


def signing_chapter(revision: Revision) -> Chapter:
    """Return what each revision has changed, and the lines to sign."""
    rows = [
        (str(e.revision), date_in_words(e.issued), e.version or "", e.decision or "none", e.change)
        for e in revision.history
    ]
    history = TextTable(("Revision", "Issued", "Version", "Decision", "What changed"), rows)
    return Chapter("Revisions and signatures", [history, Signatures()])


def case_chapter(text: str) -> Chapter:
    """Return the resolved case, if it was kept."""
    title = "Every key of the case, with the defaults filled in"
    return Chapter(title, [Listing(text)] if text else [], is_folded=True)


def section_note(lines: Mapping[str, Sequence[object]]) -> Text:
    """Return the key to a section that has some kinds of line."""
    sentences = [
        "The section is to scale. Flaws are blue, and the elements orange. Orange rings are "
        "indications that no flaw accounts for. What is hatched was not inspected."
    ]
    if lines["faces"]:
        band = " within their grey 95 % band," if lines["bands"] else ""
        sentences.append(f"Fitted faces are black,{band} and the nominal ones dashed.")
    if lines["truth"]:
        sentences.append("The case's truth is green.")
    sentences.append("Offsets count from below the array's centre, towards higher element numbers.")
    return Text(" ".join(sentences), "note")


def signal_chapters(is_calibrated: bool) -> list[Chapter]:
    """Return a section's A-scans and any calibrated pulse, which only the page has."""
    pulse = [Plot("pulse")] if is_calibrated else []
    return [Chapter("A-scans", [Plot("a_scans")]), Chapter("Calibrated pulse", pulse)]
