"""What may be said of a part of any outline, once its faces and its flaws have been fitted."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.outline import clipped, is_within
from dolfinx_fwi.inspection.gamma import drawn_in_gamma
from dolfinx_fwi.inspection.plain import inspect_by_tfm
from dolfinx_fwi.inspection.result import FilterImage, Flaw, Inspection
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.any_part.measures import VIEW, flaw_of, traced
from dolfinx_fwi.inspection.sizing.any_part.sight import far_toes, is_behind_the_beam, is_searched
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.inspection.verdict.any_part_map import any_part_map, least_cracks
from dolfinx_fwi.inspection.verdict.any_part_range import Range, range_of
from dolfinx_fwi.inspection.verdict.any_part_toes import first_blind, places_beyond, with_places
from dolfinx_fwi.inspection.verdict.wording import (
    OUTSIDE,
    Sensitivity,
    of_the_indications,
    verdict_of,
)
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.simulation.fit import Gather
from dolfinx_fwi.thresholds import EDGE_OF_THE_RANGE, ERROR_OF_A_FACE, LEAST_SCORE


def conclude(stage: Stage) -> Inspection:
    """Return the flaws, the fitted outline, and the verdict with its range. Collective."""
    section = section_of(stage)
    if not section.is_calibrated:
        return failed(section)
    inspection = judged(stage, section, flaws_of(stage, section), size="extent")
    return replace(
        inspection,
        reasons=(*inspection.reasons, _of_the_faces(stage)),
        outline=[_ring(stage, section, ring) for ring in stage.part.outline.rings],
    )


def section_of(stage: Stage) -> Section:
    """Return the recording under the calibration that its fit has given."""
    return Section(stage.drawn.recording, _calibration(stage), stage.drawn.comm)


def failed(section: Section) -> Inspection:
    """Return the outcome of a fit that explains too little. Collective."""
    plain = inspect_by_tfm(section)
    cure = "Check the drawing, the probe's place on it, the material and specimen.tolerance."
    return replace(plain, reasons=(*plain.reasons, cure))


def flaws_of(stage: Stage, section: Section) -> list[Flaw]:
    """Return the flaws of a fit, the most significant first. Collective."""
    found = sorted(stage.flaws, key=lambda each: -stage.score(each, stage.filtered))
    return [flaw_of(stage, each, section) for each in found]


def judged(stage: Stage, section: Section, flaws: list[Flaw], size: str) -> Inspection:
    """Return the verdict on some flaws, which states their "height" or "extent". Collective."""
    cracks, inspected, unseen = _coverage(stage, section)
    peaks = [Peak(place, height**0.5, (VIEW,)) for place, height in stage.open_peaks()]
    causes = [(peak, _cause(peak, inspected, stage)) for peak in peaks]
    unexplained = [peak for peak, cause in causes if cause is None]
    doubts = [*unseen, *section.measurement.doubts]
    sizes = inspected.sensitivity if inspected else Sensitivity(None, None)
    not_clear = of_the_indications(section, unexplained) + doubts
    verdict, reasons = verdict_of(flaws, section.measurement.failures, not_clear, sizes, size)
    for peak in [peak for peak, cause in causes if cause == OUTSIDE][:1]:
        reasons.append(f"Outside the range inspected, no shape fits at {section.describe(peak)}.")
    shapes = [traced(each.best.shape, stage.part.outline) for each in stage.flaws]
    return Inspection(
        verdict,
        tuple(reasons),
        section.experiment.ranges(section.in_case(inspected.corners)) if inspected else None,
        flaws,
        [section.spot(peak) for peak in unexplained],
        section.case,
        (),
        _measurement(stage, section),
        _models=[drawn_in_gamma(section, shapes, stage.drawn.wavelength)] if shapes else [],
        sensitivity=sizes.hole,
        other_peaks=[section.spot(peak, cause) for peak, cause in causes if cause],
        _picture=_picture(stage, section),
        _gather=_gather(stage),
        crack_sensitivity=sizes.crack,
        _cracks=any_part_map(stage, section, cracks),
        _doubts=tuple(doubts),
    )


def _cause(peak: Peak, inspected: Range | None, stage: Stage) -> str | None:
    """Return why a peak that is left leaves no doubt, or None if it does.

    The errors of the faces and of any flaws give peaks up to a flaw's score. Elsewhere in the metal
    a lower peak may be all that shows of a long crack. So it may at a far toe that the range leaves
    out, where no crack is known to echo any more strongly.
    """
    drawn, clearance = stage.drawn, stage.part.outline.clearance(np.array([peak.place])).item()
    is_outside = inspected and not inspected.holds(peak.place, EDGE_OF_THE_RANGE * drawn.wavelength)
    to_the_toes = np.abs(far_toes(drawn, stage.part.outline) - peak.place)
    if is_outside and not stage.flaws and np.any(to_the_toes < drawn.wavelength):
        return None
    may_be_an_error = stage.flaws or clearance < ERROR_OF_A_FACE * drawn.wavelength
    if may_be_an_error and peak.over_noise**2 < LEAST_SCORE + stage.error_of_flaws(stage.filtered):
        return "clutter"
    return OUTSIDE if is_outside or not is_searched(drawn, np.array(peak.place)) else None


def _calibration(stage: Stage) -> Calibration:
    drawn, fit, material = stage.drawn, stage.fit, stage.part.materials.own
    spreads = (
        np.sqrt(stage.rivalry.covariance("speeds").diagonal())
        * drawn.speed_priors
        * material.speeds
    )
    return Calibration(
        material.speed,
        fit.pulse,
        explained=1 - fit.left,
        echoes=0,
        shear_speed=material.shear_speed,
        gains=tuple(drawn.gains(fit.state).tolist()),
        delays=tuple(drawn.delays(fit.state).tolist()),
        residual=fit.left,
        spread={
            name: spread
            for name, spread in zip(("wave_speed", "shear_speed"), spreads.tolist(), strict=True)
            if spread
        },
        reference="echoes of the faces",
        coupling=drawn.pose.coupling if drawn.pose else {},
        dead=drawn.dead,
        span=drawn.span,
        metal=stage.part.materials.metal,
    )


def _measurement(stage: Stage, section: Section) -> Measurement:
    """Return the section's, with the band and the gate that were fitted."""
    band, measurement = stage.part.band, section.measurement
    opened = (band.times[stage.fit.usable.any(axis=0)] + stage.drawn.skipped).tolist()
    gate = replace(measurement.gate, windows=((opened[0], opened[-1]),))
    return replace(measurement, band=band.edges, gate=gate)


def _coverage(stage: Stage, section: Section) -> tuple[np.ndarray, Range | None, list[str]]:
    """Return the least cracks, the range, and why that is too little to be clear. Collective."""
    cracks = least_cracks(stage)
    if (inspected := range_of(stage, cracks)) is None:
        return cracks, None, ["Nowhere would a small flaw stand above the noise."]
    places = places_beyond(stage, inspected)
    if (blind := first_blind(stage, places)) is None:
        return *with_places(stage, cracks, inspected, places), []
    place = section.describe(Peak(blind, 0.0, ()))
    doubt = f"The toe, root, radius or bore at {place} is not inspected. Move the probe closer."
    return cracks, inspected, [doubt]


def _of_the_faces(stage: Stage) -> str:
    nodes = stage.part.outline.nodes
    is_seen = is_within(stage.drawn.interior, nodes)
    furthest = np.abs(stage.drawn.drawn.clearance(nodes[is_seen])).max(initial=0)
    return (
        f"The fitted faces lie up to {1e3 * furthest:.1f} mm from the drawn ones, and the model "
        f"explains {100 * (1 - stage.fit.left):.0f} % of the echoes."
    )


def _ring(stage: Stage, section: Section, ring: np.ndarray) -> list[list[float]]:
    """Return a ring's points (offset, depth), cut off at the absorbing faces."""
    return list(section.from_array(clipped(stage.part.bounds, ring)).tolist())


def _picture(stage: Stage, section: Section) -> FilterImage:
    """Return the matched filter of all that the sound part leaves, flaws included."""
    filtered, order = stage.filtered_with_flaws, slice(None, None, section.direction)
    ratios = filtered.metal.explained / stage.filtered.metal.noise
    # A wedge's own echoes would outshine any flaw.
    ratios[is_behind_the_beam(stage.drawn, filtered.metal.points)] = 0
    decibels = filtered.on_lattice(10 * np.log10(np.maximum(ratios, 1)), np.nan)
    offsets = section.from_array(filtered.lattice[:, 0])[:, 0]
    return FilterImage(VIEW, offsets[order], filtered.lattice[0].imag, decibels[order])


def _gather(stage: Stage) -> Gather:
    """Return the A-scans of the element that has fired most of them."""
    fit, (tx, rx) = stage.fit, stage.drawn.pairs
    counts = np.bincount(np.append(tx, rx[rx != tx]))
    busiest = np.flatnonzero(counts == counts.max())
    element = int(busiest[len(busiest) // 2])
    rows = (tx == element) | (rx == element)
    others, gates = (tx + rx)[rows] - element, fit.usable[rows]
    times = fit.band.times + stage.drawn.skipped
    return Gather(element, others, times, fit.measured[rows], gates * fit.modelled[rows], gates)
