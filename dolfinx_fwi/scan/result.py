"""What the inspection of a scan has found."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.result import Flaw, Inspection, Spot
from dolfinx_fwi.inspection.volume import Coverage


class Pictures(NamedTuple):
    """What a report draws of each section.

    Attributes:
        frames: The number of each section's first frame.
        levels: (sections, offsets, depths), over the recording level. NaN where it was skipped.
        walls: (sections, offsets), the depth of the back wall. NaN where it is not seen.
    """

    frames: list[int]
    across: np.ndarray
    offsets: np.ndarray
    depths: np.ndarray
    levels: np.ndarray
    walls: np.ndarray


@dataclass(frozen=True, eq=False)
class Scan:
    """Alike on every rank. Lengths are in metres, and `across` is the encoder's position.

    Attributes:
        verdict: "flaws", "clear" or "inconclusive".
        reasons: Why, in sentences.
        inspected: The range of "offset", "depth" and "across", if there is any, but for the `gaps`.
        sensitivity: The diameter of the smallest side-drilled hole that the whole range would show.
        flaws: In order across, each as it is where it is highest.
        indications: Bright peaks that nothing accounts for.
        gaps: The ranges of `across` that were not inspected.
        thinnest: The "thickness", "offset", "across" and "uncertainty" of the least wall.
        decision: With rules, "accept", "reject" or "undecided".
        crack_sensitivity: The least height of a smooth crack that the whole range would show.
        coverage: As that of a section. Its "share" counts the gaps as not covered.
    """

    verdict: str
    reasons: tuple[str, ...]
    inspected: dict[str, list[float]] | None
    sensitivity: float | None
    flaws: list[Flaw]
    indications: list[Spot]
    gaps: list[tuple[float, float]]
    thinnest: dict[str, float] | None
    warnings: tuple[str, ...]
    _baseline: Inspection
    _pictures: Pictures | None
    decision: str | None = None
    crack_sensitivity: float | None = None
    coverage: dict[str, Any] | None = None
    _cracks: CrackMap | None = None
    _coverage: Coverage | None = None
    # Why what was inspected is not clear; and what a clear part would need beyond that.
    _doubts: tuple[str, ...] = ()
    _left_out: tuple[str, ...] = ()

    @property
    def _is_sure(self) -> bool:
        """Whether nothing but its flaws leaves what it has inspected in doubt."""
        return self.inspected is not None and not (
            self._doubts or self._baseline._measurement.failures
        )

    @property
    def is_whole(self) -> bool:
        """Whether nothing but its flaws leaves the part in doubt."""
        return self._is_sure and not self._left_out
