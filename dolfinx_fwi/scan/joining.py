"""Flaws of sections that were inspected one by one, joined along the scan."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.verdict.merging import spanning


def _overlap(first: Flaw, second: Flaw, reach: float) -> bool:
    apart = abs(first.offset - second.offset) - (first.width + second.width) / 2
    below = max(first.top, second.top) - min(each.top + each.height for each in (first, second))
    return first.kind == second.kind and max(apart, below) < reach


def joined_along(flaws: dict[int, list[Flaw]], across: np.ndarray, reach: float) -> list[Flaw]:
    """Each section's flaws, as flaws with a length. Those within reach in the next are the same."""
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
        places, highest = across[list(track)], max(track.values(), key=lambda flaw: flaw.height)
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
    """A flaw's low end may have been found as a flaw of its own. It goes to the higher one."""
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


def gaps_of(across: np.ndarray, skipped: set[int], longest: float) -> list[tuple[float, float]]:
    """The ranges that skipped sections leave, and those in which the encoder has jumped further."""
    step = float(np.median(np.diff(across)))
    kept = np.delete(across, sorted(skipped))
    borders = np.concatenate([[across[0] - step], kept, [across[-1] + step]])
    return [
        (round(low + step / 2, 9), round(high - step / 2, 9))
        for low, high in zip(borders[:-1].tolist(), borders[1:].tolist(), strict=True)
        if high - low > max(longest, 1.5 * step) or np.any((low < across) & (across < high))
    ]
