"""What the report of an inversion for γ says."""

from collections.abc import Mapping, Sequence
from typing import Any

from dolfinx_fwi.case.file import case_text
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.records.revision import now
from dolfinx_fwi.report import chapters
from dolfinx_fwi.report.document import (
    Banner,
    Block,
    Chapter,
    Document,
    Picture,
    Plot,
    Signatures,
    Text,
    TextTable,
)
from dolfinx_fwi.report.summary import headline
from dolfinx_fwi.report.tables import in_mm, rows_of


def inversion_document(
    result: Result, facts: Mapping[str, Any], plots: Mapping[str, Any], solid: bytes | None
) -> Document:
    """Return an inversion's document from its summary. `solid` is the picture of a 3D model."""
    fields = facts["fields"]
    record = facts["record"]
    line = headline(result.verdict, result.inspected)
    overview = [Plot("section"), *_defects(result), chapters.section_note(plots["lines"])]
    return Document(
        title=f"Inversion of {fields.get('part') or record['File']}",
        issue=chapters.date_in_words(now()),
        banner=Banner(result.verdict, line, result.reasons, len(result.warnings)),
        chapters=[
            Chapter("", overview),
            chapters.warnings_chapter(result.warnings),
            Chapter("Fit", [Text(_fit_in_words(facts)), Plot("misfit")]),
            Chapter(
                "In three dimensions", [Picture(solid, "The surface γ = 0.5")] if solid else []
            ),
            *chapters.signal_chapters(result.calibration is not None),
            chapters.record_chapter(fields, record),
            Chapter("", [Signatures()]),
            chapters.case_chapter(case_text(result.case)),
        ],
        plots=plots,
    )


def _listed(lengths: Sequence[float], separator: str = ", ") -> str:
    return separator.join(map(in_mm, lengths))


def _defects(result: Result) -> list[Block]:
    if not (defects := result.defects):
        return []
    specimen, surface = result.case.specimen, result._measurement.experiment.level
    sizes = {"Area (mm²)": [f"{1e6 * (each.area or 0):.2f}" for each in defects]}
    if specimen.dimension == 3:
        sizes = {"Volume (mm³)": [f"{1e9 * (each.volume or 0):.2f}" for each in defects]}
    columns = {
        "No.": [str(number) for number in range(1, len(defects) + 1)],
        "Centroid": [_listed(each.centroid) for each in defects],
        "Depth": [in_mm(surface - each.centroid[specimen.up]) for each in defects],
        "Length": [in_mm(each.length) for each in defects],
        "Width": [in_mm(each.width) for each in defects],
        "Angle (°)": [f"{each.angle:.0f}" for each in defects],
        **sizes,
        "Lowest γ": [f"{each.min_gamma:.2f}" for each in defects],
    }
    note = (
        "A defect is a connected part of γ < 0.5, and is drawn as its ellipse. Lengths are in mm, "
        "and the centroid is in the case's coordinates. γ shows a flaw's lit face, and not its "
        "height."
    )
    return [TextTable(list(columns), rows_of(columns), "figures"), Text(note, "note")]


def _fit_in_words(facts: Mapping[str, Any]) -> str:
    misfit, tfm = facts["misfit"], facts["tfm"]
    sentences = [
        f"After {len(misfit) - 1} iterations ({facts['evaluations']} gradients) the misfit is "
        f"{100 * misfit[-1]:.1f} % of its first value."
    ]
    if "iou" in facts:
        sentences.append(f"The overlap with the case's truth (IoU) is {facts['iou']:.2f}.")
    sentences.append(
        f"TFM peaks at ({_listed(tfm['peak'])}) mm, in a spot of {_listed(tfm['size'], ' × ')} mm "
        "at −6 dB."
    )
    return " ".join(sentences)
