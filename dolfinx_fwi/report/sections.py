"""Sections through a plate, in offset and depth: its views, and the flaws that were fitted."""

from typing import TYPE_CHECKING

import numpy as np

from dolfinx_fwi.case.shapes import Shape, without_cracks
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.imaging.views import decibels
from dolfinx_fwi.inspection.result import Flaw, Inspection
from dolfinx_fwi.report.figures import new_figure
from dolfinx_fwi.report.scenes import MM
from dolfinx_fwi.simulation.field import grid_axes, grid_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure

# A picture spans at least this many dB, so that noise alone looks dark.
_LEAST_TOP, _RANGE = 30.0, 40.0
_FLAW_COLOUR, _MOST_CLOSE_UPS = "cyan", 6


def _show(axes: "Axes", x: np.ndarray, y: np.ndarray, levels: np.ndarray, top: float) -> "QuadMesh":
    axes.set_aspect("equal")
    limits = max(0, top - _RANGE), max(top, _LEAST_TOP)
    return axes.pcolormesh(
        MM * x, MM * y, levels.T, cmap="magma", clim=limits, shading="gouraud", rasterized=True
    )


def _grid_of_views(
    x: np.ndarray, y: np.ndarray, views: dict[str, np.ndarray], labels: tuple[str, str]
) -> "Figure":
    columns = min(len(views), 3)
    rows, shape = -(-len(views) // columns), np.clip(np.ptp(y) / np.ptp(x), 0.25, 1.2)
    figure = new_figure(10, rows * (0.35 + 8.5 * shape / columns) + 0.6)
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    top = max(each.max() for each in views.values())
    for axes, (name, levels) in zip(panels.flat, views.items(), strict=False):
        shown = _show(axes, x, y, levels, top)
        axes.set_title(f"{name}, {levels.max():.0f} dB", fontsize=10)
    figure.supxlabel(labels[0])
    figure.supylabel(labels[1])
    figure.colorbar(shown, ax=panels, label="dB over the noise", shrink=min(1, 2.5 / rows))
    return figure


def views_of_image(image: Image) -> "Figure":
    """Its views to one scale, in the case's coordinates."""
    x, y = image.axes
    return _grid_of_views(x, y, image.views, ("x (mm)", "y (mm)"))


class Sections:
    """The figures of an inspection of a plate."""

    def __init__(self, inspection: Inspection, truth: tuple[Shape, ...]) -> None:
        self._inspection, self._truth = inspection, truth
        self._from_array = inspection._measurement.experiment.from_array
        screening = inspection._screening
        assert screening is not None
        self._depths = screening.depths
        self._offsets = self._from_array(np.outer(screening.along, [1, 0]))[:, 0]
        self._views = {name: decibels(each) for name, each in screening.images.items()}

    def _section(self, axes: "Axes", view: str) -> None:
        levels, specimen = self._views[view], self._inspection.case.specimen
        shown = _show(axes, self._offsets, self._depths, levels, levels.max())
        scale = axes.inset_axes((1.02, 0, 0.025, 1))
        axes.figure.colorbar(shown, cax=scale, label=f"{view}, dB over the noise")
        axes.axhline(MM * specimen.thickness, color="grey", linewidth=3)
        voids, cracks = without_cracks(self._truth)
        for void in voids:
            self._outline(axes, void)
        for ends in cracks:
            axes.plot(*(MM * self._from_array(ends.view(float).reshape(2, 2)).T), "r", lw=3.5)
        for flaw in self._inspection.flaws:
            axes.plot(*(MM * np.transpose(flaw.outline)), color=_FLAW_COLOUR, linewidth=1.5)
        axes.set(xlabel="offset (mm)", ylabel="depth (mm)")

    def _outline(self, axes: "Axes", shape: Shape) -> None:
        box = self._inspection.case.specimen.box
        grid = grid_axes(box, np.ptp(box, axis=0).min() / 300)
        points, size = grid_points(grid), [len(axis) for axis in grid]
        x, depth = (MM * each.reshape(size) for each in self._from_array(points).T)
        axes.contour(
            x, depth, shape.distance(points).reshape(size), [0], colors="r", linewidths=3.5
        )

    def overview(self) -> "Figure":
        """The whole section in L-L, with the flaws, the range inspected and what is unexplained."""
        inspection, thickness = self._inspection, MM * self._depths[-1]
        figure = new_figure(10, np.clip(8.5 * thickness / MM / np.ptp(self._offsets), 2, 7) + 0.8)
        self._section(axes := figure.subplots(), "L-L")
        elements = MM * self._from_array(inspection.elements).T
        axes.plot(*elements, "|", color="darkorange", markersize=12, mew=1.5)
        if inspected := inspection.inspected:
            x, depth = (MM * np.array(inspected[name]) for name in ("offset", "depth"))
            axes.plot(x[[0, 1, 1, 0, 0]], depth[[0, 0, 1, 1, 0]], "w--", linewidth=0.8)
        for number, flaw in enumerate(inspection.flaws, 1):
            corner = MM * (flaw.offset + flaw.width / 2), MM * flaw.top
            axes.annotate(str(number), corner, (6, 6), textcoords="offset points", color="cyan")
        for spot in inspection.indications:
            axes.plot(MM * spot.offset, MM * spot.depth, "o", color="yellow", mfc="none", ms=14)
        axes.set_ylim(1.02 * thickness, -0.03 * thickness)
        return figure

    def close_ups(self) -> "Figure":
        """Each flaw in its strongest view, with the interval of its height."""
        flaws = self._inspection.flaws[:_MOST_CLOSE_UPS]
        columns = min(len(flaws), 2)
        rows = -(-len(flaws) // columns)
        figure = new_figure(5.5 * columns, 4.6 * rows)
        for number, flaw in enumerate(flaws, 1):
            self._close_up(axes := figure.add_subplot(rows, columns, number), flaw)
            axes.set_title(f"{number}. {flaw.shape.capitalize()}")
        return figure

    def _close_up(self, axes: "Axes", flaw: Flaw) -> None:
        self._section(axes, flaw.views[0] if flaw.views else "L-L")
        wavelength = self._inspection._measurement.experiment.wavelength
        reach = MM * max(1.1 * flaw.height, 1.1 * flaw.width, 1.5 * wavelength)
        x, middle, height = MM * flaw.offset, MM * (flaw.top + flaw.height / 2), MM * flaw.height
        beside = x + MM * flaw.width / 2 + 0.15 * reach
        axes.errorbar(beside, middle, height / 2, color="w", capsize=4)
        words = f"{height:.2f}\n± {MM * flaw.uncertainty['height']:.2f} mm"
        axes.text(beside + 0.06 * reach, middle, words, color="w", va="center")
        bottom = min(middle + reach, MM * self._depths[-1] + 0.03 * reach)
        axes.set(xlim=(x - reach, x + reach), ylim=(bottom, bottom - 2 * reach), facecolor="k")

    def views(self) -> "Figure":
        """All of them, to one scale."""
        labels = ("offset (mm)", "depth (mm)")
        figure = _grid_of_views(self._offsets, self._depths, self._views, labels)
        figure.axes[0].invert_yaxis()
        return figure
