"""Every job is done once, and a rank that is held up leaves its jobs to the others."""

import time

import pytest
from mpi4py import MPI

from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.sharing import shared_map, taken

for comm in (MPI.COMM_WORLD, MPI.COMM_WORLD.Dup()):
    for count in range(40):
        done = []
        squares = shared_map(comm, lambda n, done=done: done.append(n) or n * n, list(range(count)))
        assert squares == [n * n for n in range(count)]
        assert sorted(comm.allreduce(done)) == list(range(count))

    jobs = taken(comm, 9)
    if comm.rank == 0:
        while not comm.Iprobe():
            time.sleep(0.001)
        comm.recv()
    mine = list(jobs)
    if comm.rank == 1:
        comm.send("finished", 0)
    assert comm.allgather(len(mine))[0] == 0
comm.Free()


def refuse_the_last(number):
    if number == 4:
        raise InputError("the last")


# Bad input in one rank's job reaches all, and they stay in step.
with pytest.raises(InputError, match="the last"):
    shared_map(MPI.COMM_WORLD, refuse_the_last, list(range(5)))
assert shared_map(MPI.COMM_WORLD, abs, [-1, -2]) == [1, 2]
