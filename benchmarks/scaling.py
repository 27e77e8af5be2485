"""One gradient on more ranks, more cells and more steps, and against the predictions.

python benchmarks/scaling.py. With --unseen, on cases that the prediction was not fitted to.
"""

import json
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.simulation.preview import gradient_seconds

from common import ROOT_RANK, print_table, seconds, stand_in_capture

CIRCLE = fwi.sample_case("circle")
# Ten times the cells. The step shrinks with them, so these runs use few shots.
LARGE = CIRCLE.updated(mesh={"cell_size": 0.05 / 317}, array={"elements": 24, "pitch": 0.0025})
BUDGET = {"memory": "1.5 GB"}
CASES = {
    "circle": CIRCLE,
    "ellipse": fwi.sample_case("ellipse"),
    "circle, 24 shots": LARGE.updated(mesh={"cell_size": 0.0005}),
    "10 × cells": LARGE,
    "10 × cells, 2 domains": LARGE.updated(solver={"domains": 2}),
    "circle in 1.5 GB": CIRCLE.updated(solver=BUDGET),
    "10 × steps": CIRCLE.updated(time={"duration": 6e-4}),
    "10 × steps in 1.5 GB": CIRCLE.updated(time={"duration": 6e-4}, solver=BUDGET),
    "degree 2": CIRCLE.updated(mesh={"degree": 2}, array={"elements": 16}),
    "3D": fwi.sample_case("sphere"),
}
SOLID = {"specimen": {"shear_speed": 3100}, "time": {"duration": 3e-5, "step": None}}
ELASTIC = CIRCLE.updated(**SOLID, mesh={"cell_size": 0.001, "degree": 2}, array={"elements": 16})
UNSEEN = {
    "elastic": ELASTIC,
    "elastic box": ELASTIC.updated(inversion={"region": [(0.04, 0.01), (0.06, 0.03)]}),
    "degree 4, immersed": CASES["ellipse"].updated(
        mesh={"cell_size": 0.002, "degree": 4}, time={"step": None}, inversion={"space": "dg"}
    ),
    "3D elastic": CASES["3D"].updated(
        specimen={"shear_speed": 3100}, mesh={"cell_size": 0.0017, "degree": 2}
    ),
}
ON_TWO_RANKS = {"circle": "circle", "10 × cells, 2 domains": "10 × cells"}


def measure(name: str) -> None:
    """Runs in a process of its own, so that the peak is this case's."""
    case, world = (CASES | UNSEEN)[name], MPI.COMM_WORLD
    problem = fwi.Problem(case, stand_in_capture(case))
    model, simulation = problem.model(), problem._fit.simulation
    gradient = problem.evaluate(model)[1]
    times = [seconds(lambda: problem.evaluate(model))]
    while world.bcast(sum(times) < 8):
        times.append(seconds(lambda: problem.evaluate(model)))
    peak = world.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, MPI.MAX)
    facts = {
        "seconds": min(times),
        "unknowns": simulation.equation.size,
        "steps": simulation.clock.steps,
        "shots": len(simulation.plan.shots),
        "norm": float(np.linalg.norm(gradient)),
        "peak": peak,
        "predicted": simulation.peak_memory,
        "foreseen": gradient_seconds(simulation),
    }
    if ROOT_RANK:
        print(json.dumps(facts))


def launch(name: str, ranks: int) -> dict[str, float]:
    mpirun = Path(sys.executable).with_name("mpirun")
    command = [
        mpirun if mpirun.exists() else "mpirun",
        "-n",
        str(ranks),
        sys.executable,
        __file__,
        name,
    ]
    return json.loads(subprocess.check_output(command))


def main(cases: dict[str, fwi.Case]) -> None:
    rows, alone = [], {}
    for name, case in cases.items():
        for ranks in [1] * (not case.solver.domains) + [2] * (name in ON_TWO_RANKS):
            run = launch(name, ranks)
            alone.setdefault(name, run["seconds"])
            updates = run["unknowns"] * run["steps"] * run["shots"]
            row = {
                "case": name,
                "ranks": ranks,
                "unknowns × steps × shots": "{unknowns:,} × {steps:,} × {shots}".format(**run),
                "seconds / predicted": "{seconds:.2f} / {foreseen:.2f}".format(**run),
                "ns each": f"{1e9 * run['seconds'] / updates:.2f}",
                "speed-up": f"{alone[ON_TWO_RANKS[name]] / run['seconds']:.2f}"
                if ranks > 1
                else "",
                "peak / predicted (GB)": f"{run['peak'] / 1e9:.2f} / {run['predicted'] / 1e9:.2f}",
                "gradient's norm": f"{run['norm']:.6g}",
            }
            rows.append(list(row.values()))
    print_table(list(row), rows)


if __name__ == "__main__":
    match sys.argv[1:]:
        case []:
            main(CASES)
        case ["--unseen"]:
            main(UNSEEN)
        case [name]:
            measure(name)
