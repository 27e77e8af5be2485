"""Parts as they are in service, from a solver that shares no code with ours. Lengths are in mm."""

import json

import numpy as np
import pytest

from helpers import public_capture, run_cli


def inspected(folder, name):
    """Its summary, with the defaults and what its user would know; and its truth."""
    path = public_capture(f"field/{name}.mfmc")
    truth, case = json.loads(path.with_suffix(".json").read_text()), path.with_suffix(".toml")
    flags = ["--thickness", f"{truth['thickness']} mm", *["--case", case] * case.exists()]
    run_cli("inspect", path, *flags, "-o", folder, ranks=2)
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
    [("porosity", "porosity", 0.1), ("rolled_crack", "crack", 0.2)],
)
def test_one_flaw_of_the_right_kind_in_intervals_that_hold(tmp_path, name, kind, share):
    summary, truth = inspected(tmp_path, name)
    (flaw,), (known,) = summary["flaws"], truth["flaws"]
    assert (flaw["kind"], summary["indications"]) == (kind, [])
    for key in ("offset", "top", "height"):
        assert abs(1e3 * flaw[key] - known[key]) < share * truth["wavelength"]
        assert flaw["interval"][key][0] < known[key] / 1e3 < flaw["interval"][key][1]
    assert len(summary["materials"]) == (kind == "crack")


def test_cladding_is_measured_and_its_crack_is_found(tmp_path):
    """The crack's tip is too faint in the grain for its height to be repeatable."""
    summary, truth = inspected(tmp_path, "clad_crack")
    (flaw,), (cladding,), limit = summary["flaws"], summary["materials"], 0.2 * truth["wavelength"]
    assert flaw["kind"] == "crack"
    assert 1e3 * flaw["offset"] == pytest.approx(truth["flaws"][0]["offset"], abs=limit)
    assert 1e3 * cladding["thickness"] == pytest.approx(3, abs=limit)
