"""The result of a plate that was inspected on finite cells. It reads as any other plate's."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.inspection.materials import in_words
from dolfinx_fwi.inspection.result import Flaw, Inspection
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.inspection.sizing.families import TOP_CRACK, WALL_CRACK
from dolfinx_fwi.inspection.sizing.flaws import placed
from dolfinx_fwi.inspection.verdict import any_part
from dolfinx_fwi.inspection.verdict.profiles import (
    LEAST_HALF_WIDTH,
    FaceDepths,
    seen_faces,
    wall_loss,
    wall_scale,
)
from dolfinx_fwi.planning.marched_plate import array_and_weld

# In wavelengths: the spacing of a face's profile.
_SPACING = 0.1


def conclude(stage: Stage) -> Inspection:
    """Return the flaws, the wall and the top face, and the verdict with its range. Collective."""
    section = any_part.section_of(stage)
    if not (section.calibration and section.is_calibrated):
        return any_part.failed(section)
    wall, surface, thinnest = seen_faces(section, *_fitted_faces(stage))
    thickness = section.experiment.plate.thickness
    flaws = [_in_a_plate(flaw, thickness) for flaw in any_part.flaws_of(stage, section)]
    flaws += [placed(loss, section) for loss in wall_loss(section, wall)]
    inspection = any_part.judged(stage, section, flaws, size="height")
    remark = f"The model explains {100 * (1 - stage.fit.left):.0f} % of the echoes."
    # The views are for people to look at, and take all metal for the plate's own.
    plain = replace(section, calibration=replace(section.calibration, metal=()))
    return replace(
        inspection,
        reasons=(*inspection.reasons, *map(in_words, inspection.materials), remark),
        wall=wall,
        surface=surface,
        thinnest=thinnest,
        _screening=plain.screening,
        _wall_scale=wall_scale(section),
    )


def _in_a_plate(flaw: Flaw, thickness: float) -> Flaw:
    """Return a flaw with the wall and the top face in place of any face."""
    above_the_wall = max(thickness - flaw.top - flaw.height, 0.0)
    flaw = replace(flaw, _far_end=None, _above_the_wall=above_the_wall)
    if flaw.breaks is None:
        return replace(flaw, ligament=max(min(flaw.top, above_the_wall), 0.0))
    if flaw.breaks == "bore":
        return flaw
    (_, mouth), (_, tip) = flaw.outline[0], flaw.outline[-1]
    family, ligament = (WALL_CRACK, tip) if mouth > tip else (TOP_CRACK, above_the_wall)
    return replace(
        flaw, shape=family.name, breaks=family.breaks, ligament=ligament, penetration=flaw.height
    )


def _fitted_faces(stage: Stage) -> tuple[FaceDepths, FaceDepths]:
    """Return the wall and the top face, from under the array to the far side of any weld.

    Further on, the faces are met only by waves that have skipped several times, which fix them
    less well than their covariance says.
    """
    drawn, outline = stage.drawn, stage.part.outline
    left, right = np.clip(array_and_weld(drawn.experiment), *drawn.interior[:, 0])
    x = np.arange(left, right, _SPACING * drawn.wavelength)
    crossings = outline.depths_at(x)
    outwards = (drawn.modes * outline.normals.conj()).real
    covariance = stage.rivalry.covariance("faces")
    faces = []
    for depths in (np.nanmax(crossings, axis=1), np.nanmin(crossings, axis=1)):
        nodes = np.rint(outline.nearest(x + 1j * depths)).astype(int) % len(outline.nodes)
        moves = outwards[:, nodes]
        variances = np.einsum("mp,mn,np->p", moves, covariance, moves)
        halves = np.hypot(2 * np.sqrt(variances), LEAST_HALF_WIDTH * drawn.wavelength)
        faces.append(FaceDepths(x, depths, halves))
    return faces[0], faces[1]
