"""The A-scans that an outline adds to those of a sound plate.

The known field of element i loads the sides with t_i. The jump that frees them is -A⁻¹ t_i, and by
reciprocity element j reads -t_jᵀ A⁻¹ t_i of it. The known field holds every wall echo, so all
paths that meet the flaw once are there. Of those that meet it twice, only the ones by way of a
piece of wall among the sides are.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.plate import Plate, PlateWaves
from dolfinx_fwi.data.resampling import cubic_weights
from dolfinx_fwi.scattering.galerkin import TractionOperator
from dolfinx_fwi.scattering.sides import Basis, Side

# The low frequencies need far fewer unknowns, so they are solved in groups of their own.
_GROUP_TOPS = (0.45, 0.72, 1.0)
_TABLE_POINTS_PER_WAVELENGTH = 4.5
# Surface waves on a side are this much shorter than shear waves.
_SURFACE_WAVES = 1.08


@dataclass(frozen=True)
class Scene:
    """A plate under an array, and the box in which outlines may lie.

    Attributes:
        box: Lowest and highest x and depth, (2, 2).
        wall_length: How far a piece of wall may reach beyond it.
        duration: The latest time that counts.
    """

    plate: Plate
    layout: Layout
    box: np.ndarray
    wall_length: float
    duration: float


class _Group:
    """Some neighbouring frequencies."""

    def __init__(self, scene: Scene, omega: np.ndarray) -> None:
        plate, self._elements = scene.plate, scene.layout.centers[:, 0]
        self.wavenumber = _SURFACE_WAVES * np.abs(omega).max() / plate.speeds[-1]
        reach = np.linalg.norm(np.ptp(scene.box, axis=0)) + 2 * scene.wall_length
        self._operator = TractionOperator(plate, omega, reach)

        # The field depends on the depth and on the distance along the plate alone.
        spacing = 2 * np.pi / self.wavenumber / _TABLE_POINTS_PER_WAVELENGTH
        corners = [
            scene.box[0] - [self._elements.max(), 0],
            scene.box[1] - [self._elements.min(), 0],
        ]
        counts = np.maximum(np.ceil(np.ptp(corners, axis=0) / spacing), 3).astype(int) + 1
        along, depths = (np.linspace(a, b, n) for a, b, n in zip(*corners, counts, strict=True))
        self._origin, self._steps, self._counts = (
            corners[0],
            np.ptp(corners, axis=0) / (counts - 1),
            counts,
        )
        period = np.abs(along).max() + 1.05 * plate.speed * scene.duration
        waves = PlateWaves(plate, omega, period, 1.5 / plate.speeds[-1])
        aperture = waves.aperture(scene.layout.widths.mean())[:, None]
        sums = {
            odd: (aperture * waves.synthesis(along, 2, odd)).astype(np.float32)
            for odd in (False, True)
        }

        def row(depth: float) -> np.ndarray:
            kernels = [
                (np.ascontiguousarray(k.T, np.complex64), odd) for k, odd in waves.stress(depth)
            ]
            return np.hstack([sums[odd].T @ kernel.view(np.float32) for kernel, odd in kernels])

        self._table, self._frequencies = np.vstack([row(depth) for depth in depths]), len(omega)

    def _stress(self, points: np.ndarray) -> np.ndarray:
        """(points, elements, components, real and imaginary parts at each frequency)."""
        places = np.broadcast_arrays(points.real[:, None] - self._elements, points.imag[:, None])
        entries = []
        for place, origin, step, count in zip(
            places, self._origin, self._steps, self._counts, strict=True
        ):
            index = np.clip((place.ravel() - origin) / step, 0, count - 1)
            entries.append(cubic_weights(index, count))
        (columns, by_x), (rows, by_depth) = entries
        weights = (by_depth[:, :, None] * by_x[:, None]).astype(np.float32).ravel()
        numbers = (rows[:, :, None] * self._counts[0] + columns[:, None]).ravel()
        matrix = sparse.csr_array(
            (weights, numbers, 16 * np.arange(len(rows) + 1)), (len(rows), len(self._table))
        )
        return np.asarray(matrix @ self._table).reshape(*places[0].shape, -1, 2 * self._frequencies)

    def response(self, sides: list[Side], like: list[Side]) -> np.ndarray:
        basis = Basis.on(sides, [side.modes(self.wavenumber) for side in like])
        loaded = basis.loaded
        stress = self._stress(basis.points[loaded])
        tested = (basis.values * basis.lengths[:, None])[loaded]
        by_x, by_depth = (
            (each[:, None] * tested).T.astype(np.float32)
            for each in (basis.tangents[loaded].imag, -basis.tangents[loaded].real)
        )
        loads = np.concatenate(
            [
                np.tensordot(by_x, stress[:, :, n], 1)
                + np.tensordot(by_depth, stress[:, :, n + 1], 1)
                for n in range(stress.shape[2] - 1)
            ]
        )
        loads = np.moveaxis(loads.view(np.complex64), 2, 0)
        return np.asarray(-loads.mT @ np.linalg.solve(self._operator.matrix(basis), loads))


class Echoes:
    """The change in the array's response, (frequencies, receivers, shots), at rising complex ω."""

    def __init__(self, scene: Scene, omega: np.ndarray) -> None:
        ends = np.searchsorted(omega.real, omega[-1].real * np.array(_GROUP_TOPS[:-1]))
        self._groups = [_Group(scene, part) for part in np.split(omega, ends) if len(part)]

    def response(self, sides: list[Side], like: list[Side] | None = None) -> np.ndarray:
        """With as many unknowns as the sides `like` would get, which keeps differences smooth."""
        return np.concatenate([group.response(sides, like or sides) for group in self._groups])
