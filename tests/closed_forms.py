"""Exact solutions, written without the package."""

from itertools import product

import numpy as np
from scipy.special import h2vp, hankel2, jv, jvp


def burst(times, frequency, cycles=2):
    phase = frequency * times
    shape = np.sin(2 * np.pi * phase) * np.sin(np.pi * phase / cycles) ** 2
    return np.where((phase > 0) & (phase < cycles), shape, 0.0)


def response(transfer, times, frequency, cycles=2):
    """The trace of a burst through `transfer(ω)`, for times that start at 0 and step evenly.

    A complex ω damps what would wrap around.
    """
    fine, length = 4, 16 * len(times)
    step = (times[1] - times[0]) / fine
    axis = step * np.arange(length)
    damping = 10 / axis[-1]
    spectrum = np.fft.rfft(burst(axis, frequency, cycles) * np.exp(-damping * axis))
    omega = 2 * np.pi * np.fft.rfftfreq(length, step) - 1j * damping
    kept = omega.real < 2 * np.pi * 6 * frequency
    spectrum[kept] *= transfer(omega[kept])
    spectrum[~kept] = 0
    return (np.fft.irfft(spectrum, length) * np.exp(damping * axis))[::fine][: len(times)]


def green(k, distance, dimension):
    if dimension == 2:
        return -0.25j * hankel2(0, k * distance)
    return np.exp(-1j * k * distance) / (2j * k if dimension == 1 else 4 * np.pi * distance)


def image_distances(size, source, receiver, reach, signs=None):
    """Distances and signs of a source's images in a box.

    `signs` has a pair for each axis: 1 for a free face, -1 for a fixed, 0 for an open one.
    """
    per_axis = []
    for side, at, to, (low, high) in zip(
        size, source, receiver, signs or [(1, 1)] * len(size), strict=True
    ):
        count = int(reach / (2 * side)) + 2
        images = []
        for n in range(-count, count + 1):
            images.append((2 * n * side + at - to, (low * high) ** abs(n)))
            images.append((2 * n * side - at - to, low ** abs(n - 1) * high ** abs(n)))
        per_axis.append(images)
    found = np.array(
        [
            (np.linalg.norm([d for d, _ in each]), np.prod([s for _, s in each]))
            for each in product(*per_axis)
        ]
    )
    return found[(found[:, 0] < reach) & (found[:, 1] != 0)].T


def box_trace(case, source, receiver, times, signs=None):
    """What a point at `receiver` records of a unit burst at `source`, in a plain box."""
    size, speed = case.specimen.size, case.specimen.wave_speed
    distances, weights = image_distances(size, source, receiver, speed * times[-1], signs)

    def transfer(omega):
        waves = green(omega[:, None] / speed, distances, len(size))
        return waves @ weights / (case.specimen.density * speed**2)

    return response(transfer, times, case.pulse.frequency, case.pulse.cycles)


def hole_echo(case, hole, source, receiver, times):
    """The wave that a free circular hole scatters in an endless plate: the Hankel series."""
    speed = case.specimen.wave_speed
    a, b = (complex(*np.subtract(point, hole.center)) for point in (source, receiver))
    n = np.arange(25)[:, None]

    def transfer(omega):
        k = omega / speed
        modes = (
            -jvp(n, k * hole.radius)
            / h2vp(n, k * hole.radius)
            * hankel2(n, k * abs(a))
            * hankel2(n, k * abs(b))
        )
        series = np.nansum(np.where(n, 2, 1) * modes * np.cos(n * np.angle(b / a)), axis=0)
        return -0.25j * series / (case.specimen.density * speed**2)

    return response(transfer, times, case.pulse.frequency, case.pulse.cycles)


def disc_mode(points, center, radius):
    """The first round mode of a free disc, and its wavenumber."""
    wavenumber = 3.8317059702075125 / radius
    return jv(0, wavenumber * np.linalg.norm(points - center, axis=1)), wavenumber
