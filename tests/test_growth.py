"""What `compare` says of two inspections."""

from dataclasses import replace

import numpy as np
import pytest
from test_inspection import CRACK, SHEAR, THICKNESS, WAVELENGTH, plate, recorded, summary_in

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main
from dolfinx_fwi.growth.changes import Growth
from dolfinx_fwi.growth.placing import Placing, placing_of
from dolfinx_fwi.growth.run import changes_between
from dolfinx_fwi.growth.walls import wall_changes
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.sizing.flaws import outlined, with_its_line

from helpers import run_cli

GROWTH = 0.1 * WAVELENGTH


def crack(offset, top, height, half=1e-4):
    points = np.array([[offset, top + height], [offset, top]])
    return with_its_line(outlined("crack", "straight crack", points, [half] * 4))


def findings(*flaws, **changes):
    plain = Findings(
        verdict="flaws",
        reasons=(),
        inspected={"offset": [-0.01, 0.01], "depth": [0.003, 0.02]},
        flaws=list(flaws),
        indications=[],
        thickness=0.02,
        wave_speed=5900.0,
        wavelength=0.0026,
    )
    return replace(plain, **changes)


def statuses(earlier, later, stated=None):
    placing = placing_of(earlier, later, stated, 0.0)
    return [each.status for each in changes_between(earlier, later, placing)]


def test_two_independent_errors_add_in_squares():
    growth = Growth.between(crack(0, 0.01, 0.002, 3e-4), crack(0, 0.01, 0.003, 4e-4), "height")
    assert growth == pytest.approx((0.001, 0.0005, 0.0015))


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("shift", [0, 0.007])
def test_flaws_are_matched_wherever_the_probe_stood(shift, way):
    earlier = findings(crack(-0.006, 0.008, 0.002), crack(0.002, 0.014, 0.002))
    grown = crack(shift + way * 0.002, 0.013, 0.003)
    later = findings(grown, crack(shift - way * 0.006, 0.008, 0.002))
    assert statuses(earlier, later) == ["grown", "unchanged"]
    assert statuses(later, earlier) == ["unchanged", "smaller"]


def test_a_flaw_is_new_or_lost_only_where_the_other_inspection_would_have_shown_it():
    cracked = findings(crack(0.005, 0.01, 0.002), crack(0.015, 0.01, 0.002))
    assert statuses(findings(), cracked) == ["new", "not covered"]
    assert statuses(cracked, findings()) == ["not found again", "not covered"]
    assert statuses(findings(inspected=None), cracked) == ["not covered"] * 2


def test_a_stated_shift_keeps_two_flaws_apart():
    earlier, later = findings(crack(0, 0.01, 0.002)), findings(crack(0, 0.01, 0.003))
    stated = Placing(-0.03, 1, 0.0, "as stated")
    assert statuses(earlier, later, stated) == ["not covered"] * 2


def with_a_wall(depths, speed=5900.0):
    offsets = np.linspace(-0.01, 0.01, len(depths))
    wall = {"offset": list(offsets), "depth": list(depths), "uncertainty": [5e-5] * len(depths)}
    least = {"thickness": min(depths), "offset": offsets[np.argmin(depths)], "uncertainty": 5e-5}
    return findings(wall=wall, thinnest=least, wave_speed=speed)


def losses(earlier, later):
    changes = wall_changes(earlier, later, Placing(0.0, 1, 0.0, ""))
    return {each.where: (each.status, round(1e3 * each.growth.value, 2)) for each in changes}


def test_a_new_pit_shows_beside_a_deeper_one_that_has_not_changed():
    x = np.linspace(-1, 1, 41)
    before = 0.02 - 0.003 * np.exp(-(((x + 0.5) / 0.2) ** 2))
    after = before - 0.001 * np.exp(-(((x - 0.5) / 0.2) ** 2))
    changes = losses(with_a_wall(before), with_a_wall(after))
    assert changes == {"the least wall": ("unchanged", 0), "the surest loss": ("grown", 1)}


def test_a_thickness_that_was_typed_twice_hides_no_loss():
    flat = np.full(41, 0.02)
    # The wall echo came 5 % earlier, so the same typed thickness gave a higher speed.
    changes = losses(with_a_wall(flat), with_a_wall(flat, 5900 / 0.95))
    assert changes["the least wall"] == ("grown", 1)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Three inspections. The two later ones have other noise and gains, and a probe that moved."""
    folder, (root, tip) = tmp_path_factory.mktemp("growth"), np.array(CRACK.points)
    further = (tip - root) * GROWTH / (tip - root)[1]
    moved = np.add([root, tip], [0.0007, 0])
    cracks = {"earlier": [root, tip], "same": moved, "grown": [moved[0], moved[1] + further]}
    (folder / "case.toml").write_text('array.polarisation = "horizontal"')
    for seed, (name, points) in enumerate(cracks.items()):
        case = plate(truth=[fwi.Crack(points=np.array(points).tolist())], reference={"seed": seed})
        capture = recorded(case)
        gains = np.random.default_rng(seed).normal(1, 0.05, capture.elements)
        traces = capture.traces * (gains[capture.tx] * gains[capture.rx])[:, None]
        fwi.write_mfmc(replace(capture, traces=traces), folder / f"{name}.mfmc")
        result = fwi.inspect(fwi.read_capture(folder / f"{name}.mfmc"), THICKNESS, case=SHEAR)
        fwi.write_report(result, folder / name)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "status", "truth"), [("grown", "grown", GROWTH), ("same", "unchanged", 0)]
)
def test_a_tenth_of_a_wavelength_is_told_from_no_growth(folders, opened, name, status, truth):
    output = folders / f"to-{name}"
    run_cli("compare", folders / "earlier", folders / name, "-o", output, ranks=1 + (truth > 0))
    summary = summary_in(output)
    (change,) = summary["changes"]
    assert change["status"] == status
    assert change["interval"][0] < truth < change["interval"][1]
    assert summary["shift"] == pytest.approx(-0.0007, abs=3e-4)
    assert {each["status"] for each in summary["wall_changes"]} == {"unchanged"}
    assert status in opened(output).inner_text(".verdict")


@pytest.mark.slow
def test_compare_replaces_no_inspection(folders, capsys):
    earlier, later = str(folders / "earlier"), str(folders / "same")
    assert main(["compare", earlier, later, "-o", later, "--overwrite"]) == 2
    assert "would replace" in capsys.readouterr().err
    assert main(["compare", earlier, later, "-o", str(folders / "grown")]) == 2
    assert "flaws" in summary_in(folders / "grown")


@pytest.mark.slow
def test_one_part_warns_where_two_heights_disagree(folders, tmp_path):
    longer = fwi.Crack(points=[CRACK.points[0], (0.0165, 0.011)])
    fwi.write_mfmc(recorded(plate(truth=[longer])), tmp_path / "longer.mfmc")
    words = [folders / "earlier.mfmc", tmp_path / "longer.mfmc", "--case", folders / "case.toml"]
    words += ["--thickness", "18mm", "--one-part", "-o", tmp_path / "out"]
    assert main(["inspect", *map(str, words)]) == 0
    (warning,) = summary_in(tmp_path / "out")["warnings"]
    assert "heights of flaw 1 disagree" in warning
