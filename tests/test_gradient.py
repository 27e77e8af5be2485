"""Adjoint gradients: dot products, Taylor remainders, the paper's kernels, and both steppers."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.data.misfits import least_squares
from dolfinx_fwi.data.operators import Chain
from dolfinx_fwi.inversion.objective import Objective
from dolfinx_fwi.inversion.parameters import Parameters
from dolfinx_fwi.solver.system import Correlation

from helpers import (
    BORE,
    DENSITY,
    ELASTIC,
    SPEED,
    relative_error,
    taylor_slopes,
    tiny_capture,
    tiny_case,
    wavy_model,
)

FLOAT64 = {"stepper": "petsc"}
OPEN_FACES = {"absorbing": ["right", "bottom"], "fixed": ["left"]}
PROCESSING = {
    "band": (1.5e5, 8e5),
    "window": [(1e-6, 5e-6), (5.5e-6, 1e-5)],
    "mute": True,
    "surface_speed": 5000,
}
LAYER = {"absorbing_layer": 0.004}
CRYSTAL = [[1e11, 4e10, 0], [4e10, 7e10, 0], [0, 0, 3e10]]

VARIANTS = {
    "plain": {},
    "faces and processing": {
        "specimen": OPEN_FACES,
        "mesh": LAYER,
        "data": PROCESSING,
        "array": {"width": 0.002},
    },
    "cellwise": {"inversion": {"space": "dg"}},
    "consistent": {"mesh": {"mass": "consistent"}, "specimen": {"known": [BORE]}},
    "degree 2, cut, open": {
        "mesh": {"degree": 2, "cell_size": 0.002} | LAYER,
        "specimen": {"known": [BORE]} | OPEN_FACES,
    },
    "degree 4": {"mesh": {"degree": 4, "cell_size": 0.004}},
    "elastic": {"specimen": ELASTIC, "inversion": {"scaling": "separate"}},
    "elastic, cut, open": {
        "mesh": {"degree": 2, "cell_size": 0.002} | LAYER,
        "specimen": ELASTIC | {"known": [BORE], "attenuation": 100} | OPEN_FACES,
        "inversion": {"scaling": "rhoc"},
    },
    "elastic, consistent": {
        "specimen": ELASTIC,
        "mesh": {"mass": "consistent", "degree": 2, "cell_size": 0.0016},
    },
    "anisotropic": {
        "specimen": {"wave_speed": None, "stiffness": CRYSTAL, "orientation": 25} | OPEN_FACES,
        "mesh": {"degree": 3, "cell_size": 0.003} | LAYER,
        "inversion": {"scaling": "c"},
    },
    "correlation": {"inversion": {"misfit": "correlation"}},
    "region": {"inversion": {"region": [(0.008, 0.003), (0.02, 0.011)]}},
}


def problem_of(variant, solver, **arguments):
    return fwi.Problem(tiny_case(solver=solver, **VARIANTS[variant]), tiny_capture(), **arguments)


def assert_second_order(problem, where=True):
    model = wavy_model(problem)
    gradient = problem.evaluate(model)[1]
    direction = np.random.default_rng(0).uniform(size=model.shape) * np.sign(gradient) * where
    assert taylor_slopes(problem.evaluate, model, direction, 1e-3) == pytest.approx(
        [2, 2], abs=0.03
    )


@pytest.mark.parametrize(
    "variant",
    ["plain", "faces and processing", "consistent", "degree 2, cut, open", "elastic, cut, open"],
)
def test_dot_product_from_sources_to_processed_traces(variant):
    problem = problem_of(variant, FLOAT64)
    fit, random = problem._fit, np.random.default_rng(0)
    stepper = fit.simulation.loaded(fit.simulation.local(wavy_model(problem)))
    chain = Chain(fit.simulation._resampler, fit.gated.block(np.arange(1), float).process)
    sources = random.standard_normal((stepper.schedule.steps, 3, 1))
    traces = chain.apply(stepper.traces(sources)[:, :, 0].T)
    weights = random.standard_normal(traces.shape)
    back = stepper.traces(chain.transpose(weights).T[::-1, :, None])[::-1]
    assert np.vdot(traces, weights) == pytest.approx(np.vdot(sources, back), rel=1e-11, abs=0)


@pytest.mark.parametrize("variant", VARIANTS)
def test_taylor_remainder(variant):
    assert_second_order(problem_of(variant, FLOAT64))


def test_taylor_remainder_next_to_the_sources():
    problem = problem_of("plain", FLOAT64)
    assert_second_order(problem, np.linalg.norm(problem.points - (0.012, 0.016), axis=1) < 0.0012)


@pytest.mark.parametrize("known", [[], [BORE]], ids=["plain", "alpha"])
@pytest.mark.parametrize("scaling", ["rho", "c", "rhoc", "separate"])
def test_every_scaling_on_both_steppers(scaling, known):
    case = tiny_case(specimen={"known": known}, inversion={"scaling": scaling})
    reference, tuned = (
        fwi.Problem(each, tiny_capture()) for each in (case.updated(solver=FLOAT64), case)
    )
    assert_second_order(reference)
    model = wavy_model(tuned)
    assert relative_error(tuned.evaluate(model)[1], reference.evaluate(model)[1]) < 1e-3


@pytest.mark.parametrize("variant", VARIANTS)
def test_tuned_gradient_matches_the_reference(variant):
    tuned, reference = (problem_of(variant, solver) for solver in ({}, FLOAT64))
    model = wavy_model(tuned, low=0.05)
    (value, gradient), (true_value, true_gradient) = (
        tuned.evaluate(model),
        reference.evaluate(model),
    )
    assert value == pytest.approx(true_value, rel=1e-4)
    assert relative_error(gradient, true_gradient) < 1e-3


@pytest.mark.parametrize(("degree", "solid"), [(1, {}), (2, {}), (2, ELASTIC)])
def test_both_steppers_on_triangles(degree, solid):
    triangles = mesh.create_rectangle(
        MPI.COMM_SELF, [(0, 0), (0.024, 0.016)], (24 // degree, 16 // degree)
    )
    case = tiny_case(mesh={"degree": degree}, specimen=solid)
    reference, tuned = (
        fwi.Problem(each, tiny_capture(), mesh=triangles)
        for each in (case.updated(solver=FLOAT64), case)
    )
    assert_second_order(reference)
    model = wavy_model(tuned)
    assert relative_error(tuned.evaluate(model)[1], reference.evaluate(model)[1]) < 1e-3


@pytest.mark.parametrize("solid", [{}, ELASTIC], ids=["scalar", "elastic"])
def test_both_steppers_in_3d(solid):
    ball = fwi.Sphere(center=(0.005, 0.004, 0.004), radius=0.002)
    case = tiny_case(truth=[], specimen={"size": (0.012, 0.008, 0.008), "known": [ball]} | solid)
    capture = replace(tiny_capture(), traces=100 * tiny_capture().traces, widths=None)
    reference, tuned = (fwi.Problem(each, capture) for each in (case.updated(solver=FLOAT64), case))
    assert_second_order(reference)
    model = wavy_model(tuned)
    assert relative_error(tuned.evaluate(model)[1], reference.evaluate(model)[1]) < 1e-3


def test_a_users_own_law_and_misfit():
    def quartic(simulated, measured):
        return float(((simulated - measured) ** 4).sum()), 4 * (simulated - measured) ** 3

    law = fwi.Scaling(mass=lambda gamma: ufl.sqrt(gamma), stiffness=lambda gamma: gamma)
    assert_second_order(problem_of("plain", FLOAT64, scaling=law, misfit=quartic))


@pytest.mark.parametrize(
    "keys",
    [
        {"total_variation": 0.1},
        {"total_variation": 0.1, "space": "dg"},
        {"tikhonov": 1},
        {"smoothing": 0.001},
        {"cell_size": 0.0017, "smoothing": 0.002, "region": [(0.005, 0.002), (0.02, 0.012)]},
        {"bands": [(0, 3e5), (0, 8e5)]},
        {"refine": ["pulse", "gains", "delays"]},
    ],
    ids=str,
)
@pytest.mark.parametrize("warm", [False, True], ids=["", "from a result"])
def test_taylor_remainder_of_the_objective(keys, warm):
    problem = fwi.Problem(tiny_case(solver=FLOAT64, inversion=keys), tiny_capture())
    unknowns = Parameters(problem._fit, problem.field(wavy_model(problem, 0.8)) if warm else None)
    objective = Objective(problem._fit, unknowns, least_squares)
    random = np.random.default_rng(0)
    x = unknowns.start - random.uniform(0, 0.3, len(unknowns.start))
    first = objective.evaluate(x, 0, None)

    def function(x):
        evaluation = objective.evaluate(x, 0, first)
        return evaluation.value, evaluation.gradient

    direction = random.uniform(size=len(x)) * np.sign(first.gradient)
    assert taylor_slopes(function, x, direction, 5e-4) == pytest.approx([2, 2], abs=0.05)


# The paper's table, as the factors on -ρ u̇† u̇ and on ρ c² ∇u†·∇u for each field.
PAPER_KERNELS = {
    "rho": lambda gamma: [(1, 1)],
    "c": lambda gamma: [(0, 2 * gamma)],
    "rhoc": lambda gamma: [(1, 3 * gamma**2)],
    "separate": lambda rho, c: [(1, c**2), (0, 2 * rho * c)],
}


@pytest.mark.parametrize("scaling", PAPER_KERNELS)
def test_derived_kernels_are_those_of_the_paper(scaling):
    case = tiny_case(mesh={"mass": "consistent"}, inversion={"scaling": scaling})
    problem = fwi.Problem(case, tiny_capture())
    gamma = problem._fit.simulation.local(wavy_model(problem))
    kernels, equation = problem._fit.simulation.frechet, problem._fit.simulation.equation
    forward, adjoint, acceleration = (fem.Function(equation.space) for _ in range(3))
    u, v, a = (field.x.array for field in (forward, adjoint, acceleration))
    u[:], v[:], a[:] = np.random.default_rng(0).standard_normal((3, len(u))) * [[1], [1], [1e14]]

    def across(field, pairs):
        return np.diff(field[pairs])[:, 0] * np.diff(u[pairs])[:, 0]

    pattern = kernels.pattern
    sums = Correlation(
        (a * u)[pattern.unknowns],
        across(v, pattern.stiffness_pairs),
        across(a, pattern.mass_pairs),
        values=np.zeros(0),
        rates=np.zeros(0),
    )
    test = ufl.TestFunction(equation.gamma_space)
    table = PAPER_KERNELS[scaling](*equation.forms.gamma)
    for ours, (on_mass, on_stiffness) in zip(kernels.gradient(gamma, sums), table, strict=True):
        # By parts in time, -u̇† u̇ is ü† u; and the paper's u† is our -λ.
        kernel = on_mass * acceleration * forward + on_stiffness * SPEED**2 * ufl.dot(
            ufl.grad(adjoint), ufl.grad(forward)
        )
        assert (
            relative_error(
                ours, fem.assemble_vector(fem.form(-DENSITY * kernel * test * ufl.dx)).array
            )
            < 1e-12
        )
