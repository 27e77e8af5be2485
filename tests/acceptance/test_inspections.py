"""`inspect` with its defaults and a thickness, on captures that we did not make."""

import json

import pytest

from helpers import public_capture, run_cli


def inspect(folder, capture, thickness):
    run_cli("inspect", public_capture(capture), "--thickness", thickness, "-o", folder, ranks=2)
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize("name", ["contact_notch_aluminium.mat", "exp_data.mat7.mat"])
def test_a_measured_notch_is_3_mm_high_and_1_mm_wide(tmp_path, name):
    summary = inspect(tmp_path, f"arim/{name}", "40 mm")
    (notch,) = summary["flaws"]
    assert (summary["verdict"], notch["kind"]) == ("flaws", "notch")
    assert notch["height"] == pytest.approx(3e-3, abs=3e-4)
    assert notch["width"] == pytest.approx(1e-3, abs=2.5e-4)


@pytest.mark.parametrize(
    ("name", "thickness", "kind", "truth"),
    [
        ("hole", "25 mm", "hole", {"offset": 3.2, "top": 13.1, "height": 2.0}),
        ("tilted_crack", "25 mm", "crack", {"offset": -4.05, "top": 12.0, "height": 3.1}),
        ("wall_crack", "20 mm", "crack", {"offset": 6.0, "top": 16.8, "height": 3.2}),
    ],
)
def test_a_flaw_is_sized_to_a_tenth_of_a_wavelength(tmp_path, name, thickness, kind, truth):
    (flaw,) = inspect(tmp_path, f"elastic/{name}.mfmc", thickness)["flaws"]
    assert flaw["kind"] == kind
    for key, value in truth.items():
        assert abs(1e3 * flaw[key] - value) < min(0.25, 1e3 * flaw["uncertainty"][key])


def test_a_flawless_plate_is_clear_down_to_the_wall(tmp_path):
    summary = inspect(tmp_path, "elastic/flawless.mfmc", "25 mm")
    assert (summary["verdict"], summary["flaws"]) == ("clear", [])
    assert summary["inspected"]["depth"][1] == pytest.approx(0.025)


def test_a_capture_through_an_unnamed_couplant_is_inconclusive(tmp_path):
    summary = inspect(tmp_path, "brain/1D_oblique.mat", "26 mm")
    assert (summary["verdict"], summary["inspected"]) == ("inconclusive", None)
