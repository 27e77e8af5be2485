"""Parts that the independent simulator draws, each of which once showed a fault of the method."""

import json

import pytest

from helpers import ROOT, public_capture, run_python

SEED = 8231


@pytest.mark.long
@pytest.mark.parametrize("number", [0, 2, 5, 14, 17, 25, 26, 38])
def test_a_part_that_once_failed_is_right(tmp_path, number):
    simulator = public_capture("../simulator")
    run_python(ROOT / "benchmarks" / "qualify.py", simulator, tmp_path, SEED, number)
    (score,) = tmp_path.glob("*/*/score.json")
    assert json.loads(score.read_text())["outcome"] == "right"
