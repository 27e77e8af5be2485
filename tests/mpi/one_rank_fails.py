"""Rank 1 fails in a callback while rank 0 goes on to the next gradient."""

import sys

from mpi4py import MPI

import dolfinx_fwi as fwi


def fail_on_one_rank(result):
    if MPI.COMM_WORLD.rank == 1:
        raise ZeroDivisionError("only here")


fwi.invert(fwi.load_case(sys.argv[1]), fwi.read_capture(sys.argv[2]), callback=fail_on_one_rank)
