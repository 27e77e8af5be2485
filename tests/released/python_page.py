# The examples of docs/python.md as released in version 0.1.0. Never edit this file.
import numpy as np

import dolfinx_fwi as fwi

case = fwi.Case(
    specimen={"size": ["30 mm", "20 mm"], "wave_speed": 6000},
    array={"elements": 8, "pitch": "3 mm"},
    pulse={"frequency": "500 kHz"},
    mesh={"cell_size": "0.5 mm", "degree": 1},
    inversion={"iterations": 5},
    truth=[fwi.Circle(center=["17 mm", "10 mm"], radius="2 mm")],
)
capture = fwi.simulate(case)

samples = capture.traces.reshape(8, 8, -1)
capture = fwi.Capture.from_matrix(samples, capture.time_step, pitch=3e-3)

import ufl

law = fwi.Scaling(mass=lambda gamma: ufl.sqrt(gamma), stiffness=lambda gamma: gamma)
result = fwi.invert(case, capture, scaling=law)

def pseudo_huber(simulated, measured):
    root = np.sqrt(1 + (simulated - measured) ** 2)
    return float((root - 1).sum(dtype=float)), (simulated - measured) / root


result = fwi.invert(case, capture, misfit=pseudo_huber)

def descent(function, x, bounds, iterations, accept):
    for _ in range(iterations):
        value, gradient = function(x)
        x = np.clip(x - 0.1 * gradient / np.abs(gradient).max(), *bounds)
        accept(x)


result = fwi.invert(case, capture, optimiser=descent)

problem = fwi.Problem(case, capture)
misfit, gradient = problem.evaluate(problem.model(case.truth[0], 0.6))
problem.field(gradient, "gradient").save("gradient.vtu")

from dolfinx import mesh
from mpi4py import MPI

triangles = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (0.03, 0.02)], (60, 40))
result = fwi.invert(case, capture, mesh=triangles)

wall = fwi.LevelSet(function=lambda p: p[:, 1] - 0.003 - 0.001 * np.sin(600 * p[:, 0]), slope=1.2)
waves = fwi.propagate(case.updated(specimen={"known": [wall]}), np.linspace(1e-6, 8e-6, 4))
fwi.write_wavefield(waves, "waves")
