"""A box around the region against the whole part."""

import numpy as np
import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.planning.plan import BoxPlan

from helpers import ELASTIC, relative_error, taylor_slopes, wavy_model

FLAW = fwi.Ellipse(center=(0.0135, 0.007), semi_axes=(0.0015, 0.0007), angle=30)
AT_THE_WALL = fwi.Rectangle(center=(0.0135, 0), size=(0.001, 0.004))
BORE = fwi.Circle(center=(0.0095, 0.0075), radius=0.0016)
OPEN = {"absorbing": ["left", "right"]}


def plate(solid, **changes):
    return fwi.Case(
        specimen={"size": (0.024, 0.016), "wave_speed": 6000} | OPEN | solid,
        array={"elements": 6, "pitch": 0.002, "width": 0.001},
        pulse={"frequency": 1e6},
        mesh={"cell_size": 0.0005, "degree": 2, "absorbing_layer": 0.012},
        inversion={"region": [(0.011, 0.005), (0.016, 0.009)]},
    ).updated(**changes)


def stand_in(case, duration):
    """Any traces will do: only the simulated ones are compared."""
    count = int(np.prod(case.array.elements))
    noise = np.random.default_rng(0).standard_normal((count, count, round(duration / 5e-8)))
    return fwi.Capture.from_matrix(1e-12 * noise, 5e-8)


def sound_and_scattered(case, capture, void, box):
    problem = fwi.Problem(case.updated(solver={"box": box}), capture)
    assert isinstance(problem._fit.plan, BoxPlan) == box
    sound, flawed = (problem._fit.simulated(problem.model(each, 0.01)) for each in (None, void))
    return sound, flawed - sound


WALL_REGION = {"region": [(0.012, 0), (0.015, 0.003)]}
# Each ends before the first wave that meets the flaw twice by way of a face outside the box.
CASES = {
    "scalar": (plate({}), FLAW, 6.5e-6),
    "elastic": (plate(ELASTIC), FLAW, 6.5e-6),
    "lossy": (plate(ELASTIC | {"attenuation": "0.1 dB/mm"}), FLAW, 6.5e-6),
    "breaks the wall": (plate(ELASTIC, inversion=WALL_REGION), AT_THE_WALL, 1e-5),
    "a bore across the ring": (plate(ELASTIC | {"known": [BORE], "absorbing": []}), FLAW, 6e-6),
}


@pytest.mark.parametrize("name", CASES)
def test_the_box_scatters_as_the_whole_part_does(name):
    case, void, duration = CASES[name]
    capture = stand_in(case, duration)
    boxed, whole = (sound_and_scattered(case, capture, void, box) for box in (True, False))
    assert relative_error(boxed[1], whole[1]) < 0.03
    assert relative_error(boxed[0], whole[0]) < 0.04
    matrix = boxed[1].reshape(6, 6, -1)
    assert relative_error(matrix, matrix.swapaxes(0, 1)) < 1e-3


def test_a_box_in_3d():
    case = plate(
        ELASTIC,
        specimen={"size": (0.012, 0.014, 0.012), "absorbing": []},
        array={"elements": (2, 2), "pitch": 0.004, "width": 0.001},
        pulse={"frequency": 6e5},
        mesh={"cell_size": 0.0014, "degree": 2},
        inversion={"region": [(0.0045, 0.0045, 0.0045), (0.0075, 0.007, 0.0075)]},
    )
    ball, capture = fwi.Sphere(center=(0.006, 0.0056, 0.006), radius=0.0014), stand_in(case, 5.5e-6)
    boxed, whole = (sound_and_scattered(case, capture, ball, box)[1] for box in (True, False))
    assert relative_error(boxed, whole) < 0.03


COARSE = {"cell_size": 0.001, "absorbing_layer": 0.004}


@pytest.mark.parametrize("solid", [{}, ELASTIC | {"known": [BORE]}], ids=["plate", "bore"])
def test_taylor_remainder_dot_product_and_both_steppers(solid):
    case = plate(solid, mesh=COARSE, array={"elements": 3}, pulse={"frequency": 6e5})
    flawed = case.updated(truth=[FLAW], time={"duration": 8e-6}, reference={"cell_size": 0.003})
    capture = fwi.simulate(flawed)
    reference, tuned = (
        fwi.Problem(case.updated(solver={"box": True, "stepper": each}), capture)
        for each in ("petsc", "tuned")
    )
    random, simulation = np.random.default_rng(0), reference._fit.simulation
    model = np.where(simulation.free, wavy_model(reference), 1)
    gradient = reference.evaluate(model)[1]
    direction = random.uniform(size=model.shape) * np.sign(gradient)
    assert taylor_slopes(reference.evaluate, model, direction, 1e-3) == pytest.approx(
        [2, 2], abs=0.03
    )
    assert relative_error(tuned.evaluate(model)[1], gradient) < 5e-3

    stepper, ring = simulation.stepper, simulation._driven[0]
    sources = random.standard_normal((stepper.schedule.samples, simulation.ports.shape[1], 1))
    traces = ring.apply(stepper.traces(sources)[:, :, 0].T)
    weights = random.standard_normal(traces.shape)
    back = stepper.traces(ring.transpose(weights).T[::-1, :, None])[::-1]
    assert np.vdot(traces, weights) == pytest.approx(np.vdot(sources, back), rel=1e-10, abs=0)


def test_a_dense_array_needs_fewer_firings_than_shots():
    case = plate(
        {}, array={"elements": 24, "pitch": 0.0005, "width": 0.0004}, mesh={"cell_size": 0.001}
    )
    capture = stand_in(case, 6.5e-6)
    boxed, whole = (sound_and_scattered(case, capture, FLAW, box)[1] for box in (True, False))
    assert relative_error(boxed, whole) < 0.03
    assert (
        fwi.Problem(case.updated(solver={"box": True}), capture)._fit.simulation._weights.shape[1]
        <= 16
    )


def test_scalar_cases_opt_in_and_a_region_at_the_array_has_no_box():
    capture, high = stand_in(plate({}), 4e-6), {"region": [(0.01, 0.01), (0.014, 0.016)]}
    assert not fwi.Problem(plate({}, mesh=COARSE), capture).case.solver.box
    assert not fwi.Problem(plate(ELASTIC, mesh=COARSE, inversion=high), capture).case.solver.box
    with pytest.raises(fwi.InputError, match=r"solver\.box: .*close to the array"):
        fwi.Problem(plate({}, inversion=high, solver={"box": True}), capture)
