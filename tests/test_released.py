"""Programs that were written against the first release keep working. Never edit this file."""

import json
import runpy

import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main

from helpers import ROOT

NAMES = """BelowSpline BlowUpError Capture Case Circle Cylinder Defect Ellipse Ellipsoid Field Image
InputError LevelSet Polygon Problem Rectangle Result Scaling Shape Sphere Stl Wavefield draw image
invert load_case propagate read_capture sample_case simulate write_mfmc write_report
write_wavefield"""
KEYS = {
    "specimen": "size origin density wave_speed fixed absorbing known",
    "array": "elements pitch width center positions on_surface",
    "pulse": "frequency cycles file",
    "time": "duration step sample_step",
    "mesh": "cell_size degree mass tree_depth alpha absorbing_layer file unit",
    "reference": "cell_size degree noise seed",
    "data": "calibrate band window mute surface_speed dead_elements frame sequence",
    "inversion": "scaling iterations bounds region space cell_size misfit bands smoothing "
    "total_variation tikhonov start",
    "solver": "stepper domains memory snapshot_interval",
}


def run(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    return runpy.run_path(str(ROOT / "tests" / "released" / f"{name}.py"))


def test_the_readme_example(tmp_path, monkeypatch):
    result = run("readme", tmp_path, monkeypatch)["result"]
    assert (result.iterations, result.wave_speed, result.calibration) == (15, 6000, None)
    assert result.defects[0].centroid == pytest.approx((0.028, 0.014), abs=3e-4)
    summary = json.loads((tmp_path / "out" / "first" / "summary.json").read_text())
    stated = "format misfit evaluations wave_speed defects tfm array_center warnings iou"
    assert set(stated.split()) <= set(summary)
    assert summary["iou"] > 0.7


def test_the_python_page_examples(tmp_path, monkeypatch):
    names = run("python_page", tmp_path, monkeypatch)
    assert names["result"].misfit[-1] < 0.2
    assert names["gradient"].shape == (1, len(names["problem"].points))
    assert names["waves"].sample([(0.015, 0.015)]).shape == (4, 1)
    assert (tmp_path / "gradient.vtu").exists()
    assert (tmp_path / "waves" / "wavefield.gif").exists()


def test_names_and_case_keys():
    assert set(NAMES.split()) <= set(fwi.__all__)
    for table, keys in KEYS.items():
        assert set(keys.split()) <= set(dict(getattr(fwi.Case(), table)))
    assert (fwi.Case().inversion.iterations, fwi.Case().specimen.density) == (25, 2700)


def test_commands_and_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_bytes((ROOT / "tests/stored/format-1/case.toml").read_bytes())
    commands = [
        "init --sample ellipse --output b.toml",
        "check a.toml",
        "simulate a.toml -o a.mfmc --overwrite",
        "info a.mfmc --json --frame 1 --sequence 1",
        "init --data a.mfmc --thickness 12mm -o b.toml --overwrite",
        "check a.toml --data a.mfmc",
        "invert a.toml --data a.mfmc -o out --iterations 1 --scaling rhoc",
        "invert a.toml --data a.mfmc -o out --iterations 2 --scaling rhoc --resume",
        "image a.toml --data a.mfmc -o rtm --method rtm",
    ]
    assert [main(command.split()) for command in commands] == [0] * len(commands)
