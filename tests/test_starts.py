"""The shapes that a search starts from. The wavelength is 1."""

import numpy as np
import pytest

from dolfinx_fwi.inspection.sizing.families import CRACK, NOTCH, Candidate
from dolfinx_fwi.inspection.sizing.starts import Starts

THICKNESS = 10.0
STARTS = Starts(THICKNESS, 1.0, lambda place: [1j])


def notch(width):
    return Candidate(NOTCH.name, np.array([1.0, 5.0, width, 0.0, 2.0]), THICKNESS)


def test_a_wide_notch_has_a_flat_crack_along_its_top_as_a_rival():
    (rival,) = STARTS.lit_face(notch(4.0))
    offset, top, height, width = rival.measures[0]
    assert rival.family is CRACK
    assert [offset, width] == pytest.approx([1, 4])
    assert 5 <= top <= top + height < 5.25


def test_a_narrow_notch_needs_no_further_rival():
    assert STARTS.lit_face(notch(1.0)) == []


@pytest.mark.parametrize("step", [-0.6, 0.3, 0.7])
def test_a_stepped_lamination_has_a_start_from_the_middles_of_its_faces(step):
    corners = np.array([-2 + 5j, -0.3 + 5j, 0.1 + (5 + step) * 1j, 2.4 + (5 + step) * 1j])
    starts = STARTS.stepped(corners[2:].mean(), corners[:2].mean())
    chains = np.array([each.pieces[0] for each in starts])
    assert np.abs(chains - corners).max(axis=1).min() < 0.25
