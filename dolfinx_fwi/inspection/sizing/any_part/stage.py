"""One march set against a capture: the fit of its faces and its flaws, and the step to the next."""

from dataclasses import dataclass, replace

import numpy as np

from dolfinx_fwi.engines.in_any_part import CRACK, FACE_CRACK, FlawShape
from dolfinx_fwi.fitting.band_fit import BandFit
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.inspection.sizing.any_part.march import KnownFlaw, March
from dolfinx_fwi.inspection.sizing.any_part.matched import Matched, matched
from dolfinx_fwi.inspection.sizing.any_part.mirrors import bright_mirrors, mirrors_about
from dolfinx_fwi.inspection.sizing.any_part.progress import TOPS, Progress
from dolfinx_fwi.inspection.sizing.any_part.rivalry import Rivalry
from dolfinx_fwi.inspection.sizing.any_part.search import (
    LocalSearch,
    TriedShape,
    starts_about,
    stretched,
)
from dolfinx_fwi.inspection.sizing.any_part.sight import is_searched
from dolfinx_fwi.inspection.sizing.trial import finely
from dolfinx_fwi.thresholds import (
    GHOST_SHARE,
    PEAK_OVER_THE_MEAN,
    SAME_FLAW,
    SMALLEST_FLAW,
)

# A band is marched again while a step would leave less than this share of the misfit.
_STILL_FALLING = 0.8
_PEAKS_TRIED, _MOST_FLAWS = 3, 6
# In wavelengths: a flaw whose points move by less has settled.
_SETTLED = 0.08


@dataclass(frozen=True)
class Found:
    """A flaw's fits, the best first, and the search that can vary it."""

    trials: list[TriedShape]
    search: LocalSearch

    @property
    def best(self) -> TriedShape:
        return self.trials[0]

    @property
    def breaking(self) -> TriedShape | None:
        """The best fit that breaks a face, if the best of all is a buried crack."""
        if self.best.shape.family != CRACK:
            return None
        return next((each for each in self.trials if each.shape.family == FACE_CRACK), None)


class Stage:
    """A capture against one march, whose known flaws are fitted again. Collective.

    Attributes:
        flaws: Those that are in the model.
        filtered: The matched filter of what they leave, once they have been judged.
        filtered_with_flaws: That of all that the sound part leaves.
    """

    def __init__(self, drawn: DrawnPart, march: March) -> None:
        self.drawn, self.march, self.part = drawn, march, march.part
        self._wavelength = drawn.wavelength
        of_holes = sum(known.spectra for known in march.flaws if not known.shape.is_a_crack)
        self.fit = BandFit(drawn, march.progress.state, self.part, of_holes)
        self.rivalry = Rivalry(self.fit, sum(known.spectra for known in march.flaws))
        self.flaws: list[Found] = []
        self._refit_flaws()

    @property
    def likelihood(self) -> float:
        """Its logarithm for one sample, after this stage's step. It compares fits of one band."""
        weights = self.fit.weights[self.fit.usable > 0.5]
        return float(np.log(weights).mean() - np.log(self.rivalry.cost(self.residual())) / 2)

    @property
    def left_after_its_step(self) -> float:
        """The share of the usable A-scans' energy that this stage's step would leave."""
        fit, is_used = self.fit, self.fit.usable > 0.5
        unexplained = self.rivalry.unexplained(self.residual())[is_used] / fit.weights[is_used]
        return float(np.sum(unexplained**2) / np.sum(fit.measured[is_used] ** 2))

    @property
    def has_moved_a_flaw(self) -> bool:
        """Whether a flaw has come, gone or changed, so that the part which was marched is stale."""
        before = [known.shape.line(self.part.outline) for known in self.march.flaws]
        after = [flaw.best.shape.line(self.part.outline) for flaw in self.flaws]
        return len(before) != len(after) or any(
            old.shape != new.shape or np.abs(new - old).max() > _SETTLED * self._wavelength
            for old, new in zip(before, after, strict=True)
        )

    @property
    def has_settled(self) -> bool:
        """Whether a further march would change little."""
        residual = self.residual()
        left = np.sum(self.rivalry.unexplained(residual) ** 2) / np.sum(residual**2)
        return left > _STILL_FALLING and not self.has_moved_a_flaw

    def residual(self, but: Found | None = None) -> np.ndarray:
        """Return what the flaws leave, if need be `but` for one of them."""
        spectra = [flaw.best.spectra for flaw in self.flaws if flaw is not but]
        return self.rivalry.sound - sum(map(self.fit.shown, spectra))

    def filter(self, residual: np.ndarray) -> Matched:
        """Return a residual's matched filter, once the sound part has explained what it can."""
        return matched(self.fit, [self.rivalry.unexplained(residual)])[0]

    def explained_by(self, flaw: Found) -> float:
        """Return the sum of squares that a flaw of the model explains, and no face can."""
        return self.rivalry.cost(self.residual(flaw)) - self.rivalry.cost(self.residual())

    def score(self, flaw: Found, filtered: Matched) -> float:
        """Return what a flaw explains, over what grain would."""
        line = finely(flaw.best.shape.line(self.part.outline))
        return self.explained_by(flaw) / float(filtered.metal.noise_at(line).min())

    def _refit_flaws(self) -> None:
        """Fit again the flaws of the march, each beside the others."""
        for number, known in enumerate(self.march.flaws, 1):
            later = [other.spectra for other in self.march.flaws[number:]]
            residual = self.residual() - sum(map(self.fit.shown, later))
            if found := self._refitted(known, residual):
                self.flaws.append(found)

    def _refitted(self, known: KnownFlaw, residual: np.ndarray) -> Found | None:
        outline, shape = self.part.outline, known.shape
        if not shape.is_a_crack:
            # A hole may stand in for a crack that the faces of an earlier march have hidden.
            return self._searched_about(complex(shape.line(outline).mean()), residual, shape)
        search = LocalSearch(self.rivalry, known.echoes, residual)
        trials = search.best([shape, *stretched(shape, outline, self._wavelength)])
        return Found(trials, search) if trials else None

    def _searched_about(
        self, place: complex, residual: np.ndarray, *known: FlawShape
    ) -> Found | None:
        """Return the fits of all shapes that might echo from a place, and of any `known` ones."""
        mirrors = mirrors_about(self.fit, self.rivalry.unexplained(residual), place)
        starts = [*known, *starts_about(self.part.outline, place, mirrors, self._wavelength)]
        if not (starts := [each for each in starts if self._is_searched(each)]):
            return None
        search = LocalSearch(self.rivalry, self.march.echoes_about(starts), residual)
        trials = search.best(starts)
        return Found(trials, search) if trials else None

    def judge_flaws(self, least: float, seeks_another: bool) -> None:
        """Add a flaw that has the `least` score, if one is sought, and drop those without it.

        A flaw changes the fit of the faces, so one march adds no more than one.
        """
        residuals = [self.residual(), self.rivalry.sound] if self.flaws else [self.rivalry.sound]
        both = matched(self.fit, [self.rivalry.unexplained(each) for each in residuals])
        self.filtered, self.filtered_with_flaws = both[0], both[-1]
        if seeks_another and len(self.flaws) < _MOST_FLAWS:
            self._find_another(least)
        for flaw in self.flaws[::-1]:
            if not self._passes(flaw, self.filtered, least):
                self.flaws = [other for other in self.flaws if other is not flaw]
                self.filtered = self.filter(self.residual())

    def open_peaks(self) -> list[tuple[complex, float]]:
        """Return the peaks that lie apart from every flaw, and above the error of their echoes."""
        level = PEAK_OVER_THE_MEAN + self.error_of_flaws(self.filtered) / 5
        lines = [finely(flaw.best.shape.line(self.part.outline)) for flaw in self.flaws]
        return [
            (place, height)
            for place, height in self.filtered.peaks(level, self._wavelength)
            if all(np.abs(line - place).min() > SAME_FLAW * self._wavelength for line in lines)
        ]

    def _places_to_try(self, residual: np.ndarray) -> list[complex]:
        """Return the highest peaks. Until a flaw has been found, the brightest mirrors follow."""
        peaks = np.array([place for place, _ in self.open_peaks()], complex)
        places = peaks[is_searched(self.drawn, peaks)][:_PEAKS_TRIED].tolist()
        if self.flaws:
            return list(places)
        mirrors = bright_mirrors(self.fit, self.rivalry.unexplained(residual), self.filtered.metal)
        reach = SAME_FLAW * self._wavelength
        apart = [e for e in mirrors if all(abs(e - p) > reach for p in places)]
        return [*places, *apart]

    def _find_another(self, least: float) -> None:
        residual = self.residual()
        tried = [self._searched_about(place, residual) for place in self._places_to_try(residual)]
        candidates = list(filter(None, tried))
        if not candidates:
            return
        self.flaws.append(min(candidates, key=lambda each: (self.is_a_speck(each), each.best.cost)))
        is_likely = self.score(self.flaws[-1], self.filtered) > least / 4
        # A strong flaw raises the noise, so it is judged by what it leaves.
        filtered = self.filter(self.residual()) if is_likely else self.filtered
        if not self._passes(self.flaws[-1], filtered, least):
            self.flaws.pop()
            return
        self.filtered = filtered

    def is_a_speck(self, flaw: Found) -> bool:
        """Return whether it is too small to count as a flaw."""
        line = flaw.best.shape.line(self.part.outline)
        return bool(np.abs(line - line[:, None]).max() < SMALLEST_FLAW * self._wavelength)

    def _is_searched(self, shape: FlawShape) -> bool:
        return bool(is_searched(self.drawn, shape.line(self.part.outline)).all())

    def error_of_flaws(self, filtered: Matched) -> float:
        """Return the score that the error of the strongest flaw's echoes may reach."""
        return GHOST_SHARE * max((self.score(flaw, filtered) for flaw in self.flaws), default=0.0)

    def _passes(self, flaw: Found, filtered: Matched, least: float) -> bool:
        needed = least + self.error_of_flaws(filtered)
        may_be_a_flaw = self._is_searched(flaw.best.shape) and not self.is_a_speck(flaw)
        return may_be_a_flaw and self.score(flaw, filtered) > needed

    def next_progress(self) -> Progress:
        """Return the state after this stage's step, with its flaws."""
        before = self.march.progress
        state = self.fit.next_state(self.rivalry.step(self.residual()))
        after = replace(before, marches=before.marches + 1)
        if before.band + 1 < len(TOPS) and (self.has_settled or before.is_the_bands_last):
            after = replace(before, band=before.band + 1, marches=0)
        old, new = self.part.outline, self.drawn.outline(state)
        shapes = tuple(flaw.best.shape.kept_in_place(old, new) for flaw in self.flaws)
        return replace(after, state=state, shapes=shapes)
