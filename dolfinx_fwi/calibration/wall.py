"""The back-wall echoes, measured and modelled, stacked by the distance between two elements."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse

from dolfinx_fwi.background.plate import Plate, PlateWaves
from dolfinx_fwi.calibration.result import Stated
from dolfinx_fwi.data.processing import Band, Gate, band_gain, band_limit, band_pass, ramp
from dolfinx_fwi.data.quality import CleanedCapture, near
from dolfinx_fwi.data.resampling import LowPass, thinned

# Each echo's legs through the thickness, as L and as T waves.
LL, LT, TT, LLLL = (2, 0), (1, 1), (0, 2), (4, 0)
SPEED_RANGE = 0.2
# Beyond the first angle a real wall turns too much into shear for a scalar model.
_STEEPEST_RAY = {False: np.radians(22), True: np.radians(35)}
_MOST_TRACES = 4200
_FREQUENCIES_AT_ONCE = 8
# Surface waves over longitudinal waves in metals, for a scalar model.
_SURFACE_RATIO = 0.48


def echo_times(
    thickness: float,
    speeds: tuple[np.ndarray | float, ...],
    legs: tuple[int, int],
    offsets: np.ndarray,
) -> np.ndarray:
    """By Snell's law. `speeds`, L then T, broadcast with the offsets."""
    used = [(count * thickness, speed) for count, speed in zip(legs, speeds, strict=False) if count]
    slowness = 0.5 / used[0][1] + 0 * offsets * speeds[-1]
    for halving in range(2, 24):
        reach = sum(path * np.tan(np.arcsin(slowness * speed)) for path, speed in used)
        slowness = slowness + np.sign(offsets - reach) * 0.5**halving / used[0][1]
    return np.asarray(slowness * offsets + sum(h * np.sqrt(c**-2.0 - slowness**2) for h, c in used))


@dataclass(frozen=True)
class WallEchoes:
    """The A-scans of close pairs, around the first two wall echoes.

    Attributes:
        group: For each A-scan, its place among the `offsets`.
        support: A band wider than the one asked for, which the pulse must fill.
    """

    stated: Stated
    traces: np.ndarray
    clipped: np.ndarray
    tx: np.ndarray
    rx: np.ndarray
    times: np.ndarray
    group: np.ndarray
    offsets: np.ndarray
    band: Band
    support: Band

    @classmethod
    def cut(cls, data: CleanedCapture, stated: Stated, band: Band) -> "WallEchoes":
        """Choose the pairs and the samples."""
        capture, plate, period = data.capture, stated.plate, 2 / sum(band)
        across = np.linalg.norm(stated.lateral[capture.rx] - stated.lateral[capture.tx], axis=1)
        widest = 2 * plate.thickness * np.tan(_STEEPEST_RAY[bool(plate.shear_speed)])
        rows = np.flatnonzero(across <= max(widest, np.median(across) / 2, across.min()))
        rows = np.random.default_rng(0).permutation(rows)[:_MOST_TRACES]
        _, group = np.unique(
            np.rint(across[rows] / (plate.speed * period / 16)), return_inverse=True
        )
        offsets = np.bincount(group, across[rows]) / np.bincount(group)

        traces, clipped, step = capture.traces[rows], data.clipped[rows], capture.time_step
        # Clipped peaks can be filled in only from the pulse's whole spectrum.
        reach = 1.6 if clipped.any() else 1.15
        support = (band[0] / 3, min(reach * band_limit(band), 0.41 / step))
        top = band_limit(support)
        if (factor := max(1, int(1 / (2.6 * top * step)))) > 1:
            traces = thinned(traces, step, LowPass(top, 1 / (factor * step) - top), factor)
            clipped = near(clipped, factor // 2)[:, ::factor]
        times, wall = capture.times[::factor], 2 * plate.thickness / plate.speed
        kept = (times > 0.6 * wall - 4 * period) & (times < 2.5 * wall + 20 * period)
        ends = (capture.tx[rows], capture.rx[rows])
        return cls(
            stated,
            traces[:, kept],
            clipped[:, kept],
            *ends,
            times[kept],
            group,
            offsets,
            band,
            support,
        )

    @property
    def period(self) -> float:
        """At the middle of the band."""
        return 2 / sum(self.band)

    @property
    def step(self) -> float:
        """Between samples."""
        return float(self.times[1] - self.times[0])

    def stacked(self, traces: np.ndarray, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean at each offset, and the sum of its weights."""
        weights = sparse.csr_array((trust, (self.group, np.arange(len(trust)))))
        totals = weights.sum(axis=1)
        return weights @ traces / totals[:, None], totals

    def in_band(self, traces: np.ndarray) -> np.ndarray:
        """Filtered as the inversion will."""
        return band_pass(traces, self.step, self.band)

    def gates(
        self,
        plate: Plate,
        span: tuple[float, float],
        echoes: tuple[tuple[int, int], ...],
        loud: tuple[float, float] | None = None,
    ) -> np.ndarray:
        """Weights (offsets, samples) that keep some echoes over a `span`, and no surface wave.

        That is muted while the pulse is `loud`, by default over the same span.
        """
        weights = np.zeros((len(self.offsets), len(self.times)))
        for legs in echoes:
            since = (
                self.times - echo_times(plate.thickness, plate.speeds, legs, self.offsets)[:, None]
            )
            inside = np.minimum(since - span[0], span[1] - since)
            weights = np.maximum(weights, ramp(1 + inside / self.period))
        surface = 0.93 * plate.shear_speed if plate.shear_speed else _SURFACE_RATIO * plate.speed
        mutes = Gate((), self.period, (plate.speed, surface), loud or span).mute(
            self.times, self.offsets
        )
        edges = np.minimum(self.times - self.times[0], self.times[-1] - self.times)
        return np.asarray(weights * mutes * ramp(edges / self.period))

    def impulse_response(self, plate: Plate, lags: np.ndarray) -> np.ndarray:
        """(offsets, lags): the echoes of a unit sample, filtered by `support`, at even `lags`."""
        dimension, last = self.stated.centers.shape[1], lags[-1]
        before = max(0, round(lags[0] / self.step))
        length = fft.next_fast_len(int(1.3 * (before + len(lags))), real=True)
        start, damping = lags[0] - before * self.step, 7 / (length * self.step)
        frequencies = fft.rfftfreq(length, self.step)
        gain = band_gain(frequencies, self.support)
        omega = 2 * np.pi * frequencies[gain > 0] - 1j * damping
        period = (self.offsets.max() + 1.1 * plate.speed * last) * (dimension > 1)
        waves = PlateWaves(plate, omega[-1:], period, 1.3 / plate.speed)
        # A matrix array's pairs lie in every direction, so its elements count as square.
        aperture = waves.aperture(self.stated.widths.mean() if dimension > 1 else 0.0)
        synthesis = aperture[:, None] ** 2 * waves.synthesis(self.offsets, dimension)
        summed = []
        for some in np.array_split(omega, len(omega) // _FREQUENCIES_AT_ONCE + 1):
            slowness = 1.3 / plate.speed * np.abs(omega[-1] / some[-1])
            echoes = PlateWaves(
                plate, some, period, slowness, plate.faded(some, plate.thickness)
            ).echoes()[:, : len(synthesis)]
            summed.append(echoes @ synthesis[: echoes.shape[1]])
        spectra = np.zeros((len(self.offsets), len(frequencies)), complex)
        spectra[:, gain > 0] = np.vstack(summed).T * gain[gain > 0] * np.exp(1j * omega * start)
        undamped = fft.irfft(spectra, length) * np.exp(damping * self.step * np.arange(length))
        return np.asarray(undamped[:, before : before + len(lags)])
