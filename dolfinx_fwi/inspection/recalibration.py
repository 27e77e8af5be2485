"""The part's speeds and density from a flaw's echoes, where its wall alone cannot give them.

A record may lack the wall's mode-converted echo. And through a couplant the array is often so
narrow that a flaw shades every pair, which weakens and delays the wall's echo.
"""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.data.calibration.result import Calibration
from dolfinx_fwi.inspection.families import Candidate
from dolfinx_fwi.inspection.misfit import ShapeMisfit
from dolfinx_fwi.inspection.screening import likely_tips
from dolfinx_fwi.inspection.search import Search
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing import Sizing
from dolfinx_fwi.planning.plate_case import is_plain_plate
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import shared_map

_RANGE, _TRIALS_PER_PERIOD, _SHAPES = 0.05, 4, 3
_LEAST_OVER_NOISE = 8.0
# The best speed must beat the typical one by this share of the echoes that are explained.
_LEAST_CONTRAST = 0.01
# How much stronger an echo may be than a density from a shaded wall allows.
_DEEPEST_SHADOW = 4.0
# Shape and speeds are fitted in turn, until the L and the T speed change by less.
_ROUNDS, _SETTLED = 4, (0.001, 0.004)


def recalibrated(section: Section) -> Section:
    """With what its strongest flaw tells of the figures that are in doubt. Collective."""
    first, shapes = section.measurement.calibration, list[Candidate]()
    if not (first and is_plain_plate(section.experiment)) or section.measurement.failures:
        return section
    shaded = bool(section.experiment.layout.coupling and first.density)
    untold = first.shear_speed and (shaded or "shear_speed" not in first.spread)
    scans = bool(untold) and "shear_speed" not in section.experiment.case.data.hold
    # Beyond the critical angle, the echoes that calibrate pass beside any flaw that is seen.
    if section.experiment.is_oblique or not (shaded or scans):
        return section
    found = first
    for _ in range(_ROUNDS if shaded else 1):
        if not (sizing := _sketch(section, shapes, shaded)):
            break
        before, shapes = found, [sizing.best]
        if scans and (scanned := _shear_speed(sizing, section.comm)):
            speed, spread, shapes[0] = scanned
            found = replace(found, shear_speed=speed, spread=found.spread | {"shear_speed": spread})
        if shaded:
            found = _unshaded(found, sizing.misfit, shapes[0])
        section = section if found is before else section.with_calibration(found)
        speeds = [(each.wave_speed, each.shear_speed or 1) for each in (found, before)]
        if np.all(np.abs(np.divide(speeds[0], speeds[1]) - 1) < _SETTLED):
            break
    if found is not first:
        speeds_found = section.experiment.plate.speeds
        log.warning("with a flaw's echoes, the speeds come out at %.0f and %.0f m/s", *speeds_found)
    return section


def _sketch(section: Section, known: list[Candidate], shaded: bool) -> Sizing | None:
    remainder, peaks = section.remainder, section.screening.peaks
    if not peaks or peaks[0].over_noise < _LEAST_OVER_NOISE:
        return None
    if shaded:
        remainder = replace(remainder, amplitudes=(remainder.amplitudes[0], _DEEPEST_SHADOW))
    search = Search(remainder, section.comm)
    places = search.likely_places(peaks)
    place = max(places, key=search.promise) if len(places) > 1 else places[0]
    return search.sketch(place, likely_tips(peaks), known)


def _unshaded(found: Calibration, misfit: ShapeMisfit, shape: Candidate) -> Calibration:
    """With the speed and the density that the wall's echo gives beside a shape's shadow."""
    plate = misfit.part.experiment.plate
    factor = misfit.on(replace(plate, shear_speed=found.shear_speed)).wall_factor(shape)
    early = np.angle(factor) / (2 * np.pi * misfit.part.centre)
    speed = float(1 / (1 / plate.speed - early / (2 * plate.thickness)))
    density = plate.density / np.clip(abs(factor), 1 / _DEEPEST_SHADOW, _DEEPEST_SHADOW)
    # A shape takes up part of the error, so more is left than the last step shows.
    spread = found.spread | {"wave_speed": 2 * abs(speed - plate.speed) + _SETTLED[0] * speed}
    return replace(found, wave_speed=round(speed, 2), density=round(density), spread=spread)


def _shear_speed(sizing: Sizing, comm: MPI.Intracomm) -> tuple[float, float, Candidate] | None:
    """The one at which some shape fits best, its spread, and that shape."""
    part = sizing.misfit.part
    plate, depth = part.experiment.plate, sizing.best.measures[0, 1]

    def best_at(speed: float) -> Candidate:
        misfit = sizing.misfit.on(replace(plate, shear_speed=speed))
        return min((misfit.improved(s, 2) for s in sizing.shapes[:_SHAPES]), key=sizing.cost)

    periods = 2 * _RANGE * part.centre * 2 * depth / plate.speeds[-1]
    trials = max(7, round(_TRIALS_PER_PERIOD * periods))
    speeds = plate.speeds[-1] * (1 + np.linspace(-_RANGE, _RANGE, trials))
    shapes = shared_map(comm, best_at, speeds.tolist())
    costs = np.array([sizing.cost(each) for each in shapes]) * sizing.tolerance
    best, step = int(costs.argmin()), speeds[1] - speeds[0]
    if not (
        0 < best < trials - 1 and np.median(costs) - costs[best] > _LEAST_CONTRAST * sizing.gain
    ):
        return None
    before, least, after = costs[best - 1 : best + 2]
    shift = 0.5 * (before - after) / (before - 2 * least + after)
    return round(float(speeds[best] + shift * step), 1), float(step / 3), shapes[best]
