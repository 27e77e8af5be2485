"""From a fitted shape to the flaws that are reported."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.inspection.extents import tilt_half_width
from dolfinx_fwi.inspection.result import Flaw, Spot
from dolfinx_fwi.inspection.screening import Screening
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing import intervals
from dolfinx_fwi.inspection.sizing.families import BORE_CRACK
from dolfinx_fwi.inspection.sizing.scoring import AnySizing
from dolfinx_fwi.inspection.sizing.trial import STEPS, Trial, extent, finely
from dolfinx_fwi.planning.drawn import bores
from dolfinx_fwi.thresholds import UNFIXED_SIZE, WITHIN_AN_ECHO

# In metres: a flaw that comes this close to a face ends on it, but for rounding.
_TOUCHES = 1e-7
# In wavelengths: an unexplained direct echo this close to a flaw may be a further tip of it.
_NEXT_TO_A_FLAW = 1.5
# In wavelengths: an echo in line with a crack may be that of a closed part's end, if it lies
# between these distances beyond the open part. The first is also how far aside it may lie.
_OWN_TIP, _LONGEST_CLOSED_PART = 0.5, 3.0


def flaws_of(section: Section, screening: Screening, sizing: AnySizing) -> list[Flaw]:
    """Return the best shape as one flaw or two holes, with intervals and a rival.

    A bore is none.
    """
    if sizing.best.kind == "bore":
        return []
    best, widths = sizing.best, intervals.half_widths(sizing, section.measurement.calibration)
    rival = None
    for other in intervals.rivals(sizing)[:1]:
        line = section.from_array(max(other.outlines, key=lambda each: np.ptp(each.imag)))[:, :2]
        rival = {"shape": other.name, "height": other.height, "outline": line.tolist()}
    flaws, scan = [], np.reshape(sizing.scan, (-1, len(best.outlines) + 1))
    for number, line in enumerate(best.outlines):
        own = best.points[np.isin(best.points @ [1, 1j, 0], line) | (len(best.outlines) == 1)]
        levels = screening.levels_at(own, 0.4 * sizing.misfit.wavelength)
        flaw = flaw_of(section, best, number, widths[:, number].max(axis=0).tolist())
        halves = map(tuple, widths[:, number].T.tolist())
        flaw = flaw.with_halves(dict(zip(flaw.uncertainty, halves, strict=True)))
        if section.direction < 0:
            flaw = flaw.with_halves({"offset": flaw.halves("offset")[::-1]})
        if sizing.model_error > UNFIXED_SIZE:
            flaw = with_no_size(flaw, best.thickness, sizing.misfit.wavelength)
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


def with_no_size(flaw: Flaw, thickness: float, wavelength: float) -> Flaw:
    """Return a flaw whose shape is only a stand-in. It may have any height, down to the wall."""
    reach = WITHIN_AN_ECHO * wavelength
    widest = {
        "offset": (reach, reach),
        "top": (reach, reach),
        "height": (flaw.height, thickness - flaw.top - flaw.height + reach),
        "width": (flaw.width, 2 * reach),
    }
    halves = {name: np.maximum(each, flaw.halves(name)).tolist() for name, each in widest.items()}
    flaw = flaw.with_halves({name: (below, above) for name, (below, above) in halves.items()})
    return replace(flaw, is_sized=False)


def flaw_of(section: Section, shape: Trial, number: int, half_widths: list[float]) -> Flaw:
    """Return one of a shape's flaws, as it is measured. Its mouth lies on the true wall."""
    line = shape.outlines[number]
    on_the_wall = line.real + 1j * section.experiment.wall_depth(line.real)
    line = np.where(line.imag == shape.thickness, on_the_wall, line)
    flaw = outlined(shape.kind, shape.name, section.from_array(line)[:, :2], half_widths)
    if shape.kind == "porosity":
        return replace(flaw, pores=tuple(_pore(section, each) for each in shape.pieces))
    if len(half_widths) > len(intervals.MEASURES):
        middle, length = shape.measures[number, -2:].tolist()
        return replace(flaw, across=section.from_array(line, middle)[0, 2].item(), length=length)
    return flaw


def _pore(section: Section, line: np.ndarray) -> dict[str, float]:
    offset, top, height, _ = map(float, extent(section.from_array(line) @ [1, 1j]))
    return {"offset": offset, "depth": top + height / 2, "diameter": height}


def placed(flaw: Flaw, section: Section) -> Flaw:
    """Return a flaw with the face that it breaks, its penetration and its ligament."""
    offsets, depths = np.transpose(flaw.outline)
    x = section.peak_at(0, 0, 0).place.real + offsets * section.direction
    gaps = {"top": depths.min(), "wall": (section.experiment.wall_depth(x) - depths).min()}
    breaks = next((name for name, gap in gaps.items() if gap < _TOUCHES), None)
    if not section.measurement.has_wall_echo:
        del gaps["wall"]
    breaks = "bore" if flaw.shape == BORE_CRACK.name else breaks
    others = [float(gap) for name, gap in gaps.items() if name != breaks]
    penetration = flaw.height if breaks else None
    if breaks == "bore":
        radii = [np.abs(x + 1j * depths - bore.centre) for bore in bores(section.experiment)]
        penetration = float(np.ptp(min(radii, key=np.min)))
    ligament = max(min(others), 0.0) if others else None
    flaw = replace(flaw, breaks=breaks, ligament=ligament, penetration=penetration)
    return with_its_line(replace(flaw, _above_the_wall=float(gaps.get("wall", np.inf))))


def with_its_line(flaw: Flaw) -> Flaw:
    """Return a flaw with intervals of its extent and its tilt, from its height's and width's."""
    turn = np.radians(flaw.tilt)
    halves = np.array([flaw.halves("height"), flaw.halves("width")])
    below, above = np.hypot(*(halves.T * [np.cos(turn), np.sin(turn)]).T).tolist()
    sideways = np.hypot(*(halves.max(axis=1) * [np.sin(turn), np.cos(turn)]))
    tilt = tilt_half_width(np.array(flaw.outline) @ [1, 1j], sideways)
    return flaw.with_halves({"extent": (below, above), "tilt": (tilt, tilt)})


def _least_at_each(scan: np.ndarray, step: float) -> tuple[tuple[float, float], ...]:
    """Return the best fit among each set of shapes of about one height."""
    by_misfit = scan[np.argsort(scan[:, 1])]
    return tuple(map(tuple, by_misfit[np.unique(by_misfit[:, 0] // step, True)[1]].tolist()))


def outlined(kind: str, shape: str, points: np.ndarray, half_widths: list[float]) -> Flaw:
    """Return the flaw whose outline is `points`, (n, 2) of offset and depth."""
    offset, top, height, width = map(float, extent(points @ [1, 1j]))
    uncertainty = dict(zip(intervals.MEASURES + intervals.ACROSS, half_widths, strict=False))
    outline = tuple(map(tuple, points.tolist()))
    return Flaw(kind, offset, top, height, width, outline, uncertainty, shape)


def covering(flaw: Flaw, spots: list[Spot], wavelength: float) -> Flaw:
    """Return a flaw whose intervals reach the spots beside it, or in line with a crack."""
    line = np.array(flaw.outline) @ [1, 1j]
    places = [complex(s.offset, s.depth) for s in spots]
    beside = [each for each in places if np.abs(line - each).min() < _NEXT_TO_A_FLAW * wavelength]
    in_line = [e for e in places if flaw.kind == "crack" and _lies_ahead(line, e, wavelength)]
    return replace(_stretched_to(flaw, beside + in_line), may_be_closed=bool(in_line))


def with_a_faint_part(flaw: Flaw, part: Flaw, wavelength: float) -> Flaw | None:
    """Return a flaw whose intervals cover a far fainter shape, or None if that lies apart."""
    line, other = (np.array(each.outline) @ [1, 1j] for each in (flaw, part))
    # The flaw's own face may lie anywhere in the interval of its top.
    reach = max(WITHIN_AN_ECHO * wavelength, flaw.uncertainty["top"])
    if np.abs(finely(line)[:, None] - other).min() > reach:
        return None
    return _stretched_to(flaw, other.tolist())


def _stretched_to(flaw: Flaw, places: list[complex]) -> Flaw:
    line = np.array(flaw.outline) @ [1, 1j]
    changes = np.subtract(extent(np.append(line, places)), extent(line)).tolist()
    halves = {}
    for name, change in zip(intervals.MEASURES, changes, strict=True):
        below, above = flaw.halves(name)
        halves[name] = below + max(-change, 0), above + max(change, 0)
    return flaw.with_halves(halves)


def _lies_ahead(crack: np.ndarray, place: complex, wavelength: float) -> bool:
    """Return whether a place lies beyond a crack's two furthest ends, and in line with them."""
    apart = np.abs(crack[:, None] - crack)
    first, last = crack[list(np.unravel_index(apart.argmax(), apart.shape))]
    turned = (place - (first + last) / 2) * abs(last - first) / (last - first)
    beyond = (abs(turned.real) - abs(last - first) / 2) / wavelength
    return bool(
        _OWN_TIP < beyond < _LONGEST_CLOSED_PART and abs(turned.imag) < _OWN_TIP * wavelength
    )


def joined(flaws: list[Flaw], further: Flaw, reach: float) -> list[Flaw]:
    """Return the flaws and a further one. A crack within reach of another is one more arm of it."""
    for number, flaw in enumerate(flaws):
        first, second = (np.array(each.outline) @ [1, 1j] for each in (flaw, further))
        gaps = np.abs(finely(first)[:, None] - finely(second))
        if {flaw.kind, further.kind} != {"crack"} or flaw.length is not None or gaps.min() > reach:
            continue
        leave, enter = np.unravel_index(gaps.argmin(), gaps.shape)
        # The line goes back along each crack to where the two are closest.
        there = first[: leave // STEPS : -1], finely(first)[[leave]]
        onwards = finely(second)[[enter]], second[enter // STEPS :: -1]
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
            is_sized=flaw.is_sized and further.is_sized,
        )
        return [*flaws[:number], whole, *flaws[number + 1 :]]
    return [*flaws, further]
