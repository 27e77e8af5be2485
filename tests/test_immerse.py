"""`immerse` with plain DOLFINx: volumes, faces, rates of convergence, and what it refuses."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes
from mpi4py import MPI

import dolfinx_fwi as fwi

from helpers import ROOT, run_python
from immersed import BALL, DISC, box_of, integral, poisson_error

FLAT, SOLID = ("quadrilateral", "triangle"), ("hexahedron", "tetrahedron")
ELL = [(-0.7, -0.7), (0.62, -0.7), (0.62, 0.03), (0.0, 0.03), (0.0, 0.66), (-0.7, 0.66)]
HOLE = fwi.Circle(center=(0.1, 0.05), radius=0.3)
# Each with its area and its perimeter.
SHAPES = {
    "disc": (DISC, 0.64 * np.pi, 1.6 * np.pi),
    "along the cells' borders": (fwi.Rectangle(center=(0, 0), size=(1, 1.2)), 1.2, 4.4),
    "turned": (fwi.Rectangle(center=(0.01, 0), size=(1, 1.2), angle=20), 1.2, 4.4),
    "polygon": (fwi.Polygon(points=ELL), 1.32 * 0.73 + 0.7 * 0.63, 2 * (1.32 + 1.36)),
    "ring": (DISC - HOLE, 0.55 * np.pi, 2.2 * np.pi),
    "level set": (
        fwi.LevelSet(function=lambda p: (p**2).sum(axis=1) - 0.49),
        0.49 * np.pi,
        1.4 * np.pi,
    ),
}


@pytest.mark.parametrize("cell", FLAT)
@pytest.mark.parametrize("name", SHAPES)
def test_areas_perimeters_and_the_divergence_theorem(name, cell):
    shape, area, perimeter = SHAPES[name]
    part = fwi.immerse(box_of(cell, 20), shape, 2)
    x, n = ufl.SpatialCoordinate(part.mesh), part.normal
    assert integral(1 * part.dx, part) == pytest.approx(area, rel=1e-6)
    assert integral(1 * part.ds, part) == pytest.approx(perimeter, rel=1e-5)
    assert integral(ufl.dot(x, n) * part.ds, part) == pytest.approx(2 * area, rel=1e-5)
    assert integral(part.alpha * ufl.dx, part) == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize("cell", SOLID)
@pytest.mark.slow
def test_the_volume_and_the_surface_of_a_ball(cell):
    part = fwi.immerse(box_of(cell, 20), BALL, 1)
    assert integral(1 * part.dx, part) == pytest.approx(4 / 3 * np.pi * 0.8**3, rel=1e-4)
    assert integral(1 * part.ds, part) == pytest.approx(4 * np.pi * 0.8**2, rel=1e-4)


def test_an_interval():
    mesh = meshes.create_unit_interval(MPI.COMM_SELF, 10)
    part = fwi.immerse(mesh, fwi.Rectangle(center=[0.4], size=[0.333]), 2)
    x = ufl.SpatialCoordinate(mesh)[0]
    assert integral(x * part.normal[0] * part.ds, part) == pytest.approx(0.333)


def test_integrands_that_are_not_linear_in_the_normal():
    square = fwi.immerse(box_of("quadrilateral", 9), SHAPES["turned"][0], 1)
    sine, cosine = np.sin(np.radians(20)), np.cos(np.radians(20))
    expected = 2.4 * cosine**2 + 2 * sine**2
    assert integral(square.normal[0] ** 2 * square.ds, square) == pytest.approx(expected, rel=1e-4)
    disc = fwi.immerse(box_of("quadrilateral", 20), DISC, 2)
    assert integral(ufl.exp(disc.normal[0]) * disc.ds, disc) == pytest.approx(
        1.6 * np.pi * np.i0(1), rel=1e-6
    )


def test_curved_cells_and_a_plain_measure_beside_the_parts():
    case = fwi.Case(specimen={"origin": (-1, -1), "size": (2, 2)}, reference={"cell_size": 0.2})
    mesh = fwi.conforming_mesh(case.updated(truth=[HOLE])).mesh
    part = fwi.immerse(mesh, DISC, 2)
    assert integral(1 * part.dx, part) == pytest.approx(0.55 * np.pi, rel=1e-3)
    both = integral(1 * ufl.dx(domain=mesh) - 1 * part.dx, part)
    assert both == pytest.approx(4 - 0.64 * np.pi, rel=1e-6)


@pytest.mark.parametrize("nitsche", [False, True], ids=["Neumann", "Nitsche"])
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell", FLAT)
@pytest.mark.slow
def test_poissons_equation_converges_at_the_full_rate(cell, degree, nitsche):
    errors = [poisson_error(box_of(cell, count), degree, nitsche) for count in (10, 20, 40)]
    assert np.all(-np.diff(np.log2(errors)) > degree + 0.8)
    assert degree < 3 or errors[-1] < 1e-6


@pytest.mark.parametrize("element", [("DG", 0), ("DG", 1), ("Lagrange", 2)], ids=str)
def test_the_indicator_keeps_the_area(element):
    part = fwi.immerse(box_of("triangle", 12), DISC, 1)
    alpha = part.indicator(fem.functionspace(part.mesh, element))
    assert integral(alpha * ufl.dx, part) == pytest.approx(0.64 * np.pi, rel=1e-6)


def test_the_picture_ends_at_the_parts_face():
    part = fwi.immerse(box_of("triangle", 12), DISC, 1)
    place = fem.Function(fem.functionspace(part.mesh, ("Lagrange", 1, (2,))), name="x")
    place.interpolate(lambda x: x[:2])
    grid = part.to_pyvista(place)
    assert grid.area == pytest.approx(0.64 * np.pi, rel=2e-3)
    assert np.asarray(grid["x"]) == pytest.approx(np.asarray(grid.points), abs=1e-6)
    assert np.abs(DISC.distance(part.points)).max() < np.sqrt(2) / 6


@pytest.mark.slow
def test_one_two_and_three_ranks_agree():
    script = ROOT / "tests" / "mpi" / "immersion.py"
    one, *others = (np.array(run_python(script, ranks=n).stdout.split(), float) for n in (1, 2, 3))
    for each in others:
        assert each == pytest.approx(one, rel=1e-6)


def test_a_polygon_of_many_sides_has_the_distances_of_its_circle():
    turns = np.exp(2j * np.pi * np.arange(30_000) / 30_000)
    polygon = fwi.Polygon(points=(0.8 * turns[:, None].view(float)).tolist())
    points = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    assert polygon.distance(points) == pytest.approx(DISC.distance(points), abs=1e-8)
    assert not polygon.crosses_itself()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"part": BALL}, "no solid in 2D"),
        ({"part": lambda x: x[0]}, "LevelSet"),
        ({"part": fwi.Crack(points=[(0, 0), (0.5, 0)])}, "no solid"),
        ({"part": fwi.Circle(center=(800, 0), radius=10)}, "same unit"),
        ({"part": fwi.LevelSet(function=lambda x: x[0])}, r"points\[:, 0\]"),
        ({"degree": 0}, "degree: give a whole number"),
        ({"depth": 40}, "depth: give a whole number"),
        ({"alpha": -1}, "alpha"),
        ({"mesh": "box.msh"}, "DOLFINx Mesh"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(fwi.InputError, match=words):
        fwi.immerse(**{"mesh": box_of("triangle", 4), "part": DISC, "degree": 1} | arguments)


def test_a_space_of_another_mesh_is_refused():
    part = fwi.immerse(box_of("triangle", 4), DISC, 1)
    with pytest.raises(fwi.InputError, match="not on the mesh"):
        part.inactive(fem.functionspace(box_of("triangle", 4), ("Lagrange", 1)))
