"""Parts that the independent simulator draws, each of which once showed a fault of the method."""

import json

import pytest

from helpers import ROOT, public_capture, run_python

# The numbers of the parts, by their seed.
ONCE_WRONG = {
    8231: [0, 2, 3, 4, 5, 6, 7, 14, 17, 25, 26, 38],
    9402: [1, 3, 12, 27, 30, 31, 32],
    2716: [4, 22, 25, 41],
    5873: [5, 11, 18, 19, 35],
    3468: [5, 17, 18, 24, 30, 31, 43],
    7054: [1, 14, 25, 37],
}


def score_of(folder, seed, number):
    simulator = public_capture("../simulator")
    run_python(ROOT / "benchmarks" / "qualify.py", simulator, folder, seed, number)
    (score,) = folder.glob("*/*/score.json")
    return json.loads(score.read_text())


@pytest.mark.long
@pytest.mark.parametrize(
    ("seed", "number"), [(seed, number) for seed in ONCE_WRONG for number in ONCE_WRONG[seed]]
)
def test_a_part_that_once_failed_is_right(tmp_path, seed, number):
    assert score_of(tmp_path, seed, number)["outcome"] == "right"


@pytest.mark.long
@pytest.mark.parametrize(("seed", "number"), [(2716, 7), (5873, 43), (7054, 15)])
def test_a_weld_whose_crack_is_too_faint_to_size_is_not_clear(tmp_path, seed, number):
    assert not score_of(tmp_path, seed, number)["is_passed"]
