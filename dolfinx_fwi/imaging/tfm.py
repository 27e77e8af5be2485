"""The total focusing method: delay and sum along straight rays."""

import numpy as np
from mpi4py import MPI
from scipy import fft

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.data.processing import band_gain
from dolfinx_fwi.imaging.image import Image, image_axes
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.simulation.field import grid_points

# Enough for the nearest sample to stand in for an interpolated one.
_SAMPLES_PER_PERIOD = 48


def total_focus(case: Case, measurement: Measurement, comm: MPI.Intracomm) -> Image:
    """Focus the band-passed, muted traces on every pixel; windows do not apply. Collective."""
    capture, experiment = measurement.data.capture, measurement.experiment
    centers, axes = experiment.layout.centers, image_axes(experiment, case.inversion.region)
    pixels = grid_points(axes)

    length = fft.next_fast_len(2 * len(capture.times))
    frequencies = fft.rfftfreq(length, capture.time_step)
    gain = band_gain(frequencies, measurement.band) * (frequencies > 0)
    fine = fft.next_fast_len(
        max(length, int(length * capture.time_step * experiment.frequency * _SAMPLES_PER_PERIOD))
    )
    fine_step = length * capture.time_step / fine
    lag = (measurement.pulse.delay if measurement.pulse else 0.0) - capture.start_time
    # Each way carries half of the lag, so that a pair's index is one sum.
    one_way = [
        (
            (np.linalg.norm(pixels - center, axis=1) / experiment.physics.speed + lag / 2)
            / fine_step
            + 0.25
        ).astype(np.float32)
        for center in centers
    ]

    # The direct wave would outshine any echo, so it is muted here in any case.
    gate = measurement.direct_wave_gate
    # A pair and its reverse share their delays: merge them, which weights a half matrix rightly.
    low, high = np.sort([capture.tx, capture.rx], axis=0)
    image = np.zeros(len(pixels), np.complex64)
    for first in np.unique(low)[comm.rank :: comm.size]:
        mine = np.flatnonzero(low == first)
        offsets = np.linalg.norm(centers[high[mine]] - centers[first], axis=1)
        spectra = fft.rfft(capture.traces[mine] * gate.mute(capture.times, offsets), length) * gain
        for second in np.unique(high[mine]):
            spectrum = spectra[high[mine] == second].mean(axis=0) * (1 + (first != second))
            analytic = fft.ifft(spectrum.astype(np.complex64), fine)[
                : fine * len(capture.times) // length
            ]
            analytic[[0, -1]] = 0
            image += analytic.take((one_way[first] + one_way[second]).astype(np.int32), mode="clip")
    return Image.normalised(
        "tfm", case, measurement, axes, np.abs(summed(comm, image)).astype(float)
    )
