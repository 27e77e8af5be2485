"""Plane waves in a wedge or in water, between tilted elements and the plate's top face.

The couplant is a half-space that slides on the plate, so the two share the normal displacement and
the pressure q alone. Let m(k) be what an element reads when the load exp(-ikx) presses on the
couplant, and Y the compliance of either body. By reciprocity that element's own wave makes the
pressure q(k) = -m(-k) / (Y_plate + Y_couplant). Waves that return from the probe are left out.

Above a pipe a wave spreads as it rises, as Debye's approximation of Hankel's function has it.
"""

import math

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.case.curvature import stretch
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.data.processing import ramp

# An element in a liquid reads -div u times this length, so that it gives metres too.
MONOPOLE_LENGTH = 1e-3
NEPERS_PER_DECIBEL = math.log(10) / 20
# Above a pipe each element has a tilt of its own. What they read is interpolated between so many.
_EXAMPLES = 4


def half_space(coupling: Coupling) -> Plate:
    """Return the couplant's material, as a plate with no back wall."""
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
        """Return what elements at `x` read of each unit wave, (kinds, frequencies, n, k)."""
        exponents = self._exponents(self._layout.heights[elements, None].astype("f"))
        phases = exponents.imag + np.outer(x, self._k).astype("f")
        readings = np.empty(phases.shape, np.complex64)
        sizes = np.exp(np.maximum(-exponents.real, -25))
        readings.real = sizes * np.cos(phases)
        readings.imag = -sizes * np.sin(phases)
        readings *= self.at_the_faces(elements)
        return readings

    def _exponents(self, heights: np.ndarray) -> np.ndarray:
        """Return the exponent of each wave at some heights, with its sign turned."""
        nu = self.nu.astype("F")[:, :, None]
        curvature = float(self._layout.curvature)
        if not curvature:
            return np.asarray(nu * heights)
        k = np.abs(self._k).astype("f")
        far = stretch(heights, curvature)
        above = np.sqrt(k**2 - (k**2 - nu**2) * far**2)
        turning = k * _logarithm((k + above) / (k + nu) / far)
        return np.asarray((above - nu - turning) / curvature + _logarithm(above / nu) / 2)

    def at_the_faces(self, elements: np.ndarray) -> np.ndarray:
        """Return what elements read of each unit wave at their middles.

        Alike ones share an entry.
        """
        sines, heights = self._layout.normals[elements, 0], self._layout.heights[elements]
        tilts, examples, which = np.unique(sines.round(12), True, True)
        if len(tilts) > _EXAMPLES and self._layout.curvature:
            examples = examples[np.linspace(0, len(tilts) - 1, _EXAMPLES).round().astype(int)]
            mixing = BarycentricInterpolator(sines[examples], np.eye(_EXAMPLES))(sines)
        else:
            mixing = np.eye(len(tilts))[which if len(tilts) > 1 else [0]]
        faces = np.stack([self._at_a_face(sines[n], heights[n]) for n in examples], axis=2)
        return np.asarray(mixing.astype("F") @ faces.astype("F"))

    def _at_a_face(self, sine: float, height: float) -> np.ndarray:
        body = self._body
        cosine = np.sqrt(1 - sine**2)
        width = self._layout.widths.mean()
        k, nu = self._k / stretch(height, self._layout.curvature), self.nu
        if self._layout.curvature:
            nu = body.verticals(k, self._omega)
        along, across = k * cosine - 1j * nu * sine, nu * cosine - 1j * k * sine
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
        """Return m, (frequencies, n, k)."""
        return np.asarray((readings * self.direct.astype(np.complex64)[:, :, None]).sum(axis=0))


def _logarithm(values: np.ndarray) -> np.ndarray:
    """Return the complex logarithm. NumPy's own is several times slower."""
    return np.asarray(np.log(np.abs(values)) + 1j * np.angle(values))


def both_ways(values: np.ndarray, sign: int = 1) -> np.ndarray:
    """Extend the positive wavenumbers to all, along the last axis. Reversed, that axis is -k."""
    return np.concatenate([sign * values[..., ::-1], values], axis=-1)
