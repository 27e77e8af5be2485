"""Wave speeds, pulse, echo loss and element response, from the echoes of a flat back wall."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.calibration.fit import EchoFit
from dolfinx_fwi.calibration.result import POOR_FIT, Calibration, Stated
from dolfinx_fwi.calibration.scans import scan_shear_speed, scan_speed
from dolfinx_fwi.calibration.wall import LL, LLLL, LT, SPEED_RANGE, WallEchoes
from dolfinx_fwi.data.processing import Band
from dolfinx_fwi.data.quality import CleanedCapture
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

# A speed that the data give less well than this is no better than a stated one.
_USEFUL_SPREAD = 0.01
# In periods: when a pulse may begin, if speed and thickness are right.
_ONSET = (-1.5, 2.5)
_ROUNDS = 3
# A shadow of this share bends the echo's curve about as much as all other errors do.
_SHADED = 0.1


def calibrate_on_the_back_wall(data: CleanedCapture, stated: Stated, band: Band) -> Calibration:
    """For single elements in contact."""
    times, plate = data.capture.times, stated.plate
    wall_time = 2 * plate.thickness / plate.speed
    if (
        not times[0] + 2 / band[1] < (1 + SPEED_RANGE) * wall_time
        or times[-1] < (1 - SPEED_RANGE) * wall_time + 2 / band[1]
    ):
        raise InputError(
            f"{data.capture.source}: no back-wall echo to calibrate on. A wall {plate.thickness:g} "
            f"m deep echoes at {1e6 * wall_time:.3g} µs, and the capture covers "
            f"{1e6 * times[0]:.3g} to {1e6 * times[-1]:.3g} µs. Correct specimen.size, or give a "
            "pulse in place of data.calibrate."
        )
    wall = WallEchoes.cut(data, stated, band)
    fit, failure = _fitted(wall), ""
    if (spread := fit.spread.get("wave_speed", 0)) > _USEFUL_SPREAD:
        if abs(np.log(fit.plate.speed / plate.speed)) > 3 * spread * (1 + fit.shading / _SHADED):
            failure = f"the echo's curve suggests {fit.plate.speed:.0f} m/s"
        log.warning(
            "the wall echo cannot tell wave speed from delay, so %.0f m/s is kept. Record two "
            "echoes, or set specimen.wave_speed to a measured value.",
            plate.speed,
        )
        fit = _fitted(replace(wall, stated=replace(stated, held=stated.held | {"wave_speed"})))

    wavelet, explained = fit.pulse, max(0.0, 1 - fit.unexplained((LL,)))
    if (
        not _ONSET[0] < (onset := wavelet.span(0.1)[0]) / wall.period < _ONSET[1]
        and explained > POOR_FIT
    ):
        failure = f"the pulse would begin {1e6 * onset:.2g} µs after firing"
    # Two echoes fix the speed whatever the delay, which may then be the instrument's.
    if failure and "wave_speed" in fit.spread and fit.records(LLLL):
        failure = ""
    elif failure:
        failure = (
            f"at {fit.plate.speed:.0f} m/s {failure}. Check specimen.wave_speed and the thickness."
        )
        log.warning("the calibration failed: %s", failure)
    _warn(fit)

    figures = {"wave_speed": fit.plate.speed, "shear_speed": fit.plate.shear_speed or 0.0}
    figures["echo_loss"] = fit.echo_loss
    return Calibration(
        wave_speed=round(fit.plate.speed, 2),
        wavelet=wavelet,
        explained=explained,
        echoes=1 + fit.records(LLLL),
        shear_speed=fit.plate.shear_speed and round(fit.plate.shear_speed, 2),
        echo_loss=fit.echo_loss,
        gains=tuple(fit.gains.tolist()),
        delays=tuple(fit.delays.tolist()),
        residual=fit.unexplained(fit.echoes),
        spread={name: float(each * figures.get(name, 1)) for name, each in fit.spread.items()},
        failure=failure,
    )


def _fitted(wall: WallEchoes) -> EchoFit:
    stated = wall.stated
    speed, delay = scan_speed(wall, "wave_speed" in stated.held)
    # Until it is found, the shear speed must stay one that a solid can have.
    shear = stated.plate.shear_speed and min(stated.plate.shear_speed, 0.8 * speed)
    fit = EchoFit(wall, replace(stated.plate, speed=speed, shear_speed=shear), delay)
    names = ["wave_speed", "echo_loss"] if fit.records(LLLL) else ["wave_speed"]
    for turn in range(_ROUNDS):
        fit.fit_elements()
        if turn == 1 and shear and fit.records(LT):
            found: Plate | None = fit.plate
            if "shear_speed" not in stated.held:
                found = scan_shear_speed(
                    wall, fit.plate, *fit.beside_l_echoes(), fit.counts, fit.pulse.delay
                )
            if found:
                fit.add_converted_echoes(found)
                names.append("shear_speed")
        fit.fit_plate([name for name in names if name not in stated.held])
    return fit


def _warn(fit: EchoFit) -> None:
    wall = fit.wall
    in_gates = wall.clipped & (fit.gates > 0)[wall.group]
    if (share := in_gates.any(axis=1).mean()) > 0.01:
        log.warning(
            "the wall echo is clipped in %.0f %% of the traces that calibrate, so the pulse's "
            "amplitude is inferred. Record with less gain if you can.",
            100 * share,
        )
    if fit.plate.shear_speed and "shear_speed" not in wall.stated.held | fit.spread.keys():
        log.warning(
            "no mode-converted wall echo was found, so specimen.shear_speed stays at %.0f m/s",
            fit.plate.shear_speed,
        )
