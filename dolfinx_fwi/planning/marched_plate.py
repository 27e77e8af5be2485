"""A plate that is inspected on finite cells: the stretch of it in view, and its weld's beads.

Cladding and weld metal bend the waves, and a weld beside an angled probe is lit by way of its own
root and cap. No closed form holds those paths, so such a plate is drawn like any other part.
"""

from dataclasses import replace

import numpy as np
import shapely

from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.plate_case import is_plain_plate

ROOT, CAP = "root", "cap"
# In thicknesses: how much of the plate is kept beyond the array and the weld.
_BEYOND = 0.7
# In thicknesses: how far a root bead spreads beyond each side of the gap.
_ROOT_SPREAD = 0.13
# Of a bead's half width.
_HEIGHTS = {ROOT: 0.4, CAP: 0.22}
_SIDES = 32

type Beads = tuple[str, ...]


def has_an_undrawn_weld(experiment: Experiment) -> bool:
    """Return whether the case names a weld in a plate, and does not draw its faces."""
    return bool(experiment.specimen.weld and is_plain_plate(experiment) and not experiment.faces)


def toes_of(experiment: Experiment, bead: str) -> np.ndarray:
    """Return the x of both toes of the weld's root or cap, as such beads usually are."""
    weld, thickness = experiment.specimen.weld, experiment.specimen.thickness
    assert weld is not None, "a bead is asked for in a welded plate alone"
    centre = experiment.in_case([weld.center, 0.0])[0]
    root_half_width = weld.root_gap / 2 + _ROOT_SPREAD * thickness
    half_width = weld.half_width(thickness) if bead == CAP else root_half_width
    return np.asarray(centre + half_width * np.array([-1, 1]))


def array_and_weld(experiment: Experiment) -> np.ndarray:
    """Return the least and the greatest x of the elements and of any weld."""
    places = experiment.layout.centers[:, 0]
    if experiment.specimen.weld:
        places = np.append(places, toes_of(experiment, CAP))
    return np.array([places.min(), places.max()])


def stretch_in_view(experiment: Experiment) -> Experiment:
    """Return a plate cut down to its array and its weld. Any other part stays whole."""
    if not is_plain_plate(experiment):
        return experiment
    specimen = experiment.specimen
    margins = _BEYOND * specimen.thickness * np.array([-1, 1])
    left, right = np.clip(array_and_weld(experiment) + margins, *specimen.box[:, 0])
    stretch = {"origin": (left, specimen.box[0, 1]), "size": (right - left, specimen.thickness)}
    return replace(experiment, case=experiment.case.updated(specimen=stretch))


def possible_beads(experiment: Experiment) -> list[Beads]:
    """Return each set of beads that the weld may have, if the case does not draw its faces."""
    specimen, x = experiment.specimen, experiment.layout.centers[:, 0]
    if not has_an_undrawn_weld(experiment):
        return [()]
    first_toe, last_toe = toes_of(experiment, CAP)
    if first_toe < specimen.box[0, 0] or last_toe > specimen.box[1, 0]:
        return [()]
    # A probe cannot stand on a cap, so one that reaches under it has been ground flush.
    may_have_a_cap = first_toe > x.max() or last_toe < x.min()
    return [(), (ROOT,), (ROOT, CAP)] if may_have_a_cap else [(), (ROOT,)]


def area_of_a_bead(experiment: Experiment, bead: str) -> shapely.Polygon:
    """Return a parabola that stands on its face, in the case's coordinates."""
    toes = toes_of(experiment, bead)
    across = np.linspace(-1, 1, _SIDES + 1)
    half_width = np.ptp(toes) / 2
    rise = _HEIGHTS[bead] * half_width * (1 - across**2)
    bottom, top = experiment.specimen.box[:, 1]
    heights = top + rise if bead == CAP else bottom - rise
    return shapely.Polygon(np.column_stack([toes.mean() + half_width * across, heights]))
