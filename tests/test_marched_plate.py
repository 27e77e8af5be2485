"""Plates on finite cells: their drawings, the starts of long cracks, and their map of cracks."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.engines.in_any_part import CRACK, FlawShape
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.inspection.outlined import is_inspected_on_cells, is_scanned_on_cells, pose_of
from dolfinx_fwi.inspection.sizing.any_part.march import March
from dolfinx_fwi.inspection.sizing.any_part.mirrors import bright_mirrors, mirrors_about
from dolfinx_fwi.inspection.sizing.any_part.progress import TOPS, Progress
from dolfinx_fwi.inspection.sizing.any_part.search import LocalSearch
from dolfinx_fwi.inspection.sizing.any_part.sight import is_searched, required_places
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.inspection.verdict.any_part_map import least_cracks
from dolfinx_fwi.planning.marched_plate import CAP, ROOT, possible_beads
from dolfinx_fwi.planning.plate_case import plate_recording
from dolfinx_fwi.thresholds import CRACK_MARGIN, LEAST_SCORE

from helpers import closed_form_capture

THICKNESS, WAVELENGTH = 0.024, 0.00592
PLATE = fwi.Case(
    specimen={
        "size": (0.12, THICKNESS),
        "origin": (-0.06, -THICKNESS),
        "material": "steel",
        "absorbing": ["left", "right"],
    },
    array={"elements": 8, "pitch": 0.003, "width": 0.0026},
    pulse={"frequency": 1e6, "cycles": 3},
)
WEDGE = {"material": "rexolite", "angle": 36, "height": 0.006}
AUSTENITIC = {"center": 0.001, "material": "austenitic weld"}


def recording_of(coupling=None, **specimen):
    case = PLATE.updated(coupling=coupling or {})
    capture = closed_form_capture(case, np.arange(0, 2.2e-5, 1e-7))
    return plate_recording(fwi.Case(specimen=specimen), capture, THICKNESS, MPI.COMM_SELF)


@pytest.mark.parametrize(
    ("coupling", "weld", "beads"),
    [
        (None, AUSTENITIC, [(), (ROOT,)]),
        (WEDGE, {"center": 0.04}, [(), (ROOT,), (ROOT, CAP)]),
        (WEDGE, {"center": 0.5}, [()]),
    ],
    ids=["under the probe", "beside the probe", "out of reach"],
)
def test_a_weld_may_have_the_beads_that_its_place_allows(coupling, weld, beads):
    recording = recording_of(coupling, weld=weld)
    assert is_inspected_on_cells(recording)
    assert not is_scanned_on_cells(recording)
    assert possible_beads(recording.experiment) == beads


def test_a_clear_weld_must_have_been_inspected_at_the_middle_of_its_root():
    recording = recording_of(WEDGE, weld={"center": 0.04})
    drawn = DrawnPart(recording, pose_of(recording, MPI.COMM_SELF), MPI.COMM_SELF)
    middle = recording.experiment.in_case([0.04, 0.0])[0] + 1j * THICKNESS
    assert np.abs(required_places(drawn, drawn.drawn) - middle).min() < 1e-9


def test_a_ferritic_weld_in_contact_keeps_the_closed_form():
    assert not is_inspected_on_cells(recording_of(weld={"center": 0.001}))


@pytest.mark.slow
@pytest.mark.parametrize("tip", [-0.004, 0.001, 0.007])
def test_a_cut_across_the_boundary_of_a_weld_stays_stable(tip):
    """A crack takes no energy in, so it cannot make the echoes many times as strong."""
    drawn = DrawnPart(recording_of(weld=AUSTENITIC), None, MPI.COMM_SELF, (ROOT,))
    crack = np.array([0.002 + 0.022j, tip + 0.017j])
    sound, cracked = (drawn.marched(drawn.start, 0.5, cracks) for cracks in ([], [crack]))
    before, after = (part.spectra(part.band.omega, drawn.pairs) for part in (sound, cracked))
    assert np.linalg.norm(after) < 3 * np.linalg.norm(before)


@pytest.fixture(scope="module")
def stage():
    drawn = DrawnPart(recording_of(), None, MPI.COMM_SELF)
    stage = Stage(drawn, March(drawn, replace(Progress.at_first(drawn), band=len(TOPS) - 1)))
    stage.judge_flaws(LEAST_SCORE, seeks_another=False)
    return stage


def crack_at(middle, height, tilt):
    half = height / 2 * (np.tan(np.radians(tilt)) - 1j)
    return FlawShape(CRACK, np.array([middle - half, middle + half]).view(float))


def echoes_of(stage, crack):
    return stage.fit.shown(stage.march.echoes_about([crack]).spectra(crack))


_ROUGH_END = pytest.mark.xfail(strict=True, reason="an end of its best start is 0.34 λ off")


@pytest.mark.slow
@pytest.mark.parametrize("tilt", [pytest.param(-60, marks=_ROUGH_END), 50, 75])
def test_a_long_crack_has_a_start_within_half_a_shear_wave(stage, tilt):
    """Its echoes come from boundary elements, and the starts from Kirchhoff's approximation."""
    crack = crack_at(0.002 + 0.013j, 1.5 * WAVELENGTH * np.cos(np.radians(tilt)), tilt)
    ends = crack.line(stage.part.outline)
    starts = np.array(mirrors_about(stage.fit, echoes_of(stage, crack), ends[0]))
    gaps = np.minimum(*(np.abs(starts - each).max(axis=1) for each in (ends, ends[::-1])))
    assert gaps.min() < 0.27 * WAVELENGTH


@pytest.mark.slow
@pytest.mark.parametrize(("middle", "tilt"), [(0.002 + 0.013j, 75), (-0.012 + 0.01j, -50)])
def test_the_brightest_mirror_of_the_whole_plate_lies_on_a_long_crack(stage, middle, tilt):
    crack = crack_at(middle, 1.5 * WAVELENGTH * np.cos(np.radians(tilt)), tilt)
    brightest, *_ = bright_mirrors(stage.fit, echoes_of(stage, crack), stage.filtered.metal)
    assert abs(brightest - middle) < 0.75 * WAVELENGTH


@pytest.mark.slow
@pytest.mark.parametrize("share", [1.0, 0.6])
def test_a_crack_keeps_its_height_when_columnar_metal_dims_its_echoes(share):
    drawn = DrawnPart(recording_of(weld=AUSTENITIC), None, MPI.COMM_SELF)
    stage = Stage(drawn, March(drawn, replace(Progress.at_first(drawn), band=len(TOPS) - 1)))
    crack, shorter = (crack_at(0.001 + 0.014j, each * WAVELENGTH, 25) for each in (0.8, 0.7))
    echoes = stage.march.echoes_about([crack])
    residual = share * stage.fit.shown(echoes.spectra(crack))
    (found,) = LocalSearch(stage.rivalry, echoes, residual).best([shorter])
    height = np.ptp(found.shape.line(stage.part.outline).imag)
    assert height == pytest.approx(0.8 * WAVELENGTH, abs=0.05 * WAVELENGTH)
    assert found.gain == pytest.approx(share, abs=0.1)


@pytest.mark.slow
def test_a_crack_of_the_height_on_the_map_has_half_the_margin_at_least(stage):
    """The map rests on the kernel of a small crack, and the scores on boundary elements."""
    lattice, heights = stage.filtered.lattice, least_cracks(stage)
    is_buried = np.abs(lattice.imag - THICKNESS / 2) < THICKNESS / 2 - heights
    chosen = np.random.default_rng(0).choice(np.flatnonzero(is_buried), 6, replace=False)
    for place, height in zip(lattice.flat[chosen], heights.flat[chosen], strict=True):
        noise = stage.filtered.metal.noise_at(np.array([place])).item()
        energies = [np.sum(echoes_of(stage, crack_at(place, height, t)) ** 2) for t in (-30, 0, 30)]
        assert min(energies) / noise > CRACK_MARGIN**2 * LEAST_SCORE / 2


@pytest.mark.slow
def test_the_map_promises_nothing_where_no_flaw_is_sought():
    recording = recording_of(WEDGE)
    drawn = DrawnPart(recording, pose_of(recording, MPI.COMM_SELF), MPI.COMM_SELF)
    stage = Stage(drawn, March(drawn, replace(Progress.at_first(drawn), band=len(TOPS) - 2)))
    stage.judge_flaws(LEAST_SCORE, seeks_another=False)
    covered = stage.filtered.lattice[np.isfinite(least_cracks(stage))]
    assert len(covered) > 0
    assert is_searched(drawn, covered).all()
