"""How much memory this machine or container can give."""

from pathlib import Path

import psutil
from mpi4py import MPI

_USABLE_SHARE = 0.8


def memory_per_rank(comm: MPI.Intracomm) -> float:
    """Return the bytes that each rank may use, on the tightest node. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    free = psutil.virtual_memory().available + node.allreduce(resident_bytes())
    share = _USABLE_SHARE * min([free, *_container_limits()]) / node.size
    node.Free()
    return float(comm.allreduce(share, MPI.MIN))


def resident_bytes() -> int:
    """Return the bytes that this process holds now."""
    return int(psutil.Process().memory_info().rss)


def _container_limits() -> list[int]:
    """Return the limits of this process's control group and its ancestors, versions 1 and 2."""
    root = Path("/sys/fs/cgroup")
    membership = Path("/proc/self/cgroup")
    lines = membership.read_text().splitlines() if membership.exists() else []
    files = []
    for line in lines:
        group = Path(line.split(":", 2)[2].lstrip("/"))
        for level in (group, *group.parents):
            files += [
                root / level / "memory.max",
                root / "memory" / level / "memory.limit_in_bytes",
            ]
    texts = [file.read_text().strip() for file in files if file.is_file()]
    return [int(text) for text in texts if text.isdigit()]


def gigabytes(size: float) -> str:
    """Format a size for a message."""
    return f"{size / 1e9:.3g} GB"
