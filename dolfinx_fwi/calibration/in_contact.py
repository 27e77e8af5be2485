"""Calibrations in contact that rest on one echo: a law's back-wall echo, or the direct wave."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from dolfinx_fwi.calibration.echo import Echo, Figure, fitted
from dolfinx_fwi.calibration.picks import USUAL_DELAY, front_line, wall_time
from dolfinx_fwi.calibration.result import Calibration, Stated
from dolfinx_fwi.calibration.wall import SPEED_RANGE
from dolfinx_fwi.data.processing import Band
from dolfinx_fwi.data.quality import CleanedCapture
from dolfinx_fwi.data.wavelet import burst
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log

# In periods: when a pulse may peak.
_DELAYS = (-1.0, 4.0)
# A flaw's shadow is wider than so many wavelengths, and an element's own error is not.
_SHADOW = 0.7
_MOST_TRACES = 600


def calibrate_a_law(data: CleanedCapture, stated: Stated, band: Band) -> Calibration:
    """On the back-wall echo of the laws that look down most steeply."""
    capture, layout, plate, period = data.capture, stated.layout, stated.plate, 2 / sum(band)
    paths = np.hypot(cdist(layout.centers, layout.centers), 2 * plate.thickness)
    spans = [np.ptp(layout.between(paths / plate.speed, *pair)) for pair in _by_port(data)]
    ports = np.unique(capture.tx)[np.argsort(spans)]
    rows = np.concatenate([np.flatnonzero(capture.tx == port) for port in ports[:3]])[:_MOST_TRACES]
    arrivals = layout.between(paths / plate.speed, capture.tx, capture.rx)
    crossing = 2 * plate.thickness / plate.speed
    steepest = np.where(capture.tx == ports[0], 0.0, np.inf)
    peak = wall_time(capture, arrivals - crossing, steepest, 1 / period)
    if peak is None or abs(peak / crossing - 1) > SPEED_RANGE + _DELAYS[1] * period / crossing:
        raise InputError(
            f"{capture.source}: no back-wall echo to calibrate on. A wall {plate.thickness:g} m "
            f"deep echoes at {1e6 * crossing:.3g} µs. Correct the thickness, or give a pulse."
        )
    delay = peak - crossing
    if not _DELAYS[0] < delay / period < _DELAYS[1] and "wave_speed" not in stated.held:
        delay = USUAL_DELAY * period
        plate = replace(plate, speed=2 * plate.thickness / (peak - delay))
    log.warning(
        "one echo cannot tell wave speed from delay, so %.0f m/s is taken. Depths may be off by "
        "half a wavelength.",
        plate.speed,
    )
    peaks = layout.between(paths / plate.speed, capture.tx, capture.rx)[rows] + delay
    echo = Echo(data, stated, rows, peaks, delay, band)
    echo.fill_clipped(modelled := echo.modelled(plate, layout, 1))
    echo.fit_elements(modelled)
    explained = echo.explained(modelled)
    pitch = np.median(np.linalg.norm(np.diff(layout.centers, axis=0), axis=1))
    blur = _SHADOW * plate.speed * period / pitch
    if "gains" not in stated.held:
        echo.gains /= ndimage.gaussian_filter1d(echo.gains, blur)
    # A slight tilt of the wall is even along the array, and is kept.
    tilt = np.polyval(np.polyfit(x := layout.centers[:, 0], echo.delays, 1), x)
    if "delays" not in stated.held:
        echo.delays -= ndimage.gaussian_filter1d(echo.delays - tilt, blur)
    return Calibration(
        wave_speed=round(plate.speed, 2),
        wavelet=echo.pulse(modelled),
        explained=explained,
        echoes=1,
        shear_speed=plate.shear_speed,
        gains=tuple(echo.gains.tolist()),
        delays=tuple(echo.delays.tolist()),
    )


def _by_port(data: CleanedCapture) -> list[tuple[np.ndarray, np.ndarray]]:
    tx, rx = data.capture.tx, data.capture.rx
    return [(tx[tx == port], rx[tx == port]) for port in np.unique(tx)]


def calibrate_on_the_direct_wave(data: CleanedCapture, stated: Stated, band: Band) -> Calibration:
    """Horizontal shear waves run along the surface as fast as they do in the bulk."""
    capture, layout, plate, period = data.capture, stated.layout, stated.plate, 2 / sum(band)
    offsets = layout.offsets(capture.tx, capture.rx)
    rows = np.flatnonzero(offsets > min(plate.speed * period, offsets.max() / 2))[:_MOST_TRACES]
    if len(rows) < 3:
        return Calibration(plate.speed, burst(1 / period, 2), 0.0, 0, reference="direct wave")
    along = np.where(np.isin(np.arange(len(offsets)), rows), offsets, np.nan)
    line = front_line(capture, along, 1 / period, offsets / plate.speed)
    speed = 1 / np.clip(line.slope, 0.8 / plate.speed, 1.25 / plate.speed)
    # Soon after it come the echoes of shallow flaws.
    echo = Echo(data, stated, rows, line.time + offsets[rows] / speed, line.time, band, tail=2.5)

    def modelled(values: dict[str, float]) -> np.ndarray:
        return echo.modelled(replace(plate, speed=values.get("wave_speed", plate.speed)), layout, 0)

    figures = (
        {} if "wave_speed" in stated.held else {"wave_speed": Figure(plate.speed, 0.1 * speed)}
    )
    values, spread = fitted(
        lambda each: echo.misses(modelled(each)), figures, {"wave_speed": speed}
    )
    echo.fill_clipped(model := modelled(values))
    echo.fit_elements(model)
    return Calibration(
        wave_speed=round(values.get("wave_speed", plate.speed), 2),
        wavelet=echo.pulse(model),
        explained=echo.explained(model),
        echoes=0,
        gains=tuple(echo.gains.tolist()),
        delays=tuple(echo.delays.tolist()),
        spread=spread,
        reference="direct wave",
    )
