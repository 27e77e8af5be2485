"""Snapshots of one shot's wavefield."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy.interpolate import BarycentricInterpolator

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.fem.pieces import Pieces
from dolfinx_fwi.fem.points import sampling_matrix
from dolfinx_fwi.physics.integrands import Physics
from dolfinx_fwi.physics.scaling import Scaling, chosen_law
from dolfinx_fwi.planning import defaults
from dolfinx_fwi.planning.own_mesh import UserMesh, own_mesh
from dolfinx_fwi.planning.planner import plan_wavefield
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.simulation.simulation import Simulation

type InitialValue = Callable[[np.ndarray], np.ndarray]

_STEPS_AROUND_A_TIME = np.arange(-1, 3)


@dataclass(frozen=True)
class Wavefield:
    """The displacement at some times.

    Attributes:
        case: With every default filled in.
        times: In seconds.
        frames: A DOLFINx function for each time, spread over the ranks.
    """

    case: Case
    times: np.ndarray
    frames: list[fem.Function]
    _cells: np.ndarray
    _pieces: Pieces | None = None

    def sample(self, points: ArrayLike) -> np.ndarray:
        """Return the values at points (n, dimension); NaN off the mesh. Collective.

        They are (times, n) for scalar waves, and (times, n, dimension) for elastic ones.
        """
        space = self.frames[0].function_space
        places = np.asarray(points, dtype=float).reshape(-1, space.mesh.geometry.dim)
        matrix, found = sampling_matrix(space, places, self._cells, self._pieces)
        local = [matrix @ frame.x.array.reshape(-1, *space.value_shape) for frame in self.frames]
        values = summed(space.mesh.comm, np.array(local))
        values[:, ~found] = np.nan
        return values


def propagate(
    case: Case,
    times: ArrayLike,
    *,
    element: int | None = None,
    displacement: InitialValue | None = None,
    velocity: InitialValue | None = None,
    scaling: Scaling | None = None,
    physics: Physics | None = None,
    mesh: UserMesh | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Wavefield:
    """Follow one shot on the mesh of `[mesh]`, with γ at its floor in the `truth`. Collective.

    Args:
        case: Needs no array or pulse if initial conditions are given and no element fires.
        times: When to keep the field, in seconds.
        element: Which one fires, counted from 1. By default the middle one, or none if there
            are initial conditions.
        displacement: u at time 0, as a function of points (n, dimension). For elastic waves it
            returns (n, dimension).
        velocity: Its rate, likewise.
        scaling: A law to use in place of `inversion.scaling`.
        physics: An equation to use in place of the case's material and its scaling.
        mesh: A mesh to use in place of the grid.
        comm: The ranks that share the mesh.
    """
    wanted = np.atleast_1d(np.asarray(times, dtype=float))
    if not (len(wanted) and wanted.min() >= 0 and 0 < wanted.max() < np.inf):
        raise InputError("times must be finite and not negative, and one must be above 0.")
    from_rest = displacement is None and velocity is None
    fires = from_rest or element is not None
    law = chosen_law(case.inversion.scaling, scaling, physics)
    case, own = own_mesh(case.updated(solver={"domains": comm.size}), mesh, comm)
    plan = plan_wavefield(case, wanted, fires, from_rest, law, own)
    elements = len(plan.experiment.layout.centers)
    if element is not None and not 1 <= element <= elements:
        raise InputError(f"there is no element {element}. Choose from 1 to {elements}.")
    simulation = Simulation(plan, comm)
    equation, clock = simulation.equation, simulation.clock

    signal = np.zeros((clock.steps, elements))
    settings = plan.settings(clock.step)
    if fires:
        signal[:, elements // 2 if element is None else element - 1] = simulation.source
        settings["time"]["duration"] = defaults.duration(plan.experiment, plan.pulse)
    nodes = equation.points[:: plan.experiment.components]
    initial = [_at_first(given, nodes, equation.shape) for given in (displacement, velocity)]
    frames = [fem.Function(equation.space, name="u") for _ in wanted]
    blend = _cubic_blend((wanted - clock.start) / clock.step)
    fields = simulation.loaded().fields(signal, initial[0], initial[1], np.array(sorted(blend)))
    for number, field in zip(sorted(blend), fields, strict=True):
        for frame, weight in blend[number]:
            frames[frame].x.array[:] += weight * field
    return Wavefield(
        case.updated(**settings),
        wanted,
        frames,
        equation.immersion.active_cells,
        equation.domain.pieces,
    )


def _at_first(given: InitialValue | None, nodes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return an initial condition at some nodes, with the components of each side by side."""
    values = np.zeros((len(nodes), *shape))
    if given and shape and np.shape(given(nodes)) != values.shape:
        raise InputError("an elastic initial condition must return an array (n, dimension).")
    values += given(nodes) if given else 0
    return values.ravel()


def _cubic_blend(positions: np.ndarray) -> dict[int, list[tuple[int, float]]]:
    """Return the frames that each needed step feeds, and with what weight."""
    weights = BarycentricInterpolator(_STEPS_AROUND_A_TIME, np.eye(len(_STEPS_AROUND_A_TIME)))
    blend: dict[int, list[tuple[int, float]]] = {}
    for frame, position in enumerate(positions):
        before = max(1, int(position))
        for offset, weight in zip(_STEPS_AROUND_A_TIME, weights(position - before), strict=True):
            blend.setdefault(before + int(offset), []).append((frame, weight))
    return blend
