"""A gradient as a first DOLFINx script would have it: shot by shot, assembling as it goes."""

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI


class PlainLoop:
    """The circle case's grid with a lumped mass, in units of cells and steps."""

    def __init__(self, cells: tuple[int, int], courant: float, columns: np.ndarray) -> None:
        grid = mesh.create_rectangle(
            MPI.COMM_SELF, [(0, 0), cells], cells, mesh.CellType.quadrilateral
        )
        space = fem.functionspace(grid, ("Lagrange", 1))
        trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
        nodal = ufl.dx(metadata={"quadrature_rule": "GLL", "quadrature_degree": 1})
        self._stiffness = petsc.assemble_matrix(
            fem.form(ufl.dot(ufl.grad(trial), ufl.grad(test)) * nodal)
        )
        self._stiffness.assemble()
        self._mass = fem.assemble_vector(fem.form(test * ufl.dx)).array / courant**2
        self._u, self._v, self._change, self._force = (fem.Function(space) for _ in range(4))
        inertia = self._change / courant**2
        tension = ufl.dot(ufl.grad(self._v), ufl.grad(self._u))
        self._kernel = fem.form(-inertia * test * ufl.dx - tension * test * nodal)
        x, y = np.rint(space.tabulate_dof_coordinates()[:, :2]).T
        self._by_rows = np.lexsort((x, y))
        self._ports = self._by_rows.reshape(cells[1] + 1, -1)[-1, columns]

    def _step(self, field: fem.Function, previous: np.ndarray, signal: np.ndarray) -> np.ndarray:
        self._stiffness.mult(field.x.petsc_vec, self._force.x.petsc_vec)
        self._force.x.array[self._ports] -= signal
        self._change.x.array[:] = -self._force.x.array / self._mass
        return 2 * field.x.array - previous + self._change.x.array

    def gradient(
        self, signals: np.ndarray, observed: np.ndarray, weights: np.ndarray, interval: int
    ) -> np.ndarray:
        """Of one shot, row by row. The arrays are (steps, ports)."""
        u, v, snapshots, traces = self._u.x.array, self._v.x.array, {}, np.zeros_like(signals)
        u[:], v[:], previous, total = 0, 0, np.zeros_like(u), np.zeros_like(u)
        for step, signal in enumerate(signals):
            traces[step] = u[self._ports]
            if step % interval == 0:
                snapshots[step] = u.copy()
            previous, u[:] = u.copy(), self._step(self._u, previous, signal)
        previous[:] = 0
        for step in reversed(range(len(signals))):
            following = self._step(
                self._v, previous, weights[step] * (traces[step] - observed[step])
            )
            if step in snapshots:
                u[:] = snapshots[step]
                self._change.x.array[:] *= u  # the mass is lumped, so the product is nodal
                fem.assemble_vector(total, self._kernel)
            previous, v[:] = v.copy(), following
        return total[self._by_rows]
