"""The loop of the inspection: fit the faces band by band, and add each flaw that beats them."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dolfinx_fwi.case.outline import Outline
from dolfinx_fwi.engines.in_any_part import FlawShape, LocalEchoes
from dolfinx_fwi.engines.sound_part import OutlinedPart
from dolfinx_fwi.fitting.band_fit import BandFit
from dolfinx_fwi.fitting.drawn_part import LOWEST_TOP, DrawnPart, PartState
from dolfinx_fwi.inspection.any_part.leaps import Leap, best_leap
from dolfinx_fwi.inspection.any_part.matched import Matched, matched
from dolfinx_fwi.inspection.any_part.rivalry import Rivalry
from dolfinx_fwi.inspection.any_part.search import (
    Search,
    Trial,
    box_about,
    starts_about,
    stretched,
)
from dolfinx_fwi.inspection.any_part.toes import at_a_toe
from dolfinx_fwi.inspection.trial import finely
from dolfinx_fwi.runtime.log import counted, log
from dolfinx_fwi.thresholds import GHOST_SHARE, LEAST_SCORE, PEAK_OVER_THE_MEAN, SMALLEST_FLAW

# Over the probe's frequency: the top of each band. And the most marches that each may take.
TOPS, _MOST_MARCHES = (LOWEST_TOP, 0.5, 0.7, 0.9, 1.1), (2, 3, 5, 2, 4)
# Flaws are sought from this band on, by which the faces have come within a cycle.
_FIRST_SEARCH = 2
# The first flaw sends the fit back to this band.
_AGAIN_FROM = 1
# A band is marched again while a step would leave less than this share of the misfit.
_STILL_FALLING = 0.8
_PEAKS_TRIED, _MOST_FLAWS, _MOST_LEAPS = 3, 6, 4
# A leap is rough, and has one figure where a flaw has several. So it wins with this share of what
# the flaw explains. A true flaw is still there after it.
_AS_GOOD = 0.4
# In wavelengths: a peak this near to a flaw is a part of it.
_SAME_FLAW = 0.8
# In wavelengths: a flaw whose points move by less has settled.
_SETTLED = 0.08


@dataclass(frozen=True)
class Progress:
    """What has been found before a march.

    Attributes:
        band: The number of its band, in which there have been so many `marches` before.
        leaps: How many the faces have made.
        has_begun_again: Whether a flaw has sent the fit back to the drawing.
    """

    state: PartState
    shapes: tuple[FlawShape, ...] = ()
    band: int = 0
    marches: int = 0
    leaps: int = 0
    has_begun_again: bool = False

    @property
    def is_the_bands_last(self) -> bool:
        """Whether this march is the last that its band may take."""
        return self.marches + 1 >= _MOST_MARCHES[self.band]

    def to_json(self, drawn: DrawnPart) -> dict[str, Any]:
        """Return plain values. The faces are their nodes' moves, which mean the same anywhere."""
        moves = (self.state.faces @ drawn.modes).view(float)
        stored = asdict(replace(self, state=replace(self.state, faces=moves)))
        return dict(json.loads(json.dumps(stored, default=np.ndarray.tolist)))

    @classmethod
    def from_json(cls, stored: dict[str, Any], drawn: DrawnPart) -> "Progress":
        """Return the inverse of `to_json`."""
        state = PartState(**{name: np.array(each) for name, each in stored["state"].items()})
        state = replace(state, faces=np.linalg.lstsq(drawn.modes.view(float).T, state.faces)[0])
        shapes = [
            FlawShape(each["family"], np.array(each["numbers"]), each["station"])
            for each in stored["shapes"]
        ]
        return cls(**(stored | {"state": state, "shapes": tuple(shapes)}))


@dataclass(frozen=True)
class Found:
    """A flaw's fits, the best first, and the search that can vary it."""

    trials: list[Trial]
    search: Search

    @property
    def best(self) -> Trial:
        return self.trials[0]


class Stage:
    """One march, and what it shows. Collective.

    The cracks that are known are cut into the part, so its echoes and its derivatives hold every
    wave that meets them, in any metal. Boundary elements tell how those echoes change with a
    crack's shape, and give the whole echoes of holes and of new flaws.

    Attributes:
        flaws: Those that are in the model.
        filtered: The matched filter of what they leave.
    """

    def __init__(self, drawn: DrawnPart, progress: Progress) -> None:
        self.drawn, self._wavelength = drawn, drawn.wavelength
        state, top = progress.state, TOPS[progress.band]
        outline = drawn.outline(state)
        shapes = _still_in(outline, progress.shapes, drawn.wavelength)
        cuts = {n: e.cut(outline, drawn.wavelength) for n, e in enumerate(shapes) if e.is_a_crack}
        self.part = drawn.marched(state, top, list(cuts.values()))
        self._earlier: list[tuple[FlawShape, LocalEchoes, np.ndarray]] = []
        for number, shape in enumerate(shapes):
            if shape.is_a_crack:
                others = [cut for n, cut in cuts.items() if n != number]
                box = box_about([shape.line(outline)], drawn.wavelength)
                uncut = drawn.marched(state, top, others, within=box)
                table = self._echoes_about([shape], uncut)
                asked = uncut.band.omega, drawn.pairs
                table.correct(shape, self.part.spectra(*asked) - uncut.spectra(*asked))
            else:
                table = self._echoes_about([shape], self.part)
            self._earlier.append((shape, table, table.spectra(shape)))
        of_holes = sum(spectra for shape, _, spectra in self._earlier if not shape.is_a_crack)
        self.fit = BandFit(drawn, state, self.part, of_holes)
        self.rivalry = Rivalry(self.fit, sum(spectra for _, _, spectra in self._earlier))
        self.flaws: list[Found] = []
        self.leap: Leap | None = None
        self._may_leap = progress.leaps < _MOST_LEAPS

    def _echoes_about(self, shapes: list[FlawShape], part: OutlinedPart) -> LocalEchoes:
        box = box_about([shape.line(part.outline) for shape in shapes], self._wavelength)
        return LocalEchoes(part, box, self.drawn.pairs, self._wavelength, self.drawn.comm)

    @property
    def has_moved_a_flaw(self) -> bool:
        """Whether a flaw has come, gone or changed, so that the part which was marched is stale."""
        before = [shape.line(self.part.outline) for shape, _, _ in self._earlier]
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
        return left > _STILL_FALLING and not (self.leap or self.has_moved_a_flaw)

    def residual(self, but: Found | None = None) -> np.ndarray:
        """Return what the flaws leave, if need be `but` for one of them."""
        spectra = [flaw.best.spectra for flaw in self.flaws if flaw is not but]
        return self.rivalry.sound - sum(map(self.fit.shown, spectra))

    def filter(self, residual: np.ndarray) -> Matched:
        """Return its matched filter, once the sound part has explained what it can."""
        return matched(self.fit, self.rivalry.unexplained(residual))

    def score(self, flaw: Found, filtered: Matched) -> float:
        """Return what a flaw of the model explains, over what grain would."""
        line = finely(flaw.best.shape.line(self.part.outline))
        explained = self.rivalry.cost(self.residual(flaw)) - self.rivalry.cost(self.residual())
        return explained / float(filtered.metal.noise_at(line).min())

    def refit_flaws(self) -> None:
        """Fit again the flaws of the march before, each beside the others."""
        for number, (shape, table, _) in enumerate(self._earlier):
            later = [spectra for _, _, spectra in self._earlier[number + 1 :]]
            residual = self.residual() - sum(map(self.fit.shown, later))
            search = Search(self.rivalry, table, residual)
            starts = [shape, *stretched(shape, self.part.outline, self._wavelength)]
            if trials := search.best(starts):
                self.flaws.append(Found(trials, search))

    def judge_flaws(self, least: float, seeks_another: bool) -> None:
        """Add a flaw that has the `least` score, if one is sought, and drop those without it.

        A flaw changes the fit of the faces, so one march adds no more than one.
        """
        self.filtered = self.filter(self.residual())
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
            if all(np.abs(line - place).min() > _SAME_FLAW * self._wavelength for line in lines)
        ]

    def _find_another(self, least: float) -> None:
        residual, candidates = self.residual(), []
        for place, _ in self.open_peaks()[:_PEAKS_TRIED]:
            if starts := starts_about(self.part.outline, place, self._wavelength):
                search = Search(self.rivalry, self._echoes_about(starts, self.part), residual)
                candidates.append(Found(search.best(starts), search))
        if not candidates:
            return
        self.flaws.append(
            min(candidates, key=lambda each: (self._is_a_speck(each), each.best.cost))
        )
        if self._faces_explain(self.flaws[-1], least):
            self.flaws.pop()
            return
        is_likely = self.score(self.flaws[-1], self.filtered) > least / 4
        # A strong flaw raises the noise, so it is judged by what it leaves.
        filtered = self.filter(self.residual()) if is_likely else self.filtered
        if not self._passes(self.flaws[-1], filtered, least):
            self.flaws.pop()
            return
        self.filtered = filtered

    def _faces_explain(self, flaw: Found, least: float) -> bool:
        """Return whether a leap of the faces explains a new flaw's echoes, and if so note it."""
        score = self.score(flaw, self.filtered)
        if not self._may_leap or score < least / 2:
            return False
        residual = self.residual(flaw)
        leap = best_leap(self.fit, self.rivalry.unexplained(residual))
        explained = self.rivalry.cost(residual) - self.rivalry.cost(self.residual())
        print("   leap", leap.explained / explained, score, np.flatnonzero(leap.faces), leap.faces.sum())
        if leap.explained > _AS_GOOD * explained:
            self.leap = leap
        return self.leap is not None

    def _is_a_speck(self, flaw: Found) -> bool:
        line = flaw.best.shape.line(self.part.outline)
        return bool(np.abs(line - line[:, None]).max() < SMALLEST_FLAW * self._wavelength)

    def error_of_flaws(self, filtered: Matched) -> float:
        """Return the score that the error of the strongest flaw's echoes may reach."""
        return GHOST_SHARE * max((self.score(flaw, filtered) for flaw in self.flaws), default=0.0)

    def _passes(self, flaw: Found, filtered: Matched, least: float) -> bool:
        needed = least + self.error_of_flaws(filtered)
        return not self._is_a_speck(flaw) and self.score(flaw, filtered) > needed

    def next_progress(self, before: Progress) -> Progress:
        """Return the state after this stage's step, with its flaws."""
        state = self.fit.next_state(self.rivalry.step(self.residual()))
        if self.flaws and not before.has_begun_again:
            return self._begun_again(state)
        after = replace(before, marches=before.marches + 1)
        if self.leap:
            leapt = replace(state, faces=state.faces + self.leap.faces)
            state = leapt if self.drawn.outline(leapt).is_simple else state
            after = replace(before, leaps=before.leaps + 1)
        elif before.band + 1 < len(TOPS) and (self.has_settled or before.is_the_bands_last):
            after = replace(before, band=before.band + 1, marches=0)
        old, new = self.part.outline, self.drawn.outline(state)
        shapes = tuple(flaw.best.shape.kept_in_place(old, new) for flaw in self.flaws)
        return replace(after, state=state, shapes=shapes)

    def _begun_again(self, state: PartState) -> Progress:
        """Return to the drawing and to a low band, since the faces have bent to fit the flaws."""
        state, shapes = replace(state, faces=self.drawn.start.faces), []
        for shape in (flaw.best.shape for flaw in self.flaws):
            snapped = shape.is_a_crack and at_a_toe(self.drawn, state, shape.line(self.part.outline))
            state, shape = snapped or (state, shape)
            shapes.append(shape)
        return Progress(state, tuple(shapes), _AGAIN_FROM, has_begun_again=True)


def _still_in(
    outline: Outline, shapes: tuple[FlawShape, ...], wavelength: float
) -> list[FlawShape]:
    """Return the shapes that fit an outline. A crack that a face has come up to now breaks it."""
    kept = []
    for shape in shapes:
        choices = [shape, *shape.from_faces(outline, wavelength / 2)]
        kept += [each for each in choices if each.fits_in(outline, wavelength)][:1]
    return kept


def last_stage(drawn: DrawnPart, progress: Progress, keep: Callable[[Progress], None]) -> Stage:
    """Go on from some progress to the end. `keep` is called before each march. Collective."""
    while True:
        keep(progress)
        stage, is_last_band = Stage(drawn, progress), progress.band == len(TOPS) - 1
        stage.refit_flaws()
        if progress.band >= _FIRST_SEARCH:
            # What an unsettled flaw leaves would be taken for others.
            seeks_another = not stage.flaws or stage.has_settled or progress.is_the_bands_last
            stage.judge_flaws(LEAST_SCORE if is_last_band else LEAST_SCORE / 2, seeks_another)
        log.info(
            "Fitted the faces up to %.2g MHz: %.1f %% is left, with %s",
            *(stage.part.band.top / 1e6, 100 * stage.fit.left, counted(len(stage.flaws), "flaw")),
        )
        if is_last_band and (stage.has_settled or progress.is_the_bands_last):
            return stage
        progress = stage.next_progress(progress)
        del stage
