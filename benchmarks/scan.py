"""The public scan along a weld at several lengths, beside one of its sections alone.

python benchmarks/scan.py RANKS [REPEATS ...]. Each repeat adds 60 frames and two flaws.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from common import inspected, print_table
from known_captures import DATA

FOLDER, THICKNESS = DATA / "scan", "12 mm"

if __name__ == "__main__":
    ranks, *repeats = map(int, sys.argv[1:] or sys.exit(__doc__))
    asked = THICKNESS, ranks, FOLDER / "case.toml"
    runs = {"root_high": inspected(FOLDER / "root_high.mfmc", *asked)}
    for count in repeats:
        with tempfile.TemporaryDirectory() as folder:
            path, maker = Path(folder, "weld.mfmc"), [sys.executable, FOLDER / "make_scan.py"]
            subprocess.run([*maker, FOLDER / "weld.toml", path, str(count)], check=True)
            runs[f"{60 * count} frames"] = inspected(path, *asked)
    rows, alone = [], runs["root_high"][0]
    for name, (time, peak, summary) in runs.items():
        heights = ", ".join(f"{1e3 * flaw['height']:.2f}" for flaw in summary["flaws"])
        rows.append([name, f"{time:.0f}", f"{time / alone:.1f}", f"{peak / 1e9:.2f}", heights])
    print_table(["", "Seconds", "Ratio", "Peak (GB)", "Heights (mm)"], rows)
