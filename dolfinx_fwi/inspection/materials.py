"""The metal as it has been fitted, where it is not isotropic."""

from typing import Any

import numpy as np

from dolfinx_fwi.background.metal import Columnar
from dolfinx_fwi.planning.experiment import Experiment

# In degrees: where the speeds are given.
_ANGLES = np.arange(0, 91, 15)


def _speeds(long: Any, shear: Any) -> dict[str, list[float]]:
    rounded = (np.round(each, 1).tolist() for each in (long, shear))
    return dict(
        zip(("angle", "wave_speed", "shear_speed"), (_ANGLES.tolist(), *rounded), strict=True)
    )


def _outline(region: Columnar, experiment: Experiment) -> dict[str, float]:
    """Return a region's outline with the keys that a case has for it."""
    if region.kind == "cladding":
        lean = region.lean(np.zeros(1), np.zeros(1), experiment.plate.thickness).item()
        return {"thickness": float(region.outline[0]), "lean": float(np.degrees(abs(lean)))}
    centre, half_gap, tangent = region.outline.tolist()
    return {
        "center": float(experiment.from_array(np.array([centre, 0.0]))[0]),
        "bevel": float(np.degrees(np.arctan(tangent))),
        "root_gap": max(2 * half_gap, 0.0),
    }


def materials(experiment: Experiment) -> list[dict[str, Any]]:
    """Return the speeds against direction, and any outline, of a texture, a weld and cladding."""
    plate, angles, found = experiment.plate, np.radians(_ANGLES), []
    if any(plate.texture):
        speeds = (c * plate.relative_speed(n, np.sin(angles)) for n, c in enumerate(plate.speeds))
        found.append({"region": "plate", **_speeds(*speeds)})
    return found + [
        {"region": each.kind, **_outline(each, experiment), **_speeds(*each.phase_speeds(angles))}
        for each in experiment.metal
    ]


def in_words(material: dict[str, Any]) -> str:
    """Return one of the `materials`, in a sentence."""
    long, shear = (
        f"{min(material[name]):.0f} to {max(material[name]):.0f} m/s"
        for name in ("wave_speed", "shear_speed")
    )
    if material["region"] == "plate":
        subject = "The plate has a texture"
    elif material["region"] == "cladding":
        subject = f"The cladding is {1e3 * material['thickness']:.1f} mm thick"
    else:
        subject = f"The weld metal is centred at an offset of {1e3 * material['center']:.1f} mm"
    return f"{subject}. By direction, its wave speed is {long} and its shear speed {shear}."
