"""What may be said of a whole scan, once its sections have been inspected."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.result import FilterImage, Flaw, Inspection, Spot
from dolfinx_fwi.inspection.verdict.wording import Sensitivity, verdict_of
from dolfinx_fwi.runtime.log import counted
from dolfinx_fwi.scan.frames import Frames
from dolfinx_fwi.scan.joining import (
    gaps_of,
    joined_along,
    joined_at_their_ends,
    longest_step,
    with_open_ends,
)
from dolfinx_fwi.scan.outlined import OutlinedSurvey
from dolfinx_fwi.scan.result import Pictures, Scan
from dolfinx_fwi.scan.survey import Summary, Survey

_LISTED_GAPS = 8


class _Surveyed(NamedTuple):
    """What a survey has found.

    Attributes:
        sections: The result of each section that was inspected.
        flaws: Any that were followed through the sections, and are in none of those results.
        indications: Likewise.
        doubts: Why the part cannot be called clear, beside its indications and its gaps.
        ranges: The sections whose ranges and sensitivities hold for the whole scan.
        maps: Any further maps of the least crack that hold for it.
    """

    sections: dict[int, Summary]
    flaws: list[Flaw]
    indications: list[Spot]
    doubts: list[str]
    ranges: list[Summary]
    pictures: Pictures
    maps: list[CrackMap | None]


def failed(frames: Frames, baseline: Inspection) -> Scan:
    """Return the scan of which nothing is known, since its usual frame cannot be inspected."""
    findings = replace(
        Findings.of(baseline),
        verdict="inconclusive",
        inspected=None,
        flaws=[],
        indications=[],
        crack_sensitivity=None,
        cracks=None,
        thinnest=None,
        gaps=((float(frames.across[0]), float(frames.across[-1])),),
    )
    return Scan.of(findings, None, baseline, None)


def of_a_plate(frames: Frames, survey: Survey, baseline: Inspection) -> Scan:
    """Return the scan of a plate or a pipe."""
    losses = [flaw for flaw in baseline.flaws if flaw.kind == "wall loss"]
    usual = Summary.of(baseline)._replace(flaws=losses, indications=[])
    sections = {
        n: survey.alone.get(n, usual) for n in range(len(frames)) if n not in survey.skipped
    }
    doubts = [f"In most frames: {doubt}" for doubt in baseline._doubts]
    surveyed = _Surveyed(
        sections=sections,
        flaws=survey.flaws,
        indications=survey.indications + baseline.indications,
        doubts=doubts + _of_single_sections(frames, survey.alone),
        ranges=[Summary.of(survey.sound), *survey.alone.values()],
        pictures=_pictures(frames, survey, sections),
        maps=[baseline._cracks, *survey.maps],
    )
    return _scan_of(frames, surveyed, baseline)


def of_any_part(
    frames: Frames, survey: OutlinedSurvey, baseline: Inspection, picture: FilterImage
) -> Scan:
    """Return the scan of a part of any outline. Its range is that which all sections share."""
    sections = {number: each.summary for number, each in sorted(survey.sections.items())}
    if not sections:
        return failed(frames, baseline)
    levels = np.full((len(frames), *picture.decibels.shape), np.nan, np.float16)
    for number, each in survey.sections.items():
        levels[number] = each.levels
    walls = np.full(levels.shape[:2], np.nan, np.float32)
    surveyed = _Surveyed(
        sections=sections,
        flaws=[],
        indications=[],
        doubts=_of_single_sections(frames, sections),
        ranges=list(sections.values()),
        pictures=Pictures(
            frames.firsts, frames.across, picture.offsets, picture.depths, levels, walls
        ),
        maps=[baseline._cracks],
    )
    return _scan_of(frames, surveyed, baseline)


def _of_single_sections(frames: Frames, sections: dict[int, Summary]) -> list[str]:
    """Return the doubt of the first section that has one."""
    open_ = [number for number, each in sections.items() if each.doubts]
    return [
        f"{counted(len(open_), 'section')} cannot be called clear, the first at "
        f"{frames.describe(number)}. {sections[number].doubts[0]}"
        for number in open_[:1]
    ]


def _shared_range(sections: list[Summary]) -> dict[str, list[float]] | None:
    ranges = [each.inspected for each in sections if each.inspected]
    if len(ranges) < len(sections):
        return None
    shared = {
        name: [max(each[name][0] for each in ranges), min(each[name][1] for each in ranges)]
        for name in ranges[0]
    }
    return shared if all(low < high for low, high in shared.values()) else None


def _poorest(sections: list[Summary]) -> Sensitivity:
    holes = (each.sensitivity for each in sections if each.sensitivity)
    cracks = (each.crack_sensitivity for each in sections if each.crack_sensitivity)
    return Sensitivity(max(holes, default=None), max(cracks, default=None))


def _of_the_gaps(gaps: list[tuple[float, float]], longest: float) -> list[str]:
    if not gaps:
        return []
    ranges = [f"{1e3 * low:.1f} to {1e3 * high:.1f}" for low, high in gaps]
    listed = ", ".join(ranges if len(ranges) <= _LISTED_GAPS else [*ranges[:_LISTED_GAPS], "…"])
    return [
        f"Nothing was inspected from {listed} mm along the scan: frames hold no echoes there, "
        f"or lie over {1e3 * longest:.3g} mm apart."
    ]


def _flaws_of(
    frames: Frames, surveyed: _Surveyed, gaps: list[tuple[float, float]], wavelength: float
) -> list[Flaw]:
    """Return each flaw once, with its length."""
    own = {number: each.flaws for number, each in surveyed.sections.items()}
    flaws = surveyed.flaws + joined_along(own, frames.across, wavelength)
    flaws = joined_at_their_ends(flaws, wavelength / 2)
    return with_open_ends(flaws, frames.across[sorted(surveyed.sections)], gaps)


def _lacks_of(ranges: list[Summary], inspected: dict[str, list[float]] | None) -> list[str]:
    """Return the first thing that a clear part would need beyond the range that they share."""
    lacks = [text for each in ranges for text in each.left_out]
    if not (inspected or lacks):
        return ["Its sections share no range in which a crack would show."]
    return lacks[:1]


def _scan_of(frames: Frames, surveyed: _Surveyed, baseline: Inspection) -> Scan:
    across, sections, usual = frames.across, surveyed.sections, Findings.of(baseline)
    longest = longest_step(baseline._measurement.experiment.layout.length)
    gaps = gaps_of(across, set(range(len(frames))) - sections.keys(), longest)
    flaws = _flaws_of(frames, surveyed, gaps, usual.wavelength)
    spots = surveyed.indications + [
        replace(spot, across=float(across[number]))
        for number, each in sections.items()
        for spot in each.indications
    ]
    inspected = _shared_range(surveyed.ranges)
    left_out = _of_the_gaps(gaps, longest) + _lacks_of(surveyed.ranges, inspected)
    not_clear = [f"No shape fits {counted(len(spots), 'indication')}."] if spots else []
    not_clear += surveyed.doubts + left_out
    sizes = _poorest(surveyed.ranges) if inspected else Sensitivity(None, None)
    failures, size = baseline._measurement.failures, "extent" if baseline.outline else "height"
    verdict, reasons = verdict_of(flaws, failures, not_clear, sizes, size)
    reasons += [
        f"Flaw {number} runs out of what was scanned, so its length is not known."
        for number, flaw in enumerate(flaws, 1)
        if flaw.may_run_on
    ]
    maps = list(filter(None, [*surveyed.maps, *(each.cracks for each in surveyed.ranges)]))
    least = [e.thinnest | {"across": float(across[n])} for n, e in sections.items() if e.thinnest]
    findings = replace(
        usual,
        verdict=verdict,
        reasons=tuple(reasons),
        inspected=inspected and inspected | {"across": [float(across[0]), float(across[-1])]},
        flaws=flaws,
        indications=spots,
        crack_sensitivity=sizes.crack,
        cracks=reduce(CrackMap.with_the_poorer_of, maps) if maps else None,
        doubts=(*failures, *surveyed.doubts),
        left_out=tuple(left_out),
        thinnest=min(least, key=lambda each: each["thickness"], default=None),
        gaps=tuple(gaps),
    )
    return Scan.of(findings, sizes.hole, baseline, surveyed.pictures)


def _pictures(frames: Frames, survey: Survey, sections: dict[int, Summary]) -> Pictures:
    experiment, views = survey.sound._measurement.experiment, survey.views
    offsets = experiment.from_array(np.column_stack([views.along, 0 * views.along]))[:, 0]
    order = np.argsort(offsets)
    levels = np.full((len(frames), len(offsets), len(views.depths)), np.nan, np.float16)
    walls = np.full(levels.shape[:2], np.nan, np.float32)
    for number, picture in survey.pictures.items():
        levels[number] = picture[order]
    for number, summary in sections.items():
        if wall := summary.wall:
            walls[number] = np.interp(offsets[order], wall["offset"], wall["depth"], np.nan, np.nan)
    return Pictures(frames.firsts, frames.across, offsets[order], views.depths, levels, walls)
