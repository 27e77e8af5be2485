"""The content of summary.json."""

import csv
import io
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from dolfinx_fwi.case.shapes import Shape, without_cracks
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.inspection.result import Flaw, Inspection
from dolfinx_fwi.inspection.sizing.intervals import ACROSS, MEASURES
from dolfinx_fwi.inspection.verdict.conclusion import coverage_of
from dolfinx_fwi.inspection.volume import Coverage
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.scan.result import Scan

FORMAT = 1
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
_ACCEPTABLE = {True: "yes", False: "no", None: "undecided"}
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
    """JSON has no infinity and no NaN, so those become null."""
    return json.dumps(json.loads(json.dumps(facts), parse_constant=lambda _: None), indent=1) + "\n"


def of_image(image: Image) -> dict[str, Any]:
    """For `image`."""
    views = {}
    for name, levels in image.views.items():
        where = np.unravel_index(levels.argmax(), levels.shape)
        peak = [float(axis[n]) for axis, n in zip(image.axes, where, strict=True)]
        views[name] = {"peak": peak, "decibels_over_noise": round(float(levels.max()), 1)}
    facts = {"format": FORMAT, "method": image.method, **_spot(image), **_shared(image)}
    return facts | ({"views": views} if views else {})


def of_result(result: Result, tfm: Image, truth: tuple[Shape, ...]) -> dict[str, Any]:
    """For `invert`."""
    refined = {
        k: (np.exp(v) if k == "gains" else v).tolist() for k, v in result._corrections.items()
    }
    defects = [{k: v for k, v in asdict(each).items() if v is not None} for each in result.defects]
    return {
        "format": FORMAT,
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
    """For `inspect`."""
    return {
        "format": FORMAT,
        "verdict": inspection.verdict,
        "reasons": inspection.reasons,
        "inspected": inspection.inspected,
        "sensitivity": inspection.sensitivity,
        "crack_sensitivity": inspection.crack_sensitivity,
        "coverage": inspection.coverage,
        "decision": inspection.decision,
        "flaws": of_flaws(inspection.flaws),
        "indications": [asdict(each) for each in inspection.indications],
        "other_peaks": [asdict(each) for each in inspection.other_peaks],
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
    """For `inspect`, of a scan. The calibration and the faces are those of its usual frame."""
    return of_inspection(scan._baseline) | {
        **{name: getattr(scan, name) for name in _SCAN_KEYS},
        "flaws": of_flaws(scan.flaws),
        "indications": [asdict(each) for each in scan.indications],
    }


def of_flaws(flaws: list[Flaw]) -> list[dict[str, Any]]:
    """Each one's attributes and intervals."""
    return [
        {name: value for name, value in asdict(each).items() if name[0] != "_"}
        | {"extent": each.extent, "tilt": each.tilt, "interval": each.interval}
        for each in flaws
    ]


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
    """In mm. It is empty if nothing was inspected."""
    return ", ".join(
        f"{name} {1e3 * a:.1f} to {1e3 * b:.1f} mm" for name, (a, b) in (inspected or {}).items()
    )


def coverage_in(result: Inspection | Scan) -> Coverage | None:
    """Return that of a result which has been concluded."""
    return coverage_of(result._findings, result._rules) if result._findings else None


def headline(
    verdict: str,
    inspected: dict[str, list[float]] | None,
    decision: str | None = None,
    coverage: Coverage | None = None,
) -> str:
    """Any decision, the verdict, its range and what was left out of the volume, in one line."""
    first = f"{decision.capitalize()}. " if decision else ""
    line = f"{first}{VERDICTS[verdict]}. Inspected: {range_in_words(inspected) or 'nothing'}."
    if coverage and coverage.height and coverage.share < 1:
        return f"{line} Covered: {coverage.extent_in_words}."
    return line


def _across(flaws: list[Flaw]) -> tuple[str, ...]:
    return ACROSS if flaws and all(flaw.across is not None for flaw in flaws) else ()


def flaw_table(flaws: list[Flaw]) -> list[list[str]]:
    """A heading, then each flaw's shape, its measures in mm, and whether any rules allow it."""
    # The height says little of a crack from a bore or from a slanted face.
    sizes = ("extent",) * any(flaw.breaks in ("bore", "face") for flaw in flaws)
    names = (*sizes, "height", "width", "top", "offset", *_across(flaws))
    heading = ["No.", "Shape", *(f"{name.capitalize()} (mm)" for name in names), "Ligament (mm)"]
    rows = [
        [
            str(number),
            flaw.shape,
            *(flaw.in_words(name) for name in names),
            "" if flaw.ligament is None else f"{1e3 * flaw.ligament:.1f}",
            _ACCEPTABLE[flaw.acceptable],
        ]
        for number, flaw in enumerate(flaws, 1)
    ]
    heading += ["Acceptable"] * any(flaw.acceptable is not None for flaw in flaws)
    return [heading, *(row[: len(heading)] for row in rows)]


def flaws_as_csv(flaws: list[Flaw]) -> str:
    """One row a flaw, in mm."""
    text = io.StringIO()
    names = (*MEASURES, *_across(flaws))
    columns = [f"{name}{part}_mm" for name in names for part in ("", "_uncertainty")]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        [
            "format",
            "number",
            "kind",
            "shape",
            *columns,
            "explained",
            "views",
            "breaks",
            "ligament_mm",
            "acceptable",
            "extent_mm",
            "extent_uncertainty_mm",
            "tilt_degrees",
            "tilt_uncertainty_degrees",
            "penetration_mm",
        ]
    )
    for number, flaw in enumerate(flaws, 1):
        lengths = [each for n in names for each in (getattr(flaw, n), flaw.uncertainty[n])]
        explained = "" if flaw.explained is None else f"{flaw.explained:.3f}"
        figures = [f"{1e3 * each:.3f}" for each in lengths]
        ligament = "" if flaw.ligament is None else f"{1e3 * flaw.ligament:.3f}"
        acceptable = "" if flaw.acceptable is None else _ACCEPTABLE[flaw.acceptable]
        last = explained, " ".join(flaw.views), flaw.breaks, ligament, acceptable
        writer.writerow([FORMAT, number, flaw.kind, flaw.shape, *figures, *last, *_line_of(flaw)])
    return text.getvalue()


def _line_of(flaw: Flaw) -> list[str]:
    """Its extent and its tilt with their uncertainties, and its penetration."""
    extent = [f"{1e3 * each:.3f}" for each in (flaw.extent, flaw.uncertainty["extent"])]
    tilt = [f"{each:.1f}" for each in (flaw.tilt, flaw.uncertainty["tilt"])]
    return [*extent, *tilt, "" if flaw.penetration is None else f"{1e3 * flaw.penetration:.3f}"]
