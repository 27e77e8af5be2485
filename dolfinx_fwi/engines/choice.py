"""Which engine solves a part. Nothing above this module names one."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.band import Passband
from dolfinx_fwi.case.outline import Outline
from dolfinx_fwi.engines.cells import MarchedPart
from dolfinx_fwi.engines.lattice import sponge_length
from dolfinx_fwi.engines.materials import MaterialMap
from dolfinx_fwi.engines.plates import EvenPlate, UnevenPlate
from dolfinx_fwi.engines.sound_part import Makeup, OutlinedPart, SoundPart
from dolfinx_fwi.planning.experiment import Experiment

# In thicknesses: how far beyond the array a plate with columnar metal is marched.
_BESIDE_THE_ARRAY = 0.55


def sound_plate(
    experiment: Experiment, band: Passband, frequency: float, comm: MPI.Intracomm
) -> SoundPart:
    """Return a plate or a pipe as it has been calibrated, for a pulse of some frequency.

    The closed form serves where it can, and is then faster than any mesh.
    """
    if experiment.metal:
        return outlined_plate(experiment, band, comm)
    if experiment.faces:
        wavelength = experiment.physics.speed / frequency
        return UnevenPlate(experiment.background, experiment.faces, band.end, wavelength, comm)
    return flat_plate(experiment, band.end)


def flat_plate(experiment: Experiment, duration: float) -> SoundPart:
    """Return the plate as it would be with a flat wall, and of one metal."""
    return EvenPlate(experiment.background, duration)


def outlined_part(
    experiment: Experiment,
    makeup: Makeup,
    band: Passband,
    comm: MPI.Intracomm,
    within: np.ndarray | None = None,
) -> OutlinedPart:
    """Return a part of any outline and of any materials. Collective.

    Its fields are known `within` a box of x and depth, or else everywhere.
    """
    return MarchedPart(experiment, makeup, band, comm, within)


def marched_length(experiment: Experiment) -> float:
    """Return how much of a plate `outlined_plate` holds."""
    aperture = np.ptp(experiment.layout.centers[:, 0])
    return float(aperture + 2 * _BESIDE_THE_ARRAY * experiment.plate.thickness)


def outlined_plate(experiment: Experiment, band: Passband, comm: MPI.Intracomm) -> OutlinedPart:
    """Return the stretch of a flat plate that lies under the array, with its metal. Collective."""
    plate, x = experiment.plate, experiment.layout.centers[:, 0]
    length = marched_length(experiment)
    left = (x.min() + x.max() - length) / 2
    stretch = {
        "origin": (left, experiment.level - plate.thickness),
        "size": (length, plate.thickness),
    }
    beyond = sponge_length(plate, band.top)
    ends = np.array([left - beyond, left + length + beyond])
    outline = Outline((np.append(ends, ends[::-1] + 1j * plate.thickness),))
    shorter = replace(experiment, case=experiment.case.updated(specimen=stretch))
    return outlined_part(shorter, Makeup(outline, MaterialMap(plate, experiment.metal)), band, comm)
