"""MPI helpers that keep the ranks in step, also when one of them fails."""

import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from types import TracebackType
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from dolfinx_fwi.runtime.errors import InputError

_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS", "PMI_SIZE")
_SECONDS_TO_WAIT_FOR_OTHERS = 3.0
_SPLITS = MPI.Comm.Create_keyval()


@dataclass(frozen=True)
class Ranks:
    """`world` split into groups that share the shots; each group partitions one mesh."""

    world: MPI.Intracomm
    domain: MPI.Intracomm
    group: int
    groups: int

    @classmethod
    def split(cls, world: MPI.Intracomm, domains: int) -> "Ranks":
        """Make groups of `domains` neighbouring ranks. Collective."""
        if world.size % domains:
            raise InputError(
                f"solver.domains: {domains} does not divide the {world.size} ranks. "
                f"Run on a multiple of {domains} ranks, or leave the key out."
            )
        group = world.rank // domains
        if domains == 1:
            domain = MPI.COMM_SELF
        elif domains == world.size:
            domain = world
        else:
            # MPI has few communicators to give, so `world` keeps each split for the next run.
            splits: Any = world.Get_attr(_SPLITS) or {}
            world.Set_attr(_SPLITS, splits)
            if domains not in splits:
                splits[domains] = world.Split(group, world.rank)
            domain = splits[domains]
        return cls(world, domain, group, world.size // domains)

    @classmethod
    def around(cls, world: MPI.Intracomm, domain: MPI.Intracomm) -> "Ranks":
        """Find the groups that a mesh's own communicator implies. Collective."""
        leaders = world.allgather(domain.bcast(world.rank))
        distinct = sorted(set(leaders))
        return cls(world, domain, distinct.index(leaders[world.rank]), len(distinct))

    def share(self, shots: np.ndarray) -> np.ndarray:
        """Return this group's part of `shots`; it may be empty."""
        return np.array_split(shots, self.groups)[self.group]


def summed(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Sum a contiguous array over the ranks, in place. Collective."""
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, values)
    return values


def joined(comm: MPI.Comm, values: np.ndarray) -> np.ndarray:
    """Return every rank's rows, end to end, on every rank. Collective."""
    return np.concatenate(comm.allgather(values))


def _bcast(comm: MPI.Comm, value: Any) -> Any:
    """Broadcast a value.

    Arrays are sent as they are, so a capture may be larger than MPI's limit of 2 GiB.
    """
    return pkl5.Comm(comm).bcast(value) if comm.size > 1 else value


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0; every rank gets its value or its exception. Collective."""
    if comm.rank > 0:
        wait_idly(comm.Ibarrier())
        value, error = _bcast(comm, None)
        if error is not None:
            raise error
        received: T = value
        return received
    try:
        result = work()
    except Exception as failure:
        comm.Ibarrier().Wait()
        _bcast(comm, (None, failure))
        raise
    if comm.size > 1:
        comm.Ibarrier().Wait()
        _bcast(comm, (result, None))
    return result


def wait_idly(request: MPI.Request, seconds: float = np.inf) -> bool:
    """Wait without spinning, which would take a core from the rank that works."""
    started = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - started) > seconds:
            return False
        # So a wait is drawn out by a few per cent at most.
        time.sleep(min(0.02 * waited, 0.01))
    return True


def require_matching_launcher() -> None:
    """Refuse a launch in which every process believes that it is alone."""
    if MPI.COMM_WORLD.size > 1:
        return
    # A shell from `srun --pty` inherits the sizes of a step, but starts one process.
    for name in _LAUNCHER_SIZES[: 1 if "SLURM_PTY_PORT" in os.environ else None]:
        launched = os.environ.get(name, "1")
        if launched.isdigit() and int(launched) > 1:
            library = " ".join(MPI.Get_library_version().splitlines()[0].split())
            cure = f"Use the mpirun of this environment, in {os.path.dirname(sys.executable)}."
            if name == "SLURM_STEP_NUM_TASKS":
                cure = "Give srun --mpi=pmix or --mpi=pmi2, whichever that MPI was built for."
            raise InputError(
                f"The launcher started {launched} processes ({name}), but each is alone: it "
                f"belongs to another MPI than mpi4py's ({library}). {cure}"
            )


@cache
def _failure_comm() -> MPI.Intracomm:
    """Return a channel on which a failing rank cannot match a healthy rank's collective."""
    return MPI.COMM_WORLD.Dup()


def announce_failure(announce: Callable[[], None], status: int) -> None:
    """Announce a failure once. Return if every rank failed; otherwise abort them all."""
    comm = _failure_comm()
    # The stagger lets the lowest failing rank abort the others before they speak.
    if wait_idly(comm.Ibarrier(), _SECONDS_TO_WAIT_FOR_OTHERS + 2 * comm.rank / comm.size):
        if comm.rank == 0:
            announce()
        comm.Barrier()
        return
    announce()
    sys.stderr.flush()
    time.sleep(0.1)  # the launcher drops output that is still in the pipe
    MPI.COMM_WORLD.Abort(status)
    os._exit(status)  # MPICH returns, and Python's clean-up would then disturb the other ranks


def end_all_ranks_on_uncaught_errors() -> None:
    """Without this, an exception on one rank leaves the others waiting for ever. Collective."""
    _failure_comm()
    if MPI.COMM_WORLD.size == 1:
        return
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        announce_failure(lambda: previous(kind, error, trace), 1)

    sys.excepthook = hook
