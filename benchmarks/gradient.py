"""One 65-shot gradient of the circle case on one core, beside Devito and a plain DOLFINx loop.

DEVITO_PYTHON=path/to/python python benchmarks/gradient.py
"""

import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import convolve

import dolfinx_fwi as fwi

from common import print_table, run_devito, seconds
from plain_dolfinx import PlainLoop

ROUNDS, PLAIN_SHOTS = 5, (10, 32)
CELLS, COLUMNS = (200, 100), 36 + 2 * np.arange(65)
# A five-point row: six multiplications and five additions.
OPERATIONS_PER_UPDATE = 11


def peak_rate() -> float:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O2", "-march=native", "-ffp-contract=fast"]
        subprocess.run(
            ["cc", *flags, Path(__file__).with_name("peak.c"), "-o", f"{folder}/peak"], check=True
        )
        return max(float(subprocess.check_output(f"{folder}/peak")) for _ in range(3))


def by_rows(problem: fwi.Problem) -> np.ndarray:
    gradient = problem.evaluate(problem.model())[1][0]
    return gradient[np.lexsort(problem.points.round(9).T)]


def difference(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Between the gradients' directions; the tools use other units."""
    a, b = (np.ravel(each) / np.linalg.norm(each) for each in (ours, theirs))
    return f"{np.linalg.norm(a - b):.0e}"


def nodal_gradient(sums: np.ndarray, job: dict) -> np.ndarray:
    """From Devito's sums over nodes and edges to the derivative by a bilinear γ."""
    bilinear = np.outer([1, 4, 1], [1, 4, 1]) / 36
    gradient = job["mass"] * convolve(sums[0].astype(float), bilinear, mode="mirror")
    for axis, edges in ((1, sums[1] * job["along_x"]), (0, sums[2] * job["along_y"])):
        gradient += (edges + np.roll(edges, 1, axis)) / 2
    return -gradient


def main() -> None:
    case = fwi.sample_case("circle")
    capture = fwi.simulate(case.updated(reference={"cell_size": 0.0025, "degree": 4}))
    problem = fwi.Problem(case, capture)
    ours, fit = by_rows(problem), problem._fit
    clock, interval = fit.simulation.clock, fit.simulation.schedule.interval
    courant = case.specimen.wave_speed * clock.step / case.mesh.cell_size

    times = clock.step * np.arange(clock.steps)
    stiffness = case.specimen.density * case.specimen.wave_speed**2
    observed = CubicSpline(capture.times, capture.traces.T)(np.minimum(times, capture.times[-1]))
    share_y, share_x = (np.r_[0.5, np.ones(count - 1), 0.5] for count in CELLS[::-1])
    window = fit.measurement.gate.window(times)
    firing = fit.measurement.mute(times, *np.zeros((2, 1), int))[0]
    job = {
        "taps": [1.0],
        "mass": np.outer(share_y, share_x) / courant**2,
        "along_x": np.outer(share_y, np.r_[np.ones(CELLS[0]), 0]),
        "along_y": np.outer(np.r_[np.ones(CELLS[1]), 0], share_x),
        "ports": [CELLS[1], COLUMNS[0], 2, len(COLUMNS)],
        "source": clock.source(fit.plan.pulse),
        "observed": (stiffness * observed)
        .reshape(-1, 65, 65)
        .transpose(1, 0, 2)
        .astype(np.float32, order="C"),
        "weights": np.square([window, window * firing], dtype=np.float32),
        "interval": interval,
    }

    # In turns, so that both meet the same load on the machine; each keeps its best.
    tuned, devito, model = [], [], problem.model()
    for _ in range(ROUNDS):
        tuned += [seconds(lambda: problem.evaluate(model)) for _ in range(2)]
        devito.append(run_devito(**job))
    fastest, (bare, checked) = min(tuned), np.min([run["seconds"] for run in devito], axis=0)

    loop, gradients = PlainLoop(CELLS, courant, COLUMNS), []

    def plain_shot(shot: int) -> None:
        signals = np.outer(job["source"], np.arange(65) == shot)
        weights = job["weights"][(np.arange(65) == shot).astype(int)].T
        gradients.append(loop.gradient(signals, job["observed"][shot], weights, interval))

    plain_time = 65 * min(seconds(lambda shot=shot: plain_shot(shot)) for shot in PLAIN_SHOTS)
    few = np.isin(capture.tx, PLAIN_SHOTS)
    subset = replace(capture, traces=capture.traces[few], tx=capture.tx[few], rx=capture.rx[few])

    print(f"{clock.steps} steps of {clock.step:g} s, a snapshot every {interval}\n")
    rows = [
        ("dolfinx_fwi", fastest, ""),
        ("Devito, bare operators", bare, difference(ours, nodal_gradient(devito[0]["sums"], job))),
        ("Devito, Operator.apply", checked, ""),
        (
            "plain DOLFINx",
            plain_time,
            difference(by_rows(fwi.Problem(case, subset)), sum(gradients)),
        ),
    ]
    heading = ["", "seconds", "times ours", "gradient differs by"]
    print_table(
        heading, [[name, f"{time:.2f}", f"{time / fastest:.2f}", gap] for name, time, gap in rows]
    )
    updates, peak = 2 * 65 * len(ours) * clock.steps / fastest, peak_rate()
    share = 100 * OPERATIONS_PER_UPDATE * updates / peak
    print(f"{updates:.2g} node updates a second: {share:.0f} % of a {peak / 1e9:.0f} GFLOP/s peak")


if __name__ == "__main__":
    main()
