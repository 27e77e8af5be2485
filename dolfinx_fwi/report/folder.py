"""The files of an inspection, an inversion or an image."""

import base64
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from dolfinx_fwi.case.file import case_text
from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.data.pulse_file import wavelet_text
from dolfinx_fwi.imaging.image import Image, image_axes
from dolfinx_fwi.imaging.tfm import total_focus
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.report import figures, summary
from dolfinx_fwi.report.sections import Sections, views_of_image
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import PathLike, make_folder, write_text
from dolfinx_fwi.runtime.parallel import on_root

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Everything that a run may write, so that a new one leaves nothing stale beside its own.
OUTPUTS = (
    *("summary.json", "model.vtu", "image.vtu", "report.html", "resolved.toml", "wavelet.csv"),
    *("gamma.png", "gamma_c.png", "tfm.png", "misfit.png", "traces.png", "wavelet.png"),
    *("image.png", "section.png", "flaws.png", "views.png"),
)


def write_report(
    subject: Inspection | Result | Image,
    folder: PathLike,
    *,
    truth: tuple[Shape, ...] = (),
    overwrite: bool = False,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> None:
    """Write summary.json, fields as .vtu, pictures and, but for an image, report.html. Collective.

    Args:
        subject: What `inspect`, `invert` or `image` returned.
        folder: Where; it is created if need be.
        truth: Shapes to outline in the pictures and to score against.
        overwrite: Whether an earlier result there may be replaced.
        comm: The ranks that call this.
    """
    folder = Path(folder)
    if not overwrite and on_root(comm, (folder / "summary.json").exists):
        raise InputError(
            f"{folder} holds an earlier result. Choose another folder, or overwrite it."
        )
    on_root(comm, lambda: make_folder(folder))
    if isinstance(subject, Image):
        on_root(comm, lambda: _write_image(subject, folder, truth))
    elif isinstance(subject, Inspection):
        on_root(comm, lambda: _write_inspection(subject, folder, truth))
    else:
        # Outside the inspected range, the ring-down or the wall would be the brightest spot.
        inspected = subject._verdict.inspected if subject._verdict else None
        axes = image_axes(subject._measurement.experiment, inspected)
        tfm = total_focus(subject.case, subject._measurement, axes, comm)
        on_root(comm, lambda: _write_result(subject, tfm, folder, truth))


def _write_numbers(
    subject: Inspection | Result | Image, folder: Path, facts: dict[str, Any]
) -> None:
    """These go first, so that a machine that cannot draw loses nothing."""
    write_text(folder / "resolved.toml", case_text(subject.case))
    if subject.calibration:
        write_text(folder / "wavelet.csv", wavelet_text(subject.calibration.wavelet))
    write_text(folder / "summary.json", json.dumps(facts, indent=1) + "\n")


def _write_image(image: Image, folder: Path, truth: tuple[Shape, ...]) -> None:
    image.field.save(folder / "image.vtu")
    _write_numbers(image, folder, summary.of_image(image))
    figure = views_of_image(image) if image.views else figures.field_figure(image, None, truth)
    figures.save_figure(figure, folder / "image.png")


def _write_inspection(inspection: Inspection, folder: Path, truth: tuple[Shape, ...]) -> None:
    for model in inspection._models[:1]:
        model.save(folder / "model.vtu")
    facts = summary.of_inspection(inspection)
    _write_numbers(inspection, folder, facts)

    drawn: dict[str, Figure] = {}
    if inspection._screening:
        sections = Sections(inspection, truth)
        drawn = {"section": sections.overview(), "views": sections.views()}
        if inspection.flaws:
            drawn["flaws"] = sections.close_ups()
    for model in inspection._models[:1]:
        drawn["gamma"] = figures.model_figure(model, inspection.case, inspection.elements, truth)
    _write_page("inspection", inspection, folder, drawn, facts=facts)


def _write_result(result: Result, tfm: Image, folder: Path, truth: tuple[Shape, ...]) -> None:
    result.model.save(folder / "model.vtu")
    facts = summary.of_result(result, tfm, truth)
    _write_numbers(result, folder, facts)

    fields = [name for name in result.model.values if name != "alpha"]
    drawn: dict[str, Figure] = {name: figures.field_figure(result, name, truth) for name in fields}
    drawn["tfm"] = figures.comparison_figure(result, tfm, truth)
    drawn["misfit"] = figures.misfit_figure(result.misfit)
    if result._gather is not None:
        drawn["traces"] = figures.traces_figure(result._gather)
    _write_page("inversion", result, folder, drawn, facts=facts, fields=fields)


def _write_page(
    kind: str, result: Inspection | Result, folder: Path, drawn: "dict[str, Figure]", **parts: Any
) -> None:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    if result.calibration:
        drawn["wavelet"] = figures.wavelet_figure(result.calibration.wavelet)
    pictures = {}
    for name, figure in drawn.items():
        figures.save_figure(figure, folder / f"{name}.png")
        pictures[name] = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()

    pages = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    page = pages.get_template(f"{kind}.html.jinja").render(
        **parts,
        title=kind.capitalize(),
        headline=summary.headline(result.verdict, result.inspected),
        pictures=pictures,
        source=result._measurement.data.capture.source,
        up=result.case.specimen.up,
        case=case_text(result.case),
    )
    write_text(folder / "report.html", page)
