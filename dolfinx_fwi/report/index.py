"""The index of several inspections that were made in one command, each in a folder of its own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from dolfinx_fwi.inspection.result import Flaw, Inspection
from dolfinx_fwi.inspection.verdict.merging import Sighted
from dolfinx_fwi.report import summary
from dolfinx_fwi.report.templates import rendered
from dolfinx_fwi.runtime.files import write_text
from dolfinx_fwi.runtime.log import counted
from dolfinx_fwi.scan.result import Scan

_DECISIONS = {True: "accept", False: "reject", None: "undecided"}


class Outcome(NamedTuple):
    """What an index keeps of an inspection."""

    verdict: str
    decision: str | None
    headline: str
    flaws: list[Flaw]

    @classmethod
    def of(cls, result: Inspection | Scan) -> "Outcome":
        """Without its signals and its pictures."""
        headline = summary.headline(result.verdict, result.inspected, result.decision)
        return cls(result.verdict, result.decision, f"{headline} {result.reasons[0]}", result.flaws)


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
    entries: list[Entry], folder: Path, has_rules: bool, of_one_part: list[Sighted] | None
) -> dict[str, Any]:
    """Write index.html, summary.json and the flaws `of_one_part`. Returns the summary."""
    results = [entry.result for entry in entries]
    verdict = _worst(
        [each and each.verdict for each in results], ("flaws", "inconclusive", "clear")
    )
    sighted = of_one_part or [
        Sighted(flaw, (entry.name,), flaw.offset)
        for entry in entries
        for flaw in (entry.result.flaws if entry.result else ())
    ]
    listed = [each.flaw for each in sighted]
    decisions = [each and each.decision for each in results]
    decisions += [_DECISIONS[flaw.acceptable] for flaw in listed]
    decision = _worst(decisions, ("reject", "undecided", "accept"))
    flaws = [
        flaw | {"captures": each.captures}
        for flaw, each in zip(summary.of_flaws(listed), sighted, strict=True)
    ]
    failed = results.count(None)
    reason = f"{counted(len(flaws), 'flaw')} in {counted(len(entries), 'capture')}"
    reason += f", of which {failed} could not be inspected." if failed else "."
    facts = {
        "format": summary.FORMAT,
        "verdict": verdict,
        "decision": decision if has_rules else None,
        "reasons": [reason],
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
    write_text(folder / "summary.json", summary.as_json(facts))
    headline = f"{decision.capitalize()}. " * has_rules + summary.VERDICTS[verdict] + "."
    title = f"Inspection of {counted(len(entries), 'capture')}"
    seen_in = ["Seen in", *("; ".join(each.captures) for each in sighted)]
    table = [[*row, names] for row, names in zip(summary.flaw_table(listed), seen_in, strict=True)]
    if of_one_part is not None:
        write_text(folder / "flaws.csv", summary.flaws_as_csv(listed))
    shown = {"title": title, "headline": headline, "entries": entries, "table": table}
    write_text(folder / "index.html", rendered("index", facts=facts, **shown))
    return facts
