"""The total focusing method: delay and sum along direct rays, which refract at a couplant."""

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.rays import Rays
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.processing import band_pass
from dolfinx_fwi.imaging.focus import Scans
from dolfinx_fwi.imaging.image import Image, image_axes
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.simulation.field import grid_points


def total_focus(
    case: Case, measurement: Measurement, axes: list[np.ndarray], comm: MPI.Intracomm
) -> Image:
    """Focus the band-passed, muted traces on every pixel; windows do not apply. Collective."""
    capture, experiment = measurement.data.capture, measurement.experiment
    pairs = capture.tx, capture.rx
    # The direct wave would outshine any echo, so it is muted here in any case.
    muted = capture.traces * measurement.mute(capture.times, *pairs)
    traces = band_pass(muted, capture.time_step, measurement.band)
    times = capture.times - (measurement.pulse.delay if measurement.pulse else 0.0)
    scans = Scans.analytic(traces, pairs, times, experiment.frequency, comm)
    rays = Rays(experiment.travel_times(grid_points(axes), experiment.main_speed), np.ones(1))
    return Image.normalised(
        "tfm", case, measurement, axes, np.abs(scans.focus(rays, rays), dtype=float)
    )


def focus_on(
    case: Case,
    measurement: Measurement,
    inspected: dict[str, list[float]] | None,
    comm: MPI.Intracomm,
) -> Image:
    """Return TFM on the range inspected.

    Outside it, the ring-down or the wall would be the brightest spot.
    """
    experiment = measurement.experiment
    corners = experiment.in_case(np.transpose(list(inspected.values()))) if inspected else None
    return total_focus(case, measurement, image_axes(experiment, corners), comm)
