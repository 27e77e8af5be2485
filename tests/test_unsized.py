"""Which bright peaks are flaws of their own, beside a flaw that has no size."""

import pytest

from dolfinx_fwi.inspection.sizing.unsized import may_come_from

FLAW, WAVELENGTH = 3 + 27j, 2.0


@pytest.mark.parametrize("place", [4 + 28j, 3 + 54j, 25 + 80j], ids=["own", "second", "third"])
def test_a_flaws_own_echo_and_its_repeats_are_no_further_flaws(place):
    assert may_come_from(place, FLAW, WAVELENGTH)


@pytest.mark.parametrize("place", [8 + 27j, 3 + 40j, 60 + 54j], ids=["beside", "below", "far"])
def test_any_other_peak_may_be_one(place):
    assert not may_come_from(place, FLAW, WAVELENGTH)
