"""The finite cell method against areas, exact modes and the Hankel series."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.fem.domain import grid

import closed_forms
from helpers import BORE, DENSITY, HOLE, SPEED, relative_error, tiny_capture, tiny_case


def immersed_volume(shape, depth, dimension=2, cells=8):
    mesh = grid(MPI.COMM_SELF, [(0, 1, cells)] * dimension).mesh
    return fwi.immerse(mesh, shape, 1, depth=depth).alpha.x.array.mean()


DISC = fwi.Circle(center=(0.51, 0.47), radius=0.3)
SMALL_DISC = fwi.Circle(center=(0.5, 0.5), radius=0.1)
AREAS = {
    "circle": (DISC, np.pi * 0.09),
    "ellipse": (fwi.Ellipse(center=(0.5, 0.5), semi_axes=(0.4, 0.1), angle=30), np.pi * 0.04),
    "rectangle": (fwi.Rectangle(center=(0.5, 0.5), size=(0.6, 0.2), angle=20), 0.12),
    "polygon": (fwi.Polygon(points=[(0.1, 0.1), (0.9, 0.2), (0.5, 0.4), (0.3, 0.9)]), 0.23),
    "spline": (fwi.BelowSpline(points=[(0, 0.2), (0.5, 0.6), (1, 0.2)]), 0.45),
    "difference": (DISC - SMALL_DISC, np.pi * 0.08),
    "union": (DISC | SMALL_DISC | fwi.Circle(center=(0, 0), radius=0.2), np.pi * 0.1),
    "outside": (~DISC, 1 - np.pi * 0.09),
    "level set": (
        fwi.LevelSet(function=lambda p: ((p - 0.5) ** 2).sum(axis=1) - 0.09),
        np.pi * 0.09,
    ),
}


@pytest.mark.parametrize("name", AREAS)
def test_cut_areas_converge_with_depth(name):
    shape, area = AREAS[name]
    coarse, fine = (abs(immersed_volume(shape, depth) / area - 1) for depth in (0, 6))
    assert fine < 5e-5
    # A smooth face needs no tree.
    assert fine < max(coarse / 5, 1e-7)


@pytest.mark.parametrize(
    ("shape", "dimension", "volume"),
    [
        (fwi.Rectangle(center=[0.4], size=[0.333]), 1, 0.333),
        (fwi.Sphere(center=(0.5, 0.48, 0.51), radius=0.3), 3, 0.036 * np.pi),
        (
            fwi.Ellipsoid(center=(0.5, 0.5, 0.5), semi_axes=(0.4, 0.2, 0.3), angle=25),
            3,
            0.032 * np.pi,
        ),
        (fwi.Cylinder(start=(0.3, 0.3, 0.3), end=(0.7, 0.7, 0.5), radius=0.2), 3, 0.024 * np.pi),
    ],
)
def test_binary_tree_and_octree(shape, dimension, volume):
    depth = 8 if dimension == 1 else 3
    assert immersed_volume(shape, depth, dimension, cells=5) == pytest.approx(volume, rel=5e-3)


def test_an_stl_part(tmp_path):
    import pyvista

    box = (
        pyvista.Box((210, 830, 330, 720, 140, 660)).triangulate().rotate_z(10, point=(500, 500, 0))
    )
    box.save(tmp_path / "part.stl")
    part = fwi.Stl(file=tmp_path / "part.stl", unit="1 mm")
    assert immersed_volume(part, 3, 3, cells=4) == pytest.approx(0.62 * 0.39 * 0.52, rel=0.02)


@pytest.mark.parametrize("flipped", [False, True])
def test_an_stl_part_with_a_cavity(tmp_path, flipped):
    import pyvista

    cavity = pyvista.Sphere(radius=4, center=(15, 10, 15))
    block = pyvista.Box((0, 30, 0, 20, 0, 30)).triangulate()
    (block + (cavity.flip_faces() if flipped else cavity)).save(tmp_path / "part.stl")
    points = 1e-3 * np.array([[15, 10, 15], [15, 10, 21], [2, 2, 2], [40, 2, 2]])
    distance = fwi.Stl(file=tmp_path / "part.stl", unit="1 mm").distance(points)
    assert 1e3 * distance == pytest.approx([4, -2, -2, 10], abs=0.05)


def test_a_slit_far_thinner_than_a_cell_is_not_missed():
    slit = fwi.Rectangle(center=(0.5, 0.53), size=(0.7, 0.004), angle=7)
    assert immersed_volume(slit, 6) == pytest.approx(0.7 * 0.004, rel=0.02)


def test_cells_are_tagged():
    half = fwi.Rectangle(center=(0, 0.5), size=(0.6, 2))
    part = fwi.immerse(grid(MPI.COMM_SELF, [(0, 1, 8)] * 2).mesh, ~half, 1)
    counts = [len(part.tags.find(tag)) for tag in (part.OUTSIDE, part.CUT, part.INSIDE)]
    assert counts == [16, 8, 40]


@pytest.mark.parametrize(
    ("degree", "mass", "cells", "rate"),
    [
        (1, "lumped", 16, 1.7),
        (1, "consistent", 16, 1.7),
        (2, "lumped", 8, 2.7),
        (3, "lumped", 5, 3.5),
    ],
)
def test_an_immersed_disc_converges_at_the_conforming_rate(degree, mass, cells, rate):
    center, radius = np.array([0.507, 0.491]), 0.43
    points = np.random.default_rng(0).uniform(size=(4000, 2))
    points = points[np.linalg.norm(points - center, axis=1) < radius]
    exact, wavenumber = closed_forms.disc_mode(points, center, radius)

    def error(count):
        case = fwi.Case(
            specimen={
                "size": (1, 1),
                "density": 1,
                "wave_speed": 1,
                "known": [~fwi.Circle(center=center, radius=radius)],
            },
            mesh={
                "cell_size": 1 / count,
                "degree": degree,
                "mass": mass,
                "tree_depth": 8,
                "alpha": 1e-8,
            },
            time={"step": 0.25 / count ** max(1, (degree + 1) / 2)},
            solver={"stepper": "petsc"},
        )
        field = fwi.propagate(
            case, [0.3], displacement=lambda p: closed_forms.disc_mode(p, center, radius)[0]
        )
        return relative_error(field.sample(points)[0], exact * np.cos(0.3 * wavenumber))

    assert np.log2(error(cells) / error(2 * cells)) > rate


@pytest.mark.parametrize("way", ["conforming", "alpha", "gamma"])
def test_scattering_by_a_hole_matches_the_hankel_series(way):
    hole, places = (
        fwi.Circle(center=(0.0503, 0.0498), radius=0.004),
        [(0.05, 0.061), (0.041, 0.044)],
    )
    plate = fwi.Case(
        specimen={"size": (0.1, 0.1), "density": DENSITY, "wave_speed": SPEED},
        array={"positions": places},
        pulse={"frequency": 5e5},
        time={"duration": 1.2e-5, "step": 1e-8 if way != "conforming" else None},
        mesh={"cell_size": 0.001, "degree": 2},
    )
    times = np.arange(121) * 1e-7
    flawed = (
        plate.updated(specimen={"known": [hole]}) if way == "alpha" else plate.updated(truth=[hole])
    )
    if way == "conforming":
        trace = fwi.simulate(flawed).traces[1]
    else:
        trace = fwi.propagate(flawed, times, element=1).sample(places[1])[:, 0]
    echo = trace - closed_forms.box_trace(plate, *places, times)
    assert relative_error(echo, closed_forms.hole_echo(plate, hole, *places, times)) < 0.02


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("sliver", [1e-2, 1e-5])
def test_small_cuts_keep_the_time_step_and_stay_stable(degree, sliver):
    floor = fwi.Rectangle(center=(0.012, 0), size=(0.1, 0.004 - 0.002 * sliver))
    plain = tiny_case(truth=[], mesh={"degree": degree})
    cut = plain.updated(specimen={"known": [floor, BORE]}, mesh={"tree_depth": 6})
    whole, immersed = (fwi.propagate(case, [1e-5, 4e-4]) for case in (plain, cut))
    assert immersed.case.time.step > 0.95 * whole.case.time.step
    early, late = np.abs(immersed.sample([(x, 0.012) for x in np.linspace(0, 0.024, 30)])).max(
        axis=1
    )
    assert late < 5 * early


def test_known_voids_stay_out_of_the_inversion():
    result = fwi.invert(
        tiny_case(specimen={"known": [BORE]}, inversion={"iterations": 3}), tiny_capture()
    )
    in_bore = BORE.contains(result.model.points)
    assert np.all(result.model["gamma"][in_bore] == 1)
    assert np.all(result.model["alpha"] == np.where(in_bore, 1e-4, 1))
    assert result.model["gamma"][~in_bore].min() < 0.9


def test_an_array_on_an_immersed_surface():
    air = ~fwi.BelowSpline(points=[(0, 0.0141), (0.012, 0.0153), (0.024, 0.0132)])
    case = tiny_case(
        specimen={"known": [air]},
        array={"on_surface": True, "width": 0.001},
        mesh={"degree": 2},
        inversion={"iterations": 0},
        truth=[],
    )
    result = fwi.invert(case, fwi.simulate(case))
    assert np.abs(air.distance(result.elements)).max() < 1e-9
    assert relative_error(result._gather.simulated[[0, 2]], result._gather.measured[[0, 2]]) < 0.02


@pytest.mark.parametrize("space", ["cg", "dg"])
def test_projection_keeps_the_area_and_centre_of_a_void(space):
    problem = fwi.Problem(tiny_case(inversion={"space": space}), tiny_capture())
    loss = (1 - problem.model(HOLE, 0.2)[0]) * problem._fit.simulation.gamma_space.volumes()
    assert loss.sum() == pytest.approx(0.8 * np.pi * HOLE.radius**2, rel=1e-3)
    assert loss @ problem.points / loss.sum() == pytest.approx(HOLE.center, rel=1e-3)
