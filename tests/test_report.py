"""The report in a real browser, and what is printed and drawn beside it."""

import csv
import hashlib
import os
import pty
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from test_inspection import CRACK, SHEAR, THICKNESS, TRUTH, plate, recorded

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main

from helpers import python_command

HOSTILE = "<img src=x onerror=alert(1)>'\"{{7*7}}.mfmc"
OPERATOR = "</script><script>alert(2)</script>"


@pytest.fixture(scope="module")
def inspected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    fwi.write_mfmc(recorded(plate(truth=[CRACK])), folder / HOSTILE)
    result = fwi.inspect(fwi.read_capture(folder / HOSTILE), THICKNESS, case=SHEAR)
    fwi.write_report(result, folder, record={"operator": OPERATOR})
    return folder, result


def plotted(page, name, path):
    return page.evaluate(f"document.getElementById('{name}').{path}")


def test_the_first_screen_has_the_verdict_the_section_and_the_table(opened, inspected):
    folder, result = inspected
    page = opened(folder)
    assert (folder / "report.html").stat().st_size < 10e6
    assert page.inner_text(".verdict").startswith("Flaws found")
    assert f"{1e3 * result.flaws[0].height:.2f} ±" in page.inner_text("table.flaws")
    table = page.locator("table.flaws").bounding_box()
    assert table["y"] + table["height"] < 800
    deepest, highest = plotted(page, "section", "layout.yaxis.range")
    assert highest < 0 < 1e3 * THICKNESS < deepest


def test_the_record_is_whole_and_its_text_stays_text(opened, inspected):
    folder, _ = inspected
    record = opened(folder).inner_text("table.record")
    for text in (HOSTILE, OPERATOR, hashlib.sha256((folder / HOSTILE).read_bytes()).hexdigest()):
        assert text in record


def test_the_controls_work(opened, inspected):
    page = opened(inspected[0])
    page.select_option("#view", "L-L")
    page.fill("#range", "12")
    assert plotted(page, "section", "data[0].zmax") - plotted(
        page, "section", "data[0].zmin"
    ) == pytest.approx(12)
    area = page.locator("#section .nsewdrag").bounding_box()
    x, y = area["x"] + area["width"] / 2, area["y"] + area["height"] / 2
    page.mouse.move(x, y, steps=3)
    page.wait_for_selector("#cursor:has-text('over the noise')")
    offset, depth = map(float, re.findall(r"(\S+) mm", page.inner_text("#cursor")))
    assert (offset, depth) == pytest.approx((0, 1e3 * THICKNESS / 2), abs=1)
    before = np.ptp(plotted(page, "section", "layout.xaxis.range"))
    page.mouse.down()
    page.mouse.move(x + 80, y + 60, steps=4)
    page.mouse.up()
    page.select_option("#view", "γ")
    assert plotted(page, "section", "data[0].colorbar.title.text") == "γ"
    assert np.ptp(plotted(page, "section", "layout.xaxis.range")) < before / 2
    name, trace = page.inner_text("#scan-name"), plotted(page, "scans", "data[1].y")
    page.click("#later")
    assert page.inner_text("#scan-name") != name
    assert plotted(page, "scans", "data[1].y") != trace
    assert np.corrcoef(*(plotted(page, "scans", f"data[{n}].y") for n in (1, 2)))[0, 1] > 0.7
    heights, misfits = (plotted(page, "heights-1", f"data[0].{axis}") for axis in "xy")
    assert heights[np.argmin(misfits)] == pytest.approx(1e3 * TRUTH["height"], abs=0.3)


def test_it_prints_within_the_width_of_a4(opened, inspected):
    page = opened(inspected[0])
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    widths = page.evaluate("[...document.querySelectorAll('.main-svg')].map((e) => e.clientWidth)")
    assert max(widths) <= 180 / 25.4 * 96 + 1
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True))) <= 4


def test_a_failed_calibration_is_hatched_all_over(opened, inspected, tmp_path):
    capture = fwi.read_capture(inspected[0] / HOSTILE)
    noise = np.random.default_rng(0).normal(size=capture.traces.shape)
    fwi.write_report(fwi.inspect(replace(capture, traces=noise), THICKNESS, case=SHEAR), tmp_path)
    page = opened(tmp_path)
    assert page.inner_text(".verdict").startswith("Inconclusive. Inspected: nothing")
    assert "FAILED" in page.inner_text("table.record")
    (hatched,) = plotted(page, "section", "data.filter((each) => each.fillpattern)")
    assert np.ptp(hatched["y"]) == pytest.approx(1e3 * THICKNESS)


def test_an_inversion_has_the_same_page(opened, small_files, tmp_path):
    case, data = map(str, small_files)
    assert main(["invert", case, "--data", data, "-o", str(tmp_path), "--part", "Rail 7"]) == 0
    page = opened(tmp_path)
    assert page.inner_text("h1") == "Inversion of Rail 7"
    assert page.locator("#view option").all_inner_texts() == ["γ", "TFM"]


def test_the_flaws_go_to_csv_and_to_paraview(inspected):
    folder, result = inspected
    (row,) = csv.DictReader((folder / "flaws.csv").read_text().splitlines())
    assert row["format"] == "1"
    assert row["kind"] == "crack"
    assert float(row["height_mm"]) == pytest.approx(1e3 * result.flaws[0].height, abs=1e-3)
    lines = pyvista.read(folder / "flaws.vtu")
    assert CRACK.distance(lines.points[:, :2] + np.array([0.013, THICKNESS])).max() < 3e-4


def test_each_draws_itself_in_a_notebook(inspected, small_files):
    case, capture = fwi.load_case(small_files[0]), fwi.read_capture(small_files[1])
    result = fwi.invert(case.updated(inversion={"iterations": 1}), capture)
    for subject in (capture, fwi.image(case, capture), result, inspected[1]):
        assert subject._repr_png_().startswith(b"\x89PNG")


def test_info_draws_the_b_scan_and_overwrites_nothing(small_files, tmp_path):
    command = ["info", str(small_files[1]), "--plot", str(tmp_path / "b.png")]
    assert [main(command), main(command), main([*command, "--overwrite"])] == [0, 2, 0]
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")


def test_a_terminal_gets_a_bar_and_its_cursor_back(small_files, tmp_path):
    ours, theirs = pty.openpty()
    words = [
        "invert",
        small_files[0],
        "--data",
        small_files[1],
        "-o",
        tmp_path / "[red]x",
        "--iterations",
        2,
    ]
    subprocess.run(
        python_command("-m", "dolfinx_fwi", *words),
        stdout=theirs,
        stderr=theirs,
        check=True,
        env=os.environ | {"TERM": "xterm"},
    )
    shown = os.read(ours, 1 << 16).decode()
    assert "━" in shown
    assert shown.rfind("\x1b[?25h") > shown.rfind("\x1b[?25l") >= 0
    assert "[red]x" in shown
