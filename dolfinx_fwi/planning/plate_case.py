"""The case of a capture on a plain plate, for users who bring no case or only part of one."""

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.materials import MATERIALS
from dolfinx_fwi.case.quantities import to_si
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.quality import strongest_echo_time
from dolfinx_fwi.planning.box import is_endless_plate
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.measurement import prepare_measurement
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log, quiet

_THICKEST = 5.0
_USUAL_SPEED = 6000.0
# The plate reaches this many thicknesses beyond the array, so that no flaw's box meets its ends.
_MARGIN = 2.0


def read_thickness(given: float | str, name: str) -> float:
    """In metres. `name` is what the user calls it."""
    try:
        thickness = to_si(given, "m", "a length")
    except ValueError as error:
        raise InputError(f"{name}: {error}.") from None
    if not 0 < thickness < _THICKEST:
        meant = f'Did you mean "{thickness:g} mm"?' if thickness > 0 else "Give a positive length."
        raise InputError(f"{name} was read as {thickness:g} m. {meant}")
    return thickness


def is_plain_plate(experiment: Experiment) -> bool:
    """Whether views can be made of it, and shapes fitted in it."""
    flat = experiment.specimen.dimension == 2 and not experiment.case.mesh.file
    return flat and is_endless_plate(experiment)


def plate_case(
    case: Case, capture: Capture, thickness: float | None, comm: MPI.Intracomm, elastic: bool = True
) -> Case:
    """`case`, with a size, open ends and speeds wherever it gives none. Collective."""
    specimen = case.specimen
    if thickness and specimen.size and abs(specimen.thickness / thickness - 1) > 1e-6:
        raise key_error(
            case, "specimen.size", "gives another thickness than was asked for. Give one."
        )
    case = _with_speeds(case, capture) if elastic else case
    if case.mesh.file or specimen.size:
        plain = specimen.size and specimen.dimension == 2 and not (specimen.known or specimen.fixed)
        unsaid = plain and "absorbing" not in specimen.model_fields_set
        return case.updated(specimen={"absorbing": ["left", "right"]}) if unsaid else case
    if thickness:
        return _sized(case, capture, thickness)

    # The echoes' times give the thickness over the speed, so calibrate at a guess and scale it.
    speed = case.specimen.stated[1] or _USUAL_SPEED
    guess = 0.97 * strongest_echo_time(capture) * speed / 2
    with quiet():
        found = prepare_measurement(_sized(case, capture, guess), capture, comm).experiment.physics
    thickness = float(f"{guess * speed / found.speed:.5g}")
    log.warning(
        "the thickness of %.2f mm comes from the wall echo, so it and all depths rest on the "
        "stated %.0f m/s. Give the thickness if you know it.",
        *(1e3 * thickness, speed),
    )
    return _sized(case, capture, thickness)


def _with_speeds(case: Case, capture: Capture) -> Case:
    _, speed, shear = case.specimen.stated
    if case.specimen.stiffness:
        return case
    speed = speed or capture.wave_speed or _USUAL_SPEED
    if case.array.polarisation == "normal" and not shear:
        solids = (each for each in MATERIALS.values() if each.shear_speed)
        alike = min(solids, key=lambda material: abs(material.wave_speed - speed))
        ratio = (alike.shear_speed or 0) / alike.wave_speed
        # Converters that know no shear speed write exactly half of the other.
        recorded = (
            capture.shear_speed and capture.wave_speed and capture.shear_speed / capture.wave_speed
        )
        shear = round(
            speed * (recorded if recorded and recorded != 0.5 and 0.3 < recorded < 0.75 else ratio)
        )
    return case.updated(specimen={"wave_speed": speed, "shear_speed": shear})


def _sized(case: Case, capture: Capture, thickness: float) -> Case:
    if capture.positions is None:
        aperture = (case.array.pitch or (0.0,))[0] * capture.elements
    else:
        aperture, across, _ = np.ptp(capture.positions, axis=0)
        if across > 1e-3 * aperture:
            raise InputError(
                f"{capture.source}: the probe is a 2D matrix array, and shapes are fitted in 2D. "
                "Give a case with three sizes, for outlines from γ alone."
            )
    length = float(f"{aperture + 2 * _MARGIN * thickness:.3g}")
    sizes = {"size": (length, thickness), "origin": (-length / 2, -thickness)}
    return case.updated(specimen=sizes | {"absorbing": ["left", "right"]})
