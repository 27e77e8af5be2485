"""Which bright peaks are flaws of their own, beside a flaw that has no size."""

import pytest

from dolfinx_fwi.inspection.sizing.unsized import may_come_from

FLAW, WAVELENGTH, APERTURE = 3 + 27j, 2.0, 90.0


@pytest.mark.parametrize("place", [4 + 28j, 3 + 54j, 25 + 80j], ids=["own", "second", "third"])
def test_a_flaws_own_echo_and_its_repeats_are_no_further_flaws(place):
    assert may_come_from(place, FLAW, WAVELENGTH, APERTURE)


@pytest.mark.parametrize("place", [8 + 27j, 3 + 40j, 60 + 54j], ids=["beside", "below", "far"])
def test_any_other_peak_may_be_one(place):
    assert not may_come_from(place, FLAW, WAVELENGTH, APERTURE)


def test_a_wide_array_tells_apart_the_neighbours_that_are_side_lobes_to_a_narrow_one():
    neighbour = FLAW + WAVELENGTH
    assert not may_come_from(neighbour, FLAW, WAVELENGTH, APERTURE)
    assert may_come_from(neighbour, FLAW, WAVELENGTH, APERTURE / 4)
