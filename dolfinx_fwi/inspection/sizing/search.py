"""The global search for a shape: many starts in a low band, and the best of them in wider ones.

A low band has fewer minima than a wide one, and so leads it (Bunks and others, Geophysics 60,
1995).
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import combinations

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.imaging.reference_hole import REFERENCE_DIAMETER, hole_amplitude, hole_diameter
from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.sizing.families import (
    CRACK,
    INCLUSION,
    PORES,
    ROUGH,
    TOP_CRACK,
    WALL_ROUGH,
    Candidate,
)
from dolfinx_fwi.inspection.sizing.misfit import Detail
from dolfinx_fwi.inspection.sizing.pores import HoleLattice
from dolfinx_fwi.inspection.sizing.scoring import Sizing
from dolfinx_fwi.inspection.sizing.section_misfit import WIDEST, SectionMisfit, UnevenMisfit
from dolfinx_fwi.inspection.sizing.starts import CHAINS, LONGEST, Starts
from dolfinx_fwi.runtime.log import progress
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.thresholds import UNLIKELY_ERROR

# Of the pulse's centre frequency: the tops of the bands before the whole one.
LOW_BAND, _MIDDLE_BAND = 0.85, 1.15
# Neighbours are tried unless a shape leaves under this share of the echoes.
_GOOD_FIT, _FAIR_FIT, _ROUGH_FIT = 0.015, 0.05, 0.08
# A sketch that leaves under this share of its own echoes, and no other echo, needs no more starts.
_GOOD_SKETCH = 0.3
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
# Of the strongest peaks, so many may be the far end of a long crack.
_FAR_TIPS, _MOST_BOXES = 4, 4
# In wavelengths, over the sine of the probe's tilt.
_SKIP = 5.0
# In wavelengths: how far to either side of a crack a fitted wall may have been drawn up by it.
_SPIKE = 0.8

type SectionSizing = Sizing[Candidate, SectionMisfit]


class Search:
    """The search about one peak, among the shapes of every family.

    Every method is collective. The ranks share many candidates, or the frequencies of a few.
    """

    def __init__(self, residual: Residual, peak: Peak, comm: MPI.Intracomm) -> None:
        self._peak, self._comm, self._unit = peak, comm, residual.wavelength
        experiment = residual.experiment
        # An oblique beam skips off the wall well before it meets a flaw.
        x = peak.place.real - _SKIP * self._unit * experiment.layout.normals[0, 0]
        # A wall that was fitted alone may have a spike where a crack stands.
        beside = x + _SPIKE * self._unit * np.linspace(-1, 1, 9)
        self.thickness = float(np.median(experiment.wall_depth(beside)))
        self._residual = replace(residual, experiment=experiment.with_thickness(self.thickness))
        self._starts = Starts(self.thickness, self._unit, cache(self._beams))

    def _beams(self, place: complex) -> list[complex]:
        """Return the directions in which the array's waves pass a place, on average."""
        nudge, beams = 0.1 * self._unit, []
        points = np.array([place.real, place.imag, 0]) - nudge * np.eye(3)[[2, 0, 1]]
        # An oblique beam also lights a flaw from below, after a skip.
        for path in ("T", "TT") if self._residual.experiment.is_oblique else ("L",):
            rays = self._residual.rays(path, points)
            slopes = np.abs(rays.weights[:, 0]) ** 2 @ (rays.times[:, :1] - rays.times[:, 1:])
            beams.append(np.exp(1j * np.angle(complex(*slopes))) if slopes.any() else 1j)
        return beams

    @cached_property
    def sketch(self) -> SectionSizing | None:
        """The best of a few starts about the peak, in the low band."""
        low, place = self._low, self._peak.place
        starts = self._starts.around(place)[::3] + self._starts.from_the_top(place)
        starts += self._starts.short_cracks(place)
        starts += self._starts.holes(place, self._diameter * np.array([0.3, 0.5, 0.75]))
        shapes = self._settled(low, self._best(starts, low.rough_scorer(), 2), None, 4)
        return Sizing.of(shapes, low, Detail.WALL) if shapes else None

    @property
    def _diameter(self) -> float:
        """That of the hole which would echo as strongly as the peak."""
        residual, view = self._residual, main_view(self._residual)
        reference = hole_amplitude(residual, view, REFERENCE_DIAMETER * self._unit)
        diameter = hole_diameter(residual, view, self._peak.strength * reference)
        return float(np.clip(diameter, 0.2 * self._unit, WIDEST / 2 * self._unit))

    def run(self, tips: list[Peak]) -> SectionSizing:
        """Return the minima that are found about the peak, in the whole band.

        It must have a sketch.
        """
        started = time.monotonic()
        sizing = self._in_the_low_band(tips)
        progress("tried shapes in the low band", 2, 4, started)

        # A long flaw may have reached the end of its box, and grows on in the next.
        for _ in range(_MOST_BOXES):
            shapes, before = self._kept(sizing, 6), sizing.best
            longer = self._starts.stretched(before)
            middle = self._misfit(self._box([*shapes, *longer]), _MIDDLE_BAND)
            sizing = Sizing.of(self._improved(middle, shapes), middle)
            longer = self._children(middle, sizing.best, self._starts.stretched(sizing.best), [], 3)
            sizing = Sizing.of(self._distinct(sizing.shapes + longer, 5, 0.1), middle)
            spans = [np.hypot(*each.measures[:, 2:].T).max() for each in (before, sizing.best)]
            if spans[1] < max(spans[0] + 0.3 * self._unit, LONGEST * self._unit):
                break
        progress("refined them in the middle band", 3, 4, started)

        # With uneven faces each shape takes seconds.
        most = 2 if self._residual.experiment.faces else 3
        sizing = self.refitted(self._kept(sizing, most), improve=True)
        progress(f"fitted a {sizing.best.name}", 4, 4, started)
        return replace(sizing, scan=self._scan(middle, sizing.best))

    def _in_the_low_band(self, tips: list[Peak]) -> SectionSizing:
        low, peak, sketch = self._low, self._peak, self.sketch
        assert sketch is not None
        tips = [tip for tip in tips if tip.over_noise > _FAINTEST_TIP * peak.over_noise]
        near = [tip.place for tip in tips if 0 < abs(tip.place - peak.place) < LONGEST * self._unit]
        far = [
            tip.place
            for tip in tips[:_FAR_TIPS]
            if LONGEST < abs(tip.place - peak.place) / self._unit < WIDEST - 2
            and tip.views[0] == main_view(self._residual)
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
            if far:
                box = np.array([low.box, self._around(np.array(far), self._unit)])
                low = self._misfit(np.array([box.min(axis=(0, 1)), box.max(axis=(0, 1))]), LOW_BAND)
            sizing = self._searched(low, near[:6] + far, sketch.shapes)
        if own := self._starts.of_the_user(peak.place):
            own = self._improved(low, self._best(own, low.quick_scorer(0.0), 3, 0.15))
            sizing = Sizing.of(sizing.shapes + self._improved(low, own), low)
        return sizing

    def _searched(
        self, low: SectionMisfit, tips: list[complex], sketched: list[Candidate]
    ) -> SectionSizing:
        """Return the minima from many starts about the peak and its tips, and their neighbours."""
        place, sizing = self._peak.place, Sizing.of(self._improved(low, sketched) or sketched, low)
        sizing = self._with_a_step(sizing, tips)
        self._lattice = cache(partial(HoleLattice, low, self.thickness, self._comm))
        if sizing.model_error < _GOOD_SKETCH and not self._lacks_a_part(sizing):
            best = sizing.best
            others = [] if best.family in CHAINS else self._starts.rearranged(best)
            children = self._children(
                low, best, self._starts.stretched(best) + others, [], _CHILDREN
            )
            return self._roughened(Sizing.of(self._distinct(sizing.shapes + children, 4, 0.1), low))
        starts = self._starts.between([place, *tips]) + self._starts.from_the_top(place)
        starts += [shape for each in (place, *tips[:1]) for shape in self._starts.around(each)]
        starts = self._best(starts, low.rough_scorer(), 12, 0.3)
        first = self._distinct(starts, 6, 0.3)[:20]
        shapes = self._started(low, first, 14)
        shapes += [each for each in sizing.shapes if self._is_new(each, shapes, 0.1)]
        sizing = Sizing.of(shapes, low)
        sizing = self._with_other_kinds(sizing)
        if sizing.best.kind in ("porosity", "inclusion") or sizing.best.family is TOP_CRACK:
            return sizing
        sizing = self._roughened(self._explored(self._roughened(sizing)))
        may_be_a_crack = any(shape.kind == "crack" for shape in sizing.within(_CLOSE_BEHIND))
        is_poor = sizing.shortfall > _ROUGH_FIT and sizing.shortfall < _HOPELESS
        if not (may_be_a_crack and is_poor and self._lacks_a_part(sizing)):
            return sizing
        # Arms can hide each other, so that no single move shows which way to go.
        others = [s for s in starts if s.kind == "crack" and all(s is not u for u in first)]
        wider = Sizing.of(sizing.shapes + self._started(low, others[:30], 20), low)
        return self._roughened(self._explored(wider, widely=True))

    def _with_a_step(self, sizing: SectionSizing, tips: list[complex]) -> SectionSizing:
        """Add a stepped lamination to a sketch's sizing, if it is the best shape and a good one.

        Otherwise it would only mimic some echoes, such as those of a row of holes.
        """
        misfit, pairs = sizing.misfit, combinations([self._peak.place, *tips], 2)
        starts = [start for pair in pairs for start in self._starts.stepped(*pair)]
        steps = self._improved(misfit, self._best(starts, misfit.quick_scorer(0.0), 2, 0.3))
        both = Sizing.of(sizing.shapes + self._improved(misfit, steps), misfit)
        return both if both.best.family is ROUGH and both.model_error < _GOOD_SKETCH else sizing

    def _lacks_a_part(self, sizing: SectionSizing) -> bool:
        """Return whether what is left comes from a point near the flaw, and is no model error.

        Uneven faces were fitted without the flaw, so their errors echo from near it too.
        """
        if sizing.misfit.is_at_an_uneven_face(sizing.best) and sizing.model_error < _GOOD_SKETCH:
            return False
        # An upright face echoes by way of the wall, and not as any point does.
        if sizing.shortfall > (UNLIKELY_ERROR * sizing.misfit.part.path_error) ** 2:
            return True
        # A further flaw in the shadow of this one echoes at other times, and is no shortfall.
        is_short = sizing.shortfall > _GOOD_FIT or sizing.left_over > _ROUGH_FIT
        return is_short and self._lattice().sees_more(sizing)

    def _with_other_kinds(self, sizing: SectionSizing) -> SectionSizing:
        """Add an inclusion and a cluster of pores to a sizing, unless nothing is lacking."""
        if not self._lacks_a_part(sizing):
            return sizing
        misfit = sizing.misfit
        starts = self._starts.inclusions(sizing.best) + self._starts.lenses(self._peak.place)
        shapes = self._improved(misfit, self._best(starts, misfit.quick_scorer(0.0), 2, 0.15))
        shapes += self._lattice().cluster(self._peak.place)
        return Sizing.of(sizing.shapes + shapes, misfit)

    def _roughened(self, sizing: SectionSizing) -> SectionSizing:
        """Add a rough form of its best crack to a sizing, unless that crack fits well.

        A free outline may be a rough crack's likeness, and is tried as one as well.
        """
        smooth = [s for s in sizing.within(_CLOSE_BEHIND) if s.kind == "crack"][:1]
        if sizing.best.kind == "outline":
            smooth.append(sizing.best)
        if sizing.shortfall < _GOOD_FIT or not smooth or smooth[0].family in CHAINS:
            return sizing
        starts = [start for shape in smooth for start in self._starts.roughened(shape)]
        rough = [sizing.misfit.improved(each, 7) for each in starts]
        return self._grown(
            Sizing.of(self._distinct(sizing.shapes + rough, 6, _ALIKE), sizing.misfit)
        )

    def _grown(self, sizing: SectionSizing) -> SectionSizing:
        """Add sides to a rough crack while some point echoes. Its bright facets are found first."""
        misfit, parent = sizing.misfit, None
        while sizing.best is not parent and sizing.best.family in (ROUGH, WALL_ROUGH):
            if not self._lacks_a_part(sizing):
                break
            parent = sizing.best
            starts = self._starts.extended(parent)
            rough = self._best(starts, misfit.rough_scorer(parent), _CHILDREN, 0.3)
            children = self._children(misfit, parent, [], rough, _CHILDREN)
            sizing = Sizing.of(self._distinct(sizing.shapes + children, 6, _ALIKE), misfit)
        return sizing

    def _scan(self, misfit: SectionMisfit, shape: Candidate) -> list[list[float]]:
        """Return the misfit against the height, with all else as it is."""
        multiples = misfit.modelled(shape) - misfit.modelled(shape, Detail.ALONE)
        alike = [shape, *(s for s in self._starts.stretched(shape) if s.name == shape.name)]
        scored = shared_map(self._comm, misfit.quick_scorer(multiples), alike)
        finite = (each for each in scored if np.isfinite(each.misfit))
        return [
            [*each.measures[:, 2].tolist(), each.misfit / misfit.unexplained] for each in finite
        ]

    def refitted(self, shapes: list[Candidate], improve: bool) -> SectionSizing:
        """Rank shapes in the whole band and in all pairs, as they are or once they `improve`."""
        shapes = [replace(shape, thickness=self.thickness) for shape in shapes]
        if improve:
            # What lies in a wide face's shadow can mimic the model's error, so it must beat the
            # face alone.
            shapes += self._starts.lit_face(shapes[0])
            # Under a better calibration, a crack's far end may prove to lie further on. In the
            # whole band, a cluster's faintest pore may prove to be none, and an inclusion's top or
            # its foot to be a cycle off.
            is_free = shapes[0].family in (CRACK, PORES, INCLUSION)
            is_free = is_free and not self._residual.experiment.faces
            longer = self._starts.stretched(shapes[0]) if is_free else []
            whole = self._misfit(self._box([*shapes, *longer]), np.inf)
            shapes = self._improved(whole, shapes) or shapes
            if longer and np.isfinite(shapes[0].misfit):
                shapes += self._children(whole, shapes[0], longer, [], 1)
            sizing = Sizing.of(self._distinct(shapes, len(shapes), _ALIKE) or shapes, whole)
            if whole.share == 1 and not longer:
                return sizing
            shapes = sizing.within(_RIVALS)
        whole = self.whole_misfit(shapes)
        return Sizing.of([whole.scored(shape) for shape in shapes], whole)

    def whole_misfit(self, shapes: list[Candidate]) -> SectionMisfit:
        """Return a misfit in the whole band and in all pairs, with room for some shapes."""
        return self._misfit(self._box(shapes), np.inf, all_pairs=True)

    def by_height(self, shape: Candidate) -> tuple[SectionMisfit, list[Candidate]]:
        """Return a misfit in the whole band, and a shape followed by itself at other heights."""
        shape = replace(shape, thickness=self.thickness)
        others = [each for each in self._starts.stretched(shape) if each.name == shape.name]
        misfit = self.whole_misfit([shape, *others])
        return misfit, [shape, *filter(misfit.allows, others)]

    def _started(self, misfit: SectionMisfit, rough: list[Candidate], most: int) -> list[Candidate]:
        return self._improved(
            misfit, self._distinct(self._settled(misfit, rough, None, most), 3, 0.1)[:6]
        )

    def _explored(self, sizing: SectionSizing, widely: bool = False) -> SectionSizing:
        """Try the neighbours of the best shape that has not had its turn, while that pays.

        A wide search is among cracks alone. It keeps more children, and bends their parents.
        """
        parents, failures = list[Candidate](), 0
        while not parents or (
            len(parents) < _MOST_PARENTS
            and self._lacks_a_part(sizing)
            and failures
            < (_PATIENCE if sizing.shortfall > _FAIR_FIT and sizing.shortfall < _HOPELESS else 1)
        ):
            by_fit = sorted(sizing.shapes, key=lambda shape: shape.misfit)
            kinds = ("crack",) if widely else ("crack", "hole", "notch")
            fresh = [s for s in by_fit if s.kind in kinds and s.family not in CHAINS]
            fresh = [s for s in fresh if self._is_new(s, parents, 0.25)]
            # After a miss, another family has a better chance than the same one again.
            tried = {each.name for each in parents[len(parents) - failures :]}
            if not (fresh := sorted(fresh, key=lambda shape: shape.name in tried)):
                break
            parents.append(fresh[0])
            children = self._offspring(sizing, fresh[0], widely)
            before = min(s.misfit for s in by_fit if s.kind == fresh[0].kind)
            closest = min((shape.misfit for shape in children), default=np.inf)
            sizing = Sizing.of(self._distinct(by_fit + children, 4, 0.1), sizing.misfit)
            failures = 0 if closest < before - 2 * sizing.tolerance else failures + 1
        return sizing

    def _offspring(self, sizing: SectionSizing, parent: Candidate, widely: bool) -> list[Candidate]:
        misfit, starts, most = sizing.misfit, self._starts, _CHILDREN * (3 if widely else 1)
        if not self._lacks_a_part(sizing):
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
        """Return the best of some starts, improved. The `rough` ones have been scored roughly."""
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
        """Return shapes in phase and improved a little, with the weaker echoes of their parent."""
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
        """Return a tall shape that cannot be ruled out matters more than a further short one."""
        tallest = max(sizing.within(4), key=lambda shape: shape.height)
        few = self._distinct(sizing.within(15), max(2, most // 2), 0.1)
        shapes = sorted(few, key=sizing.cost)[:most]
        return shapes if any(each is tallest for each in shapes) else [*shapes, tallest]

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
        """Return the best few of each family that differ by so many wavelengths, best first."""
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

    @cached_property
    def _low(self) -> SectionMisfit:
        place, reach = self._peak.place, (LONGEST + 0.3) * self._unit
        below = place + 1j * max(1.6 * self._diameter - LONGEST * self._unit, 0)
        box = self._around(np.array([place, below]), reach)
        # A crack that breaks the top face beside the probe may have its tip here.
        x = self._residual.experiment.layout.centers[:, 0]
        is_beside = not x.min() < place.real < x.max() or self._residual.experiment.layout.coupling
        if is_beside and place.imag < reach:
            box[0, 1] = 0
        return self._misfit(box, LOW_BAND)

    def _box(self, shapes: list[Candidate]) -> np.ndarray:
        points = np.concatenate([line for shape in shapes for line in shape.pieces])
        return self._around(points, _ROOM * self._unit)

    def _around(self, points: np.ndarray, reach: float) -> np.ndarray:
        x, depths, highest = points.real, points.imag, max(points.imag.min(), 0.2 * self._unit)
        top = max(highest - reach, min(0.5 * self._unit, highest / 2)) * (depths.min() > 0)
        bottom = min(depths.max() + reach, self.thickness)
        return np.array([[x.min() - reach, top], [x.max() + reach, bottom]])

    def _misfit(self, box: np.ndarray, top: float, all_pairs: bool = False) -> SectionMisfit:
        """Return a misfit.

        The brighter the peak, the fewer pairs it takes. The whole band has the true faces.
        """
        residual, most_skipped = self._residual, int(self._peak.over_noise / _ENOUGH_SIGNAL)
        most_skipped = 1 if all_pairs else max(most_skipped, 2 if top < np.inf else 1)
        kind = UnevenMisfit if residual.experiment.faces and top == np.inf else SectionMisfit
        return kind(
            residual, box, self._peak.point, top * residual.centre, most_skipped, self._comm
        )
