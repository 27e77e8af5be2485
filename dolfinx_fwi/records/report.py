"""An inspection as one revision reports it."""

from dataclasses import dataclass, replace
from pathlib import Path

from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.verdict.conclusion import Conclusion
from dolfinx_fwi.records.dossier import Dossier, read_dossier
from dolfinx_fwi.records.folder import read_revision
from dolfinx_fwi.records.revision import Review, Revision


@dataclass(frozen=True)
class Report:
    """What was found, by which rules and reviews it is judged, and what follows."""

    dossier: Dossier
    revision: Revision
    conclusion: Conclusion

    @classmethod
    def of(cls, dossier: Dossier, revision: Revision) -> "Report":
        """Return a report with its conclusion drawn."""
        conclusion = dossier.conclusion(revision)
        return cls(dossier, revision.decided(conclusion.decision), conclusion)

    @classmethod
    def read(cls, folder: Path) -> "Report":
        """Return the newest one in a folder of any release."""
        return cls.of(read_dossier(folder), read_revision(folder))

    @property
    def findings(self) -> Findings:
        """With the reviewers' calls, and with what the rules say of each flaw."""
        classed = self.dossier.findings.classed(self.revision.calls)
        return replace(classed, flaws=self.conclusion.flaws)

    @property
    def is_judged(self) -> bool:
        """Whether rules have been applied, even if an earlier release has not kept them."""
        was_decided = self.dossier.is_from_a_summary and self.dossier.facts.get("decision")
        return bool(self.revision.rules or was_decided)

    @property
    def reviews(self) -> list[Review | None]:
        """For each flaw and then each indication, the review that counts, if there is one."""
        count = len(self.dossier.findings.flaws) + len(self.dossier.findings.indications)
        return [self.revision.counting.get(number) for number in range(1, count + 1)]
