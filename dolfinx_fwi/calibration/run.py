"""A calibration from start to finish: which echoes are looked for, and in which order."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dolfinx_fwi.background.part import CONVERTED, SECOND_WALL, SURFACE, WALL, Path
from dolfinx_fwi.calibration.conclusion import concluded
from dolfinx_fwi.calibration.fit import SoundFit
from dolfinx_fwi.calibration.remarks import warn_about, warn_of_padding
from dolfinx_fwi.calibration.result import Calibration, Stated
from dolfinx_fwi.calibration.scale import SPEEDS, set_the_scale
from dolfinx_fwi.calibration.start import Start, starts
from dolfinx_fwi.data.processing import Band
from dolfinx_fwi.data.quality import CleanedCapture, deaf_elements, narrowed, recorded_span
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.thresholds import BESIDE_A_LAMINATION, POOR_FIT

type Calibrator = Callable[[CleanedCapture, Stated, Band, Wavelet | None], Calibration]

# How far the shear speed is looked for: before it has been fitted, and after.
_FAR, _NEAR = 0.25, 0.02


def calibrate(
    data: CleanedCapture, stated: Stated, band: Band, pulse: Wavelet | None
) -> Calibration:
    """Return a flat plate's calibration, with its warnings."""
    warn_about(found := fit_flat_plate(data, stated, band, pulse), stated)
    return found


def fit_flat_plate(
    data: CleanedCapture, stated: Stated, band: Band, pulse: Wavelet | None
) -> Calibration:
    """Fit all that is not held. Of a given `pulse`, the size and the delay alone are fitted."""
    dead = tuple(deaf_elements(data.capture).tolist())
    span = recorded_span(data.capture)
    warn_of_padding(data, span)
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
    """Return whether the array's end misses the supposed wall's echo, which is then a flaw's."""
    if found.reference != "back wall":
        return False
    start = Start(found.applied_to(stated.background), WALL, found.wavelet.delay, 0 * stated.delays)
    echoes = SoundFit(data, stated, start, band).echoes
    near = echoes.offsets <= np.quantile(echoes.offsets, 0.25)
    middles = stated.centers[np.array(echoes.pairs), 0].mean(axis=0)[near]
    sizes = np.abs(echoes.compared(WALL)[0])[near][np.argsort(middles)]
    parts = [np.median(part) for part in np.array_split(sizes, min(len(sizes), 10))]
    return bool(min(parts[0], parts[-1]) < BESIDE_A_LAMINATION * max(parts))


def refined(data: CleanedCapture, stated: Stated, band: Band, found: Calibration) -> Calibration:
    """Fit a calibration again, to a capture from which its flaws' echoes have been taken."""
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
    """Return the fit to every echo that shows, the surest first."""
    fit, paths = SoundFit(data, stated, start, band), start.background.paths
    if start.reference == WALL:
        fit.fit_tilt()
        scanned = () if "wave_speed" in stated.held else (*SPEEDS, "thickness")
        fit.scan(WALL, scanned, 0.9, 0.5)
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
    doubt = set_the_scale(fit, stated)
    if CONVERTED in paths and WALL in fit.paths:
        fit.scan(CONVERTED, ("shear_speed",), shear_reach, 0.1)
    if CONVERTED not in fit.paths:
        fit.held |= {"shear_speed"}
    fit.fit_elements()
    fit.step()
    return concluded(fit, stated, doubt)
