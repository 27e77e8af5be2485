"""A weld's cap and root: regions of the part's own material that stand proud of its faces."""

import numpy as np

from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.planning.experiment import Experiment

_SIDES, _COLUMNS, _HALVINGS = 8, 8000, 20


def beads(experiment: Experiment) -> list[np.ndarray] | None:
    """Each one's outline from toe to toe, as x + i depth. None if some region is no bead."""
    specimen, found = experiment.specimen, []
    (left, bottom), (right, top) = specimen.box[:, :2]
    for region in specimen.regions:
        own = region.proud and region.interface == "welded"
        if region.material or region.wave_speed or not own or region.within is None:
            return None
        for level, outwards in ((top, 1), (bottom, -1)):
            x, reach = np.linspace(left, right, _COLUMNS), outwards * specimen.thickness
            if not len(base := np.flatnonzero(_holds(region.within, x, level + 1e-4 * reach))):
                continue
            toes, elements = x[base[[0, -1]]], experiment.layout.centers[:, 0]
            covered = level == top and toes[0] < elements.max() and elements.min() < toes[1]
            if covered or np.any(np.diff(base) > 1) or toes[0] == left or toes[1] == right:
                return None
            # The sides are shortest at the toes, where a bead is steepest.
            x = toes.mean() - np.ptp(toes) / 2 * np.cos(np.linspace(0, np.pi, _SIDES + 1))
            rise = np.full(len(x), reach / 2)
            for halving in range(2, _HALVINGS):
                rise += np.where(_holds(region.within, x, level + rise), reach, -reach) / 2**halving
            rise[[0, -1]] = 0
            found.append(x + 1j * (top - level - rise))
    return found


def _holds(shape: Shape, x: np.ndarray, y: np.ndarray | float) -> np.ndarray:
    return shape.contains(np.column_stack(np.broadcast_arrays(x, y)))
