"""A user's own wave equation: against the built-in one, closed forms and Taylor's remainder."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import dolfinx_fwi as fwi

from helpers import BORE, DENSITY, SPEED, relative_error, tiny_capture, tiny_case, wavy_model
from own_physics import EQUATIONS, MODULUS, mass, physics, stiffness

MESHES = {
    "plain": {},
    "degree 2, cut, open": {
        "mesh": {"degree": 2, "cell_size": 0.0015, "absorbing_layer": 0.004},
        "specimen": {"known": [BORE], "absorbing": ["right"]},
    },
}


@pytest.mark.parametrize("variant", MESHES)
def test_the_built_in_equation_restated_gives_the_same_gradient(variant):
    case = tiny_case(**MESHES[variant])
    built_in, restated = (fwi.Problem(case, tiny_capture(), physics=p) for p in (None, physics()))
    model = wavy_model(built_in)
    assert restated.case.time.step == built_in.case.time.step
    assert relative_error(restated.evaluate(model)[1], built_in.evaluate(model)[1]) < 1e-4


@pytest.mark.parametrize("variant", MESHES)
@pytest.mark.parametrize("name", EQUATIONS)
@pytest.mark.slow
def test_taylor_slopes_and_both_steppers(name, variant):
    case = tiny_case(**MESHES[variant])
    tuned, reference = (
        fwi.Problem(case.updated(solver={"stepper": each}), tiny_capture(), physics=EQUATIONS[name])
        for each in ("tuned", "petsc")
    )
    assert reference.taylor_test() == pytest.approx([2, 2], abs=0.1)
    model = wavy_model(tuned)
    assert relative_error(tuned.evaluate(model)[1], reference.evaluate(model)[1]) < 1e-3


def test_the_taylor_test_finds_a_wrong_derivative():
    def wrong(simulated, measured):
        return float(((simulated - measured) ** 2).sum()), simulated - measured

    slopes = fwi.Problem(tiny_case(), tiny_capture(), misfit=wrong).taylor_test()
    assert slopes == pytest.approx([1, 1], abs=0.1)


def test_a_damped_mode_on_a_foundation_follows_its_closed_form():
    rate, spring, wavenumber = 5e4, 2e5**2, np.pi / 0.024
    telegraph = physics(
        stiffness=lambda u, v, gamma: stiffness(u, v, gamma) + spring * mass(u, v, gamma),
        damping=lambda u, v, gamma: 2 * rate * mass(u, v, gamma),
    )
    case = tiny_case(truth=[], mesh={"degree": 3, "cell_size": 0.002})
    times, omega = np.array([3e-6, 9e-6]), np.sqrt((SPEED * wavenumber) ** 2 + spring - rate**2)
    waves = fwi.propagate(
        case, times, displacement=lambda p: np.cos(wavenumber * p[:, 0]), physics=telegraph
    )
    exact = np.exp(-rate * times) * (np.cos(omega * times) + rate / omega * np.sin(omega * times))
    assert waves.sample([(0, 0.008)])[:, 0] == pytest.approx(exact, abs=1e-3)


@pytest.mark.slow
def test_a_coefficient_on_the_users_triangles_with_an_immersed_truth():
    triangles = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (0.024, 0.016)], (24, 16))
    modulus = fem.Function(fem.functionspace(triangles, ("DG", 0)))
    modulus.x.array[:] = MODULUS
    own = physics(stiffness=lambda u, v, gamma: modulus / MODULUS * stiffness(u, v, gamma))
    capture = fwi.simulate(tiny_case(reference={"degree": 3}), physics=own, mesh=triangles)
    apart = capture.tx != capture.rx
    assert relative_error(capture.traces[apart], tiny_capture().traces[apart]) < 0.02


@pytest.mark.slow
def test_an_inversion_with_it_finds_the_void_and_is_reported(tmp_path):
    own = EQUATIONS["anisotropic"]
    case = tiny_case(array={"elements": 8, "pitch": 0.003}, inversion={"iterations": 12})
    case = case.updated(time={"duration": 1.6e-5}, mesh={"cell_size": 0.0005})
    result = fwi.invert(case, fwi.simulate(case, physics=own), physics=own)
    assert result.defects[0].centroid == pytest.approx(case.truth[0].center, abs=5e-4)
    fwi.write_report(result, tmp_path)
    assert (tmp_path / "gamma.png").exists()


OTHER_MESH = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
REFUSED = {
    "linear in u": {"stiffness": lambda u, v, g: stiffness(u, v, g) + u * u * v},
    "with both in each": {"stiffness": lambda u, v, g: stiffness(u, v, g) + v},
    "not symmetric": {"stiffness": lambda u, v, g: stiffness(u, v, g) + 1e12 * u.dx(0) * v},
    "second derivatives": {"stiffness": lambda u, v, g: u.dx(0).dx(0) * v.dx(0).dx(0)},
    "not positive": {"stiffness": lambda u, v, g: -stiffness(u, v, g)},
    "grow without bound": {"stiffness": lambda u, v, g: stiffness(u, v, g) - 1e17 * u * v},
    "narrow inversion.bounds": {"mass": lambda u, v, g: (g - 0.3) * DENSITY * u * v},
    "diagonal damping": {"damping": lambda u, v, g: 1e-9 * stiffness(u, v, g)},
    "damping is not positive": {"damping": lambda u, v, g: -mass(u, v, g)},
    "lumping would drop": {"mass": lambda u, v, g: mass(u, v, g) + 1e-15 * stiffness(u, v, g)},
    "couples the components": {
        "mass": lambda u, v, g: mass(u, v, g) + u[0] * v[1] + u[1] * v[0],
    },
    "leave out its dx": {"mass": lambda u, v, g: mass(u, v, g) * ufl.dx},
    r"map \(u, v, gamma\)": {"mass": lambda gamma: gamma},
    "another mesh": {"mass": lambda u, v, g: ufl.SpatialCoordinate(OTHER_MESH)[0] * u * v},
    "the density is in the mass": {"mass": lambda u, v, g: g * u * v},
    "not finite": {"mass": lambda u, v, g: ufl.sqrt(-g) * u * v},
    "the slowest speed and the fastest": {"speeds": 6000},
    "first field": {"fields": ("density",)},
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_marched_is_refused_with_the_cause(cause):
    with pytest.raises(fwi.InputError, match=cause):
        fwi.Problem(tiny_case(), tiny_capture(), physics=physics(**REFUSED[cause]))


@pytest.mark.parametrize(
    "factor", [lambda g: g * ufl.SpatialCoordinate(g)[0], lambda g: g * ufl.Identity(2)]
)
def test_a_scaling_that_needs_a_physics_says_so(factor):
    with pytest.raises(fwi.InputError, match="physics=Physics"):
        fwi.Problem(tiny_case(), tiny_capture(), scaling=fwi.Scaling(lambda g: g, factor))
