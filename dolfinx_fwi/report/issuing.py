"""Issuing an inspection's report: at first from its result, and later from its folder."""

from pathlib import Path

from dolfinx_fwi.case.file import case_text
from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.data.pulse_file import wavelet_text
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.inspection.checkpoint import digest_of
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.records.dossier import Dossier, write_dossier
from dolfinx_fwi.records.folder import SUMMARY, new_revision
from dolfinx_fwi.records.report import Report
from dolfinx_fwi.records.revision import Revision
from dolfinx_fwi.report import summary
from dolfinx_fwi.report.close_ups import flaw_figure
from dolfinx_fwi.report.coverage import coverage_figure
from dolfinx_fwi.report.document import Document
from dolfinx_fwi.report.drawing import drawing_of, outlines_as_a_field
from dolfinx_fwi.report.figures import as_png, own_style
from dolfinx_fwi.report.inspections import inspection_document
from dolfinx_fwi.report.page import as_page
from dolfinx_fwi.report.record import record_of, record_of_a_scan
from dolfinx_fwi.report.scans import scan_figure, scan_plots, scanned_flaw_figure
from dolfinx_fwi.report.section_plots import first_view, section_plots
from dolfinx_fwi.report.sections import section_figure
from dolfinx_fwi.report.tables import flaws_as_csv
from dolfinx_fwi.runtime.files import write_bytes, write_text
from dolfinx_fwi.scan.result import Scan

# Not every inspection has these, so one that is made again must not leave its forerunner's.
_SOMETIMES = ("model.vtu", "flaws.vtu", "coverage.png", "section.png", "scan.png")


def issue(
    result: Inspection | Scan,
    revision: Revision,
    folder: Path,
    tfm: Image | None = None,
    truth: tuple[Shape, ...] = (),
) -> None:
    """Write all files of a new result. A section is drawn with any `tfm` and `truth`."""
    section = result._baseline if isinstance(result, Scan) else result
    with own_style(), new_revision(folder, revision.number) as draft:
        write_settings(section, draft)
        if isinstance(result, Scan):
            dossier, overview = _of_a_scan(result, folder), "scan.png"
        else:
            dossier, overview = _of_a_section(result, folder, tfm, truth), "section.png"
            _write_fields(result, draft)
        if "overview" in dossier.stills:
            write_bytes(draft / overview, dossier.stills["overview"])
        write_dossier(dossier, section._restart, draft)
        _write_revision(Report.of(dossier, revision), draft)
        stale = [name for name in _SOMETIMES if not (draft / name).exists()]
    for name in stale:
        (folder / name).unlink(missing_ok=True)


def reissue(report: Report, folder: Path) -> None:
    """Write a further revision of what a folder holds."""
    with own_style(), new_revision(folder, report.revision.number) as draft:
        if report.dossier.is_from_a_summary:
            write_dossier(report.dossier, None, draft)
        _write_revision(report, draft)


def write_settings(subject: Inspection | Result | Image, folder: Path) -> None:
    """Write the resolved case and any calibrated pulse."""
    write_text(folder / "resolved.toml", case_text(subject.case))
    if subject.calibration:
        write_text(folder / "wavelet.csv", wavelet_text(subject.calibration.wavelet))


def write_document(document: Document, page: Path) -> None:
    """Write a page, and report.pdf beside it."""
    from dolfinx_fwi.report.pdf import as_pdf

    write_text(page, as_page(document))
    write_bytes(page.with_name("report.pdf"), as_pdf(document))


def _write_revision(report: Report, folder: Path) -> None:
    findings, coverage = report.findings, None
    write_text(folder / SUMMARY, summary.as_json(summary.of_report(report)))
    write_text(folder / "flaws.csv", flaws_as_csv(findings.flaws, report.reviews))
    if findings.cracks:
        arrays = [report.dossier.elements]
        figure = coverage_figure(
            findings.cracks, report.conclusion.coverage, arrays, findings.flaws
        )
        write_bytes(folder / "coverage.png", coverage := as_png(figure))
    write_document(inspection_document(report, coverage), folder / "report.html")


def _write_fields(inspection: Inspection, folder: Path) -> None:
    for model in inspection._models[:1]:
        model.save(folder / "model.vtu")
    if inspection.flaws:
        outlines_as_a_field(inspection).save(folder / "flaws.vtu")


def _elements(section: Inspection) -> list[list[float]]:
    return list(section._measurement.experiment.from_array(section.elements).tolist())


def _of_a_section(
    section: Inspection, folder: Path, tfm: Image | None, truth: tuple[Shape, ...]
) -> Dossier:
    assert section._findings is not None
    drawing = drawing_of(section, tfm, truth)
    view = first_view(section, drawing)
    figures = {"overview": section_figure(drawing, view, section._findings.reasons[0])}
    for number, flaw in enumerate(section.flaws, 1):
        figures[f"flaw-{number}"] = flaw_figure(drawing, flaw, view)
    return Dossier(
        findings=section._findings,
        facts=summary.of_inspection(section),
        record=record_of(section),
        case=case_text(section.case),
        elements=_elements(section),
        plots=section_plots(section, drawing),
        stills={name: as_png(figure) for name, figure in figures.items()},
        checkpoint=digest_of(folder / "checkpoint"),
    )


def _of_a_scan(scan: Scan, folder: Path) -> Dossier:
    pictures, stills = scan._pictures, {}
    if pictures:
        stills["overview"] = as_png(scan_figure(scan, pictures))
        for number, flaw in enumerate(scan.flaws, 1):
            stills[f"flaw-{number}"] = as_png(scanned_flaw_figure(flaw, pictures))
    return Dossier(
        findings=scan._findings,
        facts=summary.of_scan(scan),
        record=record_of_a_scan(scan),
        case=case_text(scan._baseline.case),
        elements=_elements(scan._baseline),
        plots=scan_plots(scan, pictures) if pictures else None,
        stills=stills,
        checkpoint=digest_of(folder / "checkpoint"),
    )
