"""Where a calibration starts: a background and a pulse's delay from the times of echoes alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dolfinx_fwi.background.part import SURFACE, WALL, Background, Path
from dolfinx_fwi.calibration.picks import USUAL_DELAY, closest_pairs, front_line, wall_time
from dolfinx_fwi.calibration.result import Stated
from dolfinx_fwi.case.materials import usual_shear_speed
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.runtime.errors import InputError

# A wedge's speed is within this share of its data sheet's, and a direct wave's of the stated one.
_WEDGE_RANGE, _DIRECT_RANGE = 0.1, 0.25
# In degrees: a wedge that is steeper tells its speed by the slope of its sole's echo.
_STEEP_WEDGE = 10
# In m/s.
_SLOWEST_SOLID, _FASTEST_SOLID = 1000, 7500
_FIXED_CURE = "specimen.size, or give a pulse in place of data.calibrate."


@dataclass(frozen=True)
class Start:
    """A guess that puts the reference echo within a period or so of where it is.

    Attributes:
        reference: The path whose echo gives the pulse.
        delay: How long after its arrival the pulse peaks.
        tilt: Each element's delay that comes from a surface or a wall which is not level.
    """

    background: Background
    reference: Path
    delay: float
    tilt: np.ndarray


def starts(capture: Capture, stated: Stated, frequency: float) -> Iterator[Start]:
    """Return the likeliest start, and then those to try if it gives a poor fit."""
    if stated.background.layout.coupling:
        yield _start_on(SURFACE, capture, stated, frequency, True)
        return
    yield (first := _start_on(WALL, capture, stated, frequency, True))
    # What lies at the stated depth may be a flaw, and the wall elsewhere.
    other = _start_on(WALL, capture, stated, frequency, False)
    if other.background.plate != first.background.plate:
        yield other
    # A wide flaw's echoes can outshine the wall's wherever that is looked for.
    if stated.wall != "unknown":
        yield replace(first, background=stated.background)
    # In concrete the grain can drown the wall echo, but never the wave along the surface.
    if stated.is_horizontal:
        yield _start_on(SURFACE, capture, stated, frequency, True)


def _start_on(
    reference: Path, capture: Capture, stated: Stated, frequency: float, as_stated: bool
) -> Start:
    """Return a start whose pulse comes from one path.

    It may prefer a wall that lies `as_stated`.
    """
    background, delay = stated.background, USUAL_DELAY / frequency
    tilt = np.zeros(len(stated.centers))
    if background.layout.coupling:
        background, delay, tilt = _on_the_surface(capture, background, frequency)
    elif reference == SURFACE:
        background, delay = _on_the_direct_wave(capture, stated, frequency)

    plate = background.plate
    expected = 2 * plate.thickness / plate.speed
    lags = delay + 2 * tilt[capture.rx]
    crossing = wall_time(capture, background, lags, frequency, expected if as_stated else None)
    recorded = capture.times[0] < 1.25 * expected + delay and 0.8 * expected < capture.times[-1]
    if reference == WALL and not recorded and (crossing is None or stated.wall == "fixed"):
        raise InputError(
            f"{capture.source}: no back-wall echo to calibrate on. A wall {plate.thickness:g} m "
            f"deep echoes at {1e6 * expected:.3g} µs, and the capture covers "
            f"{1e6 * capture.times[0]:.3g} to {1e6 * capture.times[-1]:.3g} µs. Correct "
            + (
                _FIXED_CURE
                if stated.wall == "fixed"
                else 'the thickness, with its unit, as in "25 mm".'
            )
        )
    if crossing and (reference == WALL or stated.wall == "unknown"):
        # A caliper is more often right than the speed that an instrument has kept.
        scale = expected / crossing if stated.wall != "unknown" else 1.0
        scale = (
            scale
            if is_plausible(scale * plate.speed, stated) and "wave_speed" not in stated.held
            else 1.0
        )
        background = background.changed(
            {"thickness": crossing * scale * plate.speed / 2, "wave_speed": scale * plate.speed}
        )
        if plate.shear_speed:
            background = background.changed(
                {"shear_speed": unfitted_shear_speed(background, stated)}
            )
    return Start(background, reference, delay, tilt)


def is_plausible(speed: float, stated: Stated) -> bool:
    """Return whether a part may have this wave speed.

    Few solids are faster than steel and aluminium.
    """
    return _SLOWEST_SOLID < speed < max(_FASTEST_SOLID, 1.25 * stated.plate.speed)


def unfitted_shear_speed(background: Background, stated: Stated) -> float:
    """Return the stated one, unless that goes with a wave speed which has proved to be stale."""
    shear, speed = stated.plate.shear_speed or 0.0, background.plate.speed
    is_guess = shear == usual_shear_speed(stated.plate.speed)
    if "shear_speed" in stated.held or not (is_guess or abs(speed / stated.plate.speed - 1) > 0.1):
        return shear
    return float(usual_shear_speed(speed))


def _on_the_surface(
    capture: Capture, background: Background, frequency: float
) -> tuple[Background, float, np.ndarray]:
    """Return the pose, the delay and the tilt that put the surface's echo on its measured line."""
    layout, pairs = background.layout, (capture.tx, capture.rx)
    assert layout.coupling is not None and layout.flat is not None
    arrivals = layout.front_times(*pairs)
    along = closest_pairs(capture, layout.flat)
    recorded = capture.times[[0, -1]] - 1 / frequency
    if not np.any((recorded[0] < arrivals) & (arrivals < recorded[1])):
        raise InputError(
            f"{capture.source}: no front-wall echo to calibrate on. It would come at "
            f"{1e6 * arrivals.min():.3g} µs, outside the record. Correct coupling.height."
        )
    line = front_line(capture, along, frequency, arrivals)
    _, speed, shear = layout.coupling.stated
    angle = layout.coupling.angle or 0.0
    # The slope gives sin(angle) / speed. A wedge is machined to its angle, and water has its speed.
    if layout.laws is None and shear and abs(angle) > _STEEP_WEDGE:
        ratio = 2 * np.sin(np.radians(angle)) / (line.slope or np.inf) / speed
        speed *= float(np.clip(ratio, 1 - _WEDGE_RANGE, 1 + _WEDGE_RANGE))
        background = background.changed({"coupling.wave_speed": speed})
    elif layout.laws is None and line.slope:
        sine = np.clip(line.slope * speed / 2, -0.95, 0.95)
        background = background.changed({"coupling.angle": float(np.degrees(np.arcsin(sine)))})
    # The background has all placements of a scan at one height, so their rise is a delay.
    tilt = np.zeros(len(layout.centers))
    if np.bincount(layout.probes).max() == 1 and layout.laws is None:
        places = np.abs(layout.flat.centers[:, 0] - layout.flat.centers[0, 0])
        tilt = line.slope * (places - places.mean()) / 2
    lags = line.time + line.slope * along - background.layout.front_times(*pairs)
    return background, float(np.nanmean(lags)), tilt


def _on_the_direct_wave(
    capture: Capture, stated: Stated, frequency: float
) -> tuple[Background, float]:
    """Return a start from the direct wave. Horizontal shear waves keep their speed on a face."""
    background, speed = stated.background, stated.plate.speed
    offsets = background.layout.offsets(capture.tx, capture.rx)
    far = offsets >= min(speed / frequency, offsets.max() / 2)
    line = front_line(capture, np.where(far, offsets, np.nan), frequency, offsets / speed)
    if "wave_speed" not in stated.held:
        speed /= float(np.clip(line.slope * speed, 1 - _DIRECT_RANGE, 1 + _DIRECT_RANGE))
    return background.changed({"wave_speed": speed}), line.time
