"""What the inspection of a scan has found."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dolfinx_fwi.case.rules import Rules
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.result import Flaw, Inspection, Spot


class Pictures(NamedTuple):
    """What a report draws of each section.

    Attributes:
        frames: The number of each section's first frame.
        levels: (sections, offsets, depths), over the recording level. NaN where it was skipped.
        walls: (sections, offsets), the depth of the back wall. NaN where it is not seen.
    """

    frames: list[int]
    across: np.ndarray
    offsets: np.ndarray
    depths: np.ndarray
    levels: np.ndarray
    walls: np.ndarray


@dataclass(frozen=True, eq=False)
class Scan:
    """What `inspect_scan` has found. It is the same on every rank.

    Lengths are in metres, and `across` is the encoder's position.

    Attributes:
        verdict: "flaws", "clear" or "inconclusive".
        reasons: Why, in sentences.
        inspected: The range of "offset", "depth" and "across", if there is any, but for the `gaps`.
        sensitivity: The diameter of the smallest side-drilled hole that the whole range would show.
        flaws: In order across, each as it is where it is highest.
        indications: Bright peaks that nothing accounts for.
        gaps: The ranges of `across` that were not inspected.
        thinnest: The "thickness", "offset", "across" and "uncertainty" of the least wall.
        decision: With rules, "accept", "reject" or "undecided".
        crack_sensitivity: The least height of a smooth crack that the whole range would show.
        coverage: As that of a section. Its "share" counts the gaps as not covered.
    """

    verdict: str
    reasons: tuple[str, ...]
    inspected: dict[str, list[float]] | None
    sensitivity: float | None
    flaws: list[Flaw]
    indications: list[Spot]
    gaps: list[tuple[float, float]]
    thinnest: dict[str, float] | None
    warnings: tuple[str, ...]
    _baseline: Inspection
    _pictures: Pictures | None
    _findings: Findings
    _rules: Rules | None = None
    decision: str | None = None
    crack_sensitivity: float | None = None
    coverage: dict[str, Any] | None = None

    @classmethod
    def of(
        cls,
        findings: Findings,
        sensitivity: float | None,
        baseline: Inspection,
        pictures: Pictures | None,
    ) -> "Scan":
        """Return one that is yet to be concluded."""
        return cls(
            verdict=findings.verdict,
            reasons=findings.reasons,
            inspected=findings.inspected,
            sensitivity=sensitivity,
            flaws=findings.flaws,
            indications=findings.indications,
            gaps=list(findings.gaps),
            thinnest=findings.thinnest,
            warnings=(),
            _baseline=baseline,
            _pictures=pictures,
            _findings=findings,
            crack_sensitivity=findings.crack_sensitivity,
        )
