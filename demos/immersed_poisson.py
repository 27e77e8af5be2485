"""Poisson's equation on a flower that the mesh does not follow, by Nitsche's method.

    -Δu = f in Ω,   u = g on Γ.

The condition on Γ is imposed weakly. The skew form is stable however small a cut is:

    ∫_Ω ∇u·∇v - ∫_Γ ∂ₙu v + ∫_Γ (u - g) (∂ₙv + β v / h) = ∫_Ω f v.

Run it with `mpirun -n 2 python demos/immersed_poisson.py`.
"""

from pathlib import Path

import numpy as np
import pyvista
import ufl
from mpi4py import MPI

import dolfinx_fwi as fwi  # isort: skip
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem


def flower(points: np.ndarray) -> np.ndarray:
    x, y = points.T
    return np.hypot(x, y) - 0.7 - 0.15 * np.cos(5 * np.arctan2(y, x))


box = mesh.create_rectangle(
    MPI.COMM_WORLD, [(-1, -1), (1, 1)], (24, 24), mesh.CellType.quadrilateral
)
shape = fwi.LevelSet(function=flower) - fwi.Circle(center=(0.1, 0), radius=0.2)
part = fwi.immerse(box, shape, degree=2)

V = fem.functionspace(box, ("Lagrange", 2))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
x, n, h = ufl.SpatialCoordinate(box), part.normal, ufl.CellDiameter(box)
g = ufl.sin(4 * x[0]) * ufl.cos(3 * x[1])  # the exact solution
f = -ufl.div(ufl.grad(g))

weak = ufl.dot(ufl.grad(v), n) + 40 / h * v
a = ufl.dot(ufl.grad(u), ufl.grad(v)) * part.dx + (weak * u - ufl.dot(ufl.grad(u), n) * v) * part.ds
L = f * v * part.dx + weak * g * part.ds
uh = LinearProblem(
    a,
    L,
    u=fem.Function(V, name="u"),
    bcs=[part.inactive(V)],
    entity_maps=part.entity_maps,
    petsc_options_prefix="poisson",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
).solve()

squared = fem.assemble_scalar(fem.form((uh - g) ** 2 * part.dx, entity_maps=part.entity_maps))
error = np.sqrt(box.comm.allreduce(squared))

grid, points = part.to_pyvista(uh), np.pad(part.points, ((0, 0), (0, 1)))
if box.comm.rank == 0:
    Path("out").mkdir(exist_ok=True)
    pyvista.vtk_verbosity("off")
    plotter = pyvista.Plotter(shape=(1, 2), off_screen=True, window_size=[1100, 560])
    plotter.add_mesh(grid, scalars="u", cmap="RdBu_r", lighting=False)
    plotter.view_xy()
    plotter.subplot(0, 1)
    plotter.add_mesh(grid.copy(), scalars="alpha", cmap="Blues", clim=(0, 1), lighting=False)
    plotter.add_points(points, color="darkorange", point_size=1.5)
    plotter.link_views()
    plotter.screenshot("out/immersed_poisson.png")
    print(f"The L2 error is {error:.2e}. Wrote out/immersed_poisson.png")
