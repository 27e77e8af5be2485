"""Lamb's problem at equal accuracy: each scheme is refined until its traces are within 1 %.

DEVITO_PYTHON=path/to/python python benchmarks/lamb.py
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.interpolate import CubicSpline

import dolfinx_fwi as fwi
from dolfinx_fwi.background.traces import plate_traces
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.planning.plan import GammaSearch
from dolfinx_fwi.planning.planner import plan_inversion_of, plan_simulation
from dolfinx_fwi.simulation.simulation import Simulation

from common import print_table, run_devito, seconds

# No wave returns from the sides or the bottom in time, so neither scheme needs an absorbing face.
SHOTS, WIDTH, SIZE, DURATION = 24, 0.002, (0.072, 0.027), 8.8e-6
CASE = fwi.Case(
    specimen={"size": SIZE, "density": 2700, "wave_speed": 6000, "shear_speed": 3100},
    array={"elements": 9, "pitch": WIDTH, "width": WIDTH},
    pulse={"frequency": 1e6, "cycles": 3},
    time={"duration": DURATION},
)
EXPERIMENT, PULSE = stated_experiment(CASE)
TIMES, RECEIVERS = plan_simulation(CASE, None).timing.times, np.arange(4, 9)
EXACT = plate_traces(
    EXPERIMENT.plate, EXPERIMENT.layout, PULSE, TIMES, 4e6, (0 * RECEIVERS, RECEIVERS), True
)[0]


def ours(degree: int, spacing: float) -> tuple[np.ndarray, float]:
    """The first element's traces, and the seconds for each shot of a full block."""
    case = CASE.updated(mesh={"cell_size": spacing * degree, "degree": degree})
    plan = plan_inversion_of(plan_simulation(case, None), None)
    simulation = Simulation(
        replace(plan, shots=np.arange(SHOTS), search=GammaSearch()), MPI.COMM_SELF
    )
    stepper, shots = simulation.loaded(), np.arange(SHOTS) % len(EXPERIMENT.layout.centers)
    (traces,), signals = simulation.traces([shots[:1]]), simulation.signals(shots)
    return traces[RECEIVERS], seconds(lambda: stepper.traces(signals)) / SHOTS


def devito(spacing: float) -> tuple[np.ndarray, float]:
    """Its time step is about the longest stable one."""
    plate, step = EXPERIMENT.plate, 0.58 * spacing / EXPERIMENT.plate.speed
    times = step * np.arange(DURATION / step + 8)
    x = np.arange(0, SIZE[0], spacing)
    apart = np.abs(x - EXPERIMENT.layout.centers[:, :1])
    faces = np.clip((WIDTH / 2 - apart) / spacing + 0.5, 0, 1) / WIDTH
    run = run_devito(
        points=(len(x), round(SIZE[1] / spacing)),
        moduli=np.array(plate.speeds) ** 2 * (step / spacing) ** 2,
        load=np.outer(
            CubicSpline(PULSE.times, PULSE.samples)(times) * (times < PULSE.times[-1]), faces[0]
        ),
    )
    speeds = run["surface"] @ faces[RECEIVERS].T * step / plate.density
    return CubicSpline(times + step, step * np.cumsum(speeds, axis=0))(TIMES).T, float(
        run["seconds"]
    )


def refined(
    name: str, solve: Callable[[float], tuple[np.ndarray, float]], counts: list[int]
) -> list:
    """By nodes to an element's width."""
    for count in counts:
        traces, time = solve(WIDTH / count)
        error = np.linalg.norm(traces - EXACT) / np.linalg.norm(EXACT)
        print(name, count, f"{100 * error:.2f} %", f"{time:.3f} s", flush=True)
        if error < 0.01:
            break
    return [name, f"{1e3 * WIDTH / count:.3f}", f"{100 * error:.2f}", time]


if __name__ == "__main__":
    rows = [refined("Devito, order 4", devito, [10, 14, 20, 26, 30, 40])]
    for order in (2, 3, 4):
        counts = [n for n in (6, 8, 9, 10, 12, 14, 16, 18, 20) if n % order == 0]
        rows.append(refined(f"Degree {order}", lambda h, p=order: ours(p, h), counts))
    heading = ["", "Node spacing (mm)", "Error (%)", "Seconds a shot", "Over Devito's"]
    print_table(heading, [[*r[:3], f"{r[3]:.3f}", f"{r[3] / rows[0][3]:.2g}"] for r in rows])
