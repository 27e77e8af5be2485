"""From a capture to sized flaws. Most tests use horizontal shear waves, which are quick."""

import json
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main
from dolfinx_fwi.inspection.gamma import informative_elements, invert_about
from dolfinx_fwi.inspection.run import inspections
from dolfinx_fwi.inspection.sizing.flaws import joined, outlined
from dolfinx_fwi.inspection.sizing.model import Model
from dolfinx_fwi.inspection.sizing.search import Search

from helpers import run_cli, tiny_capture, tiny_case

THICKNESS, WAVELENGTH = 0.018, 0.003
SHEAR = fwi.Case(array={"polarisation": "horizontal"})
CRACK = fwi.Crack(points=[(0.0135, 0.0065), (0.0155, 0.0095)])
TRUTH = {"offset": 0.0015, "top": 0.0085, "height": 0.003, "width": 0.002}


def plate(**changes):
    return fwi.Case(
        specimen={"size": (0.026, THICKNESS), "wave_speed": 3000, "absorbing": ["left", "right"]},
        array={"elements": 12, "pitch": 0.0016, "width": 0.001},
        pulse={"frequency": 1e6, "cycles": 3},
        time={"duration": 2.8e-5},
        mesh={"absorbing_layer": 0.012},
        reference={"cell_size": 0.0015, "noise": 0.004},
    ).updated(**changes)


def recorded(case):
    """With a stated speed that is 3 % off."""
    capture = fwi.simulate(case)
    return replace(capture, wave_speed=1.03 * capture.wave_speed)


@pytest.fixture(scope="module")
def sound():
    return recorded(plate())


@pytest.fixture(scope="module")
def cracked(tmp_path_factory):
    """A folder with a capture, a case and a finished inspection on two ranks."""
    folder = tmp_path_factory.mktemp("cracked")
    fwi.write_mfmc(recorded(plate(truth=[CRACK])), folder / "<b>.mfmc")
    (folder / "case.toml").write_text('array.polarisation = "horizontal"')
    run_cli(*command(folder), ranks=2)
    return folder


def command(folder, thickness="18 mm"):
    files = [folder / "<b>.mfmc", "--case", folder / "case.toml", "-o", folder / "out"]
    return ["inspect", *map(str, files), "--thickness", thickness]


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_crack_is_one_flaw_whose_intervals_hold_the_truth(cracked):
    summary = summary_in(cracked / "out")
    (flaw,) = summary["flaws"]
    assert summary["verdict"] == "flaws"
    assert flaw["kind"] == "crack"
    assert summary["shear_speed"] is None
    assert summary["wave_speed"] == pytest.approx(3000, rel=0.003)
    for name, value in TRUTH.items():
        assert abs(flaw[name] - value) < flaw["uncertainty"][name] < WAVELENGTH / 4
    assert np.ptp(flaw["outline"], axis=0) == pytest.approx([flaw["width"], flaw["height"]])
    page = (cracked / "out" / "report.html").read_text(encoding="utf-8")
    assert "<b>.mfmc" not in page


def test_a_killed_inspection_resumes_without_searching_again(cracked, monkeypatch):
    before = summary_in(cracked / "out")
    monkeypatch.setattr(Search, "run", None)
    assert main(command(cracked)) == 2
    assert main([*command(cracked, "19 mm"), "--resume"]) == 2
    # The kill came before the report.
    for name in ("summary.json", "evidence.zip"):
        (cracked / "out" / name).unlink()
    assert main([*command(cracked), "--resume"]) == 0
    (flaw,) = summary_in(cracked / "out")["flaws"]
    assert (cracked / "out" / "model.vtu").exists()
    assert flaw["outline"] == before["flaws"][0]["outline"]
    assert flaw["uncertainty"] == pytest.approx(before["flaws"][0]["uncertainty"], rel=0.01)


def test_an_indication_is_reported_before_gamma_is_inverted(cracked, monkeypatch):
    monkeypatch.setattr(Model, "_find_another", lambda _: False)
    capture = fwi.read_capture(cracked / "<b>.mfmc")
    options = {"accept": None, "checkpoint": None, "resume": False, "overwrite": False}
    case = SHEAR.updated(inversion={"iterations": 1})
    first, last = inspections(capture, THICKNESS, case=case, comm=MPI.COMM_SELF, **options)
    assert first.indications == last.indications != []
    assert [len(each._models) for each in (first, last)] == [0, 1]


def test_gamma_stops_after_the_iteration_that_passes_its_time(cracked):
    section = fwi.Inspector(fwi.read_capture(cracked / "<b>.mfmc"), "18 mm", case=SHEAR)._section
    assert invert_about(section, section.screening.peaks[0], seconds=0).iterations == 1


def test_the_steps_run_alone(cracked):
    inspector = fwi.Inspector(fwi.read_capture(cracked / "<b>.mfmc"), "18 mm", case=SHEAR)
    spot = inspector.screen()[0]
    assert (
        CRACK.distance(np.array([[spot.offset + 0.013, THICKNESS - spot.depth]])) < WAVELENGTH / 2
    )
    model = inspector.invert(spot.offset, spot.depth).model
    lowest = model.points[model["gamma"].argmin()] + np.array([0.013, THICKNESS])
    assert CRACK.distance(lowest[None]) < WAVELENGTH / 2


def test_a_sound_plate_is_clear(sound):
    result = fwi.inspect(sound, THICKNESS, case=SHEAR)
    assert result.verdict == "clear"
    assert result.flaws == []
    assert result.crack_sensitivity < 1.1 * WAVELENGTH
    assert np.ptp(result.inspected["depth"]) > WAVELENGTH, "a strip along the wall is no range"
    along_the_wall = result._cracks.at(np.linspace(-0.008, 0.008, 9), np.full(9, 0.0172))
    assert along_the_wall.max() < WAVELENGTH


@pytest.mark.parametrize(("speed", "verdict"), [(3000, "clear"), (3090, "inconclusive")])
def test_a_stated_pulse_needs_no_band(sound, speed, verdict):
    """Nothing is calibrated then, so at a wrong speed the wall's echo hides cracks from it."""
    case = SHEAR.updated(pulse=plate().pulse)
    inspection = fwi.inspect(replace(sound, wave_speed=speed), case=case, thickness="18 mm")
    assert inspection.verdict == verdict
    assert inspection.calibration is None


def test_a_welds_root_is_no_flaw_once_it_is_drawn():
    root = {"proud": True, "within": fwi.Ellipse(center=(0.022, 0), semi_axes=(0.002, 0.001))}
    drawing = plate(specimen={"regions": [root]})
    capture = recorded(drawing)
    assert fwi.Inspector(capture, THICKNESS, case=SHEAR).screen()
    drawn = SHEAR.updated(specimen={"size": drawing.specimen.size, "regions": [root]})
    assert fwi.inspect(capture, case=drawn).flaws == []


def test_without_a_thickness_depths_rest_on_the_stated_speed(sound):
    result = fwi.inspect(sound, case=SHEAR)
    assert result.case.specimen.thickness == pytest.approx(1.03 * THICKNESS, rel=0.003)
    assert any("rest on the stated" in each for each in result.warnings)


def test_a_wrong_thickness_is_never_clear(sound):
    assert fwi.inspect(sound, 0.7 * THICKNESS, case=SHEAR).verdict == "inconclusive"


@pytest.mark.parametrize("thickness", [18, "-1 mm", "18 kg", float("nan")])
def test_a_thickness_that_no_plate_has_is_refused(sound, thickness):
    with pytest.raises(fwi.InputError, match="thickness"):
        fwi.inspect(sound, thickness)


def test_a_part_that_is_no_plate_gets_outlines_and_no_fixed_height():
    case = tiny_case(
        specimen={"absorbing": []},
        array={"elements": 6, "pitch": 0.003, "polarisation": "horizontal"},
    )
    flaw = fwi.inspect(tiny_capture(6, 0.003), case=case).flaws[0]
    assert flaw.kind == "outline"
    assert flaw.offset == pytest.approx(0.002, abs=0.001)
    assert flaw.height + flaw.uncertainty["height"] > 0.004


def test_longitudinal_and_shear_views_peak_at_a_hole(tmp_path):
    hole = fwi.Circle(center=(0.017, 0.009), radius=0.0005)
    case = plate(specimen={"wave_speed": 6000, "shear_speed": 3200}, pulse={"frequency": 1.6e6})
    case = case.updated(time={"duration": 1.5e-5}, mesh={"absorbing_layer": 0.008}, truth=[hole])
    fwi.write_mfmc(fwi.simulate(case), tmp_path / "data.mfmc")
    (tmp_path / "case.toml").write_text('specimen.size = ["26 mm", "18 mm"]')
    words = [
        "image",
        f"{tmp_path}/case.toml",
        "--data",
        f"{tmp_path}/data.mfmc",
        "-o",
        f"{tmp_path}",
    ]
    assert main([*words, "--view", "L-X"]) == 2
    assert main([*words, "--view", "all"]) == 0
    views = summary_in(tmp_path)["views"]
    assert len(views) == 21
    assert views["L-L"]["peak"] == pytest.approx(hole.center, abs=0.0008)
    # Further away, the L-L echo leaves ghosts in the other views.
    image = fwi.Field.load(tmp_path / "image.vtu")
    near = hole.distance(image.points) < 0.0007
    for name in ("L-T", "T-T"):
        peak = image.points[near][image[name][near].argmax()]
        assert peak == pytest.approx(hole.center, abs=0.0008)
        assert image[name][near].max() > 10


def test_cracks_that_meet_are_one_flaw_of_their_whole_height():
    def crack(*points):
        return outlined("crack", "straight crack", np.array(points, float), [0.1] * 4)

    stem, arm, apart = crack((0, 10), (0, 6)), crack((2, 4), (0.1, 7)), crack((5, 9), (5, 8))
    whole, other = joined(joined([stem], apart, 0.25), arm, 0.25)
    assert whole.top == 4
    assert whole.height == 6
    assert whole.width == 2
    assert other == apart
    assert np.linalg.norm(np.diff(whole.outline, axis=0), axis=1).sum() == pytest.approx(
        4 + 1 + 0.1 + 2 * np.hypot(1.9, 3)
    )


def test_gamma_in_a_long_scan_comes_from_the_placements_over_the_flaw(monkeypatch):
    monkeypatch.setattr("dolfinx_fwi.inspection.gamma._ENOUGH_ELEMENTS", 12)
    array = {"elements": 6, "pitch": 0.0012, "scan": [-0.009, 0, 0.003, 0.009]}
    hole = fwi.Circle(center=(0.0145, 0.009), radius=0.0008)
    section = fwi.Inspector(
        recorded(plate(array=array, truth=[hole])), THICKNESS, case=SHEAR
    )._section
    peak = section.screening.peaks[0]
    elements = informative_elements(section, peak)
    assert elements.tolist() == list(range(6, 18))
    model = invert_about(section, peak, elements).model
    darkest = section.experiment.from_array(model.points[model["gamma"].argmin()])
    assert darkest == pytest.approx([0.0015, 0.0085], abs=WAVELENGTH / 3)
