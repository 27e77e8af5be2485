"""The mesh, equation and schedule of an inversion, with or without its capture."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.shapes import union_of
from dolfinx_fwi.data.resampling import LowPass
from dolfinx_fwi.fem.domain import Domain
from dolfinx_fwi.fem.equation import Discretisation, WaveEquation
from dolfinx_fwi.fem.gamma import GammaSpace
from dolfinx_fwi.fem.kernels import Kernels
from dolfinx_fwi.fem.scaling import Scaling
from dolfinx_fwi.modelling import defaults, meshing
from dolfinx_fwi.modelling.budget import Budget, Size, guess_step
from dolfinx_fwi.modelling.simulation import Simulation, choose_step, make_clock
from dolfinx_fwi.modelling.survey import Survey
from dolfinx_fwi.runtime.parallel import Ranks

# Keeps the error that sparse snapshots leave in a gradient below 1e-3.
_ALIAS_MARGIN = 1.2


@dataclass(frozen=True)
class Setup:
    """Everything that a gradient needs, but the traces.

    Attributes:
        case: With every default filled in.
        free: For each value of γ, whether it is sought.
        memory_limit: Bytes that a rank may use.
    """

    case: Case
    simulation: Simulation
    gamma_space: GammaSpace
    kernels: Kernels
    free: np.ndarray
    low_pass: LowPass
    memory_limit: float

    def describe(self) -> str:
        """The run's size in one line."""
        simulation, mesh = self.simulation, self.case.mesh
        unknowns, ranks = simulation.equation.space.dofmap.index_map.size_global, simulation.ranks
        return (
            f"{unknowns:,} unknowns of degree {mesh.degree}, {simulation.clock.steps} steps of "
            f"{simulation.clock.step:.3g} s, "
            f"{ranks.groups} × {ranks.domain.size} ranks (shots × domains)"
        )


def region_of(case: Case) -> np.ndarray:
    """The part of `inversion.region` in the specimen's box, (2, dimension)."""
    box = case.specimen.box
    return np.clip(np.sort(case.inversion.region or box, axis=0), *box)


def set_up(
    survey: Survey,
    scaling: Scaling,
    domain: Domain | None,
    comm: MPI.Intracomm,
    shots: int,
    times: tuple[float, float],
) -> Setup:
    """Size the run, refuse it if it cannot fit, then build it. Collective.

    Args:
        survey: The case and its pulse.
        scaling: The law.
        domain: The user's own mesh, if any.
        comm: All ranks.
        shots: How many elements fire.
        times: The last sample's time, and the time between samples.
    """
    (end, sample_step), wavelet = times, survey.pulse
    case = defaults.with_inversion(defaults.with_mesh(survey, end, domain), survey)
    cell_size, degree, bounds = case.mesh.cell_size, case.mesh.degree, case.inversion.bounds
    assert cell_size and degree and bounds

    def interval(step: float) -> int:
        """Steps between snapshots: the product of the two fields must not alias onto zero."""
        highest = _ALIAS_MARGIN * (wavelet.highest_frequency + survey.highest_frequency)
        longest = max(1, int(1 / (highest * step))) if case.solver.stepper == "tuned" else 1
        return case.solver.snapshot_interval or longest

    region, elements = region_of(case), len(survey.layout.centers)
    cells = meshing.count_cells(case, cell_size, domain)
    region_cells = np.prod(np.ptp(region, axis=0) / cell_size + 1)
    guessed = guess_step(case, cell_size, degree)
    size = Size(
        table="mesh",
        cells=cells,
        dimension=region.shape[1],
        degree=degree,
        shots=shots,
        ports=elements,
        steps=(end - wavelet.start) / guessed,
        interval=interval(guessed),
        watched_share=min(1.0, region_cells / cells),
        trace_bytes=8 * shots * elements * end / sample_step,
    )
    budget = Budget(case, size, comm)
    if domain is None:
        ranks = budget.split()
        domain = meshing.plain_grid(case, ranks.domain)
    else:
        budget.require_fit(ranks := Ranks.around(comm, domain.mesh.comm))

    nodal = case.inversion.space == "cg"
    choices = Discretisation(degree, case.mesh.mass == "lumped", nodal, bounds)
    geometry = meshing.immersed(case, domain, case.specimen.known)
    equation = WaveEquation(domain, geometry, scaling, choices, case.specimen.density, survey.speed)
    step = choose_step(case, equation, survey.frequency)
    low_pass = LowPass.between(survey.highest_frequency, sample_step, step, degree > 1)
    clock = make_clock(case, wavelet.start, end + low_pass.reach, step, degree > 1)

    gamma_space = GammaSpace(equation.gamma[0].function_space, nodal)
    free = _free_values(case, gamma_space.points)
    kernels = Kernels(equation, gamma_space.cells_touching(free, equation.immersion.active_cells))
    simulation = Simulation(
        case, equation, survey.layout, clock, ranks, budget, kernels.watch, interval(step)
    )
    resolved = case.updated(time={"step": step})
    return Setup(resolved, simulation, gamma_space, kernels, free, low_pass, budget.limit)


def _free_values(case: Case, points: np.ndarray) -> np.ndarray:
    low, high = region_of(case)
    slack = 1e-9 * case.specimen.thickness
    free = np.all((points >= low - slack) & (points <= high + slack), axis=1)
    if (known := union_of(case.specimen.known)) is not None:
        free[free] = known.distance(points[free]) > -slack
    if not free.any():
        raise key_error(case, "inversion.region", "holds no material. Move or widen it.")
    return free
