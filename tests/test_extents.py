"""A flaw's extent, tilt and penetration, and how the rules use them."""

from dataclasses import replace

import numpy as np
import pytest

from dolfinx_fwi.case.rules import Rules
from dolfinx_fwi.inspection.sizing.flaws import outlined, with_its_line
from dolfinx_fwi.inspection.verdict.acceptance import judged


def flaw_through(points, kind="crack"):
    """From mm, with half-widths of 0.1 mm for the height and 0.2 mm for the width."""
    halves = [1e-4, 1e-4, 1e-4, 2e-4]
    return with_its_line(outlined(kind, kind, np.array(points) / 1e3, halves))


@pytest.mark.parametrize(
    ("points", "tilt", "half_width"),
    [
        ([(0, 10), (0, 5)], 0, 0.1),
        ([(0, 10), (3, 6)], 36.87, np.hypot(0.08, 0.12)),
        ([(3, 6), (1, 8), (0, 10)], 36.87, np.hypot(0.08, 0.12)),
        ([(0, 10), (-4, 7)], -53.13, np.hypot(0.06, 0.16)),
        ([(5, 10), (0, 10)], 90, 0.2),
    ],
)
def test_a_crack_of_five_millimetres(points, tilt, half_width):
    flaw = flaw_through(points)
    assert (flaw.extent, flaw.tilt) == pytest.approx((0.005, tilt), abs=1e-9, rel=1e-3)
    assert 1e3 * flaw.uncertainty["extent"] == pytest.approx(half_width)
    assert flaw.interval["tilt"][0] < tilt < flaw.interval["tilt"][1]


def test_a_round_hole_has_no_direction():
    turns = np.linspace(0, 2 * np.pi, 25)
    hole = flaw_through(np.column_stack([np.cos(turns), 10 + np.sin(turns)]), "hole")
    assert (hole.extent, hole.uncertainty["tilt"]) == pytest.approx((0.002, 90))


@pytest.mark.parametrize(("limit", "acceptable"), [(1, False), (3.1, None), (3.3, True)])
def test_a_level_crack_from_a_bore_is_judged_by_its_penetration(limit, acceptable):
    crack = replace(flaw_through([(7, 18), (10, 18)]), breaks="bore", penetration=0.003)
    rules = Rules(surface=[{"height": limit / 1e3}], embedded=[{"height": "10 mm"}])
    assert judged([crack], rules)[0].acceptable is acceptable
