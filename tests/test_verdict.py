"""Clear has to be earned, and artefacts are no defects."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from test_measured import PLATE, wall_echoes

import dolfinx_fwi as fwi

from helpers import BORE

SOUND = fwi.Case(
    specimen={"size": (0.03, 0.02), "wave_speed": 6000},
    array={"elements": 8, "pitch": 0.003},
    pulse={"frequency": 5e5},
    mesh={"cell_size": 0.0004, "degree": 1},
    reference={"cell_size": 0.002},
)


def hole(radius, center=(0.017, 0.01)):
    return fwi.Circle(center=center, radius=radius)


@cache
def capture_of(*truth):
    return fwi.simulate(SOUND.updated(truth=truth))


def noisy(capture, level, seed=0):
    noise = np.random.default_rng(seed).standard_normal(capture.traces.shape)
    return replace(capture, traces=capture.traces + level * capture.traces.std() * noise)


def invert(capture, iterations=10, **changes):
    return fwi.invert(
        SOUND.updated(inversion={"iterations": iterations}).updated(**changes), capture
    )


@pytest.mark.parametrize(("level", "seed"), [(0, 0), (0.03, 1), (0.1, 2)])
def test_a_sound_part_is_clear(level, seed):
    result = invert(noisy(capture_of(), level, seed), 4)
    assert result.verdict == "clear"
    assert result.defects == []
    assert result.inspected["depth"][0] < 0.006 < 0.018 < result.inspected["depth"][1]


def test_a_void_is_a_flaw_with_its_offset_and_depth():
    result = invert(noisy(capture_of(hole(0.002)), 0.03))
    assert result.verdict == "flaws"
    assert len(result.defects) == 1
    assert "offset 2.0 mm, depth " in result.reasons[0]


@pytest.mark.parametrize(("radius", "iterations"), [(0.002, 0), (0.0005, 10)])
def test_an_echo_that_is_not_fitted_as_a_void_is_an_indication(radius, iterations):
    result = invert(noisy(capture_of(hole(radius)), 0.02), iterations)
    assert result.verdict == "inconclusive"
    assert result.defects == []
    assert result._verdict.indications[0].place == pytest.approx((0.017, 0.01), abs=0.002)


def test_a_void_outside_the_region_or_behind_a_bore_is_never_clear():
    above = {"region": [(0.002, 0.014), (0.028, 0.018)], "iterations": 0}
    assert invert(capture_of(hole(0.002)), inversion=above).verdict != "clear"
    hidden = capture_of(BORE, hole(0.001, (0.003, 0.002)))
    assert invert(hidden, 0, specimen={"known": [BORE]}).verdict == "inconclusive"


def test_noise_that_would_hide_a_void_leaves_nothing_inspected():
    result = invert(noisy(capture_of(), 10), 2)
    assert result.verdict == "inconclusive"
    assert result.inspected is None


@pytest.mark.parametrize("stated", [6000, None])
@pytest.mark.parametrize("speed", [5820, 6180])
def test_a_wrong_speed_gives_no_list_of_defects(speed, stated):
    result = invert(replace(capture_of(), wave_speed=stated), 15, specimen={"wave_speed": speed})
    assert result.verdict == "inconclusive"
    assert result.defects == []
    assert any("the capture states" in each for each in result.warnings) == bool(stated)


def test_a_failed_calibration_is_inconclusive():
    case = PLATE.updated(
        specimen={"size": (0.02, 0.02)}, mesh={"cell_size": 4e-4}, inversion={"iterations": 0}
    )
    capture = wall_echoes(1e-5)
    shuffled = np.array([np.roll(trace, 7 * n % 23) for n, trace in enumerate(capture.traces)])
    result = fwi.invert(case, replace(capture, traces=shuffled))
    assert result.verdict == "inconclusive"
    assert "calibration failed" in result.reasons[0]


def test_a_stalled_run_stops_unless_a_count_was_asked_for():
    capture, coarse = noisy(capture_of(), 0.3), SOUND.updated(mesh={"cell_size": 0.001})
    regularised = coarse.updated(inversion={"tikhonov": 1})
    assert fwi.invert(regularised, capture).iterations < 15
    assert fwi.invert(regularised.updated(inversion={"iterations": 20}), capture).iterations == 20
