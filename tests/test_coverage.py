"""The map of the least crack, the volume, several captures, and `plan`."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from test_inspection import SHEAR, THICKNESS, WAVELENGTH, plate, recorded
from test_own_shapes import crack

import dolfinx_fwi as fwi
from dolfinx_fwi.case.file import case_text
from dolfinx_fwi.case.media import Weld
from dolfinx_fwi.case.rules import Rules
from dolfinx_fwi.cli.main import main
from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.verdict.merging import Datum
from dolfinx_fwi.inspection.volume import weld_volume
from dolfinx_fwi.scan.one_part import Contribution, one_part
from dolfinx_fwi.scattering.straight_crack import crack_echoes

STEEL, OMEGA = (5900.0, 3200.0), 2 * np.pi * 2e6
LIMITS = '[[surface]]\nheight = "1.5 mm"\n[[embedded]]\nheight = "2 mm"\n'


def test_a_small_crack_echoes_as_its_static_opening():
    length, modulus = 1e-5, 4 * STEEL[1] ** 2 * (1 - (STEEL[1] / STEEL[0]) ** 2)
    traction = OMEGA * STEEL[0]
    echo = crack_echoes(STEEL, OMEGA, length, np.array([np.pi / 2]))[0, 0, 0, 0]
    assert echo == pytest.approx(2 * np.pi * (length / 2 * traction) ** 2 / modulus, rel=0.01)


@pytest.mark.parametrize(("speeds", "kind"), [(STEEL, 0), (STEEL, 1), (STEEL[1:], 0)])
def test_a_large_crack_echoes_as_a_mirror(speeds, kind):
    """A free face doubles the displacement, which gives Kirchhoff's 2 ω c L."""
    length = 0.008
    echo = crack_echoes(speeds, OMEGA, length, np.array([np.pi / 2]))[kind, 0, kind, 0]
    assert abs(echo) == pytest.approx(2 * OMEGA * speeds[kind] * length, rel=0.1)


def test_a_cracks_echoes_are_reciprocal():
    echoes = crack_echoes(STEEL, OMEGA, 0.003, np.linspace(0, 6, 11)).reshape(22, 22)
    assert np.abs(echoes - echoes.T).max() < 1e-9 * np.abs(echoes).max()


@pytest.fixture(scope="module")
def sound():
    return recorded(plate())


def inspected(capture, folder, rules, case=SHEAR, thickness=THICKNESS):
    (folder / "rules.toml").write_text(rules)
    quick = case.updated(inversion={"iterations": 0})
    return fwi.inspect(capture, thickness, case=quick, accept=folder / "rules.toml")


def test_a_crack_of_the_stated_height_is_found_where_the_map_says(sound, tmp_path):
    result = inspected(sound, tmp_path, "")
    height, (_, right) = result.crack_sensitivity, result.inspected["offset"]
    offset, depth = 0.9 * right, np.mean(result.inspected["depth"])
    ends = [(0.013 + offset, THICKNESS - depth + way * height / 2) for way in (-1, 1)]
    cracked = inspected(recorded(plate(truth=[fwi.Crack(points=ends)])), tmp_path, "")
    assert cracked.decision == "reject"
    assert cracked.flaws[0].offset == pytest.approx(offset, abs=WAVELENGTH / 2)


def test_a_volume_beyond_the_beam_is_clear_and_undecided(sound, tmp_path):
    result = inspected(sound, tmp_path, LIMITS + '[volume]\noffset = ["0 mm", "100 mm"]\n')
    missing = sum(shapely.Polygon(ring).area for ring in result.coverage["missing"])
    assert result.verdict == "clear"
    assert result.decision == "undecided"
    assert result.coverage["height"] == 0.0015
    assert missing == pytest.approx((1 - result.coverage["share"]) * 0.1 * THICKNESS, rel=1e-3)
    assert result.reasons[0].startswith(f"No flaw in {int(100 * result.coverage['share'])} %")


def test_a_weld_out_of_range_is_not_covered(sound, tmp_path):
    result = inspected(sound, tmp_path, LIMITS, SHEAR.updated(specimen={"weld": {"center": 0.05}}))
    assert result.verdict == "inconclusive"
    assert result.decision == "undecided"
    assert result.coverage["share"] == 0


@pytest.mark.parametrize(("hold", "is_measured"), [((), False), (("wave_speed",), True)])
def test_a_typed_wall_passes_no_least_wall(sound, tmp_path, hold, is_measured):
    """The wall is 18 mm, and the true speed is stated."""
    rules = (
        'least_wall = "17.8 mm"\n[volume]\noffset = ["4 mm", "8 mm"]\ndepth = ["6 mm", "9 mm"]\n'
    )
    capture, case = replace(sound, wave_speed=3000), SHEAR.updated(data={"hold": hold})
    result = inspected(capture, tmp_path, rules, case, THICKNESS if is_measured else 0.0184)
    assert ("too thin" not in result.reasons[-1]) is is_measured


WELD = Weld(center=0.025)


def side(way, flaws=(), **others):
    """A capture that covers the weld up to 2 mm beyond its centre line."""
    offsets, depths = np.arange(5e-4, 0.05, 0.001), np.arange(5e-4, 0.02, 0.001)
    heights = np.where(offsets < 0.027, 0.001, np.inf)[:, None] + 0 * depths
    cracks = CrackMap(offsets, depths, heights, *[shapely.box(-1, 0, 1, 0.02)] * 2)
    volume = weld_volume(WELD, 0.02)
    return Contribution(list(flaws), Datum(WELD.center, way), volume, cracks, 0.001, True, **others)


@pytest.mark.parametrize(("way", "decision"), [(-1, "accept"), (1, "undecided"), (0, "undecided")])
def test_captures_add_up_only_from_sides_that_are_known_to_differ(way, decision):
    part = one_part({"a": side(abs(way)), "b": side(way)}, None, True, Rules())
    assert part.decision == decision
    assert ("the far toe was not covered" in part.reasons[0]) is (decision != "accept")


def test_two_scans_cover_a_weld_only_where_both_have_been():
    scans = {"a": side(1, across=(0, 0.1)), "b": side(-1, across=(0, 0.1), gaps=((0.04, 0.06),))}
    one_side = one_part({"a": scans["a"]}, None, True, Rules()).coverage.share
    both = one_part(scans, None, True, Rules()).coverage.share
    assert both == pytest.approx(0.8 + 0.2 * one_side)


def test_flaws_from_both_sides_join_by_their_places_on_the_part():
    def buried(offset, top):
        return replace(crack(offset, top, 1.5, 0.1, across=50, length=30), ligament=top / 1e3)

    rules = Rules(embedded=[{"height": "2 mm"}], join_flaws="2 mm")
    sides = {"a": side(1, [buried(22, 5)]), "b": side(-1, [buried(28, 7.5)])}
    assert one_part(sides, None, True, rules).decision == "reject"


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.slow
def test_a_plan_covers_a_long_volume_and_its_captures_are_accepted(sound, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    volume = '[volume]\noffset = ["-5 mm", "45 mm"]\ndepth = ["6 mm", "18 mm"]\n'
    (tmp_path / "rules.toml").write_text(LIMITS + volume)
    (tmp_path / "case.toml").write_text(case_text(plate(array={"polarisation": "horizontal"})))
    assert main(["plan", "case.toml", "--accept", "rules.toml", "-o", "plan"]) == 0
    plan = summary_in(tmp_path / "plan")
    assert plan["coverage"]["share"] < plan["planned_coverage"]["share"] == 1

    offsets = [each["offset"] for each in plan["positions"]]
    files = [f"{number}.mfmc" for number in range(len(offsets))]
    for name in files:
        fwi.write_mfmc(replace(sound, polarisation="horizontal"), name)
    words = [
        "inspect",
        *files,
        *["--thickness", "18mm", "--accept", "rules.toml", "--one-part", "-o", "out"],
    ]
    assert main([*words, "--positions", "0 mm"]) == 2
    assert main([*words, "--positions", ",".join(map(str, offsets))]) == 0
    assert summary_in(tmp_path / "out")["decision"] == "accept"

    own = summary_in(tmp_path / "out" / "1-0")["coverage"]
    planned, found = (
        shapely.MultiPolygon([[r] for r in e["missing"]]) for e in (plan["coverage"], own)
    )
    assert (planned ^ found).area < 0.1 * 0.05 * 0.012


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"reference": {"noise": 0}}, "reference.noise"),
        ({"specimen": {"shear_speed": 1600, "cladding": {"thickness": 0.003}}}, "grain"),
    ],
)
def test_a_plan_needs_a_noise_that_it_can_know(tmp_path, capsys, changes, words):
    (tmp_path / "case.toml").write_text(case_text(plate(**changes)))
    assert main(["plan", str(tmp_path / "case.toml"), "-o", str(tmp_path / "out")]) == 2
    assert words in capsys.readouterr().err
