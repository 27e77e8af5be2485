"""Wave speeds, pulse and element response, from the echoes that a sound part gives."""

from collections.abc import Callable
from dataclasses import replace

from dolfinx_fwi.calibration.back_wall import calibrate_on_the_back_wall
from dolfinx_fwi.calibration.front_wall import calibrate_on_the_front_wall
from dolfinx_fwi.calibration.in_contact import calibrate_a_law, calibrate_on_the_direct_wave
from dolfinx_fwi.calibration.result import POOR_FIT, Calibration, Stated
from dolfinx_fwi.data.processing import Band
from dolfinx_fwi.data.quality import CleanedCapture
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.runtime.log import log, quiet

type Calibrator = Callable[[CleanedCapture, Stated, Band, Wavelet | None], Calibration]


def calibrate(
    data: CleanedCapture, stated: Stated, band: Band, pulse: Wavelet | None
) -> Calibration:
    """Fit all that is not held. Of a given `pulse`, the size and the delay alone are fitted."""
    found = _method(data, stated, band)(data, stated, band)
    if pulse is not None:
        wavelet, likeness = pulse.matched(found.wavelet, band)
        found = replace(found, wavelet=wavelet, explained=found.explained * likeness)
    if found.explained < POOR_FIT:
        log.warning(
            "the calibration is poor: it explains %.0f %% of the %s. Check specimen.size, "
            "specimen.wave_speed and the coupling, and that the wall is flat and parallel.",
            *(100 * found.explained, found.echo),
        )
    return found


def _method(
    data: CleanedCapture, stated: Stated, band: Band
) -> Callable[[CleanedCapture, Stated, Band], Calibration]:
    if stated.layout.coupling is not None:
        return calibrate_on_the_front_wall
    if stated.layout.laws is not None:
        return calibrate_a_law
    if stated.is_horizontal:
        # In concrete the grain can drown the wall echo, but never the wave along the surface.
        with quiet():
            if calibrate_on_the_back_wall(data, stated, band).explained < POOR_FIT and (
                calibrate_on_the_direct_wave(data, stated, band).explained > POOR_FIT
            ):
                return calibrate_on_the_direct_wave
    return calibrate_on_the_back_wall
