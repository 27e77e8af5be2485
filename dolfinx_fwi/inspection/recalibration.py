"""The shear speed from a flaw's mode-converted echoes, where the record lacks the wall's."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.imaging.remainder import Remainder
from dolfinx_fwi.imaging.views import Views, view_grid
from dolfinx_fwi.inspection.misfit import Detail, ShapeMisfit
from dolfinx_fwi.inspection.search import LOW_BAND, Search
from dolfinx_fwi.runtime.parallel import shared_map

_RANGE, _TRIALS_PER_PERIOD = 0.05, 4
_LEAST_OVER_NOISE = 30.0
# The best speed must beat the typical one by this share of the echoes that are explained.
_LEAST_CONTRAST = 0.01


def shear_speed_from_a_flaw(
    remainder: Remainder, comm: MPI.Intracomm
) -> tuple[float, float] | None:
    """The speed and its spread, or None if no flaw tells it. Collective."""
    along, depths = view_grid(remainder)
    plate = remainder.experiment.plate
    # Beyond the critical angle, a flaw's place in every view rests on the shear speed.
    if remainder.experiment.main_speed != plate.speed:
        return None
    image = Views(remainder, along, depths, comm).image("L-L")
    if image.max() < _LEAST_OVER_NOISE:
        return None
    i, j = np.unravel_index(image.argmax(), image.shape)
    shape, gain = Search(remainder, comm).first_guess(complex(along[i], depths[j]))
    if shape is None:
        return None
    line, margin = shape.outlines[0], 0.2 * remainder.wavelength
    corners = np.column_stack([line.real, line.imag])
    box = np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin])
    box[:, 1] = box[:, 1].clip(margin / 2, plate.thickness)

    def misfit_at(speed: float) -> float:
        trial = replace(plate, shear_speed=speed)
        return (
            ShapeMisfit(remainder, box, LOW_BAND * remainder.centre, trial)
            .scored(shape, Detail.WALL)
            .misfit
        )

    periods = 2 * _RANGE * LOW_BAND * remainder.centre * 2 * depths[j] / plate.speeds[-1]
    trials = max(7, round(_TRIALS_PER_PERIOD * periods))
    speeds = plate.speeds[-1] * (1 + np.linspace(-_RANGE, _RANGE, trials))
    misfits = np.array(shared_map(comm, misfit_at, speeds.tolist()))
    best, step = int(misfits.argmin()), speeds[1] - speeds[0]
    if not (0 < best < trials - 1 and np.median(misfits) - misfits[best] > _LEAST_CONTRAST * gain):
        return None
    before, least, after = misfits[best - 1 : best + 2]
    shift = 0.5 * (before - after) / (before - 2 * least + after)
    return round(float(speeds[best] + shift * step), 1), float(step / 3)
