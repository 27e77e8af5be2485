"""An inspection of a drawn T-joint, whose checkpoint is of format 3."""

import json
import shutil

import pytest

from helpers import ROOT, run_cli

STORED = ROOT / "tests" / "stored" / "inspection-3"


@pytest.mark.parametrize("ranks", [1, 2])
def test_it_resumes_to_the_stored_result(ranks, tmp_path):
    shutil.copytree(STORED / "checkpoint", tmp_path / "checkpoint")
    capture, case = STORED / "capture.mfmc", STORED / "case.toml"
    run_cli("inspect", capture, "--case", case, "--resume", "-o", tmp_path, ranks=ranks)
    now, then = (json.loads((each / "summary.json").read_text()) for each in (tmp_path, STORED))
    (flaw,), (stored,) = now["flaws"], then["flaws"]
    assert flaw["breaks"] == "face"
    for name in ("extent", "offset", "top", "penetration"):
        assert flaw[name] == pytest.approx(stored[name], abs=5e-5)
    # The crack that was simulated.
    assert flaw["interval"]["extent"][0] < 0.00306 < flaw["interval"]["extent"][1]
    assert now["wave_speed"] == pytest.approx(then["wave_speed"], rel=1e-3)
    assert (tmp_path / "section.png").exists()
