"""What the probe sees along straight rays, and the places there at which cracks start."""

import numpy as np

from dolfinx_fwi.case.outline import Outline, is_within
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.planning.marched_plate import CAP, ROOT, has_an_undrawn_weld, toes_of
from dolfinx_fwi.thresholds import ANGLED_BEAM, STEEPEST_VIEW

# In wavelengths: a face that turns inwards more tightly than this raises the stress.
_TIGHT_RADIUS = 8.0
# In wavelengths: a line of sight may end this far before its target.
_SHORT_OF_A_FACE = 0.1


def is_in_sight(drawn: DrawnPart, outline: Outline, places: np.ndarray) -> np.ndarray:
    """Return whether the middle of the array, or one of its ends, sees each place."""
    entries = np.quantile(drawn.experiment.layout.entries, [0.1, 0.5, 0.9])
    return np.any([_is_seen(drawn, outline, x, places) for x in entries], axis=0)


def is_searched(drawn: DrawnPart, places: np.ndarray) -> np.ndarray:
    """Return whether flaws are sought at each place."""
    return np.asarray(is_within(drawn.interior, places) & ~is_behind_the_beam(drawn, places))


def is_behind_the_beam(drawn: DrawnPart, places: np.ndarray) -> np.ndarray:
    """Return whether places lie below or behind an angled probe, where its beam does not go.

    The echoes that stay in a wedge come into focus there, and the model lacks them.
    """
    beam, entries = drawn.experiment.beam_angle, drawn.experiment.layout.entries
    is_behind = np.sign(beam) * (places.real - np.median(entries)) < 0
    return np.asarray(is_behind & _is_angled(drawn))


def stress_raisers(drawn: DrawnPart, outline: Outline) -> np.ndarray:
    """Return the numbers of the nodes on toes, radii and bores that the probe's middle faces."""
    nodes, middle = outline.nodes, float(np.median(drawn.experiment.layout.entries))
    is_tight = -drawn.drawn.turns > np.abs(drawn.drawn.sides) / (_TIGHT_RADIUS * drawn.wavelength)
    numbers = np.flatnonzero(is_tight & is_within(drawn.interior, nodes))
    return np.asarray(numbers[_is_seen(drawn, outline, middle, nodes[numbers])])


def crack_starters(drawn: DrawnPart) -> list[int]:
    """Return the numbers of the nodes at the toes in view, and at a weld's root if it is flush."""
    raisers = stress_raisers(drawn, drawn.drawn)
    toes = raisers[drawn.drawn.corners[raisers]].tolist()
    if drawn.beads or not has_an_undrawn_weld(drawn.experiment):
        return list(toes)
    middle = complex(toes_of(drawn.experiment, ROOT).mean(), drawn.experiment.specimen.thickness)
    root = int(np.abs(drawn.drawn.nodes - middle).argmin())
    return [*toes, root] if is_within(drawn.interior, drawn.drawn.nodes[root]) else list(toes)


def required_places(drawn: DrawnPart, outline: Outline) -> np.ndarray:
    """Return the places that a clear part must have had inspected.

    They are the stress raisers that the probe faces, and the root of a plate's weld. A weld is
    inspected from each side in turn. So a toe that opens away from an angled probe belongs to the
    other side, as does all that lies beyond a plate's centre line.
    """
    numbers, experiment = stress_raisers(drawn, outline), drawn.experiment
    places = outline.nodes[numbers[~_opens_away(drawn, numbers)]]
    if not has_an_undrawn_weld(experiment):
        return places
    toes, elements = toes_of(experiment, ROOT), experiment.layout.centers[:, 0]
    first = min(elements.min(), toes.mean())
    last = max(elements.max(), toes.mean())
    on_this_side = places[(places.real > first) & (places.real < last)]
    root = np.array([np.clip(elements.mean(), *toes), toes.mean()])
    return np.append(on_this_side, root + 1j * experiment.specimen.thickness)


def far_toes(drawn: DrawnPart, outline: Outline) -> np.ndarray:
    """Return the toes that an angled probe lights, but leaves to a capture from the other side."""
    numbers, experiment = stress_raisers(drawn, outline), drawn.experiment
    toes = outline.nodes[numbers[_opens_away(drawn, numbers)]]
    if not (has_an_undrawn_weld(experiment) and _is_angled(drawn)):
        return np.asarray(toes)
    cap, root = (toes_of(experiment, bead)[int(experiment.beam_angle > 0)] for bead in (CAP, ROOT))
    return np.append(toes, [cap, root + 1j * experiment.specimen.thickness])


def _opens_away(drawn: DrawnPart, numbers: np.ndarray) -> np.ndarray:
    """Return which of some nodes are toes that open away from an angled probe."""
    faces_away = drawn.drawn.normals[numbers].real * drawn.experiment.beam_angle > 0
    return np.asarray(drawn.drawn.corners[numbers] & faces_away & _is_angled(drawn))


def _is_angled(drawn: DrawnPart) -> bool:
    return bool(abs(drawn.experiment.beam_angle) > ANGLED_BEAM)


def _is_seen(drawn: DrawnPart, outline: Outline, x: float, places: np.ndarray) -> np.ndarray:
    """Return whether a straight ray from the probe's face at x reaches each place.

    An angled beam is narrower, and also looks upwards after a skip off the wall.
    """
    beam = drawn.experiment.beam_angle
    start, short = x + 1e-3j * drawn.wavelength, _SHORT_OF_A_FACE * drawn.wavelength
    is_angled = _is_angled(drawn)
    spread = ANGLED_BEAM if is_angled else STEEPEST_VIEW

    def reaches(
        firsts: np.ndarray | complex, targets: np.ndarray, leaving: np.ndarray
    ) -> np.ndarray:
        ends = targets - short * np.exp(1j * np.angle(targets - firsts))
        lines = np.column_stack(np.broadcast_arrays(start, firsts, ends))
        is_in_the_beam = np.abs(np.arctan2(leaving.real, leaving.imag) - beam) < spread
        return np.asarray(is_in_the_beam & ~outline.crosses(lines))

    is_seen = reaches(start, places, places - start)
    if is_angled:
        depths = outline.depths_at(np.array([x]))
        wall = depths[depths > 0].min() - short
        to_the_images = places.conj() + 2j * wall - start
        skips = start + to_the_images * wall / np.maximum(to_the_images.imag, wall)
        is_seen |= reaches(skips, places, to_the_images)
    return np.asarray(is_seen)
