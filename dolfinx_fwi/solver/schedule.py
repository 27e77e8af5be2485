"""Which steps are taken and kept, and how many shots go at once, within a memory budget."""

import math
from dataclasses import dataclass

import numpy as np

# Signals, readings and the misfit's derivative, with their scaled and reordered copies.
_TRACE_COPIES = 6
# What a block costs beyond its vectors, and the factor for marching forward twice.
_VECTORS_PER_BLOCK_OVERHEAD = 0.6
_RECOMPUTATION = 1.45


@dataclass(frozen=True)
class Schedule:
    """The course of a march.

    Attributes:
        step: Time step in seconds.
        steps: How many are taken.
        interval: Steps between the snapshots that are correlated.
        kept: Snapshots in memory at once. If there are more, stretches are marched again.
        width: Shots in a block, at most.
        lanes: Shots in a vector; a block costs the same until its last vector is full.
        stride: Steps between two samples of a port. It divides `steps - 1`.
    """

    step: float
    steps: int
    interval: int = 1
    kept: int = 0
    width: int = 1
    lanes: int = 1
    stride: int = 1

    @property
    def samples(self) -> int:
        """Of a port's signal or reading."""
        return (self.steps - 1) // self.stride + 1

    @property
    def snapshots(self) -> int:
        """How many steps are correlated."""
        return -(-self.steps // self.interval)

    @property
    def recomputes(self) -> bool:
        """Whether some stretches are marched twice."""
        return self.kept < self.snapshots

    def slots(self) -> np.ndarray:
        """Return each step's place among the kept snapshots, or -1."""
        number, remainder = np.divmod(np.arange(self.steps), self.interval)
        return np.where(remainder == 0, number % self.kept, -1).astype(np.int32)

    def segments(self) -> list[range]:
        """Return the stretches of steps whose snapshots fit in memory together."""
        length = self.kept * self.interval
        return [range(a, min(a + length, self.steps)) for a in range(0, self.steps, length)]

    def blocks(self, shots: np.ndarray) -> list[np.ndarray]:
        """Split shots into blocks of nearly equal width, with idle lanes in the last alone."""
        vectors = -(-len(shots) // self.lanes)
        if not vectors:
            return []
        groups = np.array_split(np.arange(vectors), -(-vectors * self.lanes // self.width))
        return [shots[group[0] * self.lanes : (group[-1] + 1) * self.lanes] for group in groups]


@dataclass(frozen=True)
class Workload:
    """The sizes on one rank that decide a stepper's memory."""

    rows: int
    watched: int
    ports: int
    shots: int
    lanes: int
    itemsize: int
    stride: int = 1
    most_vectors: int = 5

    def bytes(self, schedule: Schedule) -> int:
        """Return the stepper's peak memory."""
        restarts = -(-schedule.snapshots // schedule.kept) - 1 if schedule.kept else -1
        values = (
            2 * self.rows * (2 + restarts)
            + self.watched * schedule.kept
            + _TRACE_COPIES * self.ports * schedule.samples
        )
        return values * schedule.width * self.itemsize

    def fit(self, step: float, steps: int, interval: int, budget: float) -> Schedule:
        """Return the fastest schedule within `budget` bytes, or else the smallest there is."""
        needed = max(1, -(-self.shots // self.lanes))
        most = min(needed, self.most_vectors if self.lanes > 1 else 1)
        snapshots = -(-steps // interval) if self.watched else 0
        leanest = min(
            snapshots, math.ceil(math.sqrt(2 * snapshots * self.rows / (self.watched or 1)))
        )
        candidates = [
            Schedule(step, steps, interval, kept, vectors * self.lanes, self.lanes, self.stride)
            for kept in (snapshots, leanest)
            for vectors in range(1, most + 1)
        ]
        fitting = [schedule for schedule in candidates if self.bytes(schedule) <= budget]
        return min(fitting, key=self._cost) if fitting else min(candidates, key=self.bytes)

    def _cost(self, schedule: Schedule) -> float:
        blocks = -(-self.shots // schedule.width)
        vectors = -(-self.shots // self.lanes) + _VECTORS_PER_BLOCK_OVERHEAD * blocks
        return vectors * (_RECOMPUTATION if schedule.recomputes else 1)
