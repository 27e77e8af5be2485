"""`invert` with elastic waves, in a box, on a measured capture."""

import pytest

from dolfinx_fwi.case.file import SAMPLES

from jobs import invert, offset_and_depth


@pytest.mark.long
def test_the_notchs_echoes_are_explained(tmp_path):
    summary = invert(tmp_path, "arim/contact_notch_aluminium.mat", SAMPLES / "notch_elastic.toml")
    assert summary["wave_speed"] == pytest.approx(6420, abs=15)
    assert summary["shear_speed"] == pytest.approx(3138, abs=15)
    assert summary["misfit"][-1] < 0.1
    face = offset_and_depth(summary, summary["defects"][0]["centroid"])
    assert face == pytest.approx((6.6, 18.5), abs=0.3)
