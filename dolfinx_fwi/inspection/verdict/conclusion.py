"""The last step of every inspection: its coverage of the volume, and any decision."""

from dataclasses import replace
from typing import Any

import shapely

from dolfinx_fwi.case.rules import Rules
from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inspection.verdict.acceptance import Evidence, decide
from dolfinx_fwi.inspection.verdict.states import Interval
from dolfinx_fwi.inspection.volume import Coverage, Volume, stated_volume


def volume_of(inspection: Inspection, rules: Rules | None) -> Volume:
    """Return what had to be inspected of a section."""
    cracks, specimen = inspection._cracks, inspection.case.specimen
    if cracks is None:
        return Volume("the part", shapely.Polygon())
    return stated_volume(rules, specimen.weld, cracks.metal, cracks.under_the_array)


def height_to_find(rules: Rules | None, crack_sensitivity: float | None) -> float | None:
    """Return the least height that a limit could reject, or with none the sensitivity."""
    limits = rules.surface + rules.embedded if rules else ()
    return min((each.height for each in limits), default=crack_sensitivity)


def covered_by(cracks: CrackMap | None, height: float | None) -> shapely.Geometry:
    """Return where no crack of some height could hide."""
    return cracks.covered(height) if cracks and height else shapely.Polygon()


def wall_interval(thinnest: dict[str, float] | None) -> Interval | None:
    """Return that of the least wall."""
    if thinnest is None:
        return None
    thickness, half = thinnest["thickness"], thinnest["uncertainty"]
    return thickness - half, thickness + half


def coverage_of(inspection: Inspection, rules: Rules | None) -> Coverage:
    """Return that of a section."""
    height = height_to_find(rules, inspection.crack_sensitivity)
    covered = covered_by(inspection._cracks, height)
    return Coverage.of(volume_of(inspection, rules), height, covered)


def concluded(inspection: Inspection, rules: Rules | None) -> Inspection:
    """Return a section with its coverage and, under rules, its decision."""
    coverage = coverage_of(inspection, rules)
    return replace(inspection, **conclusions(inspection, inspection._wall_scale, coverage, rules))


def conclusions(
    result: Any, wall_scale: Interval, coverage: Coverage, rules: Rules | None
) -> dict[str, Any]:
    """Return the attributes of a section or a scan that follow from its coverage and the rules."""
    reasons, is_clear = result.reasons, result.verdict == "clear"
    if result._cracks:
        sentence = coverage.in_words(is_clear)
        is_first = is_clear and coverage.share < 1
        reasons = (sentence, *reasons) if is_first else (*reasons, coverage.in_words(False))
    elif rules and result.inspected:
        reasons += ("No map of the least crack is made for this set-up, so nothing is covered.",)
    changes = {"coverage": coverage.as_facts(), "_coverage": coverage, "reasons": reasons}
    if rules is None:
        return changes
    least = wall_interval(result.thinnest)
    evidence = Evidence(result.flaws, least, wall_scale, result.is_whole, coverage.share)
    decision = decide(evidence, rules)
    return changes | {
        "flaws": decision.flaws,
        "decision": decision.outcome,
        "reasons": (*reasons, decision.reason),
    }
