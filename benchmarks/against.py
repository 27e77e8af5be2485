"""One scalar gradient at degree 2 on one core, beside that of another version of the package.

python benchmarks/against.py path/to/another/checkout
"""

import os
import subprocess
import sys
from pathlib import Path

import dolfinx_fwi as fwi

from common import print_table, seconds, stand_in_capture

ROUNDS = 3


def measure() -> None:
    """Uses the public interface alone, which every version has."""
    case = fwi.sample_case("circle").updated(mesh={"degree": 2}, array={"elements": 16})
    problem = fwi.Problem(case, stand_in_capture(case))
    print(min(seconds(lambda: problem.evaluate(problem.model())) for _ in range(3)))


def launch(checkout: Path) -> float:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return float(subprocess.check_output([sys.executable, __file__, "--measure"], env=environment))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--measure"]:
            measure()
        case [path] if Path(path, "dolfinx_fwi").is_dir():
            both = Path(__file__).parents[1], Path(path)
            rounds = [[launch(each.resolve()) for each in both] for _ in range(ROUNDS)]
            ours, theirs = map(min, zip(*rounds, strict=True))
            row = [f"{each:.2f}" for each in (ours, theirs, theirs / ours)]
            print_table(["This version (s)", "The other (s)", "Ratio"], [row])
        case _:
            sys.exit(__doc__)
