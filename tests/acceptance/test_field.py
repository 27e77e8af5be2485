"""Parts as they are in service, most from a solver that shares no code with ours. In mm."""

import json

import numpy as np
import pytest

import dolfinx_fwi as fwi

from helpers import ROOT, public_capture, run_cli, run_python


def inspected(folder, name, *more):
    """Its summary, with the defaults and what its user would know; and its truth."""
    path = public_capture(f"field/{name}.mfmc")
    truth, case = json.loads(path.with_suffix(".json").read_text()), path.with_suffix(".toml")
    flags = ["--thickness", f"{truth['thickness']} mm", *["--case", case] * case.exists()]
    run_cli("inspect", path, *flags, *more, "-o", folder, ranks=2)
    return json.loads((folder / "summary.json").read_text()), truth


def test_a_corroded_wall_is_measured_to_three_hundredths_of_a_wavelength(tmp_path):
    summary, truth = inspected(tmp_path, "corroded")
    offsets, depths = (1e3 * np.array(summary["wall"][name]) for name in ("offset", "depth"))
    errors = depths - np.interp(offsets, truth["faces"]["offset"], truth["faces"]["wall"])
    limit = 0.03 * truth["wavelength"]
    assert np.sqrt(np.mean(errors[np.abs(offsets) < 11.6] ** 2)) < limit
    assert abs(1e3 * summary["thinnest"]["thickness"] - min(truth["faces"]["wall"])) < limit
    assert [flaw["kind"] for flaw in summary["flaws"]] == ["wall loss"]
    assert [each for each in summary["warnings"] if "poor" in each or "thickness" in each] == []


@pytest.mark.parametrize(
    ("name", "kind", "share"),
    [("porosity", "porosity", 0.1), ("rough_crack", "crack", 0.1), ("rolled_crack", "crack", 0.2)],
)
def test_one_flaw_of_the_right_kind_in_intervals_that_hold(tmp_path, name, kind, share):
    summary, truth = inspected(tmp_path, name)
    (flaw,), (known,) = summary["flaws"], truth["flaws"]
    assert flaw["kind"] == kind
    assert summary["indications"] == []
    for key in ("offset", "top", "height"):
        assert abs(1e3 * flaw[key] - known[key]) < share * truth["wavelength"]
        assert flaw["interval"][key][0] < known[key] / 1e3 < flaw["interval"][key][1]
    assert len(summary["materials"]) == (name == "rolled_crack")


def test_cladding_is_measured_and_its_crack_is_sized(tmp_path):
    summary, truth = inspected(tmp_path, "clad_crack")
    (flaw,), (cladding,), limit = summary["flaws"], summary["materials"], 0.2 * truth["wavelength"]
    assert flaw["kind"] == "crack"
    assert 1e3 * flaw["offset"] == pytest.approx(truth["flaws"][0]["offset"], abs=limit)
    assert flaw["breaks"] == "wall"
    error = 1e3 * flaw["height"] - truth["flaws"][0]["height"]
    assert abs(error) < 0.15 * truth["wavelength"]
    low, high = 1e3 * np.array(flaw["interval"]["height"])
    assert low < truth["flaws"][0]["height"] < high
    assert 1e3 * cladding["thickness"] == pytest.approx(3, abs=limit)


def inspected_under_limits(folder, name):
    (rules := folder / "rules.toml").write_text('[[surface]]\nheight = "1.5 mm"\n')
    return inspected(folder / "out", name, "--accept", rules)[0]


def test_a_root_bead_and_a_mismatch_are_no_flaw(tmp_path):
    summary = inspected_under_limits(tmp_path, "flush_weld_sound")
    assert summary["verdict"] == "clear"
    assert summary["decision"] == "accept"


def test_a_weld_is_not_accepted_from_one_side(tmp_path):
    summary = inspected_under_limits(tmp_path, "weld_sound")
    assert summary["verdict"] == "clear"
    assert summary["decision"] == "undecided"
    assert "the far toe" in summary["reasons"][0]


@pytest.mark.long
def test_a_branched_cracks_shadow_is_not_taken_for_wall_loss():
    # A dent in the wall explains much of this shadow.
    fork = [5.2, 1.3]
    arms = [[4.2, 2.1], fork, [5.9, 0.0]], [fork, [6.1, 1.3]]
    case = fwi.Case(
        specimen={
            "size": ["10.8 mm", "9.5 mm"],
            "material": "titanium",
            "absorbing": ["left", "right"],
        },
        array={"elements": 12, "pitch": "0.6 mm", "width": "0.5 mm"},
        pulse={"frequency": "5 MHz", "cycles": 3},
        time={"duration": "7.5 µs"},
        mesh={"absorbing_layer": "6 mm"},
        reference={"cell_size": "0.4 mm", "noise": 0.005},
        truth=[fwi.Crack(points=np.divide(arm, 1e3)) for arm in arms],
    )
    (flaw,) = fwi.inspect(fwi.simulate(case), "9.5 mm").flaws
    assert flaw.kind == "crack"
    assert 1e3 * flaw.height == pytest.approx(2.1, abs=0.12)


def test_a_clad_plate_whose_crack_has_drowned_is_not_clear(tmp_path):
    printed = run_python(ROOT / "benchmarks" / "blind.py", "15", "61", cwd=tmp_path).stdout
    (row,) = (line.split(" | ") for line in printed.splitlines() if line.startswith("| 61"))
    assert row[0] == "| 61 crack under cladding"
    assert row[2] != "clear"
