"""The opening of a fit: a sound part competes with one that is cracked at each toe in view.

Faces that are fitted without a crack bend to mimic its echo, and a crack hides the toe behind it.
From there, no small step leads to the true pair. So each toe is tried with a crack from the start,
in the low bands, where marches are cheap. Where a weld may or may not have beads, those drawings
compete too. Those that come close are each searched for flaws, in wider bands, until one leads.
The likeliest part goes on, and any crack of it must still earn its score.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dolfinx_fwi.engines.in_any_part import FlawShape
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.inspection.sizing.any_part.loop import FIRST_SEARCH, judged
from dolfinx_fwi.inspection.sizing.any_part.progress import TOPS, Progress
from dolfinx_fwi.inspection.sizing.any_part.search import LocalSearch
from dolfinx_fwi.inspection.sizing.any_part.sight import crack_starters
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.thresholds import WORTH_A_CRACK

# In wavelengths: the length that a crack has at first, and how near to its toe it must stay.
_FIRST_LENGTH, _REACH = 0.8, 0.8
# In wavelengths: the lengths of the long cracks, and the spacing of their tips within this angle.
_LONG_LENGTHS, _BETWEEN_TIPS, _FAN = (1.1, 1.45, 1.8, 2.15), 0.2, np.radians(45)


class _Contender(NamedTuple):
    """A drawing after some marches. Its crack starts from the node `toe`, if it has one."""

    drawing: int
    toe: int | None
    progress: Progress
    likelihood: float = 0.0

    @property
    def merit(self) -> float:
        """Its likelihood, less the price of any crack."""
        return self.likelihood - (0.0 if self.toe is None else WORTH_A_CRACK)


def opening(drawings: Sequence[DrawnPart]) -> tuple[DrawnPart, Progress]:
    """Return the likeliest part, with its drawing. The ranks share the contenders. Collective."""
    sound = [_Contender(n, None, Progress.at_first(drawn)) for n, drawn in enumerate(drawings)]
    cracked = [
        each._replace(toe=toe, progress=_cracked_at(drawn, toe, each.progress))
        for each, drawn in zip(sound, drawings, strict=True)
        for toe in crack_starters(drawn)
    ]
    if len(sound + cracked) == 1:
        return drawings[0], sound[0].progress

    alone = [drawn.alone() for drawn in drawings]

    def marched(contenders: list[_Contender], bands: tuple[int, ...]) -> list[_Contender]:
        return shared_map(drawings[0].comm, partial(_marched, alone, bands), contenders)

    log.info("Trying a crack at each toe and root in view")
    long_ones = shared_map(drawings[0].comm, partial(_with_a_long_crack, alone), sound)
    tried = marched([*cracked, *filter(None, long_ones), *sound], (0, 0))
    best = max(tried, key=lambda each: each.likelihood)
    finalists = [each for each in tried if each.toe is None or each is best]
    if len(finalists) == 1:
        return drawings[0], replace(best.progress, band=1, marches=0)
    finalists = _as_likely_as_the_best(marched(finalists, (1,)))
    for band in range(FIRST_SEARCH, len(TOPS)):
        if len({each.drawing for each in finalists}) > 1:
            finalists = _as_likely_as_the_best(marched(finalists, (band,)))
    best = max(finalists, key=lambda each: each.merit)
    return drawings[best.drawing], best.progress


def _as_likely_as_the_best(contenders: list[_Contender]) -> list[_Contender]:
    highest = max(each.merit for each in contenders)
    return [each for each in contenders if each.merit > highest - WORTH_A_CRACK]


def _cracked_at(drawn: DrawnPart, toe: int, sound: Progress) -> Progress:
    tip = drawn.drawn.nodes[toe] - _FIRST_LENGTH * drawn.wavelength * drawn.drawn.normals[toe]
    return replace(sound, shapes=(FlawShape.face_crack(toe, tip),))


def _with_a_long_crack(drawings: list[DrawnPart], sound: _Contender) -> _Contender | None:
    """Return a drawing with the long crack from a toe that explains most, if any helps.

    No step leads to such a crack from a short one, and the lowest band hardly shows it.
    """
    drawn = drawings[sound.drawing]
    stage = judged(drawn, replace(sound.progress, band=1))
    residual, likeliest = stage.residual(), None
    least = stage.rivalry.cost(residual)
    for toe in crack_starters(drawn):
        if not (starts := _long_cracks(drawn, toe)):
            continue
        search = LocalSearch(stage.rivalry, stage.march.echoes_about(starts), residual)
        best = search.best(starts)[0]
        if best.cost < least:
            cracked = replace(sound.progress, shapes=(best.shape,))
            least, likeliest = best.cost, sound._replace(toe=toe, progress=cracked)
    return likeliest


def _long_cracks(drawn: DrawnPart, toe: int) -> list[FlawShape]:
    """Return a fan of cracks from a toe, which is close enough for one to mirror the waves."""
    mouth, inwards = drawn.drawn.nodes[toe], -drawn.wavelength * drawn.drawn.normals[toe]
    cracks = []
    for length in _LONG_LENGTHS:
        turns = np.linspace(-_FAN, _FAN, round(2 * _FAN * length / _BETWEEN_TIPS) + 1)
        tips = mouth + length * inwards * np.exp(1j * turns)
        cracks += [FlawShape.face_crack(toe, tip) for tip in tips]
    return [crack for crack in cracks if crack.fits_in(drawn.drawn, drawn.wavelength)]


def _marched(drawings: list[DrawnPart], bands: tuple[int, ...], start: _Contender) -> _Contender:
    """Return a contender after a march in each of some bands. One that loses its crack is out."""
    number, toe, progress, likelihood = start
    drawn = drawings[number]
    for band in bands:
        progress = replace(progress, band=band, marches=0)
        if toe is not None and drawn.drawn.corners[toe]:
            progress = _with_the_toe_on_its_crack(drawn, progress, toe)
        stage = judged(drawn, progress)
        if toe is not None and not _keeps_its_crack(stage, toe):
            return _Contender(number, toe, progress, -np.inf)
        progress, likelihood = stage.next_progress(), stage.likelihood
    return _Contender(number, toe, progress, likelihood)


def _keeps_its_crack(stage: Stage, toe: int) -> bool:
    """Return whether the crack has stayed at its toe, and explains something."""
    if not stage.flaws or stage.is_a_speck(flaw := stage.flaws[0]):
        return False
    gaps = np.abs(flaw.best.shape.line(stage.part.outline) - stage.part.outline.nodes[toe])
    return bool(gaps.min() < _REACH * stage.drawn.wavelength and stage.explained_by(flaw) > 0)


def _with_the_toe_on_its_crack(drawn: DrawnPart, progress: Progress, toe: int) -> Progress:
    """Return the likeliest faces whose toe lies on the crack's line. Later steps may part them."""
    state = progress.state
    outline = drawn.outline(state)
    ends = progress.shapes[0].line(outline)
    tip = ends[np.abs(ends - outline.nodes[toe]).argmax()]
    across = 1j * (ends[1] - ends[0]) / abs(ends[1] - ends[0])
    miss = ((tip - outline.nodes[toe]) / across).real
    slopes = (drawn.modes[:, toe] / across).real
    moved = replace(state, faces=state.faces + slopes * miss / (slopes @ slopes))
    outline = drawn.outline(moved)
    crack = FlawShape.face_crack(toe, tip)
    if not (outline.is_simple and crack.fits_in(outline, drawn.wavelength)):
        return progress
    return replace(progress, state=moved, shapes=(crack,))
