"""What a case draws in a plate that shapes can be fitted beside: beads, a wavy wall and bores."""

from typing import NamedTuple

import numpy as np

from dolfinx_fwi.background.faces import BEAD_SPANS, Face, Faces
from dolfinx_fwi.case.shapes import BelowSpline, Circle, Shape
from dolfinx_fwi.planning.experiment import Experiment

_SIDES, _COLUMNS, _HALVINGS = 32, 8000, 20
# In wavelengths: how much of the flat faces is modelled beside a weld.
_BESIDE = 2.0
# Of a bead's width.
_TOE = 0.05
# In wavelengths: between two knots of a drawn wall, and the greatest radius of a bore.
_KNOTS, _WIDEST_BORE = 0.25, 3.0


class Bore(NamedTuple):
    """A round hole right through the section, whose centre is x + i depth."""

    centre: complex
    radius: float


def bores(experiment: Experiment) -> list[Bore]:
    """Return the known circles that lie in a flat part, clear of its faces, and can be fitted."""
    specimen, found = experiment.specimen, []
    for shape in () if specimen.radius else specimen.known:
        if isinstance(shape, Circle) and shape.radius < _WIDEST_BORE * experiment.wavelength:
            gaps = np.abs(specimen.box - shape.center)
            if gaps.min() > shape.radius and np.all(gaps < specimen.size):
                x, y = shape.center
                found.append(Bore(complex(x, specimen.box[1, 1] - y), shape.radius))
    return found


def drawn_wall(experiment: Experiment) -> BelowSpline | None:
    """Return the known back wall, if one is drawn in a part that has no regions."""
    specimen = experiment.specimen
    walls = [shape for shape in specimen.known if isinstance(shape, BelowSpline)]
    return walls[0] if len(walls) == 1 and not specimen.regions else None


def beads(experiment: Experiment) -> list[np.ndarray] | None:
    """Return a weld's cap and root, each from toe to toe as x + i depth.

    It is None if some region is no bead.

    They are regions of the part's own material that stand proud of its faces.
    """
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


def drawn_faces(experiment: Experiment) -> Faces | None:
    """Return a case's wavy wall, or the faces that bear its beads; None if it draws neither."""
    if wall := drawn_wall(experiment):
        ends, top = experiment.specimen.box[:, 0], experiment.specimen.box[1, 1]
        x = np.linspace(ends[0], ends[1], _COLUMNS)
        spans = np.ptp(ends) / (_KNOTS * experiment.wavelength)
        heights = wall.spline()(x.clip(wall.points[0][0], wall.points[-1][0]))
        depths = np.minimum(top - heights, experiment.plate.thickness)
        return Faces(
            (ends[0], ends[1]), Face.through(ends, [int(spans) + BEAD_SPANS + 1], x, depths)
        )
    outlines, faces = beads(experiment) if experiment.specimen.dimension == 2 else None, []
    if not outlines:
        return None
    toes = np.concatenate(outlines).real
    for level in (experiment.plate.thickness, 0.0):
        own = sorted(
            (each for each in outlines if abs(each[0].imag - level) < 1e-9),
            key=lambda each: each[0].real,
        )
        line = np.concatenate(own) if own else np.array([toes.min(), toes.max()]) + 1j * level
        # A drawn bead may be steep at its toes, so each of those gets a piece of its own.
        shares = np.array([0, _TOE, 1 - _TOE, 1] if own else [0, 1])
        breaks = np.concatenate([e[0].real + shares * (e[-1] - e[0]).real for e in own or [line]])
        spans = ([1, BEAD_SPANS // 2, 1, 1] * len(breaks))[: len(breaks) - 1]
        # A flat top face needs no entry, but the wall always has one.
        if own or level:
            faces.append(Face.through(breaks, spans, line.real, line.imag))
    return weld_faces(experiment, *faces)


def weld_faces(experiment: Experiment, wall: Face, top: Face | None = None) -> Faces:
    """Return a weld's faces, over as much of the part as sends waves to their beads."""
    toes = [*wall.breaks, *(top.breaks if top else ())]
    extent = np.array([min(toes), max(toes)]) + np.array([-1, 1]) * _BESIDE * experiment.wavelength
    if top:
        # A cap is lit by way of the wall.
        way = np.sign(experiment.layout.centers[:, 0].mean() - extent.mean())
        extent[int(way > 0)] += way * experiment.plate.thickness
    return Faces((extent[0], extent[1]), wall, top)


def _holds(shape: Shape, x: np.ndarray, y: np.ndarray | float) -> np.ndarray:
    return shape.contains(np.column_stack(np.broadcast_arrays(x, y)))
