"""Figures: pyvista's pictures in axes with a scale, and curves."""

import io
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.shapes import Shape, without_cracks
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.report.scenes import MM, Scenery, Style, render_plane, render_solid
from dolfinx_fwi.runtime.files import atomic
from dolfinx_fwi.simulation.field import Field
from dolfinx_fwi.simulation.fit import Gather

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MICROSECONDS = 1e6
_WIGGLES = 9


def new_figure(width: float, height: float) -> "Figure":
    """Return a figure that needs no display, of a size in inches."""
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=110, layout="constrained")


def own_style() -> AbstractContextManager[None]:
    """Inside this block, figures ignore the user's matplotlibrc, which may ask for LaTeX."""
    from matplotlib import style

    return style.context("default")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write it atomically, in the format that the name implies."""
    with atomic(path) as draft:
        figure.savefig(draft, bbox_inches="tight")


def as_png(figure: "Figure") -> bytes:
    """Return the content of its file."""
    figure.savefig(picture := io.BytesIO(), format="png", bbox_inches="tight")
    return picture.getvalue()


def style_of(name: str, values: np.ndarray) -> Style:
    """Return colours that suit a model, an image, or anything signed."""
    if name.startswith("gamma"):
        return Style(name, "Blues_r", (0, 1.2), "γ" + name.removeprefix("gamma").replace("_", " "))
    if name == "image":
        return Style(name, "magma", (0, 1), "amplitude")
    peak = float(np.nanmax(np.abs(values))) or 1.0
    return Style(name, "RdBu_r", (-peak, peak), name)


def draw_field(
    axes: "Axes", field: Field, style: Style, scenery: Scenery, view: np.ndarray | None = None
) -> None:
    """Draw a field of any dimension over the box `view`, by default the whole specimen."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    box = scenery.specimen.box if view is None else view
    if box.shape[1] == 1:
        order = field.points[:, 0].argsort()
        axes.plot(MM * field.points[order, 0], field[style.name][order])
        axes.set(xlabel="x (mm)", ylabel=style.label, xlim=MM * box[:, 0])
    elif box.shape[1] == 2:
        left, right, bottom, top = MM * box.T.ravel()
        axes.imshow(render_plane(field, style, scenery, box), extent=(left, right, bottom, top))
        axes.plot(*(MM * scenery.elements.T), "|", color="darkorange", markersize=12, mew=1.5)
        for shapes, colour in ((scenery.specimen.known, "black"), (scenery.truth, "red")):
            segments = MM * without_cracks(shapes)[1].T
            axes.plot(segments.real, segments.imag, color=colour, linewidth=1.5)
        axes.set(xlabel="x (mm)", ylabel="y (mm)", xlim=(left, right), ylim=(bottom, top))
        scale = ScalarMappable(Normalize(*style.limits), style.colours)
        axes.figure.colorbar(scale, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label=style.label)
    else:
        axes.imshow(render_solid(field, style, scenery))
        axes.set_axis_off()


def draw(
    subject: Result | Image | Field,
    axes: "Axes",
    *,
    name: str | None = None,
    case: Case | None = None,
    truth: tuple[Shape, ...] = (),
) -> None:
    """Draw a result, an image or a field into matplotlib axes, on the calling rank.

    Args:
        subject: What to draw. In 3D, its isosurface at one half.
        axes: Where.
        name: Which of its values; by default the first.
        case: For a bare field, the case whose known geometry is drawn with it.
        truth: Shapes to outline in red.
    """
    if isinstance(subject, Field):
        field, low = subject, subject.vertices.min(axis=0)
        plain = {"origin": low, "size": subject.vertices.max(axis=0) - low}
        specimen = (case or Case()).updated(specimen=plain).specimen
        scenery = Scenery(specimen, np.zeros((0, len(low))), truth)
    else:
        field = subject.model if isinstance(subject, Result) else subject.field
        scenery = Scenery(subject.case.specimen, subject.elements, truth)
    name = name or next(iter(field.values))
    draw_field(axes, field, style_of(name, field[name]), scenery)


def field_figure(subject: Result | Image, name: str | None, truth: tuple[Shape, ...]) -> "Figure":
    """Draw one field over the whole specimen."""
    figure = new_figure(9, 6)
    draw(subject, figure.subplots(), name=name, truth=truth)
    return figure


def comparison_figure(result: Result, tfm: Image, truth: tuple[Shape, ...]) -> "Figure":
    """Draw TFM beside γ, close up on the largest defect if there is one."""
    view = np.array([[axis[0] for axis in tfm.axes], [axis[-1] for axis in tfm.axes]])
    if result.defects:
        half = max(2 * result.defects[0].length, np.ptp(view, axis=0).max() / 6)
        view = np.clip(
            np.add.outer([-half, half], result.defects[0].centroid), *result.case.specimen.box
        )
    figure = new_figure(11, 5)
    scenery = Scenery(result.case.specimen, result.elements, truth)
    panels = ((tfm.field, "image", "TFM"), (result.model, "gamma", "Inversion"))
    for axes, (field, name, title) in zip(figure.subplots(1, 2), panels, strict=True):
        draw_field(axes, field, style_of(name, field[name]), scenery, view)
        axes.set_title(title)
    return figure


def misfit_figure(misfit: tuple[float, ...]) -> "Figure":
    """Return the misfit, iteration by iteration."""
    figure = new_figure(7, 3.5)
    axes = figure.subplots()
    axes.plot(100 * np.array(misfit), "o-", markersize=4)
    axes.set(
        xlabel="iteration",
        ylabel="misfit (% of the first)",
        yscale="log" if 0 < min(misfit) < 0.1 else "linear",
    )
    axes.locator_params("x", integer=True)
    axes.grid(which="both", alpha=0.3)
    return figure


def traces_figure(gather: Gather) -> "Figure":
    """Draw some measured traces under the simulated ones, each pair to its own scale."""
    figure = new_figure(9, 5.5)
    axes = figure.subplots()
    rows = np.unique(np.linspace(0, len(gather.receivers) - 1, _WIGGLES).round().astype(int))
    floor = 0.1 * np.abs(gather.measured).max() or 1.0
    for place, row in enumerate(rows):
        scale = 0.48 / max(np.abs(gather.measured[row]).max(), floor)
        for traces, colour, label in (
            (gather.measured, "k", "measured"),
            (gather.simulated, "C1", "simulated"),
        ):
            axes.plot(
                _MICROSECONDS * gather.times,
                place + scale * traces[row],
                colour,
                linewidth=1,
                label=None if place else label,
            )
    axes.set_yticks(range(len(rows)), [str(n + 1) for n in gather.receivers[rows]])
    axes.set(xlabel="time (µs)", ylabel=f"receiver, with element {gather.element + 1} firing")
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def wavelet_figure(wavelet: Wavelet) -> "Figure":
    """Return the calibrated pulse and its spectrum."""
    from scipy.signal import resample

    figure = new_figure(9, 3)
    pulse, spectrum = figure.subplots(1, 2)
    fine, times = resample(wavelet.samples, 8 * len(wavelet.samples), wavelet.times)
    pulse.plot(_MICROSECONDS * times, fine / np.abs(fine).max())
    pulse.set(xlabel="time (µs)", ylabel="force (relative)")
    frequencies = np.linspace(0, 1.2 * wavelet.highest_frequency, 300)
    size = np.abs(wavelet.spectrum(frequencies))
    spectrum.plot(frequencies / 1e6, size / size.max())
    spectrum.set(xlabel="frequency (MHz)")
    return figure
