"""From a fitted shape to the flaws that are reported."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.inspection import intervals
from dolfinx_fwi.inspection.families import extent
from dolfinx_fwi.inspection.result import Flaw, Spot
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing import Sizing


def flaws_of(section: Section, sizing: Sizing) -> list[Flaw]:
    """The best shape as one flaw, or as two holes, with intervals and its rival."""
    best, widths = sizing.best, intervals.half_widths(sizing, section.measurement.calibration)
    rival: dict[str, str | float] | None = None
    for other in intervals.rivals(sizing)[:1]:
        rival = {"shape": other.name, "height": other.height}
    explained, reach = sizing.gain / (sizing.gain + sizing.rest), 0.4 * sizing.misfit.wavelength
    return [
        replace(
            outlined(best.family.kind, best.name, section.from_array(line), halves),
            views=tuple(section.screening.views_of(line, reach)),
            explained=explained,
            rival=rival,
        )
        for line, halves in zip(best.outlines, widths.tolist(), strict=True)
    ]


def outlined(kind: str, shape: str, points: np.ndarray, half_widths: list[float]) -> Flaw:
    """The flaw whose outline is `points`, (n, 2) of offset and depth."""
    offset, top, height, width = map(float, extent(points @ [1, 1j]))
    uncertainty = dict(zip(intervals.MEASURES, half_widths, strict=True))
    outline = tuple(map(tuple, points.tolist()))
    return Flaw(kind, offset, top, height, width, outline, uncertainty, shape)


def covering(flaw: Flaw, spots: list[Spot], reach: float) -> Flaw:
    """With intervals wide enough for the flaw to go on to those spots that are within reach."""
    line, places = np.array(flaw.outline) @ [1, 1j], [complex(s.offset, s.depth) for s in spots]
    further = [place for place in places if np.abs(line - place).min() < reach]
    changes = np.abs(np.subtract(extent(np.append(line, further)), extent(line))).tolist()
    widths = {n: flaw.uncertainty[n] + c for n, c in zip(intervals.MEASURES, changes, strict=True)}
    return replace(flaw, uncertainty=widths)
