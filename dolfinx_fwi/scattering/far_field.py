"""The direct longitudinal echoes of a flaw in a block, some wavelengths below the array.

Each element's wave arrives along a ray, with the displacement U. If the flaw scatters it with the
amplitude f, then by reciprocity another element reads -4πρc² f U U'. A sphere's f is the series of
Ying and Truell (1956). That of any other face is Kirchhoff's: each piece reflects as a plane would.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import hankel1e, spherical_jn, spherical_yn

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.traces import Pairs
from dolfinx_fwi.case.layout import Layout

_FREQUENCIES_AT_ONCE = 4


class FarField:
    """The change in the A-scans' spectra, (A-scans, frequencies), for x, depth and across."""

    def __init__(self, plate: Plate, layout: Layout, pairs: Pairs, omega: np.ndarray) -> None:
        used, numbers = np.unique(pairs, return_inverse=True)
        self._plate = plate
        self._pairs = numbers.reshape(2, -1)
        self._width = layout.widths.mean()
        self._elements = layout.centers[used] * [1, 0, 1]
        self._numbers = plate.damped(omega) / plate.speed
        self._scale = np.sqrt(4 * np.pi * plate.density) * plate.speed

    @property
    def wavenumber(self) -> float:
        """The highest."""
        return float(self._numbers.real.max())

    def _free_face(self, sines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k = np.minimum(sines, 0.9999) / self._plate.speed
        return self._plate.free_face(k, np.sqrt([k**2 - c**-2.0 + 0j for c in self._plate.speeds]))

    def _rays(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the directions (elements, points, 3) and distances from points to each element."""
        rays = self._elements[:, None] - points
        distances = np.linalg.norm(rays, axis=2)
        return rays / distances[..., None], distances

    def _waves(self, directions: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Return U times the root of 4πρc², (frequencies, elements, points)."""
        sines = np.hypot(directions[..., 0], directions[..., 2])
        k = self._numbers.astype("F")
        launched = self._free_face(sines)[0][0].real * directions[..., 1] / self._plate.speed**2
        # Within its main lobe, an element's aperture acts as a Gaussian.
        lobe = ((self._width * sines) ** 2 / 24).astype("f")
        paths = distances.astype("f")
        sizes = np.exp(np.multiply.outer(k.imag, paths) - np.multiply.outer(k.real**2, lobe))
        sizes *= (launched / (2 * np.pi * distances) * self._scale).astype("f")
        waves = np.empty(sizes.shape, "F")
        phases = np.multiply.outer(k.real, paths)
        waves.real = sizes * np.cos(phases)
        waves.imag = -sizes * np.sin(phases)
        return waves

    def of_a_sphere(self, centre: np.ndarray, radius: float) -> np.ndarray:
        """Return a sphere's echoes, with the waves that creep around it."""
        (first, second), (directions, distances) = self._pairs, self._rays(centre[None])
        waves = self._waves(directions, distances)[:, :, 0].T
        orders = np.arange(int(self.wavenumber * radius * 1.1) + 6)
        # The series is stated for a time that runs the other way.
        k = self._numbers.conj()[:, None]
        terms = _cavity(orders, k * radius, self._plate.speed / self._plate.speeds[-1])
        far = k / np.mean(1 / distances)
        curved = hankel1e(orders + 0.5, far) * np.sqrt(np.pi * far / 2) * 1j ** (orders + 1)
        series = ((2 * orders + 1) * terms * curved**2 / (1j * k)).conj().astype("F")
        cosines = -np.einsum("ij,ij->i", directions[first, 0], directions[second, 0])
        amplitudes = legvander(cosines, orders[-1]).astype("F") @ series.T
        return np.ascontiguousarray(-amplitudes * waves[first] * waves[second])

    def of_a_face(self, points: np.ndarray, areas: np.ndarray) -> np.ndarray:
        """Return a face's echoes, from a quadrature's points and its weights times the normal."""
        (first, second), (directions, distances) = self._pairs, self._rays(points)
        waves = self._waves(directions, distances)
        lit = np.maximum(np.einsum("epi,pi->ep", directions, areas), 0).astype("f")
        spectra = np.empty((len(waves), len(first)), "F")
        entries = first * len(lit) + second
        for some in np.array_split(np.arange(len(waves)), len(waves) // _FREQUENCIES_AT_ONCE + 1):
            sums = (waves[some] * lit) @ waves[some].mT
            spectra[some] = (sums + sums.mT).reshape(len(some), -1).take(entries, axis=1)
        nearest = directions[:, np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
        reflection = self._free_face(np.linalg.norm(nearest[first] - nearest[second], axis=1) / 2)[
            1
        ]
        factors = np.outer(
            reflection[0, 0].astype("F"), (-1j * self._numbers / (4 * np.pi)).astype("F")
        )
        return np.ascontiguousarray(spectra.T * factors)


def _cavity(n: np.ndarray, x: np.ndarray, ratio: float) -> np.ndarray:
    """Return the outgoing L wave of each order, at x = ka, for which the surface is free."""
    y = ratio * x

    def outgoing(order: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.asarray(spherical_jn(order, z) + 1j * spherical_yn(order, z))

    (normal, shear), (own_normal, own_shear) = (
        (
            (n**2 - n - y**2 / 2) * wave(n, x) + 2 * x * wave(n + 1, x),
            (n - 1) * wave(n, x) - x * wave(n + 1, x),
        )
        for wave in (spherical_jn, outgoing)
    )
    other_normal = n * (n + 1) * ((n - 1) * outgoing(n, y) - y * outgoing(n + 1, y))
    other_shear = (n**2 - 1 - y**2 / 2) * outgoing(n, y) + y * outgoing(n + 1, y)
    determinant = own_normal * other_shear - own_shear * other_normal
    return np.asarray((shear * other_normal - normal * other_shear) / determinant)
