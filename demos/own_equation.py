"""An equation of one's own: waves in a fibre composite that damps them where it is damaged.

    γ ρ ü + d(γ) u̇ - ∇·(γ ρ C(x) ∇u) = f,   d(γ) = 4 γ (1 - γ) ρ r.

The fibres fan out with x, and waves are faster along them. Only the integrands are written here:
the time step, the adjoint and the kernel follow from them.
"""

from pathlib import Path

import numpy as np
import pyvista
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

import dolfinx_fwi as fwi

rho, across, along, rate = 1600, 3000, 4500, 2e5


def stiffness(u: Expr, v: Expr, gamma: Expr) -> Expr:
    angle = 30 * (ufl.SpatialCoordinate(v)[0] - 0.02)
    fibre = ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
    C = across**2 * ufl.Identity(2) + (along**2 - across**2) * ufl.outer(fibre, fibre)
    return gamma * rho * ufl.dot(C * ufl.grad(u), ufl.grad(v))


composite = fwi.Physics(
    mass=lambda u, v, gamma: gamma * rho * u * v,
    damping=lambda u, v, gamma: 4 * gamma * (1 - gamma) * rho * rate * u * v,
    stiffness=stiffness,
    speeds=(across, along),
)
case = fwi.Case(
    specimen={"size": ["40 mm", "20 mm"]},
    array={"elements": 16, "pitch": "2 mm"},
    pulse={"frequency": "300 kHz"},
    time={"duration": "35 us"},
    mesh={"cell_size": "0.4 mm", "degree": 1},
    inversion={"iterations": 20, "bounds": (0, 1)},
    truth=[fwi.Ellipse(center=["24 mm", "9 mm"], semi_axes=["3 mm", "1.5 mm"], angle=20)],
)
capture = fwi.simulate(case, physics=composite)  # on a mesh that follows the void

coarse = case.updated(mesh={"cell_size": "0.8 mm"}, time={"duration": "12 us"})
slopes = fwi.Problem(coarse, capture, physics=composite).taylor_test()
result = fwi.invert(case, capture, physics=composite)

if MPI.COMM_WORLD.rank == 0:
    Path("out").mkdir(exist_ok=True)
    result.model.save("out/own_equation.xdmf")
    pyvista.vtk_verbosity("off")
    plotter = pyvista.Plotter(off_screen=True, window_size=[900, 560])
    grid = result.model.to_pyvista()
    plotter.add_mesh(grid, scalars="gamma", cmap="Blues_r", clim=(0, 1.2), lighting=False)
    plotter.view_xy()
    plotter.screenshot("out/own_equation.png")
    print(
        f"The Taylor slopes are {np.round(slopes, 2)}, and the IoU is {result.iou(case.truth):.2f}."
    )
    print("Wrote out/own_equation.png")
