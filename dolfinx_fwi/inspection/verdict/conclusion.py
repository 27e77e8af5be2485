"""The last step of every inspection: its coverage of the volume, and any decision."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from dolfinx_fwi.case.rules import Rules
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.verdict.acceptance import REJECTION, Evidence, decide
from dolfinx_fwi.inspection.volume import Coverage, Volume, stated_volume


@dataclass(frozen=True)
class Conclusion:
    """What follows from some findings under some rules. Each flaw has its `acceptable`."""

    coverage: Coverage
    flaws: list[Flaw]
    reasons: tuple[str, ...]
    decision: str | None = None

    def attributes(self) -> dict[str, Any]:
        """Return the conclusion as an `Inspection` or a `Scan` holds it."""
        return {
            "coverage": self.coverage.as_facts(),
            "flaws": self.flaws,
            "reasons": self.reasons,
            "decision": self.decision,
        }


def volume_of(findings: Findings, rules: Rules | None) -> Volume:
    """Return what had to be inspected of a section."""
    if (cracks := findings.cracks) is None:
        return Volume("the part", shapely.Polygon())
    return stated_volume(rules, findings.weld, cracks.metal, cracks.under_the_array)


def height_to_find(rules: Rules | None, crack_sensitivity: float | None) -> float | None:
    """Return the least height that a limit could reject, or with none the sensitivity."""
    limits = rules.surface + rules.embedded if rules else ()
    return min((each.height for each in limits), default=crack_sensitivity)


def coverage_of(findings: Findings, rules: Rules | None) -> Coverage:
    """Return the coverage of a section, or of a scan with its gaps."""
    height, cracks = height_to_find(rules, findings.crack_sensitivity), findings.cracks
    covered = cracks.covered(height) if cracks and height else shapely.Polygon()
    coverage = Coverage.of(volume_of(findings, rules), height, covered)
    if not (findings.gaps and findings.inspected):
        return coverage
    first, last = findings.inspected["across"]
    skipped = np.ptp(np.clip(findings.gaps, first, last), axis=1).sum()
    return replace(coverage, share=coverage.share * float(1 - skipped / (last - first)))


def conclusion_of(findings: Findings, rules: Rules | None) -> Conclusion:
    """Return the coverage and, under rules, the decision."""
    coverage = coverage_of(findings, rules)
    reasons = _with_the_coverage(findings, coverage, has_rules=rules is not None)
    if rules is None and findings.has_a_rejection:
        reasons += (f"The part has {REJECTION}.",)
        return Conclusion(coverage, findings.flaws, reasons, "reject")
    if rules is None:
        return Conclusion(coverage, findings.flaws, reasons)
    evidence = Evidence(
        flaws=findings.flaws,
        least_wall=findings.least_wall,
        wall_scale=findings.wall_scale,
        is_whole=findings.is_sure and not findings.left_out,
        share=coverage.share,
        has_a_rejection=findings.has_a_rejection,
    )
    decision = decide(evidence, rules)
    return Conclusion(coverage, decision.flaws, (*reasons, decision.reason), decision.outcome)


def _with_the_coverage(findings: Findings, coverage: Coverage, has_rules: bool) -> tuple[str, ...]:
    """Return the reasons. Of a clear part, the first says what was left out."""
    reasons = findings.reasons
    if findings.cracks and findings.verdict == "clear" and coverage.share < 1:
        return coverage.in_words(is_clear=True), *reasons
    if findings.cracks:
        return *reasons, coverage.in_words(is_clear=False)
    if has_rules and findings.inspected:
        return *reasons, "No map of the least crack is made for this set-up, so nothing is covered."
    return reasons
