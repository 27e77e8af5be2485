"""How far the fit of a part of any outline has come, as it is stored."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from dolfinx_fwi.engines.in_any_part import FlawShape
from dolfinx_fwi.fitting.drawn_part import LOWEST_TOP, DrawnPart, PartState

# Over the probe's frequency: the top of each band. And the most marches that each may take.
TOPS, _MOST_MARCHES = (LOWEST_TOP, 0.5, 0.7, 1.0), (2, 2, 5, 4)
# In standard deviations. The wall's echoes are even in the lean of cladding, so a fit that starts
# with upright columns stays there.
_FIRST_LEAN = 0.7


@dataclass(frozen=True)
class Progress:
    """What has been found before a march.

    Attributes:
        highest: Over the probe's frequency, the top that no band may pass.
        band: The number of its band, in which there have been so many `marches` before.
    """

    state: PartState
    highest: float
    shapes: tuple[FlawShape, ...] = ()
    band: int = 0
    marches: int = 0

    @classmethod
    def at_first(cls, drawn: DrawnPart) -> "Progress":
        """Return the progress of the part as it is drawn. Collective."""
        state = drawn.start
        if drawn.experiment.specimen.cladding:
            state = _with_the_lean(state, _FIRST_LEAN)
        return cls(state, drawn.affordable_top(TOPS[-1]))

    def mirrored(self) -> "Progress":
        """Return the progress with the columns of its cladding leaning to the other side."""
        return replace(self, state=_with_the_lean(self.state, -self.state.metal[-1]))

    @property
    def top(self) -> float:
        """That of its band, over the probe's frequency."""
        return min(TOPS[self.band], self.highest)

    @property
    def is_in_the_last_band(self) -> bool:
        """Whether no wider band follows."""
        return self.band == len(TOPS) - 1

    @property
    def is_the_bands_last(self) -> bool:
        """Whether this march is the last that its band may take."""
        return self.marches + 1 >= _MOST_MARCHES[self.band]

    def to_json(self, drawn: DrawnPart) -> dict[str, Any]:
        """Return plain values. The faces are their nodes' moves, which mean the same anywhere."""
        moves = (self.state.faces @ drawn.modes).view(float)
        stored = asdict(replace(self, state=replace(self.state, faces=moves)))
        stored["beads"] = list(drawn.beads)
        return dict(json.loads(json.dumps(stored, default=np.ndarray.tolist)))

    @classmethod
    def from_json(cls, stored: dict[str, Any], drawn: DrawnPart) -> "Progress":
        """Return the inverse of `to_json`."""
        state = PartState(**{name: np.array(each) for name, each in stored["state"].items()})
        state = replace(state, faces=np.linalg.lstsq(drawn.modes.view(float).T, state.faces)[0])
        shapes = [
            FlawShape(each["family"], np.array(each["numbers"]), each["station"])
            for each in stored["shapes"]
        ]
        return cls(state, stored["highest"], tuple(shapes), stored["band"], stored["marches"])


def _with_the_lean(state: PartState, lean: float) -> PartState:
    """Return a state with another lean of its cladding, which is the last number of its metal."""
    return replace(state, metal=np.append(state.metal[:-1], lean))
