"""Snapshots of one shot's wavefield."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy.interpolate import BarycentricInterpolator

from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.fem.domain import Domain
from dolfinx_fwi.fem.equation import Discretisation, WaveEquation
from dolfinx_fwi.fem.points import sampling_matrix
from dolfinx_fwi.fem.scaling import SCALINGS, Scaling
from dolfinx_fwi.modelling import defaults, meshing
from dolfinx_fwi.modelling.budget import Budget, Size, guess_step
from dolfinx_fwi.modelling.meshing import UserMesh
from dolfinx_fwi.modelling.simulation import Simulation, choose_step, make_clock
from dolfinx_fwi.modelling.survey import Survey, require_size, survey_of_case
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.parallel import Ranks, summed

type InitialValue = Callable[[np.ndarray], np.ndarray]

_STEPS_AROUND_A_TIME = np.arange(-1, 3)
# With no pulse to go by, the waves are taken to be this many cells long.
_CELLS_PER_WAVELENGTH = 20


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

    def sample(self, points: ArrayLike) -> np.ndarray:
        """Values (times, n) at points (n, dimension); NaN off the mesh. Collective."""
        space = self.frames[0].function_space
        places = np.asarray(points, dtype=float).reshape(-1, space.mesh.geometry.dim)
        matrix, found = sampling_matrix(space, places, self._cells)
        values = summed(
            space.mesh.comm, np.array([matrix @ frame.x.array for frame in self.frames])
        )
        return np.where(found, values, np.nan)


def propagate(
    case: Case,
    times: ArrayLike,
    *,
    element: int | None = None,
    displacement: InitialValue | None = None,
    velocity: InitialValue | None = None,
    scaling: Scaling | None = None,
    mesh: UserMesh | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Wavefield:
    """Follow one shot on the mesh of `[mesh]`, with γ at its floor in the `truth`. Collective.

    Args:
        case: Needs no array or pulse if initial conditions are given and no element fires.
        times: When to keep the field, in seconds.
        element: Which one fires, counted from 1. By default the middle one, or none if there
            are initial conditions.
        displacement: u at time 0, as a function of points (n, dimension).
        velocity: Its rate, likewise.
        scaling: A law to use in place of `inversion.scaling`.
        mesh: A mesh to use in place of the grid.
        comm: The ranks that share the mesh.
    """
    wanted = np.atleast_1d(np.asarray(times, dtype=float))
    if not (len(wanted) and wanted.min() >= 0 and 0 < wanted.max() < np.inf):
        raise InputError("times must be finite and not negative, and one must be above 0.")
    fires = element is not None or (displacement is None and velocity is None)
    case, domain = meshing.own_mesh(case.updated(solver={"domains": comm.size}), mesh, comm)
    survey = survey_of_case(case) if fires else _survey_without_array(case, domain)
    elements = len(survey.layout.centers)
    if element is not None and not 1 <= element <= elements:
        raise InputError(f"there is no element {element}. Choose from 1 to {elements}.")
    case = defaults.with_mesh(survey, wanted.max(), domain)
    cell_size, degree = case.mesh.cell_size, case.mesh.degree
    assert cell_size and degree
    cells, dimension = meshing.count_cells(case, cell_size, domain), case.specimen.box.shape[1]
    steps = wanted.max() / guess_step(case, cell_size, degree)
    frame_bytes = 8 * len(wanted) * cells * degree**dimension / comm.size
    budget = Budget(
        case, Size("mesh", cells, dimension, degree, 1, elements, steps, 1, 0, frame_bytes), comm
    )
    ranks = budget.split() if domain is None else Ranks.around(comm, domain.mesh.comm)
    domain = domain or meshing.plain_grid(case, ranks.domain)

    equation = WaveEquation(
        domain,
        meshing.immersed(case, domain, case.specimen.known, case.truth),
        scaling or SCALINGS[case.inversion.scaling],
        Discretisation(degree, case.mesh.mass == "lumped", False, (1.0, 1.0)),
        case.specimen.density,
        survey.speed,
    )
    step = choose_step(case, equation, survey.frequency)
    start = min(0.0, survey.pulse.start) if fires and not (displacement or velocity) else 0.0
    clock = make_clock(case, start, wanted.max() + 4 * step, step, warped=False)
    simulation = Simulation(case, equation, survey.layout, clock, ranks, budget, everywhere=True)
    simulation.load_model()

    signal = np.zeros((clock.steps, elements))
    if fires:
        signal[:, elements // 2 if element is None else element - 1] = clock.source(survey.pulse)
    initial = [
        np.zeros(len(equation.points)) + (value(equation.points) if value else 0)
        for value in (displacement, velocity)
    ]
    frames = [fem.Function(equation.space, name="u") for _ in wanted]
    blend = _cubic_blend((wanted - start) / step)
    fields = simulation.stepper.fields(signal, initial[0], initial[1], np.array(sorted(blend)))
    for number, field in zip(sorted(blend), fields, strict=True):
        for frame, weight in blend[number]:
            frames[frame].x.array[:] += weight * field
    resolved = case.updated(time={"step": step})
    return Wavefield(resolved, wanted, frames, equation.immersion.active_cells)


def _cubic_blend(positions: np.ndarray) -> dict[int, list[tuple[int, float]]]:
    """For each step that is needed, the frames that it feeds and with what weight."""
    weights = BarycentricInterpolator(_STEPS_AROUND_A_TIME, np.eye(len(_STEPS_AROUND_A_TIME)))
    blend: dict[int, list[tuple[int, float]]] = {}
    for frame, position in enumerate(positions):
        before = max(1, int(position))
        for offset, weight in zip(_STEPS_AROUND_A_TIME, weights(position - before), strict=True):
            blend.setdefault(before + int(offset), []).append((frame, weight))
    return blend


def _survey_without_array(case: Case, domain: Domain | None) -> Survey:
    require_size(case)
    cell_size = case.mesh.cell_size if domain is None else domain.cell_sizes()[0]
    if cell_size is None or case.specimen.wave_speed is None:
        raise key_error(case, "mesh.cell_size, specimen.wave_speed", "are both needed. Add them.")
    dimension = case.specimen.box.shape[1]
    nobody = Layout(np.zeros((0, dimension)), np.zeros((0, dimension - 1, dimension)), None)
    frequency = case.specimen.wave_speed / (_CELLS_PER_WAVELENGTH * cell_size)
    return Survey(case, nobody, None, case.pulse.frequency or frequency)
