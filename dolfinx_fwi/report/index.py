"""The index of several inspections that were made in one command, each in a folder of its own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inspection.verdict.merging import Sighted
from dolfinx_fwi.report import figures, summary
from dolfinx_fwi.report.coverage import coverage_figure
from dolfinx_fwi.report.templates import embedded, rendered
from dolfinx_fwi.runtime.files import write_text
from dolfinx_fwi.runtime.log import counted
from dolfinx_fwi.scan.one_part import Contribution, OnePart
from dolfinx_fwi.scan.result import Scan


class Outcome(NamedTuple):
    """What an index keeps of an inspection."""

    verdict: str
    decision: str | None
    headline: str
    contribution: Contribution

    @classmethod
    def of(cls, result: Inspection | Scan, contribution: Contribution) -> "Outcome":
        """Without its signals and its pictures."""
        line = summary.headline(result.verdict, result.inspected, result.decision)
        return cls(result.verdict, result.decision, f"{line} {result.reasons[0]}", contribution)


@dataclass(frozen=True)
class Entry:
    """One capture: its name, the folder of its report, and its result or else its error."""

    name: str
    folder: str
    result: Outcome | None
    error: str = ""

    @property
    def outcome(self) -> str:
        """In a sentence or two."""
        return self.result.headline if self.result else f"Not inspected: {self.error}"


def _worst(values: list[str | None], order: tuple[str, ...]) -> str:
    """The first in an order that is among them. What is missing counts as the middle one."""
    return min((each or order[1] for each in values), key=order.index)


def write_index(
    entries: list[Entry], folder: Path, has_rules: bool, part: OnePart | None
) -> dict[str, Any]:
    """Write index.html and summary.json, and the files of any one `part`. Returns the summary."""
    sighted = part.flaws if part else _of_each(entries)
    facts = _facts(entries, sighted, has_rules, part)
    write_text(folder / "summary.json", summary.as_json(facts))
    listed, covered = [each.flaw for each in sighted], None
    if part:
        write_text(folder / "flaws.csv", summary.flaws_as_csv(listed))
    if part and part.cracks:
        with figures.own_style():
            figure = coverage_figure(part.cracks, part.coverage)
            figures.save_figure(figure, folder / "coverage.png")
        covered = (folder / "coverage.png").read_bytes()
    words = [(facts["decision"] or "").capitalize(), summary.VERDICTS[facts["verdict"]]]
    seen_in = ["Seen in", *("; ".join(each.captures) for each in sighted)]
    page = rendered(
        "index",
        facts=facts,
        title=f"Inspection of {counted(len(entries), 'capture')}",
        headline=". ".join(filter(None, words)) + ".",
        entries=entries,
        table=[[*row, e] for row, e in zip(summary.flaw_table(listed), seen_in, strict=True)],
        covered=embedded(covered),
    )
    write_text(folder / "index.html", page)
    return facts


def _of_each(entries: list[Entry]) -> list[Sighted]:
    return [
        Sighted(flaw, (entry.name,), flaw.offset)
        for entry in entries
        for flaw in (entry.result.contribution.flaws if entry.result else ())
    ]


def _facts(
    entries: list[Entry], sighted: list[Sighted], has_rules: bool, part: OnePart | None
) -> dict[str, Any]:
    results = [entry.result for entry in entries]
    verdict = _worst([e and e.verdict for e in results], ("flaws", "inconclusive", "clear"))
    decision = _worst([e and e.decision for e in results], ("reject", "undecided", "accept"))
    if part:
        # What one capture has left out, another may have covered.
        verdict = "clear" if part.is_whole and not sighted else verdict
        decision = part.decision or decision
    described = summary.of_flaws([each.flaw for each in sighted])
    flaws = [e | {"captures": s.captures} for e, s in zip(described, sighted, strict=True)]
    reason = f"{counted(len(flaws), 'flaw')} in {counted(len(entries), 'capture')}"
    failed = results.count(None)
    reason += f", of which {failed} could not be inspected." if failed else "."
    return {
        "format": summary.FORMAT,
        "verdict": verdict,
        "decision": decision if has_rules else None,
        "reasons": [reason, *(part.reasons if part else ())],
        "coverage": part.coverage.as_facts() if part else None,
        "captures": [
            {
                "name": e.name,
                "folder": e.folder,
                "verdict": e.result and e.result.verdict,
                "error": e.error or None,
            }
            for e in entries
        ],
        "flaws": flaws,
        "warnings": [],
    }
