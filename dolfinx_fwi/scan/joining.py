"""Flaws of sections that were inspected one by one, joined along the scan."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.verdict.merging import spanning

# In metres: the length of elements whose file does not give it.
_USUAL_LENGTH = 0.01
# By this share, an encoder's jitter may lengthen a step.
_JITTER = 0.05


def _overlap(first: Flaw, second: Flaw, reach: float) -> bool:
    apart = abs(first.offset - second.offset) - (first.width + second.width) / 2
    below = max(first.top, second.top) - min(each.top + each.height for each in (first, second))
    return first.kind == second.kind and max(apart, below) < reach


def joined_along(flaws: dict[int, list[Flaw]], across: np.ndarray, reach: float) -> list[Flaw]:
    """Return each section's flaws as flaws with a length.

    Those within reach in the next are the same.
    """
    tracks: list[dict[int, Flaw]] = []
    for section in sorted(flaws):
        for flaw in flaws[section]:
            open_ends = (t for t in tracks if section not in t and section - 1 in t)
            track = next((t for t in open_ends if _overlap(t[section - 1], flaw, reach)), None)
            if track is None:
                tracks.append(track := {})
            track[section] = flaw
    step, joined = float(np.median(np.diff(across))), []
    for track in tracks:
        places = across[list(track)]
        highest = max(track.values(), key=lambda flaw: flaw.height)
        heights = [flaw.height for flaw in track.values()]
        joined.append(
            replace(
                highest,
                across=float(places[0] + places[-1]) / 2,
                length=float(np.ptp(places)) + step,
                profile=tuple(zip(places.tolist(), heights, strict=True)),
                uncertainty=highest.uncertainty
                | {"across": step / 2 + reach, "length": step + 2 * reach},
            )
        )
    return joined


def joined_at_their_ends(flaws: list[Flaw], reach: float) -> list[Flaw]:
    """Join to each flaw its low end, which may have been found as a flaw of its own."""
    joined: list[Flaw] = []
    for flaw in sorted(flaws, key=lambda each: -each.height):
        for number, higher in enumerate(joined):
            apart = abs((flaw.across or 0) - (higher.across or 0))
            gap = apart - ((flaw.length or 0) + (higher.length or 0)) / 2
            if gap < reach and _overlap(higher, flaw, reach):
                joined[number] = spanning(higher, flaw)
                break
        else:
            joined.append(flaw)
    return sorted(joined, key=lambda flaw: flaw.across or 0)


def longest_step(element_length: float) -> float:
    """Return the step with which the middle half of the elements passes over every place."""
    return float(element_length or _USUAL_LENGTH) / 2


def gaps_of(across: np.ndarray, skipped: set[int], longest: float) -> list[tuple[float, float]]:
    """Return the ranges of skipped sections, and those over which the encoder has jumped."""
    step = min(float(np.median(np.diff(across))), longest)
    kept = np.delete(across, sorted(skipped))
    borders = np.concatenate([[across[0] - step], kept, [across[-1] + step]])
    return [
        (round(low + step / 2, 9), round(high - step / 2, 9))
        for low, high in zip(borders[:-1].tolist(), borders[1:].tolist(), strict=True)
        if high - low > (1 + _JITTER) * longest or np.any((low < across) & (across < high))
    ]


def with_open_ends(
    flaws: list[Flaw], inspected: np.ndarray, gaps: list[tuple[float, float]]
) -> list[Flaw]:
    """Return flaws that know whether they may run on. An end needs a section just beyond it."""
    middles = np.mean(np.reshape(gaps, (-1, 2)), axis=1)

    def is_seen(middle: float, half: float, way: int) -> bool:
        sections, lost = (way * (each - middle) for each in (inspected, middles))
        beyond = sections[sections > half].min(initial=np.inf)
        within = sections[sections <= half].max(initial=-np.inf)
        return bool(beyond < np.inf and not np.any((within < lost) & (lost < beyond)))

    return [
        replace(
            flaw,
            may_run_on=not all(
                is_seen(flaw.across or 0, (flaw.length or 0) / 2, way) for way in (-1, 1)
            ),
        )
        for flaw in flaws
    ]
