"""What a killed inspection has already worked out: its settings, its calibration and its flaws."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.model import Model
from dolfinx_fwi.inversion.checkpoint import CheckpointIndex, fingerprint, kept_settings
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.runtime.log import log

FORMAT = 3
NAME = "inspection.json"
_KEYS = ("settings", "wall", "calibration", "warnings", "flaws", "finished", "frozen")


class Restart(NamedTuple):
    """All that brings a section back with its fitted shapes: its input and a checkpoint's state."""

    capture: Capture
    case: Case
    state: dict[str, Any]


def identity_of(case: Case, capture: Capture, thickness: float | None) -> dict[str, Any]:
    """Return what must be the same for a run to be resumed."""
    return fingerprint(case, capture) | {"the thickness": thickness}


def digest_of(folder: Path) -> str | None:
    """Return the digest of the checkpoint in a folder, if it has one."""
    file = folder / NAME
    return hashlib.sha256(file.read_bytes()).hexdigest() if file.exists() else None


class Checkpoint:
    """The state of an inspection, as JSON. Without a folder it keeps nothing. Collective.

    Attributes:
        state: Its "settings", "wall", "calibration" and "warnings" once it is calibrated, and its
            "flaws". It is "finished" once no peak is left, and "frozen" if those must not change.
            Where the outline is fitted, "part" is the progress of that fit; elsewhere it is None.
    """

    def __init__(
        self,
        folder: Path | None,
        identity: dict[str, Any],
        resume: bool,
        overwrite: bool,
        comm: MPI.Intracomm,
    ) -> None:
        self._index = folder and CheckpointIndex(folder / NAME, FORMAT, identity, comm)
        self.state = self._index.opened(resume, overwrite, _migrated) if self._index else {}
        if self.state:
            log.info("Resuming from %s", folder)

    @property
    def calibration(self) -> Calibration | None:
        """The one that it holds, if any."""
        stored = self.state.get("calibration")
        return Calibration.from_json(stored) if stored else None

    @property
    def fits_an_outline(self) -> bool:
        """Whether the run is that of a part whose outline is fitted."""
        return self.state.get("part") is not None

    def begin(self, section: Section, warnings: list[str]) -> None:
        """Note the settings and the calibration of a new run."""
        recording, found = section.recording, section.calibration
        band = section.measurement.settings()["data"]["band"]
        self._write(
            settings=kept_settings(recording.experiment.case.updated(data={"band": band})),
            wall=recording.stated.wall,
            calibration=found and found.to_json(),
            warnings=list(warnings),
            flaws=[],
            finished=False,
            frozen=False,
            part=None,
        )

    def begin_part(
        self, recording: Recording, pose: Calibration | None, warnings: list[str]
    ) -> None:
        """Note the settings of a new run that fits the part's outline, and any couplant's pose."""
        self._write(
            settings=kept_settings(recording.experiment.case),
            wall=recording.stated.wall,
            calibration=pose and pose.to_json(),
            warnings=list(warnings),
            flaws=[],
            finished=False,
            frozen=False,
            part={},
        )

    def keep_part(self, progress: dict[str, Any]) -> None:
        """Note how far the fit of the outline has come."""
        self._write(part=progress)

    def keep(self, model: Model, finished: bool) -> None:
        """Note a model's calibration and its flaws."""
        found, flaws = model.section.calibration, [each.to_json() for each in model.fitted]
        self._write(calibration=found and found.to_json(), flaws=flaws, finished=finished)

    def _write(self, **changes: Any) -> None:
        self.state |= changes
        if self._index:
            self._index.write(self.state)


def _migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the state of any format.

    The first kept each search, whether its shape passed or not.
    """
    if stored["format"] > 1:
        return {name: stored[name] for name in _KEYS} | {"part": stored.get("part")}
    steps = dict(stored["steps"])
    if not (calibrated := steps.pop("calibration", None)):
        return {}
    flaws = [search | {"is_unjudged": True} for search in steps.values() if search["shapes"]]
    state = {"wall": "fixed", "flaws": flaws, "finished": False, "frozen": True, "part": None}
    return dict(calibrated) | state
