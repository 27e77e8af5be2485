"""Several captures of one part: their flaws once each, their coverage added up, one decision.

The part's offsets are those of the case's own array, or else of the first capture.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely

from dolfinx_fwi.case.rules import Rules
from dolfinx_fwi.inspection.crack_map import CrackMap, best_of
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.verdict.acceptance import Evidence, decide
from dolfinx_fwi.inspection.verdict.conclusion import height_to_find, volume_of
from dolfinx_fwi.inspection.verdict.merging import Datum, Sighted, merged, with_their_ways
from dolfinx_fwi.inspection.verdict.states import Interval
from dolfinx_fwi.inspection.volume import Coverage, Volume, left_out

# In metres: how far a probe may be from where the case has it, in two captures together.
OFF_ITS_LINE = 0.003


@dataclass(frozen=True)
class Contribution:
    """What one capture tells of its part.

    Attributes:
        datum: Where it lies on the part.
        volume: What had to be inspected, in its own offsets.
        is_sure: Whether nothing but its flaws leaves what it has inspected in doubt.
        across: The range of a scan, which has some `gaps`.
    """

    flaws: list[Flaw]
    datum: Datum
    volume: Volume
    cracks: CrackMap | None = None
    crack_sensitivity: float | None = None
    is_sure: bool = False
    least_wall: Interval | None = None
    wall_scale: Interval = (1.0, 1.0)
    across: tuple[float, ...] = ()
    gaps: tuple[tuple[float, float], ...] = ()
    has_a_rejection: bool = False

    @classmethod
    def of(
        cls, findings: Findings, rules: Rules | None, datum: Datum | None, facing: int
    ) -> "Contribution":
        """Return the view of a section or a scan.

        Its `datum` or its file's `facing` may be known.
        """
        weld = findings.weld
        return cls(
            flaws=findings.flaws,
            datum=datum or (Datum(weld.center, facing) if weld else Datum(0.0, 1)),
            volume=volume_of(findings, rules),
            cracks=findings.cracks,
            crack_sensitivity=findings.crack_sensitivity,
            is_sure=findings.is_sure,
            least_wall=findings.least_wall,
            wall_scale=findings.wall_scale,
            across=tuple((findings.inspected or {}).get("across", ())),
            gaps=findings.gaps,
            has_a_rejection=findings.has_a_rejection,
        )

    def has_scanned(self, place: float) -> bool:
        """Return whether it holds a section at some place across."""
        is_within = bool(self.across) and self.across[0] <= place <= self.across[1]
        return is_within and not any(low < place < high for low, high in self.gaps)


@dataclass(frozen=True)
class OnePart:
    """What all captures tell together.

    Attributes:
        cracks: The best of their maps.
        is_whole: Whether nothing but its flaws leaves any of the volume in doubt.
    """

    flaws: list[Sighted]
    coverage: Coverage
    cracks: CrackMap | None
    is_whole: bool
    reasons: list[str]
    decision: str | None = None


def one_part(
    captures: dict[str, Contribution], nominal: Datum | None, is_complete: bool, rules: Rules | None
) -> OnePart:
    """Return the part of some captures, by their names.

    Args:
        captures: At least one.
        nominal: The datum of the case's own array, if each capture's position is stated.
        is_complete: Whether no further capture of the part has been refused.
        rules: Any by which it is decided.
    """
    flaws = {name: each.flaws for name, each in captures.items()}
    # A file's side says nothing beside a capture that has none.
    has_sides = all(each.datum.way for each in captures.values())
    stated = {
        name: each.datum if has_sides else each.datum._replace(way=0)
        for name, each in captures.items()
    }
    datums = with_their_ways(flaws, stated, OFF_ITS_LINE)
    parts = [replace(each, datum=datums[name]) for name, each in captures.items()]
    coverage, cracks = _added_coverage(parts, nominal or parts[0].datum, rules)
    is_sure = is_complete and all(each.is_sure for each in parts)
    sighted = merged(flaws, datums, OFF_ITS_LINE)
    reasons = [coverage.in_words(is_clear=False)]
    is_one_sided = len({datum.way for datum in datums.values()}) == 1
    if coverage.share < 1 and is_one_sided and not has_sides:
        reasons.append("The captures count as from one side of the weld, unless --positions says.")
    part = OnePart(sighted, coverage, cracks, is_sure and coverage.share == 1, reasons)
    if rules is None:
        return part
    placed = [each.on_the_part for each in sighted]
    is_rejected = any(each.has_a_rejection for each in parts)
    evidence = Evidence(placed, *_walls(parts), is_sure, coverage.share, is_rejected)
    decision = decide(evidence, rules)
    judged = [
        replace(each, flaw=replace(each.flaw, acceptable=flaw.acceptable))
        for each, flaw in zip(sighted, decision.flaws, strict=True)
    ]
    reasons = [*reasons, decision.reason]
    return replace(part, flaws=judged, decision=decision.outcome, reasons=reasons)


def _walls(parts: list[Contribution]) -> tuple[Interval | None, Interval]:
    """Return the least wall, if each capture has measured its own, and the widest scale."""
    walls = [each.least_wall for each in parts if each.least_wall]
    lows, highs = zip(*(each.wall_scale for each in parts), strict=True)
    if len(walls) < len(parts):
        return None, (min(lows), max(highs))
    thinnest, thickest = np.min(walls, axis=0).tolist()
    return (thinnest, thickest), (min(lows), max(highs))


def _added_coverage(
    parts: list[Contribution], nominal: Datum, rules: Rules | None
) -> tuple[Coverage, CrackMap | None]:
    volume = parts[0].volume
    if volume.follows_the_weld:
        volume = volume.moved(*parts[0].datum.seen_from(nominal))
    sensitivities = (each.crack_sensitivity for each in parts if each.crack_sensitivity)
    height = height_to_find(rules, max(sensitivities, default=None))
    placed = [(e, e.cracks.moved(*e.datum.seen_from(nominal))) for e in parts if e.cracks]
    areas = [(each, cracks.covered(height)) for each, cracks in placed if height]
    coverage = Coverage.of(volume, height, shapely.union_all([area for _, area in areas]))
    if volume.area.area and any(each.across for each, _ in areas):
        coverage = _along_the_scans(coverage, areas)
    return coverage, best_of([cracks for _, cracks in placed]) if placed else None


def _along_the_scans(
    coverage: Coverage, areas: list[tuple[Contribution, shapely.Geometry]]
) -> Coverage:
    """Return the mean over the whole length that any scan has reached."""
    ends = np.unique([end for e, _ in areas for ends in (e.across, *e.gaps) for end in ends])
    missing, pieces = 0.0, []
    for low, high in pairwise(ends):
        scanned = [area for each, area in areas if each.has_scanned((low + high) / 2)]
        piece = left_out(coverage.volume, shapely.union_all(scanned))
        missing += piece.area * (high - low)
        pieces += [piece] if scanned else []
    share = float(1 - missing / (coverage.volume.area.area * np.ptp(ends)))
    return replace(coverage, share=share, missing=shapely.union_all(pieces))
