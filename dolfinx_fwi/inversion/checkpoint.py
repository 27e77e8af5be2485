"""Every evaluation of the objective, on disk.

The optimiser is deterministic, so feeding it the stored evaluations again rebuilds its memory,
whichever optimiser it is and on any number of ranks. The settings and the calibration are kept
too, so that a run goes on as it began whatever a later release would choose.
"""

import hashlib
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.calibration import Calibrator, calibrate
from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.inversion import format_1
from dolfinx_fwi.inversion.objective import Evaluation
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import atomic, hold_folder, write_text
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import on_root

FORMAT = 2
_CURE = "Use the same case and capture, or start again in another folder or with --overwrite."
_MAY_CHANGE: Any = {"truth": True, "reference": True, "solver": True}
_MAY_CHANGE |= {"inversion": {"iterations", "start"}}
# Files may move, and a shape may be a Python function.
_NOT_KEPT = _MAY_CHANGE | {"solver": {"stepper", "domains", "memory", "snapshot_interval"}}
_NOT_KEPT |= {"specimen": {"known", "regions"}, "pulse": {"file"}, "mesh": {"file"}}


def fingerprint(case: Case, capture: Capture) -> dict[str, Any]:
    """The keys that a case sets and that shape the problem, and a digest of the capture."""
    keys = _flattened(case.model_dump(exclude_defaults=True, exclude=_MAY_CHANGE), "")
    digest = hashlib.sha256(np.ascontiguousarray(capture.traces, "<f4"))
    digest.update(
        np.array([*capture.tx, *capture.rx, capture.time_step, capture.start_time], "<f8")
    )
    return keys | {"the capture": digest.hexdigest()}


def require_same_problem(folder: Path, stored: dict[str, Any], now: dict[str, Any]) -> None:
    """Compare two fingerprints."""
    if changed := sorted(key for key in stored | now if stored.get(key) != now.get(key)):
        raise InputError(f"cannot resume {folder}: {', '.join(changed[:5])} changed. {_CURE}")


def kept_settings(resolved: Case) -> dict[str, Any]:
    """What `case.updated` takes to make a later run choose as this one did."""
    return resolved.model_dump(mode="json", exclude=_NOT_KEPT, exclude_none=True)


def _flattened(value: Any, key: str) -> dict[str, Any]:
    if isinstance(value, dict | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value, 1)
        return {k: v for name, item in items for k, v in _flattened(item, f"{key}.{name}").items()}
    # Files may move; a change in one shows in the first evaluation.
    return {} if isinstance(value, Path) else {key[1:]: value}


class Checkpoint:
    """A folder of evaluations, which rank 0 reads and writes. Every method is collective."""

    def __init__(
        self, folder: Path, identity: dict[str, Any], resume: bool, comm: MPI.Intracomm
    ) -> None:
        self._folder, self._identity, self._comm = folder, identity, comm
        self._index = folder / "checkpoint.json"
        self._resuming = resume and on_root(comm, self._index.exists)
        self._stored: dict[str, Any] = {}

    @classmethod
    @contextmanager
    def held(
        cls,
        folder: Path,
        identity: dict[str, Any],
        resume: bool,
        overwrite: bool,
        comm: MPI.Intracomm,
    ) -> Iterator["Checkpoint"]:
        """Lock the folder, and check that nothing in it would be lost or mixed up."""
        with hold_folder(folder, comm):
            checkpoint = cls(folder, identity, resume, comm)
            if checkpoint._resuming:
                checkpoint._stored = on_root(comm, checkpoint._read_index)
            elif not overwrite and on_root(comm, checkpoint._index.exists):
                raise InputError(f"{folder} holds an earlier run. Resume it, or overwrite it.")
            yield checkpoint

    def _read_index(self) -> dict[str, Any]:
        try:
            index = json.loads(self._index.read_text(encoding="utf-8"))
            version, stored = int(index["format"]), dict(index["problem"])
            if version == FORMAT:
                index["calibration"] = index["calibration"] and Calibration.from_json(
                    index["calibration"]
                )
                index["settings"] = dict(index["settings"])
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{self._index} is damaged. Start again with --overwrite.") from None
        if version > FORMAT:
            raise InputError(f"{self._index} is from a later release. Upgrade dolfinx_fwi.")
        require_same_problem(self._folder, stored, self._identity)
        return dict(index)

    def as_started(self, case: Case) -> tuple[Case, Calibrator | Calibration]:
        """The case with the stored run's settings, and what gives that run's calibration."""
        stored = self._stored
        if not stored:
            return case, calibrate
        if stored["format"] == 1:
            return format_1.with_defaults(case), format_1.calibrate
        return case.updated(**stored["settings"]), stored["calibration"]

    def begin(
        self, first: Evaluation, resolved: Case, calibration: Calibration | None
    ) -> Evaluation:
        """Take a fresh first evaluation; return the one to go on with, stored or that one."""
        stored = on_root(self._comm, lambda: self._read(0)) if self._resuming else None
        if stored is None:
            self._resuming = False
            on_root(self._comm, lambda: self._reset(resolved, calibration))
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

    def replay(self, number: int, stage: int, x: np.ndarray) -> Evaluation | None:
        """The stored evaluation of this number, while the optimiser retraces its steps."""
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

    def _reset(self, resolved: Case, calibration: Calibration | None) -> None:
        for file in sorted(self._folder.glob("evaluation-*.npz")):
            file.unlink()
        index = {
            "format": FORMAT,
            "problem": self._identity,
            "settings": kept_settings(resolved),
            "calibration": calibration and calibration.to_json(),
        }
        write_text(self._index, json.dumps(index, indent=1))

    def _read(self, number: int) -> Evaluation | None:
        try:
            with self._file(number).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                stage, value = int(arrays["stage"]), float(arrays["value"])
                return Evaluation(stage, arrays["x"], value, arrays["gradient"], arrays["misfits"])
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            log.warning("%s is damaged, so the run goes on from before it", self._file(number))
            return None
