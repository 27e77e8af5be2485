"""The fewest places for a probe on a plate that cover a volume, as a set cover."""

import numpy as np
import shapely
from scipy.optimize import Bounds, LinearConstraint, milp

from dolfinx_fwi.case.media import Weld
from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.verdict.merging import Datum, datum_at
from dolfinx_fwi.inspection.volume import Volume
from dolfinx_fwi.planning.experiment import Experiment

# In metres: positions are whole multiples of this, as a ruler gives them.
_RULER = 5e-4
# In wavelengths: the spacing of the points that stand for the volume; and how far a probe may stand
# from its place, or a capture's map lie from the plan's, where the volume leaves that much room.
_SPACING, _SLACKS = 0.25, (1.0, 0.5, 0.0)
_MOST_POSITIONS = 400


def fewest_positions(
    cracks: CrackMap, volume: Volume, height: float, experiment: Experiment
) -> list[float]:
    """Return the offsets of the array's centre that cover all of a volume which can be covered."""
    weld, wavelength = experiment.specimen.weld, experiment.wavelength
    positions = _candidates(cracks, volume, experiment)
    points = _points_in(volume, wavelength)
    nominal = datum_at(0.0, weld)

    def covers(slack: float) -> np.ndarray:
        datums = (datum_at(position, weld) for position in positions)
        return np.transpose([_covers(cracks, height, points, e, nominal, slack) for e in datums])

    tables = [covers(slack * wavelength) for slack in _SLACKS]
    can_be_covered = tables[-1].any(axis=1)
    if not can_be_covered.any():
        return []
    # Of equally few positions, those are taken that lie nearest to the case's own.
    stand_offs = np.abs([datum_at(each, weld).centre for each in positions])
    moves = np.abs(stand_offs - abs(nominal.centre))
    costs = 1 + (moves + 1e-3 * np.abs(positions)) / (len(positions) * (np.ptp(positions) + 1e-9))
    fitting = (table[can_be_covered] for table in tables if table[can_be_covered].any(axis=1).all())
    return min((positions[_least_cover(table, costs)].tolist() for table in fitting), key=len)


def _candidates(cracks: CrackMap, volume: Volume, experiment: Experiment) -> np.ndarray:
    left, _, right, _ = volume.area.bounds
    reach = np.abs(cracks.offsets).max()
    step = _RULER * np.ceil((right - left + 2 * reach) / _RULER / _MOST_POSITIONS)
    positions = step * np.arange(np.floor((left - reach) / step), (right + reach) / step)
    if (weld := experiment.specimen.weld) and experiment.layout.coupling:
        positions = positions[np.abs(positions - weld.center) > _least_stand_off(weld, experiment)]
    return positions.round(9)


def _least_stand_off(weld: Weld, experiment: Experiment) -> float:
    """Return the stand-off at which every element's beam enters the part before the weld's toe."""
    entries = np.column_stack([experiment.layout.entries, 0 * experiment.layout.entries])
    front = np.abs(experiment.from_array(entries)[:, 0]).max() + experiment.wavelength
    return float(front + weld.half_width(experiment.specimen.thickness))


def _points_in(volume: Volume, wavelength: float) -> np.ndarray:
    """Return points (n, 2) within a volume and just inside its edges."""
    area, spacing = volume.area.buffer(-1e-3 * wavelength), _SPACING * wavelength
    left, top, right, bottom = volume.area.bounds
    grid = np.mgrid[left:right:spacing, top:bottom:spacing].reshape(2, -1).T
    edges = shapely.get_coordinates(area.segmentize(spacing))
    return np.vstack([grid[shapely.contains_xy(area, grid)], edges])


def _covers(
    cracks: CrackMap, height: float, points: np.ndarray, datum: Datum, nominal: Datum, slack: float
) -> np.ndarray:
    shift, way = nominal.seen_from(datum)
    offsets = shift + way * points[:, 0] + np.array([[-slack], [0], [slack]])
    return np.asarray(~np.any(cracks.at(offsets, points[:, 1]) > height, axis=0))


def _least_cover(covers: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Return which columns to take, so that each row has one that covers it."""
    rows = LinearConstraint(np.unique(covers, axis=0).astype(float), lb=1)
    return np.asarray(milp(costs, constraints=rows, integrality=1, bounds=Bounds(0, 1)).x > 0.5)
