"""`inspect` with its defaults on the 48 parts of a seed of an independent simulator.

mpirun -n 2 python benchmarks/qualify.py SIMULATOR FOLDER SEED [NUMBER ...]. The ranks share the
parts. FOLDER keeps each one's capture, and its report and score until the code changes. So a run
goes on after a kill.
"""

import logging
import subprocess
import sys
from functools import partial
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.runtime.sharing import shared_map

from common import ROOT_RANK, package_digest
from trials import examined_file, kept_score, print_scores

PARTS = 48


def score_of_part(number: int) -> dict | None:
    """Return that of a part, which is simulated unless it has been. None if the simulator fails."""
    folder = FOLDER / str(SEED)
    captures = folder / "captures" / str(number)
    draw = [sys.executable, "-B", SIMULATOR / "draw.py", str(SEED), captures, str(number)]
    subprocess.run(draw, check=True, stdout=subprocess.DEVNULL)
    if (truth := next(captures.glob("*.json"), None)) is None:
        return None
    own = folder / truth.stem
    return kept_score(own, partial(examined_file, truth.with_suffix(".mfmc"), own))


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    logging.getLogger("dolfinx_fwi").handlers = [logging.NullHandler()]
    SIMULATOR, FOLDER, SEED = Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3])
    if not (SIMULATOR / "draw.py").exists():
        sys.exit(f"There is no draw.py in {SIMULATOR}. Name the simulator's folder.")
    package_digest()  # It is kept from now on, though the code may be edited during the run.
    numbers = list(map(int, sys.argv[4:])) or list(range(PARTS))
    scores = shared_map(MPI.COMM_WORLD, score_of_part, numbers)
    if ROOT_RANK:
        print_scores(list(filter(None, scores)))
        if failed := [n for n, score in zip(numbers, scores, strict=True) if score is None]:
            print("The simulator could not make", *failed)
