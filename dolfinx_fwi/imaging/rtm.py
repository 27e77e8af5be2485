"""Reverse time migration: the first gradient of an inversion, as an envelope."""

import numpy as np
from mpi4py import MPI
from scipy.signal import hilbert

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.misfits import least_squares
from dolfinx_fwi.imaging.image import Image, image_axes
from dolfinx_fwi.physics.scaling import SCALINGS
from dolfinx_fwi.planning.own_mesh import UserMesh
from dolfinx_fwi.simulation.field import grid_points
from dolfinx_fwi.simulation.fit import DataFit


def _quarter_turn(simulated: np.ndarray, measured: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the residual with its phase turned by 90 degrees, as it is sent back."""
    samples = simulated.shape[1]
    return 0.0, hilbert(simulated - measured, 2 * samples)[:, :samples].imag


def migrate(case: Case, capture: Capture, mesh: UserMesh | None, comm: MPI.Intracomm) -> Image:
    """Send back what the sound part, known geometry included, leaves unexplained. Collective.

    The imaging condition is the density kernel, which ignores waves that merely pass through.
    """
    fit = DataFit(case, capture, SCALINGS["rho"], mesh, comm)
    parts = [
        fit.evaluate(np.ones(fit.shape), each)[1][0] for each in (least_squares, _quarter_turn)
    ]
    envelope = np.hypot(*parts) / fit.simulation.gamma_space.volumes()
    axes = image_axes(fit.plan.experiment, case.inversion.region)
    values = fit.field({"image": envelope}).sample(grid_points(axes), "image")
    return Image.normalised("rtm", fit.case, fit.measurement, axes, values)
