"""Gauss–Newton for the centre and the radius of a hole, with error bars from the Hessian.

With the model m(x), the residual r = F(m) - d and the Jacobian J of F, each step solves

    H δx = -(∂m/∂x)ᵀ Jᵀ r,   H = (∂m/∂x)ᵀ JᵀJ (∂m/∂x).

If the residual is white noise of variance σ², the covariance of x is σ² H⁻¹. Neighbouring samples
share their noise, so the variance counts for each sample of a correlation time. These bars hold
the noise alone: a soft edge on a grid leaves a bias of its own.
"""

from pathlib import Path

import numpy as np
import pyvista
from mpi4py import MPI

import dolfinx_fwi as fwi

truth = np.array([17.0, 10.0, 2.0])  # in millimetres
case = fwi.Case(
    specimen={"size": ["30 mm", "20 mm"], "wave_speed": 6000},
    array={"elements": 8, "pitch": "3 mm"},
    pulse={"frequency": "500 kHz"},
    time={"duration": "14 us"},
    mesh={"cell_size": "0.25 mm", "degree": 1},
    reference={"noise": 0.5},
    truth=[fwi.Circle(center=truth[:2] / 1e3, radius=truth[2] / 1e3)],
)
problem = fwi.Problem(case, fwi.simulate(case))


def model(x: np.ndarray) -> np.ndarray:
    distance = np.linalg.norm(1e3 * problem.points - x[:2], axis=1) - x[2]
    return 0.5005 + 0.4995 * np.tanh(distance / 0.12)[None]


x = np.array([16.0, 10.5, 1.5])
for _ in range(8):
    columns = [(model(x + step) - model(x - step)) / 2e-4 for step in 1e-4 * np.eye(3)]
    residual = problem.forward(model(x)) - problem.measured
    gradient = np.tensordot(columns, problem.vjp(model(x), residual))
    products = [problem.hessian(model(x), column) for column in columns]
    hessian = np.tensordot(columns, products, [(1, 2), (1, 2)])
    x -= np.linalg.solve(hessian, gradient)

lags = [np.mean(residual[:, lag:] * residual[:, : -lag or None]) for lag in range(4)]
variance = lags[0] + 2 * sum(lags[1:])
bars = 1.96 * np.sqrt(variance * np.diag(np.linalg.inv(hessian)))

grid = problem.immersion.to_pyvista(problem.function(model(x)))
if MPI.COMM_WORLD.rank == 0:
    Path("out").mkdir(exist_ok=True)
    for name, value, bar, true in zip(("x", "y", "radius"), x, bars, truth, strict=True):
        print(f"{name} = {value:.3f} ± {bar:.3f} mm; the truth is {true}")
    pyvista.vtk_verbosity("off")
    plotter = pyvista.Plotter(off_screen=True, window_size=[900, 620])
    plotter.add_mesh(grid, scalars="gamma", cmap="Blues_r", clim=(0, 1.2), lighting=False)
    rim = pyvista.Polygon(
        center=(*truth[:2] / 1e3, 1e-4), radius=truth[2] / 1e3, n_sides=60, fill=False
    )
    plotter.add_mesh(rim, color="red", line_width=2)
    plotter.view_xy()
    plotter.screenshot("out/gauss_newton.png")
    print("Wrote out/gauss_newton.png")
