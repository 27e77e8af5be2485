"""What a `Problem` hands out, and the parts of one's own that `invert` takes."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from mpi4py import MPI
from petsc4py import PETSc
from test_gradient import VARIANTS

import dolfinx_fwi as fwi
from dolfinx_fwi.solver.system import as_scipy

from helpers import ELASTIC, HOLE, relative_error, tiny_capture, tiny_case, wavy_model
from own_physics import EQUATIONS

FLOAT64 = {"stepper": "petsc"}
BOXED = {
    "specimen": ELASTIC,
    "inversion": {"region": [(0.011, 0.005), (0.016, 0.009)]},
    "solver": {"box": True},
}
LINEARISED = {
    **{name: (VARIANTS[name], None) for name in ("faces and processing", "elastic, cut, open")},
    "box": (BOXED, None),
    "damped": ({}, EQUATIONS["damped"]),
    "foundation": (VARIANTS["consistent"], EQUATIONS["foundation"]),
}


@pytest.fixture(scope="module")
def problem():
    return fwi.Problem(tiny_case(), tiny_capture())


@pytest.mark.parametrize(("stepper", "limit"), [("tuned", 1e-4), ("petsc", 1e-10)])
@pytest.mark.parametrize("name", LINEARISED)
@pytest.mark.slow
def test_jvp_and_vjp_are_transposes(name, stepper, limit):
    changes, physics = LINEARISED[name]
    case = tiny_case(**changes).updated(solver={"stepper": stepper})
    problem, random = fwi.Problem(case, tiny_capture(), physics=physics), np.random.default_rng(0)
    model = wavy_model(problem)
    direction = random.standard_normal(model.shape)
    traces = random.standard_normal(problem.measured.shape)
    forward = np.vdot(problem.jvp(model, direction), traces)
    assert np.vdot(direction, problem.vjp(model, traces)) == pytest.approx(forward, rel=limit)


def test_the_derivatives_are_those_of_the_forward_map_and_the_misfit():
    case = tiny_case(solver=FLOAT64, **VARIANTS["faces and processing"])
    problem = fwi.Problem(case, tiny_capture())
    model = wavy_model(problem)
    direction = 1e-5 * np.random.default_rng(0).standard_normal(model.shape) * problem.free
    slope = problem.jvp(model, direction)
    difference = problem.forward(model + direction) - problem.forward(model - direction)
    assert relative_error(slope, difference / 2) < 1e-6
    residual, (misfit, gradient) = (
        problem.forward(model) - problem.measured,
        problem.evaluate(model),
    )
    assert residual.shape == (len(problem.pairs), len(problem.times))
    assert np.sum(residual**2) / 2 == pytest.approx(misfit)
    assert relative_error(problem.vjp(model, residual), gradient) < 1e-9
    assert np.vdot(direction, problem.hessian(model, direction)) == pytest.approx(np.sum(slope**2))


def test_the_kernel_summed_over_the_wavefields_is_the_gradient():
    case = tiny_case(mesh={"degree": 2, "cell_size": 0.002}, **{"solver": FLOAT64})
    problem = fwi.Problem(case, tiny_capture(), physics=EQUATIONS["damped"])
    model, kernel = wavy_model(problem), fem.form(problem.forms.kernel)
    total = problem.function(0 * model)
    for shot in range(3):
        for _ in problem.wavefields(model, shot):
            fem.assemble_vector(total.x.array, kernel)
    gradient = problem.function(problem.evaluate(model)[1])
    assert relative_error(total.x.array, gradient.x.array) < 1e-6


def test_the_operators_are_the_assembled_forms():
    changes = {"mesh": {"degree": 2, "cell_size": 0.002, "absorbing_layer": 0.004}}
    case = tiny_case(specimen={"absorbing": ["left"]}, **changes)
    problem = fwi.Problem(case, tiny_capture(), physics=EQUATIONS["damped"])
    operators, forms = problem.operators(wavy_model(problem)), problem.forms
    for matrix, form in zip(operators, (forms.mass, forms.damping, forms.stiffness), strict=True):
        assembled = assemble_matrix(fem.form(form, entity_maps=forms.entity_maps))
        assembled.assemble()
        assert relative_error(as_scipy(matrix).toarray(), as_scipy(assembled).toarray()) < 1e-12


def test_a_function_serves_as_a_model_on_any_mesh(problem):
    def linear(x):
        return 0.6 + 10 * x[0] + 5 * x[1]

    model, own = linear(problem.points.T)[None], problem.function(problem.model())
    own.interpolate(linear)
    triangles = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (0.024, 0.016)], (5, 4))
    foreign = fem.Function(fem.functionspace(triangles, ("Lagrange", 2)))
    foreign.interpolate(linear)
    assert problem.function(model).x.array == pytest.approx(own.x.array)
    for function in (own, foreign):
        assert problem.evaluate(function)[0] == pytest.approx(problem.evaluate(model)[0], rel=1e-5)
    case = tiny_case(inversion={"iterations": 0})
    started = fwi.invert(case, tiny_capture(), start=foreign).model
    assert started["gamma"] == pytest.approx(linear(started.points.T))


def test_a_functions_bare_array_is_refused_and_any_flat_one_is_warned_of(problem, caplog):
    values = problem.function(problem.model()).x.array
    with pytest.raises(fwi.InputError, match="Give the Function itself"):
        problem.evaluate(values)
    problem.evaluate(values.copy())
    assert "flat array" in caplog.text


def test_below_the_floor_the_gradient_is_nil(problem):
    inside = HOLE.contains(problem.points)
    gradient = problem.evaluate(np.where(inside, -0.5, 1.0)[None])[1][0]
    assert not gradient[inside].any()
    assert gradient[~inside].all()


def test_a_misfit_may_ask_for_its_pairs_and_times(problem):
    def late_echoes(simulated, measured, pairs, times):
        residual = (simulated - measured) * np.outer(pairs[:, 0] == 1, times > 4e-6)
        return float(np.sum(residual**2) / 2), residual

    model = wavy_model(problem)
    residual = problem.forward(model) - problem.measured
    expected = np.sum(residual[problem.pairs[:, 0] == 1][:, problem.times > 4e-6] ** 2) / 2
    asking = fwi.Problem(tiny_case(), tiny_capture(), misfit=late_echoes)
    assert asking.evaluate(model)[0] == pytest.approx(expected, rel=1e-4)


def test_an_optimisers_x_maps_to_the_points():
    case = tiny_case(inversion={"region": [(0.008, 0.003), (0.02, 0.011)], "iterations": 2})
    result, problem = fwi.invert(case, tiny_capture()), fwi.Problem(case, tiny_capture())
    model = problem.parametrisation.model(result.parameters)
    assert model[0, problem.free] == pytest.approx(result.parameters)
    assert problem.field(model)["gamma"] == pytest.approx(result.model["gamma"])


class Disc:
    """A soft disc, by its centre and its radius in millimetres."""

    start, bounds = np.array([13.0, 8.0, 1.5]), ([5, 3, 0.5], [20, 13, 4])

    def __init__(self, points, edge=0.3):
        self.points, self.edge = 1e3 * points, edge

    def model(self, x):
        distance = np.linalg.norm(self.points - x[:2], axis=1) - x[2]
        return 0.51 + 0.49 * np.tanh(distance / self.edge)

    def vjp(self, x, gradient):
        return [(self.model(x + h) - self.model(x - h)) @ gradient / 2e-6 for h in 1e-6 * np.eye(3)]


@pytest.mark.slow
def test_a_parametrisation_finds_the_hole(problem):
    case = tiny_case(inversion={"iterations": 10})
    result = fwi.invert(case, tiny_capture(), parametrisation=Disc(problem.points))
    assert result.parameters[:2] == pytest.approx([14, 7], abs=0.3)


def tikhonov(weight):
    return lambda gamma: weight / 0.012**2 * (gamma - 1) ** 2 * ufl.dx


def test_a_regulariser_in_ufl_acts_as_the_built_in_one():
    case = tiny_case(inversion={"iterations": 3})
    own = fwi.invert(case, tiny_capture(), regulariser=tikhonov(20))
    built_in = fwi.invert(case.updated(inversion={"tikhonov": 20}), tiny_capture())
    assert own.misfit == pytest.approx(built_in.misfit, rel=1e-4)
    assert own.misfit[-1] > 1.1 * fwi.invert(case, tiny_capture()).misfit[-1]


def test_a_checkpoint_resumes_with_the_same_parts_alone(problem, tmp_path, caplog):
    def run(iterations, **changes):
        parts = {"parametrisation": Disc(problem.points), "regulariser": tikhonov(1)} | changes
        case = tiny_case(inversion={"iterations": iterations})
        return fwi.invert(case, tiny_capture(), checkpoint=tmp_path, resume=True, **parts)

    first, longer = run(2), run(3)
    assert longer.misfit[:3] == first.misfit
    assert caplog.text.count("stored") >= 2
    others = {
        "regulariser": (tikhonov(2), None),
        "parametrisation": (Disc(problem.points, 1), None),
    }
    for name, choices in others.items():
        for other in choices:
            with pytest.raises(fwi.InputError, match=f"the {name} changed"):
                run(3, **{name: other})


@pytest.mark.parametrize("kind", ["bqnls", "blmvm", "bncg"])
def test_tao_is_the_optimiser(kind):
    solver = PETSc.TAO().create()
    solver.setType(kind)
    result = fwi.invert(tiny_case(inversion={"iterations": 6}), tiny_capture(), optimiser=solver)
    assert result.iterations == 6
    assert result.misfit[-1] < 0.5
    assert 0.01 <= result.model["gamma"].min() <= result.model["gamma"].max() <= 1.2


def test_an_exception_passes_through_tao():
    def stop(result):
        if result.iterations == 2:
            raise KeyError("enough")

    with pytest.raises(KeyError, match="enough"):
        fwi.invert(tiny_case(), tiny_capture(), optimiser=PETSc.TAO().create(), callback=stop)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"regulariser": lambda gamma: gamma**2}, "UFL functional"),
        ({"regulariser": lambda gamma: ufl.sqrt(gamma.dx(0) ** 2 - 1) * ufl.dx}, "not finite"),
        ({"parametrisation": object()}, "it has no start"),
        ({"parametrisation": Disc(np.zeros((4, 2)))}, "parametrisation.model must be"),
        ({"start": np.ones(4)}, "give a Field or a Function"),
        ({"misfit": lambda simulated, measured: 1.0}, "its derivative"),
        ({"physics": fwi.Scaling(abs, abs)}, "give a Physics"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_parts_are_named(arguments, words):
    with pytest.raises(fwi.InputError, match=words):
        fwi.invert(tiny_case(), tiny_capture(), **arguments)


@pytest.mark.parametrize("space", ["cg", "dg"])
def test_a_field_becomes_a_function_and_is_saved_for_viewing(space, tmp_path):
    problem = fwi.Problem(tiny_case(inversion={"space": space}), tiny_capture())
    problem.field(100 * problem.points[None, :, 0]).save(tmp_path / "m.vtu")
    field = fwi.Field.load(tmp_path / "m.vtu")
    function = field.to_dolfinx("gamma")
    places = function.function_space.tabulate_dof_coordinates()
    assert function.x.array == pytest.approx(100 * places[:, 0])
    for name in ("m.xdmf", "m.bp", "m.bp"):
        field.save(tmp_path / name)
    assert 'Name="gamma"' in (tmp_path / "m.xdmf").read_text()
    assert (tmp_path / "m.bp" / "md.idx").exists()
    assert sorted(each.name for each in tmp_path.iterdir()) == ["m.bp", "m.h5", "m.vtu", "m.xdmf"]
