"""The loop of an inspection: image what is left, propose a flaw, and keep it if its score says so."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dolfinx_fwi.imaging.residual import Residual, resampled
from dolfinx_fwi.inspection.decision import LEAST_SCORE
from dolfinx_fwi.inspection.flaws import flaws_of
from dolfinx_fwi.inspection.path_gains import family_of, view_arrivals
from dolfinx_fwi.inspection.refit import can_refit, refitted, shear_speed_of
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.screening import Peak, main_view, remeasured, screen
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing import AnySizing
from dolfinx_fwi.inspection.trial import Trial
from dolfinx_fwi.runtime.log import log

# A rough fit is worth a whole search if it has this share of a flaw's score.
_PROMISING = 0.3
# So many peaks are compared, down to this share of the strongest, since a ghost can outshine its flaw.
_RIVAL_PEAKS, _RIVAL_SHARE = 5, 0.2
# The share of a flaw's fitted echoes that is in error at best.
_LEAST_ECHO_ERROR = 0.2
# The calibration is fitted in turn with the first flaw, until no speed changes by these shares.
_ROUNDS, _SETTLED = 4, (0.001, 0.004)


@dataclass(frozen=True)
class FittedFlaw:
    """A shape that passed, with what the loop needs of it once its misfit has been let go.

    Attributes:
        point: The peak at which its search began.
        shapes: The best first, and then its rivals.
        echoes: Its fitted signals; `wall` is what they correct of the wall's.
        error: The share of its echoes that is in error.
        flaws: As it is reported: one flaw, or a pair of holes.
    """

    point: np.ndarray
    shapes: list[Trial]
    scan: list[list[float]]
    echoes: np.ndarray
    wall: np.ndarray
    error: float
    flaws: list[Flaw]

    def to_json(self) -> dict[str, Any]:
        """What a checkpoint keeps of it."""
        shapes = [[shape.name, shape.numbers.tolist()] for shape in self.shapes]
        return {"place": self.point.tolist(), "shapes": shapes, "scan": self.scan}


def _sketch(section: Section, search: Any, peaks: list[Peak]) -> tuple[Peak, AnySizing | None]:
    """The most likely of the strongest peaks, with a rough fit there if that shows promise."""
    main, wavelength = main_view(section.residual), section.residual.wavelength
    bright = [peak for peak in peaks if peak.over_noise > _RIVAL_SHARE * peaks[0].over_noise]
    direct = [peak for peak in bright if peak.views[0] == main]
    tried: dict[Peak, AnySizing] = {}
    for peak in (peaks[0], *direct[:2], *bright):
        if len(tried) == _RIVAL_PEAKS or any(
            math.dist(peak.point, e.point) < wavelength for e in tried
        ):
            continue
        if sizing := search.sketch(peak):
            print(
                f"   sketch {peak.place * 1e3:.1f} {peak.views[0]} on {peak.over_noise:.0f} st {peak.strength:.2f} bias {peak.bias:.0f}: {sizing.best.name} gain {sizing.gain:.0f} score {sizing.score:.0f} err {sizing.model_error:.2f}",
                flush=True,
            )
            tried[peak] = sizing
            if peak == peaks[0] and peak in direct and sizing.score > LEAST_SCORE:
                break
    hopeful = [peak for peak, sizing in tried.items() if sizing.score > _PROMISING * LEAST_SCORE]
    best = max(hopeful, key=lambda e: tried[e].gain / tried[e].misfit.share, default=None)
    return (best, tried[best]) if best else (peaks[0], None)


def settled(section: Section) -> Section:
    """The section under the calibration that its strongest flaw agrees with. Collective."""
    for _ in range(_ROUNDS):
        found, peaks = section.calibration, _standing(section, section.screening.peaks)
        if not (found and peaks and section.experiment.specimen.dimension == 2):
            break
        if not (sizing := _sketch(section, section.search_in(section.residual), peaks)[1]):
            break
        start = found
        if shear := shear_speed_of(sizing):
            spread = found.spread | {"shear_speed": _SETTLED[1] * shear}
            start = replace(found, shear_speed=shear, spread=spread)
        # The echo that gave the pulse has had its shadows fitted, and a later one has not.
        if can_refit(section) and (shear or found.reference != "back wall"):
            start = refitted(section, start, sizing.misfit.echoes(sizing.best, section.residual)[0])
        speeds = np.array([[each.wave_speed, each.shear_speed or 1] for each in (found, start)])
        if start is not found:
            section = replace(section, calibration=start)
            log.info("With a flaw's echoes, the speeds are %.0f and %.0f m/s", *speeds[1])
        if np.all(np.abs(speeds[1] / speeds[0] - 1) < _SETTLED):
            break
    return section


def _standing(section: Section, peaks: list[Peak]) -> list[Peak]:
    stands_out = section.screening.stands_out
    return [e for e in peaks if stands_out(e) and not section.is_beyond_an_end(e.place.real)]


class Model:
    """A section and its flaws, as far as they have been found. Every method is collective.

    Attributes:
        ghosts: Peaks that went with a flaw's echoes, each with that flaw's first outline.
        screening: Of what the flaws leave, once `search` has ended.
    """

    def __init__(self, section: Section) -> None:
        self.section = self.first = section
        self.fitted, self.ghosts = list[FittedFlaw](), list[tuple[Peak, np.ndarray]]()
        self.screening = section.screening
        self._pending = _standing(section, section.screening.peaks)
        self._muted = np.zeros(section.residual.signals.shape, np.float32)
        self._cluttered: dict[int, float] = {}

    def residual(self, but: FittedFlaw | None = None) -> Residual:
        """What the flaws leave unexplained, if need be `but` for one of them."""
        residual = self.section.residual
        for each in (each for each in self.fitted if each is not but):
            residual = residual.less(each.echoes + each.wall, each.error * each.echoes)
        return residual

    def _kept(self, sizing: AnySizing, residual: Residual) -> FittedFlaw | None:
        """The flaw that a fit has found, if its score passes."""
        print(
            f"   FIT {sizing.best.name} {np.round(sizing.best.measures[0] * 1e3, 2)} gain {sizing.gain:.0f} score {sizing.score:.0f} err {sizing.model_error:.2f} left {sizing.left_over:.2f} g {np.round(sizing.misfit.gains.fit(sizing.misfit.modelled(sizing.best), sizing.misfit.data).factors[[0, 1, 2, 3, 4, 6]], 2)}",
            flush=True,
        )
        if self.section.comm.bcast(sizing.score) < LEAST_SCORE:
            return None
        error = max(_LEAST_ECHO_ERROR, math.sqrt(sizing.model_error))
        flaws = flaws_of(self.section, self.first.screening, sizing)
        signals = sizing.misfit.echoes(sizing.best, residual)
        return FittedFlaw(
            sizing.misfit.point, sizing.shapes, list(sizing.scan), *signals, error, flaws
        )

    def _add(self, flaw: FittedFlaw) -> None:
        self.fitted.append(flaw)
        before = {(peak.point.tobytes(), peak.views): peak for peak in self._pending}
        self._remeasure()
        for peak in self._pending:
            del before[peak.point.tobytes(), peak.views]
        self.ghosts += [(peak, flaw.shapes[0].points[0]) for peak in before.values()]

    def _remeasure(self) -> None:
        residual = self.residual()
        residual = replace(residual, clutter=np.hypot(residual.clutter, self._muted))
        peaks = _standing(self.section, remeasured(residual, self._pending))
        self._pending = [peak for peak in peaks if self._is_open(peak)]

    def _is_open(self, peak: Peak) -> bool:
        """Whether a peak lies apart from the flaws, and above the clutter of its family of paths."""
        reach = self.section.residual.wavelength / 2
        apart = all(each.shapes[0].gap(peak.point[None]) > reach for each in self.fitted)
        return apart and peak.over_noise > self._cluttered.get(family_of(peak.views[0]), 0)

    def _reject(self, peak: Peak) -> None:
        """Take a peak for clutter. Its echo then counts as noise, so that its ghosts go with it."""
        residual, view = self.residual(), peak.views[0]
        names, times, _ = view_arrivals(residual, peak.point, residual.experiment.plate)
        for arrivals in times[np.array(names) == view]:
            close = np.abs(residual.times - arrivals[:, None]) < 2 / residual.centre
            self._muted = np.maximum(self._muted, 10 * close * np.abs(residual.signals))
        if view != main_view(residual):
            self._cluttered[family_of(view)] = peak.over_noise
        self._pending.remove(peak)
        self._remeasure()

    def restore(self, stored: dict[str, Any]) -> None:
        """Add a flaw from a checkpoint, with its shape as it was."""
        residual = self.residual()
        sizing = self.section.search_in(residual).refitted(stored, improve=False)
        if flaw := self._kept(sizing, residual):
            self._add(flaw)

    def find_another(self) -> bool:
        """Search on until a flaw passes. Returns False once no peak is left."""
        while self._pending or self._screened_again():
            residual = self.residual()
            search = self.section.search_in(residual)
            peak, sketch = _sketch(self.section, search, self._pending)
            flaw = None
            if sketch:
                log.info("Sizing the indication at %s", self.section.describe(peak))
                main = main_view(residual)
                tips = sorted(self._pending, key=lambda each: each.views[0] != main)
                flaw = self._kept(search.run(peak, tips, sketch.shapes), residual)
            if flaw:
                self._pending.remove(peak)
                self._add(flaw)
                return True
            log.info(
                "No shape fits at %s; %d peaks left",
                self.section.describe(peak),
                len(self._pending) - 1,
            )
            self._reject(peak)
        return False

    def _screened_again(self) -> bool:
        """Screen what the flaws leave, unless that has been done. Returns whether any peak is new."""
        if self._screened == len(self.fitted):
            return False
        self._screened, self.screening = (
            len(self.fitted),
            screen(self.residual(), self.section.comm),
        )
        self._pending = self.screening.peaks
        self._remeasure()
        return bool(self._pending)

    _screened = 0

    def fit_together(self, improve: bool) -> None:
        """Fit the calibration beside all flaws, and then each flaw beside the others.

        Without `improve`, the shapes stay as they are and are only scored beside each other.
        """
        recalibrates = improve and self.fitted and can_refit(self.section)
        if recalibrates and (found := self.section.calibration):
            log.info("Fitting the calibration again, together with the flaws")
            better = refitted(
                self.section, found, np.sum([each.echoes for each in self.fitted], axis=0)
            )
            before, self.section = self.section.residual, replace(self.section, calibration=better)
            self.fitted = [
                _carried_over(each, before, self.section.residual) for each in self.fitted
            ]
        for flaw in list(self.fitted) if recalibrates or len(self.fitted) > 1 else ():
            residual, number = self.residual(but=flaw), [e is flaw for e in self.fitted].index(True)
            sizing = self.section.search_in(residual).refitted(flaw.to_json(), improve)
            self.fitted[number : number + 1] = filter(None, [self._kept(sizing, residual)])
        if recalibrates or len(self.fitted) > 1 or self._screened != len(self.fitted):
            self.screening = screen(self.residual(), self.section.comm)


def _carried_over(flaw: FittedFlaw, before: Residual, after: Residual) -> FittedFlaw:
    """The flaw with its echoes at the times of another residual, whose wall needs no correction."""
    echoes = resampled(flaw.echoes.real, before.times, after.times, np.ones_like)
    return replace(flaw, echoes=echoes, wall=np.zeros_like(echoes))
