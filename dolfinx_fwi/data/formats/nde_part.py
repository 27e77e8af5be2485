"""What the setup of an .nde file says of the part: its plate or pipe, and its weld.

Its U axis runs along any weld's centre line, and V across that. A wedge is placed by its front, and
its skew is the angle from U to the way in which it looks.
"""

from typing import Any

import numpy as np

from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.runtime.log import log

# Of the sine of a skew: within a degree of this, the array runs along V.
_ALIGNED = np.cos(np.radians(1))


class Part:
    """The specimen under one wedge.

    Attributes:
        geometry: Its plate, pipe or bar.
        faults: What the model lacks of it.
    """

    def __init__(self, setup: dict[str, Any], wedge: dict[str, Any]) -> None:
        specimens, self._pose = setup.get("specimens", []), wedge.get("positioning", {})
        own = [each for each in specimens if each.get("id") == self._pose.get("specimenId")]
        self._specimen: dict[str, Any] = next(iter(own or specimens), {})
        geometries = (
            geometry
            for name, geometry in self._specimen.items()
            if name != "weldGeometry" and isinstance(geometry, dict) and "material" in geometry
        )
        self.geometry: dict[str, Any] = next(geometries, {})
        self.faults = ["the part is a round bar"] * ("barGeometry" in self._specimen)
        grid = (setup.get("dataMappings") or [{}])[0].get("discreteGrid", {})
        self._u_axis = grid.get("uCoordinateOrientation")
        self._towards_v = float(np.sin(np.radians(self._pose.get("skewAngle", 90.0))))

    def keys(self, first: float, capture: Capture) -> dict[str, Any]:
        """Those of `[specimen]`. The `first` element lies so far ahead of the wedge's datum."""
        found = {"radius": self._radius(), "weld": self._weld(first, capture)}
        return {key: value for key, value in found.items() if value}

    def _radius(self) -> float | None:
        """Of the outer face in the array's plane. Along a pipe's axis, that is straight."""
        if not (radius := self._specimen.get("pipeGeometry", {}).get("outerRadius")):
            return None
        along_v = abs(self._towards_v)
        along_u = np.sqrt(1 - along_v**2)
        axial, around = (along_v, along_u) if self._u_axis == "Around" else (along_u, along_v)
        is_known = self._u_axis in ("Around", "Along", "Length")
        if is_known and axial > _ALIGNED:
            return None
        is_outside = self._pose.get("surfaceId", 0) == 0
        if is_known and around > _ALIGNED and is_outside:
            return float(radius)
        log.warning(
            "the part is a pipe with a radius of %.4g mm, but the array is not said to run round "
            "its outside, so it is taken for a plate. If it does, give specimen.radius.",
            1e3 * radius,
        )
        return None

    def _weld(self, first: float, capture: Capture) -> dict[str, float] | None:
        if (weld := self._specimen.get("weldGeometry")) is None or capture.positions is None:
            return None
        tilt = np.radians(capture.coupling.angle or 0.0)
        middle = first + np.ptp(capture.positions[:, 0]) / 2 * np.cos(tilt)
        ahead = -(self._pose.get("vCoordinateOffset", 0.0) * self._towards_v + middle)
        if abs(self._towards_v) < _ALIGNED or ahead <= 0:
            log.warning("the file's weld does not lie ahead of the probe. Give [specimen.weld].")
            return None
        # Offsets rise with the elements' numbers, which on a reversed probe rise backwards.
        keys = {"center": float(-ahead if tilt < 0 else ahead)}
        if fills := weld.get("fills"):
            keys["bevel"] = max(fills, key=lambda each: each.get("height", 0))["angle"]
        if "offset" in weld:
            keys["root_gap"] = 2 * weld["offset"]
        return keys
