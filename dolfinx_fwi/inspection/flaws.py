"""From a fitted shape to the flaws that are reported."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.inspection import intervals
from dolfinx_fwi.inspection.result import Flaw, Spot
from dolfinx_fwi.inspection.screening import Screening
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing import AnySizing
from dolfinx_fwi.inspection.trial import extent

# Each side of an outline is cut into so many, to find where two outlines are closest.
_STEPS = 16


def flaws_of(section: Section, screening: Screening, sizing: AnySizing) -> list[Flaw]:
    """The best shape as one flaw, or as two holes, with intervals and its rival."""
    best, widths = sizing.best, intervals.half_widths(sizing, section.measurement.calibration)
    rival = None
    for other in intervals.rivals(sizing)[:1]:
        line = section.from_array(max(other.outlines, key=lambda each: np.ptp(each.imag)))[:, :2]
        rival = {"shape": other.name, "height": other.height, "outline": line.tolist()}
    flaws, scan = [], np.reshape(sizing.scan, (-1, len(best.outlines) + 1))
    for number, (line, halves) in enumerate(zip(best.outlines, widths.tolist(), strict=True)):
        own = best.points[np.isin(best.points @ [1, 1j, 0], line) | (len(best.outlines) == 1)]
        levels = screening.levels_at(own, 0.4 * sizing.misfit.wavelength)
        flaw = outlined(best.kind, best.name, section.from_array(line)[:, :2], halves)
        if len(halves) > len(intervals.MEASURES):
            middle, length = best.measures[number, -2:].tolist()
            flaw = replace(
                flaw, across=section.from_array(line, middle)[0, 2].item(), length=length
            )
        flaws.append(
            replace(
                flaw,
                views=tuple(levels),
                decibels_over_noise=tuple(levels.values()),
                explained=1 / (1 + sizing.left_over),
                rival=rival,
                misfit_by_height=_least_at_each(
                    scan[:, [number, -1]], sizing.misfit.wavelength / 16
                ),
            )
        )
    return flaws


def _least_at_each(scan: np.ndarray, step: float) -> tuple[tuple[float, float], ...]:
    """Of several shapes of about one height, the one that fits best."""
    by_misfit = scan[np.argsort(scan[:, 1])]
    return tuple(map(tuple, by_misfit[np.unique(by_misfit[:, 0] // step, True)[1]].tolist()))


def outlined(kind: str, shape: str, points: np.ndarray, half_widths: list[float]) -> Flaw:
    """The flaw whose outline is `points`, (n, 2) of offset and depth."""
    offset, top, height, width = map(float, extent(points @ [1, 1j]))
    uncertainty = dict(zip(intervals.MEASURES + intervals.ACROSS, half_widths, strict=False))
    outline = tuple(map(tuple, points.tolist()))
    return Flaw(kind, offset, top, height, width, outline, uncertainty, shape)


def covering(flaw: Flaw, spots: list[Spot], reach: float) -> Flaw:
    """With intervals wide enough for the flaw to go on to those spots that are within reach."""
    line, places = np.array(flaw.outline) @ [1, 1j], [complex(s.offset, s.depth) for s in spots]
    further = [place for place in places if np.abs(line - place).min() < reach]
    changes = np.abs(np.subtract(extent(np.append(line, further)), extent(line))).tolist()
    widths = {n: flaw.uncertainty[n] + c for n, c in zip(intervals.MEASURES, changes, strict=True)}
    return replace(flaw, uncertainty=flaw.uncertainty | widths)


def joined(flaws: list[Flaw], further: Flaw, reach: float) -> list[Flaw]:
    """The flaws and a further one. A crack within reach of another is one more arm of it."""
    for number, flaw in enumerate(flaws):
        first, second = (np.array(each.outline) @ [1, 1j] for each in (flaw, further))
        gaps = np.abs(finely(first)[:, None] - finely(second))
        if {flaw.kind, further.kind} != {"crack"} or flaw.length is not None or gaps.min() > reach:
            continue
        leave, enter = np.unravel_index(gaps.argmin(), gaps.shape)
        # The line goes back along each crack to where the two are closest.
        there = first[: leave // _STEPS : -1], finely(first)[[leave]]
        onwards = finely(second)[[enter]], second[enter // _STEPS :: -1]
        line = np.concatenate([first, *there, *onwards, second])
        halves = [max(flaw.uncertainty[n], further.uncertainty[n]) for n in intervals.MEASURES]
        whole = outlined(
            "crack", "cracks that meet", np.column_stack([line.real, line.imag]), halves
        )
        whole = replace(
            whole,
            views=flaw.views,
            decibels_over_noise=flaw.decibels_over_noise,
            explained=flaw.explained,
        )
        return [*flaws[:number], whole, *flaws[number + 1 :]]
    return [*flaws, further]


def finely(line: np.ndarray, steps: int = _STEPS) -> np.ndarray:
    """The points of a line whose sides are each cut into so many."""
    return np.interp(np.arange((len(line) - 1) * steps + 1) / steps, np.arange(len(line)), line)
