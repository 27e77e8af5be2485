"""`image`, which runs either method."""

from dataclasses import replace
from typing import Literal

from mpi4py import MPI

from dolfinx_fwi.calibration.run import calibrate
from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.imaging.image import Image, image_axes
from dolfinx_fwi.imaging.rtm import migrate
from dolfinx_fwi.imaging.subtraction import residual_of
from dolfinx_fwi.imaging.tfm import total_focus
from dolfinx_fwi.imaging.views import Views, decibels, view_grid, view_named, view_names
from dolfinx_fwi.planning.measurement import prepare_measurement
from dolfinx_fwi.planning.own_mesh import UserMesh, own_mesh
from dolfinx_fwi.planning.plate_case import plate_recording
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import collected_warnings


def image(
    case: Case,
    capture: Capture,
    method: Literal["tfm", "rtm"] = "tfm",
    *,
    view: str | None = None,
    mesh: UserMesh | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Image:
    """Image a capture by total focusing or by reverse time migration. Collective.

    TFM calibrates only if `data.calibrate` says so; RTM does whenever the case has no pulse.
    A `view` of a plate, such as "TT-T" or "all", is TFM of what the sound plate leaves unexplained.
    """
    case = case.updated(truth=())
    with collected_warnings(capture.warnings) as warnings:
        if view is not None:
            if method != "tfm":
                raise InputError("a view is made by total focusing. Drop the method or the view.")
            result = _views(own_mesh(case, mesh, comm)[0], capture, view, comm)
        elif method == "rtm":
            result = migrate(case, capture, mesh, comm)
        elif method == "tfm":
            case, _ = own_mesh(case, mesh, comm)
            measurement = prepare_measurement(case, capture, comm, needs_pulse=False)
            axes = image_axes(measurement.experiment, case.inversion.region)
            result = total_focus(case.updated(**measurement.settings()), measurement, axes, comm)
        else:
            raise InputError(f"there is no imaging method {method!r}. Choose 'tfm' or 'rtm'.")
    return replace(result, warnings=tuple(warnings))


def _views(case: Case, capture: Capture, view: str, comm: MPI.Intracomm) -> Image:
    names = None if view.lower() == "all" else [view_named(view)]
    elastic = "T" in names[0] if names else not (case.pulse.frequency or case.pulse.file)
    recording = plate_recording(case, capture, None, comm, elastic)
    measurement = recording.measurement(recording.calibration(calibrate, comm))
    if measurement.experiment.specimen.dimension == 3:
        raise key_error(case, "specimen.size", "views are of a 2D plate. Leave out the view.")
    residual, plate = residual_of(measurement), measurement.experiment.plate
    if elastic and names and not plate.shear_speed:
        raise key_error(case, "array.polarisation", f"these waves have no view {view}. Use L-L.")
    along, depths = view_grid(residual)
    made = Views(residual, comm).images(names or view_names(residual.experiment), along, depths)
    images = {name: each[:, ::-1] for name, (each, _) in made.items()}
    case = measurement.experiment.case.updated(**measurement.settings())
    axes, best = [along, case.specimen.box[1, 1] - depths[::-1]], next(iter(images.values()))
    result = Image.normalised("tfm", case, measurement, axes, best.ravel())
    return replace(result, views={name: decibels(each) for name, each in images.items()})
