"""Small inversions and images, and the sizing of what they find."""

from dataclasses import replace

import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI
from scipy.optimize import minimize

import dolfinx_fwi as fwi
from dolfinx_fwi.imaging.defects import find_defects, overlap
from dolfinx_fwi.simulation.field import grid_points

from helpers import BORE, HOLE, tiny_capture, tiny_case


@pytest.fixture(scope="module")
def small(small_files):
    return fwi.load_case(small_files[0]), fwi.read_capture(small_files[1])


def assert_finds_the_hole(result, truth):
    assert result.misfit[0] == 1
    assert result.misfit[-1] < 0.1
    assert result.defects[0].centroid == pytest.approx(truth[0].center, abs=3e-4)
    assert result.iou(truth) > 0.6


def test_a_hole_is_found_without_a_look_at_the_truth(small):
    case, capture = small
    result = fwi.invert(case, capture)
    assert_finds_the_hole(result, case.truth)
    assert result.misfit == fwi.invert(case.updated(truth=[BORE]), capture).misfit
    assert result.case.inversion.total_variation == result.case.inversion.smoothing == 0


def test_bounds_and_region_hold(small):
    case, capture = small
    region = np.array([(0.012, 0.006), (0.022, 0.015)])
    model = fwi.invert(
        case.updated(inversion={"bounds": (0.3, 1.05), "region": region}), capture
    ).model
    outside = np.any((model.points < region[0] - 1e-9) | (model.points > region[1] + 1e-9), axis=1)
    assert (model["gamma"].min(), model["gamma"].max()) == pytest.approx((0.3, 1.05))
    assert np.all(model["gamma"][outside] == 1)


def test_a_start_from_an_earlier_result_on_another_mesh(small, tmp_path):
    case, capture = small
    fwi.invert(case, capture).model.save(tmp_path / "model.vtu")
    again = case.updated(mesh={"cell_size": 0.0004}, inversion={"start": tmp_path, "iterations": 1})
    assert fwi.invert(again, capture).iou(case.truth) > 0.7


def test_a_users_own_optimiser(small):
    def truncated_newton(function, start, bounds, iterations, accept):
        minimize(
            function,
            start,
            jac=True,
            method="TNC",
            bounds=[bounds] * len(start),
            callback=accept,
            options={"maxfun": iterations},
        )

    assert fwi.invert(*small, optimiser=truncated_newton).misfit[-1] < 0.7


@pytest.mark.parametrize("quadrilaterals", [False, True])
def test_a_users_own_gmsh_mesh_with_named_faces(small, tmp_path, quadrilaterals):
    import gmsh

    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.model.occ.addRectangle(0, 0, 0, 30, 20)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [1], name="plate")
    gmsh.model.addPhysicalGroup(1, [1], name="Clamp")
    for option, value in {
        "MeshSizeMax": 0.5,
        "MeshSizeMin": 0.5,
        "RecombineAll": quadrilaterals,
    }.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(tmp_path / "plate.msh"))
    gmsh.finalize()

    case = small[0]
    capture = fwi.simulate(case.updated(specimen={"fixed": "bottom"}))
    own = case.updated(
        specimen={"size": None, "fixed": "clamp"},
        mesh={"file": tmp_path / "plate.msh", "unit": "1 mm"},
    )
    assert_finds_the_hole(fwi.invert(own, capture), case.truth)
    with pytest.raises(fwi.InputError, match=r"specimen\.fixed.*'clamp'"):
        fwi.invert(own.updated(specimen={"fixed": "clmp"}), capture)


def test_an_interface_in_1d():
    gap = fwi.Rectangle(center=[0.004], size=[0.012])
    case = tiny_case(truth=[], specimen={"size": [0.03]}).updated(
        truth=[gap], array={"elements": 1}, time={"duration": 1.3e-5}, mesh={"cell_size": 2e-4}
    )
    result = fwi.invert(case.updated(inversion={"region": [[0], [0.02]]}), fwi.simulate(case))
    assert result.misfit[-1] < 0.02
    assert result.defects[0].centroid[0] + result.defects[0].length / 2 == pytest.approx(
        0.01, abs=1e-3
    )


@pytest.mark.parametrize(("method", "known"), [("tfm", []), ("rtm", []), ("rtm", [BORE])])
def test_an_image_peaks_on_a_small_hole(method, known):
    hole = fwi.Circle(center=(0.0145, 0.008), radius=2e-4)
    case = tiny_case(
        truth=[hole],
        specimen={"known": known},
        array={"elements": 12, "pitch": 0.001},
        pulse={"frequency": 3e6},
        time={"duration": 4.5e-6},
        mesh={"cell_size": 4e-4, "degree": 2},
        reference={"cell_size": 8e-4},
        data={"mute": method == "rtm", "surface_speed": 6000},
        inversion={"region": [(0.002, 0.004), (0.022, 0.015)]},
    )
    assert fwi.image(case, fwi.simulate(case), method).peak == pytest.approx(hole.center, abs=3e-4)


def model_of(shape, dimension):
    axes = [np.linspace(0, 0.02, 161 if dimension == 2 else 41)] * dimension
    gamma = np.clip(0.5 + 300 * shape.distance(grid_points(axes)), 0.1, 1)
    return fwi.Field.on_grid(axes, {"gamma": gamma, "alpha": np.ones_like(gamma)})


def test_defects_are_sized_and_sorted():
    ellipse = fwi.Ellipse(center=(0.012, 0.011), semi_axes=(0.006, 0.002), angle=120)
    model = model_of(fwi.Circle(center=(0.003, 0.003), radius=0.001) | ellipse, 2)
    large, small = find_defects(model)
    assert large.centroid == pytest.approx(ellipse.center, rel=1e-3)
    assert (large.area, large.length, large.width) == pytest.approx(
        (np.pi * 12e-6, 0.012, 0.004), rel=0.01
    )
    assert (large.angle, large.min_gamma) == pytest.approx((-60, 0.1), abs=0.05)
    assert small.area == pytest.approx(np.pi * 1e-6, rel=0.02)
    assert overlap(
        model, (ellipse,), fwi.Case(specimen={"size": (0.02, 0.02)}).specimen
    ) == pytest.approx(12 / 13, abs=0.01)


def test_a_3d_defect_has_a_volume():
    (ball,) = find_defects(model_of(fwi.Sphere(center=(0.01, 0.01, 0.012), radius=0.005), 3))
    assert (ball.volume, ball.length) == pytest.approx((4 / 3 * np.pi * 125e-9, 0.01), rel=0.02)


def test_a_wavefield_opens_as_a_time_series_and_an_animation(tmp_path):
    import pyvista
    from PIL import Image

    field = fwi.propagate(tiny_case(mesh={"degree": 3, "cell_size": 0.002}), [2e-6, 4e-6, 5e-6])
    fwi.write_wavefield(field, tmp_path)
    series = pyvista.get_reader(tmp_path / "wavefield.pvd")
    assert series.time_values == pytest.approx(field.times)
    series.set_active_time_point(1)
    grid = series.read()[0]
    assert np.ravel(grid["u"]) == pytest.approx(field.sample(grid.points[:, :2])[1], abs=1e-18)
    assert Image.open(tmp_path / "wavefield.gif").n_frames == 3


def test_too_few_points_per_wavelength_is_a_warning_with_the_numbers(caplog):
    fwi.Problem(tiny_case(mesh={"cell_size": 0.002}), tiny_capture())
    assert "6.0 points per wavelength" in caplog.text


@pytest.mark.parametrize("kind", [mesh.CellType.quadrilateral, mesh.CellType.triangle])
def test_a_cellwise_gamma_is_outlined_as_well_as_a_continuous_one(kind):
    voids = (HOLE, fwi.Ellipse(center=(0.006, 0.009), semi_axes=(0.003, 0.0012), angle=30))
    cells = mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (0.024, 0.016)], (24, 16), kind)
    problem = fwi.Problem(tiny_case(inversion={"space": "dg"}), tiny_capture(), mesh=cells)
    if kind == mesh.CellType.quadrilateral:
        model = problem.field(problem.model(voids[0] | voids[1]))
    else:
        distance = (voids[0] | voids[1]).distance(problem.points)
        model = problem.field(np.clip(0.5 + distance / 0.0015, 0, 1))
    assert overlap(model, voids, problem.case.specimen) > 0.91
    assert find_defects(model)[0].length == pytest.approx(0.004, rel=0.05)


def test_a_void_one_cell_wide_keeps_its_outline():
    problem = fwi.Problem(tiny_case(inversion={"space": "dg"}), tiny_capture())
    slit = fwi.Rectangle(center=(0.012, 0.0085), size=(0.008, 0.001))
    (found,) = find_defects(problem.field(problem.model(slit)))
    assert (found.length, found.width) == pytest.approx(slit.size, rel=0.01)


def test_uneven_elements_are_refined_beside_gamma(small):
    case, capture = small
    gains = np.exp(np.random.default_rng(0).uniform(-0.12, 0.12, 8))
    uneven = replace(
        capture, traces=capture.traces * (gains[capture.tx] * gains[capture.rx])[:, None]
    )
    keys = {"iterations": 40, "region": [(0.01, 0.005), (0.024, 0.015)], "refine": ["gains"]}
    result = fwi.invert(case.updated(inversion=keys), uneven)
    assert np.exp(result._corrections["gains"]) == pytest.approx(gains, abs=0.015)
    assert result.iou(case.truth) > 0.6
