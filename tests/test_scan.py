"""A scan across the array, blended from simulated sections as a beam would blend them."""

import gc
import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.special import ndtr
from test_faces import LOSS
from test_inspection import CRACK, SHEAR, THICKNESS, TRUTH, WAVELENGTH, plate, recorded
from test_own_shapes import crack as upright

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.main import main
from dolfinx_fwi.inspection.sizing.search import Search
from dolfinx_fwi.scan.following import fitted_ends
from dolfinx_fwi.scan.joining import gaps_of, joined_at_their_ends, with_open_ends
from dolfinx_fwi.scattering.echoes import Echoes

from helpers import ROOT, run_cli

STEP, BEAM, ENDS = 0.002, 0.002, (0.009, 0.021)
ACROSS = STEP * np.arange(24)
DROPPED, CORRODED = (15, 16), (21, 22)


def write_scan(path, capture, frames, places):
    """`places` are (frames, 3) in the laboratory."""
    fwi.write_mfmc(capture, path)
    with h5py.File(path, "r+") as file:
        sequence = file["SEQUENCE<1>"]
        for name in (
            "MFMC_DATA",
            "PROBE_PLACEMENT_INDEX",
            "PROBE_POSITION",
            "PROBE_X_DIRECTION",
            "PROBE_Y_DIRECTION",
        ):
            sequence[name].resize(len(frames), 0)
            sequence[name][1:] = sequence[name][0]
        sequence["MFMC_DATA"][...] = frames
        sequence["PROBE_PLACEMENT_INDEX"][...] = 1 + np.arange(len(frames))[:, None]
        sequence["PROBE_POSITION"][:, 0] += places
        sequence.attrs["OPERATOR"] = "<b>operator 7</b>"


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    """A folder with a scan of a crack, two dropped frames and a corroded patch, and its result."""
    folder, random = tmp_path_factory.mktemp("scan"), np.random.default_rng(0)
    quiet = {"reference": {"noise": 0}}
    sound, cracked, corroded = (
        recorded(plate(truth=each, **quiet)) for each in ([], [CRACK], [LOSS])
    )
    shares = np.subtract(*ndtr((ACROSS - np.array(ENDS)[:, None]) / BEAM))
    frames = sound.traces + shares[:, None, None] * (cracked.traces - sound.traces)
    frames[list(CORRODED)] = corroded.traces
    gains = 10 ** (random.normal(size=len(ACROSS)) / 20) * ~np.isin(np.arange(len(ACROSS)), DROPPED)
    late = sound.traces[:, sound.times > 1e-5]
    frames = gains[:, None, None] * frames + 0.01 * np.abs(late).max() * random.normal(
        size=frames.shape
    )
    jitter = 2e-5 * random.normal(size=(len(ACROSS), 3))
    write_scan(folder / "scan.mfmc", sound, frames, np.outer(ACROSS, [0, 1, 0]) + jitter)
    (folder / "case.toml").write_text('array.polarisation = "horizontal"')
    run_cli(*command(folder), ranks=2)
    return folder, json.loads((folder / "out" / "summary.json").read_text())


def command(folder):
    files = folder / "scan.mfmc", "--case", folder / "case.toml", "-o", folder / "out"
    rules = ROOT / "demos" / "made_up_rules.toml"
    return [str(each) for each in ("inspect", *files, "--thickness", "18 mm", "--accept", rules)]


def test_a_crack_has_its_ends_and_its_height_and_dropped_frames_are_a_gap(scanned):
    _, summary = scanned
    crack, _ = summary["flaws"]
    ends = crack["across"] + np.array([-0.5, 0.5]) * crack["length"]
    assert crack["kind"] == "crack"
    assert crack["acceptable"]
    assert ends == pytest.approx(ENDS, abs=0.001)
    assert abs(crack["length"] - np.ptp(ENDS)) < crack["uncertainty"]["length"]
    assert crack["height"] == pytest.approx(TRUTH["height"], abs=0.15 * WAVELENGTH)
    assert np.ravel(summary["gaps"]) == pytest.approx([0.029, 0.033], abs=1e-4)
    assert summary["verdict"] == "flaws"
    assert summary["decision"] == "undecided"
    assert summary["indications"] == []


def test_a_corroded_patch_in_some_frames_is_wall_loss(scanned):
    _, summary = scanned
    loss, least = summary["flaws"][1], summary["thinnest"]
    assert loss["kind"] == "wall loss"
    assert loss["across"] == pytest.approx(0.043, abs=1e-4)
    assert loss["length"] == pytest.approx(0.004, abs=2e-4)
    assert least["thickness"] == pytest.approx(0.015, abs=0.05 * WAVELENGTH)
    assert 0.041 < least["across"] < 0.045


def test_a_scan_resumes_on_one_rank_with_the_same_table_and_no_new_search(
    scanned, tmp_path, monkeypatch
):
    folder, summary = scanned
    shutil.copytree(folder / "out" / "checkpoint", tmp_path / "checkpoint")
    monkeypatch.setattr(Search, "run", None)
    scan = fwi.inspect_scan(
        folder / "scan.mfmc", THICKNESS, case=SHEAR, checkpoint=tmp_path / "checkpoint", resume=True
    )
    for flaw, stored in zip(scan.flaws, summary["flaws"], strict=True):
        for name in ("across", "length", "top", "height"):
            assert getattr(flaw, name) == pytest.approx(stored[name], abs=2e-5)


@pytest.mark.slow
def test_like_flaws_are_searched_once_and_their_tables_are_let_go(scanned, tmp_path, monkeypatch):
    captures = [fwi.read_capture(scanned[0] / "scan.mfmc", frame=n + 1) for n in range(15)]
    frames = [captures[n].traces for n in [*range(15), *[0, 14] * 10, *range(15)]]
    places = np.outer(STEP * np.arange(len(frames)), [0, 1, 0])
    write_scan(tmp_path / "twice.mfmc", captures[0], np.array(frames), places)
    searched, run = [], Search.run

    def counted_run(search, tips):
        searched.append(len(tips))
        return run(search, tips)

    def live_tables():
        gc.collect()
        return sum(type(each) is Echoes for each in gc.get_objects())

    monkeypatch.setattr(Search, "run", counted_run)
    before, scan = live_tables(), fwi.inspect_scan(tmp_path / "twice.mfmc", THICKNESS, case=SHEAR)
    assert [flaw.across for flaw in scan.flaws] == pytest.approx([0.015, 0.085], abs=0.001)
    assert len(searched) == 1
    assert max(live_tables() - before, 0) == 0


def test_a_click_opens_a_section(scanned, opened):
    folder, _ = scanned
    page = opened(folder / "out")
    assert page.inner_text(".verdict strong").startswith("Undecided. Flaws found.")
    assert page.locator(".views").count() == 3
    assert "<b>operator 7</b>" in page.inner_text("table.record")
    page.click("tr[data-section] >> nth=1")
    page.wait_for_selector("#section-name:has-text('Frame 2')")
    assert page.inner_text("#section-name")[:8] in ("Frame 22", "Frame 23")
    page.locator("#view-1").scroll_into_view_if_needed()
    box = page.locator("#view-1 .nsewdrag").bounding_box()
    page.mouse.click(box["x"] + box["width"] * 15.5 / 24, box["y"] + box["height"] / 2)
    page.wait_for_selector(
        "#section-name:has-text('Frame 16, 30.0 mm along the scan: not inspected')"
    )


def test_one_section_of_a_scan_needs_its_frame(scanned):
    folder, _ = scanned
    with pytest.raises(fwi.InputError, match=r"lie across the array.*--frame"):
        fwi.inspect(fwi.read_capture(folder / "scan.mfmc", frame="all"), THICKNESS, case=SHEAR)
    notes = fwi.read_capture(folder / "scan.mfmc", frame=3).notes
    assert notes["Frame"] == "3 of 24"
    assert "y 4.0 mm" in notes["Place"]


def test_a_scan_that_is_written_again_keeps_its_frames(scanned, tmp_path):
    whole = fwi.read_capture(scanned[0] / "scan.mfmc", frame="all")
    fwi.write_mfmc(whole, tmp_path / "again.mfmc")
    first, again = (
        fwi.read_capture(each, frame=7) for each in (whole.source, tmp_path / "again.mfmc")
    )
    assert np.array_equal(first.traces, again.traces)
    assert again.notes["Frame"] == "7 of 24"


def test_several_captures_get_an_index_and_a_bad_one_stops_no_other(scanned, tmp_path):
    sound = replace(fwi.read_capture(scanned[0] / "scan.mfmc"), polarisation="horizontal")
    fwi.write_mfmc(sound, tmp_path / "two.mfmc")
    with h5py.File(tmp_path / "two.mfmc", "r+") as file:
        file.copy("SEQUENCE<1>", "SEQUENCE<2>")
        for name in ("PROBE_LIST", "TRANSMIT_LAW", "RECEIVE_LAW"):
            file["SEQUENCE<2>"][name][...] = file["SEQUENCE<1>"][name][...]
    (tmp_path / "<i>.mfmc").write_text("no capture")
    files = [str(tmp_path / name) for name in ("<i>.mfmc", "two.mfmc")]
    assert main(["inspect", *files, "--thickness", "18 mm", "-o", str(tmp_path / "out")]) == 2
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert [each["verdict"] for each in summary["captures"]] == [None, "clear", "clear"]
    assert summary["verdict"] == "inconclusive"
    index = (tmp_path / "out" / "index.html").read_text()
    assert "<i>" not in index and 'href="3-two/report.html"' in index
    assert "2 of 2" in (tmp_path / "out" / "3-two" / "report.html").read_text()


@pytest.mark.parametrize("length", [3.0, 6.0, 20.0])
def test_the_beams_width_is_taken_out_of_a_length(length):
    """The drop to half would give at least the beam's own 4.7."""
    across = np.arange(-20.0, 21.0)
    strengths = ndtr((across + length / 2) / 2) - ndtr((across - length / 2) / 2)
    ends, halves = fitted_ends(across, strengths, 2.4, 1.0)
    assert np.all(np.abs(ends - [-length / 2, length / 2]) < np.minimum(halves, 0.5))


def test_a_jump_of_the_encoder_is_a_gap():
    across = np.array([0.0, 1, 2, 3, 12, 13, 14])
    assert gaps_of(across, {0}, 5.0) == [(-0.5, 0.5), (3.5, 11.5)]


def test_even_steps_that_are_too_long_leave_gaps():
    assert gaps_of(np.array([0.0, 20, 40]), set(), 6.0) == [(3, 17), (23, 37)]


@pytest.mark.parametrize(
    ("across", "length", "may_run_on"),
    [(10, 6, False), (2, 6, True), (19, 4, True), (27, 3, True), (34, 4, False), (39, 4, True)],
)
def test_an_end_is_seen_only_from_a_section_beyond_it(across, length, may_run_on):
    inspected, gaps = np.r_[0:21:2, 26:41:2] / 1e3, [(0.021, 0.025)]
    (flaw,) = with_open_ends([upright(0, 9, 3, across=across, length=length)], inspected, gaps)
    assert flaw.may_run_on is may_run_on


@pytest.mark.slow
def test_a_peak_in_one_frame_is_within_the_interval_and_one_frame_is_enough(scanned, tmp_path):
    sound = fwi.read_capture(scanned[0] / "scan.mfmc")
    inspector = fwi.Inspector(sound, THICKNESS, case=SHEAR)
    low, high = (
        inspector.echoes([(0.001, 0.018), (0.001 + 0.4 * h, 0.018 - h)]).traces
        for h in (2e-3, 3.5e-3)
    )
    echoes = [0, 0, 0, low, low, high, low, low, *[0] * 9, low, *[0] * 3]
    random, level = np.random.default_rng(0), sound.traces[:, -50:].std()
    frames = np.array([sound.traces + e + random.normal(0, level, low.shape) for e in echoes])
    places = np.outer(0.005 * np.arange(len(frames)), [0, 1, 0])
    write_scan(tmp_path / "peak.mfmc", sound, frames, places)
    peaked, short = fwi.inspect_scan(tmp_path / "peak.mfmc", THICKNESS, case=SHEAR).flaws
    assert peaked.interval["height"][1] > 0.0035
    assert short.height == pytest.approx(0.002, abs=0.15 * WAVELENGTH)


def test_a_low_end_that_was_found_by_itself_joins_its_flaw():
    high, low = (
        upright(22, 8.5, 3.5, across=36, length=27),
        upright(22.2, 11, 1, across=23, length=4),
    )
    elsewhere = upright(22, 11, 1, across=70, length=4)
    root, other = joined_at_their_ends([low, high, elsewhere], 0.001)
    assert (root.height, root.across, root.length) == pytest.approx((0.0035, 0.03525, 0.0285))
    assert other == elsewhere
