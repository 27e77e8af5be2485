"""Save gradients, named "stepper:variant:domains", from however many ranks run this."""

import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import dolfinx_fwi as fwi

sys.path.insert(0, str(Path(__file__).parents[1]))
from helpers import BORE, tiny_case, wavy_model

# Elements lie on the mesh's vertices, all over it, so some are on a partition's border.
EVERYWHERE = [(x / 1000, y / 1000) for x in range(0, 25, 2) for y in (8, 16)] + [
    (0.012, y / 1000) for y in range(8)
]
CRACK = fwi.Crack(points=[(0.0105, 0.0031), (0.0153, 0.0112)])
VARIANTS = {
    "plain": {},
    "elastic": {
        "mesh": {"degree": 2, "cell_size": 0.002, "absorbing_layer": 0.004},
        "specimen": {"known": [BORE], "absorbing": ["right"], "shear_speed": 3100},
        "time": {"duration": 4e-6},
    },
    "box": {
        "mesh": {"degree": 2, "cell_size": 0.002},
        "specimen": {"known": [BORE], "shear_speed": 3100},
        "inversion": {"region": [(0.007, 0), (0.011, 0.005)]},
        "solver": {"box": True},
    },
    "cut": {
        "mesh": {"degree": 2, "cell_size": 0.002, "absorbing_layer": 0.004},
        "specimen": {"known": [BORE, CRACK], "absorbing": ["right"], "fixed": ["left"]},
        "inversion": {"total_variation": 0.01},
    },
}

gradients = {}
for name in sys.argv[2:]:
    stepper, variant, domains = name.split(":")
    places = EVERYWHERE if variant == "plain" else [(0.012, 0.016), (0.02, 0.008)]
    case = tiny_case(
        array={"elements": None, "pitch": None, "positions": places},
        time={"duration": 6e-6},
        solver={"stepper": stepper, "domains": int(domains)},
    ).updated(**VARIANTS[variant])
    tx, rx = np.indices((2, len(places))).reshape(2, -1)
    traces = 1e-12 * np.sin(np.add.outer(tx + rx, 0.3 * np.arange(60)))
    problem = fwi.Problem(case, fwi.Capture(traces=traces, tx=tx, rx=rx, time_step=1e-7))
    gradients[name] = problem.evaluate(wavy_model(problem))[1]
if MPI.COMM_WORLD.rank == 0:
    np.savez(sys.argv[1], **gradients)
