"""The part's speeds and density from a flaw's echoes, where its wall alone cannot give them.

A record may lack the wall's mode-converted echo. And through a couplant the array is often so
narrow that a flaw shades every pair, which weakens and delays the wall's echo.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.inspection.families import Candidate
from dolfinx_fwi.inspection.misfit import Detail
from dolfinx_fwi.inspection.screening import likely_tips
from dolfinx_fwi.inspection.search import LOW_BAND, MIDDLE_BAND, Search, SectionSizing
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.section_misfit import SectionMisfit
from dolfinx_fwi.planning.plate_case import is_plain_plate
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.sharing import shared_map

_RANGE, _TRIALS_PER_PERIOD, _SHAPES = 0.05, 4, 3
# Of the strongest peak: for the shear speed alone, and for a shadow.
_BRIGHT, _VISIBLE = 30.0, 8.0
# The best speed must beat the typical one by this share of the echoes that are explained.
_LEAST_CONTRAST = 0.01
# How much stronger an echo may be than a density from a shaded wall allows.
_DEEPEST_SHADOW = 4.0
# Shape and speeds are fitted in turn, until the L and the T speed change by less.
_ROUNDS, _SETTLED = 4, (0.001, 0.004)
# The shape takes up part of the wall's delay, so each step goes further than it seems to need.
_OVERSHOOT = 1.5


def recalibrated(section: Section) -> Section:
    """With what its strongest flaw tells of the figures that are in doubt. Collective."""
    found, experiment = section.measurement.calibration, section.experiment
    if not (found and found.shear_speed) or section.measurement.failures:
        return section
    # Beyond the critical angle, the echoes that calibrate pass beside any flaw that is seen.
    if (
        experiment.is_oblique
        or experiment.specimen.dimension != 2
        or not is_plain_plate(experiment)
    ):
        return section
    better, is_held = section, "shear_speed" in experiment.case.data.hold
    if experiment.layout.coupling and found.density:
        better = _beside_a_shadow(section, found, is_held)
    elif not (is_held or "shear_speed" in found.spread):
        better = _with_a_flaws_shear_speed(section, found)
    if better is not section:
        speeds = better.experiment.plate.speeds
        log.warning("with a flaw's echoes, the speeds come out at %.0f and %.0f m/s", *speeds)
    return better


def _with_a_flaws_shear_speed(section: Section, found: Calibration) -> Section:
    """From a crude shape, since a finer one would have adapted to the wrong speed."""
    direct = [p for p in section.screening.peaks if p.views[0] == "L-L" and p.over_noise > _BRIGHT]
    search = Search(section.remainder, section.comm)
    if not (shapes := direct and search.first_guess(direct[0])):
        return section
    sizing = search.sized(shapes, LOW_BAND)
    better, _ = _scanned(found, sizing, lambda m, shape: m.scored(shape, Detail.WALL), section.comm)
    return section if better is found else section.with_calibration(better)


def _beside_a_shadow(section: Section, found: Calibration, is_held: bool) -> Section:
    known: list[Candidate] = []
    for _ in range(_ROUNDS):
        remainder, peaks, before = section.remainder, section.screening.peaks, found
        if not peaks or peaks[0].over_noise < _VISIBLE:
            break
        amplitudes = remainder.amplitudes[0], _DEEPEST_SHADOW
        search = Search(replace(remainder, amplitudes=amplitudes), section.comm)
        peak = max(search.likely_places(peaks), key=search.promise)
        if not (shapes := search.sketch(peak, likely_tips(peaks), known)):
            break
        shape = (sizing := search.sized(shapes, MIDDLE_BAND)).best
        if not is_held:
            found, shape = _scanned(found, sizing, lambda m, s: m.improved(s, 2), section.comm)
        found, known = _unshaded(found, sizing.misfit, shape), [shape]
        section = section.with_calibration(found)
        old, new = (np.array([each.wave_speed, each.shear_speed]) for each in (before, found))
        if np.all(np.abs(new / old - 1) < _SETTLED):
            break
    return section


def _unshaded(found: Calibration, misfit: SectionMisfit, shape: Candidate) -> Calibration:
    """With the speed and the density that the wall's echo gives beside a shape's shadow."""
    plate = misfit.part.experiment.plate
    factor = misfit.on(replace(plate, shear_speed=found.shear_speed)).wall_factor(shape)
    early = _OVERSHOOT * np.angle(factor) / (2 * np.pi * misfit.part.centre)
    speed = float(1 / (1 / plate.speed - early / (2 * plate.thickness)))
    density = plate.density / np.clip(abs(factor), 1 / _DEEPEST_SHADOW, _DEEPEST_SHADOW)
    spread = found.spread | {"wave_speed": 2 * abs(speed - plate.speed) + _SETTLED[0] * speed}
    return replace(found, wave_speed=round(speed, 2), density=round(density), spread=spread)


def _scanned(
    found: Calibration,
    sizing: SectionSizing,
    fit: Callable[[SectionMisfit, Candidate], Candidate],
    comm: MPI.Intracomm,
) -> tuple[Calibration, Candidate]:
    """With the shear speed at which some shape fits best, if there is one; and that shape."""
    plate, depth = sizing.misfit.part.experiment.plate, sizing.best.measures[0, 1]

    def best_at(speed: float) -> Candidate:
        misfit = sizing.misfit.alone.on(replace(plate, shear_speed=speed))
        return min((fit(misfit, shape) for shape in sizing.shapes[:_SHAPES]), key=sizing.cost)

    periods = 2 * _RANGE * sizing.misfit.top * 2 * depth / plate.speeds[-1]
    trials = max(7, round(_TRIALS_PER_PERIOD * periods))
    speeds = plate.speeds[-1] * (1 + np.linspace(-_RANGE, _RANGE, trials))
    shapes = shared_map(comm, best_at, speeds.tolist())
    costs = np.array([sizing.cost(each) for each in shapes]) * sizing.tolerance
    best, step = int(costs.argmin()), speeds[1] - speeds[0]
    if best in (0, trials - 1) or np.median(costs) - costs[best] < _LEAST_CONTRAST * sizing.gain:
        return found, sizing.best
    before, least, after = costs[best - 1 : best + 2]
    shift = 0.5 * (before - after) / (before - 2 * least + after)
    speed, spread = round(float(speeds[best] + shift * step), 1), float(step / 3)
    return replace(found, shear_speed=speed, spread=found.spread | {"shear_speed": spread}), shapes[
        best
    ]
