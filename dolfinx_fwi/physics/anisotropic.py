"""Elastic waves in an anisotropic solid:  ρ ü - ∇·σ = f,  σ_ij = C_ijkl ε_kl."""

from dataclasses import dataclass

import numpy as np
import ufl
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from dolfinx_fwi.physics.waves import Expression, Waves, constant

# Voigt's number of each pair of axes, in a 3 × 3 and in a 6 × 6 matrix.
_VOIGT = {3: np.array([[0, 2], [2, 1]]), 6: np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])}
# Surface waves are about this much slower than the slowest bulk wave.
_SURFACE_RATIO = 0.92


@dataclass(frozen=True, eq=False)
class AnisotropicWaves(Waves):
    """`tensor` is C in the case's axes; in plane strain, its part in the plane."""

    tensor: np.ndarray

    @classmethod
    def from_voigt(
        cls, density: float, matrix: np.ndarray, angles: tuple[float, ...], dimension: int
    ) -> "AnisotropicWaves":
        """Return a solid that is turned by `angles` in degrees: about z, or about x, y and z."""
        pairs = _VOIGT[len(matrix)]
        turn = Rotation.from_euler("xyz", (0, 0, 0, *angles)[-3:], degrees=True).as_matrix()
        turn = turn[:dimension, : len(pairs)]
        tensor = matrix[pairs[:, :, None, None], pairs]
        tensor = np.einsum("ia,jb,kc,ld,abcd->ijkl", turn, turn, turn, turn, tensor, optimize=True)
        return cls(density, float(_phase_speeds(tensor, density).max()), tensor)

    @property
    def slowest_speed(self) -> float:
        return _SURFACE_RATIO * float(_phase_speeds(self.tensor, self.density).min())

    def shape(self, dimension: int) -> tuple[int, ...]:
        return (dimension,)

    def stiffness_density(self, u: Expression, v: Expression) -> Expression:
        """∂_j v_i C_ijkl ∂_l u_k."""
        i, j, k, m = ufl.indices(4)
        return v[i].dx(j) * constant(v, self.tensor)[i, j, k, m] * u[k].dx(m)

    def impedance(self, v: Expression) -> Expression:
        """√(ρ Γ_ii) for each component, with Γ the Christoffel matrix along the normal."""
        n = ufl.FacetNormal(ufl.domain.extract_unique_domain(v))
        j, m = ufl.indices(2)
        tensor = constant(v, self.density * self.tensor)
        return sum(ufl.sqrt(tensor[i, j, i, m] * n[j] * n[m]) * v[i] for i in range(len(v)))

    def travel_times(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return when energy arrives, which is with the last plane wave to get there."""
        normals = _directions(len(self.tensor))
        slowness = (normals @ normals.T / _phase_speeds(self.tensor, self.density)[:, -1]).max(
            axis=1
        )
        rays = ends - starts[:, None]
        lengths = np.linalg.norm(rays, axis=2)
        return lengths * slowness[KDTree(normals).query(rays / (lengths[..., None] + 1e-300))[1]]


def _directions(dimension: int) -> np.ndarray:
    """Return evenly spread unit vectors."""
    turns = np.arange(1440)
    height = (2 * turns + 1) / len(turns) - 1 if dimension == 3 else 0 * turns
    angle = np.pi * turns * (3 - np.sqrt(5) if dimension == 3 else 2 / len(turns))
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])[:, :dimension]


def _phase_speeds(tensor: np.ndarray, density: float) -> np.ndarray:
    """Return the phase speeds, (directions, modes), rising, from the Christoffel equation."""
    normals = _directions(len(tensor))
    christoffel = np.einsum("ijkl,nj,nl->nik", tensor, normals, normals)
    return np.sqrt(np.linalg.eigvalsh(christoffel) / density)
