"""Still pictures of sections: a plate's views, and a drawing as the report opens with it."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.report.drawing import Drawing
from dolfinx_fwi.report.figures import new_figure
from dolfinx_fwi.report.scenes import MM

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure

# A picture spans at least this many dB, so that noise alone looks dark.
_LEAST_TOP, _RANGE = 30.0, 40.0
_MOST_ROWS = 600


def _show(axes: "Axes", x: np.ndarray, y: np.ndarray, levels: np.ndarray, top: float) -> "QuadMesh":
    axes.set_aspect("equal")
    limits = max(0, top - _RANGE), max(top, _LEAST_TOP)
    return axes.pcolormesh(
        x, y, levels.T, cmap="magma_r", clim=limits, shading="gouraud", rasterized=True
    )


def views_figure(image: Image) -> "Figure":
    """Draw an inspection's views to one scale, in the case's coordinates."""
    (x, y), views, columns = image.axes, image.views, min(len(image.views), 3)
    rows = -(-len(views) // columns)
    shape = np.clip(np.ptp(y) / np.ptp(x), 0.25, 1.2)
    figure = new_figure(10, rows * (0.35 + 8.5 * shape / columns) + 0.6)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    top = max(each.max() for each in views.values())
    for axes, (name, levels) in zip(panels.flat, views.items(), strict=False):
        shown = _show(axes, MM * x, MM * y, levels, top)
        axes.set_title(f"{name}, {levels.max():.0f} dB", fontsize=10)
    figure.supxlabel("x (mm)")
    figure.supylabel("y (mm)")
    figure.colorbar(shown, ax=panels, label="dB over the noise", shrink=min(1, 2.5 / rows))
    return figure


def section_figure(drawing: Drawing, view: str | None, title: str) -> "Figure":
    """Return the part with its flaws, over a view if it has one."""
    (left, _), (right, bottom) = drawing.extent
    top = min(drawing.highest, drawing.elements[:, 1].min()) - 0.04 * bottom
    figure = new_figure(9, np.clip(7.5 * (bottom - top) / (right - left), 2, 7) + 1)
    draw_section(axes := figure.subplots(), drawing, view)
    for number, line in enumerate(drawing.flaws, 1):
        corner, ground = (line[:, 0].max(), line[:, 1].min()), {"color": "white", "pad": 1}
        axes.annotate(str(number), corner, (8, 8), textcoords="offset points", bbox=ground)
    axes.set_title(textwrap.fill(title, 80), parse_math=False)
    axes.set(xlim=(left, right), ylim=(1.08 * bottom, top))
    return figure


def draw_section(axes: "Axes", drawing: Drawing, view: str | None) -> None:
    """Draw a view, and all lines over it."""
    for layer in (each for each in drawing.layers if each.name == view and each.unit != "γ"):
        shown = _show(axes, layer.offsets, layer.depths, layer.values, np.nanmax(layer.values))
        if layer.unit == "dB":
            shown.set_clim(-_RANGE, 0)
        bar = axes.inset_axes((1.02, 0, 0.025, 1))
        axes.figure.colorbar(shown, cax=bar, label=f"{view}, {layer.unit}")
    for line in drawing.uninspected():
        axes.fill(*line.T, fill=False, hatch="///", color="grey", linewidth=0)
    for line in drawing.lines["couplant"]:
        axes.fill(*line.T, color="lightblue", alpha=0.6)
    for line in (*drawing.lines["known"], *drawing.lines["region"]):
        axes.plot(*line.T, color="k", linewidth=1)
    for line in drawing.lines["columns"]:
        axes.plot(*line.T, color="grey", linewidth=0.8)
    for line in drawing.lines["bands"]:
        axes.fill(*line.T, color="k", alpha=0.25, linewidth=0)
    for line in drawing.lines["flat"]:
        axes.plot(*line.T, "k--" if drawing.lines["faces"] else "k", linewidth=1)
    for line in drawing.lines["faces"]:
        axes.plot(*line.T, color="k")
    for line in drawing.lines["pores"]:
        axes.plot(*line.T, color="deepskyblue", linewidth=1)
    axes.plot(*drawing.elements.T, "s", color="darkorange", markersize=3)
    axes.plot(*drawing.spots.T, "o", color="darkorange", mfc="none", ms=14)
    for line in drawing.flaws:
        axes.plot(*line.T, color="deepskyblue", linewidth=2)
    axes.set(xlabel="offset (mm)", ylabel="depth (mm)", aspect="equal")


def b_scan_figure(capture: Capture) -> "Figure":
    """Draw the raw A-scans side by side, with time running down.

    A matrix shows its closest pairs.
    """
    rows, label = np.arange(len(capture.tx)), "A-scan"
    if capture.laws is None:
        gaps = np.abs(capture.tx - capture.rx)
        rows = np.flatnonzero(gaps == gaps.min())
        label = "element" if gaps.min() == 0 else "pair"
    traces = capture.traces[rows[:: len(rows) // _MOST_ROWS + 1]]
    traces = traces - np.median(traces, axis=1, keepdims=True)
    limit, times = np.quantile(np.abs(traces), 0.98) or 1, 1e6 * capture.times
    figure = new_figure(7, 5)
    axes = figure.subplots()
    extent = (0.5, len(rows) + 0.5, times[-1], times[0])
    shown = axes.imshow(
        traces.T,
        "RdBu_r",
        aspect="auto",
        extent=extent,
        clim=(-limit, limit),
        interpolation="nearest",
    )
    axes.set(xlabel=label, ylabel="time (µs)")
    figure.colorbar(shown, label="as recorded")
    return figure
