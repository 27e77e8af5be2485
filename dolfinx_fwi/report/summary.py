"""The content of summary.json."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from dolfinx_fwi.case.shapes import Shape, without_cracks
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.inspection.result import Flaw, Inspection, Spot
from dolfinx_fwi.inspection.volume import Coverage
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.records.folder import SUMMARY_FORMAT
from dolfinx_fwi.records.report import Report
from dolfinx_fwi.records.revision import Review
from dolfinx_fwi.report.tables import measure_in_words
from dolfinx_fwi.scan.result import Scan

_SCAN_KEYS = (
    "verdict",
    "reasons",
    "inspected",
    "sensitivity",
    "crack_sensitivity",
    "coverage",
    "decision",
    "gaps",
    "thinnest",
    "warnings",
)
VERDICTS = {"flaws": "Flaws found", "clear": "Clear", "inconclusive": "Inconclusive"}
_CALIBRATION_KEYS = (
    "echoes",
    "residual",
    "echo_loss",
    "gains",
    "delays",
    "spread",
    "reference",
    "coupling",
    "profile",
)


def as_json(facts: dict[str, Any]) -> str:
    """Return a value for JSON, which has no infinity and no NaN, so that those become null."""
    return json.dumps(json.loads(json.dumps(facts), parse_constant=lambda _: None), indent=1) + "\n"


def of_image(image: Image) -> dict[str, Any]:
    """Return the summary of `image`."""
    views = {}
    for name, levels in image.views.items():
        where = np.unravel_index(levels.argmax(), levels.shape)
        peak = [float(axis[n]) for axis, n in zip(image.axes, where, strict=True)]
        views[name] = {"peak": peak, "decibels_over_noise": round(float(levels.max()), 1)}
    facts = {"format": SUMMARY_FORMAT, "method": image.method, **_spot(image), **_shared(image)}
    return facts | ({"views": views} if views else {})


def of_result(result: Result, tfm: Image, truth: tuple[Shape, ...]) -> dict[str, Any]:
    """Return the summary of `invert`."""
    refined = {
        k: (np.exp(v) if k == "gains" else v).tolist() for k, v in result._corrections.items()
    }
    defects = [{k: v for k, v in asdict(each).items() if v is not None} for each in result.defects]
    return {
        "format": SUMMARY_FORMAT,
        "verdict": result.verdict,
        "reasons": result.reasons,
        "inspected": result.inspected,
        "indications": [asdict(e) for e in result._verdict.indications] if result._verdict else [],
        "misfit": result.misfit,
        "evaluations": result.evaluations,
        "defects": defects,
        **({"iou": result.iou(truth)} if without_cracks(truth)[0] else {}),
        **({"refined": refined} if refined else {}),
        "tfm": _spot(tfm),
        **_shared(result),
    }


def of_inspection(inspection: Inspection) -> dict[str, Any]:
    """Return the summary of `inspect`."""
    return {
        "format": SUMMARY_FORMAT,
        "verdict": inspection.verdict,
        "reasons": inspection.reasons,
        "inspected": inspection.inspected,
        "sensitivity": inspection.sensitivity,
        "crack_sensitivity": inspection.crack_sensitivity,
        "coverage": inspection.coverage,
        "decision": inspection.decision,
        "flaws": of_flaws(inspection.flaws),
        "indications": list(map(_public, inspection.indications)),
        "other_peaks": list(map(_public, inspection.other_peaks)),
        "ends": inspection.ends,
        "thickness": inspection.thickness,
        "wall": inspection.wall,
        "surface": inspection.surface,
        "thinnest": inspection.thinnest,
        "outline": inspection.outline,
        "materials": inspection.materials,
        **_shared(inspection),
    }


def of_scan(scan: Scan) -> dict[str, Any]:
    """Return the summary of a scan. Its calibration and faces are those of the median frame."""
    return of_inspection(scan._baseline) | {
        **{name: getattr(scan, name) for name in _SCAN_KEYS},
        "flaws": of_flaws(scan.flaws),
        "indications": list(map(_public, scan.indications)),
    }


def of_report(report: Report) -> dict[str, Any]:
    """Return the summary of any revision of an inspection."""
    dossier, conclusion, reviews = report.dossier, report.conclusion, report.reviews
    facts = dossier.facts | {"reasons": conclusion.reasons, "decision": conclusion.decision}
    if not dossier.is_from_a_summary:
        facts |= {"coverage": conclusion.coverage.as_facts(), "flaws": of_flaws(conclusion.flaws)}
    if "flaws" in facts:
        facts["flaws"] = with_reviews(facts["flaws"], reviews)
        facts["indications"] = with_reviews(facts["indications"], reviews[len(conclusion.flaws) :])
    return facts | {"record": dossier.record} | report.revision.as_facts()


def with_reviews(entries: list[dict[str, Any]], reviews: list[Review | None]) -> list[Any]:
    """Return flaws or indications, each with its own of some reviews."""
    pairs = zip(entries, reviews, strict=False)
    return [entry | {"review": review and review.as_facts()} for entry, review in pairs]


def of_flaws(flaws: list[Flaw]) -> list[dict[str, Any]]:
    """Return each flaw's attributes and intervals."""
    return [
        _public(each) | {"extent": each.extent, "tilt": each.tilt, "interval": each.interval}
        for each in flaws
    ]


def _public(found: Flaw | Spot) -> dict[str, Any]:
    return {name: value for name, value in asdict(found).items() if name[0] != "_"}


def _spot(image: Image) -> dict[str, Any]:
    return {"peak": image.peak, "size": image.size}


def _shared(subject: Result | Image | Inspection) -> dict[str, Any]:
    elements, facts = subject.elements, {}
    if calibration := subject.calibration:
        facts["calibration"] = {
            "delay": calibration.wavelet.delay,
            "explained": calibration.explained,
            **{name: getattr(calibration, name) for name in _CALIBRATION_KEYS},
        }
    return {
        "wave_speed": subject.case.specimen.wave_speed,
        "shear_speed": subject.case.specimen.shear_speed,
        "array_center": ((elements.min(axis=0) + elements.max(axis=0)) / 2).tolist(),
        **facts,
        "warnings": subject.warnings,
    }


def range_in_words(inspected: dict[str, list[float]] | None) -> str:
    """Return the range in mm. It is empty if nothing was inspected."""
    return ", ".join(
        f"{measure_in_words(name)} {1e3 * a:.1f} to {1e3 * b:.1f} mm"
        for name, (a, b) in (inspected or {}).items()
    )


def headline(
    verdict: str,
    inspected: dict[str, list[float]] | None,
    decision: str | None = None,
    coverage: Coverage | None = None,
) -> str:
    """Return any decision, the verdict, its range and what was not covered, in one line."""
    first = f"{decision.capitalize()}. " if decision else ""
    line = f"{first}{VERDICTS[verdict]}. Inspected: {range_in_words(inspected) or 'nothing'}."
    if coverage and coverage.height and coverage.share < 1:
        return f"{line} Covered: {coverage.extent_in_words}."
    return line


def headline_of(report: Report) -> str:
    """Return the headline of an inspection."""
    findings, conclusion = report.dossier.findings, report.conclusion
    return headline(findings.verdict, findings.inspected, conclusion.decision, conclusion.coverage)
