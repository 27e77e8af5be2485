"""`image`, which runs either method."""

from dataclasses import replace
from typing import Literal

from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.imaging.image import Image, image_axes
from dolfinx_fwi.imaging.rtm import migrate
from dolfinx_fwi.imaging.tfm import total_focus
from dolfinx_fwi.planning.measurement import prepare_measurement
from dolfinx_fwi.planning.own_mesh import UserMesh, own_mesh
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import collected_warnings


def image(
    case: Case,
    capture: Capture,
    method: Literal["tfm", "rtm"] = "tfm",
    *,
    mesh: UserMesh | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Image:
    """Image a capture by total focusing or by reverse time migration. Collective.

    TFM calibrates only if `data.calibrate` says so; RTM does whenever the case has no pulse.
    """
    case = case.updated(truth=())
    with collected_warnings(capture.warnings) as warnings:
        if method == "rtm":
            result = migrate(case, capture, mesh, comm)
        elif method == "tfm":
            case, _ = own_mesh(case, mesh, comm)
            measurement = prepare_measurement(case, capture, comm, needs_pulse=False)
            axes = image_axes(measurement.experiment, case.inversion.region)
            result = total_focus(case.updated(**measurement.settings()), measurement, axes, comm)
        else:
            raise InputError(f"there is no imaging method {method!r}. Choose 'tfm' or 'rtm'.")
    return replace(result, warnings=tuple(warnings))
