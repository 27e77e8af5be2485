"""What the benchmarks share."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

import dolfinx_fwi as fwi

OUTPUT = Path("out/benchmarks")
ROOT_RANK = MPI.COMM_WORLD.rank == 0
threadpool_limits(1)  # a rank is one core


def seconds(work: Callable[[], object]) -> float:
    """The wall time of one call."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


@cache
def package_digest() -> str:
    """Of the package's code. What was worked out under another is out of date."""
    package = Path(fwi.__file__).parent
    sources = sorted(path for path in package.rglob("*") if path.suffix in (".py", ".c", ".h"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def print_table(heading: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown, from one rank."""
    if ROOT_RANK:
        for row in (heading, ["---"] * len(heading), *rows):
            print("| " + " | ".join(map(str, row)) + " |")
        print(flush=True)


def run_elsewhere(script: str, **job: Any) -> dict[str, np.ndarray]:
    """Hand a job to one of these scripts, in the Python that DEVITO_PYTHON names."""
    python = os.environ.get("DEVITO_PYTHON") or sys.exit(
        "Set DEVITO_PYTHON to a Python that has Devito and numba."
    )
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/job.npz", f"{folder}/result.npz"]
        np.savez(files[0], **job)
        subprocess.run([python, Path(__file__).with_name(script), *files], check=True)
        return dict(np.load(files[1]))


run_devito = partial(run_elsewhere, "in_devito.py")


def inspected(
    path: Path, thickness: str | None, ranks: int, case: Path | None
) -> tuple[float, int, dict]:
    """The whole command's seconds, the peak bytes of its largest rank, and its summary."""
    tools, started = Path(sys.executable).parent, time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        words = ["inspect", path, "-o", folder]
        words += ["--thickness", thickness] if thickness else []
        words += ["--case", case] if case else []
        command = [tools / "mpirun", "-n", str(ranks), tools / "dolfinx-fwi", *words]
        *_, usage = os.wait4(subprocess.Popen(command, stdout=sys.stderr).pid, 0)
        summary = json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))
    return time.perf_counter() - started, 1024 * usage.ru_maxrss, summary


def stand_in_capture(case: fwi.Case) -> fwi.Capture:
    """Smooth traces of a plausible size, for timings that need no true ones."""
    elements, frequency = int(np.prod(case.array.elements)), case.pulse.frequency
    phase = np.arange(0, case.time.duration * frequency, 1 / 8)
    size = 1e-12 if len(case.specimen.size) == 2 else 1e-10
    trace = (size * np.sin(2 * np.pi * phase) * np.exp(-phase / phase[-1])).astype(np.float32)
    return fwi.Capture.from_matrix(np.tile(trace, (elements, elements, 1)), 1 / (8 * frequency))
