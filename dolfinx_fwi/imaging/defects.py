"""Defects: the connected parts of γ < 0.5, their sizes, and their overlap with the truth."""

from dataclasses import dataclass

import numpy as np

from dolfinx_fwi.case.sections import Specimen
from dolfinx_fwi.case.shapes import Shape, Union
from dolfinx_fwi.simulation.field import Field, grid_axes, grid_points

THRESHOLD = 0.5
_RASTER_POINTS = 400_000


@dataclass(frozen=True)
class Defect:
    """One void. SI units, case coordinates.

    Attributes:
        area: Its area; in 3D, that of the ellipse through its length and width.
        length: Its extent along its principal axis.
        width: Its extent across that; in 3D the larger of the two.
        angle: Of the principal axis, in degrees anticlockwise from x, above -90 and up to 90.
        volume: In 3D only.
    """

    centroid: tuple[float, ...]
    area: float
    length: float
    width: float
    angle: float
    min_gamma: float
    volume: float | None = None

    def outline(self) -> np.ndarray:
        """Return the ellipse of its length and width in the x-y plane, as points (n, dimension)."""
        angles = np.linspace(0, 2 * np.pi, 37)
        turn = np.exp(1j * np.radians(self.angle))
        ellipse = turn * (self.length * np.cos(angles) + 1j * self.width * np.sin(angles)) / 2
        around = np.column_stack([ellipse.real, ellipse.imag, 0 * angles])
        return np.asarray(self.centroid + around[:, : len(self.centroid)])


def _continuous(model: Field, level: float) -> Field:
    """Return γ interpolated wherever it nears `level`, since a cell-wise one gives a staircase."""
    if model.nodal:
        return model
    low = model.cells[model["gamma"] < level]
    return model.between_centres(np.isin(model.cells, low).any(axis=1))


def find_defects(model: Field, level: float = THRESHOLD) -> list[Defect]:
    """Return the connected parts of the known material where γ is below `level`, largest first."""
    if not np.any(model["gamma"] < level):
        return []
    low = _continuous(model, level).to_pyvista().clip_scalar(scalars="gamma", value=level)
    void = low.clip_scalar(scalars="alpha", value=0.5, invert=False) if low.n_cells else low
    if not void.n_cells:
        return []
    dimension = model.vertices.shape[1]
    pieces = void.connectivity().triangulate() if dimension > 1 else void.connectivity()
    corners = pieces.cell_connectivity.reshape(-1, dimension + 1)
    simplices = np.asarray(pieces.points)[corners][:, :, :dimension]
    gamma = pieces.point_data["gamma"][corners].min(axis=1)
    labels = np.asarray(pieces.cell_data["RegionId"])
    found = [
        _measure(simplices[labels == n], float(gamma[labels == n].min())) for n in np.unique(labels)
    ]
    return sorted(filter(None, found), key=lambda defect: -(defect.volume or defect.area))


def _measure(simplices: np.ndarray, min_gamma: float) -> Defect | None:
    dimension = simplices.shape[2]
    sizes = np.abs(np.linalg.det(simplices[:, 1:] - simplices[:, :1])) / np.prod(
        range(1, dimension + 1)
    )
    if not sizes.sum():
        return None
    centroid = sizes @ simplices.mean(axis=1) / sizes.sum()
    # A simplex's second moment is that of its corners and of their sum, taken together.
    offsets = simplices - centroid
    spokes = np.concatenate([offsets, offsets.sum(axis=1, keepdims=True)], axis=1)
    axes = np.linalg.eigh(np.einsum("s,ski,skj->ij", sizes, spokes, spokes))[1][:, ::-1]
    extents = np.ptp(offsets.reshape(-1, dimension) @ axes, axis=0)
    length = float(extents[0])
    width = float(extents[1:].max(initial=0))
    direction = np.append(axes[:, 0], 0)
    angle = 90 - (90 - round(np.degrees(np.arctan2(direction[1], direction[0])), 6)) % 180
    size = float(sizes.sum())
    area, volume = (np.pi / 4 * length * width, size) if dimension == 3 else (size, None)
    return Defect(tuple(centroid.tolist()), area, length, width, float(angle), min_gamma, volume)


def overlap(model: Field, truth: tuple[Shape, ...], specimen: Specimen) -> float:
    """Return the intersection over union of γ < 0.5 and the true voids, in the known material."""
    true_void, corners = Union(shapes=truth), model.vertices[model.cells]
    low = model["gamma"] < THRESHOLD
    near = true_void.distance(corners.mean(axis=1)) < np.linalg.norm(
        np.ptp(corners, axis=1), axis=1
    )
    involved = corners[near | (low[model.cells].any(axis=1) if model.nodal else low)]
    if not len(involved):
        return 0.0
    box = np.array([involved.min(axis=(0, 1)), involved.max(axis=(0, 1))])
    spacing = (np.prod(box[1] - box[0]) / _RASTER_POINTS) ** (1 / box.shape[1])
    points = grid_points(grid_axes(box, spacing))
    points = points[specimen.is_material(points)]
    gamma = _continuous(model, THRESHOLD).sample(points) if low.any() else np.ones(len(points))
    found, true = gamma < THRESHOLD, true_void.contains(points)
    return float((found & true).sum() / max(1, (found | true).sum()))
