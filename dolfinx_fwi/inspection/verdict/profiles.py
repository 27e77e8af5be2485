"""A part's faces as they are reported, its thinnest place, and wall loss as a flaw."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.flaws import outlined
from dolfinx_fwi.planning.drawn import drawn_wall
from dolfinx_fwi.thresholds import EDGE_OF_THE_LOSS, SEEN_FACE, SPEED_TOLERANCE, WALL_LOSS

# In wavelengths: the least half-width of a face's depth.
LEAST_HALF_WIDTH = 0.03

type Profile = dict[str, list[float]]
type SeenFaces = tuple[Profile | None, Profile | None, dict[str, float] | None]


class FaceDepths(NamedTuple):
    """A face's depth at some places, and the half-width of each."""

    x: np.ndarray
    depths: np.ndarray
    halves: np.ndarray


def profiles(section: Section, box: np.ndarray | None) -> SeenFaces:
    """Return the wall, the top face and the thinnest place, as far as the data fix them.

    A flat part has them over the range inspected, whose corners are `box`.
    """
    faces, found = section.experiment.faces, section.calibration
    if faces and faces.deviations:
        wall, *tops = (
            FaceDepths(faces.places, face.depth(faces.places), 2 * np.array(deviations))
            for face, deviations in zip(faces, faces.deviations, strict=False)
        )
        return seen_faces(section, wall, tops[0] if tops else _level_top(wall.x))
    if box is None or not (found and found.echoes) or section.experiment.specimen.dimension != 2:
        return None, None, None
    wall = _flat_wall(section, found, box[:, 0])
    below, above, thinnest = seen_faces(section, wall, _level_top(wall.x))
    return below, above, thinnest | {"offset": 0.0}


def _level_top(x: np.ndarray) -> FaceDepths:
    return FaceDepths(x, np.zeros_like(x), np.zeros_like(x))


def _flat_wall(section: Section, found: Calibration, ends: np.ndarray) -> FaceDepths:
    experiment, thickness = section.experiment, section.experiment.plate.thickness
    if (weld := experiment.specimen.weld) and not experiment.metal:
        # Its faces were not seen, so the flat ones are known only on the probe's side of it.
        centre = section.peak_at(weld.center, 0, 0).place.real
        half = weld.half_width(thickness)
        is_before = experiment.layout.centers[:, 0].mean() < centre
        ends = np.minimum(ends, centre - half) if is_before else np.maximum(ends, centre + half)
    of_the_speed = 2 * found.spread.get("wave_speed", 0) / found.wave_speed * thickness
    half_width = np.hypot(LEAST_HALF_WIDTH * section.residual.wavelength, of_the_speed)
    return FaceDepths(ends, np.full(2, thickness), np.full(2, half_width))


def seen_faces(
    section: Section, wall: FaceDepths, top: FaceDepths
) -> tuple[Profile, Profile, dict[str, float]]:
    """Return two faces as far as they are known well, and the thinnest place between them."""
    experiment, x = section.experiment, wall.x
    wavelength, elements = experiment.wavelength, experiment.layout.centers[:, 0]
    is_seen, is_seen_above = (
        face.halves < max(SEEN_FACE * wavelength, 2 * face.halves.min()) for face in (wall, top)
    )
    counts = is_seen
    if experiment.faces and experiment.faces.lie_under(elements):
        counts = is_seen & (np.abs(x - x.clip(elements.min(), elements.max())) < wavelength)
    # Where the wall is known less well, it must be thinner by that much more to be the thinnest.
    least = np.argmin(np.where(counts, wall.depths - top.depths + wall.halves, np.inf))
    thinnest = {
        "thickness": float(wall.depths[least] - top.depths[least]),
        "offset": float(section.from_array(x[[least]] + 0j)[0, 0]),
        "uncertainty": float(np.hypot(wall.halves[least], top.halves[least])),
    }
    return _profile(section, wall, is_seen), _profile(section, top, is_seen_above), thinnest


def _profile(section: Section, face: FaceDepths, is_seen: np.ndarray) -> Profile:
    x, depths, halves = (values[is_seen] for values in face)
    offsets = section.from_array(x + 0j)[:, 0]
    values = {"offset": offsets, "depth": depths, "uncertainty": halves}
    return {name: each[np.argsort(offsets)].round(7).tolist() for name, each in values.items()}


def wall_scale(section: Section) -> tuple[float, float]:
    """Return the least and the greatest factor by which all thicknesses may be off.

    The echoes give a thickness over a speed. A speed that was fitted to a typed thickness proves
    nothing of that thickness, so the stated speed has its say too.
    """
    stated = section.recording.stated
    if "wave_speed" in stated.held:
        return 1.0, 1.0
    if "wave_speed" in section.recording.assumed:
        return 0.0, np.inf
    by_the_speed = stated.plate.speed / section.experiment.physics.speed
    low, high = by_the_speed * (1 + SPEED_TOLERANCE * np.array([-1, 1]))
    return min(low, 1.0), max(high, 1.0)


def wall_loss(section: Section, wall: Profile | None) -> list[Flaw]:
    """Return each patch of a fitted wall in which over a tenth is gone, the deepest first."""
    if not wall or drawn_wall(section.experiment):
        return []
    offsets, depths, halves = map(np.array, wall.values())
    stated = section.recording.stated
    whole = np.quantile(depths, 0.9) if stated.wall == "unknown" else stated.plate.thickness
    patches, count = ndimage.label(depths < (1 - EDGE_OF_THE_LOSS) * whole)
    flaws, along = [], section.experiment.wavelength / 2
    for own in (np.flatnonzero(patches == number + 1) for number in range(count)):
        if depths[own].min() > (1 - WALL_LOSS) * whole:
            continue
        ends = offsets[own[[-1, 0]]]
        line = np.column_stack([[*offsets[own], *ends], [*depths[own], whole, whole]])
        half = float(halves[own[depths[own].argmin()]])
        flaws.append(
            outlined(
                "wall loss",
                "wall loss",
                np.vstack([line, line[:1]]),
                [along, half, half, 2 * along],
            )
        )
    return sorted(flaws, key=lambda flaw: -flaw.height)
