"""Parts that are no plates, from an independent simulator, with the defaults and their cases."""

import json

import numpy as np
import pytest
import shapely

import dolfinx_fwi as fwi

from helpers import ROOT, public_capture


def inspected(name, **options):
    path = public_capture(f"parts/{name}.mfmc")
    case = fwi.load_case(path.with_suffix(".toml"))
    result = fwi.inspect(fwi.read_capture(path), case=case, **options)
    return result, json.loads(path.with_suffix(".json").read_text())


def test_a_sound_t_joint_is_clear_and_its_toes_are_found():
    result, truth = inspected("tee_sound")
    assert result.verdict == "clear"
    fitted = shapely.LinearRing(1e3 * np.array(result.outline[0]))
    true = shapely.get_coordinates(shapely.LinearRing(truth["outline"][0]).segmentize(0.2))
    in_view = true[(np.abs(true[:, 0]) < 16) & (true[:, 1] > 10) & (true[:, 1] < 18)]
    gaps = shapely.distance(fitted, shapely.points(in_view))
    assert np.sqrt(np.mean(gaps**2)) < 0.05 * truth["wavelength"]


@pytest.mark.parametrize(
    ("name", "breaks"),
    [("lug_crack", "bore"), pytest.param("tee_wedge_crack", "top", marks=pytest.mark.long)],
)
def test_a_crack_is_sized_and_rejected(name, breaks, tmp_path):
    (tmp_path / "rules.toml").write_text('[[surface]]\nheight = "2 mm"\n')
    result, truth = inspected(name, accept=tmp_path / "rules.toml")
    (flaw,), (true,) = result.flaws, truth["flaws"]
    assert flaw.kind == "crack"
    assert flaw.breaks == breaks
    assert result.decision == "reject"
    assert 1e3 * flaw.extent == pytest.approx(true["extent"], abs=0.15 * truth["wavelength"])
    assert flaw.interval["extent"][0] < true["extent"] / 1e3 < flaw.interval["extent"][1]


def test_a_t_joint_that_is_run_as_a_plate_is_never_accepted(tmp_path):
    beside_the_web = [
        [(-20, 14), (8, 14), (13, 9), (13, -20), (-20, -20)],
        [(60, 14), (26, 14), (21, 9), (21, -20), (60, -20)],
    ]
    tee = fwi.Case(
        specimen={
            "size": (0.04, 0.026),
            "material": "steel",
            "absorbing": ["left", "right", "bottom"],
            "known": [fwi.Polygon(points=np.array(each) / 1e3) for each in beside_the_web],
        },
        array={"elements": 16, "pitch": 0.0013, "width": 0.0011, "center": 0.024},
        pulse={"frequency": 2e6, "cycles": 3},
        time={"duration": 14e-6},
        mesh={"absorbing_layer": 0.007},
        reference={"cell_size": 0.0009, "noise": 0.005},
        truth=[fwi.Crack(points=[(0.026, 0.014), (0.0265, 0.017)])],
    )
    (tmp_path / "rules.toml").write_text('[[surface]]\nheight = "1 mm"\n')
    hurried = fwi.Case(inversion={"iterations": 0})
    result = fwi.inspect(fwi.simulate(tee), "12 mm", case=hurried, accept=tmp_path / "rules.toml")
    assert result.verdict == "inconclusive"
    assert result.decision == "undecided"
    assert any("not a plate's" in reason for reason in result.reasons)


def test_a_drawing_of_another_part_gives_no_verdict():
    folder = ROOT / "tests" / "stored" / "inspection-3"
    plate = fwi.Polygon(points=[(-0.1, 0), (0.1, 0), (0.1, -0.0075), (-0.1, -0.0075)])
    wrong = fwi.load_case(folder / "case.toml").updated(specimen={"known": [~plate]})
    result = fwi.inspect(fwi.read_capture(folder / "capture.mfmc"), case=wrong)
    assert result.verdict == "inconclusive"
    assert result.flaws == []
    assert "Check the drawing" in result.reasons[-1]
