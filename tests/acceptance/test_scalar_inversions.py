"""`invert` with scalar waves, on captures that we did not make."""

import pytest

from dolfinx_fwi.case.file import SAMPLES

from jobs import init, invert, offset_and_depth


def test_the_notch_is_one_flaw(tmp_path):
    summary = invert(tmp_path, "arim/contact_notch_aluminium.mat", SAMPLES / "notch.toml")
    (notch,) = summary["defects"]
    assert summary["verdict"] == "flaws"
    assert summary["misfit"][-1] < 0.12
    assert offset_and_depth(summary, notch["centroid"]) == pytest.approx((6.5, 18.6), abs=0.3)
    assert offset_and_depth(summary, summary["tfm"]["peak"]) == pytest.approx((6.5, 18.5), abs=0.2)


@pytest.mark.parametrize(
    ("name", "thickness", "brightest_tip"),
    [("tilted_crack", "25 mm", (-2.6, 15.1)), ("wall_crack", "20 mm", (6.0, 16.8))],
)
def test_a_crack_is_never_clear(tmp_path, name, thickness, brightest_tip):
    capture = f"elastic/{name}.mfmc"
    summary = invert(tmp_path, capture, init(tmp_path, capture, "--thickness", thickness))
    places = [each["centroid"] for each in summary["defects"]]
    places += [each["place"] for each in summary["indications"]]
    assert summary["verdict"] != "clear"
    assert pytest.approx(brightest_tip, abs=1.2) in [offset_and_depth(summary, p) for p in places]
    # With no region set, TFM must show the crack and not the wall.
    assert offset_and_depth(summary, summary["tfm"]["peak"])[1] < float(thickness[:2]) - 2


def test_a_faint_hole_is_an_indication(tmp_path):
    (tmp_path / "case.toml").write_text("""
        specimen = { size = ["45 mm", "60 mm"], absorbing = ["left", "right"] }
        data = { window = ["12.5 us", "15.5 us"] }
        inversion = { region = [["17 mm", "16 mm"], ["28 mm", "24 mm"]], iterations = 0 }
        mesh = { cell_size = "0.35 mm" }
    """)
    summary = invert(tmp_path, "other/steel_bscan.npz", tmp_path / "case.toml")
    assert summary["verdict"] == "inconclusive"
    assert offset_and_depth(summary, summary["indications"][0]["place"])[1] == pytest.approx(
        40, abs=1.5
    )
