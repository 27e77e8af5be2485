"""`inspect` with its defaults on the 48 parts of a seed of an independent simulator.

mpirun -n 2 python benchmarks/qualify.py SIMULATOR FOLDER SEED [NUMBER ...]. The ranks share the
parts. FOLDER keeps each one's capture, and its report and score until the code changes. So a run
goes on after a kill.
"""

import json
import logging
import subprocess
import sys
import time
from pathlib import Path

from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.runtime.files import write_text
from dolfinx_fwi.runtime.sharing import shared_map

from common import ROOT_RANK, package_digest, print_table
from scores import print_figures, score_of

PARTS = 48


def truth_file(number: int) -> Path | None:
    """Return that of a part, which is simulated unless it has been. The simulator may fail."""
    folder = FOLDER / str(SEED) / str(number)
    draw = [sys.executable, "-B", SIMULATOR / "draw.py", str(SEED), folder, str(number)]
    subprocess.run(draw, check=True, stdout=subprocess.DEVNULL)
    return next(folder.glob(f"*_{SEED}_{number}.json"), None)


def inspected(path: Path, thickness: float | None) -> fwi.Inspection:
    """Return the inspection of a capture, with the case that its user would write."""
    drawing, rules = path.with_suffix(".toml"), path.with_name("no_flaw.toml")
    case = fwi.load_case(drawing) if drawing.exists() else fwi.Case()
    # Rules with no limit allow no flaw. γ would only add a picture.
    rules.touch()
    case = case.updated(inversion={"iterations": 0})
    capture = fwi.read_capture(path)
    return fwi.inspect(capture, thickness, case=case, accept=rules, comm=MPI.COMM_SELF)


def examined(path: Path) -> dict:
    """Return a part's score, with its row of the table."""
    truth, started = json.loads(path.read_text(encoding="utf-8")), time.monotonic()
    thickness = truth["thickness"] / 1e3 if "thickness" in truth else None
    result = inspected(path.with_suffix(".mfmc"), thickness)
    seconds, score = time.monotonic() - started, score_of(result, truth)
    fwi.write_report(result, path.with_name("report"), overwrite=True, comm=MPI.COMM_SELF)
    true = ", ".join(f"{flaw['kind']} {flaw['height']:.2f}" for flaw in truth["flaws"])
    found = ", ".join(f"{flaw.kind} {flaw.in_words('height')}" for flaw in result.flaws)
    row = [path.stem, true or "sound", found or result.verdict, score["outcome"], f"{seconds:.0f}"]
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return score | {"row": row}


def score_of_part(job: tuple[int, str]) -> dict | None:
    """Return the one that was kept for some digest of the code, or else a new one."""
    number, digest = job
    if (path := truth_file(number)) is None:
        return None
    kept = path.with_name("score.json")
    score = json.loads(kept.read_text(encoding="utf-8")) if kept.exists() else {}
    if score.get("digest") != digest:
        score = examined(path) | {"digest": digest}
        write_text(kept, json.dumps(score))
    return score


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    logging.getLogger("dolfinx_fwi").handlers = [logging.NullHandler()]
    SIMULATOR, FOLDER, SEED = Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3])
    if not (SIMULATOR / "draw.py").exists():
        sys.exit(f"There is no draw.py in {SIMULATOR}. Name the simulator's folder.")
    numbers = list(map(int, sys.argv[4:])) or list(range(PARTS))
    scores = shared_map(MPI.COMM_WORLD, score_of_part, [(n, package_digest()) for n in numbers])
    if ROOT_RANK:
        made = list(filter(None, scores))
        heading = ["Part", "Truth (mm high)", "Found", "Outcome", "Seconds"]
        print_table(heading, [each["row"] for each in made])
        print_figures(made)
        if failed := [n for n, score in zip(numbers, scores, strict=True) if score is None]:
            print("The simulator could not make", *failed)
