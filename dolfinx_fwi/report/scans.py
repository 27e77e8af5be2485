"""The report of a scan: the whole part from above and from the side, and any section of it."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dolfinx_fwi.case.file import case_text
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.report import summary
from dolfinx_fwi.report.drawing import drawing_of
from dolfinx_fwi.report.figures import new_figure
from dolfinx_fwi.report.record import record_of
from dolfinx_fwi.report.scenes import MM
from dolfinx_fwi.report.templates import as_lists, embedded, packed, rendered, scripts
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
    """A closed line of places across and offsets, in mm."""
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2
    return np.asarray(
        MM * ([flaw.across or 0, flaw.offset] + corners * [flaw.length or 0, flaw.width])
    )


def _from_the_side(flaw: Flaw) -> np.ndarray:
    """A closed line of places across and depths, in mm, which follows its profile of heights."""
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
    """Each picture of the whole scan: its values (sections, rows), its rows and its flaws."""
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


def _data(scan: Scan, pictures: Pictures) -> dict[str, Any]:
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
                "section": int(np.abs(pictures.across - _highest_place(flaw)).argmin()),
            }
            for flaw in scan.flaws
        ],
    }


def _highest_place(flaw: Flaw) -> float:
    places, heights = np.transpose(flaw.profile)
    return float(np.median(places[heights == heights.max()]))


def scan_page(
    scan: Scan, facts: dict[str, Any], entries: Mapping[str, str], covered: bytes | None
) -> str:
    """report.html of a scan. `covered` is the picture of its coverage."""
    record, pictures = record_of(scan._baseline, entries), scan._pictures
    record["Coverage"] = summary.range_in_words(scan.inspected) or "none"
    if scan.sensitivity:
        record["Sensitivity"] = f"a side-drilled hole of {1e3 * scan.sensitivity:.2g} mm"
    if scan.crack_sensitivity:
        record["Least crack"] = f"{1e3 * scan.crack_sensitivity:.2g} mm high"
    if pictures:
        step = MM * np.median(np.diff(pictures.across))
        record["Frames"] = f"{len(pictures.frames)} sections, {step:.3g} mm apart"
    record["Datum"] = (
        "across is the encoder's position; offsets count from below the array's centre"
    )
    return rendered(
        "scan",
        title=f"Inspection of {record['Part'] or record['File']}",
        facts=facts,
        headline=summary.headline(
            scan.verdict, scan.inspected, scan.decision, summary.coverage_in(scan)
        ),
        covered=embedded(covered),
        table=summary.flaw_table(scan.flaws),
        record=record,
        case=case_text(scan._baseline.case),
        data=pictures and _data(scan, pictures),
        scripts=scripts("scan.js") if pictures else [],
    )


def scan_figure(scan: Scan) -> "Figure":
    """The pictures of the whole scan, with its flaws and its gaps."""
    assert scan._pictures is not None
    views, across = _views(scan, scan._pictures), MM * scan._pictures.across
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
            )
        for low, high in MM * np.reshape(scan.gaps, (-1, 2)):
            axes.axvspan(low, high, fill=False, hatch="///", color="grey", linewidth=0)
        axes.set(title=view["title"], ylabel=f"{view['axis']} (mm)")
        axes.yaxis.set_inverted(view["axis"] == "depth")
    panels[-1].set_xlabel("across (mm)")
    figure.suptitle(textwrap.fill(scan.reasons[0], 90), parse_math=False)
    return figure
