"""A still picture of each flaw."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.report.drawing import Drawing
from dolfinx_fwi.report.figures import new_figure
from dolfinx_fwi.report.scenes import MM
from dolfinx_fwi.report.sections import draw_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches.
CLOSE_UP = 9, 3.2


def close_in(axes: "Axes", flaw: Flaw, bottom: float) -> None:
    """Draw any rival, and limit the axes to a square about a flaw. The `bottom` is in mm."""
    if flaw.rival:
        axes.plot(*MM * np.transpose(flaw.rival["outline"]), "k:")
    offset, depth = MM * flaw.offset, MM * (flaw.top + flaw.height / 2)
    reach = max(MM * flaw.interval["height"][1], MM * flaw.width, bottom / 12)
    lowest = min(depth + reach, max(bottom, MM * (flaw.top + flaw.height)) + 0.1 * reach)
    axes.set(xlabel="offset (mm)", ylabel="depth (mm)", aspect="equal")
    axes.set(xlim=(offset - reach, offset + reach), ylim=(lowest, lowest - 2 * reach))


def flaw_figure(drawing: Drawing, flaw: Flaw, usual_view: str | None) -> "Figure":
    """Return a flaw of a section over its best view, beside its misfit against its height."""
    figure = new_figure(*CLOSE_UP)
    names = [layer.name for layer in drawing.layers]
    section, *beside = figure.subplots(1, 1 + bool(flaw.misfit_by_height), squeeze=False)[0]
    draw_section(section, drawing, next((e for e in flaw.views if e in names), usual_view))
    close_in(section, flaw, drawing.extent[1, 1])
    for axes in beside:
        axes.plot(*(np.array(flaw.misfit_by_height) * [MM, 100]).T, "k.-", linewidth=1)
        axes.axvspan(*MM * np.array(flaw.interval["height"]), color="deepskyblue", alpha=0.25)
        axes.set(xlabel="height (mm)", ylabel="misfit left (%)")
    return figure


def outlines_figure(flaws: Mapping[str, Flaw], thickness: float) -> "Figure":
    """Return one flaw as it was fitted at some times, by their names."""
    figure = new_figure(*CLOSE_UP)
    axes = figure.subplots()
    styles = [("deepskyblue", 4), ("crimson", 1.5)]
    for (name, flaw), (colour, width) in zip(flaws.items(), styles, strict=False):
        axes.plot(*MM * np.transpose(flaw.outline), color=colour, linewidth=width, label=name)
    for flaw in flaws.values():
        if flaw.breaks in ("top", "wall"):
            depth = flaw.top + flaw.height * (flaw.breaks == "wall")
            axes.axhline(MM * depth, color="k", linewidth=1)
    close_in(axes, max(flaws.values(), key=lambda each: each.extent), MM * thickness)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    return figure
