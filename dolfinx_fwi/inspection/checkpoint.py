"""What a killed inspection has already worked out: its settings, its calibration and its flaws."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_fwi.inversion.checkpoint import Index
from dolfinx_fwi.runtime.log import log

FORMAT = 2
NAME = "inspection.json"


class Checkpoint:
    """The state of an inspection, as JSON. Without a folder it keeps nothing. Collective.

    Attributes:
        state: Its "settings", "wall", "calibration" and "warnings" once it is calibrated, and its
            "flaws". It is "finished" once no peak is left, and "frozen" if those must not change.
    """

    def __init__(
        self,
        folder: Path | None,
        identity: dict[str, Any],
        resume: bool,
        overwrite: bool,
        comm: MPI.Intracomm,
    ) -> None:
        self._index = folder and Index(folder / NAME, FORMAT, identity, comm)
        self.state = self._index.opened(resume, overwrite, _migrated) if self._index else {}
        if self.state:
            log.info("Resuming from %s", folder)

    def keep(self, **changes: Any) -> None:
        """Note what a step has found."""
        self.state |= changes
        if self._index:
            self._index.write(self.state)


def _migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """The state in any format. The first kept each search, whether its shape passed or not."""
    if stored["format"] == FORMAT:
        return {
            name: stored[name]
            for name in (
                "settings",
                "wall",
                "calibration",
                "warnings",
                "flaws",
                "finished",
                "frozen",
            )
        }
    steps = dict(stored["steps"])
    if not (calibrated := steps.pop("calibration", None)):
        return {}
    flaws = [search for search in steps.values() if search["shapes"]]
    return dict(calibrated) | {"wall": "fixed", "flaws": flaws, "finished": False, "frozen": True}
