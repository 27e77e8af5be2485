"""Where the frames of an .nde file lie, from its encoder's axes and its wedge's positioning.

At a skew of 0 the wedge looks along the U axis, and at 90° along V.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dolfinx_fwi.data.capture import require_readable_size
from dolfinx_fwi.data.formats.choice import MAX_FRAMES
from dolfinx_fwi.runtime.errors import InputError

# Of a cosine: within a degree of this, two directions are one.
ALIGNED = np.cos(np.radians(1))
_METRES = ("m", "meter", "metre", "meters", "metres")


@dataclass(frozen=True)
class Encoder:
    """That of one group.

    Attributes:
        axes: Those of its dataset, without the samples' own.
        grid: The discreteGrid of its data mapping.
        pose: Its wedge's positioning.
        is_reversed: Whether the elements' numbers rise towards the wedge's back.
    """

    axes: list[dict[str, Any]]
    grid: dict[str, Any]
    pose: dict[str, Any]
    is_reversed: bool

    @property
    def way(self) -> int:
        """1 if the elements' numbers rise towards the wedge's front, and else -1."""
        return -1 if self.is_reversed else 1

    @property
    def ahead(self) -> np.ndarray:
        """The direction in which the wedge looks, along U and V."""
        skew = np.radians(self.pose.get("skewAngle", 90.0))
        return np.round([np.cos(skew), np.sin(skew)], 12)

    @property
    def array_axis(self) -> np.ndarray:
        """The direction in which the elements' numbers rise."""
        return self.way * self.ahead

    def places(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the wedge's place along the array and across it, in each frame of a dataset."""
        if np.prod(shape[:-1], dtype=float) > MAX_FRAMES:
            require_readable_size(shape)
        indices = np.indices(shape[:-1]).reshape(len(shape) - 1, int(np.prod(shape[:-1])))
        u, v = (
            np.full(indices.shape[1], float(self.pose.get(f"{name}CoordinateOffset", 0)))
            for name in "uv"
        )
        for axis, own in zip(self.axes, indices, strict=False):
            values = {"UCoordinate": u, "VCoordinate": v}.get(axis["axis"], np.zeros(len(own)))
            values += axis.get("offset", 0.0) + axis.get("resolution", 0.0) * own
        # Across the array a scan counts as its encoder does.
        across = self.ahead[::-1] * [1, -1]
        across *= np.sign(across[np.abs(across).argmax()])
        return np.column_stack([u, v]) @ np.transpose([self.array_axis, across])

    def fault(self, shape: tuple[int, ...]) -> str:
        """Return why the frames of a dataset are no scan, or nothing if they are one."""
        if np.prod(shape[:-1], dtype=float) < 2:
            return ""
        axes = [*self.axes, *self.grid.get("dimensions", [])]
        if any("lastCellRewrited" in axis for axis in axes):
            return "they were recorded against time, with no encoder (lastCellRewrited)"
        for unit in (axis["unit"] for axis in axes if "unit" in axis):
            if str(unit).lower() not in _METRES:
                return f"an axis counts in the unit {str(unit)[:20]!r}, and not in metres"
        if np.abs(self.ahead).max() < ALIGNED:
            return f"the probe is skewed to its path (skewAngle {self.pose['skewAngle']:g})"
        return ""

    def require_places(self, shape: tuple[int, ...]) -> None:
        """Refuse frames that are no scan."""
        if fault := self.fault(shape):
            raise InputError(
                f"its frames cannot be placed, since {fault}. Choose one with --frame or "
                "data.frame, or record the scan again."
            )
