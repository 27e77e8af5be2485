"""Inspections of parts that are no plain plate, for which γ alone gives the outlines."""

import numpy as np

from dolfinx_fwi.inspection.inspector import Inspector, outlined
from dolfinx_fwi.inspection.result import Inspection, Spot


def inspect_by_inversion(inspector: Inspector) -> Inspection:
    """γ draws a flaw's lit face and not its far end, so a height's interval reaches the wall."""
    experiment = inspector._experiment
    result, quarter = inspector._inverted(), experiment.wavelength / 4
    # A 1D part has a depth alone, and of a 3D one the section through the array's row is given.
    columns = [0, 0] if experiment.specimen.dimension == 1 else [0, 1]
    flaws = []
    for void in result.defects:
        turn = np.exp(1j * np.radians(void.angle))
        angles = np.linspace(0, 2 * np.pi, 37)
        ellipse = turn * (void.length * np.cos(angles) + 1j * void.width * np.sin(angles)) / 2
        around = np.column_stack([ellipse.real, ellipse.imag, 0 * angles])[:, : len(void.centroid)]
        points = experiment.from_array(void.centroid + around)[:, columns] * [
            len(void.centroid) > 1,
            1,
        ]
        below = max(experiment.specimen.thickness - points[:, 1].max(), quarter)
        flaws.append(
            outlined("outline", "void in γ", points, [quarter, quarter, below, 2 * quarter])
        )
    reasons = result.reasons
    if flaws:
        reasons += ("The part is no plain plate, so no shape was fitted and no height is fixed.",)
    spots = []
    for each in result._verdict.indications if result._verdict else ():
        offset, depth = experiment.from_array(each.place)[columns].tolist()
        spots.append(
            Spot(offset * (len(each.place) > 1), depth, each.decibels_over_noise, ("L-L",))
        )
    return Inspection(
        result.verdict,
        reasons,
        result.inspected,
        flaws,
        spots,
        result.case,
        (),
        inspector._measurement,
        None,
        [result.model],
    )
