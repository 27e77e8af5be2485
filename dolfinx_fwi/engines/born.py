"""What small changes of a sound part add to its A-scans. None needs a further march.

By reciprocity, a change of the stiffness and the mass changes the A-scan between the ports i and j
by  δd = -uᵢᵀ (δK - ω² δM) uⱼ.  So each change is a sum of products of the two ports' fields:

    a change of the stiffness by δC:    -∫ εᵢᵀ δC εⱼ dA,
    a face that moves outwards by δn:   ∫ δn (ρω² uᵢ·uⱼ - σᵢ σⱼ / E') ds, with σ along the face,
    a short crack of depth a from it:   1.258 π a² σᵢ σⱼ / E',
    a buried one of length 2a:          2π a² tᵢ·tⱼ / E', with the traction t on it,
    a small round hole of area A:       A [(4 σᵢ:σⱼ - tr σᵢ tr σⱼ) / E' - ρω² uᵢ·uⱼ].

E' = 4μ (1 - c_T²/c_L²) is the modulus in plane strain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.traces import Pairs
from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.engines.materials import MaterialMap
from dolfinx_fwi.engines.sound_part import OutlinedPart

# The square of an edge crack's factor on its stress intensity.
_EDGE_CRACK = 1.258
# Gauss's two points on a side.
_SHARES = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


@dataclass(frozen=True)
class Kernel:
    """At each point, the change is the sum of fieldsᵢ fieldsⱼ over their components.

    Attributes:
        fields: (frequencies, components, points, ports).
    """

    fields: np.ndarray

    def at_each(self, pairs: Pairs) -> np.ndarray:
        """Return the change by each point, (points, A-scans, frequencies)."""
        changes = np.empty((len(self.fields), self.fields.shape[2], len(pairs[0])), np.complex64)
        for out, fields in zip(changes, self.fields, strict=True):
            out[:] = np.sum(fields[..., pairs[0]] * fields[..., pairs[1]], axis=0)
        return np.ascontiguousarray(changes.transpose(1, 2, 0))

    def summed(self, weights: np.ndarray, pairs: Pairs) -> np.ndarray:
        """Return the change by each row of weights (rows, points), (rows, A-scans, frequencies)."""
        changes = np.empty((len(self.fields), len(weights), len(pairs[0])), np.complex64)
        factors = weights.astype(np.float32)
        for out, fields in zip(changes, self.fields, strict=True):
            by_point = np.ascontiguousarray(fields.transpose(1, 2, 0))
            products = np.ascontiguousarray((by_point @ by_point.mT)[:, *pairs])
            out[:] = (factors @ products.view(np.float32)).view(np.complex64)
        return np.ascontiguousarray(changes.transpose(1, 2, 0))

    def matched(self, matrices: np.ndarray) -> np.ndarray:
        """Return each point's sum of its change times some spectra, which are `by_ports`."""
        sums = np.zeros(self.fields.shape[2], complex)
        for fields, matrix in zip(self.fields, matrices, strict=True):
            sums += np.einsum("cpi,cpi->p", fields @ matrix, fields)
        return sums


def by_ports(spectra: np.ndarray, pairs: Pairs, ports: int) -> np.ndarray:
    """Return spectra (A-scans, frequencies) as a matrix (ports, ports) for each frequency."""
    matrices = np.zeros((spectra.shape[1], ports, ports), np.complex64)
    np.add.at(matrices.transpose(1, 2, 0), pairs, spectra)
    return matrices


type KernelAt = Callable[[OutlinedPart, np.ndarray], Kernel]


def plane_modulus(material: Plate) -> float:
    """Return E'."""
    shear = material.speeds[-1]
    return 4 * material.density * shear**2 * (1 - (shear / material.speed) ** 2)


def _inertia(part: OutlinedPart, points: np.ndarray) -> np.ndarray:
    """Return √ρ ω u."""
    density, _ = part.materials.at(points)
    factors = np.outer(part.band.omega, np.sqrt(density)).astype("F")
    return np.asarray(part.displacements(part.band.omega, points) * factors[:, None, :, None])


def _along_the_face(part: OutlinedPart, points: np.ndarray) -> np.ndarray:
    """Return σ / √E'. On a free face, the stress along it is the trace."""
    tangents = part.outline.tangents(part.outline.nearest(points))
    unit = np.column_stack([tangents.real**2, tangents.imag**2, tangents.real * tangents.imag])
    _, stiffness = part.materials.at(points)
    compliance = np.einsum("pi,pij,pj->p", unit, np.linalg.inv(stiffness), unit)
    stresses = part.stresses(part.band.omega, points)
    return np.asarray((stresses[:, :1] + stresses[:, 2:]) * np.sqrt(compliance, dtype="f")[:, None])


def by_the_faces(part: OutlinedPart, moves: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Return the derivatives by some displacements of the outline's nodes, (moves, nodes)."""
    outline = part.outline
    points = (outline.nodes + np.outer(_SHARES, outline.sides)).ravel()
    at_points = [(1 - share) * moves + share * moves[:, outline.following] for share in _SHARES]
    areas = np.hstack([(each * (-1j * outline.sides).conj()).real / 2 for each in at_points])
    fields = [_inertia(part, points), np.complex64(1j) * _along_the_face(part, points)]
    return Kernel(np.concatenate(fields, axis=1)).summed(areas, pairs)


def by_the_materials(
    part: OutlinedPart, others: Sequence[MaterialMap], omega: np.ndarray, pairs: Pairs, finely: bool
) -> np.ndarray:
    """Return what slightly other stiffnesses add, (others, A-scans, frequencies).

    A change that fills the part is summed over its lattice. One that moves a boundary must be
    summed `finely`, as the march itself integrates.
    """
    if finely:
        points, areas = part.quadrature()
    else:
        lattice, in_metal = part.lattice()
        points, areas = lattice[in_metal], abs(lattice[1, 0] - lattice[0, 0]) ** 2
    # The waves along the probe's face are left out of the A-scans, and the lattice is too coarse
    # for them.
    areas = areas * ramp(np.abs(points.imag) * part.band.top / part.materials.own.speed - 0.25)
    _, stiffness = part.materials.at(points)
    changes = np.array([(stiffness - other.at(points)[1]) for other in others])
    is_changed = changes.any(axis=(0, 2, 3))
    changes = (changes * areas[:, None, None])[:, is_changed].astype(np.float32)
    found = np.empty((len(others), len(pairs[0]), len(omega)), np.complex64)
    for number, strains in enumerate(part.strains(omega, points[is_changed])):
        by_point = np.ascontiguousarray(strains.swapaxes(0, 1))
        flat = by_point.reshape(-1, by_point.shape[-1])
        for out, change in zip(found, changes, strict=True):
            stresses = (change @ by_point.view(np.float32)).view(np.complex64)
            out[:, number] = (flat.T @ stresses.reshape(flat.shape))[pairs]
    return found


def short_cracks(part: OutlinedPart, points: np.ndarray) -> Kernel:
    """Return the kernel of cracks from points of a face, over their depths squared."""
    return Kernel(np.float32(np.sqrt(_EDGE_CRACK * np.pi)) * _along_the_face(part, points))


def small_cracks(part: OutlinedPart, points: np.ndarray, directions: np.ndarray) -> Kernel:
    """Return the kernel of buried cracks along some directions, over their half lengths squared."""
    xx, xz, zz = part.stresses(part.band.omega, points).swapaxes(0, 1)
    doubled = (directions**2).astype("F")[:, None]
    mean, half_difference = (xx + zz) / 2, (xx - zz) / 2
    opening = mean - half_difference * doubled.real - xz * doubled.imag
    sliding = xz * doubled.real - half_difference * doubled.imag
    scale = np.float32(np.sqrt(2 * np.pi / plane_modulus(part.materials.own)))
    return Kernel(scale * np.stack([opening, sliding], axis=1))


def small_holes(part: OutlinedPart, points: np.ndarray) -> Kernel:
    """Return the kernel of round holes, over their diameters squared."""
    xx, xz, zz = part.stresses(part.band.omega, points).swapaxes(0, 1)
    area = np.float32(np.sqrt(np.pi / 4))
    scale = area / np.float32(np.sqrt(plane_modulus(part.materials.own)))
    fields = np.empty((len(xx), 5, *xx.shape[1:]), np.complex64)
    fields[:, 0] = scale * (xx + zz)
    fields[:, 1] = scale * np.float32(np.sqrt(2)) * (xx - zz)
    fields[:, 2] = scale * np.float32(np.sqrt(8)) * xz
    fields[:, 3:] = np.complex64(1j * area) * _inertia(part, points)
    return Kernel(fields)
