"""The loop of an inspection: image what is left, propose a flaw, keep it if its score passes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dolfinx_fwi.imaging.residual import Residual, nearest, resampled
from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.screening import Peak, remeasured, screen
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.bores import BoreSearch, is_fitted_by, peak_of
from dolfinx_fwi.inspection.sizing.families import FAMILIES, Candidate
from dolfinx_fwi.inspection.sizing.flaws import flaws_of
from dolfinx_fwi.inspection.sizing.path_gains import family_of
from dolfinx_fwi.inspection.sizing.proposals import (
    hidden_by_the_faces,
    least_score,
    passes,
    sketched,
    standing,
)
from dolfinx_fwi.inspection.sizing.refit import can_refit, is_better, refitted
from dolfinx_fwi.inspection.sizing.scoring import AnySizing
from dolfinx_fwi.inspection.sizing.searches import Searches, about_an_echo
from dolfinx_fwi.inspection.sizing.shaping import reshaped
from dolfinx_fwi.inspection.sizing.solids import Solid
from dolfinx_fwi.inspection.sizing.trial import Trial
from dolfinx_fwi.planning.drawn import Bore, bores
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import counted, log
from dolfinx_fwi.thresholds import LEAST_SCORE, SAME_FLAW, TRIAL_SCORE

# The share of a flaw's fitted echoes that is in error at best.
_LEAST_ECHO_ERROR = 0.2


@dataclass(frozen=True)
class FittedFlaw:
    """A shape that passed, with what the loop needs of it once its misfit has been let go.

    Attributes:
        peak: That at which its search began.
        shapes: The best first, and then its rivals.
        echoes: The flaw's fitted echoes.
        wall: The correction to the back-wall echo that goes with them.
        error: Signals whose envelope is the error of its echoes.
        flaws: As it is reported: one flaw, a pair of holes, or nothing for a sound bore.
        model_error: The share of its echoes' energy that it fails to explain.
        is_on_trial: Whether it has yet to reach a flaw's score.
    """

    peak: Peak
    shapes: list[Trial]
    scan: Sequence[Sequence[float]]
    echoes: np.ndarray
    wall: np.ndarray
    error: np.ndarray
    flaws: list[Flaw]
    model_error: float
    is_on_trial: bool = False

    def to_json(self) -> dict[str, Any]:
        """Return what a checkpoint keeps of it."""
        shapes = [[shape.name, shape.numbers.tolist()] for shape in self.shapes]
        place, level = self.peak.point.tolist(), self.peak.over_noise
        return {"place": place, "over_noise": level, "shapes": shapes, "scan": self.scan}


class Model:
    """A section and its flaws, as far as they have been found. Every method is collective.

    Args:
        known: The points of flaws whose echoes have been taken away. None is looked for there.

    Attributes:
        section: Under the latest calibration; `first` is under that with which the search began.
        ghosts: Peaks that went with a flaw's echoes, each with a point of that flaw.
        screening: Of what the flaws leave, once the model is complete.
    """

    def __init__(self, section: Section, known: Sequence[np.ndarray] = ()) -> None:
        self.section = self.first = section
        self.fitted, self.ghosts = list[FittedFlaw](), list[tuple[Peak, np.ndarray]]()
        self.screening = section.screening
        self._muted = np.zeros(section.residual.signals.shape, np.float32)
        self._cluttered: dict[int, float] = {}
        self._closed = list(known)
        # Where no shape has fitted since the last flaw was added, or the part was reshaped.
        self._rejected: list[np.ndarray] = []
        self._pending = list(filter(self._is_open, standing(section, section.screening.peaks)))

    def residual(self, but: FittedFlaw | None = None) -> Residual:
        """Return what the flaws leave unexplained, if need be `but` for one of them."""
        residual = self.section.residual
        for each in (each for each in self.fitted if each is not but):
            residual = residual.less(each.echoes + each.wall, each.error)
        return residual

    def complete(self, search: bool, improve: bool, keep: Callable[[], None]) -> None:
        """Add flaws until no peak is left, and fit all together.

        Args:
            search: Whether to look for further flaws.
            improve: Whether the calibration and the flaws that are there may change.
            keep: Is called after each new flaw.
        """
        screened, is_first = 0, True
        for bore in bores(self.section.experiment) if search else ():
            self._fit_a_bore(bore)
        while True:
            while search and self._find_another():
                keep()
            if search and is_first and not self.fitted and self._find_one_at_the_faces():
                keep()
            has_grown = len(self.fitted) > screened
            is_due = is_first or (
                has_grown and bool(self.section.experiment.faces or self._is_anisotropic)
            )
            is_new = improve and is_due and self._recalibrate()
            if not (has_grown or is_new):
                return
            if is_misled := is_new and is_first and search and self._is_anisotropic:
                self._search_for_each_again()
            before = [each.peak for each in self.fitted]
            if is_new or len(self.fitted) > 1 or any(e.is_on_trial for e in self.fitted):
                self._fit_each(improve)
            screened, is_first = 0 if is_misled else len(self.fitted), False
            kept = [each.peak for each in self.fitted]
            self._closed += [peak.point[None] for peak in before if peak not in kept]
            self._screen_again()

    @property
    def _is_anisotropic(self) -> bool:
        return bool(self.section.experiment.metal or any(self.section.experiment.texture))

    def _kept(self, sizing: AnySizing, peak: Peak, residual: Residual) -> FittedFlaw:
        flaws = flaws_of(self.section, self.first.screening, sizing)
        echoes, wall = sizing.misfit.echoes(sizing.best, residual)
        error = _error_of(echoes, sizing, residual)
        return FittedFlaw(
            peak, sizing.shapes, list(sizing.scan), echoes, wall, error, flaws, sizing.model_error
        )

    def _add(self, flaw: FittedFlaw) -> None:
        self.fitted.append(flaw)
        self._rejected.clear()
        before = {(peak.point.tobytes(), peak.views): peak for peak in self._pending}
        self._remeasure()
        for peak in self._pending:
            del before[peak.point.tobytes(), peak.views]
        self.ghosts += [(peak, flaw.shapes[0].points[0]) for peak in before.values()]

    def _remeasure(self) -> None:
        residual = self.residual()
        residual = replace(residual, clutter=np.hypot(residual.clutter, self._muted))
        peaks = standing(self.section, remeasured(residual, self._pending))
        self._pending = [peak for peak in peaks if self._is_open(peak)]

    def _is_open(self, peak: Peak) -> bool:
        """Return whether a peak lies apart from the fitted shapes, and above its clutter."""
        reach = SAME_FLAW * self.section.residual.wavelength
        taken = [*self._closed, *(each.shapes[0].points for each in self.fitted)]
        apart = all(np.linalg.norm(each - peak.point, axis=1).min() > reach for each in taken)
        return apart and peak.over_noise > self._cluttered.get(family_of(peak.views[0]), 0)

    def _reject(self, peaks: list[Peak]) -> None:
        """Take some peaks for clutter. Their echoes then count as noise, so their ghosts go too."""
        residual = self.residual()
        for peak in peaks:
            view, close = peak.views[0], about_an_echo(residual, peak)
            self._muted = np.maximum(self._muted, 10 * close * np.abs(residual.signals))
            if view != main_view(residual):
                self._cluttered.setdefault(family_of(view), peak.over_noise)
            self._pending.remove(peak)
            self._rejected.append(peak.point[None])
        self._remeasure()
        left = counted(len(self._pending), "peak")
        log.info("No shape fits at %s; %s left", self.section.describe(peaks[0]), left)

    def restore(self, stored: dict[str, Any]) -> None:
        """Add a flaw from a checkpoint, with its shape as it was."""
        experiment, (x, depth, *across) = self.section.experiment, stored["place"]
        peak = Peak(complex(x, depth), stored.get("over_noise", 0.0), (), *across)
        kind = Solid if experiment.specimen.dimension == 3 else Candidate
        thickness = experiment.plate.thickness
        if unknown := [
            name for name, *_ in stored["shapes"] if kind is Candidate and name not in FAMILIES
        ]:
            raise InputError(
                f"The checkpoint holds a shape of the family {unknown[0]!r}. Call add_family "
                "for it first, as the run that stored it did."
            )
        shapes = [
            kind(name, np.array(numbers), thickness) for name, numbers, *_ in stored["shapes"]
        ]
        residual = self.residual()
        scan = stored.get("scan") or []
        # Format 1 kept the shapes that it turned down too. Its own bar was a low one.
        least = TRIAL_SCORE if stored.get("is_unjudged") else 0.0
        if flaw := self._refitted(peak, shapes, scan, residual, False, least):
            self._add(flaw)
        else:
            place = self.section.describe(peak)
            log.warning("the stored shape at %s explains too little, and is no flaw", place)

    def _refitted(
        self,
        peak: Peak,
        shapes: list[Any],
        scan: Sequence[Sequence[float]],
        residual: Residual,
        improve: bool,
        least: float,
    ) -> FittedFlaw | None:
        """Return an earlier flaw in another residual, if it has the `least` score there.

        Unless its shapes `improve`, the best stays.
        """
        search = Searches(residual, [], self.section.comm).at(peak)
        sizing: AnySizing = search.refitted(shapes, improve)
        if not improve:
            ranked = sorted(sizing.shapes, key=lambda each: each.numbers is not shapes[0].numbers)
            sizing = replace(sizing, shapes=ranked)
        if not passes(self.section, search, peak, sizing, least):
            return None
        fits = len(scan) and len(scan[0]) == len(sizing.best.outlines) + 1
        return self._kept(replace(sizing, scan=scan if fits else ()), peak, residual)

    def _fit_a_bore(self, bore: Bore) -> None:
        """Add a bore that is on the drawing, with any crack at it, if the array sees it."""
        residual = self.residual()
        if any(is_fitted_by(bore, each.shapes[0], residual.wavelength) for each in self.fitted):
            return
        peak = peak_of(bore, self._pending, residual)
        if peak and (search := BoreSearch(residual, peak, bore, self.section.comm)).sketch:
            log.info("Fitting the bore at %s, and any crack at it", self.section.describe(peak))
            if passes(self.section, search, peak, sizing := search.run(self._pending), TRIAL_SCORE):
                self._pending.remove(peak)
                self._add(self._kept(sizing, peak, residual))

    def _find_another(self) -> bool:
        """Search on until a flaw passes. Returns False once no peak is left."""
        residual = self.residual()
        searches = self.section.searches
        if self.fitted or self.section is not self.first:
            searches = Searches(residual, self._pending, self.section.comm)
        while self._pending:
            sketches = sketched(self.section, searches, self._pending)
            peak, sketch = next(iter(sketches.items()))
            if not sketch:
                self._reject(list(sketches))
                continue
            log.info("Sizing the indication at %s", self.section.describe(peak))
            main = main_view(residual)
            tips = sorted(self._pending, key=lambda each: each.views[0] != main)
            search = searches.at(peak)
            if passes(
                self.section,
                search,
                peak,
                sizing := search.run(tips),
                least_score(self.section, peak),
            ):
                self._pending.remove(peak)
                is_on_trial = not passes(self.section, search, peak, sizing, LEAST_SCORE)
                self._add(replace(self._kept(sizing, peak, residual), is_on_trial=is_on_trial))
                return True
            self._reject([peak])
        return False

    def _find_one_at_the_faces(self) -> bool:
        """Try a peak that does not stand out of their error. Returns whether a flaw passed."""
        self._pending = list(filter(self._is_open, hidden_by_the_faces(self.section)))
        return self._find_another()

    def _screen_again(self) -> None:
        """Screen what the flaws leave, since a weak flaw may have lain under their side lobes."""
        self.screening = screen(self.residual(), self.section.comm)
        reach = SAME_FLAW * self.section.residual.wavelength
        self._pending = [
            peak
            for peak in self.screening.peaks
            if all(np.linalg.norm(each - peak.point) > reach for each in self._rejected)
        ]
        self._remeasure()

    def _recalibrate(self) -> bool:
        """Fit the calibration again beside all flaws. Returns whether that was taken."""
        before, found = self.section, self.section.calibration
        if before.experiment.faces:
            self.fitted = [_with_a_mouth_first(each) for each in self.fitted]
        shapes = [each.shapes[0] for each in self.fitted]
        if both := reshaped(before, shapes, [each.model_error for each in self.fitted]):
            better, shapes = both
            self._rejected.clear()
        else:
            if not (found and self.fitted and can_refit(before)):
                return False
            log.info("Fitting the calibration again, together with the flaws")
            better = refitted(before, found, np.sum([each.echoes for each in self.fitted], axis=0))
            if not is_better(better, found):
                return False
        self.section = replace(before, calibration=better, known_ends=before.ends)
        old, new = before.residual.times, self.section.residual.times

        def carried_over(signals: np.ndarray) -> np.ndarray:
            return resampled(signals.real, old, new, np.ones_like)

        self._muted = nearest(self._muted, old, new)
        for number, flaw in enumerate(self.fitted):
            echoes = carried_over(flaw.echoes)
            error = carried_over(flaw.error)
            moved = [shapes[number], *flaw.shapes[1:]]
            self.fitted[number] = replace(
                flaw, shapes=moved, echoes=echoes, error=error, wall=0 * echoes
            )
        return True

    def _search_for_each_again(self) -> None:
        """Give each flaw further shapes, since its search ran in a metal that has proved wrong."""
        for number, flaw in enumerate(self.fitted):
            search = Searches(self.residual(but=flaw), [], self.section.comm).at(flaw.peak)
            if search.sketch:
                found = search.run([flaw.peak]).shapes[:2]
                self.fitted[number] = replace(flaw, shapes=[flaw.shapes[0], *found])

    def _fit_each(self, improve: bool) -> None:
        """Measure each flaw beside the others. If they may `improve`, one that fails is dropped."""
        for flaw in list(self.fitted):
            residual = self.residual(but=flaw)
            number = [e is flaw for e in self.fitted].index(True)
            least = LEAST_SCORE * (improve or flaw.is_on_trial)
            again = self._refitted(flaw.peak, flaw.shapes, flaw.scan, residual, improve, least)
            self.fitted[number : number + 1] = [again] if again else []


def _with_a_mouth_first(flaw: FittedFlaw) -> FittedFlaw:
    """Return a crack with the best of its shapes that break the wall in front, if it has any.

    A wall that was fitted alone has taken up the echo of the crack's corner. If it were fitted
    beside a buried crack, it would keep that echo for good.
    """
    if flaw.shapes[0].kind != "crack":
        return flaw
    first = next(filter(_is_a_wall_crack, flaw.shapes), flaw.shapes[0])
    return replace(flaw, shapes=[first, *(each for each in flaw.shapes if each is not first)])


def _is_a_wall_crack(shape: Trial) -> bool:
    return isinstance(shape, Candidate) and shape.kind == "crack" and shape.family.breaks == "wall"


def _error_of(echoes: np.ndarray, sizing: AnySizing, residual: Residual) -> np.ndarray:
    """Return a share of a flaw's echoes, and the unmodelled ones that come again from a face."""
    error = max(_LEAST_ECHO_ERROR, math.sqrt(sizing.model_error)) * echoes
    plate, (_, top, height, width, *_) = residual.experiment.plate, sizing.best.measures[0]
    for distance in () if sizing.misfit.has_multiples else (top, plate.thickness - top - height):
        # A mirror of the flaw's width returns this share of its own echo from a face.
        share = width / math.sqrt(2 * max(distance, 0) * residual.wavelength + 4 * width**2 + 1e-30)
        earlier = residual.times - 2 * distance / plate.speed
        again = resampled(echoes.real, residual.times, earlier, np.ones_like)
        error += np.float32(share) * again * (earlier > residual.times[0])
    return np.asarray(error)
