"""All that a decision needs to know of a section or a scan, whatever rules apply."""

from dataclasses import dataclass

from dolfinx_fwi.case.media import Weld
from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.result import Flaw, Inspection, Spot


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
        """Return those of a section that is yet to be concluded."""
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

    @property
    def is_sure(self) -> bool:
        """Whether nothing but its flaws leaves what it has inspected in doubt."""
        return self.inspected is not None and not (self.doubts or self.indications)

    @property
    def least_wall(self) -> tuple[float, float] | None:
        """The interval of the thinnest wall, if that was measured."""
        if self.thinnest is None:
            return None
        thickness, half = self.thinnest["thickness"], self.thinnest["uncertainty"]
        return thickness - half, thickness + half
