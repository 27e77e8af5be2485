"""One core's time per node, step and shot, beside Devito's and that of sum factorisation.

DEVITO_PYTHON=path/to/python python benchmarks/stepping.py
"""

from dataclasses import replace
from typing import NamedTuple
from unittest import mock

import numpy as np
from factorised import factorised_seconds
from gradient import peak_rate
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.fem.equation import WaveEquation
from dolfinx_fwi.physics.scaling import SCALINGS
from dolfinx_fwi.planning.planner import plan_wavefield
from dolfinx_fwi.simulation.simulation import Simulation

from common import print_table, run_devito, seconds

UPDATES, FEWEST_STEPS, ROUNDS = 1e8, 20, 3


class Trial(NamedTuple):
    name: str
    degree: int
    nodes: tuple[int, ...]
    elastic: bool = True
    bore: bool = False
    shots: int = 24
    with_devito: bool = False


TRIALS = [
    Trial("Elastic", 2, (830, 614), with_devito=True),
    Trial("Elastic, in cache", 2, (80, 60), with_devito=True),
    Trial("Elastic, with an immersed bore", 2, (300, 200), bore=True),
    Trial("Elastic, 4 shots", 2, (300, 200), shots=4),
    Trial("Elastic", 3, (300, 201)),
    Trial("Elastic", 4, (300, 200)),
    Trial("Scalar", 2, (300, 200), elastic=False),
    Trial("Elastic, 3D", 2, (40, 32, 36), shots=16),
    Trial("Elastic, 3D", 3, (30, 24, 27), shots=16),
]


class Marcher:
    """Marches a trial in tiles, or in plain rows. No row is skipped."""

    def __init__(self, trial: Trial, in_tiles: bool) -> None:
        size, shots = 1e-4 * np.array(trial.nodes), np.arange(trial.shots)
        case = fwi.Case(
            specimen={
                "size": size,
                "wave_speed": 6000,
                "shear_speed": 3100 if trial.elastic else None,
                "known": [fwi.Circle(center=size / 2, radius=size[1] / 20)] if trial.bore else [],
            },
            array={"elements": trial.shots, "pitch": 1e-4},
            pulse={"frequency": 2e6},
            mesh={"cell_size": 1e-4 * trial.degree, "degree": trial.degree},
        )
        plan = plan_wavefield(case, np.array([1e-7]), True, True, SCALINGS["rho"], None)
        steps = max(FEWEST_STEPS, UPDATES / trial.shots / np.prod(trial.nodes))
        timing = replace(plan.timing, end=steps * 1.2e-8 / trial.degree)
        simulation = Simulation(replace(plan, shots=shots, timing=timing), MPI.COMM_SELF)
        tiling = WaveEquation.tiling if in_tiles else lambda _: None
        with mock.patch.object(WaveEquation, "tiling", tiling):
            self._stepper = simulation.loaded()
        self._signals = simulation.signals(shots)
        nodes = simulation.equation.size / plan.experiment.components
        self._updates = nodes * simulation.clock.steps * trial.shots
        products = self._stepper._patch.couplings.nnz + 2 * simulation.equation.size
        self.operations = 2 * products / nodes

    def seconds(self) -> float:
        """For each node, step and shot."""
        return seconds(lambda: self._stepper.traces(self._signals)) / self._updates


def devito_seconds(nodes: tuple[int, ...]) -> float:
    steps = int(1e8 / np.prod(nodes))
    return run_devito(points=nodes, steps=steps, interval=steps)["seconds"][0] / np.prod(nodes)


def row(trial: Trial, peak: float) -> list[object]:
    tiles, plain = Marcher(trial, True), Marcher(trial, False)
    tiles.seconds()  # this compiles
    rivals = [tiles.seconds, plain.seconds, lambda: np.nan, lambda: np.nan]
    if trial.elastic and not trial.bore and trial.shots > 4:
        rivals[2] = lambda: factorised_seconds(len(trial.nodes), trial.degree)
    if trial.with_devito:
        rivals[3] = lambda: devito_seconds(trial.nodes)
    # In turns, so that all meet the same load on the machine; each keeps its best.
    times = np.min([[rival() for rival in rivals] for _ in range(ROUNDS)], axis=0)
    figures = [*1e9 * times, times[0] / times[3]]
    shown = ["" if np.isnan(each) else f"{each:.2f}" for each in figures]
    share = f"{100 * tiles.operations / times[0] / peak:.0f}"
    return [trial.name, trial.degree, f"{np.prod(trial.nodes):,}", shown[0], share, *shown[1:]]


if __name__ == "__main__":
    peak = peak_rate()
    heading = ["Waves", "Degree", "Nodes", "Tiles (ns)", "% of the peak", "Plain rows (ns)"]
    heading += ["Factorised (ns)", "Devito (ns)", "Tiles over Devito"]
    print_table(heading, [row(trial, peak) for trial in TRIALS])
    print(f"The peak is {peak / 1e9:.0f} GFLOP/s.")
