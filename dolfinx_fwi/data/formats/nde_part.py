"""What the setup of an .nde file says of the part: its plate or pipe, and its weld.

Its U axis runs along any weld's centre line, and V across that. A wedge is placed by its front, and
its skew is the angle from U to the way in which it looks.
"""

from typing import Any

import numpy as np

from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.formats.nde_encoder import ALIGNED, Encoder
from dolfinx_fwi.runtime.log import log

_GEOMETRIES = "plateGeometry", "pipeGeometry", "barGeometry"
# A weld whose speed differs from the plate's by more than this share is of another metal.
_SAME_METAL = 0.01


def speeds_of(geometry: dict[str, Any]) -> tuple[float | None, float | None]:
    """Return the longitudinal and the shear speed of a geometry's material."""
    material = geometry.get("material", {})
    shear = material.get("transversalVerticalWave") or material.get("transversalWave", {})
    return material.get("longitudinalWave", {}).get("nominalVelocity"), shear.get("nominalVelocity")


class Part:
    """The specimen under one wedge.

    Attributes:
        geometry: Its plate, pipe or bar.
        faults: What the model lacks of it.
    """

    def __init__(self, setup: dict[str, Any], encoder: Encoder) -> None:
        specimens, self._encoder = setup.get("specimens", []), encoder
        own = [each for each in specimens if each.get("id") == encoder.pose.get("specimenId")]
        self._specimen: dict[str, Any] = next(iter(own or specimens), {})
        geometries = (self._specimen[name] for name in _GEOMETRIES if name in self._specimen)
        self.geometry: dict[str, Any] = next(geometries, {})
        self.faults = ["the part is a round bar"] * ("barGeometry" in self._specimen)

    @property
    def _is_on_the_far_side(self) -> bool:
        """Whether the wedge lies inside a pipe, or on the bottom of a plate."""
        number = self._encoder.pose.get("surfaceId", 0)
        names = {each.get("id"): each.get("name") for each in self.geometry.get("surfaces", [])}
        return bool(names[number] in ("Inside", "Bottom") if number in names else number)

    def keys(self, first: float, capture: Capture) -> dict[str, Any]:
        """Return the keys of `[specimen]`. The `first` element lies so far ahead of V's origin."""
        if "customOverlay2D" in self._specimen:
            log.warning("the file's customOverlay2D is not read. Give it as specimen.outline.")
        found = {"radius": self._radius(), "weld": self._weld(first, capture)}
        return {key: value for key, value in found.items() if value}

    def _radius(self) -> float | None:
        """Return the radius of the outer face in the array's plane.

        Along a pipe's axis, that is straight.
        """
        if not (radius := self._specimen.get("pipeGeometry", {}).get("outerRadius")):
            return None
        along_u, along_v = np.abs(self._encoder.ahead)
        u_axis = self._encoder.grid.get("uCoordinateOrientation")
        axial, around = (along_v, along_u) if u_axis == "Around" else (along_u, along_v)
        is_known = u_axis in ("Around", "Along", "Length")
        if is_known and axial > ALIGNED:
            return None
        if is_known and around > ALIGNED and not self._is_on_the_far_side:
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
        is_crossed = abs(self._encoder.ahead[1]) > ALIGNED and weld.get("weldAngle", 90) in (0, 90)
        if not is_crossed or middle >= 0:
            log.warning("the file's weld does not lie ahead of the probe. Give [specimen.weld].")
            return None
        self._warn_of_what_is_not_used(weld)
        keys = {"center": float(-middle * self._encoder.way)}
        if fills := weld.get("fills"):
            keys["bevel"] = max(fills, key=lambda each: each.get("height", 0))["angle"]
        if "offset" in weld:
            keys["root_gap"] = 2 * weld["offset"]
        return keys

    def _warn_of_what_is_not_used(self, weld: dict[str, Any]) -> None:
        if weld.get("symmetry", "Symmetric") != "Symmetric" or weld.get("bevelShape", "V") != "V":
            log.warning(
                "the file's weld is taken for an even V, whatever its symmetry and its bevelShape. "
                "State a [volume] in the rules that holds all of it."
            )
        if self._is_on_the_far_side:
            log.warning("the probe is on the side of the weld's root, which is taken for its cap")
        own = speeds_of(weld)[0]
        plates = speeds_of(self.geometry)[0]
        if own and plates and abs(own / plates - 1) > _SAME_METAL:
            log.warning(
                "the file's weld is of another material than the plate, which is not used. If it "
                "is austenitic, give [specimen.weld] with its material."
            )
