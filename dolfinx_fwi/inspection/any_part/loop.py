"""The loop of the inspection: fit the faces band by band, and add each flaw that beats them."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dolfinx_fwi.fitting.band_fit import BandFit
from dolfinx_fwi.fitting.drawn_part import LOWEST_TOP, DrawnPart, PartState
from dolfinx_fwi.inspection.any_part.matched import Matched, matched
from dolfinx_fwi.inspection.any_part.rivalry import Rivalry
from dolfinx_fwi.inspection.any_part.search import (
    Search,
    Trial,
    box_about,
    starts_about,
    stretched,
)
from dolfinx_fwi.inspection.trial import finely
from dolfinx_fwi.runtime.log import counted, log
from dolfinx_fwi.scattering.in_any_part import FlawShape, LocalEchoes
from dolfinx_fwi.thresholds import GHOST_SHARE, LEAST_SCORE, PEAK_OVER_THE_MEAN, SMALLEST_FLAW

# Over the probe's frequency: the band's top in each march.
TOPS = (LOWEST_TOP, LOWEST_TOP, 0.5, 0.7, 0.7, 0.9, 1.1, 1.1)
# Flaws are sought once so many marches have brought the faces within a cycle.
_FIRST_SEARCH = 3
# The last band is marched again while its flaws come and go, or while a march leaves less than
# this share of what the one before left; but no more than so many times.
_STILL_FALLING, _REPEATS = 0.85, 5
_PEAKS_TRIED, _MOST_FLAWS = 3, 6
# In wavelengths: a peak this near to a flaw is a part of it.
_SAME_FLAW = 0.8


@dataclass(frozen=True)
class Progress:
    """What has been found before the march of some number, and the share that it `left`."""

    marches: int
    state: PartState
    shapes: tuple[FlawShape, ...] = ()
    left: float = 1.0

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
        return cls(stored["marches"], state, tuple(shapes), stored["left"])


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

    Attributes:
        flaws: Those that are in the model.
        filtered: The matched filter of what they leave.
    """

    def __init__(self, drawn: DrawnPart, progress: Progress) -> None:
        self.drawn, self._wavelength = drawn, drawn.wavelength
        self.part = drawn.marched(progress.state, TOPS[min(progress.marches, len(TOPS) - 1)])
        shapes = [s for s in progress.shapes if s.fits_in(self.part.outline, drawn.wavelength)]
        tables = [self._echoes_about([shape]) for shape in shapes]
        spectra = [table.spectra(shape) for table, shape in zip(tables, shapes, strict=True)]
        self.fit = BandFit(drawn, progress.state, self.part, sum(spectra))
        self.rivalry = Rivalry(self.fit, sum(spectra))
        self.flaws: list[Found] = []
        self._earlier = list(zip(shapes, tables, spectra, strict=True))

    def _echoes_about(self, shapes: list[FlawShape]) -> LocalEchoes:
        box = box_about([shape.line(self.part.outline) for shape in shapes], self._wavelength)
        return LocalEchoes(self.part, box, self.drawn.pairs, self._wavelength, self.drawn.comm)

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

    def find_flaws(self, least: float) -> None:
        """Add flaws until no peak leads to one with the `least` score, and drop those without."""
        self.filtered = self.filter(self.residual())
        while len(self.flaws) < _MOST_FLAWS and self._find_another(least):
            pass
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

    def _find_another(self, least: float) -> bool:
        residual, candidates = self.residual(), []
        for place, _ in self.open_peaks()[:_PEAKS_TRIED]:
            if starts := starts_about(self.part.outline, place, self._wavelength):
                search = Search(self.rivalry, self._echoes_about(starts), residual)
                candidates.append(Found(search.best(starts), search))
        if not candidates:
            return False
        self.flaws.append(
            min(candidates, key=lambda each: (self._is_a_speck(each), each.best.cost))
        )
        is_likely = self.score(self.flaws[-1], self.filtered) > least / 4
        # A strong flaw raises the noise, so it is judged by what it leaves.
        filtered = self.filter(self.residual()) if is_likely else self.filtered
        if not self._passes(self.flaws[-1], filtered, least):
            self.flaws.pop()
            return False
        self.filtered = filtered
        return True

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
        shapes = tuple(flaw.best.shape for flaw in self.flaws)
        return Progress(before.marches + 1, state, shapes, self.fit.left)


def last_stage(drawn: DrawnPart, progress: Progress, keep: Callable[[Progress], None]) -> Stage:
    """Go on from some progress to the end. `keep` is called before each march. Collective."""
    while True:
        keep(progress)
        stage, is_last_band = Stage(drawn, progress), progress.marches >= len(TOPS) - 1
        stage.refit_flaws()
        if progress.marches >= _FIRST_SEARCH:
            stage.find_flaws(LEAST_SCORE if is_last_band else LEAST_SCORE / 2)
        log.info(
            "Fitted the faces up to %.2g MHz: %.1f %% is left, with %s",
            *(stage.part.band.top / 1e6, 100 * stage.fit.left, counted(len(stage.flaws), "flaw")),
        )
        has_settled = len(stage.flaws) == len(progress.shapes)
        has_settled &= stage.fit.left > _STILL_FALLING * progress.left
        if is_last_band and (has_settled or progress.marches >= len(TOPS) - 1 + _REPEATS):
            return stage
        progress = stage.next_progress(progress)
        del stage
