"""The grid in which an outline is immersed, and the points that stand for its metal."""

import math
from dataclasses import dataclass

import basix
import numpy as np

from dolfinx_fwi.background.band import Passband
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.case.outline import Outline
from dolfinx_fwi.fem.pieces import Lattice

DEGREE = 4
# In shear wavelengths at the band's top: a cell's side, and the sponge at an absorbing face.
CELL, _SPONGE = 0.72, 5.0


def sponge_length(material: Plate, top: float) -> float:
    """Return how far a part must go on through an absorbing face, for a band with this top."""
    return (_SPONGE + 3 * CELL) * material.speeds[-1] / top


def field_values(area: float, material: Plate, band: Passband) -> float:
    """Return how many real numbers hold one port's field in some area."""
    nodes = area * (DEGREE * band.top / (CELL * material.speeds[-1])) ** 2
    return float(4 * nodes * len(band.omega))


@dataclass(frozen=True)
class CellGrid:
    """Square cells, in the coordinates of a case whose probe lies at the height `level`.

    Attributes:
        kept: The corners of the box within the sponges.
        sponge: The length of those.
    """

    cells: Lattice
    kept: np.ndarray
    sponge: float
    level: float

    @classmethod
    def about(
        cls, outline: Outline, bounds: np.ndarray, level: float, longest: float
    ) -> "CellGrid":
        """Return cells of at most some length, which go on beyond the finite `bounds`.

        The face under the probe lies on a line of the grid, and so does a plate's back wall.
        """
        absorbs = np.isfinite(bounds)
        places = np.column_stack([outline.nodes.real, outline.nodes.imag])
        corners = np.where(absorbs, bounds, [places.min(axis=0), places.max(axis=0)])
        cell = corners[1, 1] / math.ceil(corners[1, 1] / longest)
        origin = np.array([corners[0, 0], 0.0])
        outwards = np.array([[-1], [1]])
        lines = outwards * np.ceil(outwards * (corners - origin) / cell - 1e-6)
        layers = math.ceil(_SPONGE / CELL)
        padded = lines + outwards * layers * absorbs

        def in_case(counts: np.ndarray) -> np.ndarray:
            x, depths = (origin + cell * counts).T
            return np.column_stack([x, level - depths[::-1]])

        low, high = in_case(padded)
        cells = Lattice(low, high, np.ptp(padded, axis=0).astype(int))
        return cls(cells, in_case(lines), layers * cell, level)

    @property
    def cell(self) -> float:
        """A cell's side."""
        return float(self.cells.sides[0])

    def in_case(self, points: np.ndarray) -> np.ndarray:
        """Return the case's (x, y) of points x + i depth."""
        return np.column_stack([points.real, self.level - points.imag])

    def cells_about(self, box: np.ndarray) -> np.ndarray:
        """Return the corners of the cells that a box of x and depth needs, in the case's terms."""
        corners = np.sort(self.in_case(box @ [1, 1j]), axis=0)
        # A point beyond a face takes its field from within.
        return np.asarray(np.clip(corners + 2 * self.cell * np.array([[-1], [1]]), *self.kept))

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the points x + i depth and the areas with which its cells are integrated."""
        rule = basix.CellType.interval, 2 * DEGREE - 1, basix.QuadratureType.gll
        shares, weights = (np.ravel(each) for each in basix.make_quadrature(*rule))
        # A point on a cell's side must take that cell's own strain.
        shares = shares.clip(1e-4, 1 - 1e-4)
        counts = np.rint(np.ptp(self.kept, axis=0) / self.cell).astype(int)
        x, y = (
            low + self.cell * (np.arange(count)[:, None] + shares).ravel()
            for low, count in zip(self.kept[0], counts, strict=True)
        )
        widths, heights = (np.tile(self.cell * weights, count) for count in counts)
        return (x[:, None] + 1j * (self.level - y)).ravel(), np.outer(widths, heights).ravel()
