"""An uneven wall under the array: its start from a plain image, and the stages of its fit."""

from dataclasses import replace
from itertools import compress

import numpy as np
from mpi4py import MPI
from scipy import ndimage

from dolfinx_fwi.background.faces import Face, Faces
from dolfinx_fwi.background.rays import Rays, rays
from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.data.processing import band_pass
from dolfinx_fwi.fitting.faces import FaceFit
from dolfinx_fwi.fitting.part import NO_DECAY, fresh_start
from dolfinx_fwi.imaging.focus import Scans
from dolfinx_fwi.planning.measurement import Measurement, Recording
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.thresholds import WORTH_A_WALL

# Of the stated thickness: the depths between which a wall is looked for.
_THINNEST, _THICKEST = 0.35, 1.25
# In wavelengths: between two knots, and between two pixels of the image.
_KNOTS, _PIXEL = 0.4, 0.125
# What a slope of 1 costs a ridge for each pixel, where the brightest pixel gains it 1. A stiff
# ridge passes under a flaw, and a supple one follows a bead.
_STIFF, _SUPPLE = 0.35, 0.1
# In periods: how far the second echo and the converted one are looked for.
_FURTHEST_LAG = 2.5
# In wavelengths: a wall is plainly uneven if half of it departs from its median by the first
# figure, or any of it by the second. A flaw's shadow mimics less.
_ROUGH, PITTED = 0.04, 0.25
# The share that a flat wall is taken to leave, where its echo was not found at all.
_LEFT_OF_A_LOST_WALL = 0.3
# A later echo shows if it correlates this well with the data at its times.
_LEAST_LIKENESS = 0.2
# The share by which a stated shear speed is usually off.
_SHEAR_DOUBT = 0.08
# An element is dead if it hears less than this share of the echo that a wall sends it.
_DEAF = 0.3
# The derivatives by these need no further solve.
CHEAP_BLOCKS = ("faces", "pulse", "gains", "delays", "decay")
ALL_BLOCKS = (*CHEAP_BLOCKS, "wave_speed", "shear_speed", "flaws")


def wall_image(
    measurement: Measurement, x: np.ndarray, depths: np.ndarray, delay: float
) -> np.ndarray:
    """Return the complex direct view (x, depths) of a capture with nothing subtracted."""
    experiment, capture = measurement.experiment, measurement.data.capture
    traces = capture.traces * measurement.mute(capture.times, capture.tx, capture.rx)
    traces = band_pass(traces, capture.time_step, measurement.band)
    pairs, frequency = (capture.tx, capture.rx), experiment.frequency
    scans = Scans.analytic(traces, pairs, capture.times - delay, frequency, MPI.COMM_SELF)
    points = np.stack(np.broadcast_arrays(x[:, None], depths, 0.0), axis=-1).reshape(-1, 3)
    direct = rays(experiment.plate, experiment.layout, frequency, "L", points)
    direct = Rays(direct.times, direct.weights / np.abs(direct.weights).max())
    return scans.focus(direct, direct).reshape(len(x), -1)


def _ridge(levels: np.ndarray, slope_cost: float) -> np.ndarray:
    """Return each column's row on the brightest line through an image, by dynamic programming."""
    steps = np.arange(-2, 3)
    rows = np.arange(levels.shape[1])
    totals, choices = levels[0], []
    for column in levels[1:]:
        padded = np.pad(totals, 2, constant_values=-np.inf)
        options = padded[rows + 2 + steps[:, None]] - slope_cost * np.abs(steps)[:, None] ** 2 / 2
        choices.append(rows + steps[options.argmax(axis=0)])
        totals = column + options.max(axis=0)
    line = [int(totals.argmax())]
    for choice in choices[::-1]:
        line.append(int(choice[line[-1]]))
    return np.array(line[::-1])


def _wall_start(recording: Recording, flat: Calibration, slope_cost: float) -> Calibration | None:
    """Return a wall along the direct view's brightest line, or None if the record is too short."""
    measurement = recording.measurement(flat)
    experiment, wavelength = measurement.experiment, flat.wave_speed / recording.nominal
    thickness, elements = experiment.plate.thickness, experiment.layout.centers[:, 0]
    x = np.arange(elements.min(), elements.max(), _PIXEL * wavelength)
    own = np.zeros(1, int)
    recorded = measurement.data.capture.times[-1] - experiment.layout.front_times(own, own)[0]
    deepest = (recorded - flat.wavelet.delay) * flat.wave_speed / 2 - wavelength / 2
    deepest = min(_THICKEST * thickness + wavelength, deepest)
    depths = np.arange(_THINNEST * thickness, deepest, _PIXEL * wavelength)
    if len(depths) * _PIXEL < 1 or len(x) < 2:
        return None
    levels = np.abs(wall_image(measurement, x, depths, flat.wavelet.delay)) * depths
    line = depths[_ridge(np.sqrt(levels / levels.max()), slope_cost)]
    line = ndimage.gaussian_filter1d(line, 0.4 / _PIXEL, mode="nearest")
    beyond = 0.25 * thickness + wavelength
    ends = np.array([elements.min() - beyond, elements.max() + beyond])
    wall = Face.through(ends, [round(np.ptp(ends) / (_KNOTS * wavelength))], x, line)
    return replace(
        flat, faces=Faces((ends[0], ends[1]), wall), echo_loss=1.0, decay=flat.decay or NO_DECAY
    )


def _lag(fit: FaceFit, second: bool, doubt: float) -> float | None:
    """Return how much later than modelled the wall's `second` echo comes, or its converted one.

    A lag of `doubt` counts for less. Returns None if the echo does not show.
    """
    window, found, layout = fit.window(0.85), fit.found, fit.experiment.layout
    echoes, delay = fit.echoes(window, found), found.wavelet.delay
    whole, echoes.multiples = fit.spectra(window, found) if second else 0, False
    once = fit.spectra(window, found)
    depth = fit.faces.wall.depth(layout.centers[:, 0]).mean()
    first = np.hypot(2 * depth, layout.offsets(*window.pairs))[:, None] / found.wave_speed
    since = window.times - delay - layout.front_times(*window.pairs)[:, None]
    margin = 2.5 / fit.frequency
    gate = window.usable * (since > first + margin) * (second | (since < 2 * first - margin))
    data, spectra = window.data * gate, whole - once if second else once
    lags, likeness = np.linspace(-1, 1, 101) * _FURTHEST_LAG / fit.frequency, []
    for lag in lags:
        template = gate * fit.signals(
            window, found, spectra * np.exp(-1j * window.omega * lag).astype("F")
        )
        likeness.append(np.vdot(template, data).real / (np.linalg.norm(template) + 1e-30))
    best = int(np.argmax(likeness * np.exp(-0.5 * (lags / doubt) ** 2)))
    return float(lags[best]) if likeness[best] > _LEAST_LIKENESS * np.linalg.norm(data) else None


def _with_the_second_echo(fit: FaceFit) -> Calibration:
    """Return the estimate after the second echo, which tells the wall's depth from the delay."""
    found, wall = fit.found, fit.faces.wall
    if not fit.free(["pulse"]) or (lag := _lag(fit, True, 3 / fit.frequency)) is None:
        return found
    deeper = np.full(len(wall.coefficients), lag * found.wave_speed / 2)
    faces = fit.faces.moved(np.pad(deeper, (0, len(wall.breaks))))
    pulse = replace(found.wavelet, start=found.wavelet.start - lag)
    return replace(found, faces=faces, wavelet=pulse, echoes=2)


def _with_the_converted_echo(fit: FaceFit) -> Calibration:
    """Return the estimate after the converted echo, which puts the shear speed within a cycle."""
    found = fit.found
    if not (fit.free(["shear_speed"]) and found.shear_speed):
        return found
    crossing = float(np.mean(fit.faces.wall.coefficients)) / found.shear_speed
    lag = _lag(fit, False, _SHEAR_DOUBT * crossing) or 0.0
    return replace(found, shear_speed=found.shear_speed * crossing / (crossing + lag))


def _wall_starts(recording: Recording, flat: Calibration) -> list[Calibration]:
    """Return stiff and supple walls, at the flat fit's speed and at the stated one.

    A pit curves the wall's echo as another speed would. It also turns that echo away from the
    elements above it, so in contact none is taken for dead as yet.
    """
    both = (fresh_start(recording, flat, as_stated) for as_stated in (False, True))
    starts = []
    for fresh in {each.wave_speed: each for each in both}.values():
        whole = fresh if recording.experiment.layout.coupling else replace(fresh, dead=())
        walls = (_wall_start(recording, whole, cost) for cost in (_STIFF, _SUPPLE))
        if found := list(filter(None, walls)):
            starts += _distinct(found)
    return starts


def _dead(fit: FaceFit, faint: tuple[int, ...]) -> tuple[int, ...]:
    """Return those of some faint elements that hear far less than a fitted wall sends them."""
    if not faint:
        return ()
    window = fit.window(1.0, first_echo=True)
    sent = fit.signals(window, fit.found, fit.spectra(window, fit.found)) * window.usable
    surplus = np.sum(sent.conj() * (window.data * window.usable - _DEAF * sent), axis=1).real
    own = (np.any(np.equal(window.pairs, element), axis=0) for element in faint)
    return tuple(compress(faint, (surplus[rows].sum() <= 0 for rows in own)))


def _distinct(starts: list[Calibration]) -> list[Calibration]:
    """Return the first start, and any other whose wall is a pixel or more from its own."""
    walls = np.array([start.faces.wall.coefficients for start in starts if start.faces])
    wavelength = starts[0].wave_speed / starts[0].wavelet.frequency
    is_other = np.abs(walls - walls[0]).max(axis=1) > _PIXEL * wavelength
    return [starts[0], *compress(starts, is_other)]


def _to_the_first_echo(recording: Recording, start: Calibration, comm: MPI.Intracomm) -> FaceFit:
    """Return the fit of a wall and a pulse to that echo alone."""
    fit = FaceFit(recording, start, comm)
    fit.improve(fit.window(0.65, first_echo=True), ("faces", "pulse"), 4)
    fit.improve(fit.window(1.0, first_echo=True), ("faces", "pulse"), 3)
    return fit


def fit_wall(recording: Recording, flat: Calibration, comm: MPI.Intracomm) -> Calibration | None:
    """Return a wall of any shape, fitted in ever wider bands, or None if a `flat` one does as well.

    Collective. The mutes follow the pulse, so each new `FaceFit` has better ones.
    """
    if not (starts := _wall_starts(recording, flat)):
        return None
    log.info("Fitting the shape of the back wall")
    fits = (_to_the_first_echo(recording, start, comm) for start in starts)
    fit = min(fits, key=lambda each: each.left)
    fit = FaceFit(recording, replace(_with_the_second_echo(fit), dead=_dead(fit, flat.dead)), comm)
    fit.improve(fit.window(1.0, first_echo=True), ("faces", "pulse", "gains", "delays"), 4)
    depths, explained = fit.faces.wall.depth(fit.experiment.layout.centers[:, 0]), 1 - fit.left
    left = (flat.residual or 1) if flat.echoes else _LEFT_OF_A_LOST_WALL
    # A flat wall at another depth than the stated one stays a doubt about the thickness.
    if not comm.bcast(_is_worth_it(fit, np.median(depths), left, bool(flat.doubt))):
        return None
    fit = FaceFit(recording, _with_the_converted_echo(fit), comm)
    fit.improve(fit.window(1.0), ALL_BLOCKS, 5)
    fit.improve(fit.window(np.inf), CHEAP_BLOCKS, 2)
    found = replace(fit.concluded(), residual=fit.left)
    return found if flat.coupling else replace(found, explained=explained)


def _is_worth_it(
    fit: FaceFit, simpler: np.ndarray | float, left: float, must_be_plain: bool = False
) -> bool:
    """Return whether a wall is better than a `simpler` one, which has `left` some share."""
    depths = fit.faces.wall.depth(fit.experiment.layout.centers[:, 0])
    departures = np.abs(depths - simpler) / fit.wavelength
    is_plain = np.median(departures) > _ROUGH or departures.max() > PITTED
    return bool(is_plain or not must_be_plain) and fit.left < WORTH_A_WALL[bool(is_plain)] * left


def follow_wall(recording: Recording, usual: Calibration, change: float) -> Calibration | None:
    """Return one frame's wall under a scan's `usual` calibration, or None if it is as usual.

    `change` is the energy of the change in the wall's echoes, over theirs.
    """
    if not (start := _wall_start(recording, usual, _STIFF)):
        return None
    fit = FaceFit(recording, start, MPI.COMM_SELF)
    for top in (0.65, 1.0):
        fit.improve(fit.window(top, first_echo=True), ("faces", "decay"), 5)
    x = fit.experiment.layout.centers[:, 0]
    if not _is_worth_it(fit, recording.experiment.calibrated(usual).wall_depth(x), min(change, 1)):
        return None
    fit.improve(fit.window(1.1), ("faces", "decay"), 3)
    return replace(fit.concluded(), residual=fit.left)
