"""The echoes of a solid ellipse, by the null-field method.

The known fields are sums of the metal's regular cylindrical waves, and the field within is a sum of
the inclusion's. Betti's form B(v, w) = ∮ t(v)·w - v·t(w) ds is nil for two outgoing fields. So for
each outgoing wave v of the metal, B(v, within) = B(v, known). By reciprocity, port j then reads
B(known_j, within_i) (Waterman, J. Acoust. Soc. Am. 60, 1976).

That gives a matrix S between the regular waves. The plate's faces send them back by a matrix M, so
(1 - S M)⁻¹ S holds the paths that meet the inclusion again. The wall's own echo is one of those,
since it crosses the inclusion twice.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_fwi.background.plate import Plate, PlateWaves
from dolfinx_fwi.scattering.circle import bessel_functions, hankel_functions, orders_of
from dolfinx_fwi.scattering.multiples import between_regular_waves

# Beyond this ratio of its axes, the waves of high orders cancel to below their rounding.
FLATTEST = 3.0
# Half of a round rim has so many points for each order, and a flat one more in proportion.
_POINTS_PER_ORDER = 2
# It keeps the error of the known stresses out of sums of waves that nearly cancel on the rim.
_RIDGE = 1e-6


class Inclusion(NamedTuple):
    """An ellipse about `centre`, which is x + i depth.

    Attributes:
        density: Its own over the metal's.
        speeds: Likewise, those of its longitudinal and its shear waves.
    """

    centre: complex
    half_width: float
    half_height: float
    density: float
    speeds: tuple[float, float]


class _Waves(NamedTuple):
    """Cylindrical waves on half of a rim, (frequencies, kinds × orders, components, points).

    Attributes:
        scales: By which the waves of unit potentials have been brought to one size.
    """

    displacements: np.ndarray
    stresses: np.ndarray
    scales: np.ndarray


class _Fields(NamedTuple):
    """Displacements and tractions on half of a rim, (frequencies, fields, components × points)."""

    displacements: np.ndarray
    tractions: np.ndarray

    def betti(self, others: "_Fields") -> np.ndarray:
        """Return Betti's form of each of these fields with each of the others."""
        forward = self.tractions @ others.displacements.mT
        return np.asarray(2 * (forward - self.displacements @ others.tractions.mT))


class Rim:
    """An inclusion's rim at some frequencies. It has as many points as that of `like` would.

    Attributes:
        places: Where the known stresses are needed. The second half lies opposite to the first.
    """

    def __init__(self, plate: Plate, omega: np.ndarray, own: Inclusion, like: Inclusion) -> None:
        self._plate, self._omega, self._own = plate, plate.damped(omega), own
        slowest = plate.speeds[-1] * min(1, *like.speeds)
        shorter, longer = sorted((like.half_width, like.half_height))
        self._orders = int(orders_of(np.abs(omega).max() * longer / slowest))
        count = round(_POINTS_PER_ORDER * self._orders * longer / shorter)
        angles = np.pi * np.arange(count) / count
        half = own.half_width * np.cos(angles) + 1j * own.half_height * np.sin(angles)
        self.places = own.centre + np.append(half, -half)
        # A pipe's places are given unrolled.
        half_width = own.half_width * (1 - plate.curvature * own.centre.imag)
        self._points = half_width * np.cos(angles) + 1j * half.imag
        normals = own.half_height * np.cos(angles) + 1j * half_width * np.sin(angles)
        self._normals = np.pi / count * normals

    def spectra(self, stresses: np.ndarray, faces: PlateWaves | None) -> np.ndarray:
        """Return (frequencies, ports, ports) for (frequencies, ports, stresses, places).

        With the waves between some `faces`, it has the paths that meet the inclusion again.
        """
        plate, own = self._plate, self._own
        speeds = [metal * share for metal, share in zip(plate.speeds, own.speeds, strict=False)]
        regular = self._waves(plate.density, list(plate.speeds), is_outgoing=False)
        outgoing = self._waves(plate.density, list(plate.speeds), is_outgoing=True)
        within = self._waves(plate.density * own.density, speeds, is_outgoing=False)
        near, opposite = np.split(stresses, 2, axis=-1)
        count = regular.scales.shape[1]
        known = np.zeros((len(self._omega), count, stresses.shape[1]), complex)
        scattering = np.zeros((len(self._omega), count, count), complex)
        # The stresses of even waves are the same at opposite points, and those of odd ones change
        # sign. Neither kind scatters into the other.
        for sign, chosen in ((1, ~self._is_odd), (-1, self._is_odd)):
            rows = np.flatnonzero(chosen)
            known[:, rows] = _fitted(regular.stresses[:, rows], (near + sign * opposite) / 2)
            coming, tests, inner = (self._fields(e, rows) for e in (regular, outgoing, within))
            weights = np.linalg.solve(tests.betti(inner), tests.betti(coming))
            scattering[:, rows[:, None], rows] = coming.betti(inner) @ weights
        if faces is not None:
            back = between_regular_waves(faces, own.centre.imag, self._orders)
            back = back / (regular.scales[:, :, None] * regular.scales[:, None])
            scattering = np.linalg.solve(np.eye(count) - scattering @ back, scattering)
        return np.asarray(known.mT @ scattering @ known)

    @property
    def _is_odd(self) -> np.ndarray:
        """For each wave. A scalar wave's flux is a first derivative, and a stress a second."""
        kinds = len(self._plate.speeds)
        return np.tile((np.arange(-self._orders, self._orders + 1) + kinds) % 2 == 1, kinds)

    def _waves(self, density: float, speeds: list[float], is_outgoing: bool) -> _Waves:
        orders = np.arange(-self._orders - 2, self._orders + 3)
        turns = np.exp(1j * np.outer(orders, np.angle(self._points)))
        functions = hankel_functions if is_outgoing else bessel_functions
        kinds = []
        for kind, speed in enumerate(speeds):
            k = (self._omega / speed)[:, None, None]
            radial = functions(k[:, 0] * np.abs(self._points), self._orders + 3).swapaxes(0, 1)
            signs = np.where(orders < 0, (-1.0) ** orders, 1)[:, None]
            potentials = radial[:, np.abs(orders)] * (signs * turns)
            kinds.append(_of_a_potential(potentials, k, kind, density, speeds))
        displacements, stresses = (np.concatenate(e, axis=1) for e in zip(*kinds, strict=True))
        scales = 1 / np.abs(stresses[:, :, 1:2]).max(axis=3, keepdims=True)
        return _Waves(displacements * scales, stresses * scales, scales[:, :, 0, 0])

    def _fields(self, waves: _Waves, rows: np.ndarray) -> _Fields:
        """Return some waves with their tractions, times the length that each point stands for."""
        displacements, stresses = waves.displacements[:, rows], waves.stresses[:, rows]
        normals = self._normals
        tractions = stresses[:, :, :-1] * normals.real + stresses[:, :, 1:] * normals.imag
        shape = *displacements.shape[:2], -1
        return _Fields(displacements.reshape(shape), tractions.reshape(shape))


def _gradient(waves: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the derivatives by x and by depth, for all orders but the first and the last."""
    lower, higher = waves[:, :-2], waves[:, 2:]
    return k / 2 * (lower - higher), 0.5j * k * (lower + higher)


def _of_a_potential(
    potentials: np.ndarray, k: np.ndarray, kind: int, density: float, speeds: list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the displacements and the stresses of L waves (`kind` 0), T waves or scalar ones."""
    by_x, by_depth = _gradient(potentials, k)
    long, shear = density * speeds[0] ** 2, density * speeds[-1] ** 2
    if len(speeds) == 1:
        return potentials[:, 2:-2, None], long * np.stack([by_x, by_depth], axis=2)[:, 1:-1]
    along, down = (by_depth, -by_x) if kind else (by_x, by_depth)
    xx, xz = _gradient(along, k)
    zx, zz = _gradient(down, k)
    pressure = long * (xx + zz)
    stresses = pressure - 2 * shear * zz, shear * (xz + zx), pressure - 2 * shear * xx
    return np.stack([along, down], axis=2)[:, 1:-1], np.stack(stresses, axis=2)


def _fitted(waves: np.ndarray, stresses: np.ndarray) -> np.ndarray:
    """Return the weights, (frequencies, waves, ports), with which waves give some stresses."""
    waves = waves.reshape(*waves.shape[:2], -1)
    normal = waves.conj() @ waves.mT + _RIDGE * np.eye(waves.shape[1])
    return np.linalg.solve(normal, waves.conj() @ stresses.reshape(*stresses.shape[:2], -1).mT)
