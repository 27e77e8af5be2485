"""All that a decision needs to know of a section or a scan, whatever rules apply."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from dolfinx_fwi.case.media import Weld
from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.result import REJECTED, Flaw, Inspection, Spot


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What `Inspection` or `Scan` has too means the same here.

    Attributes:
        reasons: Those of the verdict, without the coverage and the decision.
        cracks: The map of the least crack, if the set-up has one.
        doubts: Why what was inspected is not clear, beside its flaws and its indications.
        left_out: What a clear part would need beyond that.
        wall_scale: The least and the greatest factor by which all thicknesses may be off.
    """

    verdict: str
    reasons: tuple[str, ...]
    inspected: dict[str, list[float]] | None
    flaws: list[Flaw]
    indications: list[Spot]
    thickness: float
    wave_speed: float
    wavelength: float
    weld: Weld | None = None
    crack_sensitivity: float | None = None
    cracks: CrackMap | None = None
    doubts: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    wall: dict[str, list[float]] | None = None
    thinnest: dict[str, float] | None = None
    wall_scale: tuple[float, float] = (1.0, 1.0)
    gaps: tuple[tuple[float, float], ...] = ()

    @classmethod
    def of(cls, section: Inspection) -> "Findings":
        """Return the findings of a section that is yet to be concluded."""
        specimen, measurement = section.case.specimen, section._measurement
        return cls(
            verdict=section.verdict,
            reasons=section.reasons,
            inspected=section.inspected,
            flaws=section.flaws,
            indications=section.indications,
            thickness=specimen.thickness,
            wave_speed=section.wave_speed,
            wavelength=measurement.experiment.wavelength,
            weld=specimen.weld,
            crack_sensitivity=section.crack_sensitivity,
            cracks=section._cracks,
            doubts=(*measurement.failures, *section._doubts),
            left_out=section._left_out,
            wall=section.wall,
            thinnest=section.thinnest,
            wall_scale=section._wall_scale,
        )

    def classed(self, calls: Mapping[int, str]) -> "Findings":
        """Return the findings with a reviewer's calls.

        Flaws count from 1, and the indications count on.
        """
        flaws = enumerate(self.flaws, 1)
        spots = enumerate(self.indications, len(self.flaws) + 1)
        return replace(
            self,
            flaws=[replace(each, _classed_as=calls.get(number)) for number, each in flaws],
            indications=[replace(each, _classed_as=calls.get(number)) for number, each in spots],
        )

    @property
    def is_sure(self) -> bool:
        """Whether nothing but its flaws leaves what it has inspected in doubt."""
        are_classed = all(spot._classed_as for spot in self.indications)
        return self.inspected is not None and are_classed and not self.doubts

    @property
    def has_a_rejection(self) -> bool:
        """Whether a reviewer has rejected a flaw or an indication."""
        return REJECTED in [each._classed_as for each in self.flaws] + [
            each._classed_as for each in self.indications
        ]

    @property
    def least_wall(self) -> tuple[float, float] | None:
        """The interval of the thinnest wall, if that was measured."""
        if self.thinnest is None:
            return None
        thickness, half = self.thinnest["thickness"], self.thinnest["uncertainty"]
        return thickness - half, thickness + half
