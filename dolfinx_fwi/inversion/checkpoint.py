"""Every evaluation of the objective, on disk.

The optimiser is deterministic, so feeding it the stored evaluations again rebuilds its memory,
whichever optimiser it is and on any number of ranks. The settings and the calibration are kept
too, so that a run goes on as it began whatever a later release would choose.
"""

import hashlib
import json
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.calibration.run import Calibrator, calibrate
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.inversion import format_1
from dolfinx_fwi.inversion.objective import Evaluation
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import atomic, hold_folder, make_folder, write_text
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import on_root

FORMAT = 3
_CURE = "Use the same case and capture, or start again in another folder or with --overwrite."
# Earlier releases did not keep this.
_SET_UP = "the capture's probe or speeds"
_MAY_CHANGE: Any = {"truth": True, "reference": True, "solver": True}
_MAY_CHANGE |= {"inversion": {"iterations", "start"}}
# Files may move, and a shape may be a Python function.
_NOT_KEPT = _MAY_CHANGE | {"solver": {"stepper", "domains", "memory", "snapshot_interval"}}
_NOT_KEPT |= {"specimen": {"known", "regions"}, "pulse": {"file"}, "mesh": {"file"}}


def fingerprint(case: Case, capture: Capture) -> dict[str, Any]:
    """Return the keys that a case sets and that shape the problem, and a digest of the capture."""
    keys = _flattened(case.model_dump(exclude_defaults=True, exclude=_MAY_CHANGE), "")
    digest = hashlib.sha256(np.ascontiguousarray(capture.traces, "<f4"))
    digest.update(
        np.array([*capture.tx, *capture.rx, capture.time_step, capture.start_time], "<f8")
    )
    laws = () if capture.laws is None else (capture.laws.delays, capture.laws.weights)
    speeds = capture.wave_speed, capture.shear_speed, capture.frequency, capture.thickness
    set_up = hashlib.sha256(json.dumps([speeds, capture.coupling.given], sort_keys=True).encode())
    for values in (capture.positions, capture.widths, capture.dead, capture.gain, *laws):
        set_up.update(
            (np.round(np.asarray(() if values is None else values, "<f8"), 12) + 0.0).tobytes()
        )
    return keys | {"the capture": digest.hexdigest(), _SET_UP: set_up.hexdigest()}


def kept_settings(resolved: Case) -> dict[str, Any]:
    """Return what `case.updated` takes to make a later run choose as this one did."""
    return resolved.model_dump(mode="json", exclude=_NOT_KEPT, exclude_none=True)


def _flattened(value: Any, key: str) -> dict[str, Any]:
    if isinstance(value, dict | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value, 1)
        return {k: v for name, item in items for k, v in _flattened(item, f"{key}.{name}").items()}
    # Files may move; a change in one shows in the first evaluation.
    return {} if isinstance(value, Path) else {key[1:]: value}


@dataclass(frozen=True)
class CheckpointIndex:
    """The JSON file that says which problem a stored run is of. Rank 0 reads and writes it.

    Every method is collective.
    """

    file: Path
    version: int
    identity: dict[str, Any]
    comm: MPI.Intracomm

    def opened(
        self, resume: bool, overwrite: bool, parse: Callable[[dict[str, Any]], dict[str, Any]]
    ) -> dict[str, Any]:
        """Return what `parse` makes of a resumed run, else nothing. No run is lost or mixed up."""
        if not on_root(self.comm, self.file.exists) or (overwrite and not resume):
            return {}
        if not resume:
            raise InputError(
                f"{self.file.parent} holds an earlier run. Resume it, or overwrite it."
            )
        return on_root(self.comm, lambda: self._read(parse))

    def _read(self, parse: Callable[[dict[str, Any]], dict[str, Any]]) -> dict[str, Any]:
        try:
            stored = json.loads(self.file.read_text(encoding="utf-8"))
            version = int(stored["format"])
            problem = dict(stored["problem"])
            content = parse(stored) if version <= self.version else {}
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{self.file} is damaged. Start again with --overwrite.") from None
        if version > self.version:
            raise InputError(f"{self.file} is from a later release. Upgrade dolfinx_fwi.")
        now = {
            key: value for key, value in self.identity.items() if key != _SET_UP or key in problem
        }
        if changed := sorted(key for key in problem | now if problem.get(key) != now.get(key)):
            names = ", ".join(changed[:5])
            raise InputError(f"cannot resume {self.file.parent}: {names} changed. {_CURE}")
        return content

    def write(self, content: dict[str, Any]) -> None:
        """Replace the file atomically."""
        text = json.dumps({"format": self.version, "problem": self.identity} | content, indent=1)
        on_root(self.comm, lambda: make_folder(self.file.parent))
        on_root(self.comm, lambda: write_text(self.file, text))


def _parsed(stored: dict[str, Any]) -> dict[str, Any]:
    if stored["format"] == 1:
        return stored
    calibration = stored["calibration"] and Calibration.from_json(stored["calibration"])
    probes = dict(stored["probes"]) if stored["format"] > 2 else {}
    return stored | {
        "calibration": calibration,
        "settings": dict(stored["settings"]),
        "probes": probes,
    }


class InversionCheckpoint:
    """A folder of evaluations, which rank 0 reads and writes. Every method is collective."""

    def __init__(self, index: CheckpointIndex, stored: dict[str, Any]) -> None:
        self._index, self._stored, self._resuming = index, stored, bool(stored)
        self._folder, self._comm = index.file.parent, index.comm

    @classmethod
    @contextmanager
    def held(
        cls,
        folder: Path,
        identity: dict[str, Any],
        resume: bool,
        overwrite: bool,
        comm: MPI.Intracomm,
    ) -> Iterator["InversionCheckpoint"]:
        """Lock the folder, and check that nothing in it would be lost or mixed up."""
        with hold_folder(folder, comm):
            index = CheckpointIndex(folder / "checkpoint.json", FORMAT, identity, comm)
            yield cls(index, index.opened(resume, overwrite, _parsed))

    def as_started(self, case: Case) -> tuple[Case, Calibrator | Calibration]:
        """Return the case with the stored run's settings, and what gives that run's calibration."""
        stored = self._stored
        if not stored:
            return case, calibrate
        if stored["format"] == 1:
            return format_1.with_defaults(case), format_1.calibrate
        return case.updated(**stored["settings"]), stored["calibration"]

    def begin(
        self,
        first: Evaluation,
        resolved: Case,
        calibration: Calibration | None,
        probes: dict[str, list[float]],
    ) -> Evaluation:
        """Take a fresh first evaluation; return the one to go on with, stored or that one.

        `probes` identify a user's regulariser and parametrisation.
        """
        if self._resuming:
            self._require_alike(probes)
        stored = on_root(self._comm, lambda: self._read(0)) if self._resuming else None
        if stored is None:
            self._resuming = False
            on_root(self._comm, self._forget_evaluations)
            found = calibration and calibration.to_json()
            self._index.write(
                {"settings": kept_settings(resolved), "calibration": found, "probes": probes}
            )
            self.store(0, first)
            return first
        # This catches what the keys do not show: another law, misfit, mesh, wavelet or start.
        same = stored.x.shape == first.x.shape and np.allclose(stored.x, first.x, atol=1e-6)
        miss = np.linalg.norm(stored.gradient - first.gradient) if same else np.inf
        if miss > 0.01 * np.linalg.norm(stored.gradient):
            raise InputError(
                f"cannot resume {self._folder}: it is of another problem or start. {_CURE}"
            )
        log.info("Resuming from %s", self._folder)
        return stored

    def _require_alike(self, probes: dict[str, list[float]]) -> None:
        stored = self._stored.get("probes", {})
        for name in sorted(stored | probes):
            before = stored.get(name, [])
            now = probes.get(name, [])
            if len(before) != len(now) or not np.allclose(before, now, rtol=1e-6, atol=0):
                raise InputError(
                    f"cannot resume {self._folder}: the {name} changed. Give the one that the run "
                    "began with, or start again in another folder."
                )

    def replay(self, number: int, stage: int, x: np.ndarray) -> Evaluation | None:
        """Return the stored evaluation of this number, while the optimiser retraces its steps."""
        if not self._resuming:
            return None
        stored = on_root(self._comm, lambda: self._read(number))
        if (
            stored is not None
            and stored.stage == stage
            and np.allclose(stored.x, x, rtol=0, atol=1e-6)
        ):
            return stored
        self._resuming = False
        return None

    def store(self, number: int, evaluation: Evaluation) -> None:
        """Write one evaluation atomically."""

        def write() -> None:
            with atomic(self._file(number)) as draft, draft.open("wb") as file:
                np.savez(file, **vars(evaluation))

        on_root(self._comm, write)

    def _file(self, number: int) -> Path:
        return self._folder / f"evaluation-{number:05}.npz"

    def _forget_evaluations(self) -> None:
        for file in sorted(self._folder.glob("evaluation-*.npz")):
            file.unlink()

    def _read(self, number: int) -> Evaluation | None:
        try:
            with self._file(number).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                stage = int(arrays["stage"])
                value = float(arrays["value"])
                return Evaluation(stage, arrays["x"], value, arrays["gradient"], arrays["misfits"])
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            log.warning("%s is damaged, so the run goes on from before it", self._file(number))
            return None
