"""An inspection of a drawn T-joint, whose checkpoint is of format 3."""

import json
import shutil

import pytest
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.planning.plate_case import plate_recording

from helpers import ROOT, run_cli

STORED = ROOT / "tests" / "stored" / "inspection-3"


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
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


def top_within(memory):
    case = fwi.load_case(STORED / "case.toml").updated(solver={"memory": memory})
    capture = fwi.read_capture(STORED / "capture.mfmc")
    recording = plate_recording(case, capture, None, MPI.COMM_SELF)
    return DrawnPart(recording, None, MPI.COMM_SELF).affordable_top(1.0)


def test_the_band_ends_lower_where_the_fields_would_not_fit():
    """The fields grow with the cube of the band's top: in two directions, and in frequencies."""
    assert top_within(4e9) == 1
    assert top_within(8e7) / top_within(4e7) == pytest.approx(2 ** (1 / 3), rel=0.1)
    with pytest.raises(fwi.InputError, match=r"solver.memory.*smaller stretch"):
        top_within(1e6)
