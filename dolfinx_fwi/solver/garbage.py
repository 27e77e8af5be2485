"""Frees the PETSc objects of finished runs, and with them their communicators.

Python drops an object at different times on different ranks, so petsc4py puts it aside until a
collective clean-up on its communicator. DOLFINx gives each mesh a communicator of its own, on
which nobody would ever ask for one.
"""

import weakref
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

_RUNS = MPI.Comm.Create_keyval()


def free_later(owner: object, comms: list[MPI.Intracomm], world: MPI.Intracomm) -> None:
    """Clean up `comms` once `owner` is gone; do so now for earlier owners. Collective."""
    earlier: Any = world.Get_attr(_RUNS) or []
    runs = [(weakref.ref(owner), [PETSc.Comm(comm).duplicate() for comm in comms])]
    for reference, held in earlier:
        if world.allreduce(reference() is not None):
            runs.append((reference, held))
            continue
        for comm in held:
            PETSc.garbage_cleanup(comm)
            comm.destroy()
    world.Set_attr(_RUNS, runs)
