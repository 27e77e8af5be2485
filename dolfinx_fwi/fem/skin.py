"""The outer faces of a user's mesh, and the faults that its cells can have."""

from dataclasses import dataclass

import basix
import numpy as np
from dolfinx.mesh import Mesh
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from dolfinx_fwi.fem.domain import cell_nodes, geometry_basis, owned_cells, vertex_names
from dolfinx_fwi.runtime.parallel import joined

# In facet sizes: an element this close to a face lies on it.
_ON_A_FACE = 0.15
# Facets whose normals are closer than this cosine belong to one smooth face.
_SMOOTH = 0.8
_NEAREST = 8


@dataclass(frozen=True)
class Skin:
    """The facets that belong to one cell alone, whole on every rank.

    Attributes:
        middles: Of those facets, (n, dimension).
        normals: Theirs, into the part.
        radii: From each middle to the farthest corner.
        vertices: All of the mesh's.
        pieces: How many sets of cells share no vertex.
        folds: Places at which a cell is turned over itself or over its neighbour.
    """

    middles: np.ndarray
    normals: np.ndarray
    radii: np.ndarray
    vertices: np.ndarray
    pieces: int
    folds: np.ndarray

    @classmethod
    def of(cls, mesh: Mesh) -> "Skin":
        """Return the skin of a mesh. Collective."""
        names = joined(mesh.comm, vertex_names(mesh)[owned_cells(mesh)])
        corners = joined(mesh.comm, cell_nodes(mesh)[:, : names.shape[1]])
        _, first, cells = np.unique(names, return_index=True, return_inverse=True)
        vertices = corners.reshape(cells.size, -1)[first]
        links = np.repeat(cells[:, 0], cells.shape[1]), cells.ravel()
        graph = sparse.coo_array((np.ones(cells.size, bool), links), (len(first),) * 2)

        local = np.array(basix.topology(mesh.basix_cell())[mesh.topology.dim - 1])
        facets = corners[:, local].reshape(-1, *local.shape[1:], corners.shape[2])
        middles = facets.mean(axis=1)
        normals = _unit_normals(facets)
        inwards = np.repeat(corners.mean(axis=1), len(local), axis=0) - middles
        normals *= np.sign(np.sum(normals * inwards, axis=1, keepdims=True))
        keys = np.sort(cells[:, local].reshape(len(facets), -1))
        order = np.lexsort(keys.T)
        twins = np.flatnonzero(np.all(np.diff(keys[order], axis=0) == 0, axis=1))
        one, other = order[twins], order[twins + 1]
        # The two cells of a facet must lie on its two sides.
        overlaps = middles[one[np.sum(normals[one] * normals[other], axis=1) > 0]]
        outer = np.delete(order, np.append(twins, twins + 1))
        return cls(
            middles[outer],
            normals[outer],
            np.linalg.norm(facets[outer] - middles[outer, None], axis=2).max(axis=1),
            vertices,
            connected_components(graph, directed=False)[0],
            np.vstack([_twisted(mesh), overlaps]),
        )

    def seams(self) -> np.ndarray:
        """Return places at which two outer facets lie back to back."""
        near, height, aside = self._neighbours(self.middles)
        is_opposed = np.einsum("pd,pnd->pn", self.normals, self.normals[near]) < -0.99
        touches = (np.abs(height) < 0.01 * self.radii[near]) & (aside < self.radii[near])
        return np.asarray(self.middles[np.any(is_opposed & touches, axis=1)])

    def inward_normals(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the normal of the face nearest to each point, and whether it lies on that face."""
        near, height, aside = self._neighbours(points)
        radii, rows = self.radii[near], np.arange(len(points))
        gaps = np.hypot(height, np.maximum(aside - radii, 0)) / (2 * radii)
        nearest = self.normals[near[rows, gaps.argmin(axis=1)]]
        # Blending the facets about a point gives a curved face its true normal.
        is_alike = np.einsum("pd,pnd->pn", nearest, self.normals[near]) > _SMOOTH
        weights = np.maximum(1 - np.hypot(height, aside) / (2 * radii), 0) * is_alike
        normals = np.einsum("pn,pnd->pd", weights, self.normals[near]) + 1e-9 * nearest
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return normals, gaps.min(axis=1) < _ON_A_FACE

    def _neighbours(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the facets near each point, its height over them, and its distance along them."""
        count = min(_NEAREST, len(self.middles))
        distance, near = KDTree(self.middles).query(points, list(range(1, count + 1)))
        height = np.sum((points[:, None] - self.middles[near]) * self.normals[near], axis=2)
        return near, height, np.sqrt(np.maximum(distance**2 - height**2, 0))


def _unit_normals(facets: np.ndarray) -> np.ndarray:
    """Return the unit normals of facets (n, corners, dimension), in either sense."""
    if facets.shape[2] == 1:
        return np.ones((len(facets), 1))
    chord = facets[:, -1] - facets[:, 0]
    if facets.shape[2] == 2:
        normals = chord[:, ::-1] * [1, -1]
    else:
        normals = np.cross(chord, facets[:, 2] - facets[:, 1])
    return np.asarray(normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300))


def _twisted(mesh: Mesh) -> np.ndarray:
    """Return the middles of all ranks' cells whose Jacobian changes its sign."""
    nodes = cell_nodes(mesh)
    reference = basix.geometry(mesh.basix_cell())
    # A corner may be flat, or a little beyond flat, and the cell still sound for its quadrature.
    inner = 0.9 * reference + 0.1 * reference.mean(axis=0)
    sizes = np.linalg.det(np.einsum("kqn,cnd->cqdk", geometry_basis(mesh, inner, 1)[1:], nodes))
    return joined(mesh.comm, nodes[sizes.min(axis=1) * sizes.max(axis=1) < 0].mean(axis=1))
