"""What may be said of a plate, and over what range, once its flaws have been fitted."""

import numpy as np

from dolfinx_fwi.fitting.metal import drawn_metal, why_not_fitted
from dolfinx_fwi.imaging.reference_hole import REFERENCE_DIAMETER, hole_amplitude, hole_diameter
from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.materials import in_words, materials
from dolfinx_fwi.inspection.result import Flaw, Inspection
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.sizing.bores import is_fitted_by
from dolfinx_fwi.inspection.sizing.flaws import covering, joined, placed, with_a_faint_part
from dolfinx_fwi.inspection.sizing.model import Model
from dolfinx_fwi.inspection.sizing.trial import extent
from dolfinx_fwi.inspection.verdict.profiles import profiles, wall_loss
from dolfinx_fwi.inspection.verdict.wall_gaps import wall_gaps
from dolfinx_fwi.inspection.verdict.wedge import WedgeEchoes
from dolfinx_fwi.inversion.residual_image import box_within
from dolfinx_fwi.planning.drawn import Bore, bores
from dolfinx_fwi.runtime.log import counted
from dolfinx_fwi.thresholds import (
    DOUBT_LEVEL,
    DOUBT_LEVEL_IN_OTHER_VIEWS,
    FAINT_PART,
    ONE_CRACK,
    OVER_THE_BEST_SENSITIVITY,
    POOREST_SENSITIVITY,
    RECORDING_LEVEL,
    UNLIKELY_ERROR,
    USUAL_SENSITIVITY,
)

# In wavelengths, on each side: by so much a wide flaw's shadow is narrower than the flaw.
_WAVES_BEND = 1.5
OUTSIDE = "outside the range inspected"


def conclude(model: Model) -> Inspection:
    """The flaws, a cause for every peak, and the verdict with its range."""
    section, wavelength = model.section, model.section.residual.wavelength
    flaws = _distinct_flaws(model)
    box, sensitivity = _coverage(model)
    wedge = WedgeEchoes(model.residual())
    causes = [(peak, _cause(model, peak, box, flaws, wedge)) for peak in model.screening.peaks]
    unexplained = [peak for peak, cause in causes if cause is None]
    others = [section.spot(peak, cause) for peak, cause in causes if cause]
    others += [section.spot(peak, _ghost_of(model, point, flaws)) for peak, point in model.ghosts]

    main = main_view(section.residual)
    direct = [p for p, cause in causes if cause in (None, "clutter") and p.views[0] == main]
    tips = [section.spot(peak) for peak in direct]
    flaws = [covering(flaw, tips, wavelength) for flaw in flaws]
    wall, surface, thinnest = profiles(section, box)
    flaws = [placed(flaw, section) for flaw in flaws + wall_loss(section, wall)]
    if sensitivity and direct:
        # A hole that echoes no more strongly than the clutter would be taken for more of it.
        reference = hole_amplitude(section.residual, main, REFERENCE_DIAMETER * wavelength)
        loudest = min(max(peak.strength for peak in direct), DOUBT_LEVEL) * reference
        sensitivity = max(
            sensitivity, float(f"{hole_diameter(section.residual, main, loudest):.2g}")
        )

    doubts = list(section.measurement.doubts)
    if unexplained:
        doubts.insert(
            0,
            f"No shape fits {counted(len(unexplained), 'indication')}; the strongest is at "
            f"{section.describe(unexplained[0])}, in {unexplained[0].views[0]}.",
        )
    gaps = wall_gaps(section, [each.shapes[0].points for each in model.fitted])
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
    if section.experiment.metal and (sensitivity or 0) > USUAL_SENSITIVITY[2] * wavelength:
        doubts.append(
            f"In this metal no hole under {1e3 * (sensitivity or 0):.2g} mm would show, and an "
            "upright crack's tips may echo less than that. Inspect it with an angled beam too."
        )
    if box is None:
        doubts.append("Nowhere would a small hole stand above the noise.")
    elif weld := section.experiment.specimen.weld:
        centre = section.experiment.in_case([weld.center, 0.0])[0]
        if not box[0, 0] < centre < box[1, 0]:
            doubts.append("The weld's centre line is outside that range. Move the probe closer.")
    ends = sorted(float(section.from_array(np.array([end + 0j]))[0, 0]) for end in section.ends)
    verdict, reasons = verdict_of(flaws, section.measurement.failures, doubts, sensitivity)
    faces = section.experiment.faces
    if thinnest and faces and faces.lie_under(section.experiment.layout.centers[:, 0]):
        least, half, offset = (
            1e3 * thinnest[name] for name in ("thickness", "uncertainty", "offset")
        )
        reasons.append(
            f"The wall is uneven, and is thinnest at an offset of {offset:.1f} mm: "
            f"{least:.2f} ± {half:.2f} mm."
        )
    if section.experiment.specimen.weld and not (faces or section.experiment.metal):
        reasons.append("The weld's cap and root echo too faintly to be fitted, and are not drawn.")
    reasons += [
        f"An echo beyond the tip of flaw {number} suggests that it goes on, partly closed. Its "
        "intervals cover that part."
        for number, flaw in enumerate(flaws, 1)
        if flaw.may_be_closed
    ]
    reasons += [_of_a_bore(model, bore) for bore in bores(section.experiment)]
    reasons += map(in_words, materials(section.experiment))
    if ends:
        places = " and ".join(f"{1e3 * end:.0f}" for end in ends)
        reasons.append(f"The part ends at an offset of {places} mm.")
    if outside := [
        p for p, cause in causes if cause == OUTSIDE and p.is_in_view and _is_bright(model, p)
    ]:
        reasons.append(
            f"Outside the range inspected, no shape fits at {section.describe(outside[0])}."
        )
    inspected = None
    if box is not None:
        inspected = section.experiment.ranges(
            section.in_case(box[:, 0] + 1j * box[:, 1], box[:, 2])
        )
    return Inspection(
        verdict,
        tuple(reasons),
        inspected,
        flaws,
        [section.spot(peak) for peak in unexplained + gaps],
        section.case,
        (),
        section.measurement,
        model.first.screening,
        _residuals=(section.residual, model.residual()),
        sensitivity=sensitivity,
        other_peaks=sorted(others, key=lambda spot: -spot.decibels_over_noise),
        ends=tuple(ends),
        wall=wall,
        surface=surface,
        thinnest=thinnest,
    )


def _of_a_bore(model: Model, bore: Bore) -> str:
    """Where it was found, in a sentence."""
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
    """Cracks that meet are one. A faint shape beside a bright one may be that one's misfit."""
    wavelength, flaws, energies = model.section.residual.wavelength, list[Flaw](), list[float]()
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


def verdict_of(
    flaws: list[Flaw],
    failures: tuple[str, ...],
    doubts: list[str],
    sensitivity: float | None,
    size: str = "height",
) -> tuple[str, list[str]]:
    """The verdict and its reasons. `failures` spoil any result, and `doubts` a clear one.

    The `size` that it states is the "height" or the "extent".
    """
    found = []
    if flaws:
        largest = max(flaws, key=lambda flaw: getattr(flaw, size))
        rank, unit = ("tallest", "mm high") if size == "height" else ("largest", "mm in extent")
        link = f"; the {rank} is" if flaws[1:] else ","
        found = [f"{counted(len(flaws), 'flaw')}{link} {largest.in_words(size)} {unit}."]
    if failures or (doubts and not flaws) or not (flaws or sensitivity):
        return "inconclusive", [*failures, *found, *doubts]
    if flaws:
        return "flaws", found + doubts
    return "clear", [f"No flaw shows, where a hole of {1e3 * (sensitivity or 0):.2g} mm would."]


def _coverage(model: Model) -> tuple[np.ndarray | None, float | None]:
    """The corners (2, 3) of the range inspected, and the smallest hole found throughout it."""
    section, screening = model.section, model.screening
    wavelength = section.residual.wavelength
    smallest = screening.smallest_hole
    # A hole whose top is nearer to the wall than this would touch it.
    above = screening.depths < screening.depths[-1] - wavelength / 2
    smallest = smallest[:, above] if above.sum() > 1 else smallest
    typical = np.median(smallest.min(axis=(0, 2)))
    limit = max(
        USUAL_SENSITIVITY[section.experiment.specimen.dimension] * wavelength,
        OVER_THE_BEST_SENSITIVITY * typical,
    )
    good = smallest < min(limit, POOREST_SENSITIVITY * wavelength)
    good[section.is_beyond_an_end(screening.along)] = False
    for shape in (each.shapes[0] for each in model.fitted):
        for x, top, _, width in map(extent, shape.pieces):
            behind = np.abs(screening.along - x) < width / 2 - _WAVES_BEND * wavelength
            good[np.ix_(behind, screening.depths[: good.shape[1]] > top + wavelength)] = False
    inner = box_within(good if good.shape[2] > 1 else good[..., 0], dearest=1)
    if inner is None:
        return None, None
    inner = (*inner, slice(None))[:3]
    axes = [screening.along, screening.depths[: smallest.shape[1]].copy(), screening.across]
    axes[1][-1] = screening.depths[-1]
    corners = [axis[each][[0, -1]] for axis, each in zip(axes, inner, strict=True)]
    return np.transpose(corners), float(f"{smallest[inner].max():.2g}")


def _cause(
    model: Model, peak: Peak, box: np.ndarray | None, flaws: list[Flaw], wedge: WedgeEchoes
) -> str | None:
    """Why a peak that is left leaves no doubt, or None if it does."""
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
    if not _is_bright(model, peak):
        return "clutter"
    return "echo within the wedge" if wedge.explain(peak) else None


def _is_bright(model: Model, peak: Peak) -> bool:
    is_direct = peak.views[0] == main_view(model.section.residual)
    # Without views of shear waves, a faint tip may be all that shows of an upright crack.
    direct = RECORDING_LEVEL if model.section.experiment.metal else DOUBT_LEVEL
    return peak.strength > (direct if is_direct else DOUBT_LEVEL_IN_OTHER_VIEWS)


def _ghost_of(model: Model, point: np.ndarray, flaws: list[Flaw]) -> str:
    if any(np.all(e.shapes[0].points[0] == point) for e in model.fitted if not e.flaws):
        return "echo of a bore"
    place = model.section.from_array(np.array([complex(*point[:2])]))[0, :2]
    gaps = [np.linalg.norm(np.array(flaw.outline) - place, axis=1).min() for flaw in flaws]
    return f"ghost of flaw {np.argmin(gaps) + 1}" if flaws else "clutter"
