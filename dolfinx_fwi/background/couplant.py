"""Plane waves in a wedge or in water, between tilted elements and the plate's top face.

The couplant is a half-space that slides on the plate, so the two share the normal displacement and
the pressure q alone. Let m(k) be what an element reads when the load exp(-ikx) presses on the
couplant, and Y the compliance of either body. By reciprocity that element's own wave makes the
pressure q(k) = -m(-k) / (Y_plate + Y_couplant). Waves that return from the probe are left out.
"""

import math

import numpy as np

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.data.processing import ramp

# An element in a liquid reads -div u times this length, so that it gives metres too.
MONOPOLE_LENGTH = 1e-3
NEPERS_PER_DECIBEL = math.log(10) / 20


def half_space(coupling: Coupling) -> Plate:
    """Its material, as a plate with no back wall."""
    density, speed, shear = coupling.stated
    decay_rate = (coupling.attenuation or 0) * NEPERS_PER_DECIBEL * speed
    return Plate(np.inf, density, speed, shear, decay_rate)


class CouplantWaves:
    """At some frequencies and signed wavenumbers. A liquid's waves are potentials too.

    Attributes:
        direct: The waves that a unit load sends up, (kinds, frequencies, k).
        returned: Those that a free sole sends up for a unit reading at -k, (kinds, kinds, ...).
    """

    def __init__(self, layout: Layout, omega: np.ndarray, k: np.ndarray) -> None:
        assert layout.coupling is not None
        self._layout, self._body, self._k = layout, half_space(layout.coupling), k
        body, self._omega = self._body, self._body.damped(omega)[:, None]
        self.nu = np.array([np.sqrt(k**2 - (self._omega / c) ** 2) for c in body.speeds])
        inertia = body.density * self._omega**2
        if body.shear_speed:
            self.direct, reflection = body.free_face(k, self.nu)
            self.compliance = -self.nu[0] * self.direct[0] - k * self.direct[1]
        else:
            self.direct, reflection = 1 / inertia + 0 * self.nu, -np.ones((1, *self.nu.shape))
            self.compliance = -self.nu[0] / inertia
        self.returned = reflection / (2 * inertia * self.nu)[None]

    def readings(self, elements: np.ndarray, x: np.ndarray) -> np.ndarray:
        """What they read, if they lie at `x`, of each unit wave: (kinds, frequencies, n, k)."""
        layout, nu = self._layout, self.nu.astype(np.complex64)[:, :, None]
        heights = layout.heights[elements, None].astype("f")
        phases = nu.imag * heights + np.outer(x, self._k).astype("f")
        readings = np.empty(phases.shape, np.complex64)
        sizes = np.exp(np.maximum(-nu.real * heights, -25))
        readings.real, readings.imag = sizes * np.cos(phases), -sizes * np.sin(phases)
        sines, which = np.unique(layout.normals[elements, 0], return_inverse=True)
        faces = np.stack([self.at_a_face(sine) for sine in sines], axis=2).astype(np.complex64)
        readings *= faces if len(sines) == 1 else faces[:, :, which]
        return readings

    def at_a_face(self, sine: float) -> np.ndarray:
        """What an element that is tilted by this sine reads of each unit wave at its middle."""
        body, cosine, width = self._body, np.sqrt(1 - sine**2), self._layout.widths.mean()
        along, across = (
            self._k * cosine - 1j * self.nu * sine,
            self.nu * cosine - 1j * self._k * sine,
        )
        numbers = [self._omega / c for c in body.speeds]
        aperture = np.sinc(along * width / (2 * np.pi))
        if not body.shear_speed:
            return np.asarray(MONOPOLE_LENGTH * numbers[0] ** 2 * aperture)
        readings = []
        for kind, (k, own) in enumerate(zip(along, across, strict=True)):
            # The free face turns the wave into both kinds, each of which must leave it.
            nu = np.sqrt([k**2 - number**2 for number in numbers])
            nu *= np.where(nu.real + nu.imag < 0, -1, 1)
            nu[kind] = own
            leaving = body.free_face(k, nu)[1][:, kind] - np.eye(2)[kind, :, None, None]
            facing = ramp(5 * own.imag / np.abs(numbers[kind]))
            readings.append(-facing * (nu[0] * leaving[0] + k * leaving[1]))
        return np.asarray(np.array(readings) * aperture)

    def pressed(self, readings: np.ndarray) -> np.ndarray:
        """m, (frequencies, n, k)."""
        return np.asarray((readings * self.direct.astype(np.complex64)[:, :, None]).sum(axis=0))


def both_ways(values: np.ndarray, sign: int = 1) -> np.ndarray:
    """From the positive wavenumbers to all, along the last axis. Reversed, that axis is -k."""
    return np.concatenate([sign * values[..., ::-1], values], axis=-1)
