"""The few cells of a conforming mesh that would set its time step: at tips, toes and short edges.

Their stiffness K_t is added to the mass as K_t / ω_max², where ω_max is the highest frequency that
the step allows. So no mode of theirs is higher. A wave of frequency ω finds them softer by the
share (ω / ω_max)² alone, and their weight stays the same (selective mass scaling; Olovsson,
Simonsson and Unosson, Int. J. Numer. Methods Eng. 63, 2005).
"""

import numpy as np
from dolfinx.mesh import Mesh, compute_midpoints

from dolfinx_fwi.fem.domain import owned_cells
from dolfinx_fwi.fem.medium import Medium
from dolfinx_fwi.runtime.parallel import joined

# Their rows take a solve in each step, so they are at most this share of the cells, and so many.
_SHARE, _MOST = 0.025, 200
# That pays if the time step grows by this factor.
_WORTHWHILE = 1.7


def thin_cells(mesh: Mesh, medium: Medium) -> np.ndarray | None:
    """Return this rank's thin quadrilaterals, or None if no rank has any. Collective."""
    cells = owned_cells(mesh)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells][:, [0, 1, 3, 2]], :2] @ [1, 1j]
    after, before = (np.roll(corners, way, axis=1) - corners for way in (-1, 1))
    heights = np.abs((after.conj() * before).imag) / np.maximum(np.abs(after), np.abs(before))
    speeds = np.array([each.speed for each in medium.materials])
    owners = medium.owners(compute_midpoints(mesh, 2, cells)[:, :2])
    crossings = heights.min(axis=1) / speeds[owners]
    ordered = np.sort(joined(mesh.comm, crossings))
    # Cells that are alike but for rounding stay together, on any number of ranks.
    enough = 0.999 * ordered[min(int(_SHARE * len(ordered)), _MOST)]
    return cells[crossings < enough] if enough > _WORTHWHILE * ordered[0] else None
