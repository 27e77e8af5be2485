"""The verdict of any inspection, from its flaws and its doubts."""

from typing import NamedTuple

from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.runtime.log import counted

OUTSIDE = "outside the range inspected"


class Sensitivity(NamedTuple):
    """The diameter of a hole and the height of a crack that the whole range would show."""

    hole: float | None
    crack: float | None


def of_the_indications(section: Section, peaks: list[Peak]) -> list[str]:
    """Return a sentence on any peaks that nothing accounts for, the strongest first."""
    return [
        f"No shape fits {counted(len(peaks), 'indication')}; the strongest is at "
        f"{section.describe(peak)}, in {peak.views[0]}."
        for peak in peaks[:1]
    ]


def verdict_of(
    flaws: list[Flaw],
    failures: tuple[str, ...],
    doubts: list[str],
    sensitivity: Sensitivity,
    size: str = "height",
) -> tuple[str, list[str]]:
    """Return the verdict and its reasons. `failures` spoil any result, and `doubts` a clear one.

    The `size` that it states is the "height" or the "extent".
    """
    found = _of_the_flaws(flaws, size)
    if failures or (doubts and not flaws) or not (flaws or sensitivity.hole):
        return "inconclusive", [*failures, *found, *doubts]
    if flaws:
        return "flaws", found + doubts
    least = f"a hole of {1e3 * (sensitivity.hole or 0):.2g} mm"
    if sensitivity.crack:
        least = f"a crack of {1e3 * sensitivity.crack:.2g} mm or {least}"
    return "clear", [f"No flaw shows, where {least} would."]


def _of_the_flaws(flaws: list[Flaw], size: str) -> list[str]:
    """Return a sentence on the largest flaw, and one on those whose size is not fixed."""
    sized, sentences = [flaw for flaw in flaws if flaw.is_sized], []
    if sized:
        largest = max(sized, key=lambda flaw: getattr(flaw, size))
        rank, unit = ("tallest", "mm high") if size == "height" else ("largest", "mm in extent")
        link = f"; the {rank} is" if flaws[1:] else ","
        sentences.append(f"{counted(len(flaws), 'flaw')}{link} {largest.in_words(size)} {unit}.")
    if len(sized) < len(flaws):
        count = counted(len(flaws) - len(sized), "flaw")
        sentences.append(f"The data fix the place of {count}, but not the size.")
    return sentences
