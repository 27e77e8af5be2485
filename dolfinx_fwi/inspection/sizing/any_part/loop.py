"""The loop of the inspection: fit the faces band by band, and add each flaw that beats them."""

from collections.abc import Callable

from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.inspection.sizing.any_part.march import March
from dolfinx_fwi.inspection.sizing.any_part.progress import TOPS, Progress
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.runtime.log import counted, log
from dolfinx_fwi.thresholds import LEAST_SCORE

# Flaws are sought from this band on, by which the faces have come within a cycle.
_FIRST_SEARCH = 2


def last_stage(drawn: DrawnPart, progress: Progress, keep: Callable[[Progress], None]) -> Stage:
    """Go on from some progress to the end. `keep` is called before each march. Collective."""
    while True:
        keep(progress)
        stage, is_last_band = Stage(drawn, March(drawn, progress)), progress.band == len(TOPS) - 1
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
        progress = stage.next_progress()
        del stage
