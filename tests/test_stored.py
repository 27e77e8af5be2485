"""Files that earlier releases wrote must open whole. Never regenerate them."""

import json
import shutil

import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.data.pulse_file import read_wavelet
from dolfinx_fwi.imaging.defects import find_defects

from helpers import ROOT

STORED = ROOT / "tests" / "stored" / "format-1"
CALIBRATED = STORED.with_name("format-1-calibrated")
SUMMARY = json.loads((STORED / "summary.json").read_text())


def test_case_and_capture():
    case, resolved = (fwi.load_case(STORED / name) for name in ("case.toml", "resolved.toml"))
    assert (case.specimen.size, case.truth[0].radius) == ((0.016, 0.012), 0.002)
    assert resolved.specimen == case.specimen
    capture = fwi.read_capture(STORED / "capture.mfmc")
    assert (capture.traces.shape, capture.time_step, capture.wave_speed) == ((9, 41), 2e-7, 6000)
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


def test_an_inspection_resumes(tmp_path):
    folder = STORED.with_name("inspection-1")
    summary = json.loads((folder / "summary.json").read_text())
    shutil.copytree(folder / "checkpoint", tmp_path, dirs_exist_ok=True)
    capture = fwi.read_capture(CALIBRATED / "capture.mfmc")
    case = fwi.Case(array={"polarisation": "horizontal"})
    result = fwi.inspect(capture, "12 mm", case=case, checkpoint=tmp_path, resume=True)
    assert result.wave_speed == summary["wave_speed"]
    assert [flaw.height for flaw in result.flaws] == [summary["flaws"][0]["height"]]
