"""One core's time per node, step and shot for each kind of wave and degree, beside Devito's.

DEVITO_PYTHON=path/to/python python benchmarks/stepping.py
"""

from dataclasses import replace

import numpy as np
from gradient import peak_rate
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.physics.scaling import SCALINGS
from dolfinx_fwi.planning.planner import plan_wavefield
from dolfinx_fwi.simulation.simulation import Simulation

from common import print_table, run_devito, seconds

SHOTS, UPDATES = 32, 6e8
# Elastic or not, the degree, the nodes along each side, and whether a bore is immersed.
CASES = [
    (True, 2, (830, 615), False),
    (True, 2, (830, 615), True),
    (True, 2, (80, 60), False),
    (True, 3, (300, 200), False),
    (True, 4, (300, 200), False),
    (False, 2, (300, 200), False),
    (True, 2, (40, 30, 30), False),
]


def ours(elastic: bool, degree: int, nodes: tuple[int, ...], bore: bool) -> tuple[float, float]:
    """Seconds and operations for each node, step and shot. No row is skipped."""
    size = 1e-4 * np.array(nodes)
    known = [fwi.Circle(center=size / 2, radius=size[1] / 20)] if bore else []
    case = fwi.Case(
        specimen={
            "size": size,
            "wave_speed": 6000,
            "shear_speed": 3100 if elastic else None,
            "known": known,
        },
        array={"elements": SHOTS, "pitch": 1e-4},
        pulse={"frequency": 2e6},
        mesh={"cell_size": 1e-4 * degree, "degree": degree},
    )
    duration = 6e-9 * UPDATES / SHOTS / np.prod(nodes)
    plan = plan_wavefield(case, np.array([duration]), True, True, SCALINGS["rho"], None)
    simulation = Simulation(replace(plan, shots=np.arange(SHOTS)), MPI.COMM_SELF)
    stepper, signals = simulation.loaded(), simulation.signals(np.arange(SHOTS))
    best = min(seconds(lambda: stepper.traces(signals)) for _ in range(3))
    count = simulation.equation.size / plan.experiment.components
    entries = stepper._patch.couplings.nnz + 2 * simulation.equation.size
    return best / (count * simulation.clock.steps * SHOTS), 2 * entries / count


if __name__ == "__main__":
    peak, rows = peak_rate(), []
    for elastic, degree, nodes, bore in CASES:
        time, operations = ours(elastic, degree, nodes, bore)
        name = f"{'Elastic' if elastic else 'Scalar'}, degree {degree}" + ", with a bore" * bore
        rows.append(
            [
                name,
                f"{np.prod(nodes):,}",
                f"{1e9 * time:.2f}",
                f"{100 * operations / time / peak:.0f}",
            ]
        )
        if elastic and degree == 2 and len(nodes) == 2 and not bore:
            steps = int(1e8 / np.prod(nodes))
            theirs = run_devito(points=nodes, steps=steps, interval=steps)["seconds"][0] / np.prod(
                nodes
            )
            rows[-1] += [f"{1e9 * theirs:.2f}", f"{time / theirs:.2f}"]
        else:
            rows[-1] += ["", ""]
    print_table(
        ["Waves", "Nodes", "ns", "% of the peak", "Devito's ns", "Ours over Devito's"], rows
    )
