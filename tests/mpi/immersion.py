"""Prints figures of the toolbox on partitioned meshes, which must not depend on the ranks."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))

import dolfinx_fwi as fwi

from helpers import BORE, tiny_capture, tiny_case, wavy_model
from immersed import box_of, integral, poisson_error
from own_physics import DAMPED

world = MPI.COMM_WORLD
figures = [
    poisson_error(box_of("triangle", 10, world), 2, nitsche=True),
    poisson_error(box_of("hexahedron", 5, world), 1, nitsche=False),
]
# Most ranks have no cut cell.
speck = fwi.immerse(box_of("triangle", 12, world), fwi.Circle(center=(0.8, 0.8), radius=0.1), 2)
figures += [integral(speck.normal[0] ** 2 * speck.ds, speck), speck.to_pyvista().area]

case = tiny_case(specimen={"known": [BORE]}, solver={"stepper": "petsc", "domains": world.size})
problem = fwi.Problem(case, tiny_capture(), physics=DAMPED)
model = wavy_model(problem)
product = problem.hessian(problem.function(model), model - 0.7)
figures += [np.linalg.norm(product), np.vdot(product, model)]

tuned = fwi.Problem(case.updated(solver={"stepper": "tuned"}), tiny_capture(), physics=DAMPED)
assert np.linalg.norm(tuned.hessian(model, model - 0.7) - product) < 1e-3 * figures[-2]
if world.rank == 0:
    print(*figures)
