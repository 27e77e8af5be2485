"""What an inspection has found."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.rules import Rules
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.extents import longest_chord, tilt_of
from dolfinx_fwi.inspection.materials import materials
from dolfinx_fwi.inspection.screening import Screening
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.simulation.field import Field
from dolfinx_fwi.simulation.fit import Gather

if TYPE_CHECKING:
    from dolfinx_fwi.inspection.checkpoint import Restart
    from dolfinx_fwi.inspection.findings import Findings

# What a reviewer may class a flaw or an indication as, the mildest first.
CLASSES = GEOMETRY, ACCEPTED, REJECTED = "geometry", "accepted", "rejected"
_SIZES = "height", "width", "length", "extent"
# An interval is written out if one of its halves is so many times the other.
_LOPSIDED = 1.5


@dataclass(frozen=True)
class Flaw:
    """One flaw. Lengths are in metres; offsets count from below the array's centre.

    Attributes:
        kind: "hole", "crack", "notch", "outline", "inclusion", "porosity" or "wall loss".
        offset: The middle of its extent along the surface, towards higher element numbers.
        top: The depth of its highest point.
        height: Its extent in depth, the through-wall height.
        width: Its extent along the surface.
        outline: Points (offset, depth).
        uncertainty: For those four, the `extent` and the `tilt`, the larger half of a 95 %
            interval.
        shape: The fitted shape in words, such as "crack from the back wall".
        views: Those in which it stands above the noise, strongest first.
        decibels_over_noise: In each of those.
        explained: The share of the echoes above the noise that the fit explains.
        rival: The "shape", "height" and "outline" of any other fit that is nearly as good.
        misfit_by_height: Pairs of a height and the share of the misfit that is left at it.
        across: In a scan or under a matrix array, the middle of its extent across the section.
        length: That extent. `uncertainty` then has both. In a block, `outline` is its silhouette.
        breaks: The face that it reaches, "top", "wall", "bore" or any other "face"; else None.
        ligament: The least sound metal between it and a face that it does not break.
        pores: Of porosity, each pore's "offset", the "depth" of its centre, and its "diameter".
        profile: In a scan across the array, pairs of a place across and the height there.
        acceptable: With rules, whether they allow it, or None where its interval spans a limit.
        may_be_closed: Whether an echo beyond a crack's tip suggests that it goes on, partly closed.
        penetration: How far it reaches from the face that it breaks, along that face's normal.
        may_run_on: Whether one of its ends lies where a scan stops, so that it may be any longer.
        is_sized: Whether the data fix its size. If not, they fix its place alone.
    """

    kind: str
    offset: float
    top: float
    height: float
    width: float
    outline: tuple[tuple[float, float], ...]
    uncertainty: dict[str, float]
    shape: str
    views: tuple[str, ...] = ()
    decibels_over_noise: tuple[float, ...] = ()
    explained: float | None = None
    rival: dict[str, Any] | None = None
    misfit_by_height: tuple[tuple[float, float], ...] = ()
    across: float | None = None
    length: float | None = None
    breaks: str | None = None
    ligament: float | None = None
    pores: tuple[dict[str, float], ...] = ()
    profile: tuple[tuple[float, float], ...] = ()
    acceptable: bool | None = None
    may_be_closed: bool = False
    # Where an interval is lopsided, how far it reaches below the value and above it.
    _halves: dict[str, tuple[float, float]] = field(default_factory=dict, repr=False)
    penetration: float | None = None
    may_run_on: bool = False
    is_sized: bool = True
    # In a plate: the least sound metal between it and the back wall.
    _above_the_wall: float | None = field(default=None, repr=False)
    # Of a buried flaw in a part of any outline: how far from the nearest face it reaches.
    _far_end: float | None = field(default=None, repr=False)
    # One of the CLASSES, if a reviewer has overruled the program.
    _classed_as: str | None = field(default=None, repr=False)

    @property
    def extent(self) -> float:
        """Its greatest size in the section."""
        return abs(longest_chord(np.array(self.outline) @ [1, 1j]))

    @property
    def tilt(self) -> float:
        """The degrees of its extent from upright, positive if its top leans to higher offsets."""
        return tilt_of(longest_chord(np.array(self.outline) @ [1, 1j]))

    def halves(self, name: str) -> tuple[float, float]:
        """Return how far a measure's interval reaches below it and above it."""
        return self._halves.get(name, (self.uncertainty[name],) * 2)

    def with_halves(self, halves: dict[str, tuple[float, float]]) -> "Flaw":
        """Return a copy with other intervals for some measures."""
        larger = {name: max(each) for name, each in halves.items()}
        return replace(self, uncertainty=self.uncertainty | larger, _halves=self._halves | halves)

    @property
    def interval(self) -> dict[str, tuple[float, float]]:
        """Each measure's lowest and highest value. A size is never below nil."""
        intervals = {}
        for name in self.uncertainty:
            value = getattr(self, name)
            below, above = self.halves(name)
            # Metal that stands above the probe's face has negative depths.
            is_signed = name in ("offset", "across", "tilt") or value < 0
            floor = -np.inf if is_signed else 0.0
            intervals[name] = max(value - below, floor), value + above
        if self.may_run_on:
            intervals["length"] = intervals["length"][0], np.inf
        return intervals

    def in_words(self, name: str) -> str:
        """Return a measure in mm with its half-width, or with its interval if it is lopsided."""
        value = 1e3 * getattr(self, name)
        low, high = 1e3 * np.array(self.interval[name])
        below, above = self.halves(name)
        if name in _SIZES and name != "length" and not self.is_sized:
            return "not fixed"
        if np.isinf(high):
            return f"at least {low:.2f}"
        if name in _SIZES and low > 0 and above > max(_LOPSIDED * below, getattr(self, name) / 2):
            return f"at least {low:.2f} (fitted {value:.2f}, up to {high:.2f})"
        if low == 0 or max(below, above) > _LOPSIDED * min(below, above):
            return f"{value:.2f} ({low:.{2 * bool(low)}f} to {high:.2f})"
        return f"{value:.2f} ± {1e3 * self.uncertainty[name]:.2f}"


@dataclass(frozen=True)
class Spot:
    """A peak above the noise in some views. Its `cause` is None if nothing accounts for it."""

    offset: float
    depth: float
    decibels_over_noise: float
    views: tuple[str, ...]
    across: float | None = None
    cause: str | None = None
    _classed_as: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class FilterImage:
    """A view (offsets, depths), in dB over the noise. It is NaN outside the part."""

    name: str
    offsets: np.ndarray
    depths: np.ndarray
    decibels: np.ndarray


@dataclass(frozen=True, eq=False)
class Inspection:
    """What `inspect` has found in one section. It is the same on every rank.

    Attributes:
        verdict: "flaws", "clear" or "inconclusive".
        reasons: Why, in sentences.
        inspected: The range of "offset" and "depth" for which the verdict holds, if there is any.
        flaws: The most significant first.
        indications: Bright peaks that nothing accounts for.
        case: With the choices that were made.
        sensitivity: The diameter of the smallest round hole that the whole range would show.
        other_peaks: All further peaks, each with its `cause`.
        ends: The offsets at which the part ends, where that shows.
        wall: Lists of the back wall's "offset", "depth" and "uncertainty", as far as it is seen.
        surface: Likewise for the top face.
        thinnest: The "thickness", "offset" and "uncertainty" of the least remaining wall.
        decision: With rules, "accept", "reject" or "undecided".
        outline: Of a part that is no plate, its faces as fitted: rings of (offset, depth).
        crack_sensitivity: The least height of a smooth crack that the whole range would show.
        coverage: The "share" of the volume in which a crack of some "height" would be found, and
            the "missing" parts as rings of (offset, depth).
    """

    verdict: str
    reasons: tuple[str, ...]
    inspected: dict[str, list[float]] | None
    flaws: list[Flaw]
    indications: list[Spot]
    case: Case
    warnings: tuple[str, ...]
    _measurement: Measurement
    _screening: Screening | None = None
    _models: list[Field] = field(default_factory=list)
    # Before the flaws' echoes were taken away, and after.
    _residuals: tuple[Residual, ...] = ()
    _tfm: Image | None = None
    sensitivity: float | None = None
    other_peaks: list[Spot] = field(default_factory=list)
    ends: tuple[float, ...] = ()
    wall: dict[str, list[float]] | None = None
    surface: dict[str, list[float]] | None = None
    thinnest: dict[str, float] | None = None
    decision: str | None = None
    outline: list[list[list[float]]] | None = None
    _picture: FilterImage | None = None
    _gather: Gather | None = None
    crack_sensitivity: float | None = None
    coverage: dict[str, Any] | None = None
    # These four are as `Findings` has them.
    _cracks: CrackMap | None = None
    _doubts: tuple[str, ...] = ()
    _left_out: tuple[str, ...] = ()
    _wall_scale: tuple[float, float] = (1.0, 1.0)
    # Once it is concluded: from what, and by which rules.
    _findings: "Findings | None" = None
    _rules: Rules | None = None
    _restart: "Restart | None" = None

    @property
    def thickness(self) -> float | None:
        """The thickness as given or as found, or None if the record has no back-wall echo."""
        return self.case.specimen.thickness if self._measurement.has_wall_echo else None

    @property
    def wave_speed(self) -> float:
        """The longitudinal wave speed, as calibrated."""
        return self._measurement.experiment.physics.speed

    @property
    def shear_speed(self) -> float | None:
        """The shear wave speed as calibrated, or None for scalar waves."""
        return self.case.specimen.shear_speed

    @property
    def materials(self) -> list[dict[str, Any]]:
        """For each region that is not isotropic, its speeds against direction and its outline."""
        return materials(self._measurement.experiment)

    @property
    def calibration(self) -> Calibration | None:
        """The calibration, or None if none was run."""
        return self._measurement.calibration

    @property
    def elements(self) -> np.ndarray:
        """The array's element centres, in case coordinates."""
        return self._measurement.experiment.layout.centers
