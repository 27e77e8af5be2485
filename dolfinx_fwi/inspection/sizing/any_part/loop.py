"""The loop of the inspection: fit the faces band by band, and add each flaw that beats them."""

from collections.abc import Callable
from dataclasses import replace

from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.inspection.sizing.any_part.march import March
from dolfinx_fwi.inspection.sizing.any_part.progress import Progress
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.runtime.log import counted, log
from dolfinx_fwi.thresholds import LEAST_SCORE

# Flaws are sought from this band on, by which the faces have come within a cycle.
FIRST_SEARCH = 2


def last_stage(drawn: DrawnPart, progress: Progress, keep: Callable[[Progress], None]) -> Stage:
    """Go on from some progress to the end. `keep` is called before each march. Collective."""
    while True:
        keep(progress)
        stage = _likeliest(drawn, progress)
        log.info(
            "Fitted the faces up to %.2g MHz: %.1f %% is left, with %s",
            stage.part.band.top / 1e6,
            100 * stage.fit.left,
            counted(len(stage.flaws), "flaw"),
        )
        if progress.is_in_the_last_band and (stage.has_settled or progress.is_the_bands_last):
            return stage
        progress = stage.next_progress()
        del stage


def _likeliest(drawn: DrawnPart, progress: Progress) -> Stage:
    """Return the stage of some progress, or that of a rival if the data prefer that."""
    stage = judged(drawn, progress)
    if not (rival := _rival_of(stage)):
        return stage
    return max(stage, judged(drawn, rival), key=lambda each: (bool(each.flaws), each.likelihood))


def _rival_of(stage: Stage) -> Progress | None:
    """Return another account of the data, to which no step from this stage would lead.

    Only a flaw's echoes tell to which side the columns of cladding lean. So until one has been
    found, it is sought with both. And the crack that was marched has exact echoes, while other
    shapes have approximate ones. So one that might break a face must be marched that way too.
    """
    progress = stage.march.progress
    if progress.band < FIRST_SEARCH:
        return None
    if stage.drawn.experiment.specimen.cladding and not progress.shapes:
        return progress.mirrored()
    is_done = stage.has_settled or progress.is_the_bands_last
    if not (is_done and any(flaw.breaking for flaw in stage.flaws)):
        return None
    return replace(progress, shapes=tuple((e.breaking or e.best).shape for e in stage.flaws))


def judged(drawn: DrawnPart, progress: Progress) -> Stage:
    """Return the stage of one march, with its flaws judged if its band is high enough for that."""
    stage = Stage(drawn, March(drawn, progress))
    if progress.band >= FIRST_SEARCH:
        # What an unsettled flaw leaves would be taken for others.
        seeks_another = not stage.flaws or stage.has_settled or progress.is_the_bands_last
        # A flaw's score grows once the part has been fitted beside it, so it begins on trial.
        is_new = not (progress.marches or stage.flaws)
        is_on_trial = is_new or not progress.is_in_the_last_band
        stage.judge_flaws(LEAST_SCORE / 2 if is_on_trial else LEAST_SCORE, seeks_another)
    return stage
