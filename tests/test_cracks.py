"""Cracks and thin gaps that are immersed in a plain grid."""

from functools import cache

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.fem.domain import grid
from dolfinx_fwi.fem.pieces import Lattice, find_pieces

from helpers import (
    BORE,
    ELASTIC,
    relative_error,
    taylor_slopes,
    tiny_capture,
    tiny_case,
    wavy_model,
)

FACES = [(x + 0.001 * (n - 7.5) / 16, 0.012) for x in (0.008, 0.012, 0.016) for n in range(16)]


def plate(elastic):
    return fwi.Case(
        specimen={"size": (0.024, 0.012), "wave_speed": 6000, "shear_speed": elastic and 3200},
        array={"elements": 3, "pitch": 0.004, "width": 0.001},
        pulse={"frequency": 1e6},
        time={"duration": 5.5e-6},
        reference={"cell_size": 0.0008},
    )


@cache
def both_ways(elastic, cracks):
    """The middle element's shot, on a conforming mesh and in the grid; and the grid's step."""
    capture = fwi.simulate(plate(elastic).updated(truth=cracks))
    field = fwi.propagate(plate(elastic).updated(specimen={"known": cracks}), capture.times)
    values = field.sample(FACES).reshape(len(capture.times), 3, 16, -1)[..., -1].mean(axis=2).T
    echoes = capture.times > 2e-6
    return (
        capture.traces[3:6] * echoes,
        values * echoes * (-1 if elastic else 1),
        field.case.time.step,
    )


def anywhere(seed):
    random = np.random.default_rng(seed)
    middle, angle = np.array([0.012, 0.005]) + random.uniform(0, 4e-4, 2), random.uniform(0, np.pi)
    half = 0.0018 * np.array([np.cos(angle), np.sin(angle)])
    return (fwi.Crack(points=[middle - half, middle + half]),)


FORK = (0.0123, 0.0021)
CRACKS = {
    "along cell borders": (fwi.Crack(points=[(0.0104, 0.0048), (0.014, 0.0048)]),),
    "anywhere": anywhere(11),
    "branched from the wall": (
        fwi.Crack(points=[(0.0119, 0), FORK, (0.0137, 0.0039)]),
        fwi.Crack(points=[FORK, (0.0109, 0.0033)]),
    ),
}


@pytest.mark.parametrize("elastic", [None, True], ids=["scalar", "elastic"])
@pytest.mark.parametrize("name", CRACKS)
def test_an_immersed_crack_scatters_like_a_conforming_one_at_the_same_step(name, elastic):
    (exact, immersed, step), sound = both_ways(elastic, CRACKS[name]), both_ways(elastic, ())
    error = relative_error(immersed - sound[1], exact - sound[0])
    assert error < 0.03
    assert step == pytest.approx(sound[2], rel=0.01)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("width", [5e-4, 1e-9])
def test_a_gap_of_any_width_reflects_a_wave_whole(dimension, width):
    wall, across = 0.0303, [0.002] * (dimension - 1)
    gap = fwi.Rectangle(center=(wall + width / 2, *across), size=(width, *[1.0] * len(across)))
    case = fwi.Case(
        specimen={"size": (0.05, *across), "wave_speed": 6000, "known": [gap]},
        mesh={"cell_size": 0.001, "degree": 2},
    )

    def bump(points):
        return np.exp(-(((points[:, 0] - 0.018) / 0.004) ** 2))

    points = np.array([(x, *np.divide(across, 2)) for x in np.arange(0.018, 0.045, 0.001) + 2e-4])
    values = fwi.propagate(case, [3e-6], displacement=bump).sample(points)[0]
    mirrored = np.column_stack([2 * wall - points[:, 0] - 0.018])
    exact = 0.5 * (bump(mirrored) + bump(points - 0.018)) * (points[:, 0] < wall)
    assert values == pytest.approx(exact, abs=0.02)


def test_a_thick_void_splits_nothing():
    lattice = Lattice(np.zeros(2), np.array([0.024, 0.016]), np.array([24, 16]))
    assert find_pieces(lattice, BORE.distance, MPI.COMM_SELF) is None


@pytest.mark.parametrize("degree", [1, 2])
def test_the_gradient_holds_about_a_known_crack(degree):
    crack = fwi.Crack(points=[(0.0072, 0.0053), (0.0115, 0.0097)])
    case = tiny_case(mesh={"degree": degree}, solver={"stepper": "petsc"})
    problem = fwi.Problem(case.updated(specimen={"known": [crack]}), tiny_capture())
    assert problem.model().shape == fwi.Problem(case, tiny_capture()).model().shape
    model = wavy_model(problem)
    assert taylor_slopes(problem.evaluate, model, 1 - model) == pytest.approx(2, abs=0.1)


def test_a_cracked_solid_stays_stable():
    crack = fwi.Crack(points=[(0.0072, 0.0053), (0.0135, 0.0071)])
    case = tiny_case(specimen=ELASTIC | {"known": [crack]}, mesh={"degree": 2})
    early, late = fwi.propagate(case, [8e-6, 3e-4]).sample([(0.003 * n, 0.013) for n in range(8)])
    assert np.ptp(late, axis=0).max() < 10 * np.ptp(early, axis=0).max()


def test_a_crack_in_ones_own_mesh_is_refused():
    mesh = grid(MPI.COMM_SELF, [(0, 0.024, 24), (0, 0.016, 16)]).mesh
    with pytest.raises(fwi.InputError, match=r"truth.*seam"):
        fwi.simulate(tiny_case(truth=anywhere(0)), mesh=mesh)
