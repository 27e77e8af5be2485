"""How bright a smooth crack would be in each view, at its middle and at its tips.

A view sums each A-scan with the conjugate of its two rays. So a crack's image is a point's, times
the mean of the crack's far field over the pairs, each weighted by the power of its rays.
"""

import numpy as np
from scipy import sparse

from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.imaging.views import grid_plane, paths_of
from dolfinx_fwi.scattering.straight_crack import crack_echoes

# Where an image is read: in half lengths down the crack from its middle, and in wavelengths aside.
# Straight under the array, the two sides of a tip may cancel, and its image lies beside it.
STATIONS, _ASIDE = np.array([[0, -1, 1, -1, -1, 1, 1], [0, 0, 0, -0.5, 0.5, -0.5, 0.5]])
_DIRECTIONS, _SAMPLED_PAIRS = 120, 24
# Over the pulse's mean frequency: those that stand for its band, each with its share.
_BAND = {0.8: 0.25, 1.0: 0.5, 1.2: 0.25}


class CrackImages:
    """Those of cracks of some lengths and tilts, in degrees from upright, on a grid."""

    def __init__(
        self,
        residual: Residual,
        along: np.ndarray,
        depths: np.ndarray,
        lengths: np.ndarray,
        tilts: tuple[float, ...],
    ) -> None:
        self._residual, self._axes = residual, (along, depths)
        self._turns = np.rint(np.array(tilts) / 360 * _DIRECTIONS).astype(int)
        self._speeds = tuple(residual.experiment.plate.speeds)
        self._table = _far_fields(self._speeds, 2 * np.pi * residual.centre, lengths)
        self._paths: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        rows = np.linspace(0, len(residual.first) - 1, _SAMPLED_PAIRS).astype(int)
        self._pairs = np.array([residual.first[rows], residual.second[rows]])

    def _rays(self, path: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the power and the number of the direction of each ray, (points, ports)."""
        if path not in self._paths:
            along, depths = self._axes
            rays = self._residual.rays(path, grid_plane(along, depths, 0.0))
            times = rays.times.reshape(-1, len(depths), len(along))
            down, sideways = np.gradient(times, depths, along, axis=(1, 2))
            turns = np.arctan2(sideways, down).reshape(rays.times.shape) / (2 * np.pi)
            powers = np.abs(rays.weights) ** 2
            directions = np.rint(turns * _DIRECTIONS).astype(np.int32)
            self._paths[path] = (powers / (powers.max() or 1)).T, directions.T
        return self._paths[path]

    def amplitudes(self, view: str) -> np.ndarray:
        """Return an equally bright point's amplitude, (x, depths, tilts, lengths, stations)."""
        paths = paths_of(view)
        first, second = self._pairs
        if paths[0] != paths[1]:
            first, second = np.append(first, second), np.append(second, first)
        (out_power, out_way), (back_power, back_way) = map(self._rays, paths)
        weights = out_power[:, first] * back_power[:, second]
        weights /= weights.sum(axis=1, keepdims=True) + np.float32(1e-30)
        out = (out_way[:, None, first] - self._turns[:, None]) % _DIRECTIONS
        back = (back_way[:, None, second] - self._turns[:, None]) % _DIRECTIONS
        columns = (out * _DIRECTIONS + back).ravel()
        values = np.repeat(weights, len(self._turns), axis=0).ravel()
        starts = np.arange(0, len(columns) + 1, len(first))
        means = sparse.csr_array((values, columns, starts), (len(starts) - 1, _DIRECTIONS**2))
        kinds = ["LT".index(path[-1]) for path in paths]
        table = self._table[kinds[0], kinds[1]].reshape(_DIRECTIONS**2, -1)
        echoes = (means @ table.view(np.float32)).view(np.complex64)
        along, depths = self._axes
        shape = len(depths), len(along), len(self._turns), -1, len(STATIONS)
        # A point of far-field amplitude A has T = 4 c² A.
        amplitudes = np.abs(echoes).reshape(shape) / (4 * self._speeds[kinds[0]] ** 2)
        return np.asarray(amplitudes.swapaxes(0, 1))


def _far_fields(speeds: tuple[float, ...], omega: float, lengths: np.ndarray) -> np.ndarray:
    """Return a pulse's T as focused on each station, (kinds, kinds, ways, ways, lengths, ...)."""
    angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    along, aside = np.array([np.cos(angles), np.sin(angles)])[:, None] / np.array(speeds)[:, None]
    wavelength = 2 * np.pi * speeds[0] / omega
    table = np.zeros((len(lengths), len(STATIONS), *along.shape * 2), np.complex64)
    for of_a_length, length in zip(table, lengths, strict=True):
        for factor, share in _BAND.items():
            echoes = (share * crack_echoes(speeds, factor * omega, length, angles)).astype("F")
            for focused, down, sideways in zip(of_a_length, STATIONS, _ASIDE, strict=True):
                times = down * length / 2 * along + sideways * wavelength * aside
                delays = np.exp(1j * factor * omega * times).astype("F")
                focused += echoes * delays[..., None, None] * delays
    return np.ascontiguousarray(table.transpose(2, 4, 3, 5, 0, 1))
