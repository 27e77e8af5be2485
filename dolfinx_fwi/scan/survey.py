"""The loop over a scan: screen every frame, search the strongest, and follow what is found."""

import gc
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.fitting.wall import follow_wall
from dolfinx_fwi.inspection.checkpoint import Checkpoint
from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.result import Flaw, Inspection, Spot
from dolfinx_fwi.inspection.run import calibrated_section, fitted_model, inspected
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.model import FittedFlaw, Model
from dolfinx_fwi.inspection.verdict.plates import conclude
from dolfinx_fwi.planning.plate_case import plate_recording
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log, progress, quiet
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.scan.baseline import Baseline, Departure, is_alike, sampled, with_samples_of
from dolfinx_fwi.scan.following import Follower, Sighting
from dolfinx_fwi.scan.frames import Frames
from dolfinx_fwi.scan.screening import FrameViews

# A section whose wall's echoes change by this share of their energy may have another wall.
_WALL_CHANGE = 0.03
# Of a section's picture, and of its flaws' echoes: what may be left once those are taken away.
_LEFT_OF_A_FLAW = 0.35
# Of the recording level: what may be left anywhere in such a section.
_BESIDE_A_FLAW = 1.6
# What a search has left in a section is clutter in others, up to this times as strong.
_LIKE_CLUTTER = 1.3
_SECONDS_BETWEEN_LINES = 5.0

# Gives the checkpoint of a name, for the ranks that share its work.
type Stores = Callable[[str, MPI.Intracomm], Checkpoint]


class Summary(NamedTuple):
    """What is kept of a section that was inspected by itself."""

    flaws: list[Flaw]
    indications: list[Spot]
    wall: dict[str, list[float]] | None = None
    thinnest: dict[str, float] | None = None
    inspected: dict[str, list[float]] | None = None
    sensitivity: float | None = None
    crack_sensitivity: float | None = None
    cracks: CrackMap | None = None
    doubts: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()

    @classmethod
    def of(cls, found: Inspection) -> "Summary":
        """Return a section's notes, without the signals and views that would fill the memory."""
        return cls(
            flaws=found.flaws,
            indications=found.indications,
            wall=found.wall,
            thinnest=found.thinnest,
            inspected=found.inspected,
            sensitivity=found.sensitivity,
            crack_sensitivity=found.crack_sensitivity,
            cracks=found._cracks,
            doubts=found._doubts,
            left_out=found._left_out,
        )


class Survey:
    """A scan, as far as it has been inspected. Every method is collective.

    Attributes:
        sound: The inspection of a usual frame, which gives the range and the sensitivity.
        pictures: Of each section that could be compared with the baseline.
        skipped: The sections that were dropped, lost their coupling or cannot be read.
        alone: The sections that have a wall or placements of their own.
        flaws: Those that were followed through the other sections.
        maps: Of each section that was searched. What it left hides its like in the others too.
    """

    def __init__(self, frames: Frames, model: Model, stores: Stores) -> None:
        self._frames, self._model, self._stores = frames, model, stores
        self._baseline, self._comm = Baseline(model.section), model.section.comm
        self._common = sum((each.echoes for each in model.fitted), np.float32(0))
        self._sighted: dict[int, list[tuple[Follower, Sighting]]] = {}
        self._said = time.monotonic()
        self.skipped, self.alone = set[int](), dict[int, Summary]()
        self.flaws, self.indications = list[Flaw](), list[Spot]()
        usual = self._baseline.section_with(self._usual_change())
        self.views = FrameViews(usual)
        self.sound = conclude(Model(usual))
        self.pictures: dict[int, np.ndarray] = {}
        self.maps: list[CrackMap | None] = []
        self._left: dict[int, np.ndarray] = {}
        self._clutter = np.ones((len(self.views.along), len(self.views.depths)), "f")
        self._clutter_by_flaws = self._clutter.copy()

    def _shared[R](
        self, what: str, work: Callable[[int], R], sections: Iterable[int]
    ) -> dict[int, R]:
        listed = sorted(sections)
        started = time.monotonic()

        def job(number: int) -> R:
            if time.monotonic() - self._said > _SECONDS_BETWEEN_LINES and number:
                progress(f"{what}: {number} of {len(listed)}", number, len(listed), started)
                self._said = time.monotonic()
            return work(listed[number])

        return dict(zip(listed, shared_map(self._comm, job, list(range(len(listed)))), strict=True))

    def _change(self, section: int) -> Departure | Capture | None:
        """Return a section's change, its capture if unlike the baseline, or None if unread."""
        try:
            capture = self._frames.read(section)
        except InputError:
            return None
        if capture.unsupported:
            return None
        is_usual = is_alike(capture, self._baseline.section.recording.capture)
        return self._baseline.change(capture) if is_usual else capture

    def _usual_change(self) -> np.ndarray:
        """Return the change of a quiet section, which shows the noise of one frame."""
        changes = (self._change(section) for section in sampled(self._frames))
        signals = [e.signals for e in changes if isinstance(e, Departure) and e.is_coupled]
        signals.sort(key=lambda each: float(np.abs(each).max()))
        return signals[len(signals) // 4] if signals else self._model.residual().signals

    def _followed(self, section: int) -> np.ndarray:
        """Return the echoes in a section of the flaws that have been followed."""
        echoes = sum(follower.echoes(each) for follower, each in self._sighted.get(section, ()))
        return np.asarray(echoes * self._baseline.section.residual.usable, "F")

    def _signals(self, section: int) -> np.ndarray:
        """Return what those flaws leave of it."""
        change = self._change(section)
        assert isinstance(change, Departure)
        return np.asarray(change.signals + self._common - self._followed(section), "F")

    def screen(self) -> None:
        """Make every section's picture, and inspect by itself each that has a wall of its own."""

        def screened(section: int) -> tuple[np.ndarray | None, bool]:
            change = self._change(section)
            if not isinstance(change, Departure):
                return None, change is not None
            if not change.is_coupled:
                return None, False
            return self.views.picture(
                change.signals + self._common
            ), change.wall_change > _WALL_CHANGE

        found = self._shared("Screening the frames", screened, range(len(self._frames)))
        self.pictures = {n: picture for n, (picture, _) in found.items() if picture is not None}
        own = self._shared("Fitting walls", self._by_itself, (n for n in found if found[n][1]))
        self.alone = {n: summary for n, summary in own.items() if summary and summary.sensitivity}
        self._left = {n: picture for n, picture in self.pictures.items() if not own.get(n)}
        self.skipped = found.keys() - self._left.keys() - self.alone.keys()

    def _by_itself(self, number: int) -> Summary | None:
        """Return a section's own inspection, or None if it has the baseline's wall after all."""
        try:
            return self._inspected_alone(number)
        except InputError:
            # With no sensitivity, it is a gap.
            return Summary([], [])

    def _inspected_alone(self, number: int) -> Summary | None:
        base, change, comm = self._baseline.section, self._change(number), MPI.COMM_SELF
        store = self._stores(f"wall-{number + 1}", comm)
        with quiet():
            if isinstance(change, Departure):
                recording = with_samples_of(self._frames.read(number), base.recording)
                assert base.calibration is not None
                found = store.calibration or follow_wall(
                    recording, base.calibration, change.wall_change
                )
                if found is None:
                    return Summary([], []) if change.is_faint else None
                section = Section(recording, found, comm, base.ends)
            else:
                assert change is not None
                case = base.case.updated(data={"gains": None, "delays": None})
                section = calibrated_section(plate_recording(case, change, None, comm), comm)
            if not store.state:
                store.begin(section, [])
            return Summary.of(inspected(section, store, draws=False)[0])

    def search(self) -> None:
        """Follow the baseline's flaws. Then search the strongest section until none stands out."""
        for fitted in self._model.fitted:
            self._follow(self._model.section, fitted, None, set(self._left))
        searched = set[int]()
        while bright := {
            n: level for n in self._left.keys() - searched if (level := self._level(n)) > 1
        }:
            searched.add(number := self._comm.bcast(max(bright, key=bright.__getitem__)))
            self._search_in(number, set(bright))
            # A search's tables take up to a gigabyte, in cycles that Python is slow to collect.
            gc.collect()

    def _search_in(self, number: int, bright: set[int]) -> None:
        log.info("Searching %s", self._frames.describe(number))
        section = self._baseline.section_with(self._signals(number))
        error = _LEFT_OF_A_FLAW * self._followed(number)
        section = replace(section, given=section.residual.less(0 * error, error))
        store = self._stores(f"frame-{number + 1}", self._comm)
        if not store.state:
            store.begin(section, [])
        known = [follower.points for follower, _ in self._sighted.get(number, ())]
        model = fitted_model(Model(section, known), store, improves=False)
        for fitted in model.fitted:
            self._follow(section, fitted, number, bright)
        found = conclude(model)
        across = float(self._frames.across[number])
        self.indications += [replace(each, across=across) for each in found.indications]
        self.maps.append(found._cracks)
        like = ndimage.maximum_filter(self._left[number].astype("f"), 3)
        # What a flaw leaves may be the error of its echoes, and must hide nothing elsewhere.
        clutter = self._clutter_by_flaws if number in self._sighted else self._clutter
        np.maximum(clutter, _LIKE_CLUTTER * like, out=clutter)

    def _level(self, section: int) -> float:
        """Return by how much a section's picture stands over its clutter and its flaws' errors."""
        floor = self._clutter
        if section in self._sighted:
            before = self.pictures[section].astype("f")
            near = np.maximum(ndimage.maximum_filter(before, 7), before.max() / 2)
            floor = np.max([floor, self._clutter_by_flaws, _LEFT_OF_A_FLAW * near], axis=0)
            floor = floor.clip(min=_BESIDE_A_FLAW)
        return float((self._left[section] / floor).max())

    def _follow(
        self, section: Section, fitted: FittedFlaw, source: int | None, bright: set[int]
    ) -> None:
        """Find a flaw in the bright sections and beside them, and take its echoes out of those."""
        follower, across = Follower(section, fitted), self._frames.across
        reach = max(section.experiment.layout.length, 2.5 * self._frames.step)
        near = [n for n in self._left if np.abs(across[sorted(bright)] - across[n]).min() < reach]
        sightings = self._shared(
            "Following the flaw", lambda n: follower.sight(self._signals(n)), near
        )
        runs = follower.stretches(sightings, self.skipped, source)
        for run in runs:
            self.flaws += follower.flaws(sightings, run, across, self._frames.shifts)
            for number in run:
                self._sighted.setdefault(number, []).append((follower, sightings[number]))
        changed = (number for run in runs for number in run)
        self._left |= self._shared(
            "Screening again", lambda n: self.views.picture(self._signals(n)), changed
        )
