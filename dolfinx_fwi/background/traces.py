"""The A-scans of an endless plate, from its closed form.

In contact, two elements x apart have the spectrum (1/π) ∫ Y(k) a(k)² cos kx dk, for the plate's
compliance Y and their aperture a. A complex ω damps what would wrap around in time (Bouchon and
Aki, Bull. Seismol. Soc. Am. 67, 1977).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dolfinx_fwi.background.couplant import CouplantWaves, both_ways, half_space
from dolfinx_fwi.background.pipe import waves_in
from dolfinx_fwi.background.plate import Plate, Wavenumbers
from dolfinx_fwi.background.radiation import Ports
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.resampling import LowPass
from dolfinx_fwi.data.wavelet import Wavelet

# Of the shear speed: that of the slowest surface wave.
_SLOWEST = 0.9
# What wraps around in time is damped by exp(-this).
_DAMPING = 6.0

type Pairs = tuple[np.ndarray, np.ndarray]


def damped_synthesis(
    start: float, times: np.ndarray, highest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return complex ω, and the matrix (times, ω) whose real part turns spectra into signals.

    The signals must be nil before `start`, and hold no frequency above `highest`.
    """
    period = 1.25 * (times[-1] - start) + 4 / highest
    omega = (2 * np.pi * np.arange(0.5, highest * period) - 1j * _DAMPING) / period
    return omega, 2 / period * np.exp(1j * np.outer(times, omega)) * (times >= start)[:, None]


def plate_traces(
    plate: Plate,
    layout: Layout,
    pulse: Wavelet,
    times: np.ndarray,
    highest: float,
    pairs: Pairs,
    near_field: bool = False,
    has_surface: bool = True,
) -> np.ndarray:
    """Return a half-space's traces and the back wall's, (2, A-scans, samples), up to `highest`.

    An element's `near_field` matters while it fires, and reaches wavenumbers far beyond any wave's.
    Unless it `has_surface`, the half-space's part is not wanted, and in contact is left at nil.
    """
    omega, synthesis = pulse_synthesis(layout, pulse, times, highest, pairs)
    duration = times[-1] - pulse.start
    spectra = KnownWaves(layout, omega, pairs, duration, near_field, has_surface).spectra(plate)
    examples, which = alike_rows(spectra.swapaxes(0, 1))
    return np.asarray((spectra[:, examples] @ synthesis).real[:, which])


def alike_rows(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one row of each kind, and each row's kind.

    In contact, the pairs of one offset are alike.
    """
    kinds: dict[bytes, int] = {}
    which = np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in values], int)
    return np.unique(which, return_index=True)[1], which


def pulse_synthesis(
    layout: Layout, pulse: Wavelet, times: np.ndarray, highest: float, pairs: Pairs
) -> tuple[np.ndarray, np.ndarray]:
    """Return complex ω, and the matrix (ω, times) whose real part gives traces of this pulse."""
    low_pass = LowPass(highest / 1.3, highest)
    # A head wave comes before the echo from the surface, but not before the nearest one.
    first = layout.front_times(*pairs).min() * 0.9 + pulse.start - low_pass.reach / 2
    omega, synthesis = damped_synthesis(min(first, times[-1] - 4 / highest), times, highest)
    frequencies = omega / (2 * np.pi)
    return omega, (synthesis * pulse.spectrum(frequencies) * low_pass.gain(frequencies)).T.astype(
        "F"
    )


class KnownWaves:
    """The spectra of some A-scans on any sound plate. What the couplant does is worked out once.

    Under a couplant they lack the waves that run along the array.
    """

    def __init__(
        self,
        layout: Layout,
        omega: np.ndarray,
        pairs: Pairs,
        duration: float,
        near_field: bool = False,
        has_surface: bool = True,
    ) -> None:
        self._has_surface = has_surface
        self._layout, self._omega, self._duration = layout, omega, duration
        self._near_field, self._bins = near_field, np.array_split(omega, len(omega) // 16 + 1)
        elements = len(layout.centers)
        # A law's A-scan is a sum over the elements that fire.
        fired = np.maximum(*pairs)
        listening = np.minimum(*pairs)
        weights = np.eye(elements)
        delays = np.zeros((layout.ports, elements))
        if layout.laws is not None:
            weights = np.vstack([weights, layout.laws.weights])
            delays[elements:] = layout.laws.delays
        self._rows, first = np.nonzero(weights[fired])
        self._weights, self._delays = (each[fired[self._rows], first] for each in (weights, delays))
        self._ends = first, listening[self._rows]
        self._couplant: list[_Couplant] = []

    def spectra(self, plate: Plate) -> np.ndarray:
        """Return what a half-space gives and what the back wall adds, (2, A-scans, frequencies)."""
        work = self._in_contact if self._layout.coupling is None else self._through_a_couplant
        parts = []
        for omega, values in zip(self._bins, work(plate), strict=True):
            if self._layout.laws is not None:
                values = values * self._weights * np.exp(-1j * np.outer(omega, self._delays))
                values = np.add.reduceat(values, np.unique(self._rows, True)[1], axis=2)
            parts.append(values.astype(np.complex64))
        return np.concatenate(parts, axis=1).swapaxes(1, 2)

    def _in_contact(self, plate: Plate) -> Iterator[np.ndarray]:
        layout, top = self._layout, np.abs(self._omega[-1])
        offsets, which = np.unique(layout.offsets(*self._ends).round(9), return_inverse=True)
        width, period = layout.widths.mean(), offsets[-1] + 1.1 * plate.speed * self._duration
        slowness = 1.7 / plate.speeds[-1]
        if self._near_field:
            slowness = max(4 / plate.speeds[-1], 30 / (width * top) if width else 0)
        grid = Wavenumbers(plate, self._omega, period, slowness)
        sums = grid.synthesis(offsets, layout.centers.shape[1]) * grid.aperture(width)[:, None] ** 2

        def summed(kernel: np.ndarray) -> np.ndarray:
            own = sums[: kernel.shape[1]]
            return np.asarray(kernel.real.copy() @ own + 1j * (kernel.imag.copy() @ own))

        for omega in self._bins:
            slowest = slowness * top / np.abs(omega).max()
            # Few of the wavenumbers cross the plate, and the fewer the lower the frequency.
            last = min(plate.faded(omega, plate.thickness), grid.last)
            wall = summed(waves_in(plate, omega, period, slowest, last).echoes())
            surface = np.zeros_like(wall)
            if self._has_surface:
                endless = replace(plate, has_wall=False)
                half_space = waves_in(endless, omega, period, slowest, grid.last)
                surface = summed(half_space.compliance)
            yield np.array([surface, wall])[:, :, which]

    def _through_a_couplant(self, plate: Plate) -> Iterator[np.ndarray]:
        layout, x = self._layout, self._layout.centers[:, 0]
        # The pairs of one placement stand for those of all others.
        ports = Ports(layout, np.arange(len(x)))
        kinds = [*(ports.prototype[end] for end in self._ends), np.subtract(*x[[*self._ends]])]
        _, examples, which = np.unique(np.round(kinds, 9), True, True, axis=1)
        used, (first, second) = np.unique(np.array(self._ends)[:, examples], return_inverse=True)
        if not self._couplant:
            period = np.ptp(x[used]) + 1.1 * ports.range(plate, self._duration)
            self._couplant = [_Couplant(layout, each, used, period) for each in self._bins]
        for couplant in self._couplant:
            yield couplant.matrices(plate)[:, :, first[which], second[which]]


class _Couplant:
    """Some elements above a plate, at a few frequencies."""

    def __init__(self, layout: Layout, omega: np.ndarray, used: np.ndarray, period: float) -> None:
        assert layout.coupling is not None
        last = half_space(layout.coupling).faded(omega, 2 * layout.heights.min())
        self._arguments = omega, period, 2 * last / np.abs(omega).max(), last
        k = Wavenumbers(Plate(1.0, 1.0, 1.0), *self._arguments).k
        waves = CouplantWaves(layout, omega, both_ways(k, -1))
        readings = waves.readings(used, layout.centers[used, 0] - layout.centers[used, 0].mean())
        self._pressed, self._compliance = waves.pressed(readings), waves.compliance
        returned = np.einsum("abfk,bfnk->afkn", waves.returned.astype("F"), readings[..., ::-1])
        self._free_sole = (readings @ returned).sum(axis=0) / period

    def matrices(self, plate: Plate) -> np.ndarray:
        """Return the matrices, (2, frequencies, elements, elements)."""
        waves = waves_in(plate, *self._arguments)
        whole = self._compliance + both_ways(waves.compliance)
        without_wall = whole - both_ways(waves.echoes())
        front, wall = (
            (self._pressed * each.astype("F")[:, None]) @ self._pressed[..., ::-1].mT.copy()
            for each in (-1 / without_wall, 1 / without_wall - 1 / whole)
        )
        period = self._arguments[1]
        return np.array([self._free_sole + front / period, wall / period])


def surface_times(layout: Layout, material: Plate, pairs: Pairs) -> np.ndarray:
    """Return when the slowest wave along the array arrives in each A-scan."""
    speed = material.speeds[-1]
    if coupling := layout.coupling:
        speed = coupling.stated.shear_speed or coupling.stated.wave_speed
    return np.asarray(layout.offsets(*pairs) / (_SLOWEST * speed))
