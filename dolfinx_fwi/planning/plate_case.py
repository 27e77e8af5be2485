"""The case of a capture on a plain plate, for users who bring no case or only part of one."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.calibration.front_wall import closest_pairs
from dolfinx_fwi.calibration.picks import USUAL_DELAY, front_line, wall_time
from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.quantities import to_si
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.fem.domain import BOX_FACES
from dolfinx_fwi.planning.beads import beads
from dolfinx_fwi.planning.box import is_endless_plate
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.material import USUAL_SPEED, with_speeds
from dolfinx_fwi.planning.measurement import prepare_measurement
from dolfinx_fwi.planning.setup import (
    nominal_frequency,
    on_any_plate,
    with_setup,
    with_unnamed_couplant,
)
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log, quiet

_THICKEST = 5.0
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
    """Whether views can be made of it, and shapes fitted in it. It may bear a weld's beads."""
    if experiment.specimen.dimension == 1 or experiment.case.mesh.file:
        return False
    if experiment.specimen.dimension == 3:
        is_elastic = experiment.components > 1
        return is_elastic and experiment.layout.laws is None and is_endless_plate(experiment)
    bare = experiment.case.updated(specimen={"regions": ()})
    return is_endless_plate(replace(experiment, case=bare)) and beads(experiment) is not None


def plate_case(
    case: Case, capture: Capture, thickness: float | None, comm: MPI.Intracomm, elastic: bool = True
) -> Case:
    """`case`, with a size, open ends and speeds wherever it gives none. Collective."""
    specimen = case.specimen
    if thickness and specimen.size and abs(specimen.thickness / thickness - 1) > 1e-6:
        raise key_error(
            case, "specimen.size", "gives another thickness than was asked for. Give one."
        )
    if not (specimen.size or case.mesh.file):
        case = with_unnamed_couplant(case, capture)
    case = with_setup(case, capture)
    case = with_speeds(case, capture) if elastic else case
    if case.mesh.file or specimen.size:
        plain = specimen.size and specimen.dimension > 1 and not (specimen.known or specimen.fixed)
        unsaid = plain and "absorbing" not in specimen.model_fields_set
        return _with_open_sides(case) if unsaid else case
    return _sized(case, capture, thickness or _thickness_from_the_echoes(case, capture, comm))


def guessed_thickness(
    case: Case, capture: Capture, speed: float, delay: float | None = None
) -> float | None:
    """From the time of a flat wall's echo, or None if the record has none."""
    layout, frequency = on_any_plate(case, capture), nominal_frequency(case, capture)
    delay = USUAL_DELAY / frequency if delay is None else delay
    starts, offsets = (
        layout.front_times(capture.tx, capture.rx),
        layout.offsets(capture.tx, capture.rx),
    )
    if layout.coupling and layout.flat:
        line = front_line(capture, along := closest_pairs(capture, layout.flat), frequency, starts)
        delay = float(np.nanmedian(line.time + line.slope * along - starts))
    # A couplant's own path takes up most of the distance between two elements.
    crossing = wall_time(
        capture, starts + delay, offsets / speed * (1e-3 if layout.coupling else 1), frequency
    )
    return crossing and crossing * speed / 2


def _thickness_from_the_echoes(case: Case, capture: Capture, comm: MPI.Intracomm) -> float:
    speed = case.specimen.stated[1] or USUAL_SPEED
    if (guess := guessed_thickness(case, capture, speed)) is None:
        front = on_any_plate(case, capture).front_times(capture.tx, capture.rx).min()
        depth = (capture.times[-1] - front) * speed / 2
        if not case.coupling.is_given:
            raise InputError(
                f"{capture.source}: no back-wall echo shows down to {1e3 * depth:.3g} mm. Give the "
                "thickness, or if the probe is not in contact, its coupling."
            )
        log.warning("no back-wall echo shows, so the part goes on below %.3g mm", 1e3 * depth)
        return float(f"{1.1 * depth:.3g}")
    found = None
    # From a front wall to a back wall, the pulse's delay plays no part.
    if not case.coupling.is_given:
        with quiet():
            found = prepare_measurement(_sized(case, capture, guess), capture, comm).calibration
    if found and found.reference == "direct wave":
        speed = found.wave_speed
        guess = guessed_thickness(case, capture, speed, found.wavelet.delay) or guess
    elif found:
        # The echoes' times give the thickness over the speed.
        guess *= speed / found.wave_speed
    log.warning(
        "the thickness of %.2f mm comes from the wall echo, so it and all depths rest on the "
        "%s %.0f m/s. Give the thickness if you know it.",
        *(
            1e3 * guess,
            "direct wave's" if found and found.reference == "direct wave" else "stated",
            speed,
        ),
    )
    return float(f"{guess:.5g}")


def _with_open_sides(case: Case) -> Case:
    faces = np.delete(BOX_FACES[case.specimen.dimension], case.specimen.up, axis=0)
    return case.updated(specimen={"absorbing": faces.ravel().tolist()})


def _sized(case: Case, capture: Capture, thickness: float) -> Case:
    """A matrix array stands on a block."""
    if capture.positions is None:
        aperture, across = (case.array.pitch or (0.0,))[0] * capture.elements, 0.0
    else:
        aperture, across, _ = np.ptp(capture.positions, axis=0)
    margin = _MARGIN * thickness
    if case.coupling.angle:
        margin += margin + aperture
    length, breadth = (float(f"{each + 2 * margin:.3g}") for each in (aperture, across))
    axes = slice(3 if across > 1e-3 * aperture else 2)
    size, origin = (length, thickness, breadth), (-length / 2, -thickness, -breadth / 2)
    return _with_open_sides(case.updated(specimen={"size": size[axes], "origin": origin[axes]}))
