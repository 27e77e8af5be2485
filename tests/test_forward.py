"""Simulated traces against closed forms and conservation laws."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import dolfinx_fwi as fwi

import closed_forms
from helpers import BORE, DENSITY, SPEED, relative_error, tiny_case


def plain_case(**changes):
    return fwi.Case(
        specimen={"size": (0.04, 0.025), "density": DENSITY, "wave_speed": SPEED},
        array={"elements": 4, "pitch": 0.0052},
        pulse={"frequency": 5e5},
        time={"duration": 3e-5},
    ).updated(**changes)


def top_row(case):
    (count,), (pitch,), (width, height) = case.array.elements, case.array.pitch, case.specimen.size
    return [(width / 2 + pitch * (n - (count - 1) / 2), height) for n in range(count)]


def worst_error(case, capture, places, signs=None):
    """A point source is singular on itself, so pulse-echo traces are left out."""
    return max(
        relative_error(
            trace, closed_forms.box_trace(case, places[tx], places[rx], capture.times, signs)
        )
        for trace, tx, rx in zip(capture.traces, capture.tx, capture.rx, strict=True)
        if tx < rx
    )


def test_default_simulation_matches_image_sources():
    case = plain_case()
    assert worst_error(case, fwi.simulate(case), top_row(case)) < 0.005


def test_default_inversion_mesh_matches_image_sources():
    case = plain_case(inversion={"iterations": 0})
    gather = fwi.invert(case, fwi.simulate(case))._gather
    places = top_row(case)
    for receiver, trace in zip(gather.receivers, gather.simulated, strict=True):
        if receiver != gather.element:
            exact = closed_forms.box_trace(
                case, places[gather.element], places[receiver], gather.times
            )
            assert relative_error(trace[:-20], exact[:-20]) < 0.02


def test_fixed_faces_and_buried_elements():
    places = [(0.0113, 0.0171), (0.0279, 0.0083), (0.04, 0.0122)]
    case = plain_case(
        array={"elements": None, "pitch": None, "positions": places},
        specimen={"fixed": ["left", "bottom"]},
    )
    assert worst_error(case, fwi.simulate(case), places, [(-1, 1), (-1, 1)]) < 0.01


def test_an_element_averages_over_its_width():
    case = plain_case(
        array={"elements": 2, "pitch": 0.012, "width": 0.005}, time={"duration": 1.2e-5}
    )
    capture = fwi.simulate(case)
    nodes, weights = np.polynomial.legendre.leggauss(5)
    (x0, top), (x1, _) = top_row(case)
    exact = sum(
        wa * wb / 4 * closed_forms.box_trace(case, (x0 + a, top), (x1 + b, top), capture.times)
        for a, wa in zip(0.0025 * nodes, weights, strict=True)
        for b, wb in zip(0.0025 * nodes, weights, strict=True)
    )
    assert relative_error(capture.traces[1], exact) < 0.01


def test_a_bar_in_1d():
    places = [(0.03,), (0.0171,)]
    case = plain_case(
        specimen={"size": [0.03]}, array={"elements": None, "pitch": None, "positions": places}
    )
    assert worst_error(case, fwi.simulate(case), places) < 0.005


def test_a_block_in_3d_with_a_matrix_array():
    case = plain_case(
        specimen={"size": (0.02, 0.012, 0.018)},
        array={"elements": (2, 2), "pitch": (0.009, 0.008)},
        time={"duration": 8e-6},
    )
    places = [(0.01 + x, 0.012, 0.009 + z) for z in (-0.004, 0.004) for x in (-0.0045, 0.0045)]
    assert worst_error(case, fwi.simulate(case), places) < 0.02


@pytest.mark.parametrize(("stepper", "tolerance"), [("petsc", 1e-11), ("tuned", 1e-4)])
def test_reciprocity(stepper, tolerance):
    case = tiny_case(
        specimen={"known": [BORE], "absorbing": ["right"], "fixed": ["left"]},
        array={"width": 0.002},
        solver={"stepper": stepper},
    )
    matrix = fwi.simulate(case).traces.reshape(3, 3, -1)
    assert relative_error(matrix[0, 2], matrix[2, 0]) < tolerance
    assert relative_error(matrix[0, 1], matrix[1, 2]) > 0.1


def test_energy_is_conserved():
    step = 5e-8
    case = tiny_case(
        truth=[], mesh={"mass": "consistent"}, time={"step": step}, solver={"stepper": "petsc"}
    )
    starts = np.array([100, 400, 2000])
    frames = fwi.propagate(case, step * np.add.outer(starts, [0, 1]).ravel()).frames

    def energy(before, after):
        kinetic = ((after - before) / step) ** 2
        strain = SPEED**2 * ufl.inner(ufl.grad(before), ufl.grad(after))
        return fem.assemble_scalar(fem.form((kinetic + strain) * ufl.dx))

    energies = [energy(*frames[n : n + 2]) for n in (0, 2, 4)]
    assert energies[0] > 0
    assert energies == pytest.approx([energies[0]] * 3, rel=1e-7, abs=0)


@pytest.mark.parametrize("degree", [1, 2])
def test_absorbing_faces_return_under_one_percent(degree):
    """Against a plate so large that nothing comes back, on the same grid."""
    mesh, times = {"cell_size": 0.001 * degree, "degree": degree}, np.arange(1, 100) * 4e-7
    shared = {
        "mesh": mesh,
        "time": {"step": 8e-8},
        "array": {"elements": 1, "center": (0.02, 0.024)},
    }
    open_faces = {"size": (0.04, 0.024), "absorbing": ["left", "right", "bottom"]}
    endless = {"origin": (-0.12, -0.12), "size": (0.28, 0.144)}
    points = [(x, y) for x in (0.001, 0.011, 0.027, 0.039) for y in (0.001, 0.012, 0.024)]
    ours, exact = (
        fwi.propagate(plain_case(specimen=each, **shared), times).sample(points)
        for each in (open_faces, endless)
    )
    assert np.max(np.abs(ours - exact).max(axis=0) / np.abs(exact).max(axis=0)) < 0.01


@pytest.mark.parametrize("mass", ["lumped", "consistent"])
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_convergence_rate_in_1d(degree, mass):
    def error(cells):
        case = fwi.Case(
            specimen={"size": [1], "density": 1, "wave_speed": 1},
            mesh={"cell_size": 1 / cells, "degree": degree, "mass": mass},
            time={"step": 0.02 / cells ** max(1, degree / 2)},
            solver={"stepper": "petsc"},
        )
        x = np.linspace(0, 1, 301)
        field = fwi.propagate(
            case,
            [0.2],
            displacement=lambda p: np.cos(3 * np.pi * p[:, 0]),
            velocity=lambda p: 3 * np.pi * np.cos(3 * np.pi * p[:, 0]),
        )
        return relative_error(
            field.sample(x)[0], np.cos(3 * np.pi * x) * (np.cos(0.6 * np.pi) + np.sin(0.6 * np.pi))
        )

    assert np.log2(error(8) / error(16)) > degree + 0.7


def test_the_time_step_leaves_no_error_at_high_degree():
    coarse, fine = (fwi.simulate(tiny_case(time={"step": step})).traces for step in (None, 4e-9))
    assert relative_error(coarse, fine) < 1e-3


def test_a_step_that_suits_the_grid_is_a_ceiling_for_the_finer_reference_mesh():
    traces = fwi.simulate(tiny_case(time={"step": 1e-7})).traces
    assert np.array_equal(traces, fwi.simulate(tiny_case()).traces)
    with pytest.raises(fwi.InputError, match=r"time\.step"):
        fwi.simulate(tiny_case(time={"step": 1e-6}))


def test_a_points_own_field_is_left_out_of_the_misfit():
    case = tiny_case(truth=[], inversion={"iterations": 0})
    gather = fwi.invert(case, fwi.simulate(case))._gather
    own = gather.measured[gather.receivers == gather.element][0]
    assert not own[np.abs(gather.times - 2e-6) < 1e-6].any()
    assert own[gather.times > 6e-6].any()


def test_noise_has_the_stated_level_and_is_seeded():
    clean, noisy, again = (
        fwi.simulate(tiny_case(reference={"noise": n})).traces for n in (0, 0.05, 0.05)
    )
    assert relative_error(noisy, clean) == pytest.approx(0.05, rel=0.1)
    assert np.array_equal(noisy, again)
