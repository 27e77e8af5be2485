"""Print how many communicators are left after each of several partitioned runs."""

import contextlib
import gc
import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx_fwi as fwi

sys.path.insert(0, str(Path(__file__).parents[1]))
from helpers import tiny_capture, tiny_case

capture = tiny_capture()
for _ in range(4):
    problem = fwi.Problem(tiny_case(solver={"domains": 2}), capture)
    problem.evaluate(problem.model())
    del problem
    gc.collect()
    probes = []
    with contextlib.suppress(MPI.Exception):
        while len(probes) < 5000:
            probes.append(MPI.COMM_SELF.Dup())
    if MPI.COMM_WORLD.rank == 0:
        print(len(probes))
    for probe in probes:
        probe.Free()
