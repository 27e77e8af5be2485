"""What may be said of a plate, and over what range, once its flaws have been fitted."""

import numpy as np

from dolfinx_fwi.imaging.residual import box_within
from dolfinx_fwi.inspection.families import HOLE, Candidate
from dolfinx_fwi.inspection.misfit import Detail, ShapeMisfit
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.search import LOW_BAND
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.runtime.parallel import shared_map

# In wavelengths: the hole that must show where a plate counts as inspected.
_REFERENCE_HOLE = 0.2
# One view holds about this share of what a shape's echoes tell.
_SHARE_OF_A_VIEW = 0.25


def judge(
    section: Section, flaws: list[Flaw], left: list[Peak]
) -> tuple[str, tuple[str, ...], dict[str, list[float]] | None]:
    """The verdict, its reasons and its range, given the peaks that no flaw accounts for."""
    inspected, reasons = _inspected(section), []
    if left:
        reasons.append(
            f"{len(left)} indication(s) fit no shape; the strongest is at "
            f"{section.describe(left[0].place)}, in {left[0].views[0]}."
        )
    reasons += section.measurement.doubts
    if inspected is None:
        reasons.append("Nowhere would a small hole stand above the noise.")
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
    size = 1e3 * _REFERENCE_HOLE * section.remainder.wavelength
    reason = f"No view has an indication, where a hole of {size:.2g} mm would give one."
    return "clear", (reason,), inspected


def _inspected(section: Section) -> dict[str, list[float]] | None:
    """Where the echoes of a small hole would have reached the threshold."""
    remainder, screening = section.remainder, section.screening
    thickness, radius = (
        remainder.experiment.plate.thickness,
        _REFERENCE_HOLE * remainder.wavelength / 2,
    )
    along = np.linspace(screening.along[0], screening.along[-1], 13)
    depths = np.linspace(screening.depths[0], screening.depths[-1] - 3 * radius, 10)

    def energies(depth: float) -> list[float]:
        box = np.array(
            [[along[0] - 2 * radius, depth], [along[-1] + 2 * radius, depth + 2 * radius]]
        )
        misfit = ShapeMisfit(remainder, box, LOW_BAND * remainder.centre)
        holes = (Candidate(HOLE.name, np.array([x, depth, radius]), thickness) for x in along)
        return [np.sum(misfit.modelled(hole, Detail.ALONE) ** 2) / misfit.share for hole in holes]

    energy = np.transpose(shared_map(section.comm, energies, depths.tolist()))
    if (inner := box_within(_SHARE_OF_A_VIEW * energy > 2 * screening.threshold**2)) is None:
        return None
    depths[-1] = screening.depths[-1]
    corners = section.from_array(along[inner[0]][[0, -1]] + 1j * depths[inner[1]][[0, -1]])
    return dict(zip(("offset", "depth"), np.sort(corners, axis=0).T.tolist(), strict=True))
