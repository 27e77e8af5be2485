"""`inspect` with its defaults on parts whose truth is known.

mpirun -n 2 python benchmarks/parts.py CAPTURE.mfmc ... The ranks share the captures. Beside each
lie its truth in mm, as .json, and any case, as .toml. Reports go to out/benchmarks/parts.
"""

import logging
import sys
from pathlib import Path

from mpi4py import MPI

from dolfinx_fwi.runtime.sharing import shared_map

from common import OUTPUT, ROOT_RANK
from trials import examined_file, print_scores


def score_of_file(path: Path) -> dict:
    return examined_file(path, OUTPUT / "parts" / path.stem)


if __name__ == "__main__":
    logging.getLogger("dolfinx_fwi").handlers = [logging.NullHandler()]
    paths = [Path(name) for name in sys.argv[1:] or sys.exit(__doc__)]
    scores = shared_map(MPI.COMM_WORLD, score_of_file, paths)
    if ROOT_RANK:
        print_scores(scores)
