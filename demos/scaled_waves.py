"""The paper's wave equation and its Fréchet kernel, written out in UFL.

    α γ ρ ü - ∇·(α γ ρ c² ∇u) = f.

α immerses the known part, and γ falls to 0 in a void. With the adjoint field λ, the misfit changes
with γ by the kernel

    δχ = -Σ_steps ∫ α δγ (ρ ü λ + ρ c² ∇u·∇λ).

Here that sum is assembled by hand, and is compared with the gradient that `Problem` gives.
"""

from pathlib import Path

import numpy as np
import pyvista
import ufl
from mpi4py import MPI

import dolfinx_fwi as fwi  # isort: skip
from dolfinx import fem

rho, c = 2700, 6000
waves = fwi.Physics(
    mass=lambda u, v, gamma: gamma * rho * u * v,
    stiffness=lambda u, v, gamma: gamma * rho * c**2 * ufl.dot(ufl.grad(u), ufl.grad(v)),
    speeds=(c, c),
)
case = fwi.Case(
    specimen={
        "size": ["40 mm", "24 mm"],
        "known": [fwi.Circle(center=(0.008, 0.004), radius=0.007)],
    },
    array={"elements": 4, "pitch": "6 mm"},
    pulse={"frequency": "500 kHz"},
    time={"duration": "12 us"},
    mesh={"cell_size": "1 mm", "degree": 2, "mass": "consistent"},
    solver={"domains": 1},  # each rank has the whole mesh
    truth=[fwi.Circle(center=["24 mm", "11 mm"], radius="2 mm")],
)
problem = fwi.Problem(case, fwi.simulate(case, physics=waves), physics=waves)
sound, part, forms = problem.model(), problem.immersion, problem.forms

# `wavefields` fills these functions step by step. `forms.kernel` is this same form.
u, acceleration, adjoint = forms.forward, forms.acceleration, forms.adjoint
change = ufl.TestFunction(forms.gamma.function_space)
density = rho * acceleration * adjoint + rho * c**2 * ufl.dot(ufl.grad(u), ufl.grad(adjoint))
kernel = fem.form(-change * density * part.dx, entity_maps=part.entity_maps)

by_hand = fem.Function(forms.gamma.function_space, name="kernel")
for shot in range(4):
    for _ in problem.wavefields(sound, shot):
        fem.assemble_vector(by_hand.x.array, kernel)
by_hand.x.array[:] *= problem.function([problem.free]).x.array  # γ is not sought in the bore
gradient = problem.function(problem.evaluate(sound)[1]).x.array
difference = np.linalg.norm(by_hand.x.array - gradient) / np.linalg.norm(gradient)

grid = part.to_pyvista(by_hand)
if MPI.COMM_WORLD.rank == 0:
    Path("out").mkdir(exist_ok=True)
    limit = np.quantile(np.abs(grid["kernel"]), 0.995)
    pyvista.vtk_verbosity("off")
    plotter = pyvista.Plotter(off_screen=True, window_size=[900, 620])
    plotter.add_mesh(grid, scalars="kernel", cmap="RdBu_r", clim=(-limit, limit), lighting=False)
    plotter.view_xy()
    plotter.screenshot("out/scaled_waves.png")
    print(f"The two gradients differ by {difference:.1e}. Wrote out/scaled_waves.png")
