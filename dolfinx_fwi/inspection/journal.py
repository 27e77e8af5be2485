"""What a killed inspection has already worked out: its settings, and each search and its γ."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_fwi.inversion.checkpoint import require_same_problem
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.files import write_text
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.simulation.field import Field

FORMAT = 1
NAME = "inspection.json"


class Journal:
    """Steps by name, as JSON. Without a folder it keeps nothing. Every method is collective."""

    def __init__(
        self,
        folder: Path | None,
        identity: dict[str, Any],
        resume: bool,
        overwrite: bool,
        comm: MPI.Intracomm,
    ) -> None:
        self._file, self._comm = folder and folder / NAME, comm
        self._content: dict[str, Any] = {"format": FORMAT, "problem": identity, "steps": {}}
        self._models: dict[str, Field] = {}
        if self._file and on_root(comm, self._file.exists):
            if resume:
                self._content = on_root(comm, self._read)
                for name in self._content.get("models", ()):
                    self._models[name] = Field.load(self._file.with_name(Path(name).name))
                log.info("Resuming from %s", folder)
            elif not overwrite:
                raise InputError(f"{folder} holds an earlier run. Resume it, or overwrite it.")

    def _read(self) -> dict[str, Any]:
        assert self._file is not None
        try:
            stored = json.loads(self._file.read_text(encoding="utf-8"))
            version, problem, _ = (
                int(stored["format"]),
                dict(stored["problem"]),
                dict(stored["steps"]),
            )
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{self._file} is damaged. Start again with --overwrite.") from None
        if version > FORMAT:
            raise InputError(f"{self._file} is from a later release. Upgrade dolfinx_fwi.")
        require_same_problem(self._file.parent, problem, self._content["problem"])
        return dict(stored)

    def get(self, name: str) -> Any:
        """What a step gave, or None if it has not been done."""
        return self._content["steps"].get(name)

    def put(self, name: str, outcome: Any) -> None:
        """Note that a step is done."""
        self._content["steps"][name] = json.loads(json.dumps(outcome))
        if file := self._file:
            on_root(self._comm, lambda: write_text(file, json.dumps(self._content, indent=1)))

    def step(self, name: str, work: Callable[[], Any]) -> Any:
        """What `work` gave when it was last done, or gives now."""
        if self.get(name) is None:
            self.put(name, work())
        return self.get(name)

    def keep(self, model: Field) -> None:
        """Keep a γ. It counts once the step that made it is done."""
        self._models[name := f"model-{len(self._content['steps'])}.vtu"] = model
        self._content["models"] = list(self._models)
        if file := self._file:
            on_root(self._comm, lambda: model.save(file.with_name(name)))

    def models(self) -> list[Field]:
        """Each γ that was kept."""
        return list(self._models.values())
