"""The A-scans of an endless plate, from its closed form."""

import numpy as np

from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.plate import Plate, PlateWaves
from dolfinx_fwi.data.resampling import LowPass
from dolfinx_fwi.data.wavelet import Wavelet

# What wraps around in time is damped by exp(-this).
_DAMPING = 6.0


def damped_synthesis(
    start: float, times: np.ndarray, highest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Complex ω, and the matrix (times, ω) whose real part turns spectra there into signals.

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
    *,
    echoes: bool = True,
    near_field: bool = False,
) -> np.ndarray:
    """(samples, receivers, shots), up to the frequency `highest`. A half-space has no `echoes`.

    An element's `near_field` matters while it fires, and reaches wavenumbers far beyond any wave's.
    """
    low_pass = LowPass(highest / 1.3, highest)
    omega, synthesis = damped_synthesis(pulse.start - low_pass.reach / 2, times, highest)
    distances = np.linalg.norm(layout.centers[:, None] - layout.centers, axis=2)
    offsets, which = np.unique(distances.round(9), return_inverse=True)
    width, reach = layout.widths.mean(), offsets[-1] + 1.1 * plate.speed * (times[-1] - pulse.start)
    slowness = 1.7 / plate.speeds[-1]
    if near_field:
        slowness = max(4 / plate.speeds[-1], 30 / (width * omega[-1].real) if width else 0)
    spectra = np.zeros((len(omega), len(offsets)), complex)
    for bins in np.array_split(np.arange(len(omega)), len(omega) // 32 + 1):
        waves = PlateWaves(plate, omega[bins], reach, slowness * abs(omega[-1] / omega[bins[-1]]))
        kernel = (waves.displacement(0.0)[0] - (0 if echoes else waves.echoes())) * waves.aperture(
            width
        ) ** 2
        spectra[bins] = kernel @ waves.synthesis(offsets, layout.centers.shape[1])
    frequencies = omega / (2 * np.pi)
    spectra *= (pulse.spectrum(frequencies) * low_pass.gain(frequencies))[:, None]
    return np.asarray((synthesis @ spectra).real[:, which], np.float32)
