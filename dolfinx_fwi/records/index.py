"""Several inspections that were made in one command, each in a folder of its own."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from dolfinx_fwi.inspection.verdict.merging import Datum, Sighted
from dolfinx_fwi.records.folder import SUMMARY, read_revision, read_summary, reported_as_damaged
from dolfinx_fwi.records.report import Report
from dolfinx_fwi.records.revision import Review, Revision
from dolfinx_fwi.scan.one_part import Contribution, OnePart, one_part


@dataclass(frozen=True)
class Entry:
    """One capture: its name, the folder of its report, and that report or else its error.

    Attributes:
        datum: Where it lies on the part, if the user has stated that.
        facing: The side that its file names, as a `Datum` counts it.
    """

    name: str
    folder: str
    report: Report | None
    error: str = ""
    datum: Datum | None = None
    facing: int = 0

    def as_facts(self) -> dict[str, Any]:
        """Return the capture's entry in summary.json."""
        report = self.report
        return {
            "name": self.name,
            "folder": self.folder,
            "verdict": report and report.dossier.findings.verdict,
            "error": self.error or None,
            "decision": report and report.conclusion.decision,
            "revision": report and report.revision.number,
            "datum": self.datum and list(self.datum),
            "facing": self.facing,
        }

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any], parent: Path) -> "Entry":
        """Return the entry with the newest report in its folder."""
        folder = Path(facts["folder"]).name
        datum = facts.get("datum")
        return cls(
            name=facts["name"],
            folder=folder,
            report=None if facts["error"] else Report.read(parent / folder),
            error=facts["error"] or "",
            datum=Datum(*datum) if datum else None,
            facing=facts.get("facing", 0),
        )


@dataclass(frozen=True)
class Index:
    """The captures, and what follows from them together.

    Attributes:
        nominal: The datum of the case's own array, if each capture's position is stated.
        inherited: The decision of an earlier release, whose rules are lost. None is milder.
    """

    entries: list[Entry]
    revision: Revision
    is_one_part: bool
    nominal: Datum | None = None
    inherited: str | None = None

    @classmethod
    def read(cls, folder: Path) -> "Index":
        """Return the index of any release's folder, with each capture's newest report."""
        summary = read_summary(folder)
        revision = read_revision(folder)
        with reported_as_damaged(folder / SUMMARY):
            entries = [Entry.from_facts(each, folder) for each in summary["captures"]]
            if "revision" not in summary:
                is_one_part = (folder / "flaws.csv").exists()
                return cls(entries, revision, is_one_part, inherited=summary["decision"])
            nominal = Datum(*summary["datum"]) if summary["datum"] else None
            return cls(entries, revision, summary["one_part"], nominal, summary["inherited"])

    def as_facts(self) -> dict[str, Any]:
        """Return the entries of summary.json that `read` needs."""
        return self._listing() | self.revision.decided(self.decision).as_facts()

    def is_listed_in(self, folder: Path) -> bool:
        """Return whether a folder's index has just these captures, in just these revisions."""
        summary = read_summary(folder)
        return all(summary.get(key) == value for key, value in self._listing().items())

    def _listing(self) -> dict[str, Any]:
        return {
            "captures": [entry.as_facts() for entry in self.entries],
            "one_part": self.is_one_part,
            "datum": self.nominal and list(self.nominal),
            "inherited": self.inherited,
        }

    @cached_property
    def reports(self) -> dict[str, Report]:
        """Those of the captures that could be inspected, by their names."""
        return {entry.name: entry.report for entry in self.entries if entry.report}

    @cached_property
    def part(self) -> OnePart | None:
        """The captures taken together, if they are of one part."""
        rules = self.revision.rules
        captures = {
            each.name: Contribution.of(each.report.findings, rules, each.datum, each.facing)
            for each in self.entries
            if each.report
        }
        if not (self.is_one_part and captures):
            return None
        return one_part(captures, self.nominal, all(each.report for each in self.entries), rules)

    @cached_property
    def flaws(self) -> list[Sighted]:
        """Each flaw of the one part, or else of each capture."""
        if self.part:
            return self.part.flaws
        as_it_is = Datum(0.0, 1)
        found = ((name, flaw) for name, e in self.reports.items() for flaw in e.conclusion.flaws)
        return [as_it_is.sighted(flaw, name) for name, flaw in found]

    def numbers_of(self, flaw: Sighted) -> dict[str, int]:
        """Return a flaw's number in each capture that shows it."""
        numbers = {}
        for name, sighting in zip(flaw.captures, flaw.sightings, strict=True):
            own = enumerate(self.reports[name].conclusion.flaws, 1)
            numbers[name] = next(number for number, each in own if each is sighting)
        return numbers

    def review_of(self, flaw: Sighted) -> Review | None:
        """Return the review that counts for a flaw, which is the strictest in any capture."""
        reviews = (self.reports[name].reviews[n - 1] for name, n in self.numbers_of(flaw).items())
        return next((e for e in reviews if e and e.classed_as == flaw.flaw._classed_as), None)

    @property
    def is_judged(self) -> bool:
        """Whether rules have been applied."""
        return bool(self.revision.rules or self.inherited)

    @property
    def verdict(self) -> str:
        """The worst of the captures'. What one has left out, another may have covered."""
        if self.part and self.part.is_whole and not self.flaws:
            return "clear"
        verdicts = [each.report and each.report.dossier.findings.verdict for each in self.entries]
        return _worst(verdicts, ("flaws", "inconclusive", "clear"))

    @property
    def decision(self) -> str | None:
        """That on the one part, or else the worst of the captures'."""
        if self.part and self.part.decision:
            return self.part.decision
        decisions = [each.report and each.report.conclusion.decision for each in self.entries]
        decisions += [self.inherited] if self.inherited else []
        decision = _worst(decisions, ("reject", "undecided", "accept"))
        return decision if self.is_judged or decision == "reject" else None


def is_an_index(folder: Path) -> bool:
    """Return whether a folder holds several inspections."""
    return "captures" in read_summary(folder)


def _worst(values: list[Any], order: tuple[str, ...]) -> str:
    """Return the first in an order that is among them. What is missing counts as the middle one."""
    return str(min((each or order[1] for each in values), key=order.index))
