"""What may be said of a plate, and over what range, once its flaws have been fitted."""

import numpy as np

from dolfinx_fwi.imaging.residual import box_within
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.search import Search
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.solid_search import SolidSearch

# In wavelengths: the hole that must show where a plate counts as inspected, and the grid on which
# it is tried, by the dimension.
_REFERENCE_HOLE, _PLACES = {2: 0.2, 3: 0.5}, {2: (13, 10), 3: (7, 9, 7)}
# One view holds about this share of what a shape's echoes tell.
_SHARE_OF_A_VIEW = 0.25


def judge(
    section: Section, search: Search | SolidSearch, flaws: list[Flaw], left: list[Peak]
) -> tuple[str, tuple[str, ...], dict[str, list[float]] | None]:
    """The verdict, its reasons and its range, given the peaks that no flaw accounts for."""
    inspected, reasons = _inspected(section, search), []
    if left:
        reasons.append(
            f"{len(left)} indication(s) fit no shape; the strongest is at "
            f"{section.describe(left[0])}, in {left[0].views[0]}."
        )
    reasons += section.measurement.doubts
    if inspected is None:
        reasons.append("Nowhere would a small hole stand above the noise.")
    if len(flaws) > 1 and section.experiment.layout.coupling:
        reasons.append(
            "Through a couplant, the error of the first flaw's fit can pass for a further flaw. "
            "Confirm each one in its views."
        )
    if flaws:
        tallest = max(flaws, key=lambda flaw: flaw.height)
        height = f"{1e3 * tallest.height:.2f} ± {1e3 * tallest.uncertainty['height']:.2f} mm"
        return (
            "flaws",
            (f"{len(flaws)} flaw(s); the tallest is {height} high.", *reasons),
            inspected,
        )
    if reasons:
        return "inconclusive", tuple(reasons), inspected
    size = 1e3 * _reference_hole(section)
    reason = f"No view has an indication, where a hole of {size:.2g} mm would give one."
    return "clear", (reason,), inspected


def _reference_hole(section: Section) -> float:
    return _REFERENCE_HOLE[section.experiment.specimen.dimension] * section.remainder.wavelength


def _inspected(section: Section, search: Search | SolidSearch) -> dict[str, list[float]] | None:
    """Where the echoes of a small hole would have reached the threshold."""
    screening, diameter = section.screening, _reference_hole(section)
    ends = np.array(
        [each[[0, -1]] for each in (screening.along, screening.depths, screening.across)]
    )
    ends[1, 1] -= 1.5 * diameter
    axes = list(map(np.linspace, *ends.T, _PLACES[section.experiment.specimen.dimension]))
    energy = search.energies(axes, diameter)
    if (inner := box_within(_SHARE_OF_A_VIEW * energy > 2 * screening.threshold**2)) is None:
        return None
    axes[1][-1] = screening.depths[-1]
    x, depth, *across = (axis[each][[0, -1]] for axis, each in zip(axes, inner, strict=True))
    return section.experiment.ranges(section.in_case(x + 1j * depth, *across))
