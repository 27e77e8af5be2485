"""Each demo's quick run shows, roughly, what its full one does."""

import json
import re

import numpy as np
import pytest
import pyvista

import dolfinx_fwi as fwi

from helpers import ROOT, public_capture, run_python


def table_of(name, folder, *options, ranks=1):
    printed = run_python(
        ROOT / "demos" / f"{name}.py", "--quick", "-o", folder, *options, ranks=ranks
    ).stdout
    assert list(folder.glob("*.png"))
    return [line[2:-2].split(" | ") for line in printed.splitlines() if line.startswith("|")][2:]


def test_interface_1d(tmp_path):
    late_errors = {
        (degree, law): float(error) for degree, law, *_, error in table_of("interface_1d", tmp_path)
    }
    for degree in "24":
        assert (
            max(late_errors[degree, "ρ"], late_errors[degree, "ρc"])
            < 1
            < 20
            < late_errors[degree, "c"]
        )


def test_plate_with_hole(tmp_path):
    ((_, rho, c, rhoc, _),) = table_of("plate_with_hole", tmp_path, ranks=2)
    assert max(float(rho), float(rhoc)) < 0.7 * float(c)


def test_gradients(tmp_path):
    # On the quick mesh, a consistent mass's dispersion would drown the void's echo.
    table = table_of("gradients", tmp_path, "--mass", "lumped")
    rho, c, rhoc = ([float(sign) for sign in row[1:]] for row in table)
    assert min(*rho, c[0], rhoc[0]) > 0.9
    assert max(c[1], rhoc[2]) < -0.5


def test_circle(tmp_path):
    final = {row[0]: float(row[3]) for row in table_of("circle", tmp_path)}
    assert final["ρ"] < final["ρc"] < final["c"]


def test_ellipse(tmp_path):
    assert float(table_of("ellipse", tmp_path)[-1][1]) < 50


@pytest.mark.parametrize(
    ("name", "flaw"), [("own_mesh", (0.033, 0.015)), ("sphere_3d", (0.016, 0.009, 0.014))]
)
def test_gamma_falls_at_the_flaw(name, flaw, tmp_path):
    assert float(table_of(name, tmp_path)[0][0]) < 60
    model = fwi.Field.load(tmp_path)
    assert model.points[model["gamma"].argmin()] == pytest.approx(flaw, abs=0.004)


def test_elastic_waves(tmp_path):
    ((measured, theory),) = table_of("elastic_waves", tmp_path)
    assert float(measured) == pytest.approx(float(theory), rel=0.03)


def test_elastic_circle(tmp_path):
    assert float(table_of("elastic_circle", tmp_path)[0][0]) < 50


def test_measured(tmp_path):
    capture = public_capture("arim/contact_notch_aluminium.mat")
    # One quick iteration makes no void yet. The acceptance tests check the whole inversion.
    _, offset, depth, *_ = table_of("measured", tmp_path, "--data", capture)[0]
    assert (float(offset), float(depth)) == pytest.approx((6.5, 18.5), abs=0.2)


def test_scanned_weld(tmp_path):
    ((_, across, length, height, decision),) = table_of("scanned_weld", tmp_path, ranks=2)
    figures = [float(each.split()[0]) for each in (across, length, height)]
    assert figures == pytest.approx([24, 18, 3], abs=0.5, rel=0.1)
    assert decision == "reject"


def test_corroded_wall(tmp_path):
    ((thinnest, truth, error),) = table_of("corroded_wall", tmp_path, ranks=2)
    assert max(abs(float(thinnest) - float(truth)), float(error)) < 0.15


def test_the_notebook_runs_and_each_cell_draws():
    notebook, names = json.loads((ROOT / "demos" / "inspect.ipynb").read_text("utf-8")), {}
    for cell in (each["source"] for each in notebook["cells"] if each["cell_type"] == "code"):
        exec("".join(cell[:-1]), names)
        assert eval(cell[-1], names)._repr_png_().startswith(b"\x89PNG")
    shapes = [[flaw.shape for flaw in each.flaws] for each in names["inspections"]]
    assert shapes == [[], ["roof"]]


def figures_of(name, folder):
    """The numbers that a demo of the toolbox prints last, under mpirun."""
    printed = run_python(ROOT / "demos" / f"{name}.py", ranks=2, cwd=folder).stdout
    assert (folder / "out" / f"{name}.png").exists()
    return [float(each) for each in re.findall(r"\d+\.\d*(?:e[-+]\d+)?", printed)]


def test_immersed_poisson(tmp_path):
    assert figures_of("immersed_poisson", tmp_path)[-1] < 1e-3


def test_immersed_elasticity(tmp_path):
    volume, sag = figures_of("immersed_elasticity", tmp_path)[-2:]
    ring = pyvista.read(tmp_path / "out" / "ring.stl")
    assert volume == pytest.approx(
        ring.clip_closed_surface("x", (-35, 0, 0)).volume / 1e3, rel=0.01
    )
    assert 0.05 < sag < 1


def test_scaled_waves(tmp_path):
    assert figures_of("scaled_waves", tmp_path)[-1] < 1e-3


def test_own_equation(tmp_path):
    *slopes, iou = figures_of("own_equation", tmp_path)[-3:]
    assert slopes == pytest.approx([2, 2], abs=0.1)
    assert iou > 0.8


@pytest.mark.long
def test_spline_gamma(tmp_path):
    assert figures_of("spline_gamma", tmp_path)[-1] >= 0.95


@pytest.fixture(scope="module")
def fitted_hole(tmp_path_factory):
    """The values, the bars and the truths of the Gauss–Newton demo."""
    return np.reshape(figures_of("gauss_newton", tmp_path_factory.mktemp("hole"))[-9:], (3, 3)).T


def test_gauss_newton(fitted_hole):
    values, bars, truths = fitted_hole
    assert np.all(np.maximum(np.abs(values - truths), bars) < 0.2)


@pytest.mark.xfail(strict=True, reason="this draw of the noise puts x 2.5 standard deviations off")
def test_gauss_newtons_bars_hold_the_truth(fitted_hole):
    values, bars, truths = fitted_hole
    assert np.all(np.abs(values - truths) < bars)


def test_tee_joint(tmp_path):
    ((shape, found, true, _),) = table_of("tee_joint", tmp_path)
    extent, half_width = map(float, found.split(" ± "))
    assert shape == "crack from a face"
    # The wavelength is 4 mm.
    assert abs(extent - float(true)) < min(half_width, 0.15 * 4)
