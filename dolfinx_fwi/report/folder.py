"""The files of an inspection, an inversion or an image."""

from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.imaging.tfm import focus_on
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.records.folder import SUMMARY, discard_revisions
from dolfinx_fwi.records.revision import Revision, checked_fields, fields_as_facts
from dolfinx_fwi.report import figures, summary
from dolfinx_fwi.report.drawing import drawing_of
from dolfinx_fwi.report.inversions import inversion_document
from dolfinx_fwi.report.issuing import issue, write_settings
from dolfinx_fwi.report.page import as_page
from dolfinx_fwi.report.record import record_of
from dolfinx_fwi.report.section_plots import section_plots
from dolfinx_fwi.report.sections import views_figure
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike, make_folder, write_text
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.scan.result import Scan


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

    An inspection also gets report.pdf, as the first revision of its report.

    Args:
        subject: What `inspect`, `inspect_scan`, `invert` or `image` returned.
        folder: Where; it is created if need be.
        truth: Shapes to outline in the pictures and to score against.
        record: Text to be put on record, under "part", "operator", "procedure" or any other name.
        overwrite: Whether an earlier result there may be replaced, with all its revisions.
        comm: The ranks that call this.
    """
    folder = Path(folder)
    fields = checked_fields(record or {}, "record")
    if not overwrite and on_root(comm, (folder / SUMMARY).exists):
        raise InputError(
            f"{folder} holds an earlier result. Choose another folder, or overwrite it."
        )
    on_root(comm, lambda: make_folder(folder))
    on_root(comm, lambda: discard_revisions(folder))
    if isinstance(subject, Image):
        on_root(comm, lambda: _write_image(subject, folder, truth))
    elif isinstance(subject, Result):
        write_inversion(subject, fields, folder, truth, comm)
    else:
        write_inspection(subject, Revision.first(subject._rules, fields), folder, truth, comm)


def write_inspection(
    result: Inspection | Scan,
    revision: Revision,
    folder: Path,
    truth: tuple[Shape, ...],
    comm: MPI.Intracomm,
) -> None:
    """Issue it as some revision. A section that has no views is drawn over TFM. Collective."""
    tfm = result._tfm if isinstance(result, Inspection) else None
    if isinstance(result, Inspection) and not (tfm or result._screening):
        tfm = focus_on(result.case, result._measurement, result.inspected, comm)
    on_root(comm, lambda: issue(result, revision, folder, tfm, truth))


def write_inversion(
    result: Result,
    fields: Mapping[str, str],
    folder: Path,
    truth: tuple[Shape, ...],
    comm: MPI.Intracomm,
) -> None:
    """Write its files, with plain TFM beside γ. Collective."""
    tfm = focus_on(result.case, result._measurement, result.inspected, comm)
    with figures.own_style():
        on_root(comm, lambda: _write_result(result, tfm, folder, truth, fields))


def _write_image(image: Image, folder: Path, truth: tuple[Shape, ...]) -> None:
    image.field.save(folder / "image.vtu")
    write_settings(image, folder)
    write_text(folder / SUMMARY, summary.as_json(summary.of_image(image)))
    with figures.own_style():
        figure = views_figure(image) if image.views else figures.field_figure(image, None, truth)
        figures.save_figure(figure, folder / "image.png")


def _write_result(
    result: Result, tfm: Image, folder: Path, truth: tuple[Shape, ...], fields: Mapping[str, str]
) -> None:
    # The numbers go first, so that a machine that cannot draw loses nothing.
    result.model.save(folder / "model.vtu")
    write_settings(result, folder)
    facts = summary.of_result(result, tfm, truth) | fields_as_facts(fields)
    facts["record"] = record_of(result)
    write_text(folder / SUMMARY, summary.as_json(facts))

    names = [name for name in result.model.values if name != "alpha"]
    drawn = {name: figures.field_figure(result, name, truth) for name in names}
    drawn["tfm"] = figures.comparison_figure(result, tfm, truth)
    drawn["misfit"] = figures.misfit_figure(result.misfit)
    if result._gather is not None:
        drawn["traces"] = figures.traces_figure(result._gather)
    if result.calibration:
        drawn["wavelet"] = figures.wavelet_figure(result.calibration.wavelet)
    for name, figure in drawn.items():
        figures.save_figure(figure, folder / f"{name}.png")
    solid = (folder / "gamma.png").read_bytes() if result.case.specimen.dimension == 3 else None
    plots = section_plots(result, drawing_of(result, tfm, truth))
    write_text(folder / "report.html", as_page(inversion_document(result, facts, plots, solid)))
