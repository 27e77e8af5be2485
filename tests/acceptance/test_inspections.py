"""`inspect` with its defaults and a thickness, on captures that we did not make."""

import json

import numpy as np
import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main

from helpers import of_elements, public_capture, run_cli, with_a_hole
from manual import commands


def inspect(folder, capture, thickness=None):
    flags = ["--thickness", thickness] if thickness else []
    run_cli("inspect", public_capture(capture), *flags, "-o", folder, ranks=2)
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize("name", ["contact_notch_aluminium.mat", "exp_data.mat7.mat"])
def test_a_measured_notch_is_3_mm_high_and_1_mm_wide(tmp_path, name):
    summary = inspect(tmp_path, f"arim/{name}", "40 mm")
    (notch,) = summary["flaws"]
    assert summary["verdict"] == "flaws"
    assert notch["kind"] == "notch"
    assert summary["indications"] == [] or name.startswith("exp_data")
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
    assert summary["verdict"] == "clear"
    assert summary["flaws"] == []
    assert summary["inspected"]["depth"][1] == pytest.approx(0.025)


def test_a_root_crack_under_a_wedge(tmp_path):
    (flaw,) = inspect(tmp_path, "elastic/wedge_root_crack.mfmc", "16 mm")["flaws"]
    assert flaw["kind"] == "crack"
    assert (flaw["offset"], flaw["height"]) == pytest.approx((0.031, 0.0028), abs=3e-4)


def converted(folder, name):
    """By the manual's own command."""
    (words,) = (each for each in commands("setups.md") if each[:2] == ["convert", name])
    assert (
        main(
            ["convert", str(public_capture(f"other/{name}")), *words[2:], "-o", f"{folder}/a.mfmc"]
        )
        == 0
    )
    return folder / "a.mfmc"


def middles(flaws):
    return [(1e3 * each["offset"], 1e3 * (each["top"] + each["height"] / 2)) for each in flaws]


def test_holes_in_immersed_copper_with_weak_firings(tmp_path):
    summary = inspect(tmp_path / "out", converted(tmp_path, "copper_immersion.mat"))
    # The stated places are peaks of TFM, which lie on a hole's face and not at its centre.
    for hole, peak in zip(summary["flaws"][:2], [(-1.0, 9.8), (13.2, 13.8)], strict=True):
        assert np.linalg.norm(1e3 * np.array(hole["outline"]) - peak, axis=1).min() < 0.7
    assert summary["thickness"] is None
    assert any(each.startswith("9 firings") for each in summary["warnings"])


def test_one_hole_in_a_single_probes_b_scan(tmp_path):
    summary = inspect(tmp_path / "out", converted(tmp_path, "steel_bscan.mat"))
    ((_, depth),), (hole,) = middles(summary["flaws"]), summary["flaws"]
    assert depth == pytest.approx(40, abs=1)
    assert abs(hole["height"] - 1e-3) < hole["uncertainty"]["height"]


def test_a_row_of_holes_under_one_plane_wave(tmp_path):
    spots = fwi.Inspector(
        fwi.read_capture(converted(tmp_path, "aluminium_plane_wave.mat"))
    ).screen()
    assert sum(abs(each.depth - 0.029) < 0.0015 and "L-L" in each.views for each in spots) >= 4


def test_the_wall_and_two_bars_in_concrete(tmp_path):
    summary = inspect(tmp_path, "other/concrete.lbv")
    places = middles(summary["flaws"])
    assert [flaw["is_sized"] for flaw in summary["flaws"]] == [False, False]
    assert summary["thickness"] == pytest.approx(0.5, abs=0.02)
    # The instrument's picture is mirrored against the file's rows.
    for bar in [(50, 95), (-100, 90)]:
        assert np.linalg.norm(np.subtract(places, bar), axis=1).min() < 20


def test_an_oblique_surface_is_found_through_an_unnamed_couplant():
    capture = fwi.read_capture(public_capture("brain/1D_oblique.mat"))
    case = fwi.Case(data={"hold": ["wave_speed", "shear_speed"]})
    found = fwi.Inspector(capture, case=case).calibration
    assert found.coupling["material"] == "water"
    assert found.coupling["angle"] == pytest.approx(12, abs=0.3)
    assert found.explained > 0.8


def test_a_matrix_array_finds_three_flat_bottomed_holes_beside_a_drilled_one():
    """They are not documented, but lie in even steps, as those of a test block do."""
    capture = fwi.read_capture(public_capture("brain/2D_contact_aluminium.mat"))
    inspector, places = fwi.Inspector(capture, "50 mm"), ((-2.5, 25), (7.5, 30), (17.3, 35))
    holes = [inspector.fit(offset / 1e3, depth / 1e3, 0.0035)[0] for offset, depth in places]
    assert {hole.shape for hole in holes} == {"flat-bottomed hole"}
    assert np.diff([hole.top for hole in holes]) == pytest.approx(5e-3, abs=3e-4)
    assert np.ptp([hole.width for hole in holes]) < 3e-4


@pytest.fixture(scope="module")
def measured_hole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hole")
    return folder, inspect(folder, "measured/hole_b1.mat", "50 mm")


@pytest.mark.xfail(strict=True, reason="a diameter that is 0.37 mm less fits about as well")
def test_a_measured_holes_diameter_is_fixed_within_four_tenths_of_a_mm(measured_hole):
    (hole,) = measured_hole[1]["flaws"]
    assert hole["uncertainty"]["height"] < 4e-4


def test_a_measured_hole_is_one_flaw_despite_dead_elements(measured_hole):
    folder, summary = measured_hole
    (hole,), ((offset, depth),) = summary["flaws"], middles(summary["flaws"])
    assert hole["kind"] == "hole"
    assert offset == pytest.approx(-3.1, abs=0.5)
    assert depth == pytest.approx(25, abs=0.4)
    assert summary["indications"] == []
    assert any("41, 47, 53" in each for each in summary["warnings"])
    assert fwi.Field.load(folder / "model.vtu").sample([(offset / 1e3, -depth / 1e3)]) == 0


@pytest.mark.parametrize(
    ("name", "thickness"),
    [("measured/sound_aluminium.mat", "53.3 mm"), ("civa/sound.mfmc", "10 mm")],
)
def test_a_sound_block_is_clear_for_a_hole_of_1_mm(tmp_path, name, thickness):
    summary = inspect(tmp_path, name, thickness)
    assert summary["verdict"] == "clear"
    assert summary["sensitivity"] <= 1e-3


def test_measured_copper_with_a_stale_speed_is_clear_until_a_hole_is_added():
    capture = fwi.read_capture(public_capture("measured/sound_copper.mat"))
    sound = fwi.inspect(capture)
    assert sound.verdict == "clear"
    assert sound.sensitivity <= 1e-3
    assert sound.wave_speed == pytest.approx(4700, rel=0.02)
    (hole,) = fwi.inspect(with_a_hole(capture, sound, 0.004 + 0.015j, 1e-3)).flaws
    assert (hole.offset, hole.top) == pytest.approx((0.004, 0.015), abs=4e-4)


def test_a_flaws_echoes_keep_the_shear_speed_from_skipping_a_cycle():
    capture = of_elements(
        fwi.read_capture(public_capture("elastic/wall_crack.mfmc")), range(16, 32)
    )
    result = fwi.inspect(capture, "20 mm")
    assert result.shear_speed == pytest.approx(3110, rel=0.007)
    (crack,) = result.flaws
    assert crack.shape == "crack from the back wall"
    assert crack.height == pytest.approx(3.2e-3, abs=2.5e-4)


def test_a_wrong_thickness_under_a_wedge_is_inconclusive(tmp_path):
    summary = inspect(tmp_path, "elastic/wedge_root_crack.mfmc", "17.6 mm")
    assert summary["verdict"] == "inconclusive"
    assert "does not fit the thickness" in summary["reasons"][0]
