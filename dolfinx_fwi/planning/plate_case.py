"""The case of a capture on a plain plate, for users who bring no case or only part of one."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.part import Background
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.calibration.picks import (
    USUAL_DELAY,
    surface_lags,
    wall_time,
)
from dolfinx_fwi.calibration.result import Wall
from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.quantities import to_si
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.fem.domain import BOX_FACES
from dolfinx_fwi.planning.box import is_endless_plate
from dolfinx_fwi.planning.drawn import beads, bores, drawn_faces, drawn_wall
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.material import USUAL_SPEED, with_speeds
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.planning.own_mesh import own_mesh
from dolfinx_fwi.planning.setup import (
    nominal_frequency,
    on_any_plate,
    require_supported,
    with_setup,
    with_unnamed_couplant,
)
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

_THICKEST = 5.0
# The plate reaches this many thicknesses beyond the array, so that no flaw's box meets its ends.
_MARGIN = 2.0
_FILL = 0.85


def read_thickness(given: float | str, name: str) -> float:
    """Return a thickness in metres. `name` is what the user calls it."""
    try:
        thickness = to_si(given, "m", "a length")
    except ValueError as error:
        raise InputError(f"{name}: {error}.") from None
    if not 0 < thickness < _THICKEST:
        meant = f'Did you mean "{thickness:g} mm"?' if thickness > 0 else "Give a positive length."
        raise InputError(f"{name} was read as {thickness:g} m. {meant}")
    return thickness


def is_plain_plate(experiment: Experiment) -> bool:
    """Return whether views and shapes can serve a part, beside what drawn.py lists."""
    if experiment.specimen.dimension == 1 or experiment.case.mesh.file:
        return False
    if experiment.specimen.dimension == 3:
        is_elastic = experiment.components > 1
        return is_elastic and experiment.layout.laws is None and is_endless_plate(experiment)
    if len(experiment.specimen.known) > len(bores(experiment)) + bool(drawn_wall(experiment)):
        return False
    bare = experiment.case.updated(specimen={"regions": (), "known": ()})
    return is_endless_plate(replace(experiment, case=bare)) and beads(experiment) is not None


def plate_recording(
    case: Case, capture: Capture, thickness: float | None, comm: MPI.Intracomm, elastic: bool = True
) -> Recording:
    """Return the capture on the case's part, or on a plate if it describes none. Collective."""
    require_supported(capture)
    if not (thickness or case.specimen.size or case.mesh.file) and capture.thickness:
        thickness = read_thickness(capture.thickness, f"{capture.source}: the thickness")
        log.info("The file states a thickness of %.4g mm", 1e3 * thickness)
    if not (case.specimen.size or case.mesh.file):
        unsaid = {key: e for key, e in capture.specimen.items() if not getattr(case.specimen, key)}
        for key in unsaid:
            log.info("The file states the part's %s", key)
        case = case.updated(specimen=unsaid)
    wall: Wall = (
        "fixed" if case.specimen.size or case.mesh.file else "given" if thickness else "unknown"
    )
    speeds = zip(case.specimen.stated[1:], (capture.wave_speed, capture.shear_speed), strict=True)
    assumed = tuple(
        name
        for name, each in zip(("wave_speed", "shear_speed"), speeds, strict=True)
        if not any(each)
    )
    ends_are_unsaid = "absorbing" not in case.specimen.model_fields_set
    case, _ = own_mesh(_plate_case(case.updated(truth=()), capture, thickness, elastic), None, comm)
    recording = Recording.of(case, capture, wall=wall)
    experiment = recording.experiment
    if case.specimen.known and case.specimen.size and ends_are_unsaid:
        experiment = _opened_if_a_plate(experiment)
    faces = drawn_faces(experiment) if is_plain_plate(experiment) else None
    return replace(recording, experiment=replace(experiment, faces=faces), assumed=assumed)


def _opened_if_a_plate(experiment: Experiment) -> Experiment:
    """Open the ends of a plate with known voids, if they lie a thickness beyond the array."""
    specimen, x = experiment.specimen, experiment.layout.centers[:, 0]
    if np.abs(specimen.box[:, 0] - [x.min(), x.max()]).min() < specimen.thickness:
        return experiment
    opened = replace(experiment, case=_with_open_sides(experiment.case))
    return opened if is_plain_plate(opened) else experiment


def _plate_case(case: Case, capture: Capture, thickness: float | None, elastic: bool) -> Case:
    """Return `case`, with a size, open ends and speeds wherever it gives none."""
    specimen = case.specimen
    if thickness and specimen.size and abs(specimen.thickness / thickness - 1) > 1e-6:
        raise key_error(
            case, "specimen.size", "gives another thickness than was asked for. Give one."
        )
    if not (specimen.size or case.mesh.file):
        _require_one_section(capture)
        case = with_unnamed_couplant(case, capture)
    case = with_setup(case, capture)
    case = with_speeds(case, capture) if elastic else case
    if case.mesh.file or specimen.size:
        plain = specimen.size and specimen.dimension > 1 and not (specimen.known or specimen.fixed)
        unsaid = plain and "absorbing" not in specimen.model_fields_set
        return _with_open_sides(case) if unsaid else case
    case = _with_a_width(case, capture)
    return _sized(case, capture, thickness or _thickness_from_the_echoes(case, capture))


def _require_one_section(capture: Capture) -> None:
    """A linear array that was moved across itself gives a section at each place, and no block."""
    if capture.positions is None or capture.probes is None or not capture.is_linear:
        return
    if np.ptp(capture.positions[:, 1]) and np.bincount(capture.probes).max() > 1:
        raise InputError(
            f"{capture.source}: its frames lie across the array. Choose one with --frame or "
            "data.frame, or take them all with the command `inspect` or with `inspect_scan`."
        )


def _with_a_width(case: Case, capture: Capture) -> Case:
    """Give a width to elements that have none.

    No piezoelectric element is a point, so it nearly fills its pitch.
    """
    is_stated = case.array.width or (capture.widths is not None and capture.widths.any())
    if is_stated or case.array.polarisation != "normal" or capture.positions is None:
        return case
    own = (
        capture.positions[capture.probes == 0] if capture.probes is not None else capture.positions
    )
    if len(own) < 2:
        return case
    width = float(f"{_FILL * np.linalg.norm(np.diff(own, axis=0), axis=1).min():.3g}")
    log.warning("the elements' width is not stated, so it is taken as %.3g mm", 1e3 * width)
    return case.updated(array={"width": width})


def guessed_thickness(case: Case, capture: Capture, speed: float) -> float | None:
    """Return a thickness from the time of a flat wall's echo, or None if the record has none."""
    layout = on_any_plate(case, capture)
    frequency = nominal_frequency(case, capture)
    lags: np.ndarray | float = USUAL_DELAY / frequency
    if layout.coupling and layout.flat:
        lags = surface_lags(capture, layout, frequency)
    crossing = wall_time(capture, Background(Plate(1.0, 1.0, speed), layout), lags, frequency)
    return crossing and crossing * speed / 2


def _thickness_from_the_echoes(case: Case, capture: Capture) -> float:
    speed = case.specimen.stated[1] or USUAL_SPEED
    if guess := guessed_thickness(case, capture, speed):
        return float(f"{guess:.5g}")
    front = on_any_plate(case, capture).front_times(capture.tx, capture.rx).min()
    depth = (capture.times[-1] - front) * speed / 2
    if not case.coupling.is_given:
        raise InputError(
            f"{capture.source}: no back-wall echo shows down to {1e3 * depth:.3g} mm. Give the "
            "thickness, or if the probe is not in contact, its coupling."
        )
    log.warning("no back-wall echo shows, so the part goes on below %.3g mm", 1e3 * depth)
    return float(f"{1.1 * depth:.3g}")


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
