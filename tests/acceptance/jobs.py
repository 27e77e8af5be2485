"""Whole jobs, run as a user runs them."""

import json

from helpers import public_capture, run_cli


def invert(folder, capture, case):
    run_cli("invert", case, "--data", public_capture(capture), "-o", folder / "out", ranks=2)
    return json.loads((folder / "out" / "summary.json").read_text())


def init(folder, capture, *options):
    run_cli("init", "--data", public_capture(capture), *options, "-o", folder / "case.toml")
    return folder / "case.toml"


def offset_and_depth(summary, point):
    """In mm, for an array on the top face."""
    x, y = summary["array_center"]
    return 1e3 * (point[0] - x), 1e3 * (y - point[1])
