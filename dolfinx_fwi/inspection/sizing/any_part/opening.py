"""The opening of a fit: a sound part competes with one that is cracked at each toe in view.

Faces that are fitted without a crack bend to mimic its echo, and a crack hides the toe behind it.
From there, no small step leads to the true pair. So each toe is tried with a crack from the start,
in the low bands, where marches are cheap. Where a weld may or may not have beads, those drawings
compete too, and those that come close are each searched for flaws. The likeliest part goes on, and
any crack of it must still earn its score.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dolfinx_fwi.engines.in_any_part import FACE_CRACK, FlawShape
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.inspection.sizing.any_part.loop import FIRST_SEARCH, judged
from dolfinx_fwi.inspection.sizing.any_part.progress import Progress
from dolfinx_fwi.inspection.sizing.any_part.sight import crack_starters
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.thresholds import WORTH_A_CRACK

# In wavelengths: the length that a crack has at first, and how near to its toe it must stay.
_FIRST_LENGTH, _REACH = 0.8, 0.8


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

    def marched(contenders: list[_Contender], bands: tuple[int, ...]) -> list[_Contender]:
        job = partial(_marched, [drawn.alone() for drawn in drawings], bands)
        return shared_map(drawings[0].comm, job, contenders)

    log.info("Trying a crack at each toe and root in view")
    tried = marched(cracked + sound, (0, 0))
    best = max(tried, key=lambda each: each.likelihood)
    finalists = [each for each in tried if each.toe is None or each is best]
    if len(finalists) == 1:
        return drawings[0], replace(best.progress, band=1, marches=0)
    finalists = _as_likely_as_the_best(marched(finalists, (1,)))
    if len({each.drawing for each in finalists}) > 1:
        finalists = marched(finalists, (FIRST_SEARCH,))
    best = max(finalists, key=lambda each: each.merit)
    return drawings[best.drawing], best.progress


def _as_likely_as_the_best(contenders: list[_Contender]) -> list[_Contender]:
    highest = max(each.merit for each in contenders)
    return [each for each in contenders if each.merit > highest - WORTH_A_CRACK]


def _cracked_at(drawn: DrawnPart, toe: int, sound: Progress) -> Progress:
    tip = drawn.drawn.nodes[toe] - _FIRST_LENGTH * drawn.wavelength * drawn.drawn.normals[toe]
    return replace(sound, shapes=(_crack_from(toe, tip),))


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


def _crack_from(toe: int, tip: complex) -> FlawShape:
    return FlawShape(FACE_CRACK, np.array([0, tip.real, tip.imag]), float(toe))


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
    crack = _crack_from(toe, tip)
    if not (outline.is_simple and crack.fits_in(outline, drawn.wavelength)):
        return progress
    return replace(progress, state=moved, shapes=(crack,))
