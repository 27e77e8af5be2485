"""The pictures of a scan: the whole part from above and from the side, and any section of it."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.report.close_ups import CLOSE_UP, close_in
from dolfinx_fwi.report.drawing import drawing_of
from dolfinx_fwi.report.figures import new_figure
from dolfinx_fwi.report.packing import as_lists, packed
from dolfinx_fwi.report.scenes import MM
from dolfinx_fwi.scan.result import Pictures, Scan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In dB over the recording level: the range that the pictures show at least.
_FAINTEST, _LEAST_TOP = -6.0, 12.0
# This keeps the page under 30 MB. A longer scan's sections are drawn more coarsely.
_PIXELS_IN_ALL = 15_000_000
# In wavelengths: a wall that varies by more gets a map.
_VARIES = 0.08
_UNIT = "dB over the recording level"


def _decibels(levels: np.ndarray) -> np.ndarray:
    return np.asarray(20 * np.log10(np.maximum(levels.astype("f"), 10 ** (_FAINTEST / 20))))


def _from_above(flaw: Flaw) -> np.ndarray:
    """Return a closed line of places across and offsets, in mm."""
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2
    return np.asarray(
        MM * ([flaw.across or 0, flaw.offset] + corners * [flaw.length or 0, flaw.width])
    )


def _from_the_side(flaw: Flaw) -> np.ndarray:
    """Return a flaw's outline along the scan and in depth, in mm, from its profile of heights."""
    ends = (flaw.across or 0) + np.array([-0.5, 0.5]) * (flaw.length or 0)
    places, heights = np.transpose(flaw.profile)
    across = np.unique([*ends, *places[(ends[0] < places) & (places < ends[1])]])
    heights = np.interp(across, places, heights)
    # What it lacks of its greatest height is missing at the end that breaks no face.
    mouth = flaw.outline[0][1] if flaw.breaks in ("face", "bore") else None
    below_the_top = {"top": 0, None: 0.5, "wall": 1}.get(flaw.breaks, mouth != flaw.top)
    tops = flaw.top + (flaw.height - heights) * below_the_top
    line = np.vstack(
        [np.column_stack([across, tops]), np.column_stack([across, tops + heights])[::-1]]
    )
    return np.asarray(MM * np.vstack([line, line[:1]]))


def _views(scan: Scan, pictures: Pictures) -> list[dict[str, Any]]:
    """Return each picture of the whole scan: its values (sections, rows), rows and flaws."""
    above, beside = ([each(flaw) for flaw in scan.flaws] for each in (_from_above, _from_the_side))
    views = [
        (
            "From above",
            "offset",
            _UNIT,
            _decibels(pictures.levels.max(axis=2)),
            pictures.offsets,
            above,
        ),
        (
            "From the side",
            "depth",
            _UNIT,
            _decibels(pictures.levels.max(axis=1)),
            pictures.depths,
            beside,
        ),
    ]
    walls, wavelength = pictures.walls, scan._baseline._measurement.experiment.wavelength
    if np.isfinite(walls).any() and np.nanmax(walls) - np.nanmin(walls) > _VARIES * wavelength:
        views.append(("Wall thickness", "offset", "mm", MM * walls, pictures.offsets, above))
    names = "title", "axis", "unit", "values", "rows", "outlines"
    return [dict(zip(names, view, strict=True)) for view in views]


def scan_plots(scan: Scan, pictures: Pictures) -> dict[str, Any]:
    """Return the data of scan.js."""
    stride = int(np.ceil(np.sqrt(pictures.levels.size / _PIXELS_IN_ALL)))
    levels, drawing = pictures.levels[:, ::stride, ::stride], drawing_of(scan._baseline, None, ())
    views = [
        view
        | {
            "values": packed(view["values"].T),
            "rows": (MM * view["rows"]).round(3).tolist(),
            "outlines": as_lists(view["outlines"]),
        }
        for view in _views(scan, pictures)
    ]
    return {
        "script": "scan.js",
        "frames": pictures.frames,
        "across": (MM * pictures.across).round(4).tolist(),
        "offsets": (MM * pictures.offsets[::stride]).round(3).tolist(),
        "depths": (MM * pictures.depths[::stride]).round(3).tolist(),
        "sections": packed(_decibels(levels).transpose(0, 2, 1).reshape(-1, levels.shape[1])),
        "walls": packed(MM * pictures.walls[:, ::stride]),
        "range": [_FAINTEST, _LEAST_TOP],
        "unit": _UNIT,
        "views": views,
        "gaps": (MM * np.array(scan.gaps)).tolist(),
        "extent": drawing.extent.T.tolist(),
        "elements": as_lists([drawing.elements])[0],
        "lines": {name: as_lists(drawing.lines[name]) for name in ("couplant", "region", "flat")},
        "flaws": [
            {
                "ends": _from_above(flaw)[:2, 0].tolist(),
                "outline": as_lists([MM * np.array(flaw.outline)])[0],
                "section": _highest_section(flaw, pictures),
            }
            for flaw in scan.flaws
        ],
    }


def _highest_section(flaw: Flaw, pictures: Pictures) -> int:
    places, heights = np.transpose(flaw.profile)
    return int(np.abs(pictures.across - np.median(places[heights == heights.max()])).argmin())


def scanned_flaw_figure(flaw: Flaw, pictures: Pictures) -> "Figure":
    """Return a flaw in the section where it is highest, beside its height along the scan."""
    figure = new_figure(*CLOSE_UP)
    number = _highest_section(flaw, pictures)
    section, along = figure.subplots(1, 2)
    offsets, depths = MM * pictures.offsets, MM * pictures.depths
    levels = _decibels(pictures.levels[number]).T
    limits = _FAINTEST, np.nanmax(levels, initial=_LEAST_TOP)
    shown = section.pcolormesh(offsets, depths, levels, cmap="magma_r", clim=limits)
    figure.colorbar(shown, cax=section.inset_axes((1.02, 0, 0.025, 1)), label=_UNIT)
    section.plot(offsets, MM * pictures.walls[number], "k")
    section.plot(*MM * np.transpose(flaw.outline), color="deepskyblue", linewidth=2)
    close_in(section, flaw, depths[-1])
    section.set_title(f"Frame {pictures.frames[number]}", fontsize=10)
    along.plot(*MM * np.transpose(flaw.profile), "k.-", linewidth=1)
    along.axvspan(*_from_above(flaw)[:2, 0], color="deepskyblue", alpha=0.25, label="its length")
    along.set(xlabel="along the part (mm)", ylabel="height (mm)", ylim=(0, 1.2 * MM * flaw.height))
    along.legend(loc="lower center", frameon=False)
    return figure


def scan_figure(scan: Scan, pictures: Pictures) -> "Figure":
    """Return the pictures of the whole scan, with its flaws and its gaps."""
    views, across = _views(scan, pictures), MM * pictures.across
    figure = new_figure(10, 0.8 + 2.3 * len(views))
    panels = figure.subplots(len(views), sharex=True)
    for axes, view in zip(panels, views, strict=True):
        is_level = view["unit"] == _UNIT
        shown = axes.pcolormesh(
            across, MM * view["rows"], view["values"].T, cmap="magma_r" if is_level else "viridis"
        )
        if is_level:
            shown.set_clim(_FAINTEST, max(shown.get_clim()[1], _LEAST_TOP))
        figure.colorbar(shown, ax=axes, label=view["unit"].replace(" over", "\nover"), pad=0.01)
        for number, line in enumerate(view["outlines"], 1):
            axes.plot(*line.T, color="deepskyblue", linewidth=2)
            axes.annotate(
                str(number),
                (line[:, 0].max(), line[:, 1].min()),
                (6, 6),
                textcoords="offset points",
                backgroundcolor="white",
            )
        for low, high in MM * np.reshape(scan.gaps, (-1, 2)):
            axes.axvspan(low, high, fill=False, hatch="///", color="grey", linewidth=0)
        axes.set(title=view["title"], ylabel=f"{view['axis']} (mm)")
        axes.yaxis.set_inverted(view["axis"] == "depth")
    panels[-1].set_xlabel("along the part (mm)")
    figure.suptitle(textwrap.fill(scan._findings.reasons[0], 90), parse_math=False)
    return figure
