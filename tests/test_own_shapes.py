"""A user's own family of shapes, the echoes of any outline, and lopsided intervals."""

from dataclasses import replace

import numpy as np
import pytest
from test_inspection import SHEAR, THICKNESS, WAVELENGTH, plate, recorded

import dolfinx_fwi as fwi
from dolfinx_fwi.inspection.result import Spot
from dolfinx_fwi.inspection.sizing.flaws import covering, outlined, with_a_faint_part, with_no_size
from dolfinx_fwi.inspection.verdict.merging import Datum, merged
from dolfinx_fwi.inspection.verdict.wording import Sensitivity, verdict_of

ROOF = np.array([(-0.001, 0.011), (0.001, 0.009), (0.003, 0.011)])


@pytest.fixture(scope="module")
def captures():
    crack = fwi.Crack(points=ROOF * [1, -1] + [0.013, THICKNESS])
    return recorded(plate()), recorded(plate(truth=[crack]))


def test_the_echoes_of_an_outline_are_those_that_a_mesh_gives(captures):
    sound, cracked = captures
    inspector = fwi.Inspector(sound, THICKNESS, case=SHEAR)
    echoes = inspector.echoes(ROOF)
    assert np.array_equal([echoes.tx, echoes.rx], [sound.tx, sound.rx])
    direct = (sound.times > 6e-6) & (sound.times < 1.15e-5)
    ours, truth = echoes.traces[:, direct], (cracked.traces - sound.traces)[:, direct]
    # They differ by what lies outside the inspection's band, and by the noise.
    assert np.vdot(ours, truth) / np.vdot(ours, ours) == pytest.approx(1, abs=0.1)
    assert np.corrcoef(ours.ravel(), truth.ravel())[0, 1] > 0.9
    for outline in ([(0, 0.01)], [(0, 0.01), (0, 0.03)], [(0, 0.01), (0, 0.01)], ROOF * np.nan):
        with pytest.raises(fwi.InputError, match=r"echoes: .*\(offset, depth\)"):
            inspector.echoes(outline)


def test_a_family_of_the_users_own_is_searched_for_and_reported(captures):
    def roof(half, rise):
        return [(-half, rise), (0, 0), (half, rise)]

    fwi.add_family("roof", roof, [(0.0015, 0.0015), (0.003, 0.002)])
    (flaw,) = fwi.Inspector(captures[1], THICKNESS, case=SHEAR).fit(0.001, 0.009)
    assert flaw.shape == "roof"
    assert flaw.kind == "crack"
    assert np.array(flaw.outline) == pytest.approx(ROOF, abs=WAVELENGTH / 10)
    with pytest.raises(fwi.InputError, match="built in"):
        fwi.add_family("notch", roof, [(0.001, 0.001)])


def crack(offset, top, height, half=0.2, **along):
    points = np.array([[offset, top], [offset, top + height]]) / 1e3
    flaw = outlined("crack", "crack", points, [half / 1e3] * (6 if along else 4))
    return replace(flaw, **{name: value / 1e3 for name, value in along.items()})


def test_an_echo_in_line_with_a_crack_widens_one_side_of_its_interval():
    flaw = covering(crack(0, 10, 3), [Spot(0.0002, 0.006, 20, ("L-L",))], 0.002)
    assert flaw.may_be_closed
    assert flaw.interval["height"] == pytest.approx((0.0028, 0.0072))
    assert flaw.interval["top"] == pytest.approx((0.0058, 0.0102))
    assert flaw.uncertainty["height"] == pytest.approx(0.0042)
    assert flaw.in_words("height") == "at least 2.80 (fitted 3.00, up to 7.20)"
    aside = covering(crack(0, 10, 3), [Spot(0.003, 0.006, 20, ("L-L",))], 0.002)
    assert not aside.may_be_closed
    assert aside.in_words("height") == "3.00 ± 0.20"


def test_a_flaw_whose_size_is_not_fixed_may_have_any_height_down_to_the_wall():
    flaw = with_no_size(crack(0, 10, 3), 0.02, 0.002)
    low, high = flaw.interval["height"]
    assert low == 0
    assert high >= 0.01
    assert flaw.in_words("height") == "not fixed"
    verdict, reasons = verdict_of([flaw], (), [], Sensitivity(0.001, 0.001))
    assert verdict == "flaws"
    assert reasons == ["The data fix the place of 1 flaw, but not the size."]


def test_a_faint_shape_beside_a_flaw_is_covered_by_its_intervals():
    whole = with_a_faint_part(crack(0, 10, 1), crack(0, 12, 2), 0.001)
    assert whole.interval["height"] == pytest.approx((0.0008, 0.0042))
    assert with_a_faint_part(crack(0, 10, 1), crack(0, 13, 2), 0.001) is None
    assert with_a_faint_part(crack(0, 10, 1, half=2.5), crack(0, 13, 2), 0.001)


def test_both_sides_of_a_weld_give_each_flaw_once():
    near = [crack(26, 10, 3, 0.4, across=20, length=10), crack(22, 4, 2, across=50, length=8)]
    far = [crack(30.5, 10, 3.2, across=22, length=12), crack(22, 4, 2, across=50, length=8)]
    far += [crack(34, 4, 2.1, across=51, length=8)]
    table = merged({"a": near, "b": far}, dict.fromkeys("ab", Datum(0.028, 0)), 0.001)
    assert [each.captures for each in table] == [("b", "a"), ("b",), ("a", "b")]
    root = table[0].flaw
    assert (root.height, root.across, root.length) == pytest.approx((0.0032, 0.0215, 0.013))


def test_of_two_heights_that_disagree_the_greater_counts():
    captures = {"a": [crack(0, 10, 2, 0.1)], "b": [crack(0, 9, 3, 0.3)]}
    (one,) = merged(captures, dict.fromkeys("ab", Datum(0.0, 1)), 0.001)
    assert one.flaw.height == pytest.approx(0.003)
