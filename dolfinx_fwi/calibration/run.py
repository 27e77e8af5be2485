"""A calibration from start to finish: which echoes are looked for, and what is said of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from dolfinx_fwi.background.part import CONVERTED, SECOND_WALL, SURFACE, WALL, Path
from dolfinx_fwi.calibration.fit import SoundFit
from dolfinx_fwi.calibration.result import Calibration, Stated
from dolfinx_fwi.calibration.start import Start, is_plausible, starts, unfitted_shear_speed
from dolfinx_fwi.case.materials import MATERIALS
from dolfinx_fwi.data.processing import Band
from dolfinx_fwi.data.quality import CleanedCapture, deaf_elements, narrowed, recorded_span
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.thresholds import POOR_FIT

type Calibrator = Callable[[CleanedCapture, Stated, Band, Wavelet | None], Calibration]

_SPEEDS = ("wave_speed", "shear_speed")
# A figure that the data give less well than this is no better than a stated one.
_USEFUL_SPREAD = 0.01
# A stated figure is contradicted if it is off by this share and so many standard deviations.
_TOLERANCE, _DEVIATIONS = 0.035, 3
# How far the shear speed is looked for: before it has been fitted, and after.
_FAR, _NEAR = 0.25, 0.02
# In periods: a surface this far from flat no longer focuses.
_UNEVEN = 0.5
# In wavelengths: an array that rises by less counts as level.
_LEVEL = 0.08
# No loss makes a later echo stronger, and a shadow seldom makes it seem so by more than this.
_GROWTH = 1.3
# Of a flat echo: elements that hear less stand beyond its edge.
_BESIDE_A_LAMINATION = 0.4


def calibrate(
    data: CleanedCapture, stated: Stated, band: Band, pulse: Wavelet | None
) -> Calibration:
    """A flat plate's calibration, with its warnings."""
    warn_about(found := fit_flat_plate(data, stated, band, pulse), stated)
    return found


def fit_flat_plate(
    data: CleanedCapture, stated: Stated, band: Band, pulse: Wavelet | None
) -> Calibration:
    """Fit all that is not held. Of a given `pulse`, the size and the delay alone are fitted."""
    dead, span = tuple(deaf_elements(data.capture).tolist()), recorded_span(data.capture)
    _warn_of_gaps(data, dead, span)
    data = narrowed(data, dead, span)
    fits: list[Calibration] = []
    for start in starts(data.capture, stated, sum(band) / 2):
        fits.append(_fitted(data, stated, start, band, _FAR))
        if fits[-1].explained > POOR_FIT:
            break
    found = replace(max(fits, key=lambda each: each.explained), dead=dead, span=span)
    if found.doubt and _ends_under_the_array(data, stated, found, band):
        # A lamination has given the pulse as a wall would. Its edges have misled the elements.
        elements: dict[str, Any] = {
            "gains": tuple(stated.gains.tolist()),
            "delays": tuple(stated.delays.tolist()),
        }
        found = replace(
            found, **elements, thickness=None, doubt="", echoes=1, echo_loss=1.0, spread={}
        )
    if pulse is not None:
        wavelet, likeness = pulse.matched(found.wavelet, band)
        found = replace(found, wavelet=wavelet, explained=found.explained * likeness)
    return found


def fit_the_surface(data: CleanedCapture, stated: Stated, band: Band) -> Calibration:
    """Fit a couplant's pose and speeds, and the elements, whatever lies below the surface."""
    beyond_the_record = stated.plate.speed * data.capture.times[-1]
    background = stated.background.changed({"thickness": beyond_the_record})
    return fit_flat_plate(data, replace(stated, background=background, wall="fixed"), band, None)


def _ends_under_the_array(
    data: CleanedCapture, stated: Stated, found: Calibration, band: Band
) -> bool:
    """Whether an end of the array misses the supposed wall's echo, which is then a flaw's."""
    if found.reference != "back wall":
        return False
    start = Start(found.applied_to(stated.background), WALL, found.wavelet.delay, 0 * stated.delays)
    echoes = SoundFit(data, stated, start, band).echoes
    near = echoes.offsets <= np.quantile(echoes.offsets, 0.25)
    middles = stated.centers[np.array(echoes.pairs), 0].mean(axis=0)[near]
    sizes = np.abs(echoes.compared(WALL)[0])[near][np.argsort(middles)]
    parts = [np.median(part) for part in np.array_split(sizes, min(len(sizes), 10))]
    return bool(min(parts[0], parts[-1]) < _BESIDE_A_LAMINATION * max(parts))


def refined(data: CleanedCapture, stated: Stated, band: Band, found: Calibration) -> Calibration:
    """A calibration fitted again, to a capture from which its flaws' echoes have been taken."""
    reference = WALL if found.reference == "back wall" else SURFACE
    delays = np.array(found.delays)
    lateral = np.column_stack([stated.background.layout.lateral, np.ones(len(delays))])
    tilt = lateral @ np.linalg.lstsq(lateral, delays)[0]
    start = Start(found.applied_to(stated.background), reference, found.wavelet.delay, tilt)
    if found.doubt:
        stated = replace(stated, background=start.background)
    elif found.shear_speed:
        figures = {"shear_speed": found.shear_speed} | (
            {"wave_speed": found.wave_speed} if "wave_speed" in found.spread else {}
        )
        stated = replace(stated, background=stated.background.changed(figures))
    reach = _NEAR if "shear_speed" in found.spread else _FAR
    again = _fitted(data, stated, start, band, reach)
    spread = {name: each for name, each in found.spread.items() if name == "shear_speed"}
    again = replace(again, spread=spread | again.spread, dead=found.dead, span=found.span)
    return replace(again, doubt=found.doubt, thickness=again.thickness or found.thickness)


def _fitted(
    data: CleanedCapture, stated: Stated, start: Start, band: Band, shear_reach: float
) -> Calibration:
    """The fit to every echo that shows, the surest first."""
    fit, paths = SoundFit(data, stated, start, band), start.background.paths
    if start.reference == WALL:
        fit.fit_tilt()
        fit.scan(WALL, (*_SPEEDS, "thickness") * ("wave_speed" not in stated.held), 0.9, 0.5)
        fit.fit_tilt()
    else:
        fit.step()
    fit.fit_elements()
    if (in_the_wedge := Path("", "TT")) in paths:
        fit.scan(in_the_wedge, ("coupling.shear_speed",), 0.1, 0.1)
    if start.reference == WALL:
        fit.scan(SECOND_WALL, ("thickness",), 0.4, 0.6)
    elif fit.scan(WALL, ("thickness",), 0.4 if stated.wall != "unknown" else 0.05, 0.3):
        fit.fit_shadows()
        fit.scan(SECOND_WALL, (), 0.1, 0.1)
    fit.step()
    fit.step()
    doubt = _set_the_scale(fit, stated)
    if CONVERTED in paths and WALL in fit.paths:
        fit.scan(CONVERTED, ("shear_speed",), shear_reach, 0.1)
    if CONVERTED not in fit.paths:
        fit.held |= {"shear_speed"}
    fit.fit_elements()
    fit.step()
    return _concluded(fit, stated, doubt)


def _concluded(fit: SoundFit, stated: Stated, doubt: str) -> Calibration:
    """The calibration, after a last step."""
    echoes, layout = fit.echoes, fit.echoes.background.layout
    coupling = layout.coupling
    if coupling and np.ptp(layout.heights) < _LEVEL * coupling.stated.wave_speed * echoes.period:
        # Level elements all share one field, and their delays take up so slight a tilt.
        angle = (coupling.angle or 0.0) * (not np.ptp(layout.heights))
        fit.move({"coupling.angle": angle, "coupling.height": float(layout.heights.mean())}, 0.0)
        fit.held |= {"coupling.angle"}
    fit.step()
    fit.fit_elements()

    plate, coupling = echoes.background.plate, echoes.background.layout.coupling
    figures = echoes.background.figures
    spread = {
        name: each
        for name, each in fit.spread.items()
        if name not in fit.held
        and not (name in _SPEEDS and each > 5 * _USEFUL_SPREAD * figures[name])
    }
    echo_loss, density, profile, failure = stated.echo_loss, None, np.zeros(0), ""
    if echoes.reference == WALL and SECOND_WALL in fit.paths and "echo_loss" not in stated.held:
        echo_loss = float(np.clip(fit.gain_of(SECOND_WALL), 0.05, 30))
        spread["echo_loss"] = echo_loss * float(np.sqrt(1 - fit.explained([SECOND_WALL])) / 2)
    if coupling:
        speed = coupling.stated.wave_speed
        rough = (
            fit.delays - np.polyval(np.polyfit(x := np.arange(len(fit.delays)), fit.delays, 1), x)
            if len(fit.delays) > 2
            else 0 * fit.delays
        )
        profile = -speed * ndimage.gaussian_filter1d(rough, 1.0)
        if np.ptp(profile) > _UNEVEN * speed * echoes.period:
            failure = (
                f"the surface is {1e3 * np.ptp(profile):.2g} mm out of "
                f"{'round' if layout.curvature else 'flat'} under the array. If the array runs "
                "round a pipe, check specimen.radius."
            )
        if WALL in fit.paths:
            # A denser part lets less in, and so does any loss that the model lacks.
            alike = [e for e in MATERIALS.values() if abs(e.wave_speed / plate.speed - 1) < 0.15]
            densities = [stated.plate.density, *(each.density for each in alike)]
            limits = min(densities) / 1.2, 1.2 * max(densities)
            density = round(np.clip(plate.density / fit.gain_of(WALL), *limits))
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
        density=density,
        thickness=None if "thickness" in fit.held else float(f"{plate.thickness:.6g}"),
        doubt=doubt,
        clipped=echoes.clipped_share,
        texture=plate.texture,
    )


def _set_the_scale(fit: SoundFit, stated: Stated) -> str:
    """Hold the stated thickness, or else the stated speed, unless the echoes contradict it.

    Their times give the thickness over the speed, and their curves the speed itself, less well.
    Returns why the thickness is in doubt, if it is.
    """
    given, now = stated.background.figures, fit.echoes.background.figures
    if WALL not in fit.paths:
        fit.held |= {"thickness"} if stated.wall != "unknown" else set()
        if fit.echoes.background.layout.coupling:
            fit.held |= set(_SPEEDS)
        return ""

    def is_contradicted(name: str) -> bool:
        scale, spread = given[name] / now[name], fit.spread.get(name, 0) / now[name]
        is_off = abs(np.log(scale)) > _TOLERANCE + _DEVIATIONS * spread
        return bool(is_off or not is_plausible(scale * now["wave_speed"], stated))

    # Another speed would turn a wedge's beam, so it is taken only if the echoes ask for it.
    implied = now["wave_speed"] * given["thickness"] / now["thickness"]
    is_unproven = (
        "coupling.shear_speed" in now
        and abs(np.log(implied / given["wave_speed"])) > 2 * _TOLERANCE
        and not is_contradicted("wave_speed")
    )
    is_wrong = stated.wall != "unknown" and (is_unproven or is_contradicted("thickness"))
    name = (
        "thickness"
        if stated.wall == "fixed" or (stated.wall == "given" and not is_wrong)
        else "wave_speed"
    )
    fitting = {each: now[each] for each in ("wave_speed", "thickness")}
    if not is_contradicted("wave_speed"):
        fitting = {
            each: value * given["wave_speed"] / now["wave_speed"] for each, value in fitting.items()
        }
    figures = dict(fitting)
    if name == "thickness" or not is_contradicted(name):
        figures = {each: now[each] * given[name] / now[name] for each in fitting} | {
            name: given[name]
        }
        fit.held |= {name}
    figures = {
        each: value
        for each, value in figures.items()
        if each == "thickness" or each not in stated.held
    }
    if "shear_speed" in now:
        figures["shear_speed"] = unfitted_shear_speed(
            fit.echoes.background.changed(figures), stated
        )
    fit.move(figures)
    if name == "thickness" and fit.echoes.reference == WALL and SECOND_WALL not in fit.paths:
        fit.step()
        fit.step()
        _keep_a_plausible_speed(fit, given)
    if not is_wrong:
        return ""
    return (
        f"The back wall's echo does not fit the thickness of {1e3 * given['thickness']:.4g} mm: a "
        f"flat echo at a depth of {1e3 * fitting['thickness']:.3g} mm looks like the wall, at a "
        f"wave_speed of {fitting['wave_speed']:.0f} m/s. Check the thickness and the sampling rate."
    )


def _keep_a_plausible_speed(fit: SoundFit, given: dict[str, float]) -> None:
    """One echo that hardly curves cannot tell speed from delay. The stated speed then stays."""
    plate, spread = fit.echoes.background.plate, fit.spread.get("wave_speed", 0)
    later = 2 * plate.thickness * (1 / plate.speed - 1 / given["wave_speed"])
    may_stay = abs(plate.speed - given["wave_speed"]) < 4 * spread and abs(fit.lateness(later)) < 2
    if spread > _USEFUL_SPREAD * plate.speed and may_stay:
        fit.move({"wave_speed": given["wave_speed"]})
        fit.held |= {"wave_speed"}


def _warn_of_gaps(data: CleanedCapture, dead: tuple[int, ...], span: tuple[float, float]) -> None:
    if dead:
        log.warning(
            "these elements hear next to no echo, and are left out: %s. They are dead, or not "
            "coupled to the part.",
            ", ".join(str(number + 1) for number in dead),
        )
    if np.ptp(span) < 0.9 * np.ptp(data.capture.times):
        log.warning(
            "the A-scans are all zero outside %.3g to %.3g µs, so those samples are left out",
            *(1e6 * span[0], 1e6 * span[1]),
        )


def warn_about(found: Calibration, stated: Stated) -> None:
    """Log what is poor, in doubt or left unfitted."""
    plate, unfitted = stated.plate, set(_SPEEDS) - found.spread.keys() - stated.held
    if found.explained < POOR_FIT:
        log.warning(
            "the calibration is poor: it explains %.0f %% of the %s. Check specimen.size, "
            "specimen.wave_speed and the coupling, and that the wall is flat and parallel.",
            *(100 * found.explained, found.echo),
        )
        return
    if found.doubt:
        log.warning("%s", found.doubt)
    elif stated.wall == "unknown" and found.thickness and found.echoes:
        log.warning(
            "the thickness of %.2f mm comes from the wall echo, so it and all depths rest on the "
            "%s %.0f m/s. Give the thickness if you know it.",
            *(1e3 * found.thickness, "stated" if "wave_speed" in unfitted else "fitted"),
            found.wave_speed,
        )
    elif abs(found.wave_speed / plate.speed - 1) > _TOLERANCE:
        log.warning(
            "the echoes give %.0f m/s, but %.0f m/s is stated. That would fit a thickness of "
            "%.3g mm; if the thickness is right, the stated speed is not the part's.",
            *(
                found.wave_speed,
                plate.speed,
                1e3 * plate.thickness * plate.speed / found.wave_speed,
            ),
        )
    elif "wave_speed" in unfitted and found.echoes:
        log.warning(
            "the wall echo cannot tell wave speed from delay, so %.0f m/s is kept. Record two "
            "echoes, or set specimen.wave_speed to a measured value.",
            plate.speed,
        )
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
            *(found.echo, 100 * found.clipped),
        )
