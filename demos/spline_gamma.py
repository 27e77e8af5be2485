"""The paper's plate with a hole, with γ from a spline in place of one value for each node.

    γ(x) = 1 / (1 + exp(-s(x))),   s(x) = Σ_k c_k B_k(x).

The B_k are cubic B-splines over the whole plate. A void is where s is negative, so it has a smooth,
sharp edge. Any map with a derivative serves in the same way, such as a network's.
"""

from pathlib import Path

import numpy as np
import pyvista
from mpi4py import MPI
from scipy.interpolate import NdBSpline
from scipy.special import expit

import dolfinx_fwi as fwi


class SplineGamma:
    """x holds the coefficients c, over their `gain`."""

    bounds, gain = (-4.0, 1.0), 5.0

    def __init__(self, points: np.ndarray, spacing: float) -> None:
        ends = zip(points.min(axis=0), points.max(axis=0), strict=True)
        knots = tuple(
            np.arange(low - 3 * spacing, high + 4.5 * spacing, spacing) for low, high in ends
        )
        self.basis = self.gain * NdBSpline.design_matrix(points, knots, 3)
        self.start = np.ones(self.basis.shape[1])

    def model(self, x: np.ndarray) -> np.ndarray:
        return expit(self.basis @ x)

    def vjp(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        gamma = self.model(x)
        return self.basis.T @ (gamma * (1 - gamma) * gradient)


case = fwi.sample_case("circle")
capture = fwi.simulate(case)  # on a mesh that follows the hole
problem = fwi.Problem(case, capture)
spline = SplineGamma(problem.points, spacing=0.002)
result = fwi.invert(case, capture, parametrisation=spline)

grid = problem.immersion.to_pyvista(problem.function(spline.model(result.parameters)[None]))
if MPI.COMM_WORLD.rank == 0:
    Path("out").mkdir(exist_ok=True)
    (hole,) = case.truth
    pyvista.vtk_verbosity("off")
    plotter = pyvista.Plotter(off_screen=True, window_size=[900, 560])
    plotter.add_mesh(grid, scalars="gamma", cmap="Blues_r", clim=(0, 1.2), lighting=False)
    truth = pyvista.Polygon(center=(*hole.center, 1e-4), radius=hole.radius, n_sides=60, fill=False)
    plotter.add_mesh(truth, color="red", line_width=2)
    plotter.view_xy()
    plotter.camera.zoom(4)
    plotter.screenshot("out/spline_gamma.png")
    print(f"{len(spline.start)} coefficients reach an IoU of {result.iou(case.truth):.3f}.")
    print("Wrote out/spline_gamma.png")
