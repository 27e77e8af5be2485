"""The A-scans that an outline adds to those of a sound plate.

The known field of port i loads the sides with t_i. The jump that frees them is -A⁻¹ t_i, and by
reciprocity port j reads -t_jᵀ A⁻¹ t_i of it. The known field holds every wall echo, so all paths
that meet the flaw once are there. Those that meet it again are in A: by way of a piece of wall
among the sides, and if they are asked for, by way of the faces.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI

from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.plate import DOWN, UP, Plate, PlateWaves
from dolfinx_fwi.data.radiation import Ports
from dolfinx_fwi.runtime.native import shared_library
from dolfinx_fwi.scattering import kernels, multiples
from dolfinx_fwi.scattering.sides import Side

_SOURCE = Path(__file__).with_name("jump.c")
_ffi = FFI()
_ffi.cdef(_SOURCE.with_suffix(".h").read_text(encoding="utf-8"))
# As in jump.c.
_LANES, _WAVENUMBERS_AT_ONCE = 8, 4
_TABLE_POINTS_PER_WAVELENGTH = 4.5
# What is resolved is this much shorter than the slowest wave, by the number of components. Surface
# waves run along an elastic side, and a scalar wave needs the margin that a longitudinal one has.
_SHORTER = {1: 1.8, 2: 1.08}
# Of the impedance, at the very end of a wall.
_STRONGEST_DASHPOT = 1.5


@cache
def _library(components: int) -> Any:
    return _ffi.dlopen(shared_library(_SOURCE, COMPONENTS=components))


@dataclass(frozen=True)
class Scene:
    """A plate under an array, and the box in which outlines may lie.

    Attributes:
        box: Lowest and highest x and depth, (2, 2).
        reach: The most that an outline measures across, with any piece of wall.
        gap: The least distance from the back wall of one that has no such piece.
        duration: The latest time that counts.
        pairs: The two ports of each A-scan.
        ways: Of the known field's waves, those that count.
    """

    plate: Plate
    layout: Layout
    box: np.ndarray
    reach: float
    gap: float
    duration: float
    pairs: tuple[np.ndarray, np.ndarray]
    ways: tuple[int, ...] = (DOWN, UP)


class Echoes:
    """The change in the A-scans' spectra, at rising complex ω."""

    def __init__(self, scene: Scene, omega: np.ndarray) -> None:
        self._scene, self._frequencies, self._kept = scene, len(omega), list[np.ndarray]()
        used, numbers = np.unique(scene.pairs, return_inverse=True)
        self._ports = ports = Ports(scene.layout, used)
        first, second = numbers.reshape(2, -1)
        counts = {"count": len(used), "pairs": len(first)}
        indices = {"prototype": ports.prototype, "first": first, "second": second}
        pointers = {name: self._keep("int[]", each.astype("i")) for name, each in indices.items()}
        shift = self._keep("double[]", ports.shift)
        self._array = _ffi.new("ports *", counts | pointers | {"shift": shift})
        # Spare lanes repeat the lowest frequency, which costs least.
        bands = np.pad(omega, (-len(omega) % _LANES, 0), "edge").reshape(-1, _LANES)
        self._bands = _ffi.new("band[]", [self._band(each) for each in bands])

    def response(
        self, sides: Sequence[Side], like: Sequence[Side] | None = None, multiples: bool = True
    ) -> np.ndarray:
        """(A-scans, frequencies), with as many unknowns as the sides `like` would get.

        That keeps differences smooth. Without `multiples` it takes a fraction of the time.
        """
        pairs = zip(sides, like or sides, strict=True)
        numbers = np.array([side.numbers(other) for side, other in pairs], complex)
        spectra = np.empty((self._array.pairs, _LANES * len(self._bands)), np.complex64)
        if not _library(len(self._scene.plate.speeds)).echoes(
            *(self._bands, len(self._bands), self._array),
            *(_ffi.from_buffer("side[]", numbers), len(sides), multiples),
            _ffi.from_buffer("float[]", spectra),
        ):
            raise MemoryError
        return spectra[:, -self._frequencies :]

    def _keep(self, kind: str, values: np.ndarray) -> Any:
        self._kept.append(np.ascontiguousarray(values))
        return _ffi.from_buffer(kind, self._kept[-1])

    def _in_lanes(self, values: np.ndarray) -> Any:
        """From complex values whose last axis is the frequency."""
        parts = np.stack([values.real, values.imag], axis=-2, dtype="f")
        return self._keep("float[]", parts)

    def _band(self, omega: np.ndarray) -> dict[str, Any]:
        scene, plate, shifts = self._scene, self._scene.plate, self._ports.shift
        wavenumber = _SHORTER[len(plate.speeds)] * np.abs(omega).max() / plate.speeds[-1]
        table = kernels.kernels(plate, omega, wavenumber, scene.reach)
        impedance = plate.density * plate.speed * plate.damped(omega)

        corners = scene.box - [[shifts.max(), 0], [shifts.min(), 0]]
        sides = np.ptp(corners, axis=0)
        cycles = sides * wavenumber / (2 * np.pi)
        counts = np.maximum(np.ceil(cycles * _TABLE_POINTS_PER_WAVELENGTH), 3).astype(int) + 1
        along, depths = (np.linspace(a, b, n) for a, b, n in zip(*corners, counts, strict=True))
        period = np.abs(along).max() + self._ports.range(plate, scene.duration)
        slowness = 1.5 / plate.speeds[-1]
        nearest = depths[0] if DOWN in scene.ways else plate.thickness
        waves = PlateWaves(plate, omega, period, slowness, plate.faded(omega, nearest))
        loads, stress = self._ports.loads(waves, omega), waves.stress(depths, scene.ways)
        return {
            "wavenumber": wavenumber,
            "first_distance": kernels.FIRST_DISTANCE,
            "distance_step": kernels.DISTANCE_STEP,
            "distances": len(table),
            "kernels": self._in_lanes(table),
            "dashpot": self._in_lanes(-1j * _STRONGEST_DASHPOT * impedance),
            "origin": corners[0].tolist(),
            "step": (sides / (counts - 1)).tolist(),
            "count": counts.tolist(),
            "field": self._keep("float[]", _stress_table(waves, loads, along, stress)),
            **self._plane_waves(omega, slowness),
        }

    def _plane_waves(self, omega: np.ndarray, slowness: float) -> dict[str, Any]:
        scene, plate, (top, bottom) = self._scene, self._scene.plate, self._scene.box[:, 1]
        top, bottom = np.clip([top, bottom], scene.gap / 100, plate.thickness)
        # They must leave the flaw after the array's waves have come, and be back before the end.
        period = np.ptp(scene.box[:, 0]) + self._ports.range(plate, scene.duration) - top
        nearest = min(top, scene.gap) if DOWN in scene.ways else scene.gap
        waves = PlateWaves(plate, omega, period, slowness, plate.faded(omega, 2 * nearest))
        stress = np.array([plate.stress(sign * waves.k, waves.omega, waves.nu) for sign in (1, -1)])
        back = multiples.returns(waves, top, bottom)
        back[np.abs(back) < 1e-12 * np.abs(back).max()] = 0

        def by_wavenumber(values: np.ndarray, axis: int = 0) -> Any:
            spare = [(0, 0)] * (values.ndim - 1) + [(0, -len(waves.k) % _WAVENUMBERS_AT_ONCE)]
            return self._in_lanes(np.moveaxis(np.pad(values, spare), -1, axis))

        return {
            "wavenumbers": -(-len(waves.k) // _WAVENUMBERS_AT_ONCE) * _WAVENUMBERS_AT_ONCE,
            "spacing": 2 * waves.k[0],
            "levels": [top, bottom],
            "nu": by_wavenumber(waves.nu),
            "stress": by_wavenumber(np.moveaxis(stress, 1, 3)),
            "returns": by_wavenumber(back, 1),
        }


def _stress_table(
    waves: PlateWaves, loads: np.ndarray, along: np.ndarray, stress: np.ndarray
) -> np.ndarray:
    """Each prototype's known field, as the `field` of jump.h."""
    depths = stress.shape[1]
    phases, weights = np.outer(waves.k, along), waves.weights[:, None] / (2 * np.pi)
    cosine, sine = ((weights * each(phases)).astype("f") for each in (np.cos, np.sin))
    table = np.zeros((loads.shape[1], depths, len(along), len(stress), 2, _LANES), "f")
    for field, forward, backward in zip(table, *loads, strict=True):
        for number, values in enumerate(stress):
            # σ_xz, and the scalar flux along x, are odd in k.
            sign = -1 if number == len(stress) - 2 else 1
            terms = (forward + sign * backward, cosine), (-1j * (forward - sign * backward), sine)
            for load, matrix in (term for term in terms if term[0].any()):
                loaded = values * load
                parts = np.stack([loaded.real, loaded.imag], axis=1).reshape(-1, len(matrix))
                sums = (parts @ matrix).reshape(depths, 2, _LANES, len(along))
                field[:, :, number] += sums.transpose(0, 3, 1, 2)
    return table
