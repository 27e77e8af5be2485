"""The echoes of a part's uneven faces, and their derivatives by each face's depth.

The wall is a long crack in a half-space, which cuts loose all that lies below it. A top face that
bears a weld's cap is a further one, which the half-space's field leaves free. So the jump across a
face is the displacement u on it. If the face moves outward by δn, reciprocity gives the change in
the A-scan between the ports i and j as Hadamard's formula,

    δd = ∫ δn (ρω² uᵢ·uⱼ - E′ εᵢ εⱼ) ds,    E′ = 4μ (1 - c_T²/c_L²),

where ε is the strain along the face. Every receiver is a source too, so one solve gives them all.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.background.faces import Face, Faces
from dolfinx_fwi.background.part import Background
from dolfinx_fwi.background.traces import KnownWaves, Pairs
from dolfinx_fwi.case.curvature import stretch
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.scattering.echoes import Echoes, Jumps
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.scattering.sides import Side

# In wavelengths: the ends over which a face's load fades and its surface waves are damped.
_FADING = 2.5
# In wavelengths: a face is cut into sides no longer than the first figure, which keeps their
# assembly cheap. No cut is made closer to another than the second.
_LONGEST_SIDE, _SHORTEST_SIDE = 5.0, 0.05
_BENDS_PER_WAVELENGTH = 14
# For Hadamard's integral, whose integrand swings twice as fast as the slowest wave.
_POINTS_PER_WAVELENGTH = 3.5
# In wavelengths: how far a wall may move without new tables.
_ROOM = 0.8
# In wavelengths: how much of the top face is modelled to either side of a cap.
_BESIDE_A_CAP = 2.0


def sides_of(
    face: Face, extent: Sequence[float], wavelength: float, mouths: Sequence[float] = ()
) -> list[Side]:
    """Return a face's sides over an extent, with a junction at each corner and each mouth."""
    (left, right), fading = extent, _FADING * wavelength
    cuts = [left, right, *mouths]
    for x in face.breaks:
        if left < x < right and np.abs(np.subtract(cuts, x)).min() > _SHORTEST_SIDE * wavelength:
            cuts.append(x)
    sides = []
    for low, high in pairwise(sorted(cuts)):
        count = int(np.ceil((high - low) / (_LONGEST_SIDE * wavelength)))
        for a, b in pairwise(np.linspace(low, high, count + 1).tolist()):
            depths = face.depth(
                np.linspace(a, b, 4 + int(_BENDS_PER_WAVELENGTH * (b - a) / wavelength))
            )
            bends = depths - np.linspace(depths[0], depths[-1], len(depths))
            ends = complex(a, face.depth(a)), complex(b, face.depth(b))
            sides.append(Side(*ends, bends=tuple(bends.tolist())))
    before, after = sides[0].start, sides[-1].end
    return [
        Side(before - fading, before, absorbs=(1, 0)),
        *sides,
        Side(after, after + fading, absorbs=(0, 1)),
    ]


class FaceEchoes:
    """The A-scans' spectra, less those of a half-space, for any faces much like the given ones.

    Every method is collective. The ranks share the frequencies.

    Args:
        background: The flat plate that lies beyond the faces, and the probe.
        faces: They set the region that is tabulated.
        omega: Rising complex frequencies.
        pairs: The two ports of each A-scan.
        duration: The latest time that counts.
        wavelength: Of longitudinal waves, at the pulse's centre frequency.
        highest: The least depth of any flaw.
        comm: The ranks that share the work.

    Attributes:
        multiples: Whether waves come again by way of a flat top face.
    """

    def __init__(
        self,
        background: Background,
        faces: Faces,
        omega: np.ndarray,
        pairs: Pairs,
        duration: float,
        wavelength: float,
        highest: float = np.inf,
        comm: MPI.Intracomm = MPI.COMM_SELF,
    ) -> None:
        self._background, self._faces, self._omega = background, faces, omega
        self._pairs, self._duration, self._wavelength = pairs, duration, wavelength
        self._comm, plate, room = comm, background.plate, _ROOM * wavelength
        depths = np.append(faces.wall.depth(faces.places), plate.thickness)
        top = min(max(depths.min() - room, depths.min() / 2), highest)
        along = np.add(faces.extent, np.array([-1, 1]) * _FADING * wavelength)
        self._box = box = np.column_stack([along, [top, depths.max() + room]])
        half_space = replace(plate, thickness=box[1, 1], has_wall=False)
        reach = float(np.hypot(np.ptp(along), box[1, 1] + 2 * wavelength))
        scene = Scene(half_space, background.layout, box, reach, top, duration, pairs)
        self._echoes = Echoes(scene, omega, comm)
        toes = np.add(
            (faces.top or faces.wall).breaks, np.array([[-1], [1]]) * _BESIDE_A_CAP * wavelength
        )
        self._extent_of_the_top = np.clip([toes.min(), toes.max()], *faces.extent).tolist()
        self.multiples = plate.has_multiples(wavelength)

    def holds(self, faces: Faces) -> bool:
        """Return whether its tables reach as far as another wall does."""
        depths = faces.wall.depth(faces.places)
        return bool(self._box[0, 1] < depths.min() and depths.max() < self._box[1, 1])

    @cached_property
    def _beyond(self) -> np.ndarray | float:
        """What the flat plate beyond the faces adds, unless they reach under the whole probe."""
        faces, (plate, layout) = self._faces, (self._background.plate, self._background.layout)
        if faces.lie_under(layout.centers[:, 0]) and not faces.top:
            return 0.0
        wall, top = (Face(faces.extent, (1,), (depth,) * 4) for depth in (plate.thickness, 0.0))
        flat = self._solved(Faces(faces.extent, wall, faces.top and top), (), None)[0]
        known = KnownWaves(layout, self._omega, self._pairs, self._duration)
        return np.asarray(known.spectra(plate)[1] - flat)

    def _sides(self, faces: Faces, flaws: Sequence[Side]) -> list[list[Side]]:
        """Return the sides of each face."""
        ends = {end for side in flaws for end in (side.start, side.end)}
        mouths = [end.real for end in ends if end.imag == faces.wall.depth(end.real)]
        groups = [sides_of(faces.wall, faces.extent, self._wavelength, mouths)]
        if faces.top:
            cap = sides_of(faces.top, self._extent_of_the_top, self._wavelength)
            groups.append([side._replace(loaded=False) for side in cap])
        return groups

    def _solved(
        self, faces: Faces, flaws: Sequence[Side], jumps: list[Jumps] | None
    ) -> tuple[np.ndarray, list[list[Side]]]:
        groups, multiples = self._sides(faces, flaws), self.multiples and not faces.top
        sides = [side for group in (*groups, flaws) for side in group]
        return self._echoes.response(sides, multiples=multiples, jumps=jumps), groups

    def of_flaws(self) -> Echoes:
        """Return the echoes of flaws that lie clear of the faces, and are lit by them too."""
        faces = self._faces
        sides = [side for group in self._sides(faces, ()) for side in group]
        return self._echoes.beside(sides, self.multiples and not faces.top)

    @cached_property
    def _sound(self) -> np.ndarray:
        return self._solved(self._faces, (), None)[0]

    def change_by(self, flaws: Sequence[Side]) -> np.ndarray:
        """Return what some flaws add to the spectra of the faces, with every wave between them."""
        return np.asarray(self._solved(self._faces, flaws, None)[0] - self._sound)

    def spectra(self, faces: Faces, flaws: Sequence[Side] = ()) -> np.ndarray:
        """Return the spectra, (A-scans, frequencies).

        A flaw that breaks the wall must end exactly on it.
        """
        return np.asarray(self._solved(faces, flaws, None)[0] + self._beyond)

    def linearised(self, faces: Faces, flaws: Sequence[Side] = ()) -> tuple[np.ndarray, np.ndarray]:
        """Return the `spectra`, and their derivatives by the faces, (numbers, A-scans, ω)."""
        jumps: list[Jumps] = []
        spectra, groups = self._solved(faces, flaws, jumps)
        derivatives = np.zeros((len(faces.numbers), *spectra.shape), np.complex64)
        blocks = np.split(derivatives, [len(faces.wall.numbers)])
        for band in jumps:
            first = 0
            for face, sides, block, outward in zip(faces, groups, blocks, (1, -1), strict=False):
                numbered = list(enumerate(sides, first))[1:-1]
                block[..., band.frequencies] = outward * self._hadamard(face, numbered, band)
                first += len(sides)
        return spectra + self._beyond, summed(self._comm, derivatives)

    def _hadamard(self, face: Face, sides: list[tuple[int, Side]], jumps: Jumps) -> np.ndarray:
        """Return the derivatives by one face's numbers in one band, if its normal points down."""
        plate, omega = self._background.plate, self._omega[jumps.frequencies]
        step = 2 * np.pi * plate.speeds[-1] / np.abs(omega).max() / _POINTS_PER_WAVELENGTH
        step, modulus = min(step, self._wavelength / 8), plate.density * plate.speed**2
        if plate.shear_speed:
            ratio = (plate.shear_speed / plate.speed) ** 2
            modulus *= 4 * ratio * (1 - ratio)
        inertia = (plate.density * plate.damped(omega) ** 2).astype("F")
        factors, moves = [], []
        for number, side in sides:
            length = side.end.real - side.start.real
            count = int(np.ceil(length / step))
            shares = (np.arange(count) + 0.5) / count
            x, (values, slopes) = side.start.real + length * shares, jumps.at(number, shares)
            arcs = length * stretch(-face.depth(x), plate.curvature)
            rates = arcs + 1j * (face.depth(x + 1e-4 * length) - face.depth(x)) * 1e4
            rates *= np.exp(1j * plate.curvature * x)
            along = np.column_stack([rates.real, rates.imag]) / np.abs(rates)[:, None]
            along = along if plate.shear_speed else np.ones((count, 1))
            strains = np.einsum(
                "xpcf,xc->xpf", slopes, (along / np.abs(rates)[:, None]).astype("f")
            )
            strains *= np.complex64(1j * np.sqrt(modulus))
            factors.append(np.concatenate([values * np.sqrt(inertia), strains[:, :, None]], axis=2))
            # δn ds is the change in depth times the true length of dx.
            moves.append(face.derivatives(x) * arcs[:, None] / count)
        # (frequencies, places, terms, ports). The integrand is a sum of products of these.
        fields = np.concatenate(factors).transpose(3, 0, 2, 1)
        moved = np.concatenate(moves)
        first, second = self._echoes.pairs
        found = np.zeros((moved.shape[1], len(first), len(omega)), np.complex64)
        for out, weights in zip(found, moved.T.astype("f"), strict=True):
            near = fields[:, weights != 0]
            loaded = near * weights[weights != 0, None, None]
            shape = len(omega), -1, fields.shape[-1]
            out[:] = (near.reshape(shape).mT @ loaded.reshape(shape))[:, first, second].T
        return found
