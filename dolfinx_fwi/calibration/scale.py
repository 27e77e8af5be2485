"""Which of the stated thickness and the stated speed sets the scale of all depths.

The echoes' times give the thickness over the speed. Their curves give the speed itself, less well.
"""

import numpy as np

from dolfinx_fwi.background.part import SECOND_WALL, WALL
from dolfinx_fwi.calibration.fit import SoundFit
from dolfinx_fwi.calibration.result import Stated
from dolfinx_fwi.calibration.start import is_plausible, unfitted_shear_speed
from dolfinx_fwi.thresholds import SPEED_BY_A_TEXTURE

SPEEDS = ("wave_speed", "shear_speed")
# A figure that the data give less well than this is no better than a stated one.
USEFUL_SPREAD = 0.01
# A stated figure is contradicted if it is off by this share and so many standard deviations.
TOLERANCE, _DEVIATIONS = 0.035, 3


def set_the_scale(fit: SoundFit, stated: Stated) -> str:
    """Hold the stated thickness, or else the stated speed, unless the echoes contradict it.

    Returns why the thickness is in doubt, if it is.
    """
    if WALL not in fit.paths:
        if stated.wall != "unknown":
            fit.held |= {"thickness"}
        if fit.echoes.background.layout.coupling:
            fit.held |= set(SPEEDS)
        return ""
    is_wrong = stated.wall != "unknown" and _is_the_thickness_wrong(fit, stated)
    keeps_the_thickness = stated.wall == "fixed" or (stated.wall == "given" and not is_wrong)
    if _is_contradicted("wave_speed", fit, stated):
        fitting = {
            name: fit.echoes.background.figures[name] for name in ("wave_speed", "thickness")
        }
    else:
        fitting = _scaled_to("wave_speed", fit, stated)

    if keeps_the_thickness:
        _move(fit, stated, _scaled_to("thickness", fit, stated), held="thickness")
    elif _is_contradicted("wave_speed", fit, stated):
        _move(fit, stated, fitting, held=None)
    else:
        _move(fit, stated, fitting, held="wave_speed")
    if keeps_the_thickness and fit.echoes.reference == WALL and SECOND_WALL not in fit.paths:
        fit.step()
        fit.step()
        _keep_a_plausible_speed(fit, stated.background.figures)
    if not is_wrong:
        return ""
    return (
        "The back wall's echo does not fit the thickness of "
        f"{1e3 * stated.plate.thickness:.4g} mm: "
        f"a flat echo at a depth of {1e3 * fitting['thickness']:.3g} mm looks like the wall, at a "
        f"wave_speed of {fitting['wave_speed']:.0f} m/s. Check the thickness and the sampling rate."
    )


def _is_contradicted(name: str, fit: SoundFit, stated: Stated) -> bool:
    """Return whether the echoes rule out a stated figure."""
    given, now = stated.background.figures, fit.echoes.background.figures
    scale, spread = given[name] / now[name], fit.spread.get(name, 0) / now[name]
    is_off = abs(np.log(scale)) > TOLERANCE + _DEVIATIONS * spread
    return bool(is_off or not is_plausible(scale * now["wave_speed"], stated))


def _is_the_thickness_wrong(fit: SoundFit, stated: Stated) -> bool:
    """Return whether the echoes contradict it, or whether it needs a speed that they do not show.

    Another speed would turn a wedge's beam, so it is taken only if the echoes ask for it.
    """
    implied = _scaled_to("thickness", fit, stated)["wave_speed"]
    mismatch = abs(np.log(implied / stated.plate.speed))
    # The echoes' times bear out both stated figures. A texture changes their curves alone.
    by_the_curves = fit.echoes.background.plate.speed
    if mismatch < TOLERANCE and abs(np.log(by_the_curves / implied)) < SPEED_BY_A_TEXTURE:
        return False
    is_unproven = (
        "coupling.shear_speed" in fit.echoes.background.figures
        and mismatch > 2 * TOLERANCE
        and not _is_contradicted("wave_speed", fit, stated)
    )
    return is_unproven or _is_contradicted("thickness", fit, stated)


def _scaled_to(name: str, fit: SoundFit, stated: Stated) -> dict[str, float]:
    """Return the speed and the thickness that give the echoes' times, with one as stated."""
    given, now = stated.background.figures, fit.echoes.background.figures
    scaled = {each: now[each] * given[name] / now[name] for each in ("wave_speed", "thickness")}
    return scaled | {name: given[name]}


def _move(fit: SoundFit, stated: Stated, figures: dict[str, float], held: str | None) -> None:
    """Take a speed and a thickness, and from now on keep the one that is `held`."""
    if held:
        fit.held |= {held}
    background = fit.echoes.background
    taken = {k: value for k, value in figures.items() if k == "thickness" or k not in stated.held}
    if "shear_speed" in background.figures:
        taken["shear_speed"] = unfitted_shear_speed(background.changed(taken), stated)
    fit.move(taken)


def _keep_a_plausible_speed(fit: SoundFit, given: dict[str, float]) -> None:
    """One echo that hardly curves cannot tell speed from delay. The stated speed then stays."""
    plate, spread = fit.echoes.background.plate, fit.spread.get("wave_speed", 0)
    later = 2 * plate.thickness * (1 / plate.speed - 1 / given["wave_speed"])
    may_stay = abs(plate.speed - given["wave_speed"]) < 4 * spread and abs(fit.lateness(later)) < 2
    if spread > USEFUL_SPREAD * plate.speed and may_stay:
        fit.move({"wave_speed": given["wave_speed"]})
        fit.held |= {"wave_speed"}
