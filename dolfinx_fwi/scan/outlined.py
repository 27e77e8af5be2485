"""The scan of a part of any outline.

Marching takes most of an inspection, and one march serves every frame that is like its own. So each
frame is set against the march of the usual one. Where that does not explain it, the worst such
frame is inspected anew, and its march serves its neighbours.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.inspection.outlined import fitted_stage
from dolfinx_fwi.inspection.result import FilterImage, Inspection
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.inspection.verdict.any_part import conclude
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.scan.baseline import is_alike, loudness_of, with_samples_of
from dolfinx_fwi.scan.frames import Frames
from dolfinx_fwi.scan.survey import Stores, Summary
from dolfinx_fwi.thresholds import LEAST_COUPLING, LEAST_SCORE, PEAK_OVER_THE_MEAN

# A march serves a frame if it leaves no more than this times what it leaves of its own.
_AS_WELL = 1.5


class Inspected(NamedTuple):
    """What is kept of a section. Its `levels` are over the recording level, as the usual one's."""

    summary: Summary
    levels: np.ndarray


class OutlinedSurvey:
    """Inspects every section of a scan. Collective.

    Args:
        usual: The fit of the median frame, and the `picture` of it.

    Attributes:
        sections: Those that could be inspected.
    """

    def __init__(self, frames: Frames, usual: Stage, picture: FilterImage, stores: Stores) -> None:
        self._frames, self._usual, self._picture = frames, usual, picture
        self.sections: dict[int, Inspected] = {}
        unexplained = {}
        for number in range(len(frames)):
            if drawn := self._drawn(number):
                log.info("Screening %s", frames.describe(number))
                stage = Stage(drawn, usual.march)
                if not self._keep_if_explained(number, stage, usual):
                    unexplained[number] = stage.fit.left
        while unexplained:
            worst = max(unexplained, key=unexplained.__getitem__)
            del unexplained[worst]
            stage = self._inspect_anew(worst, stores)
            for onwards in (range(worst - 1, -1, -1), range(worst + 1, len(frames))):
                self._serve(onwards, unexplained, stage)

    def _drawn(self, number: int) -> DrawnPart | None:
        """Return the part with a section's samples, or None if it is unreadable or uncoupled."""
        try:
            capture = self._frames.read(number)
        except InputError:
            return None
        usual = self._usual.drawn.recording
        if capture.unsupported or not is_alike(capture, usual.capture):
            return None
        if loudness_of(capture.traces) < LEAST_COUPLING * loudness_of(usual.capture.traces):
            return None
        return self._usual.drawn.with_recording(with_samples_of(capture, usual))

    def _keep_if_explained(self, number: int, stage: Stage, own: Stage) -> bool:
        """Keep a section's result if a march serves it. `own` is the stage it was made for."""
        if stage.left_after_its_step > _AS_WELL * own.left_after_its_step:
            return False
        known = list(stage.flaws)
        stage.judge_flaws(LEAST_SCORE, seeks_another=True)
        if any(all(flaw is not each for each in known) for flaw in stage.flaws):
            return False
        self._keep(number, conclude(stage))
        return True

    def _inspect_anew(self, number: int, stores: Stores) -> Stage:
        log.info("Searching %s", self._frames.describe(number))
        drawn = self._drawn(number)
        assert drawn is not None
        store = stores(f"frame-{number + 1}", drawn.comm)
        if not store.state:
            store.begin_part(drawn.recording, drawn.pose, [])
        stage = fitted_stage([drawn], store)
        self._keep(number, conclude(stage))
        return stage

    def _serve(self, onwards: Iterable[int], unexplained: dict[int, float], own: Stage) -> None:
        """Set the next sections against a march, until one is not explained by it."""
        for number in onwards:
            if number not in unexplained:
                continue
            drawn = self._drawn(number)
            if not (drawn and self._keep_if_explained(number, Stage(drawn, own.march), own)):
                return
            del unexplained[number]

    def _keep(self, number: int, found: Inspection) -> None:
        if (picture := found._picture) is None:
            return
        axes = picture.offsets, picture.depths
        at = RegularGridInterpolator(axes, picture.decibels, "nearest", bounds_error=False)
        pixels = np.meshgrid(self._picture.offsets, self._picture.depths, indexing="ij")
        decibels = at(tuple(pixels))
        levels = np.nan_to_num(np.sqrt(10 ** (decibels / 10) / PEAK_OVER_THE_MEAN))
        self.sections[number] = Inspected(Summary.of(found), levels.astype(np.float16))
