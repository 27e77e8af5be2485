"""What small changes of a sound part add to its A-scans. None needs a further march.

By reciprocity, a change of the stiffness and the mass changes the A-scan between the ports i and j
by  δd = -uᵢᵀ (δK - ω² δM) uⱼ.  So each change is a sum of products of the two ports' fields:

    a face that moves outwards by δn:   ∫ δn (ρω² uᵢ·uⱼ - σᵢ σⱼ / E') ds, with σ along the face,
    a short crack of depth a from it:   1.258 π a² σᵢ σⱼ / E',
    a small round hole of area A:       A [(4 σᵢ:σⱼ - tr σᵢ tr σⱼ) / E' - ρω² uᵢ·uⱼ].

E' = 4μ (1 - c_T²/c_L²) is the modulus in plane strain.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.sound_part import SoundPart
from dolfinx_fwi.background.traces import Pairs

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

    def total(self, pairs: Pairs) -> np.ndarray:
        """Return the change by all points together, (A-scans, frequencies)."""
        fields = self.fields.reshape(len(self.fields), -1, self.fields.shape[-1])
        return np.asarray((fields.mT @ fields)[:, *pairs].T)

    def matched(self, spectra: np.ndarray, pairs: Pairs) -> np.ndarray:
        """Return each point's sum of its change times some spectra (A-scans, frequencies)."""
        ports, sums = self.fields.shape[-1], np.zeros(self.fields.shape[2], complex)
        for fields, values in zip(self.fields, spectra.T, strict=True):
            matrix = np.zeros((ports, ports), np.complex64)
            np.add.at(matrix, pairs, values)
            sums += np.einsum("cpi,cpi->p", fields @ matrix, fields)
        return sums


type KernelAt = Callable[[SoundPart, np.ndarray], Kernel]


def plane_modulus(material: Plate) -> float:
    """Return E'."""
    shear = material.speeds[-1]
    return 4 * material.density * shear**2 * (1 - (shear / material.speed) ** 2)


def _inertia(part: SoundPart, points: np.ndarray) -> np.ndarray:
    factors = np.sqrt(part.material.density) * part.band.omega
    return np.asarray(part.displacements(points) * factors.astype("F")[:, None, None, None])


def _along_the_face(part: SoundPart, points: np.ndarray) -> np.ndarray:
    """Return σ / √E'. On a free face, the stress along it is the trace."""
    stresses = part.stresses(points)
    return np.asarray(
        (stresses[:, :1] + stresses[:, 2:]) / np.float32(np.sqrt(plane_modulus(part.material)))
    )


def by_the_faces(part: SoundPart, modes: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Return the derivatives by some displacements of the outline's nodes, (modes, nodes)."""
    outline = part.outline
    points = (outline.nodes + np.outer(_SHARES, outline.sides)).ravel()
    moves = [(1 - share) * modes + share * modes[:, outline.following] for share in _SHARES]
    areas = np.hstack([(move * (-1j * outline.sides).conj()).real / 2 for move in moves])
    fields = [_inertia(part, points), np.complex64(1j) * _along_the_face(part, points)]
    return Kernel(np.concatenate(fields, axis=1)).summed(areas, pairs)


def by_the_shear_speed(
    part: SoundPart, points: np.ndarray, areas: np.ndarray, pairs: Pairs
) -> np.ndarray:
    """Return the derivative by its logarithm, from points that stand for some areas."""
    (c11, _, _, mu), (xx, xz, zz) = part.material.moduli, part.stresses(points).swapaxes(0, 1)
    # The two shears stiffen. With the wave speed kept, the dilatation softens by as much.
    fields = np.stack([(xx - zz) / 2, xz, np.complex64(0.5j * mu / (c11 - mu)) * (xx + zz)], axis=1)
    return -Kernel(fields * np.sqrt(2 * areas / mu).astype("f")[:, None]).total(pairs)


def short_cracks(part: SoundPart, points: np.ndarray) -> Kernel:
    """Return the kernel of cracks from points of a face, over their depths squared."""
    return Kernel(np.float32(np.sqrt(_EDGE_CRACK * np.pi)) * _along_the_face(part, points))


def small_holes(part: SoundPart, points: np.ndarray) -> Kernel:
    """Return the kernel of round holes, over their diameters squared."""
    xx, xz, zz = part.stresses(points).swapaxes(0, 1)
    root = np.float32(np.sqrt(2))
    stresses = np.stack([xx + zz, root * (xx - zz), 2 * root * xz], axis=1)
    stresses /= np.float32(np.sqrt(plane_modulus(part.material)))
    fields = np.concatenate([stresses, np.complex64(1j) * _inertia(part, points)], axis=1)
    return Kernel(np.float32(np.sqrt(np.pi / 4)) * fields)
