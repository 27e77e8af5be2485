"""A whole inspection beside one gradient in Devito, and its views beside plain NumPy.

DEVITO_PYTHON=path/to/python python benchmarks/inspection.py contact_notch_aluminium.mat
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.signal import hilbert

import dolfinx_fwi as fwi
from dolfinx_fwi.imaging.views import VIEWS, Views

from common import print_table, run_devito, seconds

# The whole notch specimen in Devito, of which only some steps of one shot on each core are timed.
POINTS, STEPS, SHOTS, TIMED_STEPS, SNAPSHOT_INTERVAL, CORES = (830, 615), 2000, 64, 200, 8, 2
PIXELS, ROUNDS = 200, 2


def inspection(path: str, ranks: int) -> float:
    """The whole command, with its start-up and its report."""
    tools = Path(sys.executable).parent
    with tempfile.TemporaryDirectory() as folder:
        words = ["inspect", path, "--thickness", "40 mm", "-o", folder]
        command = [tools / "mpirun", "-n", str(ranks), tools / "dolfinx-fwi", *words]
        return seconds(lambda: subprocess.run(command, check=True, stdout=sys.stderr))


def devito_gradient() -> float:
    """Each core takes half of the shots, which is faster than threads."""
    job = {"points": POINTS, "steps": TIMED_STEPS, "interval": SNAPSHOT_INTERVAL}
    with ThreadPoolExecutor(CORES) as pool:
        runs = list(pool.map(lambda _: run_devito(**job)["seconds"], range(CORES)))
    return float(np.mean([each[1:].sum() for each in runs]) * STEPS * SHOTS / CORES)


def views(path: str) -> tuple[float, float]:
    """Ours with their rays, weights and noise; and one bare view in NumPy, scaled up."""
    capture = fwi.read_capture(path)
    residual = fwi.Inspector(capture, "40 mm")._section.residual
    along, depths = np.linspace(-0.02, 0.02, PIXELS), np.linspace(0.002, 0.04, PIXELS)

    def ours() -> None:
        Views(residual, MPI.COMM_SELF).images(VIEWS, along, depths)

    def plain() -> None:
        """Between unlike paths, as 15 of the views are, each pair counts both ways."""
        distances = np.hypot(along - capture.positions[:, :1, None], depths[:, None])
        out, back = (distances / speed for speed in (6420, 3140))
        image, times = np.zeros(out.shape[1:], complex), capture.times
        for tx, rx, trace in zip(capture.tx, capture.rx, hilbert(capture.traces), strict=True):
            for first, second in ((tx, rx), (rx, tx)):
                image += np.interp(out[first] + back[second], times, trace, 0, 0)

    return seconds(ours), seconds(plain) * (15 + 6 / 2)


if __name__ == "__main__":
    file = sys.argv[1] if len(sys.argv) > 1 else sys.exit(__doc__)
    # In turns, so that all meet the same load on the machine; each keeps its best.
    rounds = [(inspection(file, 2), inspection(file, 1), devito_gradient()) for _ in range(ROUNDS)]
    two, one, devito = np.min(rounds, axis=0)
    print(np.round(rounds, 1), file=sys.stderr)
    tuned, numpy = views(file)
    rows = [
        ("inspect, two ranks", two, "", ""),
        ("inspect, one rank", one, one / two, "times two ranks"),
        ("One gradient in Devito, two cores", devito, devito / two, "times inspect"),
        ("21 views, one core", tuned, "", ""),
        ("The same in NumPy", numpy, numpy / tuned, "times ours"),
    ]
    print_table(
        ["", "Seconds", "Ratio"], [[n, f"{t:.1f}", r and f"{r:.2f} {w}"] for n, t, r, w in rows]
    )
