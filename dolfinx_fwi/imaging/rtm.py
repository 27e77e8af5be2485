"""Reverse time migration: the first gradient of an inversion, as an envelope."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.signal import hilbert

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.misfits import least_squares
from dolfinx_fwi.fem.scaling import SCALINGS
from dolfinx_fwi.imaging.image import Image, image_axes
from dolfinx_fwi.modelling.engine import Engine
from dolfinx_fwi.modelling.field import grid_points
from dolfinx_fwi.modelling.meshing import UserMesh


def _quarter_turn(simulated: np.ndarray, measured: np.ndarray) -> tuple[float, np.ndarray]:
    """Sends back the residual with its phase turned by 90 degrees."""
    samples = simulated.shape[1]
    return 0.0, hilbert(simulated - measured, 2 * samples)[:, :samples].imag


def migrate(case: Case, capture: Capture, mesh: UserMesh | None, comm: MPI.Intracomm) -> Image:
    """Send back what the sound part, known geometry included, leaves unexplained. Collective.

    The imaging condition is the density kernel, which ignores waves that merely pass through.
    """
    engine = Engine(case, capture, SCALINGS["rho"], least_squares, mesh, comm)
    sound = np.ones(engine.shape)
    in_phase = engine.evaluate(sound)[1][0]
    engine.misfit = _quarter_turn
    envelope = np.hypot(in_phase, engine.evaluate(sound)[1][0]) / engine.setup.gamma_space.volumes()
    as_asked = engine.survey.case.updated(inversion={"region": case.inversion.region})
    axes = image_axes(replace(engine.survey, case=as_asked))
    values = engine.field({"image": envelope}).sample(grid_points(axes), "image")
    return Image.normalised("rtm", engine.survey, axes, values)
