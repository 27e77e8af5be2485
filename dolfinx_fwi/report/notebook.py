"""How a capture, an image and a result draw themselves in Jupyter."""

from typing import TYPE_CHECKING

from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.report.drawing import drawing_of
from dolfinx_fwi.report.figures import as_png, field_figure
from dolfinx_fwi.report.section_plots import first_view
from dolfinx_fwi.report.sections import b_scan_figure, section_figure, views_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_of(subject: Capture | Image | Result | Inspection) -> "Figure":
    """Return the one picture that shows it best."""
    if isinstance(subject, Capture):
        return b_scan_figure(subject)
    if isinstance(subject, Inspection):
        drawing = drawing_of(subject, subject._tfm, ())
        return section_figure(drawing, first_view(subject, drawing), subject.reasons[0])
    if isinstance(subject, Image) and subject.views:
        return views_figure(subject)
    return field_figure(subject, None, ())


def _as_png(subject: Capture | Image | Result | Inspection) -> bytes:
    return as_png(figure_of(subject))


def teach_drawing() -> None:
    """Those classes lie below this package, so they cannot import it."""
    for kind in (Capture, Image, Result, Inspection):
        setattr(kind, "_repr_png_", _as_png)  # noqa: B010
