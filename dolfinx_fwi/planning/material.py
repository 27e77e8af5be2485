"""The physics that a case's keys describe."""

from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_fwi.background.couplant import NEPERS_PER_DECIBEL
from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.materials import HIGHEST_SHEAR_RATIO, closest_solid, usual_shear_speed
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.physics.anisotropic import AnisotropicWaves
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.physics.integrands import Physics
from dolfinx_fwi.physics.own import OwnWaves
from dolfinx_fwi.physics.scalar import ScalarWaves
from dolfinx_fwi.physics.scaling import GammaLaw
from dolfinx_fwi.physics.waves import Waves

# Below this ratio of shear to longitudinal speed, the solid is a gel or the unit is wrong.
_LOWEST_SHEAR_RATIO = 0.05
USUAL_SPEED = 6000.0
# Of longitudinal waves over shear waves, in steel.
_USUAL_SPEED_RATIO = 1.83


def stated_physics(case: Case, recorded: float | None = None, law: GammaLaw | None = None) -> Waves:
    """Return the physics without attenuation.

    A capture's `recorded` speed serves where the case gives none.
    """
    specimen, (density, speed, shear) = case.specimen, case.specimen.stated
    if isinstance(law, Physics):
        _require_one_material(case)
        is_solid = bool(shear or specimen.stiffness) and specimen.dimension > 1
        return OwnWaves.of(law, density, specimen.dimension, is_solid)
    if specimen.stiffness:
        matrix, angles = np.array(specimen.stiffness), specimen.orientation or ()
        return AnisotropicWaves.from_voigt(density, matrix, angles, specimen.dimension)
    if (speed := speed or recorded) is None:
        raise key_error(case, "specimen.wave_speed", "is missing. Add it, or specimen.material.")
    # A 1D part carries longitudinal waves alone.
    if shear is None or specimen.dimension == 1:
        return ScalarWaves(density, speed)
    if not _LOWEST_SHEAR_RATIO < shear / speed < HIGHEST_SHEAR_RATIO:
        raise key_error(
            case,
            "specimen.shear_speed",
            f"no solid has {shear:g} m/s beside a wave speed of {speed:g} m/s. It is about half in "
            "metals. Bare numbers are m/s.",
        )
    return ElasticWaves(density, speed, shear)


def _require_one_material(case: Case) -> None:
    """A user's own equation describes the whole part, so the case cannot add to it."""
    specimen = case.specimen
    given = {
        "specimen.regions": (specimen.regions, "Write them into its terms"),
        "specimen.radius": (specimen.radius, "Immerse the pipe's wall as a known shape"),
        "coupling": (case.coupling.is_given, "Put the array in contact"),
        "solver.box": (case.solver.box, "Leave this key out"),
    }
    for key, (is_given, cure) in given.items():
        if is_given:
            raise key_error(case, key, f"cannot be used with a physics of your own. {cure}.")


def attenuated(physics: Waves, case: Case, frequency: float) -> Waves:
    """Return the physics with the stated attenuation, which grows in step up to `frequency`."""
    specimen = case.specimen
    decibels = specimen.attenuation * frequency / (specimen.attenuation_frequency or frequency)
    return replace(physics, attenuation=decibels * NEPERS_PER_DECIBEL)


def shear_speed_of(physics: Waves) -> float | None:
    """Return the shear speed, or None for scalar waves and in an anisotropic solid."""
    return physics.shear_speed if isinstance(physics, ElasticWaves) else None


def material_keys(physics: Waves) -> dict[str, Any]:
    """Return the keys of `[specimen]` that give this physics again."""
    if isinstance(physics, AnisotropicWaves | OwnWaves):
        return {"density": physics.density}
    shear = shear_speed_of(physics)
    return {"density": physics.density, "wave_speed": physics.speed, "shear_speed": shear}


def recorded_speed(case: Case, capture: Capture) -> float | None:
    """Return the speed of the waves which the array sends, as far as the capture states it."""
    is_shear = case.array.polarisation == "horizontal" and capture.polarisation != "horizontal"
    return (is_shear and capture.shear_speed) or capture.wave_speed


def _takes_a_like_density(case: Case) -> bool:
    """Return whether the density is to be that of the solid which is closest in speed.

    Under a couplant it sets how much gets in. In contact it only scales the pulse, so the case's
    default stays wherever a stated pulse or a region's density may rest on it.
    """
    if case.specimen.material or "density" in case.specimen.model_fields_set:
        return False
    has_a_pulse = case.pulse.model_fields_set or case.data.calibrate == "none"
    return case.coupling.is_given or not (has_a_pulse or case.specimen.regions)


def with_speeds(case: Case, capture: Capture) -> Case:
    """Return a case with both speeds of a solid: stated, recorded, or of a like material."""
    _, speed, shear = case.specimen.stated
    if case.specimen.stiffness:
        return case
    speed = speed or recorded_speed(case, capture) or USUAL_SPEED
    if _takes_a_like_density(case):
        is_shear = case.array.polarisation == "horizontal" and not case.coupling.is_given
        alike = closest_solid(speed * _USUAL_SPEED_RATIO if is_shear else speed)
        case = case.updated(specimen={"density": alike.density})
    if case.array.polarisation == "normal" and not shear:
        ratio = (capture.shear_speed or 0) / (capture.wave_speed or np.inf)
        # Converters that know no shear speed write exactly half of the other.
        is_known = 0.3 < ratio < 0.75 and ratio != 0.5
        shear = round(speed * ratio) if is_known else usual_shear_speed(speed)
    return case.updated(specimen={"wave_speed": speed, "shear_speed": shear})
