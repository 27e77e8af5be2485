"""The field of a load on a pipe's outer face, as an integral over the wavenumber k round it.

The pipe is unrolled as in case/curvature.py, and waves that have gone all round it are left out. At
the depth z, let s = 1 - κz, K = k / s and g = κ / s. An L wave has the displacement (-iK, Y) φ and
a T wave (iY, -K) φ, with Y = φ_z / φ. Each potential φ solves Bessel's equation, which in the
coordinate ζ = -log(s) / κ is

    φ_ζζ = (k² - s² ω² / c²) φ.

It is stepped through thin layers, upwards for the wave that goes down and downwards for the one
that goes up. Each then grows as it is stepped, which is stable where rays turn too. The stresses
follow from the strains in polar coordinates (Gazis, J. Acoust. Soc. Am. 30, 1958).
"""

from functools import cached_property
from itertools import pairwise
from math import factorial
from typing import NamedTuple

import numpy as np

from dolfinx_fwi.background.plate import PartWaves, Plate, PlateWaves, solved
from dolfinx_fwi.case.curvature import stretch

# In radians of the shortest wave: the thickest layer. So many terms of cosh and sinh then do.
_THICKEST_LAYER, _TERMS = 2.0, 6


class _Layer(NamedTuple):
    """The matrix, row by row, that takes φ and φ_ζ through a layer."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray

    @classmethod
    def of(cls, factor: np.ndarray, slope: np.ndarray, step: float) -> "_Layer":
        """Return the step of φ_ζζ = q φ, from q and its slope, by Magnus's rule of fourth order.

        As series in q, cosh and sinh need no root.
        """
        square = factor * step**2
        cosh, sinh = np.zeros((2, *square.shape), square.dtype)
        for term in reversed(range(_TERMS)):
            cosh = cosh * square + 1 / factorial(2 * term)
            sinh = sinh * square + step / factorial(2 * term + 1)
        skew = sinh * (slope * (step**2 / 12))
        return cls(cosh - skew, sinh, sinh * factor, cosh + skew)

    def reversed(self) -> "_Layer":
        return self._replace(a=self.d, d=self.a)


class _Profile(NamedTuple):
    """φ and Y of the waves that go one way, each (kinds, depths, frequencies, k)."""

    sizes: np.ndarray
    rates: np.ndarray

    def at(self, rows: slice | int) -> "_Profile":
        return _Profile(self.sizes[:, rows], self.rates[:, rows])


class PipeWaves(PartWaves):
    """The waves in the wall of an elastic, isotropic pipe."""

    def _profiles(self, depths: np.ndarray) -> list[_Profile]:
        """Return each wave at the outer face, at some depths and at the inner one.

        Each wave begins with φ = 1.
        """
        plate = self.plate
        levels = np.array([0.0, *depths, max(plate.thickness, depths.max(initial=0))])
        places = -np.log(stretch(-levels, plate.curvature)) / plate.curvature
        squares = (self.k**2).astype("f")
        numbers = np.array([(self.omega / speed) ** 2 for speed in plate.speeds], "F")
        shortest = np.sqrt(max(squares.max(), np.abs(numbers).max()))

        def inertia(place: float) -> np.ndarray:
            return np.asarray(np.float32(np.exp(-2 * plate.curvature * place)) * numbers)

        layers = []
        for top, bottom in pairwise(places):
            count = max(1, int(np.ceil((bottom - top) * shortest / _THICKEST_LAYER)))
            step = float(bottom - top) / count
            middles = map(inertia, top + step * (np.arange(count) + 0.5))
            layers.append([_Layer.of(squares - e, 2 * plate.curvature * e, step) for e in middles])
        upwards = [[layer.reversed() for layer in each[::-1]] for each in layers[::-1]]
        down = _stepped(upwards, np.sqrt(squares - inertia(places[-1])))
        # Lengths in z are s times those in ζ.
        per_depth = (1 / stretch(-levels, plate.curvature)).astype("f")[:, None, None]
        profiles = [_Profile(down.sizes, -down.rates[:, ::-1] * per_depth)]
        if plate.has_wall:
            up = _stepped(layers, np.sqrt(squares - numbers))
            profiles.append(_Profile(up.sizes[:, ::-1], up.rates * per_depth))
        return profiles

    def _stresses(self, wave: _Profile, depths: np.ndarray | float) -> np.ndarray:
        """Return σ_xx, σ_xz and σ_zz of each kind."""
        plate, (long, shear) = self.plate, wave.rates
        inverse = (1 / stretch(-depths, plate.curvature)).astype("f")[..., None, None]
        along = self.k.astype("f") * inverse
        bend = np.float32(plate.curvature) * inverse
        inertia = (plate.density * self.omega**2).astype("F")
        twice_mu = np.float32(2 * plate.moduli[3])
        pressure = inertia * np.float32(plate.moduli[1] / plate.moduli[2])
        normal = [twice_mu * (along**2 + bend * each) for each in (long, shear)]
        mixed = [twice_mu * along * (each + bend) for each in (long, shear)]
        stresses = [
            [-normal[0] - pressure, mixed[1]],
            [-1j * mixed[0], 1j * (normal[1] - inertia)],
            [normal[0] - inertia, -mixed[1]],
        ]
        return np.asarray(np.array(stresses) * wave.sizes)

    def _amplitudes(self, profiles: list[_Profile]) -> list[np.ndarray]:
        """Return the amplitudes of each way's waves that leave the faces free but for the load."""
        top, *other = (self._stresses(each.at(0), 0.0)[1:].astype("D") for each in profiles)
        load = np.array([0.0, -1.0])[:, None, None]
        if not other:
            return [solved(top, load)]
        down, up = (
            self._stresses(each.at(-1), self.plate.thickness)[1:].astype("D") for each in profiles
        )
        bounce = -np.stack([solved(up, column) for column in down.swapaxes(0, 1)], axis=1)
        leaving = solved(top + np.einsum("ab...,bc...->ac...", other[0], bounce), load)
        return [leaving, np.einsum("ab...,b...->a...", bounce, leaving)]

    @cached_property
    def _at_the_faces(self) -> list[_Profile]:
        return self._profiles(np.zeros(0))

    def _sinking(self, profiles: list[_Profile]) -> np.ndarray:
        """Return u_z on the outer face."""
        total = np.zeros((len(self.omega), len(self.k)), complex)
        for wave, amplitudes in zip(profiles, self._amplitudes(profiles), strict=True):
            long, shear = amplitudes * wave.sizes[:, 0]
            total += wave.rates[0, 0] * long - self.k * shear
        return total

    @cached_property
    def compliance(self) -> np.ndarray:
        return self._sinking(self._at_the_faces)

    def echoes(self) -> np.ndarray:
        return np.asarray(self.compliance - self._sinking(self._at_the_faces[:1]))

    def stress(self, depths: np.ndarray) -> np.ndarray:
        profiles = self._profiles(depths)
        total = np.zeros((3, len(depths), len(self.omega), len(self.k)), "F")
        for wave, amplitudes in zip(profiles, self._amplitudes(profiles), strict=True):
            stresses = self._stresses(wave.at(slice(1, -1)), depths)
            total += (stresses * amplitudes.astype("F")[:, None]).sum(axis=1)
        return total


def _stepped(layers: list[list[_Layer]], rate: np.ndarray) -> _Profile:
    """Return a wave that runs against the steps, from its rate of growth at the first level.

    The rates are in the order of the steps. The sizes are in the opposite order, and begin with 1.
    """
    rates, falls = [rate], []
    for between in layers:
        fall = np.ones_like(rate)
        for a, b, c, d in between:
            inverse = 1 / (a + b * rate)
            # The small term keeps slow denormals away.
            rate, fall = (c + d * rate) * inverse, fall * inverse + np.float32(1e-12)
        rates.append(rate)
        falls.append(fall)
    sizes = [np.ones_like(rate)]
    for fall in falls[::-1]:
        sizes.append(sizes[-1] * fall + np.float32(1e-12))
    return _Profile(np.stack(sizes, axis=1), np.stack(rates, axis=1))


def waves_in(
    plate: Plate, omega: np.ndarray, period: float, slowness: float, last: float = np.inf
) -> PartWaves:
    """Return the waves of a plate or of a pipe, with the arguments of `PartWaves`."""
    return (PipeWaves if plate.curvature else PlateWaves)(plate, omega, period, slowness, last)
