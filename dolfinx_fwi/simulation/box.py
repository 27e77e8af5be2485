"""A simulation that marches only a box around the region, with a few combined firings."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from dolfinx_fwi.planning.plan import BoxPlan, Plan
from dolfinx_fwi.runtime.parallel import joined, summed
from dolfinx_fwi.simulation.known import known_field
from dolfinx_fwi.simulation.ring import Ring, commutator, response_times
from dolfinx_fwi.simulation.simulation import Derivative, Simulation
from dolfinx_fwi.solver.system import as_scipy


def build(plan: Plan, comm: MPI.Intracomm) -> Simulation:
    """Return the simulation of a plan: the whole part's, or its box's. Collective."""
    return BoxSimulation(plan, comm) if isinstance(plan, BoxPlan) else Simulation(plan, comm)


class BoxSimulation(Simulation):
    """The ring's unknowns are the ports. Every firing has a share in every shot's traces."""

    plan: BoxPlan

    def _port_matrix(self) -> sparse.coo_array:
        equation, comm, components = (
            self.equation,
            self.ranks.domain,
            self.plan.experiment.components,
        )
        points = joined(comm, equation.points[: equation.owned])
        slack = 1e-3 * self.plan.mesh.cell_size
        inside = np.all(
            (points > self.plan.inner[0] - slack) & (points < self.plan.inner[1] + slack), axis=1
        )
        sound = self.matrices(1.0)

        def across(matrix: PETSc.Mat | None) -> sparse.csr_array:
            if matrix is None:
                return sparse.csr_array((equation.size,) * 2)
            own = commutator(as_scipy(matrix), inside, matrix.getOwnershipRange()[0])
            return sparse.vstack(comm.allgather(own), format="csr")

        stiffness = across(sound.stiffness)
        mass = across(sound.consistent_mass)
        nodes = np.unique(np.concatenate([stiffness.indices, mass.indices]) // components)
        # Groups may number their rows differently, but they share the ring's field.
        nodes = nodes[np.lexsort(np.rint(points[nodes * components] / slack).T)]
        rows = (nodes[:, None] * components + np.arange(components)).ravel()
        self._nodes = points[nodes * components]
        self._commutators = [each[rows][:, rows] for each in (stiffness, mass)]
        return sparse.coo_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), (equation.size, len(rows))
        )

    def _travel_time(self) -> np.ndarray:
        return np.zeros(self.equation.owned)

    def _overrun(self, step: float) -> float:
        return 0.0

    @cached_property
    def _driven(self) -> tuple[Ring, np.ndarray]:
        """The ring, and the sound part's traces."""
        plan, ranks, dtype = self.plan, self.ranks, self.dtype
        known = known_field(plan, self._nodes, response_times(plan, self.clock), ranks.world)
        stiffness, mass = self._commutators
        return Ring(
            plan, self.clock, stiffness, mass, known.response, dtype, ranks.domain
        ), known.traces

    @cached_property
    def _weights(self) -> np.ndarray:
        """(shots, firings)."""
        weights = self._driven[0].firings()
        return np.asarray(self.ranks.world.bcast(weights), self.dtype)

    @cached_property
    def _firings(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """This group's blocks of firings, with their signals."""
        blocks = self.schedule.blocks(self.ranks.share(np.arange(self._weights.shape[1])))
        return [(block, self._driven[0].signals(self._weights[:, block])) for block in blocks]

    @cached_property
    def exact(self) -> Simulation:
        """The twin shares the known field, and has blocks of its own."""
        twin = super().exact
        vars(twin).update(_driven=self._driven, _weights=self._weights, _baseline=self._baseline)
        vars(twin).pop("_firings", None)
        return twin

    @cached_property
    def _baseline(self) -> np.ndarray:
        """The known traces, less what the ring reads of a sound box."""
        return np.asarray(
            self._driven[1] - self._shared(self._read(self.loaded().traces, self._firings))
        )

    def describe(self) -> str:
        return f"{super().describe()}, as {self._weights.shape[1]} firings of a box"

    def _read(
        self,
        march: Callable[[np.ndarray], np.ndarray],
        firings: list[tuple[np.ndarray, np.ndarray]],
    ) -> np.ndarray:
        """Return the readings, (samples, receivers, all firings), with the given ones filled in."""
        traces = np.zeros((*self._driven[1].shape[:2], self._weights.shape[1]), self.dtype)
        for block, signals in firings:
            traces[:, :, block] = self._through_ring(march(signals))
        return traces

    def _through_ring(self, readings: np.ndarray) -> np.ndarray:
        traces = self._driven[0].apply(readings.reshape(len(readings), -1).T)
        return traces.T.reshape(traces.shape[1], -1, readings.shape[2])

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return summed(self.ranks.world, values * (self.ranks.domain.rank == 0))

    def _shared(self, mine: np.ndarray) -> np.ndarray:
        """Spread this group's firings to every shot, (samples, receivers, shots)."""
        return np.asarray(self._summed(mine) @ self._weights.T)

    def _of_shots(self, traces: np.ndarray, shots: np.ndarray) -> np.ndarray:
        return traces[:, :, np.searchsorted(self.plan.shots, shots)].reshape(len(traces), -1).T

    def blocks(self) -> list[np.ndarray]:
        return [shots for shots in [self.ranks.share(self.plan.shots)] if len(shots)]

    def traces(
        self, blocks: list[np.ndarray], model: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        traces = self._driven[1]
        if model is not None and np.any(model != 1):
            traces = self._baseline + self._shared(
                self._read(self.loaded(self.local(model)).traces, self._firings)
            )
        return (self._of_shots(traces, shots) for shots in blocks)

    def slopes(
        self, blocks: list[np.ndarray], model: np.ndarray, direction: np.ndarray
    ) -> Iterator[np.ndarray]:
        slopes = self._shared(self._read(self._linearised(model, direction), self._firings))
        return (self._of_shots(slopes, shots) for shots in blocks)

    def gradient(self, model: np.ndarray, derivative: Derivative) -> np.ndarray:
        baseline, gamma, ring = self._baseline, self.local(model), self._driven[0]
        stepper = self.loaded(gamma)
        sums = self._pattern.no_correlation()
        # No firing can march back until all have marched forward. The last one marches but once.
        mine = self._read(stepper.traces, self._firings[:-1])
        slopes = list[np.ndarray]()

        def compare() -> None:
            traces = baseline + self._shared(mine)
            slope = np.zeros_like(traces)
            for shots in self.blocks():
                part = derivative(shots, self._of_shots(traces, shots))
                slope[:, :, np.searchsorted(self.plan.shots, shots)] = part.T.reshape(
                    len(slope), -1, len(shots)
                )
            slopes.append(self._summed(slope) @ self._weights)

        for block, signals in reversed(self._firings):

            def adjoint_signals(readings: np.ndarray, block: np.ndarray = block) -> np.ndarray:
                if not slopes:
                    mine[:, :, block] = self._through_ring(readings)
                    compare()
                slope = slopes[0][:, :, block]
                return ring.transpose(slope.reshape(len(slope), -1).T).T.reshape(readings.shape)

            sums += stepper.correlate(signals, adjoint_signals)
        if not slopes:
            compare()
        return self._from_correlation(model, sums)
