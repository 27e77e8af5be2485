"""The range of a plate that counts as inspected, and the least flaws that it would show."""

from typing import NamedTuple

import numpy as np

from dolfinx_fwi.inspection.crack_map import CrackMap, richest_box, rounded_up
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.model import Model
from dolfinx_fwi.inspection.verdict.plate_map import behind_the_bores, is_hidden, plate_map
from dolfinx_fwi.inversion.residual_image import box_within
from dolfinx_fwi.thresholds import (
    CRACK_SENSITIVITIES,
    KEPT_RANGE,
    OVER_THE_BEST_SENSITIVITY,
    POOREST_SENSITIVITY,
    USUAL_SENSITIVITY,
)

# The row at the wall is worth this share of the whole depth. Any more, and a strip along the wall
# would beat a box that holds far more metal.
_WORTH_OF_THE_WALL = 0.1


class PlateRange(NamedTuple):
    """Boxes are two corners of x, depth and across, or None if there is no such place.

    Attributes:
        searched: Where a hole of the diameter `hole` would be found.
        inspected: Where within that a smooth crack of the height `crack` would be found too.
        cracks: The whole map. A block has none, and there holes alone count.
    """

    searched: np.ndarray | None
    inspected: np.ndarray | None
    hole: float | None
    crack: float | None
    cracks: CrackMap | None


def range_of(model: Model) -> PlateRange:
    """Return the range of a complete model. Collective."""
    section, screening = model.section, model.screening
    shapes = [each.shapes[0] for each in model.fitted]
    smallest = _smallest_holes(model)
    depths = screening.depths[: smallest.shape[1]]
    is_good = _shows_a_hole(model, smallest)
    is_good[is_hidden(section, shapes, screening.along, depths)] = False
    searched, hole = _box_of(model, is_good, smallest)
    if section.experiment.specimen.dimension == 3:
        return PlateRange(searched, searched, hole, None, None)
    cracks = plate_map(section, screening, shapes)
    if searched is None:
        return PlateRange(None, None, None, None, cracks)
    for limit in CRACK_SENSITIVITIES:
        inspected, crack = _with_cracks(section, searched, cracks, limit)
        if inspected is not None and _keeps(inspected, searched, section):
            break
    return PlateRange(searched, inspected, hole, crack, behind_the_bores(cracks, section))


def _with_cracks(
    section: Section, searched: np.ndarray, cracks: CrackMap, limit: float
) -> tuple[np.ndarray | None, float | None]:
    """Return the best box in which a crack of so many wavelengths shows, and its least crack.

    It reaches the wall and a weld's root if it can.
    """
    weld, order = section.experiment.specimen.weld, slice(None, None, section.direction)
    axes = [section.peak_at(0, 0, 0).place.real + section.direction * cracks.offsets[order]]
    axes.append(cracks.depths)
    halves = np.array([(axis[1] - axis[0]) / 2 for axis in axes])
    chosen = [
        (axis > low - half) & (axis < high + half)
        for axis, half, low, high in zip(axes, halves, *searched[:, :2], strict=True)
    ]
    heights = cracks.heights[order][np.ix_(*chosen)]
    x, depths = (axis[own] for axis, own in zip(axes, chosen, strict=True))
    worth = np.ones(heights.shape)
    worth[:, -1] += _WORTH_OF_THE_WALL * len(depths)
    if weld:
        worth[np.abs(x - section.peak_at(weld.center, 0, 0).place.real).argmin(), -1] = worth.size
    worth[heights > limit * section.residual.wavelength] = -np.inf
    if (box := richest_box(worth)) is None or np.isnan(heights[box]).all():
        return None, None
    corners = searched.copy()
    corners[:, :2] = np.transpose([x[box[0]][[0, -1]], depths[box[1]][[0, -1]]])
    corners[:, :2] += [-halves, halves]
    return corners.clip(*searched), rounded_up(np.nanmax(heights[box]))


def _keeps(box: np.ndarray, searched: np.ndarray, section: Section) -> bool:
    """Return whether a box has most of the range for holes, and leaves out no more."""
    areas = [np.ptp(each[:, :2], axis=0).prod() for each in (box, searched)]
    keeps_the_weld = _lacks_the_weld(section, box) == _lacks_the_weld(section, searched)
    keeps_the_wall = not _lacks_the_wall(section, box, searched)
    return bool(keeps_the_weld and keeps_the_wall and areas[0] >= KEPT_RANGE * areas[1])


def _lacks_the_weld(section: Section, box: np.ndarray) -> bool:
    weld = section.experiment.specimen.weld
    return bool(
        weld and not box[0, 0] < section.experiment.in_case([weld.center, 0.0])[0] < box[1, 0]
    )


def _lacks_the_wall(section: Section, box: np.ndarray, searched: np.ndarray) -> bool:
    return bool(box[1, 1] < searched[1, 1] - section.residual.wavelength)


def _shows_cracks_from_the_wall(section: Section, cracks: CrackMap, box: np.ndarray) -> bool:
    """Return whether they would be found along most of the wall below a box."""
    x = np.linspace(box[0, 0], box[1, 0], 50)
    depths = section.experiment.wall_depth(x) - section.residual.wavelength / 4
    heights = cracks.at(section.from_array(x + 0j)[:, 0], depths)
    return bool(np.mean(heights <= CRACK_SENSITIVITIES[-1] * section.residual.wavelength) > 0.5)


def left_out(section: Section, ranges: PlateRange) -> list[str]:
    """Return what a range inspected lacks for a clear part, in a sentence."""
    box, searched, cracks = ranges.inspected, ranges.searched, ranges.cracks
    if searched is None:
        return ["Nowhere would a small hole stand above the noise."]
    if box is None:
        return ["Nowhere would an upright crack stand above the noise. Use an angled beam."]
    if _lacks_the_weld(section, box):
        return ["The weld's centre line is outside that range. Move the probe closer."]
    # Straight below a small array an upright crack shows by its corner with the wall alone.
    is_plain = not (section.experiment.specimen.weld or section.experiment.metal)
    shows_the_wall = is_plain and cracks and _shows_cracks_from_the_wall(section, cracks, box)
    if _lacks_the_wall(section, box, searched) and not shows_the_wall:
        depth = 1e3 * box[1, 1]
        return [f"An upright crack would not show below {depth:.1f} mm. Use an angled beam."]
    return []


def _smallest_holes(model: Model) -> np.ndarray:
    """Return the screening's, as far down as a hole's top may lie without touching the wall."""
    screening = model.screening
    above = screening.depths < screening.depths[-1] - model.section.residual.wavelength / 2
    return screening.smallest_hole[:, above] if above.sum() > 1 else screening.smallest_hole


def _shows_a_hole(model: Model, smallest: np.ndarray) -> np.ndarray:
    wavelength, typical = model.section.residual.wavelength, np.median(smallest.min(axis=(0, 2)))
    limit = max(
        USUAL_SENSITIVITY[model.section.experiment.specimen.dimension] * wavelength,
        OVER_THE_BEST_SENSITIVITY * typical,
    )
    return np.asarray(smallest < min(limit, POOREST_SENSITIVITY * wavelength))


def _box_of(
    model: Model, is_good: np.ndarray, smallest: np.ndarray
) -> tuple[np.ndarray | None, float | None]:
    """Return the corners of a box of good pixels, and the smallest hole throughout it."""
    inner = box_within(is_good if is_good.shape[2] > 1 else is_good[..., 0], dearest=1)
    if inner is None:
        return None, None
    inner, screening = (*inner, slice(None))[:3], model.screening
    axes = [screening.along, screening.depths[: is_good.shape[1]].copy(), screening.across]
    axes[1][-1] = screening.depths[-1]
    corners = [axis[each][[0, -1]] for axis, each in zip(axes, inner, strict=True)]
    return np.transpose(corners), float(f"{smallest[inner].max():.2g}")
