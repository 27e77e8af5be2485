"""The A-scans that an outline adds to those of a sound plate.

The known field of port i loads the sides with t_i. The jump that frees them is -A⁻¹ t_i, and by
reciprocity port j reads -t_jᵀ A⁻¹ t_i of it. The known field holds every wall echo, so all paths
that meet the flaw once are there. Those that meet it again are in A: by way of a piece of wall
among the sides, and if they are asked for, by way of the faces.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI
from mpi4py import MPI

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.radiation import Ports
from dolfinx_fwi.runtime.native import shared_library
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.runtime.sharing import dealt, shared_map, taken
from dolfinx_fwi.scattering.circle import inverse_factors, orders_of
from dolfinx_fwi.scattering.groups import WIDEST_TURN, group_size, grouped, interpolation
from dolfinx_fwi.scattering.inclusion import Inclusion, Rim
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.scattering.sides import Side
from dolfinx_fwi.scattering.tables import (
    LANES,
    band_tables,
    free_space_tables,
    in_lanes,
    plane_wave_tables,
    returning_waves,
)

_SOURCE = Path(__file__).with_name("jump.c")
# A hole's factors are kept for so many radii, since a search moves it more than it resizes it.
_RADII = 8
_ffi = FFI()
_ffi.cdef(_SOURCE.with_suffix(".h").read_text(encoding="utf-8"))


@cache
def _library(components: int, faces: int = 2) -> Any:
    return _ffi.dlopen(shared_library(_SOURCE, COMPONENTS=components, FACES=faces))


def _listed(sides: Sequence[Side], like: Sequence[Side]) -> tuple[Any, Any]:
    """Return the `side[]` and the list of bends of jump.h."""
    firsts = accumulate((len(side.bends) for side in sides), initial=0)
    listed = zip(sides, like, firsts, strict=False)
    numbers = np.array([side.numbers(other, first) for side, other, first in listed], complex)
    bends = np.array([depth for side in sides for depth in side.bends], float)
    return _ffi.from_buffer("side[]", numbers), _ffi.from_buffer("double[]", bends)


def _factors(plate: Plate, omega: np.ndarray, radius: float, orders: int) -> np.ndarray:
    """Return the factors of `hole_echoes` in jump.h, for each band."""
    factors = inverse_factors(plate.isotropic, omega.ravel(), radius, orders)
    return in_lanes(np.moveaxis(factors.reshape(orders, -1, *omega.shape), 2, 0))


@dataclass(frozen=True)
class Jumps:
    """The jumps that some ports' fields cause in one band.

    Attributes:
        band: Its number.
        lanes: The number of each of its frequencies among all, or a negative one for a spare lane.
        raw: As jump.h has them.
        counts: Of each side's functions.
    """

    band: int
    lanes: np.ndarray
    raw: np.ndarray
    counts: list[int]

    @property
    def frequencies(self) -> np.ndarray:
        """Their numbers among all."""
        return np.asarray(self.lanes[self.lanes >= 0])

    @cached_property
    def coefficients(self) -> list[np.ndarray]:
        """For each side, (its functions, ports, components, frequencies)."""
        values = (self.raw[..., 0, :] + 1j * self.raw[..., 1, :])[..., self.lanes >= 0]
        return np.split(np.ascontiguousarray(values), np.cumsum(self.counts)[:-1])

    def at(self, number: int, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the jumps at some shares of a side's length, and their derivatives by those."""
        own, angles = self.coefficients[number], np.arccos(1 - 2 * shares)[:, None]
        orders = np.arange(1, len(own) - 1)
        ends = np.array([-1, 1]) / np.pi
        values = np.hstack([np.sin(orders * angles), [1, 0] + ends * angles])
        slopes = np.hstack([orders * np.cos(orders * angles), ends + 0 * angles])
        slopes *= 2 / np.sin(angles)
        floats = own.reshape(len(own), -1).view(np.float32)
        both = (np.vstack([values, slopes]).astype("f") @ floats).view(np.complex64)
        jumps, derivatives = both.reshape(2, len(shares), *own.shape[1:])
        return jumps, derivatives


class Echoes:
    """The change in the A-scans' spectra, at rising complex ω.

    Every method is collective. The ranks share the frequencies.

    Attributes:
        pairs: (2, A-scans) of the ports' numbers among those that are in use.
    """

    def __init__(
        self, scene: Scene, omega: np.ndarray, comm: MPI.Intracomm = MPI.COMM_SELF
    ) -> None:
        self._scene, self._frequencies, self._comm = scene, len(omega), comm
        self._kept = list[Any]()
        used, numbers = np.unique(scene.pairs, return_inverse=True)
        self._ports = ports = Ports(scene.layout, used, scene.stresses is None)
        first, second = self.pairs = numbers.reshape(2, -1)
        counts = {"count": len(used), "pairs": len(first)}
        indices = {"prototype": ports.prototype, "first": first, "second": second}
        pointers = {name: self._keep("int[]", each.astype("i")) for name, each in indices.items()}
        shift = self._keep("double[]", ports.shift)
        self._array = _ffi.new("ports *", counts | pointers | {"shift": shift})
        # Spare lanes repeat the lowest frequency, which costs least.
        self._omega = np.pad(omega, (-len(omega) % LANES, 0), "edge").reshape(-1, LANES)
        self._bands = _ffi.new("band[]", len(self._omega))
        self._sources: list[Any] = []
        self._groups: dict[range, Any] = {}
        self._factors_of_a_hole = lru_cache(_RADII)(partial(_factors, scene.plate, self._omega))
        self._library = _library(len(scene.plate.speeds), 1 + scene.plate.has_wall)
        # The highest band costs most, so it goes first.
        tables = shared_map(comm, partial(band_tables, scene, ports), list(self._omega[::-1]))
        for band, fields in zip(self._bands, tables[::-1], strict=True):
            self._fill(band, fields)

    def alone(self) -> "Echoes":
        """Return a copy with the same tables, for work that this rank does by itself."""
        other = copy(self)
        other._comm = MPI.COMM_SELF
        return other

    def beside(self, sides: Sequence[Side], multiples: bool) -> "Echoes":
        """Return a copy for outlines that the echoes of some fixed sides light too.

        What goes back and forth between an outline and those sides is left out.
        """
        jumps: list[Jumps] = []
        self.response(sides, multiples=multiples, jumps=jumps)
        found = {each.band: each.raw for theirs in self._comm.allgather(jumps) for each in theirs}
        other = copy(self)
        own, bends = _listed(sides, sides)
        library = self._library
        other._sources = []
        for n in range(len(self._bands)):
            band, values = self._bands + n, _ffi.from_buffer("float[]", found[n])
            source = library.source_of(band, own, len(sides), bends, values, self._array.count)
            if not source:
                raise MemoryError
            other._sources.append(_ffi.gc(source, library.free_source))
        return other

    def response(
        self,
        sides: Sequence[Side],
        like: Sequence[Side] | None = None,
        multiples: bool = True,
        jumps: list[Jumps] | None = None,
    ) -> np.ndarray:
        """Return the spectra (A-scans, frequencies), with as many unknowns as `like` gets.

        That keeps differences smooth. Without `multiples` it takes a fraction of the time. Pieces
        of a plate's wall come last among the sides. This rank's share of the `jumps` is appended.
        """
        like, is_plain = like or sides, not multiples and jumps is None
        is_a_hole = len(sides) == 1 and len(sides[0].harmonics) == 1
        if is_plain and is_a_hole and not (self._sources or self._scene.plate.curvature):
            return self._of_a_hole(sides[0], like[0])
        own, bends = _listed(sides, like)
        returning = sum(side.loaded for side in sides) if multiples else 0
        spectra = self._blank_spectra()
        floats = _ffi.from_buffer("float[]", spectra)
        components = len(self._scene.plate.speeds)
        library = self._library
        size = group_size(self._omega, self._scene.plate.speeds[-1], like) if is_plain else 1
        groups = grouped(self._omega, size)
        # A band stays with one rank if that spares the others its tables for the multiples.
        for job in (dealt if multiples else taken)(self._comm, len(groups)):
            band = self._bands + (n := groups[job].start)
            if multiples and not band.wavenumbers:
                self._fill(band, plane_wave_tables(self._scene, self._ports, self._omega[n]))
            counts, wanted = [], _ffi.NULL
            if jumps is not None:
                counts = [library.modes_of(own + a, band) + 2 for a in range(len(sides))]
                found = np.zeros((sum(counts), self._array.count, components, 2, LANES), "f")
                wanted = _ffi.from_buffer("float[]", found)
            faces = self._sources[n : groups[job].stop] or _ffi.NULL
            group = self._group(groups[job])
            out = floats + 2 * LANES * n
            stride = 2 * self._omega.size
            if not library.echoes(
                group, self._array, own, len(sides), bends, returning, faces, out, stride, wanted
            ):
                raise MemoryError
            if jumps is not None:
                lanes = np.arange(LANES) + LANES * n + self._frequencies - self._omega.size
                jumps.append(Jumps(n, lanes, found, counts))
        return summed(self._comm, spectra)[:, -self._frequencies :]

    def _of_a_hole(self, hole: Side, like: Side) -> np.ndarray:
        """Return a lone round hole's response.

        It needs no matrix, which would be large for one of many wavelengths.
        """
        radius = abs(hole.harmonics[0])
        spectra = self._blank_spectra()
        wavenumbers = np.array([band.wavenumber for band in self._bands])
        orders = orders_of(abs(like.harmonics[0]) * wavenumbers).tolist()
        factors = self._factors_of_a_hole(radius, orders[-1])
        floats, numbers = _ffi.from_buffer("float[]", spectra), [hole.start.real, hole.start.imag]
        for job in taken(self._comm, len(self._bands)):
            n = len(self._bands) - 1 - job
            own = [*numbers, radius], orders[n], _ffi.from_buffer("float[]", factors[n])
            out = floats + 2 * LANES * n, 2 * self._omega.size
            if not self._library.hole_echoes(self._bands + n, self._array, *own, *out):
                raise MemoryError
        return summed(self._comm, spectra)[:, -self._frequencies :]

    def of_an_inclusion(self, inclusion: Inclusion, like: Inclusion, multiples: bool) -> np.ndarray:
        """Return the `response` of a solid ellipse."""
        spectra, (first, second) = self._blank_spectra(), self.pairs
        for job in taken(self._comm, len(self._bands)):
            n = len(self._bands) - 1 - job
            rim = Rim(self._scene.plate, self._omega[n], inclusion, like)
            faces = returning_waves(self._scene, self._ports, self._omega[n]) if multiples else None
            between_ports = rim.spectra(self._known_stresses(n, rim.places), faces)
            spectra[:, LANES * n : LANES * (n + 1)] = between_ports[:, first, second].T
        return summed(self._comm, spectra)[:, -self._frequencies :]

    def _known_stresses(self, band: int, places: np.ndarray) -> np.ndarray:
        """Return (frequencies, ports, stresses, places)."""
        stresses = len(self._scene.plate.speeds) + 1
        raw = np.zeros((len(places), self._array.count, stresses, 2, LANES), "f")
        buffers = _ffi.from_buffer("double[]", places), _ffi.from_buffer("float[]", raw)
        self._library.known_stresses(
            self._bands + band, self._array, buffers[0], len(places), buffers[1]
        )
        return np.asarray((raw[..., 0, :] + 1j * raw[..., 1, :]).transpose(3, 1, 2, 0))

    def _blank_spectra(self) -> np.ndarray:
        return np.zeros((self._array.pairs, self._omega.size), np.complex64)

    def _group(self, bands: range) -> Any:
        """Return the `group *` of jump.h, which is made when it is first asked for."""
        if bands not in self._groups:
            first = self._bands + bands.start
            group = _ffi.new("group *", {"count": len(bands), "bands": first, "nodes": first})
            if len(bands) > 1:
                plate, (omega, shares) = self._scene.plate, interpolation(self._omega[bands])
                reach = 2 * WIDEST_TURN * plate.speeds[-1] / abs(omega[-1] - omega[0])
                self._kept.append(nodes := _ffi.new("band *"))
                self._fill(nodes, free_space_tables(plate, omega, min(reach, self._scene.reach)))
                group.nodes, group.shares = nodes, self._keep("float[]", shares)
            self._groups[bands] = group
        return self._groups[bands]

    def _fill(self, band: Any, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            is_table = isinstance(value, np.ndarray)
            setattr(band, name, self._keep("float[]", value) if is_table else value)

    def _keep(self, kind: str, values: np.ndarray) -> Any:
        self._kept.append(np.ascontiguousarray(values))
        return _ffi.from_buffer(kind, self._kept[-1])
