"""A plate's flaws in turn: fit the strongest indication, take its echoes away, and screen again."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.imaging.remainder import Remainder
from dolfinx_fwi.inspection.flaws import covering, flaws_of, joined
from dolfinx_fwi.inspection.gamma import (
    ends_of_the_lit_face,
    invert_about,
    iterations,
    telling_elements,
)
from dolfinx_fwi.inspection.journal import Journal
from dolfinx_fwi.inspection.result import Flaw, Inspection
from dolfinx_fwi.inspection.screening import Peak, likely_tips, screen
from dolfinx_fwi.inspection.search import Search
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing import AnySizing
from dolfinx_fwi.inspection.solid_search import SolidSearch
from dolfinx_fwi.inspection.trial import Trial
from dolfinx_fwi.inspection.verdict import judge
from dolfinx_fwi.planning.beads import beads
from dolfinx_fwi.runtime.log import log

_MOST_SEARCHES, _MOST_REJECTED = 8, 2
# A shape must take this much off the misfit, this share of its own echoes' energy, and this share
# of what the first flaw took.
_LEAST_GAIN, _CONSISTENT, _BESIDE_THE_FIRST = 80.0, 0.6, 0.015
# A first shape is also a flaw if it explains this share of all that the sound plate leaves.
_OF_ALL_ECHOES = 0.35
# A further shape that explains under a tenth of what is left stays an indication.
_MOST_LEFT_OVER = 9.0
# A peak is the ghost of a flaw that has been fitted if that removed over half of it, or if it is
# this far below the strongest peak.
_LEFT_OF_A_GHOST, _SIDE_LOBES = 0.5, 0.06
# The error of a fitted flaw's echoes.
_FIT_ERROR = 0.2
# A peak that no shape confirms is noise unless it is this many times the threshold.
_CERTAIN = 1.5
# A direct echo of this share of the strongest, within so many wavelengths, may be a further tip.
_A_TIP, _NEXT_TO_A_FLAW = 0.2, 1.5
_BRIGHTER_THAN_A_GHOST = 0.3
# In wavelengths: cracks that come this close cannot be told apart.
_ONE_CRACK = 0.25
# A shape within so many wavelengths of a void or a bead must explain this share of what a flaw did.
_TOUCHING, _BESIDE_A_VOID = 0.5, 0.1


def search_in(remainder: Remainder, comm: MPI.Intracomm) -> Search | SolidSearch:
    """For the shapes of a section, or for those of a block."""
    in_a_block = remainder.experiment.specimen.dimension == 3
    return SolidSearch(remainder, comm) if in_a_block else Search(remainder, comm)


class Sequence:
    """Each search is a step of the journal. Collective."""

    def __init__(self, section: Section, journal: Journal) -> None:
        self._section, self._journal, self._remainder = section, journal, section.remainder
        self._flaws, self._rejected = list[Flaw](), list[Peak]()
        # Each shape that has been fitted, with what it took off the misfit.
        self._fitted: list[tuple[Trial, float]] = []

    def inspection(self) -> Inspection:
        """Go on until no peak is left, or until some have fitted no shape."""
        section, screening = self._section, self._section.screening
        peaks, views = list(screening.peaks), len(screening.images)
        log.info("Screened %d views: %d peak(s) above the noise", views, len(peaks))
        for number in range(1, _MOST_SEARCHES + 1):
            if not peaks or len(self._rejected) >= _MOST_REJECTED:
                break
            sizing, point = self._sized(number, peaks)
            if sizing and (rest := self._without_if_a_flaw(sizing)):
                for flaw in flaws_of(section, sizing):
                    self._flaws = joined(self._flaws, flaw, _ONE_CRACK * self._remainder.wavelength)
                self._fitted.append((sizing.best, sizing.gain))
                # The misfit's tables are large, and are let go before the views need room.
                self._remainder, sizing = rest, None
                peaks = list(filter(self._is_new, screen(self._remainder, section.comm).peaks))
            else:
                self._rejected.append(tried := min(peaks, key=lambda p: math.dist(p.point, point)))
                peaks.remove(tried)

        left = [
            p for p in (*self._rejected, *peaks) if p.over_noise > _CERTAIN * screening.threshold
        ]
        tips = [
            section.spot(peak)
            for peak in left
            if peak.views[0] == "L-L" and peak.over_noise > _A_TIP * screening.peaks[0].over_noise
        ]
        near = _NEXT_TO_A_FLAW * self._remainder.wavelength
        flaws = [covering(flaw, tips, near) for flaw in self._flaws]
        spots = [section.spot(peak) for peak in left]
        remainders = section.remainder, self._remainder
        found = (
            *judge(section, search_in(section.remainder, section.comm), flaws, left),
            flaws,
            spots,
            section.case,
            (),
        )
        return Inspection(
            *found, section.measurement, screening, self._journal.models(), remainders
        )

    def _sized(self, number: int, peaks: list[Peak]) -> tuple[AnySizing | None, list[float]]:
        """The shapes that the next search finds, if any, and where that search began."""
        search = search_in(self._remainder, self._section.comm)
        stored = self._journal.step(f"search {number}", lambda: self._search(search, peaks))
        point = [*stored["place"], 0.0][:3]
        if not (shapes := [(name, np.array(numbers)) for name, numbers, *_ in stored["shapes"]]):
            return None, point
        return replace(search.stored(shapes), scan=stored.get("scan", ())), point

    @property
    def _least_gain(self) -> float:
        return max([_LEAST_GAIN, *(_BESIDE_THE_FIRST * gain for _, gain in self._fitted)])

    def _mends_a_fit(self, sizing: AnySizing) -> bool:
        """Whether it is a faint shape that takes up the error of a void or of a shaded bead."""
        outlines = np.concatenate([[], *(beads(self._section.experiment) or ())])
        drawn = np.column_stack([outlines.real, outlines.imag, 0 * outlines.real])
        for shape, gain in self._fitted:
            near = drawn if shape.kind == "crack" else np.vstack([drawn, shape.points])
            touches = len(near) and sizing.best.gap(near) < _TOUCHING * self._remainder.wavelength
            if touches and sizing.gain < _BESIDE_A_VOID * gain:
                return True
        return False

    def _without_if_a_flaw(self, sizing: AnySizing) -> Remainder | None:
        """The remainder less a shape's echoes, if the data hold them."""
        if sizing.gain < self._least_gain or self._mends_a_fit(sizing):
            return None
        before, modelled = self._remainder, sizing.misfit.modelled(sizing.best)
        own = sizing.misfit.amplitude(modelled) ** 2 * np.sum(modelled**2)
        is_consistent, after = sizing.gain > _CONSISTENT * own, _without(before, sizing)
        if self._flaws:
            return after if is_consistent and sizing.left_over < _MOST_LEFT_OVER else None
        # Far above the noise, the misfit dwells on faint echoes. The bright ones tell a flaw too.
        weights = before.weights(before.noise_level)
        energy, left = (np.linalg.norm(each.left * weights) ** 2 for each in (before, after))
        return after if is_consistent or left < (1 - _OF_ALL_ECHOES) * energy else None

    def _search(self, search: Search | SolidSearch, peaks: list[Peak]) -> dict[str, Any]:
        section, places = self._section, search.likely_places(peaks)
        peak, is_faint = places[0], peaks[0].over_noise < _CERTAIN * section.screening.threshold
        if len(places) > 1 or self._flaws or is_faint:
            gains = {each: search.promise(each) for each in places}
            peak = max(gains, key=gains.__getitem__)
            if gains[peak] < self._least_gain / 8:
                return {"place": places[0].point.tolist(), "shapes": []}
        log.info("Sizing the indication at %s", section.describe(peak))
        tips, in_a_section = likely_tips(peaks), isinstance(search, Search)
        # In a block γ takes minutes, so it is worked out for the strongest indication alone.
        if iterations(section) and (in_a_section or not self._journal.models()):
            model = invert_about(section, peak, telling_elements(section, peak)).model
            self._journal.keep(model)
            tips[2:2] = ends_of_the_lit_face(section, model) if in_a_section else []
        sizing = search.run(peak, tips)
        shapes = [[each.name, each.numbers.tolist()] for each in (sizing.shapes if sizing else ())]
        return {"place": peak.point.tolist(), "shapes": shapes, "scan": sizing and sizing.scan}

    def _is_new(self, peak: Peak) -> bool:
        """Whether the fitted flaws do not account for it."""
        before, wavelength = self._section.screening, self._remainder.wavelength
        earlier = before.images[peak.views[0]][
            before.close_to(peak.point[None], wavelength / 2)
        ].max()
        tried = [*(shape.points for shape, _ in self._fitted), *(e.point for e in self._rejected)]
        apart = np.linalg.norm(np.vstack(tried) - peak.point, axis=1).min() > wavelength / 2
        # The errors of a fit show faintly in the views with a skip.
        direct = any(len(view) == len("L-L") for view in peak.views)
        lowest = (_SIDE_LOBES if direct else _BRIGHTER_THAN_A_GHOST) * before.peaks[0].over_noise
        return bool(apart and peak.over_noise > max(lowest, _LEFT_OF_A_GHOST * earlier))


def _without(remainder: Remainder, sizing: AnySizing) -> Remainder:
    """Less a flaw's echoes, which are then in doubt."""
    echoes = sizing.misfit.signals(sizing.best, remainder)
    error = max(_FIT_ERROR, np.sqrt(sizing.left_over) / 2)
    left = remainder.left - echoes * remainder.usable
    return replace(remainder, left=left, doubt=(*remainder.doubt, error * echoes))
