"""The loop of an inspection: image what is left, propose a flaw, and keep it if its score says so."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.imaging.residual import Residual, nearest, resampled
from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.decision import LEAST_SCORE
from dolfinx_fwi.inspection.families import Candidate
from dolfinx_fwi.inspection.flaws import flaws_of
from dolfinx_fwi.inspection.path_gains import family_of, view_arrivals
from dolfinx_fwi.inspection.refit import can_refit, refitted, shear_speed_of
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.screening import Peak, remeasured, screen
from dolfinx_fwi.inspection.search import Search
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing import AnySizing
from dolfinx_fwi.inspection.solid_search import SolidSearch
from dolfinx_fwi.inspection.solids import Solid
from dolfinx_fwi.inspection.trial import Trial
from dolfinx_fwi.runtime.log import counted, log

# A rough fit is worth a whole search if it has this share of a flaw's score: at a peak of any view,
# and at one of the main view, which is seldom a ghost.
_PROMISING = 0.6, 0.3
# So many peaks are compared, down to this share of the strongest, since a ghost can outshine its flaw.
_RIVAL_PEAKS, _RIVAL_SHARE = 5, 0.2
# The share of a flaw's fitted echoes that is in error at best.
_LEAST_ECHO_ERROR = 0.2
# The calibration is fitted in turn with the first flaw, until the two speeds and the
# density change by less than these shares.
_ROUNDS, _SETTLED = 4, (0.001, 0.004, 0.1)
# A calibration with the same speeds is taken if it leaves no more than this share of what the last did.
_WORTH_A_REFIT = 0.6


@dataclass(frozen=True)
class FittedFlaw:
    """A shape that passed, with what the loop needs of it once its misfit has been let go.

    Attributes:
        peak: That at which its search began.
        shapes: The best first, and then its rivals.
        echoes: Its fitted signals; `wall` is what they correct of the wall's.
        error: Signals whose envelope is the error of its echoes.
        flaws: As it is reported: one flaw, or a pair of holes.
    """

    peak: Peak
    shapes: list[Trial]
    scan: Sequence[Sequence[float]]
    echoes: np.ndarray
    wall: np.ndarray
    error: np.ndarray
    flaws: list[Flaw]

    def to_json(self) -> dict[str, Any]:
        """What a checkpoint keeps of it."""
        shapes = [[shape.name, shape.numbers.tolist()] for shape in self.shapes]
        place, level = self.peak.point.tolist(), self.peak.over_noise
        return {"place": place, "over_noise": level, "shapes": shapes, "scan": self.scan}


def _sketches(
    section: Section, search: Search | SolidSearch, peaks: list[Peak]
) -> dict[Peak, AnySizing | None]:
    """Rough fits at the strongest peaks, the most promising first. None stands for a hopeless one."""
    main, wavelength = main_view(section.residual), section.residual.wavelength
    bright = [peak for peak in peaks if peak.over_noise > _RIVAL_SHARE * peaks[0].over_noise]
    direct = [peak for peak in bright if peak.views[0] == main]
    tried: dict[Peak, AnySizing | None] = {}
    first = direct[0] if direct and direct[0].over_noise > peaks[0].over_noise / 2 else peaks[0]
    for peak in (first, *direct[:2], *bright):
        if len(tried) == _RIVAL_PEAKS or any(
            math.dist(peak.point, e.point) < wavelength for e in tried
        ):
            continue
        sizing = search.sketch(peak)
        score = section.comm.bcast(sizing.score) if sizing else 0
        if sizing:
            print(
                f"   sketch {peak.place * 1e3:.1f} {peak.views[0]} on {peak.over_noise:.0f} st {peak.strength:.2f} bias {peak.bias:.0f}: {sizing.best.name} gain {sizing.gain:.0f} score {sizing.score:.0f} err {sizing.model_error:.2f}",
                flush=True,
            )
        tried[peak] = sizing if score > _PROMISING[peak.views[0] == main] * LEAST_SCORE else None
        if peak == first and peak in direct and score > _PROMISING[0] * LEAST_SCORE:
            break
    gains = {peak: e.gain / e.misfit.share if e else 0 for peak, e in tried.items()}
    return {peak: tried[peak] for peak in sorted(tried, key=gains.__getitem__, reverse=True)}


def settled(section: Section) -> Section:
    """The section under the calibration that its strongest flaw agrees with. Collective."""
    for _ in range(_ROUNDS):
        found, peaks = section.calibration, _standing(section, section.screening.peaks)
        if not (found and peaks and section.experiment.specimen.dimension == 2):
            break
        if not (sizing := next(iter(_sketches(section, section.search, peaks).values()))):
            break
        start = found
        if shear := shear_speed_of(sizing):
            spread = found.spread | {"shear_speed": _SETTLED[1] * shear}
            start = replace(found, shear_speed=shear, spread=spread)
        # The echo that gave the pulse has had its shadows fitted, and a later one has not.
        if can_refit(section) and (shear or found.reference != "back wall"):
            start = refitted(section, start, sizing.misfit.echoes(sizing.best, section.residual)[0])
        print(
            "SETTLE",
            found.residual,
            start.residual,
            start.wave_speed,
            start.shear_speed,
            start.density,
        )
        if _is_better(start, found) or (
            shear and (start.residual or 0) <= 1.1 * (found.residual or 0)
        ):
            section = replace(section, calibration=start, known_ends=section.ends)
            speeds = start.wave_speed, start.shear_speed or 0
            log.info("With a flaw's echoes, the speeds are %.0f and %.0f m/s", *speeds)
        if section.calibration is found or _agree(found, start):
            break
    return section


def _is_better(new: Calibration, old: Calibration) -> bool:
    """Whether a calibration is worth the work of going on with it."""
    share = (new.residual or 0) / (old.residual or 1)
    return share < _WORTH_A_REFIT or (share < 1 / _WORTH_A_REFIT and not _agree(new, old))


def _agree(first: Calibration, second: Calibration) -> bool:
    old, new = np.array(
        [[e.wave_speed, e.shear_speed or 1, e.density or 1] for e in (first, second)]
    )
    return bool(np.all(np.abs(new / old - 1) < _SETTLED))


def _standing(section: Section, peaks: list[Peak]) -> list[Peak]:
    stands_out = section.screening.stands_out
    return [
        e
        for e in peaks
        if e.is_in_view and stands_out(e) and not section.is_beyond_an_end(e.place.real)
    ]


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
            residual = residual.less(each.echoes + each.wall, each.error)
        return residual

    def _kept(self, sizing: AnySizing, peak: Peak, residual: Residual) -> FittedFlaw | None:
        """The flaw that a fit has found, if its score passes."""
        print(
            f"   FIT {sizing.best.name} {np.round(sizing.best.measures[0] * 1e3, 2)} gain {sizing.gain:.0f} score {sizing.score:.0f} err {sizing.model_error:.2f} left {sizing.left_over:.2f} g {np.round(sizing.misfit.gains.fit(sizing.misfit.modelled(sizing.best), sizing.misfit.data).factors[[0, 1, 2, 3, 4, 6]], 2)}",
            flush=True,
        )
        print(
            "      ",
            [
                (
                    e.name[:8],
                    round(e.height * 1e3, 2),
                    round(sizing.cost(e) - sizing.cost(sizing.best), 1),
                )
                for e in sizing.shapes
            ],
        )
        if self.section.comm.bcast(sizing.score) < LEAST_SCORE:
            return None
        flaws = flaws_of(self.section, self.first.screening, sizing)
        echoes, wall = sizing.misfit.echoes(sizing.best, residual)
        error = _error_of(echoes, sizing, residual)
        return FittedFlaw(peak, sizing.shapes, list(sizing.scan), echoes, wall, error, flaws)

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

    def _reject(self, peaks: list[Peak]) -> None:
        """Take some peaks for clutter. Their echoes then count as noise, so their ghosts go too."""
        residual = self.residual()
        for peak in peaks:
            view = peak.views[0]
            names, times, _ = view_arrivals(residual, peak.point, residual.experiment.plate)
            for arrivals in times[np.array(names) == view]:
                close = np.abs(residual.times - arrivals[:, None]) < 2 / residual.centre
                self._muted = np.maximum(self._muted, 10 * close * np.abs(residual.signals))
            if view != main_view(residual):
                self._cluttered.setdefault(family_of(view), peak.over_noise)
            self._pending.remove(peak)
        self._remeasure()
        log.info(
            "No shape fits at %s; %s left",
            self.section.describe(peaks[0]),
            counted(len(self._pending), "peak"),
        )

    def restore(self, stored: dict[str, Any]) -> None:
        """Add a flaw from a checkpoint, with its shape as it was."""
        experiment, (x, depth, *across) = self.section.experiment, stored["place"]
        peak = Peak(complex(x, depth), stored.get("over_noise", 0.0), (), *across)
        kind = Solid if experiment.specimen.dimension == 3 else Candidate
        thickness = experiment.plate.thickness
        shapes = [
            kind(name, np.array(numbers), thickness) for name, numbers, *_ in stored["shapes"]
        ]
        if flaw := self._refitted(peak, shapes, stored.get("scan") or [], self.residual(), False):
            self._add(flaw)

    def _refitted(
        self,
        peak: Peak,
        shapes: list[Any],
        scan: Sequence[Sequence[float]],
        residual: Residual,
        improve: bool,
    ) -> FittedFlaw | None:
        """An earlier flaw in another residual. Unless its shapes `improve`, the first stays first."""
        thickness = residual.experiment.plate.thickness
        shapes = [replace(shape, thickness=thickness) for shape in shapes]
        sizing: AnySizing = self.section.search_in(residual).refitted(peak, shapes, improve)
        if not improve:
            ranked = sorted(sizing.shapes, key=lambda each: each.numbers is not shapes[0].numbers)
            sizing = replace(sizing, shapes=ranked)
        fits = len(scan) and len(scan[0]) == len(sizing.best.outlines) + 1
        return self._kept(replace(sizing, scan=scan if fits else ()), peak, residual)

    def find_another(self) -> bool:
        """Search on until a flaw passes. Returns False once no peak is left."""
        while self._pending:
            residual = self.residual()
            search = self.section.search_in(residual) if self.fitted else self.section.search
            sketches = _sketches(self.section, search, self._pending)
            peak, sketch = next(iter(sketches.items()))
            if not sketch:
                self._reject(list(sketches))
                continue
            log.info("Sizing the indication at %s", self.section.describe(peak))
            main = main_view(residual)
            tips = sorted(self._pending, key=lambda each: each.views[0] != main)
            if flaw := self._kept(search.run(peak, tips, sketch), peak, residual):
                self._pending.remove(peak)
                self._add(flaw)
                return True
            self._reject([peak])
        return False

    def screen_again(self) -> None:
        """Screen what the flaws leave, since a weak flaw may have lain under their side lobes."""
        if self.fitted:
            self.screening = screen(self.residual(), self.section.comm)
            self._pending = self.screening.peaks
            self._remeasure()

    def recalibrate(self) -> bool:
        """Fit the calibration again beside all flaws. Returns whether it is better, and so taken."""
        before, found = self.section, self.section.calibration
        log.info("Fitting the calibration again, together with the flaws")
        assert found is not None
        echoes = np.sum([each.echoes for each in self.fitted], axis=0)
        better = refitted(before, found, echoes)
        print("RECAL", found.residual, better.residual, better.wave_speed, better.shear_speed)
        if not _is_better(better, found):
            return False
        self.section = replace(before, calibration=better, known_ends=before.ends)
        old, new = before.residual.times, self.section.residual.times

        def carried_over(signals: np.ndarray) -> np.ndarray:
            return resampled(signals.real, old, new, np.ones_like)

        self._muted = nearest(self._muted, old, new)
        self.fitted = [
            replace(
                e, echoes=(s := carried_over(e.echoes)), error=carried_over(e.error), wall=0 * s
            )
            for e in self.fitted
        ]
        return True

    def fit_each(self, improve: bool) -> None:
        """Score each flaw beside the others, or `improve` it there. One that then fails is dropped."""
        for flaw in list(self.fitted):
            residual, number = self.residual(but=flaw), [e is flaw for e in self.fitted].index(True)
            again = self._refitted(flaw.peak, flaw.shapes, flaw.scan, residual, improve)
            self.fitted[number : number + 1] = [again] if again else []


def _error_of(echoes: np.ndarray, sizing: AnySizing, residual: Residual) -> np.ndarray:
    """A share of a flaw's echoes, and any that come again by way of a face and are not modelled."""
    error = max(_LEAST_ECHO_ERROR, math.sqrt(sizing.model_error)) * echoes
    plate, (_, top, height, width, *_) = residual.experiment.plate, sizing.best.measures[0]
    for distance in () if sizing.misfit.has_multiples else (top, plate.thickness - top - height):
        # A mirror of the flaw's width returns this share of its own echo from a face.
        share = width / math.sqrt(2 * max(distance, 0) * residual.wavelength + 4 * width**2 + 1e-30)
        earlier = residual.times - 2 * distance / plate.speed
        again = resampled(echoes.real, residual.times, earlier, np.ones_like)
        error += np.float32(share) * again * (earlier > residual.times[0])
    return np.asarray(error)
