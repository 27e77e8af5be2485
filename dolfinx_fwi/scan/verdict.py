"""What may be said of a whole scan, once its sections have been inspected."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dolfinx_fwi.inspection.result import Flaw, Inspection, Picture, Spot
from dolfinx_fwi.inspection.verdict.plates import verdict_of
from dolfinx_fwi.runtime.log import counted
from dolfinx_fwi.scan.frames import Frames
from dolfinx_fwi.scan.joining import gaps_of, joined_along, joined_at_their_ends
from dolfinx_fwi.scan.outlined import OutlinedSurvey
from dolfinx_fwi.scan.result import Pictures, Scan
from dolfinx_fwi.scan.survey import Summary, Survey


class _Findings(NamedTuple):
    """Those of a survey.

    Attributes:
        sections: The result of each section that was inspected.
        flaws: Any that were followed through the sections, and are in none of those results.
        indications: Likewise.
        doubts: Why the part cannot be called clear, beside its indications and its gaps.
    """

    sections: dict[int, Summary]
    flaws: list[Flaw]
    indications: list[Spot]
    doubts: list[str]
    inspected: dict[str, list[float]] | None
    sensitivity: float | None
    pictures: Pictures


def failed(frames: Frames, baseline: Inspection) -> Scan:
    """Return the scan of which nothing is known, since its usual frame cannot be inspected."""
    whole = [(float(frames.across[0]), float(frames.across[-1]))]
    return Scan(
        "inconclusive", baseline.reasons, None, None, [], [], whole, None, (), baseline, None
    )


def of_a_plate(frames: Frames, survey: Survey, baseline: Inspection) -> Scan:
    """Return the scan of a plate or a pipe."""
    losses = [flaw for flaw in baseline.flaws if flaw.kind == "wall loss"]
    usual = Summary.of(baseline)._replace(flaws=losses, indications=[])
    sections = {
        n: survey.alone.get(n, usual) for n in range(len(frames)) if n not in survey.skipped
    }
    doubts = []
    if baseline.indications:
        common = counted(len(baseline.indications), "indication")
        doubts.append(f"No shape fits {common} that most frames have.")
    findings = _Findings(
        sections=sections,
        flaws=survey.flaws,
        indications=survey.indications,
        doubts=doubts,
        inspected=survey.sound.inspected,
        sensitivity=survey.sound.sensitivity,
        pictures=_pictures(frames, survey, sections),
    )
    scan = _concluded(frames, findings, baseline)
    return replace(scan, indications=scan.indications + baseline.indications)


def of_any_part(
    frames: Frames, survey: OutlinedSurvey, baseline: Inspection, picture: Picture
) -> Scan:
    """Return the scan of a part of any outline. Its range is that which all sections share."""
    sections = {number: each.summary for number, each in sorted(survey.sections.items())}
    if not sections:
        return failed(frames, baseline)
    levels = np.full((len(frames), *picture.decibels.shape), np.nan, np.float16)
    for number, each in survey.sections.items():
        levels[number] = each.levels
    walls = np.full(levels.shape[:2], np.nan, np.float32)
    open_ = [n for n, each in sections.items() if each.verdict == "inconclusive"]
    doubts = [
        f"{counted(len(open_), 'section')} cannot be called clear, the first at "
        f"{frames.describe(number)}. {sections[number].reason}"
        for number in open_[:1]
    ]
    findings = _Findings(
        sections=sections,
        flaws=[],
        indications=[],
        doubts=doubts,
        inspected=_shared([each.inspected or {} for each in sections.values()]),
        sensitivity=max(each.sensitivity or 0.0 for each in sections.values()),
        pictures=Pictures(
            frames.firsts, frames.across, picture.offsets, picture.depths, levels, walls
        ),
    )
    return _concluded(frames, findings, baseline)


def _shared(ranges: list[dict[str, list[float]]]) -> dict[str, list[float]] | None:
    shared = {
        name: [max(each[name][0] for each in ranges), min(each[name][1] for each in ranges)]
        for name in ranges[0]
    }
    return shared if all(low < high for low, high in shared.values()) else None


def _concluded(frames: Frames, findings: _Findings, baseline: Inspection) -> Scan:
    across, sections = frames.across, findings.sections
    experiment = baseline._measurement.experiment
    own_flaws = {number: each.flaws for number, each in sections.items()}
    flaws = findings.flaws + joined_along(own_flaws, across, experiment.wavelength)
    flaws = joined_at_their_ends(flaws, experiment.wavelength / 2)
    spots = findings.indications + [
        replace(spot, across=float(across[number]))
        for number, each in sections.items()
        for spot in each.indications
    ]
    gaps = gaps_of(across, set(range(len(frames))) - sections.keys(), experiment.layout.length / 2)
    doubts = list(baseline._measurement.doubts)
    if spots:
        doubts.append(f"No shape fits {counted(len(spots), 'indication')}.")
    doubts += findings.doubts
    if gaps:
        ranges = ", ".join(f"{1e3 * low:.1f} to {1e3 * high:.1f}" for low, high in gaps)
        doubts.append(
            f"Nothing was inspected from {ranges} mm across: frames are missing there, or hold no "
            "echoes."
        )
    sensitivity = findings.sensitivity if findings.inspected else None
    size = "extent" if baseline.outline else "height"
    verdict, reasons = verdict_of(flaws, baseline._measurement.failures, doubts, sensitivity, size)
    least = [e.thinnest | {"across": float(across[n])} for n, e in sections.items() if e.thinnest]
    length = {"across": [float(across[0]), float(across[-1])]}
    return Scan(
        verdict,
        tuple(reasons),
        findings.inspected and findings.inspected | length,
        sensitivity,
        flaws,
        spots,
        gaps,
        min(least, key=lambda each: each["thickness"], default=None),
        (),
        baseline,
        findings.pictures,
    )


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
