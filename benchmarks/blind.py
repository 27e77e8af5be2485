"""`inspect` with its defaults on seeded parts of the kinds that `qualify.py` does not draw.

mpirun -n 2 python benchmarks/blind.py SEED [NUMBER ...]. The ranks share the parts. They are
simulated by our own solver, on conforming meshes and with no grain. Captures and scores are kept in
out/benchmarks/blind, the scores until the code changes.
"""

import logging
import sys
from functools import partial
from pathlib import Path

import numpy as np
from blind_parts import PARTS, draw_part
from blind_plates import Plate, record
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.runtime.sharing import shared_map

from common import OUTPUT, ROOT_RANK
from trials import examined, kept_score, print_scores


def truth_of(plate: Plate) -> dict:
    """Return it in mm, as `score_of` takes it."""
    flaws = [
        {
            "kind": "hole" if "hole" in plate.kind else "crack",
            "offset": (line.real.min() + line.real.max()) / 2,
            "top": line.imag.min(),
            "height": np.ptp(line.imag),
            "width": np.ptp(line.real),
            "lines": [np.column_stack([line.real, line.imag]).tolist()],
        }
        for line in (1e3 * each for each in plate.flaws)
    ]
    wavelength, thickness = 1e3 * plate.wavelength, 1e3 * plate.thickness
    return {"wavelength": wavelength, "thickness": thickness, "flaws": flaws}


def examined_plate(plate: Plate, folder: Path) -> dict:
    """Return its score. The capture goes through a file, so that it holds nothing of the truth."""
    path = folder / "capture.mfmc"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        fwi.write_mfmc(record(plate), path)
    return examined(fwi.read_capture(path), plate.told, truth_of(plate), folder)


def score_of_part(job: tuple[int, int]) -> dict:
    """Return that of a seed's part with some number."""
    plate = draw_part(*job)
    folder = OUTPUT / "blind" / str(job[0]) / f"{job[1]} {plate.kind}"
    return kept_score(folder, partial(examined_plate, plate, folder))


if __name__ == "__main__":
    logging.getLogger("dolfinx_fwi").handlers = [logging.NullHandler()]
    seed, *numbers = map(int, sys.argv[1:] or sys.exit(__doc__))
    scores = shared_map(MPI.COMM_WORLD, score_of_part, [(seed, n) for n in numbers or range(PARTS)])
    if ROOT_RANK:
        print_scores(scores)
