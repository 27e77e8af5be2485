"""A part's faces as they are reported, its thinnest place, and wall loss as a flaw."""

import numpy as np
from scipy import ndimage

from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.flaws import outlined
from dolfinx_fwi.planning.drawn import drawn_wall
from dolfinx_fwi.thresholds import EDGE_OF_THE_LOSS, SPEED_TOLERANCE, WALL_LOSS

# In wavelengths: a face counts as seen where its half-width is under this.
_SEEN = 0.2
# In wavelengths: the least half-width of a flat wall's depth.
_FLAT_WALL = 0.03

type Profile = dict[str, list[float]]


def _profile(section: Section, x: np.ndarray, depths: np.ndarray, halves: np.ndarray) -> Profile:
    offsets = section.from_array(x + 0j)[:, 0]
    values = {"offset": offsets, "depth": depths, "uncertainty": halves}
    return {name: each[np.argsort(offsets)].round(7).tolist() for name, each in values.items()}


def profiles(
    section: Section, box: np.ndarray | None
) -> tuple[Profile | None, Profile | None, dict[str, float] | None]:
    """The wall, the top face and the thinnest place, as far as the data fix them.

    A flat part has them over the range inspected, whose corners are `box`.
    """
    experiment, wavelength, found = (
        section.experiment,
        section.residual.wavelength,
        section.calibration,
    )
    faces = experiment.faces
    if faces and faces.deviations:
        x, halves = faces.places, [2 * np.array(each) for each in faces.deviations]
        depths = [face.depth(x) for face in faces]
    elif box is not None and found and found.echoes and experiment.specimen.dimension == 2:
        x, thickness = box[:, 0], experiment.plate.thickness
        if (weld := experiment.specimen.weld) and not experiment.metal:
            # Its faces were not seen, so the flat ones are known only on the probe's side of it.
            centre, half = section.peak_at(weld.center, 0, 0).place.real, weld.half_width(thickness)
            is_before = experiment.layout.centers[:, 0].mean() < centre
            x = np.minimum(x, centre - half) if is_before else np.maximum(x, centre + half)
        of_the_speed = 2 * found.spread.get("wave_speed", 0) / found.wave_speed * thickness
        depths, halves = (
            [0 * x + thickness],
            [0 * x + np.hypot(_FLAT_WALL * wavelength, of_the_speed)],
        )
    else:
        return None, None, None
    (wall, top), (of_the_wall, of_the_top) = [*depths, 0 * x][:2], [*halves, 0 * x][:2]
    seen, seen_above = (
        each < max(_SEEN * wavelength, 2 * each.min()) for each in (of_the_wall, of_the_top)
    )
    # Where the wall is known less well, it must be thinner by that much more to be the thinnest.
    elements, counts = experiment.layout.centers[:, 0], seen
    if faces and faces.lie_under(elements):
        counts = seen & (np.abs(x - x.clip(elements.min(), elements.max())) < wavelength)
    least = np.argmin(np.where(counts, wall - top + of_the_wall, np.inf))
    thinnest = {
        "thickness": float(wall[least] - top[least]),
        "offset": float(section.from_array(x[[least]] + 0j)[0, 0]) if faces else 0.0,
        "uncertainty": float(np.hypot(of_the_wall[least], of_the_top[least])),
    }
    return (
        _profile(section, x[seen], wall[seen], of_the_wall[seen]),
        _profile(section, x[seen_above], top[seen_above], of_the_top[seen_above]),
        thinnest,
    )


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
    """Each patch in which over a tenth of the stated thickness is gone, the deepest first."""
    if not (wall and section.experiment.faces) or drawn_wall(section.experiment):
        return []
    offsets, depths, halves = map(np.array, wall.values())
    stated = section.recording.stated
    whole = np.quantile(depths, 0.9) if stated.wall == "unknown" else stated.plate.thickness
    patches, count = ndimage.label(depths < (1 - EDGE_OF_THE_LOSS) * whole)
    flaws, along = [], section.residual.wavelength / 2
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
