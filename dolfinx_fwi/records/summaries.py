"""Findings from a summary.json alone, which is all that the first three releases kept.

Such findings have no map of the least crack, and the rules that decided are not known.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.file import load_case
from dolfinx_fwi.imaging.defects import Defect
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.result import Flaw, Spot
from dolfinx_fwi.inspection.sizing.flaws import with_its_line
from dolfinx_fwi.inspection.verdict.acceptance import REJECTION
from dolfinx_fwi.inspection.verdict.conclusion import Conclusion
from dolfinx_fwi.inspection.void_flaws import void_as_a_flaw
from dolfinx_fwi.inspection.volume import Coverage, Volume
from dolfinx_fwi.records.stored import flaw_from_json, spot_from_json
from dolfinx_fwi.runtime.errors import InputError

# Of the thickness: the wavelength that is taken where the case names no frequency.
_USUAL_WAVELENGTH = 0.15


def findings_from_summary(summary: Mapping[str, Any], folder: Path) -> Findings:
    """Return the findings of an inspection, or of an inversion, whose voids then count as flaws."""
    if "flaws" not in summary and "defects" not in summary:
        raise InputError(f"{folder} holds no inspection. Name a folder that `inspect` has written.")
    case = _resolved_case(folder)
    thickness = summary.get("thickness") or (case.specimen.size and case.specimen.thickness) or 0.0
    speed, frequency = summary["wave_speed"] or np.nan, case.pulse.frequency
    wavelength = speed / frequency if frequency else _USUAL_WAVELENGTH * thickness
    if "flaws" in summary:
        flaws = list(map(_flaw, summary["flaws"]))
        spots = list(map(spot_from_json, summary["indications"]))
    else:
        flaws, spots = _of_an_inversion(summary, thickness, wavelength)
    reasons = summary.get("reasons", [])
    had_a_decision = bool(summary.get("decision"))
    return Findings(
        verdict=summary.get("verdict") or ("flaws" if flaws else "inconclusive"),
        reasons=tuple(reasons[:-1] if had_a_decision else reasons),
        inspected=summary.get("inspected"),
        flaws=flaws,
        indications=spots,
        thickness=thickness,
        wave_speed=speed,
        wavelength=wavelength,
        weld=case.specimen.weld,
        crack_sensitivity=summary.get("crack_sensitivity"),
        wall=summary.get("wall"),
        thinnest=summary.get("thinnest"),
        gaps=tuple(map(tuple, summary.get("gaps", ()))),
    )


def _resolved_case(folder: Path) -> Case:
    """Return an empty case if the folder's own is gone, or names a file that is."""
    try:
        return load_case(folder / "resolved.toml")
    except InputError:
        return Case()


def _flaw(stored: Mapping[str, Any]) -> Flaw:
    intervals = stored.get("interval", {})
    halves = {
        name: (stored[name] - low, high - stored[name])
        for name, (low, high) in intervals.items()
        if high is not None
    }
    flaw = replace(flaw_from_json(stored), _halves=halves)
    return flaw if "extent" in flaw.uncertainty else with_its_line(flaw)


def _of_an_inversion(
    summary: Mapping[str, Any], thickness: float, wavelength: float
) -> tuple[list[Flaw], list[Spot]]:
    def from_array(points: np.ndarray) -> np.ndarray:
        places = np.atleast_2d(points - np.array(summary["array_center"]))
        if places.shape[1] == 1:
            return np.column_stack([0 * places, np.abs(places)])
        return np.column_stack([places[:, 0], np.abs(places[:, 1])])

    outlines = (from_array(Defect(**each).outline()) for each in summary["defects"])
    spots = []
    for each in summary.get("indications", ()):
        offset, depth = from_array(np.array(each["place"]))[0].tolist()
        spots.append(Spot(offset, depth, each["decibels_over_noise"], ("L-L",)))
    return [void_as_a_flaw(each, thickness, wavelength) for each in outlines], spots


def conclusion_from_summary(summary: Mapping[str, Any], findings: Findings) -> Conclusion:
    """Return the decision that stood in a summary, as far as a reviewer's calls leave it.

    No call can make a part acceptable, since nothing shows that a crack could not have hidden.
    """
    decision, reasons = summary.get("decision"), findings.reasons
    reason = summary["reasons"][-1] if decision else ""
    failed = [flaw for flaw in findings.flaws if flaw.acceptable is False]
    is_overruled = failed and all(flaw._classed_as for flaw in failed) and "wall" not in reason
    if findings.has_a_rejection:
        decision, reason = "reject", f"The part has {REJECTION}."
    elif decision == "reject" and is_overruled:
        decision = "undecided"
        reason = "Its coverage is not known. Inspect it again with --resume and --accept."
    nothing = Coverage.of(Volume("the part", shapely.Polygon()), None, shapely.Polygon())
    return Conclusion(nothing, findings.flaws, (*reasons, reason) if reason else reasons, decision)
