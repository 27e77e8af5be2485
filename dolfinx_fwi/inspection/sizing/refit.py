"""The calibration fitted again together with flaws, whose shadows and echoes misled it."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.calibration.result import Calibration, echo_gain, element_response
from dolfinx_fwi.calibration.run import refined
from dolfinx_fwi.data.quality import narrowed
from dolfinx_fwi.imaging.residual import resampled
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.path_gains import view_arrivals
from dolfinx_fwi.inspection.sizing.proposals import sketched, standing
from dolfinx_fwi.inspection.sizing.scoring import AnySizing
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import on_root

# How far off the shear speed may be, and the steps in which that is tried.
_SHEAR_RANGE, _SHEAR_STEP = 0.12, 0.002
# Another shear speed must explain this share more of a flaw's echoes.
_LEAST_CONTRAST = 0.02
# A real echo's own phase can mimic a change of fewer steps.
_FEWEST_STEPS = 3
# Calibration and flaw take turns, until the two speeds and the density change by less than these
# shares.
_ROUNDS, _SETTLED = 4, (0.001, 0.004, 0.1)
# A calibration with the same figures is taken if it leaves under this share of what the last did.
_WORTH_A_REFIT = 0.6


def settled(section: Section) -> Section:
    """Return the section under the calibration that its strongest flaw agrees with. Collective."""
    earlier: list[Calibration] = []
    for _ in range(_ROUNDS):
        found, peaks = section.calibration, standing(section, section.screening.peaks)
        if not (found and peaks and section.experiment.specimen.dimension == 2) or found.decay:
            break
        if not (sizing := next(iter(sketched(section, section.searches, peaks).values()))):
            break
        better = found
        if shear := section.comm.bcast(_shear_speed_of(sizing)):
            spread = found.spread | {"shear_speed": _SETTLED[1] * shear}
            better = replace(found, shear_speed=shear, spread=spread)
        # The echo that gave the pulse has had its shadows fitted, and a later one has not.
        if can_refit(section) and (shear or found.reference != "back wall"):
            echoes, _ = sizing.misfit.echoes(sizing.best, section.residual)
            better = refitted(section, better, echoes)
        if not is_better(better, found) or any(_agree(better, each) for each in earlier):
            break
        earlier.append(found)
        section = replace(section, calibration=better, known_ends=section.ends)
        speeds = " and ".join(f"{speed:.0f}" for speed in section.experiment.plate.speeds)
        log.info("With a flaw's echoes, the calibration gives %s m/s", speeds)
        if _agree(found, better):
            break
    return section


def is_better(new: Calibration, old: Calibration) -> bool:
    """Return whether a calibration is worth the work of going on with it."""
    share = (new.residual or 0) / (old.residual or 1)
    # A further echo gives a further figure, and leaves more to explain.
    is_sound = share < 1 / _WORTH_A_REFIT or new.spread.keys() > old.spread.keys()
    return share < _WORTH_A_REFIT or (is_sound and not _agree(new, old))


def _agree(first: Calibration, second: Calibration) -> bool:
    old, new = np.array(
        [[e.wave_speed, e.shear_speed or 1, e.density or 1] for e in (first, second)]
    )
    return bool(np.all(np.abs(new / old - 1) < _SETTLED))


def can_refit(section: Section) -> bool:
    """Return whether the echoes that calibrate were fitted, and a flaw's model shades them."""
    found, experiment = section.calibration, section.experiment
    is_free = section.recording.method == "back_wall" and experiment.specimen.dimension == 2
    return bool(found and found.echoes and is_free and not (experiment.faces or found.decay))


def as_recorded(section: Section, echoes: np.ndarray) -> np.ndarray:
    """Return signals of the residual as the capture's own elements would record them."""
    residual, found = section.residual, section.calibration
    capture, plate = section.recording.data.capture, section.experiment.plate
    inside = (capture.times >= residual.times[0]) & (capture.times <= residual.times[-1])
    traces = resampled(echoes.real, residual.times, capture.times, np.ones_like).real * inside
    ports, pairs = section.experiment.layout.ports, np.sort([capture.tx, capture.rx], axis=0)
    rows = np.searchsorted(residual.first * ports + residual.second, pairs[0] * ports + pairs[1])
    known = rows < len(traces)
    known[known] = (
        np.array([residual.first, residual.second])[:, rows[known]] == pairs[:, known]
    ).all(0)
    traces = traces[rows * known] * known[:, None]
    if not (found and found.gains):
        return np.asarray(traces)
    since = capture.times - residual.pulse.span(0.1)[0]
    traces *= echo_gain(since, 2 * plate.thickness / plate.speed, found.echo_loss)
    gains = np.array(found.gains)
    delays = np.array(found.delays)
    return element_response((capture.tx, capture.rx), gains, delays, capture.time_step).apply(
        traces
    )


def refitted(section: Section, found: Calibration, echoes: np.ndarray) -> Calibration:
    """Return the calibration of the capture without some flaws' `echoes`, starting at `found`."""
    recording, whole = section.recording, section.recording.data
    traces = whole.capture.traces - as_recorded(section, echoes) * ~whole.clipped
    sound = replace(whole, capture=replace(whole.capture, traces=traces))
    data = narrowed(sound, found.dead, found.span)
    return on_root(section.comm, lambda: refined(data, recording.stated, recording.band, found))


def _shear_speed_of(sizing: AnySizing) -> float | None:
    """Return the shear speed that a flaw's converted echoes show, if it is clearly another.

    Each sample is moved by the derivative of its path's time, so no echo is worked out again.
    """
    misfit, part = sizing.misfit, sizing.misfit.part
    plate, step = part.experiment.plate, part.times[1] - part.times[0]
    if not plate.shear_speed or "shear_speed" in part.experiment.case.data.hold:
        return None
    faster = replace(plate, shear_speed=plate.shear_speed * np.exp(_SHEAR_STEP))
    before, after = (view_arrivals(part, misfit.point, each)[1] for each in (plate, faster))
    moves = np.take_along_axis((after - before).T, misfit.gains.nearest.astype(int), axis=1)
    modelled = misfit.modelled(sizing.best, sizing.detail) * (np.abs(moves) > 1e-4 * step)
    turn = 2 * np.pi * min(part.centre, 0.8 * misfit.top)
    slow = np.pad(misfit.data * np.exp(-1j * turn * part.times), ((0, 0), (1, 2)))

    def overlap(steps: int) -> float:
        times = part.times + steps * moves
        whole, share = np.divmod(
            ((times - part.times[0]) / step + 1).clip(0, len(part.times) + 1), 1
        )
        low, high = (np.take_along_axis(slow, whole.astype(int) + n, axis=1) for n in (0, 1))
        return float(
            np.vdot(modelled, (low + share * (high - low)) * np.exp(1j * turn * times)).real
        )

    count = round(_SHEAR_RANGE / _SHEAR_STEP)
    overlaps = np.array([overlap(steps) for steps in range(-count, count + 1)]).clip(min=0)
    gains = (overlaps / (own := np.vdot(modelled, modelled).real + 1e-30)).clip(max=1)
    reductions = gains * (2 * overlaps - gains * own)
    best = int(reductions.argmax())
    contrast = reductions[best] - reductions[count] - sizing.tolerance / 2
    if (
        contrast < _LEAST_CONTRAST * sizing.gain
        or abs(best - count) < _FEWEST_STEPS
        or gains[best] < 0.3
    ):
        return None
    return round(plate.shear_speed * float(np.exp((best - count) * _SHEAR_STEP)), 1)
