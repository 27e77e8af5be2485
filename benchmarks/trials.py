"""The inspection of a part whose truth is known. Its score is kept until the code changes."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.runtime.files import write_text

from common import package_digest, print_table
from scores import print_figures, score_of


def examined(capture: fwi.Capture, case: fwi.Case, truth: dict, folder: Path) -> dict:
    """Return a part's score, with its row of the table. Its report goes into a folder of its name.

    Of the truth, the inspection is given the nominal thickness alone.
    """
    thickness = truth["thickness"] / 1e3 if "thickness" in truth else None
    # Rules with no limit allow no flaw. γ would only add a picture.
    folder.mkdir(parents=True, exist_ok=True)
    (rules := folder / "no_flaw.toml").touch()
    case, started = case.updated(inversion={"iterations": 0}), time.monotonic()
    result = fwi.inspect(capture, thickness, case=case, accept=rules, comm=MPI.COMM_SELF)
    seconds, score = time.monotonic() - started, score_of(result, truth)
    fwi.write_report(result, folder / "report", overwrite=True, comm=MPI.COMM_SELF)
    true = ", ".join(f"{flaw['kind']} {flaw['height']:.2f}" for flaw in truth["flaws"])
    found = ", ".join(f"{flaw.kind} {flaw.in_words('height')}" for flaw in result.flaws)
    row = [folder.name, true or "sound", found or result.verdict, score["outcome"], round(seconds)]
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return score | {"row": row}


def examined_file(path: Path, folder: Path) -> dict:
    """Return the score of a capture. Beside it lie its truth, as .json, and any case, as .toml."""
    truth = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    drawing = path.with_suffix(".toml")
    case = fwi.load_case(drawing) if drawing.exists() else fwi.Case()
    return examined(fwi.read_capture(path), case, truth, folder)


def kept_score(folder: Path, examine: Callable[[], dict]) -> dict:
    """Return the score that a folder holds for this code, or else a new one, which is kept."""
    path = folder / "score.json"
    score = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if score.get("digest") != package_digest():
        score = examine() | {"digest": package_digest()}
        write_text(path, json.dumps(score))
    return score


def print_scores(scores: list[dict]) -> None:
    """Print a row for each part, and then the figures of all."""
    heading = ["Part", "Truth (mm high)", "Found", "Outcome", "Seconds"]
    print_table(heading, [each["row"] for each in scores])
    print_figures(scores)
