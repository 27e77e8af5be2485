"""Parts that the independent simulator draws, each of which once showed a fault of the method."""

import json

import pytest

from helpers import ROOT, public_capture, run_python

# The numbers of the parts, by their seed.
ONCE_WRONG = {
    8231: [0, 2, 3, 4, 5, 6, 7, 14, 17, 25, 26, 38],
    9402: [1, 3, 12, 27],
    2716: [4, 22, 25, 41],
}


@pytest.mark.long
@pytest.mark.parametrize(
    ("seed", "number"), [(seed, number) for seed in ONCE_WRONG for number in ONCE_WRONG[seed]]
)
def test_a_part_that_once_failed_is_right(tmp_path, seed, number):
    simulator = public_capture("../simulator")
    run_python(ROOT / "benchmarks" / "qualify.py", simulator, tmp_path, seed, number)
    (score,) = tmp_path.glob("*/*/score.json")
    assert json.loads(score.read_text())["outcome"] == "right"
