"""From a finished fit of the sound part's echoes to the `Calibration` that is kept."""

import numpy as np
from scipy import ndimage

from dolfinx_fwi.background.part import SECOND_WALL, SURFACE, WALL
from dolfinx_fwi.calibration.fit import SoundFit
from dolfinx_fwi.calibration.result import Calibration, Stated
from dolfinx_fwi.calibration.scale import SPEEDS, TOLERANCE, USEFUL_SPREAD
from dolfinx_fwi.case.materials import MATERIALS

# In periods: a surface this far from flat no longer focuses.
_UNEVEN = 0.5
# In wavelengths: an array that rises by less counts as level.
_LEVEL = 0.08
# A speed whose standard deviation is a larger share of it has not been measured.
_LOOSE = 5 * USEFUL_SPREAD


def concluded(fit: SoundFit, stated: Stated, doubt: str) -> Calibration:
    """Return the calibration, after a last step."""
    _level_a_slight_tilt(fit)
    fit.step()
    fit.fit_elements()

    echoes = fit.echoes
    plate, coupling = echoes.background.plate, echoes.background.layout.coupling
    spread, echo_loss = _useful_spreads(fit, stated), stated.echo_loss
    if echoes.reference == WALL and SECOND_WALL in fit.paths and "echo_loss" not in stated.held:
        echo_loss = float(np.clip(fit.gain_of(SECOND_WALL), 0.05, 30))
        spread["echo_loss"] = echo_loss * float(np.sqrt(1 - fit.explained([SECOND_WALL])) / 2)
    profile, failure = _surface_of(fit)
    references = {WALL: "back wall", SURFACE: "front wall" if coupling else "direct wave"}
    return Calibration(
        wave_speed=round(plate.speed, 2),
        wavelet=echoes.pulse,
        explained=fit.explained(fit.paths[:1]),
        echoes=sum(path in fit.paths for path in (WALL, SECOND_WALL)),
        shear_speed=plate.shear_speed and round(plate.shear_speed, 2),
        echo_loss=echo_loss,
        gains=tuple(fit.gains.tolist()),
        delays=tuple(fit.delays.tolist()),
        residual=1 - fit.explained(fit.paths),
        spread=spread,
        failure=failure,
        reference=references[echoes.reference],
        coupling=coupling.given if coupling else {},
        profile=tuple(profile.tolist()),
        density=_density_of(fit, stated) if coupling and WALL in fit.paths else None,
        thickness=None if "thickness" in fit.held else float(f"{plate.thickness:.6g}"),
        doubt=doubt,
        clipped=echoes.clipped_share,
        texture=plate.texture,
    )


def _level_a_slight_tilt(fit: SoundFit) -> None:
    """Level elements all share one field, and their delays take up so slight a tilt."""
    layout = fit.echoes.background.layout
    if (coupling := layout.coupling) is None:
        return
    rise = np.ptp(layout.heights)
    if rise < _LEVEL * coupling.stated.wave_speed * fit.echoes.period:
        angle = 0.0 if rise else coupling.angle or 0.0
        fit.move({"coupling.angle": angle, "coupling.height": float(layout.heights.mean())}, 0.0)
        fit.held |= {"coupling.angle"}


def _useful_spreads(fit: SoundFit, stated: Stated) -> dict[str, float]:
    """Return the standard deviation of each figure that was fitted, and that the data fix.

    A wave speed that has replaced the stated one keeps its own, however large, for the intervals.
    """
    figures = fit.echoes.background.figures
    loose = {each for each in SPEEDS if fit.spread.get(each, 0) > _LOOSE * figures.get(each, 0)}
    if abs(figures["wave_speed"] / stated.plate.speed - 1) > TOLERANCE:
        loose.discard("wave_speed")
    return {name: each for name, each in fit.spread.items() if name not in fit.held | loose}


def _surface_of(fit: SoundFit) -> tuple[np.ndarray, str]:
    """Return the surface's height under each element, and why it is too uneven, if it is."""
    layout = fit.echoes.background.layout
    if layout.coupling is None:
        return np.zeros(0), ""
    speed, numbers = layout.coupling.stated.wave_speed, np.arange(len(fit.delays))
    rough = np.zeros_like(fit.delays)
    if len(numbers) > 2:
        rough = fit.delays - np.polyval(np.polyfit(numbers, fit.delays, 1), numbers)
    profile = -speed * ndimage.gaussian_filter1d(rough, 1.0)
    if np.ptp(profile) <= _UNEVEN * speed * fit.echoes.period:
        return profile, ""
    return profile, (
        f"the surface is {1e3 * np.ptp(profile):.2g} mm out of "
        f"{'round' if layout.curvature else 'flat'} under the array. If the array runs "
        "round a pipe, check specimen.radius."
    )


def _density_of(fit: SoundFit, stated: Stated) -> int:
    """Return the part's density, from how much of the couplant's waves it lets in."""
    plate = fit.echoes.background.plate
    alike = [each for each in MATERIALS.values() if abs(each.wave_speed / plate.speed - 1) < 0.15]
    densities = [stated.plate.density, *(each.density for each in alike)]
    lowest = min(densities) / 1.2
    highest = 1.2 * max(densities)
    return round(float(np.clip(plate.density / fit.gain_of(WALL), lowest, highest)))
