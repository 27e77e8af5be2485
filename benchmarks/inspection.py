"""Whole inspections in units of one gradient in Devito, and the views beside numba's.

DEVITO_PYTHON=path/to/python python benchmarks/inspection.py
"""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.signal import hilbert

import dolfinx_fwi as fwi
from dolfinx_fwi.case.file import SAMPLES
from dolfinx_fwi.imaging.views import VIEWS, Views

from common import inspected, print_table, run_devito, run_elsewhere, seconds
from known_captures import DATA

# The whole notch specimen in Devito, of which only some steps of one shot on each core are timed.
POINTS, STEPS, SHOTS, TIMED_STEPS, SNAPSHOT_INTERVAL, CORES = (830, 615), 2000, 64, 200, 8, 2
PIXELS, ITERATIONS = 200, 10
# Each pair is summed both ways between unlike paths, and once along one path.
PASSES = 2 * 15 + 6
NOTCH = DATA / "arim/contact_notch_aluminium.mat"
TEE, LUG = DATA / "parts/tee_toe_crack.mfmc", DATA / "parts/lug_crack.mfmc"
AUSTENITIC = DATA / "field/austenitic_weld_crack.mfmc"
# Each one's file, thickness, ranks and case.
RUNS = {
    "The first notch": (NOTCH, "40 mm", 2, None),
    "The same on one rank": (NOTCH, "40 mm", 1, None),
    "hole_b1": (DATA / "measured/hole_b1.mat", "50 mm", 2, None),
    "corroded_crack": (DATA / "field/corroded_crack.mfmc", "20 mm", 2, None),
    "weld_root_crack": (
        DATA / "field/weld_root_crack.mfmc",
        "14 mm",
        2,
        DATA / "field/weld_root_crack.toml",
    ),
    "austenitic_weld_crack": (AUSTENITIC, "22 mm", 2, AUSTENITIC.with_suffix(".toml")),
    "tee_toe_crack": (TEE, None, 2, TEE.with_suffix(".toml")),
    "lug_crack": (LUG, None, 2, LUG.with_suffix(".toml")),
    "The lug on one rank": (LUG, None, 1, LUG.with_suffix(".toml")),
}


def devito_gradient() -> float:
    """Each core takes half of the shots, which is faster than threads."""
    job = {"points": POINTS, "steps": TIMED_STEPS, "interval": SNAPSHOT_INTERVAL}
    with ThreadPoolExecutor(CORES) as pool:
        runs = list(pool.map(lambda _: run_devito(**job)["seconds"], range(CORES)))
    return float(np.mean([each[1:].sum() for each in runs]) * STEPS * SHOTS / CORES)


def iteration_seconds() -> list[float]:
    """Return the median time of an iteration of `invert` on the circle, on one rank and on two."""
    tools, case, medians = Path(sys.executable).parent, SAMPLES / "circle.toml", []

    def launched(ranks: int, *words: object) -> list[str]:
        return list(map(str, [tools / "mpirun", "-n", ranks, tools / "dolfinx-fwi", *words]))

    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "circle.mfmc")
        subprocess.run(launched(2, "simulate", case, "-o", data), check=True, stdout=sys.stderr)
        for ranks in (1, 2):
            options = ["--data", data, "--iterations", ITERATIONS, "-o", Path(folder, str(ranks))]
            command = launched(ranks, "invert", case, *options)
            with subprocess.Popen(command, stdout=sys.stderr, stderr=subprocess.PIPE) as run:
                ends = [time.perf_counter() for line in run.stderr if line.startswith(b"iteration")]
            medians.append(float(np.median(np.diff(ends))))
    return medians


def views() -> list[list[str]]:
    """Ours with their rays, weights and noise; one bare view in numba, scaled up; and a gather."""
    capture = fwi.read_capture(NOTCH)
    residual = fwi.Inspector(capture, "40 mm")._section.residual
    along, depths = np.linspace(-0.02, 0.02, PIXELS), np.linspace(0.002, 0.04, PIXELS)
    ours = seconds(lambda: Views(residual, MPI.COMM_SELF).images(VIEWS, along, depths))
    distances = np.hypot(along[:, None] - capture.positions[:, 0], depths[:, None, None])
    out, back = (
        (distances.reshape(PIXELS**2, -1) / (speed * capture.time_step)).astype("f")
        for speed in (6420, 3140)
    )
    job = {"signals": hilbert(capture.traces).astype("F"), "tx": capture.tx, "rx": capture.rx}
    theirs = run_elsewhere("in_numba.py", **job, out=out, back=back)
    count = PASSES * PIXELS**2 * len(capture.tx)
    times = {"Ours": ours, "numba": PASSES * theirs["view"], "A gather": count * theirs["gather"]}
    return [[n, f"{t:.1f}", f"{1e9 * t / count:.2f}", f"{t / ours:.2f}"] for n, t in times.items()]


if __name__ == "__main__":
    unit, times = devito_gradient(), {name: inspected(*run)[0] for name, run in RUNS.items()}
    times["One gradient in Devito"] = unit = min(unit, devito_gradient())
    rows = [[name, f"{taken:.0f}", f"{taken / unit:.3f}"] for name, taken in times.items()]
    print_table(["", "Seconds", "Gradients"], rows)
    one, two = iteration_seconds()
    heading = ["An iteration on one rank (s)", "On two", "Ratio"]
    print_table(heading, [[f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"]])
    print_table(["21 views", "Seconds", "ns an A-scan and pixel", "Over ours"], views())
