"""The global search for a shape: many starts in a low band, and the best of them in wider ones."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.imaging.reference_hole import REFERENCE_DIAMETER, hole_amplitude, hole_diameter
from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.families import Candidate
from dolfinx_fwi.inspection.misfit import Detail
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.section_misfit import WIDEST, SectionMisfit
from dolfinx_fwi.inspection.sizing import Sizing
from dolfinx_fwi.inspection.starts import LONGEST, Starts
from dolfinx_fwi.runtime.log import progress
from dolfinx_fwi.runtime.sharing import shared_map

# Of the pulse's centre frequency: the tops of the bands before the whole one.
LOW_BAND, _MIDDLE_BAND = 0.85, 1.15
# Neighbours are tried unless a shape leaves under this share of the echoes.
_GOOD_FIT, _FAIR_FIT, _POOR_FIT = 0.015, 0.05, 0.08
# Beyond this it is the model that fails, and no wider search will mend it.
_HOPELESS = 1.5
# In tolerances: how far behind a void the best crack may be for such a search to follow.
_CLOSE_BEHIND = 5
# In tolerances: shapes that are further behind at the end are no rivals.
_RIVALS = 6
# The share of a void's echoes that a real probe may leave unexplained.
_VOID_ERROR = 0.4
# Neighbours are tried for so many shapes at most, and until so many have led to nothing better.
_MOST_PARENTS, _PATIENCE, _CHILDREN = 7, 3, 7
# In wavelengths: the room about the shapes in the wider bands.
_ROOM = 0.6
# In wavelengths: shapes that differ by less count as one.
_ALIKE = 0.08
# Over the noise: what is left of a peak when elements are skipped.
_ENOUGH_SIGNAL = 60
# A peak that is weaker than this share of the first is taken for no tip of it.
_FAINTEST_TIP = 0.1

type SectionSizing = Sizing[Candidate, SectionMisfit]


class Search:
    """Every method is collective. The ranks share many candidates, or the frequencies of a few."""

    def __init__(self, residual: Residual, comm: MPI.Intracomm) -> None:
        self._residual, self._comm, self._unit = residual, comm, residual.wavelength
        self._thickness = residual.experiment.plate.thickness
        self._starts = Starts(self._thickness, self._unit, cache(self._beams))
        self._low: dict[complex, SectionMisfit] = {}
        self._sketches: dict[complex, SectionSizing | None] = {}

    def _beams(self, place: complex) -> list[complex]:
        """The directions in which the array's waves pass a place, on average."""
        nudge, beams = 0.1 * self._unit, []
        points = np.array([place.real, place.imag, 0]) - nudge * np.eye(3)[[2, 0, 1]]
        # An oblique beam also lights a flaw from below, after a skip.
        for path in ("T", "TT") if self._residual.experiment.is_oblique else ("L",):
            rays = self._residual.rays(path, points)
            slopes = np.abs(rays.weights[:, 0]) ** 2 @ (rays.times[:, :1] - rays.times[:, 1:])
            beams.append(np.exp(1j * np.angle(complex(*slopes))) if slopes.any() else 1j)
        return beams

    def sketch(self, peak: Peak) -> SectionSizing | None:
        """The best of a few starts about a peak, in the low band."""
        if peak.place not in self._sketches:
            low, starts = self._low_about(peak), self._starts.around(peak.place)[::3]
            starts += self._starts.holes(
                peak.place, self._diameter(peak) * np.array([0.3, 0.5, 0.75])
            )
            shapes = self._settled(low, self._best(starts, low.rough_scorer(), 2), None, 4)
            self._sketches[peak.place] = Sizing.of(shapes, low, Detail.WALL) if shapes else None
        return self._sketches[peak.place]

    def _diameter(self, peak: Peak) -> float:
        """That of the hole which would echo as strongly as a peak."""
        residual, view = self._residual, main_view(self._residual)
        reference = hole_amplitude(residual, view, REFERENCE_DIAMETER * self._unit)
        diameter = hole_diameter(residual, view, peak.strength * reference)
        return float(np.clip(diameter, 0.2 * self._unit, WIDEST / 2 * self._unit))

    def run(self, peak: Peak, tips: list[Peak], sketch: SectionSizing) -> SectionSizing:
        """The minima that are found about a peak, in the whole band."""
        started, low = time.monotonic(), self._low_about(peak)
        near = [
            tip.place
            for tip in tips
            if 0 < abs(tip.place - peak.place) < LONGEST * self._unit
            and tip.over_noise > _FAINTEST_TIP * peak.over_noise
        ]
        # A bright, lone echo that a hole explains is a void's. Without the multiples, what is left
        # of it is mostly the model's error, which a wider search would only mimic.
        is_void = peak.strength > 1 and any(
            shape.kind == "hole" for shape in sketch.within(_RIVALS)
        )
        if (
            is_void
            and (sketch.best.kind == "hole" or sketch.model_error < _VOID_ERROR)
            and not low.has_multiples
        ):
            shapes = sketch.within(_RIVALS)
            for notch in [shape for shape in shapes if shape.kind == "notch"]:
                shapes += self._best(self._starts.stretched(notch), low.quick_scorer(0.0), 1)
            sizing = Sizing.of(self._improved(low, shapes), low)
        else:
            sizing = self._searched(low, peak, near, sketch.shapes)
        progress("tried shapes in the low band", 2, 4, started)

        shapes = self._kept(sizing, 6)
        longer = self._starts.stretched(sizing.best)
        middle = self._misfit(self._box([*shapes, *longer]), peak, _MIDDLE_BAND)
        sizing = Sizing.of(self._improved(middle, shapes), middle)
        longer = self._children(middle, sizing.best, self._starts.stretched(sizing.best), [], 3)
        sizing = Sizing.of(self._distinct(sizing.shapes + longer, 5, 0.1), middle)
        progress("refined them in the middle band", 3, 4, started)

        sizing = self.refitted(peak, self._kept(sizing, 3), improve=True)
        progress(f"fitted a {sizing.best.name}", 4, 4, started)
        return replace(sizing, scan=self._scan(middle, sizing.best))

    def _searched(
        self, low: SectionMisfit, peak: Peak, tips: list[complex], sketched: list[Candidate]
    ) -> SectionSizing:
        """The minima from many starts about a peak and its tips, and from their neighbours."""
        starts = self._starts.between([peak.place, *tips[:6]])
        starts += [shape for each in (peak.place, *tips[:1]) for shape in self._starts.around(each)]
        starts = self._best(starts, low.rough_scorer(), 12, 0.3)
        first = self._distinct(starts, 6, 0.3)[:20]
        shapes = self._started(low, first, 14)
        shapes += self._improved(low, [e for e in sketched if self._is_new(e, shapes, 0.1)])
        sizing = self._explored(Sizing.of(shapes, low))
        may_be_a_crack = any(shape.kind == "crack" for shape in sizing.within(_CLOSE_BEHIND))
        if not (may_be_a_crack and sizing.shortfall > _POOR_FIT and sizing.left_over < _HOPELESS):
            return sizing
        # Arms can hide each other, so that no single move shows which way to go.
        others = [s for s in starts if s.kind == "crack" and all(s is not u for u in first)]
        wider = Sizing.of(sizing.shapes + self._started(low, others[:30], 20), low)
        return self._explored(wider, widely=True)

    def _scan(self, misfit: SectionMisfit, shape: Candidate) -> list[list[float]]:
        """The misfit against the height, with all else as it is."""
        multiples = misfit.modelled(shape) - misfit.modelled(shape, Detail.ALONE)
        alike = [shape, *(s for s in self._starts.stretched(shape) if s.name == shape.name)]
        scored = shared_map(self._comm, misfit.quick_scorer(multiples), alike)
        finite = (each for each in scored if np.isfinite(each.misfit))
        return [
            [*each.measures[:, 2].tolist(), each.misfit / misfit.unexplained] for each in finite
        ]

    def refitted(self, peak: Peak, shapes: list[Candidate], improve: bool) -> SectionSizing:
        """Some shapes in the whole band and in all pairs, as they are or once they `improve`."""
        if improve:
            whole = self._misfit(self._box(shapes), peak, np.inf)
            sizing = Sizing.of(self._improved(whole, shapes) or shapes, whole)
            if whole.share == 1:
                return sizing
            shapes = sizing.within(_RIVALS)
        whole = SectionMisfit(self._residual, self._box(shapes), peak.point, np.inf, 1, self._comm)
        return Sizing.of([whole.scored(shape) for shape in shapes], whole)

    def _started(self, misfit: SectionMisfit, rough: list[Candidate], most: int) -> list[Candidate]:
        return self._improved(
            misfit, self._distinct(self._settled(misfit, rough, None, most), 3, 0.1)[:6]
        )

    def _explored(self, sizing: SectionSizing, widely: bool = False) -> SectionSizing:
        """Try the neighbours of the best shape that has not had its turn, while that pays.

        A wide search is among cracks alone. It keeps more children, and bends their parents.
        """
        parents, misses = list[Candidate](), 0
        while not parents or (
            len(parents) < _MOST_PARENTS
            and sizing.shortfall > _GOOD_FIT
            and misses
            < (_PATIENCE if sizing.shortfall > _FAIR_FIT and sizing.left_over < _HOPELESS else 1)
        ):
            by_fit = sorted(sizing.shapes, key=lambda shape: shape.misfit)
            kinds = ("crack",) if widely else ("crack", "hole", "notch")
            fresh = [s for s in by_fit if s.kind in kinds and self._is_new(s, parents, 0.25)]
            # After a miss, another family has a better chance than the same one again.
            tried = {each.name for each in parents[len(parents) - misses :]}
            if not (fresh := sorted(fresh, key=lambda shape: shape.name in tried)):
                break
            parents.append(fresh[0])
            children = self._offspring(sizing, fresh[0], widely)
            before = min(s.misfit for s in by_fit if s.kind == fresh[0].kind)
            closest = min((shape.misfit for shape in children), default=np.inf)
            sizing = Sizing.of(self._distinct(by_fit + children, 4, 0.1), sizing.misfit)
            misses = 0 if closest < before - 2 * sizing.tolerance else misses + 1
        return sizing

    def _offspring(self, sizing: SectionSizing, parent: Candidate, widely: bool) -> list[Candidate]:
        misfit, starts, most = sizing.misfit, self._starts, _CHILDREN * (3 if widely else 1)
        if sizing.shortfall < _GOOD_FIT:
            return self._children(misfit, parent, starts.stretched(parent), [], most)
        groups, children = starts.neighbours(parent), []
        if widely:
            multiples = misfit.modelled(parent) - misfit.modelled(parent, Detail.ALONE)
            bent = self._best(starts.bent(parent), misfit.quick_scorer(multiples), 3, 0.25)
            groups += [(each, starts.rearmed(each)) for each in bent[:4]]
        rough = [
            shape
            for base, added in groups
            for shape in self._best(added, misfit.rough_scorer(base), _CHILDREN, 0.3)
        ]
        if sizing.shortfall > _FAIR_FIT:
            # A false arm can stand in for the echoes that a better start would have had.
            children = self._improved(misfit, starts.pruned(parent))
        exact = starts.stretched(parent) + starts.rearranged(parent)
        return children + self._children(misfit, parent, exact, rough, most)

    def _children(
        self,
        misfit: SectionMisfit,
        parent: Candidate,
        exact: list[Candidate],
        rough: list[Candidate],
        most: int,
    ) -> list[Candidate]:
        """The best of some starts, improved. The `rough` ones have been scored roughly."""
        starts = self._distinct(rough, most, 0.3)[: most + 1]
        shapes = self._settled(misfit, starts, parent, most, exact)
        return self._improved(misfit, shapes[: 2 + most // 4])

    def _settled(
        self,
        misfit: SectionMisfit,
        rough: list[Candidate],
        parent: Candidate | None,
        most: int,
        exact: Sequence[Candidate] = (),
    ) -> list[Candidate]:
        """Brought into phase and improved a little, with the weaker echoes of their parent."""
        alone, by_the_wall, whole = (misfit.modelled(parent, n) if parent else 0.0 for n in Detail)
        scored = misfit.quick_scorer(whole - alone)

        def in_phase(shape: Candidate) -> Candidate:
            tried = map(scored, (shape, *self._starts.nudged(shape, parent)))
            return min(tried, key=lambda each: each.misfit)

        shapes = self._best(rough, in_phase, most)[:most]
        shapes += self._best(list(exact), scored, 2, 0.2)[:3]
        return self._distinct(
            [misfit.improved(s, 3, whole - by_the_wall) for s in shapes], most, _ALIKE
        )

    def _kept(self, sizing: SectionSizing, most: int) -> list[Candidate]:
        """A tall shape that cannot be ruled out matters more than a further short one."""
        tallest = max(sizing.within(4), key=lambda shape: shape.height)
        few = self._distinct(sizing.within(15), max(2, most // 2), 0.1)
        shapes = sorted(few, key=sizing.cost)[:most]
        return shapes + [tallest] * all(each is not tallest for each in shapes)

    def _improved(self, misfit: SectionMisfit, shapes: list[Candidate]) -> list[Candidate]:
        return self._distinct([misfit.improved(shape, 4) for shape in shapes], len(shapes), _ALIKE)

    def _best(
        self,
        shapes: list[Candidate],
        work: Callable[[Candidate], Candidate],
        each: int,
        apart: float = _ALIKE,
    ) -> list[Candidate]:
        return self._distinct(shared_map(self._comm, work, shapes), each, apart)

    def _distinct(self, shapes: list[Candidate], each: int, apart: float) -> list[Candidate]:
        """The best few of each family that differ by so many wavelengths, best first."""
        kept: list[Candidate] = []
        for shape in sorted(shapes, key=lambda shape: shape.misfit):
            has_room = sum(other.name == shape.name for other in kept) < each
            if has_room and np.isfinite(shape.misfit) and self._is_new(shape, kept, apart):
                kept.append(shape)
        return kept

    def _is_new(self, shape: Candidate, others: list[Candidate], apart: float) -> bool:
        return all(
            shape.distance(other) > apart * self._unit
            for other in others
            if other.name == shape.name
        )

    def _low_about(self, peak: Peak) -> SectionMisfit:
        if peak.place not in self._low:
            below = peak.place + 1j * max(1.6 * self._diameter(peak) - LONGEST * self._unit, 0)
            box = self._around(np.array([peak.place, below]), (LONGEST + 0.3) * self._unit)
            self._low[peak.place] = self._misfit(box, peak, LOW_BAND)
        return self._low[peak.place]

    def _box(self, shapes: list[Candidate]) -> np.ndarray:
        points = np.concatenate([line for shape in shapes for line in shape.outlines])
        return self._around(points, _ROOM * self._unit)

    def _around(self, points: np.ndarray, reach: float) -> np.ndarray:
        x, depths, highest = points.real, points.imag, max(points.imag.min(), 0.2 * self._unit)
        top = max(highest - reach, min(0.5 * self._unit, highest / 2))
        bottom = min(depths.max() + reach, self._thickness)
        return np.array([[x.min() - reach, top], [x.max() + reach, bottom]])

    def _misfit(self, box: np.ndarray, peak: Peak, top: float) -> SectionMisfit:
        """The brighter the peak, the fewer pairs it takes."""
        highest, most_skipped = top * self._residual.centre, int(peak.over_noise / _ENOUGH_SIGNAL)
        most_skipped = max(most_skipped, 2 if top < np.inf else 1)
        return SectionMisfit(self._residual, box, peak.point, highest, most_skipped, self._comm)
