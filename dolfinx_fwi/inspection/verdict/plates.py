"""What may be said of a plate, and over what range, once its flaws have been fitted."""

import numpy as np

from dolfinx_fwi.fitting.metal import drawn_metal, why_not_fitted
from dolfinx_fwi.imaging.reference_hole import REFERENCE_DIAMETER, hole_amplitude, hole_diameter
from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.materials import in_words, materials
from dolfinx_fwi.inspection.result import Flaw, Inspection, Spot
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.bores import is_fitted_by
from dolfinx_fwi.inspection.sizing.flaws import covering, joined, placed, with_a_faint_part
from dolfinx_fwi.inspection.sizing.model import Model
from dolfinx_fwi.inspection.sizing.trial import extent
from dolfinx_fwi.inspection.sizing.unsized import unsized_flaws
from dolfinx_fwi.inspection.verdict.plate_map import without_the_clutter
from dolfinx_fwi.inspection.verdict.plate_range import left_out, range_of
from dolfinx_fwi.inspection.verdict.profiles import profiles, wall_loss, wall_scale
from dolfinx_fwi.inspection.verdict.wall_gaps import wall_gaps
from dolfinx_fwi.inspection.verdict.wording import (
    OUTSIDE,
    Sensitivity,
    of_the_indications,
    verdict_of,
)
from dolfinx_fwi.planning.drawn import Bore, bores
from dolfinx_fwi.thresholds import (
    DETECTION_MARGIN,
    DOUBT_LEVEL,
    DOUBT_LEVEL_IN_OTHER_VIEWS,
    FAINT_PART,
    ONE_CRACK,
    RECORDING_LEVEL,
    UNLIKELY_ERROR,
)

# Peaks, each with the reason why it leaves no doubt, or with None.
type Causes = list[tuple[Peak, str | None]]


def conclude(model: Model) -> Inspection:
    """Return the flaws, a cause for every peak, and the verdict with its range. Collective."""
    section, wavelength = model.section, model.section.residual.wavelength
    ranges = range_of(model)
    flaws, causes = _flaws_and_causes(model, ranges.searched)
    unexplained = [peak for peak, cause in causes if cause is None]
    others = _other_peaks(model, causes, flaws)

    main = main_view(section.residual)
    direct = [p for p, cause in causes if cause in (None, "clutter") and p.views[0] == main]
    flaws = [covering(flaw, [section.spot(p) for p in direct], wavelength) for flaw in flaws]
    wall, surface, thinnest = profiles(section, ranges.searched)
    losses = wall_loss(section, wall) if section.experiment.faces else []
    flaws = [placed(flaw, section) for flaw in flaws + losses]
    sensitivity = ranges.hole and max(ranges.hole, _like_the_clutter(section, direct))

    gaps = wall_gaps(section, [each.shapes[0].points for each in model.fitted])
    doubts = _doubts(model, gaps)
    lacks = left_out(section, ranges)
    sizes = Sensitivity(sensitivity, ranges.crack)
    not_clear = of_the_indications(section, unexplained) + doubts + lacks
    verdict, reasons = verdict_of(flaws, section.measurement.failures, not_clear, sizes)
    reasons += _remarks(model, flaws, thinnest)
    reasons += _of_the_outside(model, [peak for peak, cause in causes if cause == OUTSIDE])
    return Inspection(
        verdict,
        tuple(reasons),
        _as_ranges(section, ranges.inspected),
        flaws,
        [section.spot(peak) for peak in unexplained + gaps],
        section.case,
        (),
        section.measurement,
        model.first.screening,
        _residuals=(section.residual, model.residual()),
        sensitivity=sensitivity,
        other_peaks=others,
        ends=_ends(section),
        wall=wall,
        surface=surface,
        thinnest=thinnest,
        crack_sensitivity=ranges.crack,
        _cracks=ranges.cracks and _beside_the_clutter(section, ranges.cracks, causes),
        _doubts=tuple(doubts),
        _left_out=tuple(lacks),
        _wall_scale=wall_scale(section),
    )


def _flaws_and_causes(model: Model, searched: np.ndarray | None) -> tuple[list[Flaw], Causes]:
    """Return the flaws, with or without a size, and each other peak with its `_cause`."""
    flaws = _distinct_flaws(model)
    causes = [(peak, _cause(model, peak, searched, flaws)) for peak in model.screening.peaks]
    left = [peak for peak, cause in causes if cause in (None, OUTSIDE)]
    unsized = unsized_flaws(model, [peak for peak in left if _is_bright(model, peak)])
    others = [(peak, cause) for peak, cause in causes if peak not in unsized]
    return [*flaws, *unsized.values()], others


def _other_peaks(model: Model, causes: Causes, flaws: list[Flaw]) -> list[Spot]:
    """Return the peaks that are accounted for, the strongest first."""
    section = model.section
    others = [section.spot(peak, cause) for peak, cause in causes if cause]
    others += [section.spot(peak, _ghost_of(model, point, flaws)) for peak, point in model.ghosts]
    return sorted(others, key=lambda spot: -spot.decibels_over_noise)


def _beside_the_clutter(section: Section, cracks: CrackMap, causes: Causes) -> CrackMap:
    """Return a map that promises nothing where clutter is as bright as a crack would be."""
    promised = DETECTION_MARGIN * RECORDING_LEVEL
    bright = [peak for peak, cause in causes if cause == "clutter" and peak.strength > promised]
    return without_the_clutter(cracks, list(map(section.spot, bright)), section.residual.wavelength)


def _as_ranges(section: Section, box: np.ndarray | None) -> dict[str, list[float]] | None:
    """Return a box of x, depth and across as its ranges are reported."""
    if box is None:
        return None
    return section.experiment.ranges(section.in_case(box[:, 0] + 1j * box[:, 1], box[:, 2]))


def _of_the_outside(model: Model, peaks: list[Peak]) -> list[str]:
    """Return a sentence on the first bright one among some peaks outside the range inspected."""
    bright = [peak for peak in peaks if peak.is_in_view and _is_bright(model, peak)]
    places = [model.section.describe(peak) for peak in bright[:1]]
    return [f"Outside the range inspected, no shape fits at {place}." for place in places]


def _like_the_clutter(section: Section, direct: list[Peak]) -> float:
    """Return the diameter of a hole that would be taken for more of some peaks' clutter."""
    if not direct:
        return 0.0
    residual, main = section.residual, main_view(section.residual)
    reference = hole_amplitude(residual, main, REFERENCE_DIAMETER * residual.wavelength)
    loudest = min(max(peak.strength for peak in direct), DOUBT_LEVEL) * reference
    return float(f"{hole_diameter(residual, main, loudest):.2g}")


def _ends(section: Section) -> tuple[float, ...]:
    return tuple(sorted(section.from_array(np.array(section.ends) + 0j)[:, 0].tolist()))


def _doubts(model: Model, gaps: list[Peak]) -> list[str]:
    """Return why what was inspected cannot be called clear, beside any peaks that are left."""
    section = model.section
    doubts = list(section.measurement.doubts)
    doubts += [
        f"The wall is not a plate's: it does not echo at {section.describe(gap)}. Draw the part in "
        "a case."
        for gap in gaps[:1]
    ]
    most = (UNLIKELY_ERROR * section.residual.path_error) ** 2 / 2
    if any(each.model_error > most and not each.flaws for each in model.fitted):
        doubts.append("A bore echoes unlike a round hole, and no crack at it explains that.")
    if drawn_metal(section.experiment) and not section.experiment.metal:
        reason = why_not_fitted(section.recording) or "that needs a calibration on the back wall."
        doubts.append(f"The cladding or the weld metal is not fitted, since {reason}")
    return doubts


def _remarks(model: Model, flaws: list[Flaw], thinnest: dict[str, float] | None) -> list[str]:
    """Return what else an inspector should know, in sentences."""
    section, remarks = model.section, []
    faces = section.experiment.faces
    if thinnest and faces and faces.lie_under(section.experiment.layout.centers[:, 0]):
        least, half, offset = (
            1e3 * thinnest[name] for name in ("thickness", "uncertainty", "offset")
        )
        remarks.append(
            f"The wall is uneven, and is thinnest at an offset of {offset:.1f} mm: "
            f"{least:.2f} ± {half:.2f} mm."
        )
    if section.experiment.specimen.weld and not (faces or section.experiment.metal):
        remarks.append("The weld's cap and root echo too faintly to be fitted, and are not drawn.")
    remarks += [
        f"An echo beyond the tip of flaw {number} suggests that it goes on, partly closed. Its "
        "intervals cover that part."
        for number, flaw in enumerate(flaws, 1)
        if flaw.may_be_closed
    ]
    remarks += [_of_a_bore(model, bore) for bore in bores(section.experiment)]
    remarks += map(in_words, materials(section.experiment))
    if ends := _ends(section):
        places = " and ".join(f"{1e3 * end:.0f}" for end in ends)
        remarks.append(f"The part ends at an offset of {places} mm.")
    return remarks


def _of_a_bore(model: Model, bore: Bore) -> str:
    """Return where it was found, in a sentence."""
    section = model.section
    for shape in (each.shapes[0] for each in model.fitted):
        if is_fitted_by(bore, shape, section.residual.wavelength):
            x, top, size, _ = extent(shape.pieces[0])
            place = section.describe(Peak(complex(x, top + size / 2), 0.0, ()))
            return (
                f"The bore is centred at {place}, and is {1e3 * size:.2f} mm across. The "
                "sensitivity does not hold on its rim or in its shadow."
            )
    return f"No bore shows where one is drawn, at {section.describe(Peak(bore.centre, 0.0, ()))}."


def _distinct_flaws(model: Model) -> list[Flaw]:
    """Return the flaws, of which cracks that meet are one.

    A faint shape beside a bright one may be that one's misfit.
    """
    wavelength = model.section.residual.wavelength
    flaws = list[Flaw]()
    energies = list[float]()
    for each in model.fitted:
        energy = float(np.linalg.norm(each.echoes.astype(complex))) ** 2
        for flaw in each.flaws:
            before, flaws = flaws, joined(flaws, flaw, ONE_CRACK * wavelength)
            if len(flaws) == len(before):
                continue
            for number in np.flatnonzero(energy < FAINT_PART * np.array(energies)):
                if whole := with_a_faint_part(before[number], flaw, wavelength):
                    flaws = [*before[:number], whole, *before[number + 1 :]]
                    break
            else:
                energies.append(energy)
    return flaws


def _cause(model: Model, peak: Peak, box: np.ndarray | None, flaws: list[Flaw]) -> str | None:
    """Return why a peak that is left leaves no doubt, or None if it does."""
    section = model.section
    if section.is_beyond_an_end(peak.place.real):
        return "end of the part"
    if not model.screening.stands_out(peak):
        return "error of the subtracted echoes"
    for points in (each.shapes[0].points for each in model.fitted):
        if np.linalg.norm(points - peak.point, axis=1).min() < section.residual.wavelength / 2:
            return _ghost_of(model, points[0], flaws)
    if box is not None and np.any((peak.point < box[0]) | (peak.point > box[1])):
        return OUTSIDE
    return None if _is_bright(model, peak) else "clutter"


def _is_bright(model: Model, peak: Peak) -> bool:
    is_direct = peak.views[0] == main_view(model.section.residual)
    return peak.strength > (DOUBT_LEVEL if is_direct else DOUBT_LEVEL_IN_OTHER_VIEWS)


def _ghost_of(model: Model, point: np.ndarray, flaws: list[Flaw]) -> str:
    if any(np.all(e.shapes[0].points[0] == point) for e in model.fitted if not e.flaws):
        return "echo of a bore"
    place = model.section.from_array(np.array([complex(*point[:2])]))[0, :2]
    gaps = [np.linalg.norm(np.array(flaw.outline) - place, axis=1).min() for flaw in flaws]
    return f"ghost of flaw {np.argmin(gaps) + 1}" if flaws else "clutter"
