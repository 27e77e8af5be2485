"""The files of an inspection, an inversion or an image."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_fwi.case.file import case_text
from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.case.table import nearest
from dolfinx_fwi.data.pulse_file import wavelet_text
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.imaging.tfm import focus_on
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.report import figures, summary
from dolfinx_fwi.report.coverage import coverage_figure
from dolfinx_fwi.report.drawing import drawing_of, outlines_as_a_field
from dolfinx_fwi.report.page import first_view, page
from dolfinx_fwi.report.record import ENTRIES
from dolfinx_fwi.report.scans import scan_figure, scan_page
from dolfinx_fwi.report.sections import section_figure, views_figure
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike, make_folder, write_text
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.scan.result import Scan

# Everything that a run may write, so that a new one leaves nothing stale beside its own.
OUTPUTS = (
    *("summary.json", "model.vtu", "image.vtu", "report.html", "resolved.toml", "wavelet.csv"),
    *("gamma.png", "gamma_c.png", "tfm.png", "misfit.png", "traces.png", "wavelet.png"),
    *("image.png", "section.png", "flaws.csv", "flaws.vtu", "scan.png", "index.html"),
    *("coverage.png", "plan.png"),
)


def write_report(
    subject: Inspection | Scan | Result | Image,
    folder: PathLike,
    *,
    truth: tuple[Shape, ...] = (),
    record: Mapping[str, str] | None = None,
    overwrite: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> None:
    """Write summary.json, fields as .vtu, pictures and, but for an image, report.html. Collective.

    Args:
        subject: What `inspect`, `inspect_scan`, `invert` or `image` returned.
        folder: Where; it is created if need be.
        truth: Shapes to outline in the pictures and to score against.
        record: Any of "part", "operator" and "procedure", to be put on record.
        overwrite: Whether an earlier result there may be replaced.
        comm: The ranks that call this.
    """
    folder, entries = Path(folder), dict(record or {})
    for name in entries.keys() - set(ENTRIES):
        raise InputError(f"record: unknown entry {name!r}. {nearest(name, ENTRIES)}")
    if not overwrite and on_root(comm, (folder / "summary.json").exists):
        raise InputError(
            f"{folder} holds an earlier result. Choose another folder, or overwrite it."
        )
    on_root(comm, lambda: make_folder(folder))
    with figures.own_style():
        if isinstance(subject, Scan):
            on_root(comm, lambda: _write_scan(subject, folder, entries))
        else:
            _write(subject, folder, truth, entries, comm)


def _write(
    subject: Inspection | Result | Image,
    folder: Path,
    truth: tuple[Shape, ...],
    entries: dict[str, str],
    comm: MPI.Intracomm,
) -> None:
    if isinstance(subject, Image):
        on_root(comm, lambda: _write_image(subject, folder, truth))
    elif isinstance(subject, Inspection):
        plain = subject._tfm
        if not (plain or subject._screening):
            plain = focus_on(subject.case, subject._measurement, subject.inspected, comm)
        on_root(comm, lambda: _write_inspection(subject, plain, folder, truth, entries))
    else:
        tfm = focus_on(subject.case, subject._measurement, subject.inspected, comm)
        on_root(comm, lambda: _write_result(subject, tfm, folder, truth, entries))


def _write_numbers(
    subject: Inspection | Result | Image, folder: Path, facts: dict[str, Any]
) -> None:
    """These go first, so that a machine that cannot draw loses nothing."""
    write_text(folder / "resolved.toml", case_text(subject.case))
    if subject.calibration:
        write_text(folder / "wavelet.csv", wavelet_text(subject.calibration.wavelet))
    write_text(folder / "summary.json", summary.as_json(facts))


def _write_image(image: Image, folder: Path, truth: tuple[Shape, ...]) -> None:
    image.field.save(folder / "image.vtu")
    _write_numbers(image, folder, summary.of_image(image))
    figure = views_figure(image) if image.views else figures.field_figure(image, None, truth)
    figures.save_figure(figure, folder / "image.png")


def _write_inspection(
    inspection: Inspection,
    tfm: Image | None,
    folder: Path,
    truth: tuple[Shape, ...],
    entries: dict[str, str],
) -> None:
    facts = summary.of_inspection(inspection) | entries
    _write_numbers(inspection, folder, facts)
    write_text(folder / "flaws.csv", summary.flaws_as_csv(inspection.flaws))
    for model in inspection._models[:1]:
        model.save(folder / "model.vtu")
    if inspection.flaws:
        outlines_as_a_field(inspection).save(folder / "flaws.vtu")

    drawing = drawing_of(inspection, tfm, truth)
    covered = _write_coverage(inspection, inspection, folder)
    write_text(folder / "report.html", page(inspection, drawing, facts, entries, covered=covered))
    figure = section_figure(drawing, first_view(inspection, drawing), inspection.reasons[0])
    figures.save_figure(figure, folder / "section.png")


def _write_coverage(result: Inspection | Scan, section: Inspection, folder: Path) -> bytes | None:
    """Write the picture of a result that has a map, and return it."""
    cracks, coverage = result._findings and result._findings.cracks, summary.coverage_in(result)
    if not (cracks and coverage):
        return None
    elements = section._measurement.experiment.from_array(section.elements)
    figure = coverage_figure(cracks, coverage, [elements], result.flaws)
    figures.save_figure(figure, folder / "coverage.png")
    return (folder / "coverage.png").read_bytes()


def _write_scan(scan: Scan, folder: Path, entries: dict[str, str]) -> None:
    facts = summary.of_scan(scan) | entries
    _write_numbers(scan._baseline, folder, facts)
    write_text(folder / "flaws.csv", summary.flaws_as_csv(scan.flaws))
    covered = _write_coverage(scan, scan._baseline, folder)
    write_text(folder / "report.html", scan_page(scan, facts, entries, covered))
    if scan._pictures:
        figures.save_figure(scan_figure(scan), folder / "scan.png")


def _write_result(
    result: Result, tfm: Image, folder: Path, truth: tuple[Shape, ...], entries: dict[str, str]
) -> None:
    result.model.save(folder / "model.vtu")
    facts = summary.of_result(result, tfm, truth) | entries
    _write_numbers(result, folder, facts)

    fields = [name for name in result.model.values if name != "alpha"]
    drawn = {name: figures.field_figure(result, name, truth) for name in fields}
    drawn["tfm"] = figures.comparison_figure(result, tfm, truth)
    drawn["misfit"] = figures.misfit_figure(result.misfit)
    if result._gather is not None:
        drawn["traces"] = figures.traces_figure(result._gather)
    if result.calibration:
        drawn["wavelet"] = figures.wavelet_figure(result.calibration.wavelet)
    for name, figure in drawn.items():
        figures.save_figure(figure, folder / f"{name}.png")
    solid = (folder / "gamma.png").read_bytes() if result.case.specimen.dimension == 3 else None
    write_text(
        folder / "report.html", page(result, drawing_of(result, tfm, truth), facts, entries, solid)
    )
