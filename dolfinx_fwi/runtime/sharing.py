"""Shares a list of jobs among the ranks."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.parallel import wait_idly

# Each list has a counter of its own, which is set to nil long before its turn comes again.
_COUNTERS = 16


class _Queue:
    """Counters in the memory that the ranks of one machine share."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._is_host, self._turn = comm.rank == 0, 0
        self._window = MPI.Win.Allocate_shared(8 * _COUNTERS * self._is_host, 8, comm=comm)
        self._window.Lock_all()
        for counter in range(_COUNTERS * self._is_host):
            self._change(counter, 0, MPI.REPLACE)
        comm.Barrier()

    def _change(self, counter: int, by: int, operation: MPI.Op) -> int:
        before = np.zeros(1, np.int64)
        self._window.Fetch_and_op(np.array([by], np.int64), before, 0, counter, operation)
        self._window.Flush(0)
        return int(before[0])

    def numbers(self, count: int) -> Iterator[int]:
        counter = self._turn = (self._turn + 1) % _COUNTERS
        if self._is_host:
            self._change((counter + _COUNTERS // 2) % _COUNTERS, 0, MPI.REPLACE)
        while (number := self._change(counter, 1, MPI.SUM)) < count:
            yield number

    def free(self) -> None:
        self._window.Unlock_all()
        self._window.Free()


_QUEUE = MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, queue: queue and queue.free())


def _queue_of(comm: MPI.Intracomm) -> _Queue | bool:
    """Return the queue, or False where MPI has no shared windows, as Open MPI may have none."""
    try:
        return _Queue(comm)
    except MPI.Exception:
        return False


def dealt(comm: MPI.Intracomm, count: int) -> list[int]:
    """Return this rank's fixed share of some jobs.

    Dealing them to and fro evens out falling costs.
    """
    lap = 2 * comm.size
    return [n for n in range(count) if n % lap in (comm.rank, lap - 1 - comm.rank)]


def taken(comm: MPI.Intracomm, count: int) -> Iterator[int]:
    """Return the jobs that this rank is the first to be free for. Across machines they are `dealt`.

    Collective. The ranks must meet once they have done their jobs.
    """
    if comm.size > 1 and comm.Get_attr(_QUEUE) is None:
        machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
        comm.Set_attr(_QUEUE, machine.size == comm.size and _queue_of(comm))
        machine.Free()
    queue: Any = comm.Get_attr(_QUEUE)
    return queue.numbers(count) if queue else iter(dealt(comm, count))


def pooled[R](comm: MPI.Intracomm, mine: dict[int, R]) -> list[R]:
    """Return all ranks' results, in the order of their jobs. Collective."""
    if comm.size > 1:
        wait_idly(comm.Ibarrier())
        # This way arrays are sent as they are, and not copied into a pickle.
        for theirs in pkl5.Intracomm(comm).allgather(mine):
            mine = theirs | mine
    return [mine[n] for n in range(len(mine))]


def shared_map[T, R](comm: MPI.Intracomm, work: Callable[[T], R], items: list[T]) -> list[R]:
    """Have each rank work on some of the items, and return all results in order. Collective.

    Bad input in any item is raised on every rank, so that they stay in step.
    """
    if comm.size == 1:
        return [work(item) for item in items]

    def outcome(item: T) -> R | InputError:
        try:
            return work(item)
        except InputError as error:
            return error

    results = []
    for each in pooled(comm, {n: outcome(items[n]) for n in taken(comm, len(items))}):
        if isinstance(each, InputError):
            raise each
        results.append(each)
    return results
