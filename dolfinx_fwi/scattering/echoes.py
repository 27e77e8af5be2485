"""The A-scans that an outline adds to those of a sound plate.

The known field of port i loads the sides with t_i. The jump that frees them is -A⁻¹ t_i, and by
reciprocity port j reads -t_jᵀ A⁻¹ t_i of it. The known field holds every wall echo, so all paths
that meet the flaw once are there. Those that meet it again are in A: by way of a piece of wall
among the sides, and if they are asked for, by way of the faces.
"""

from collections.abc import Sequence
from copy import copy
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI
from mpi4py import MPI

from dolfinx_fwi.background.radiation import Ports
from dolfinx_fwi.runtime.native import shared_library
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.runtime.sharing import dealt, shared_map, taken
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.scattering.sides import Side
from dolfinx_fwi.scattering.tables import LANES, band_tables, plane_wave_tables

_SOURCE = Path(__file__).with_name("jump.c")
_ffi = FFI()
_ffi.cdef(_SOURCE.with_suffix(".h").read_text(encoding="utf-8"))


@cache
def _library(components: int) -> Any:
    return _ffi.dlopen(shared_library(_SOURCE, COMPONENTS=components))


class Echoes:
    """The change in the A-scans' spectra, at rising complex ω.

    Every method is collective. The ranks share the frequencies.
    """

    def __init__(
        self, scene: Scene, omega: np.ndarray, comm: MPI.Intracomm = MPI.COMM_SELF
    ) -> None:
        self._scene, self._frequencies, self._comm = scene, len(omega), comm
        self._kept = list[np.ndarray]()
        used, numbers = np.unique(scene.pairs, return_inverse=True)
        self._ports = ports = Ports(scene.layout, used)
        first, second = numbers.reshape(2, -1)
        counts = {"count": len(used), "pairs": len(first)}
        indices = {"prototype": ports.prototype, "first": first, "second": second}
        pointers = {name: self._keep("int[]", each.astype("i")) for name, each in indices.items()}
        shift = self._keep("double[]", ports.shift)
        self._array = _ffi.new("ports *", counts | pointers | {"shift": shift})
        # Spare lanes repeat the lowest frequency, which costs least.
        self._omega = np.pad(omega, (-len(omega) % LANES, 0), "edge").reshape(-1, LANES)
        self._bands = _ffi.new("band[]", len(self._omega))
        # The highest band costs most, so it goes first.
        tables = shared_map(comm, partial(band_tables, scene, ports), list(self._omega[::-1]))
        for band, fields in zip(self._bands, tables[::-1], strict=True):
            self._fill(band, fields)

    def alone(self) -> "Echoes":
        """With the same tables, for work that this rank does by itself."""
        other = copy(self)
        other._comm = MPI.COMM_SELF
        return other

    def response(
        self, sides: Sequence[Side], like: Sequence[Side] | None = None, multiples: bool = True
    ) -> np.ndarray:
        """(A-scans, frequencies), with as many unknowns as the sides `like` would get.

        That keeps differences smooth. Without `multiples` it takes a fraction of the time.
        """
        pairs = zip(sides, like or sides, strict=True)
        numbers = np.array([side.numbers(other) for side, other in pairs], complex)
        asked = self._array, _ffi.from_buffer("side[]", numbers), len(sides), multiples
        spectra = np.zeros((self._array.pairs, self._omega.size), np.complex64)
        floats = _ffi.from_buffer("float[]", spectra)
        solve = _library(len(self._scene.plate.speeds)).echoes
        # A band stays with one rank if that spares the others its tables for the multiples.
        for job in (dealt if multiples else taken)(self._comm, len(self._bands)):
            band = self._bands + (n := len(self._bands) - 1 - job)
            if multiples and not band.wavenumbers:
                self._fill(band, plane_wave_tables(self._scene, self._ports, self._omega[n]))
            if not solve(band, *asked, floats + 2 * LANES * n, 2 * self._omega.size):
                raise MemoryError
        return summed(self._comm, spectra)[:, -self._frequencies :]

    def _fill(self, band: Any, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            is_table = isinstance(value, np.ndarray)
            setattr(band, name, self._keep("float[]", value) if is_table else value)

    def _keep(self, kind: str, values: np.ndarray) -> Any:
        self._kept.append(np.ascontiguousarray(values))
        return _ffi.from_buffer(kind, self._kept[-1])
