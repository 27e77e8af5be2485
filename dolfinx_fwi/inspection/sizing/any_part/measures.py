"""From a shape that was fitted in a part of any outline to the flaw that is reported."""

from dataclasses import dataclass, replace

import numpy as np

from dolfinx_fwi.case.outline import Outline
from dolfinx_fwi.engines.in_any_part import FACE_CRACK, HOLE, FlawShape
from dolfinx_fwi.inspection.extents import longest_chord, tilt_half_width
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.any_part.stage import Found, Stage
from dolfinx_fwi.inspection.sizing.flaws import outlined
from dolfinx_fwi.inspection.sizing.intervals import MEASURES
from dolfinx_fwi.inspection.sizing.trial import Trial, extent, finely
from dolfinx_fwi.thresholds import (
    ERROR_BY_COLUMNS,
    ERROR_OF_THE_SCALE,
    ERROR_ON_CELLS,
    RIVAL_ON_CELLS,
)

VIEW = "matched filter"
# In wavelengths: a face's direction is taken over this length on each side of a mouth.
_BESIDE_A_MOUTH = 0.5


@dataclass(frozen=True)
class Traced(Trial):
    """A shape by its points alone, as `numbers`, for drawing it in γ."""

    @property
    def kind(self) -> str:
        return "hole" if self.name == HOLE else "crack"

    @property
    def outlines(self) -> list[np.ndarray]:
        return [self.numbers]

    @property
    def points(self) -> np.ndarray:
        return np.column_stack([self.numbers.real, self.numbers.imag, 0 * self.numbers.real])

    @property
    def measures(self) -> np.ndarray:
        return np.array([[*extent(self.numbers), abs(longest_chord(self.numbers))]])


def traced(shape: FlawShape, outline: Outline) -> Traced:
    """Return a shape as it lies in an outline."""
    return Traced(shape.family, shape.line(outline), np.inf)


def flaw_of(stage: Stage, found: Found, section: Section) -> Flaw:
    """Return the flaw with its intervals, its rival and its place among the faces. Collective."""
    outline, shape = stage.part.outline, found.best.shape
    own = traced(shape, outline)
    noise = float(stage.filtered.metal.noise_at(finely(own.numbers)).min())
    others = [
        each for each in found.trials[1:] if each.cost < found.best.cost + RIVAL_ON_CELLS * noise
    ]
    rivals = [traced(each.shape, outline) for each in others]
    widths = _half_widths(stage, found, noise)
    below, above = widths, widths
    for change in (rival.measures[0] - own.measures[0] for rival in rivals):
        below = np.maximum(below, widths - change)
        above = np.maximum(above, widths + change)
    halves = dict(zip((*MEASURES, "extent"), np.transpose([below, above]).tolist(), strict=True))
    halves["offset"] = halves["offset"][:: section.direction]
    halves["tilt"] = [tilt_half_width(own.numbers, max(*halves["width"], *halves["height"]))] * 2
    flaw = outlined(own.kind, own.name, section.from_array(own.numbers), [])
    flaw = flaw.with_halves({name: (low, high) for name, (low, high) in halves.items()})
    level = round(float(10 * np.log10(max(stage.score(found, stage.filtered), 1))), 1)
    distinct = [
        each for each in rivals if np.abs(each.measures - own.measures).max() > widths.min()
    ]
    return replace(
        _placed(flaw, shape, outline, stage.drawn.wavelength),
        views=(VIEW,),
        decibels_over_noise=(level,),
        rival=_described(distinct[0], section) if distinct else None,
    )


def _described(rival: Traced, section: Section) -> dict[str, object]:
    line = section.from_array(rival.numbers).tolist()
    return {"shape": rival.name, "height": rival.height, "outline": line}


def _half_widths(stage: Stage, found: Found, noise: float) -> np.ndarray:
    """Return the half-widths of the measures and the extent, with the part's unknowns free."""
    outline, shape, wavelength = stage.part.outline, found.best.shape, stage.drawn.wavelength
    normal, _ = found.search.normal_equations(found.best)
    own, step = traced(shape, outline), 1e-3 * wavelength
    moved = [traced(shape.moved(each), outline) for each in step * np.eye(len(normal))]
    slopes = np.array([each.measures[0] - own.measures[0] for each in moved]) / step
    covariance = np.linalg.inv(normal / noise + np.eye(len(normal)) / wavelength**2)
    variances = np.einsum("im,ij,jm->m", slopes, covariance, slopes)
    middle = stage.drawn.experiment.layout.centers[:, 0].mean()
    levers = np.abs(own.numbers - middle).max() * np.array([1, 1, 0, 0, 0])
    by_columns = ERROR_BY_COLUMNS if stage.part.materials.metal else 0.0
    floor = np.hypot(ERROR_ON_CELLS, by_columns) * wavelength / stage.march.progress.top
    return np.asarray(np.sqrt(4 * variances + floor**2 + (ERROR_OF_THE_SCALE * levers) ** 2))


def _placed(flaw: Flaw, shape: FlawShape, outline: Outline, wavelength: float) -> Flaw:
    """Return a flaw with the face that it breaks, its penetration and its ligament."""
    line = shape.line(outline)
    if shape.family != FACE_CRACK:
        gaps = outline.clearance(finely(line))
        return replace(flaw, ligament=max(float(gaps.min()), 0.0), _far_end=float(gaps.max()))
    (mouth, tip), station = line, shape.mouth(outline)
    beside = outline.at(outline.walk(station, _BESIDE_A_MOUTH * wavelength * np.array([-1, 1])))
    tangents = np.diff([beside[0], mouth, beside[1]])
    # At a toe, the face that gives more counts.
    penetration = np.abs(((tip - mouth) * tangents.conj()).imag / np.abs(tangents)).max()
    gaps = outline.nodes - tip
    ahead = np.abs(gaps[(gaps * np.conj(tip - mouth)).real > 0])
    is_bore = station > outline.firsts[1]
    breaks = "bore" if is_bore else "top" if mouth.imag == 0 else "face"
    return replace(flaw, breaks=breaks, penetration=float(penetration), ligament=float(ahead.min()))
