"""What a model leaves of the gated A-scans: noise, or echoes, and where those come from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import ndimage
from scipy.signal import hilbert
from scipy.spatial.distance import cdist

from dolfinx_fwi.background.rays import Rays
from dolfinx_fwi.data.processing import band_pass
from dolfinx_fwi.imaging.focus import Scans
from dolfinx_fwi.planning.gated import GatedTraces
from dolfinx_fwi.planning.measurement import Measurement
from dolfinx_fwi.simulation.field import grid_axes, grid_points
from dolfinx_fwi.thresholds import FALSE_CALL_RATE, MESH_ERROR, RECORDED_VOID, UNSEEN_VOID

_STEEPEST_RAY = np.radians(55)
_FEWEST_PAIRS = 0.3
_PIXELS_PER_WAVELENGTH = {1: 8, 2: 5, 3: 2.5}
_PIXELS_ACROSS = {1: (100, 5000), 2: (40, 300), 3: (12, 50)}
# Peaks this far below a stronger one are taken for its side lobes.
_SIDE_LOBES = 0.3
_MOST_INDICATIONS = 10
# About what a force sends into the part through a couplant, over what it does in contact.
_THROUGH_A_COUPLANT = 0.5


@dataclass(frozen=True)
class Indication:
    """An echo above the noise, from `place` in case coordinates."""

    place: tuple[float, ...]
    decibels_over_noise: float


class ResidualImage:
    """Focuses measured minus simulated traces on a region, along direct rays. Collective."""

    def __init__(
        self,
        measurement: Measurement,
        gated: GatedTraces,
        simulated: np.ndarray,
        region: np.ndarray,
        comm: MPI.Intracomm,
    ) -> None:
        experiment, self._gated = measurement.experiment, gated
        self._experiment, dimension = experiment, experiment.specimen.dimension
        longest = np.ptp(region, axis=0).max()
        count = longest / experiment.wavelength * _PIXELS_PER_WAVELENGTH[dimension]
        self._axes = grid_axes(region, longest / np.clip(count, *_PIXELS_ACROSS[dimension]))
        self._pixels = grid_points(self._axes)
        self._distances = cdist(experiment.layout.centers, self._pixels) + 1e-9 * longest
        self._residual, self._waves = (
            _envelope(x) for x in (gated.measured - simulated, simulated)
        )

        pairs, times = (gated.tx, gated.rx), gated.times - gated.pulse.delay
        direct = Rays(experiment.travel_times(self._pixels, experiment.main_speed), np.ones(1))
        spreading = Rays(direct.times, self._spreading())
        gates = Scans.plain(gated.weights, pairs, times, comm)
        scans = Scans.analytic(gated.measured - simulated, pairs, times, experiment.frequency, comm)
        self._amplitude = np.abs(scans.focus(direct, direct))
        self._pairs = gates.focus(direct, direct).real / comm.allreduce(gates.counts.sum())
        gain = np.maximum(gates.squared().focus(direct, direct).real, 1e-9)

        # Grain noise adds up across pairs, so the image is asked as well as the A-scans.
        seen = self._pairs > _FEWEST_PAIRS
        in_image = np.median((self._amplitude**2 / gain)[seen]) / np.log(2) if seen.any() else 0
        self._noise = np.sqrt(max(self._noise_power, in_image) * gain) + 1e-30
        self._unit_echo = self._pulse_peak(measurement) * gates.focus(spreading, spreading).real
        self._threshold = np.maximum.reduce(
            [
                self._noise * np.sqrt(np.log(len(self._pixels) / FALSE_CALL_RATE)),
                MESH_ERROR
                * Scans.plain(self._waves, pairs, times, comm).focus(direct, direct).real,
                self._unit_echo * _round_void(RECORDED_VOID, dimension),
            ]
        )

    @cached_property
    def _open(self) -> np.ndarray:
        return np.broadcast_to(self._gated.weights > 0.7, self._residual.shape)

    @cached_property
    def _noise_power(self) -> float:
        power = self._residual[self._open] ** 2
        return float(np.quantile(power, 0.25) / np.log(4 / 3)) if len(power) else 0.0

    def _spreading(self) -> np.ndarray:
        """Return the far field of a unit force on a free face, for unit modulus and wavenumber."""
        dimension = self._experiment.specimen.dimension
        phase = np.maximum(2 * np.pi * self._distances / self._experiment.wavelength, 1)
        loss = np.exp(-self._experiment.physics.attenuation * self._distances)
        layout, field = self._experiment.layout, loss * (2 * np.pi * phase) ** ((1 - dimension) / 2)
        if layout.coupling:
            field *= _THROUGH_A_COUPLANT
        # Some elements of a law always add up in phase.
        return np.vstack([field, *[field.max(axis=0)] * (layout.ports - len(field))])

    def _pulse_peak(self, measurement: Measurement) -> float:
        """Return the pulse's peak.

        With `_spreading` both ways, it is Born's echo of a void of one wavelength to the dimension.
        """
        pulse, experiment = self._gated.pulse, self._experiment
        padded = np.pad(pulse.samples, len(pulse.samples))
        peak = _envelope(band_pass(padded, pulse.step, measurement.band)).max() / self._gated.scale
        dimension, physics = experiment.specimen.dimension, experiment.physics
        wavenumber = 2 * np.pi / experiment.wavelength
        modulus = physics.density * physics.speed**2
        return float(2 * peak * (2 * np.pi) ** dimension * wavenumber ** (dimension - 2) / modulus)

    def indications(self) -> list[Indication]:
        """Return the peaks above the threshold, strongest first."""
        shape = [len(axis) for axis in self._axes]
        excess = (
            self._amplitude / self._threshold * self._experiment.specimen.is_material(self._pixels)
        )
        strength = np.where(excess > 1, self._amplitude, 0)
        reach = [2 * round(self._experiment.wavelength / np.diff(a)[0]) + 1 for a in self._axes]
        around = ndimage.maximum_filter(strength.reshape(shape), reach, mode="constant").ravel()
        peaks = np.flatnonzero((strength == around) & (strength > _SIDE_LOBES * strength.max()))
        decibels = 20 * np.log10(self._amplitude[peaks] / self._noise[peaks])
        return [
            Indication(tuple(self._pixels[peaks[n]].tolist()), round(float(decibels[n]), 1))
            for n in np.argsort(-strength[peaks])[:_MOST_INDICATIONS]
        ]

    def loudest_stray_echo(self) -> float | None:
        """Return when the A-scans together stand highest over their noise, if they do at any time.

        This needs no ray, so it also finds an echo that has come round a known void.
        """
        experiment, count = self._experiment, self._open.sum(axis=0)
        left, waves = ((x**2 * self._open).sum(axis=0) for x in (self._residual, self._waves))
        recorded = self._unit_echo.max() * _round_void(RECORDED_VOID, experiment.specimen.dimension)
        floor = (recorded / (2 * len(self._residual))) ** 2
        # Noise is not quite even in time, and the mean of few A-scans scatters.
        spread = 2 + 2 * np.log(len(count) / FALSE_CALL_RATE) / np.sqrt(np.maximum(count, 1))
        allowed = count * (spread * self._noise_power + floor)
        allowed += MESH_ERROR**2 * ndimage.maximum_filter1d(waves, 15)
        excess = left / (allowed + 1e-30)
        return float(self._gated.times[excess.argmax()]) if excess.max() > 1 else None

    def inspected(self) -> tuple[np.ndarray | None, float]:
        """Return a box in which a small void would have been seen, and that void's diameter."""
        experiment, layout = self._experiment, self._experiment.layout
        dimension, shape = experiment.specimen.dimension, [len(axis) for axis in self._axes]
        ahead = (
            layout.normals @ self._pixels.T - np.sum(layout.normals * layout.centers, 1)[:, None]
        )
        in_view = np.any(ahead > np.cos(_STEEPEST_RAY) * self._distances, axis=0)
        unseen = self._threshold / np.maximum(self._unit_echo, 1e-30) / _round_void(1, dimension)
        diameters = unseen ** (1 / dimension) * experiment.specimen.is_material(self._pixels)
        good = in_view & (self._pairs > _FEWEST_PAIRS) & (diameters < UNSEEN_VOID)
        if (inner := box_within(good.reshape(shape))) is None:
            return None, np.inf
        corners = np.array(
            [axis[each][[0, -1]] for axis, each in zip(self._axes, inner, strict=True)]
        )
        return corners.T, float(diameters.reshape(shape)[inner].max() * experiment.wavelength)


def _envelope(traces: np.ndarray) -> np.ndarray:
    return np.abs(hilbert(traces, 2 * traces.shape[-1])[..., : traces.shape[-1]])


def _round_void(diameter: float, dimension: int) -> float:
    return float((1, np.pi / 4, np.pi / 6)[dimension - 1] * diameter**dimension)


def box_within(good: np.ndarray, dearest: int | None = None) -> tuple[slice, ...] | None:
    """Return a box of good pixels.

    The side with the most bad ones is trimmed in turn, sparing the `dearest` axis.
    """
    box = [slice(0, n) for n in good.shape]
    while min((part := good[tuple(box)]).shape) > 1:
        if part.all():
            return tuple(box)
        sides = [(axis, end) for axis in range(good.ndim) for end in (0, -1)]
        shares = [
            (~part.take(end, axis)).mean() ** (1 + 3 * (axis == dearest)) for axis, end in sides
        ]
        axis, end = sides[np.argmax(shares)]
        box[axis] = slice(box[axis].start + (end == 0), box[axis].stop + end)
    return None
