"""Files that earlier releases wrote must open whole. Never regenerate them."""

import json
import shutil

import pytest
import ufl

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main
from dolfinx_fwi.data.pulse_file import read_wavelet
from dolfinx_fwi.imaging.defects import find_defects

from helpers import ROOT

STORED = ROOT / "tests" / "stored" / "format-1"
CALIBRATED = STORED.with_name("format-1-calibrated")
SUMMARY = json.loads((STORED / "summary.json").read_text())


def test_case_and_capture():
    case, resolved = (fwi.load_case(STORED / name) for name in ("case.toml", "resolved.toml"))
    assert case.specimen.size == (0.016, 0.012)
    assert case.truth[0].radius == 0.002
    assert resolved.specimen == case.specimen
    capture = fwi.read_capture(STORED / "capture.mfmc")
    assert capture.traces.shape == (9, 41)
    assert capture.time_step == 2e-7
    assert capture.wave_speed == 6000
    assert capture.positions[:, 0] == pytest.approx([-0.004, 0, 0.004])


def test_model_image_and_wavelet():
    defect = find_defects(fwi.Field.load(STORED))[0]
    assert defect.area == pytest.approx(SUMMARY["defects"][0]["area"])
    assert fwi.Field.load(STORED / "image.vtu")["image"].tolist() == [0, 0.25, 0.5, 1]
    assert read_wavelet(STORED / "wavelet.csv").samples.tolist() == [0, 1, -1, 0]


@pytest.mark.parametrize("name", ["format-1", "format-1-calibrated", "checkpoint-2"])
def test_a_checkpoint_resumes(name, tmp_path, caplog):
    """The checkpoint alone is copied, since a killed run leaves nothing else."""
    folder = STORED.with_name(name)
    summary = json.loads((folder / "summary.json").read_text())
    shutil.copytree(folder / "checkpoint", tmp_path, dirs_exist_ok=True)
    inputs = folder if (folder / "case.toml").exists() else CALIBRATED
    case = fwi.load_case(inputs / "case.toml").updated(inversion={"iterations": 4})
    result = fwi.invert(
        case, fwi.read_capture(inputs / "capture.mfmc"), checkpoint=tmp_path, resume=True
    )
    assert list(result.misfit[:4]) == summary["misfit"]
    assert result.misfit[4] < result.misfit[3]
    assert caplog.text.count("stored") >= 3
    assert result.wave_speed == summary["wave_speed"]
    if result.calibration:
        pulse = read_wavelet(folder / "wavelet.csv").samples
        assert result.calibration.wavelet.samples == pytest.approx(pulse, abs=1e-6 * pulse.max())


def test_a_checkpoint_with_a_regulariser_resumes(tmp_path):
    folder = STORED.with_name("checkpoint-3")
    shutil.copytree(folder / "checkpoint", tmp_path, dirs_exist_ok=True)
    result = fwi.invert(
        fwi.load_case(STORED / "case.toml").updated(inversion={"iterations": 3}),
        fwi.read_capture(STORED / "capture.mfmc"),
        regulariser=lambda gamma: 1e4 * (gamma - 1) ** 2 * ufl.dx,
        checkpoint=tmp_path,
        resume=True,
    )
    assert list(result.misfit[:3]) == json.loads((folder / "misfit.json").read_text())


def test_an_inspection_resumes(tmp_path):
    folder = STORED.with_name("inspection-1")
    summary = json.loads((folder / "summary.json").read_text())
    shutil.copytree(folder / "checkpoint", tmp_path, dirs_exist_ok=True)
    capture = fwi.read_capture(CALIBRATED / "capture.mfmc")
    case = fwi.Case(array={"polarisation": "horizontal"})
    result = fwi.inspect(capture, "12 mm", case=case, checkpoint=tmp_path, resume=True)
    assert result.wave_speed == summary["wave_speed"]
    assert [flaw.height for flaw in result.flaws] == [summary["flaws"][0]["height"]]


@pytest.mark.parametrize(("name", "finished"), [("finished", 2), ("unfinished", 1)])
def test_a_stored_inspection_keeps_its_calibration_and_its_finished_flaws(name, finished, tmp_path):
    """The plate has two holes. The unfinished run was killed once it had fitted the first."""
    whole = STORED.with_name("inspection-1-finished")
    summary = json.loads((whole / "summary.json").read_text())
    shutil.copytree(
        STORED.with_name(f"inspection-1-{name}") / "checkpoint", tmp_path / "checkpoint"
    )
    words = ["inspect", f"{whole}/capture.mfmc", "--thickness", "18 mm", "-o", str(tmp_path)]
    assert main([*words, "--resume"]) == 0
    resumed = json.loads((tmp_path / "summary.json").read_text())
    assert resumed["wave_speed"] == summary["wave_speed"]
    for key in ("delay", "gains", "delays"):
        assert resumed["calibration"][key] == summary["calibration"][key]
    first, second = resumed["flaws"]
    outlines = [first["outline"], second["outline"]][:finished]
    assert outlines == [flaw["outline"] for flaw in summary["flaws"][:finished]]
    assert (second["offset"], second["top"]) == pytest.approx((0.006, 0.0113), abs=3e-4)
    assert fwi.Field.load(tmp_path / "model.vtu")["gamma"].min() < 0.9


def test_an_inspections_results_open():
    folder = STORED.with_name("inspection-1-finished")
    assert set(fwi.Field.load(folder / "flaws.vtu")["flaw"]) == {1, 2}
    assert fwi.load_case(folder / "resolved.toml").specimen.thickness == 0.018
