"""First guesses of the speeds, close enough that a fit skips no cycle."""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.calibration.wall import LL, LLLL, LT, SPEED_RANGE, WallEchoes, echo_times
from dolfinx_fwi.case.materials import HIGHEST_SHEAR_RATIO
from dolfinx_fwi.data.processing import ramp

_FINER = 8
# In periods: the latest that a pulse is taken to peak.
_LATEST = 6.0


def _sampled(wall: WallEchoes, traces: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The analytic signals of (offsets, samples) at times (..., offsets, n); 0 off the record."""
    length = fft.next_fast_len(2 * traces.shape[1])
    fine = fft.ifft(2 * _FINER * fft.rfft(traces, length), _FINER * length).astype(np.complex64)
    fine[:, _FINER * traces.shape[1] :] = fine[:, 0] = 0
    index = np.clip(np.rint((times - wall.times[0]) * _FINER / wall.step), 0, fine.shape[1] - 1)
    return fine[np.arange(len(fine))[:, None], index.astype(int)]


def _trials(speed: float, crossing: float, period: float) -> np.ndarray:
    """Speeds so close that a wave of duration `crossing` moves by a tenth of a period."""
    return speed * np.exp(np.arange(-SPEED_RANGE, SPEED_RANGE, 0.1 * period / crossing))


def scan_speed(wall: WallEchoes, held: bool) -> tuple[float, float]:
    """The speed and the pulse's delay at which the L echoes add up best, along their curves."""
    plate, period = wall.stated.plate, wall.period
    crossing, dimension = 2 * plate.thickness / plate.speed, wall.stated.centers.shape[1]
    stack, counts = wall.stacked(wall.traces, np.ones(len(wall.traces)))
    # Surface waves are far stronger than any echo, and their speed is not yet known.
    surface = np.minimum(
        wall.offsets / (0.4 * plate.speed) + 4 * period, 4 * wall.offsets / plate.speed
    )
    stack = wall.in_band(stack * ramp((wall.times - surface[:, None]) / period))
    speeds = np.array([plate.speed]) if held else _trials(plate.speed, 2 * crossing, period)
    slack = SPEED_RANGE * crossing * held
    lags = np.arange(-slack - period, slack + min(_LATEST * period, crossing / 2), period / 4)

    paths = np.array(
        [echo_times(plate.thickness, (1.0,), legs, wall.offsets) for legs in (LL, LLLL)]
    )
    times = paths[:, None, :, None] / speeds[:, None, None] + lags
    first, second = np.einsum("o,eson->esn", counts, _sampled(wall, stack, times))
    weaker = 0.85 * 0.5 ** ((dimension - 1) / 2) * (times[1, :, 0] < wall.times[-1] - period)
    energy = np.abs(first + weaker * second) ** 2 / (1 + weaker**2)
    energy = uniform_filter1d(energy, 8, mode="constant")
    best, lag = np.unravel_index(energy.argmax(), energy.shape)
    return float(speeds[best]), float(lags[lag])


def scan_shear_speed(
    wall: WallEchoes,
    plate: Plate,
    stack: np.ndarray,
    model: np.ndarray,
    weights: np.ndarray,
    peak: float,
) -> Plate | None:
    """Slides the model's mode-converted echo over the data; None if it fits nowhere.

    Likeness in size counts too, since a flaw's echo close by can be the stronger one.
    """
    stated = wall.stated.plate.speeds[-1]
    speeds = _trials(stated, 3 * plate.thickness / stated, wall.period)
    speeds = speeds[speeds < HIGHEST_SHEAR_RATIO * plate.speed]
    lags = peak + wall.period * np.arange(-2, 2.1, 0.25)
    now = echo_times(plate.thickness, plate.speeds, LT, wall.offsets)[:, None] + lags
    tried = echo_times(plate.thickness, (plate.speed, speeds[:, None]), LT, wall.offsets)
    template = _sampled(wall, model, now)
    found = _sampled(wall, stack, tried[..., None] + lags)
    weights = (weights * np.sum(np.abs(template) ** 2, axis=1))[:, None]
    energy = np.sum(weights * (np.abs(found) ** 2 + np.abs(template) ** 2), axis=(1, 2))
    likeness = 2 * np.sum(weights * (found * template.conj()).real, axis=(1, 2)) / (energy + 1e-300)
    if likeness.max(initial=0) < 0.5:
        return None
    return replace(plate, shear_speed=float(speeds[likeness.argmax()]))
