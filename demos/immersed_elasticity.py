"""A steel ring from an STL file, which hangs on a wall under its own weight.

    -∇·σ(u) = ρ g in Ω,   σ = λ tr(ε) I + 2 μ ε,   ε = sym ∇u.

The faces are free, which needs no term. The wall is a face of the mesh, and holds the ring where
it cuts it:  ∫_Ω σ(u) : ε(v) = ∫_Ω ρ g·v.
"""

from pathlib import Path

import numpy as np
import pyvista
import ufl
from mpi4py import MPI

import dolfinx_fwi as fwi  # isort: skip
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

comm, stl = MPI.COMM_WORLD, Path("out/ring.stl")
if comm.rank == 0:  # a CAD export in millimetres would serve as well
    stl.parent.mkdir(exist_ok=True)
    pyvista.ParametricTorus(ringradius=40, crosssectionradius=9, clean=True).save(stl)
comm.Barrier()

corners = [(-0.035, -0.05, -0.01), (0.05, 0.05, 0.01)]
box = mesh.create_box(comm, corners, (13, 15, 3), mesh.CellType.hexahedron)
part = fwi.immerse(box, fwi.Stl(file=stl, unit="1 mm"), degree=2, depth=1)

V = fem.functionspace(box, ("Lagrange", 2, (3,)))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
lame, mu, weight = 110e9, 80e9, ufl.as_vector([0, 0, -7850 * 9.81])
strain = ufl.sym(ufl.grad(u))
stress = lame * ufl.tr(strain) * ufl.Identity(3) + 2 * mu * strain
a = ufl.inner(stress, ufl.sym(ufl.grad(v))) * part.dx
L = ufl.dot(weight, v) * part.dx

wall = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], corners[0][0]))
uh = LinearProblem(
    a,
    L,
    u=fem.Function(V, name="u"),
    bcs=[fem.dirichletbc(np.zeros(3), wall, V), part.inactive(V)],
    entity_maps=part.entity_maps,
    petsc_options_prefix="ring",
    petsc_options={
        "ksp_type": "preonly",
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "mumps",
    },
).solve()

volume = comm.allreduce(fem.assemble_scalar(fem.form(1 * part.dx, entity_maps=part.entity_maps)))
grid = part.to_pyvista(uh)
if comm.rank == 0:
    grid["sag (µm)"] = -1e6 * grid["u"][:, 2]
    pyvista.vtk_verbosity("off")
    plotter = pyvista.Plotter(off_screen=True, window_size=[900, 600])
    plotter.add_mesh(grid, color="grey", opacity=0.15)
    plotter.add_mesh(
        grid.warp_by_vector("u", factor=0.02 / np.abs(grid["u"]).max()), scalars="sag (µm)"
    )
    plotter.view_vector((0.4, -1, 0.6))
    plotter.screenshot("out/immersed_elasticity.png")
    print(f"{1e6 * volume:.2f} cm³ of steel sag by {grid['sag (µm)'].max():.3f} µm.")
    print("Wrote out/immersed_elasticity.png")
