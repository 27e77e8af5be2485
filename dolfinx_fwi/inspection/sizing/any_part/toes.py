"""The opening of a fit: a sound part competes with one that is cracked at each toe in view.

Faces that are fitted without a crack bend to mimic its echo, and a crack hides the toe behind it.
From there, no small step leads to the true pair. So each toe is tried with a crack from the start,
in the low bands, where marches are cheap. The likeliest part goes on, and any crack of it must
still earn its score.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dolfinx_fwi.engines.in_any_part import FACE_CRACK, FlawShape
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.inspection.sizing.any_part.march import March
from dolfinx_fwi.inspection.sizing.any_part.progress import Progress
from dolfinx_fwi.inspection.sizing.any_part.sight import stress_raisers
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.runtime.log import counted, log
from dolfinx_fwi.runtime.sharing import shared_map

# In wavelengths: the length that a crack has at first, and how near to its toe it must stay.
_FIRST_LENGTH, _REACH = 0.8, 0.8
# Any crack fits a little of the model's error, so it must add this much to the likelihood.
_WORTH_A_CRACK = 0.02


class _Contender(NamedTuple):
    """A part whose crack starts from the node `toe`, or a sound one, after some marches."""

    toe: int | None
    progress: Progress
    likelihood: float = 0.0


def opening(drawn: DrawnPart) -> Progress:
    """Return the likeliest part. The ranks share the contenders. Collective."""
    raisers = stress_raisers(drawn, drawn.drawn)
    sound, alone = _Contender(None, Progress.at_first(drawn)), drawn.alone()
    toes = raisers[drawn.drawn.corners[raisers]].tolist()
    cracked = [_cracked_at(drawn, toe, sound.progress) for toe in toes]
    if not cracked:
        return sound.progress
    log.info("Trying a crack at each of %s", counted(len(cracked), "toe"))
    *cracked, sound = shared_map(drawn.comm, partial(_marched, alone, (0, 0)), [*cracked, sound])
    best = max(cracked, key=lambda each: each.likelihood)
    if best.likelihood < sound.likelihood:
        return replace(sound.progress, band=1, marches=0)
    best, sound = shared_map(drawn.comm, partial(_marched, alone, (1,)), [best, sound])
    return (best if best.likelihood > sound.likelihood + _WORTH_A_CRACK else sound).progress


def _cracked_at(drawn: DrawnPart, toe: int, sound: Progress) -> _Contender:
    tip = drawn.drawn.nodes[toe] - _FIRST_LENGTH * drawn.wavelength * drawn.drawn.normals[toe]
    return _Contender(toe, replace(sound, shapes=(_crack_from(toe, tip),)))


def _marched(drawn: DrawnPart, bands: tuple[int, ...], contender: _Contender) -> _Contender:
    """Return a contender after a march in each of some bands. One that loses its crack is out."""
    toe, progress, likelihood = contender
    for band in bands:
        progress = replace(progress, band=band, marches=0)
        if toe is not None:
            progress = _with_the_toe_on_its_crack(drawn, progress, toe)
        stage = Stage(drawn, March(drawn, progress))
        if toe is not None and not _keeps_its_crack(stage, toe):
            return _Contender(toe, progress, -np.inf)
        progress, likelihood = stage.next_progress(), stage.likelihood
    return _Contender(toe, progress, likelihood)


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
    outline, crack = drawn.outline(moved), _crack_from(toe, tip)
    if not (outline.is_simple and crack.fits_in(outline, drawn.wavelength)):
        return progress
    return replace(progress, state=moved, shapes=(crack,))
