"""The warnings that a calibration gives."""

import numpy as np

from dolfinx_fwi.calibration.result import Calibration, Stated
from dolfinx_fwi.calibration.scale import SPEEDS, TOLERANCE
from dolfinx_fwi.data.quality import CleanedCapture
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.thresholds import POOR_FIT

# No loss makes a later echo stronger, and a shadow seldom makes it seem so by more than this.
_GROWTH = 1.3


def _warn_of_the_dead(dead: tuple[int, ...]) -> None:
    """Log any elements that are left out."""
    if dead:
        log.warning(
            "these elements hear next to no echo, and are left out: %s. They are dead, or not "
            "coupled to the part.",
            ", ".join(str(number + 1) for number in dead),
        )


def warn_of_padding(data: CleanedCapture, span: tuple[float, float]) -> None:
    """Log any samples that are left out."""
    if np.ptp(span) < 0.9 * np.ptp(data.capture.times):
        log.warning(
            "the A-scans are all zero outside %.3g to %.3g µs, so those samples are left out",
            1e6 * span[0],
            1e6 * span[1],
        )


def warn_about(found: Calibration, stated: Stated) -> None:
    """Log what is poor, in doubt or left unfitted."""
    _warn_of_the_dead(found.dead)
    if found.explained < POOR_FIT:
        log.warning(
            "the calibration is poor: it explains %.0f %% of the %s. Check specimen.size, "
            "specimen.wave_speed and the coupling, and that the wall is flat and parallel.",
            100 * found.explained,
            found.echo,
        )
        return
    unfitted = set(SPEEDS) - found.spread.keys() - stated.held
    _warn_about_the_scale(found, stated, is_speed_fitted="wave_speed" not in unfitted)
    if found.coupling and not found.echoes:
        log.warning("no back-wall echo was found, so the part's speeds stay as they are stated")
    elif found.shear_speed and "shear_speed" in unfitted and not (found.faces or found.metal):
        log.warning(
            "no mode-converted wall echo was found, so specimen.shear_speed is taken as %.0f m/s",
            found.shear_speed,
        )
    if found.echo_loss > _GROWTH and "echo_loss" not in stated.held:
        log.warning(
            "the echoes grow with time, by %.0f dB from one wall echo to the next, as with a "
            "TCG or DAC that the file does not state. It is allowed for.",
            20 * np.log10(found.echo_loss),
        )
    if found.clipped > 0.01:
        log.warning(
            "the %s is clipped in %.0f %% of the traces that calibrate, so the pulse's "
            "amplitude is inferred. Record with less gain if you can.",
            found.echo,
            100 * found.clipped,
        )


def _warn_about_the_scale(found: Calibration, stated: Stated, is_speed_fitted: bool) -> None:
    """Log any doubt about the thickness or the wave speed, on which all depths rest."""
    plate = stated.plate
    if found.doubt:
        log.warning("%s", found.doubt)
    elif stated.wall == "unknown" and found.thickness and found.echoes:
        log.warning(
            "the thickness of %.2f mm comes from the wall echo, so it and all depths rest on the "
            "%s %.0f m/s. Give the thickness if you know it.",
            1e3 * found.thickness,
            "fitted" if is_speed_fitted else "stated",
            found.wave_speed,
        )
    elif abs(found.wave_speed / plate.speed - 1) > TOLERANCE:
        log.warning(
            "the echoes give %.0f m/s, but %.0f m/s is stated. That would fit a thickness of "
            "%.3g mm; if the thickness is right, the stated speed is not the part's.",
            found.wave_speed,
            plate.speed,
            1e3 * plate.thickness * plate.speed / found.wave_speed,
        )
    elif found.echoes and not is_speed_fitted:
        log.warning(
            "the wall echo cannot tell wave speed from delay, so %.0f m/s is kept. Record two "
            "echoes, or set specimen.wave_speed to a measured value.",
            plate.speed,
        )
