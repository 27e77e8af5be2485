"""Whether `compare` tells a crack that has grown from one that has not.

python benchmarks/crack_growth.py SIMULATOR FOLDER SEED COUNT. It takes the first plates of a seed
that have one steep crack. Each is simulated three times, always with another pulse, other gains
and new noise: as it is; with the probe moved; and with the probe moved and the crack 0.1 λ higher.
FOLDER keeps all captures and reports, so a run goes on after a kill.
"""

import json
import runpy
import subprocess
import sys
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path

import numpy as np
import tomli_w

from common import print_table

# In wavelengths.
GROWTH = 0.1
# In mm.
FURTHEST_MOVE = 1.0


def crack_of(spec: dict) -> np.ndarray:
    """Return its root and its tip."""
    (ends,) = spec["cracks"]
    return np.array([[x, spec["thickness"] if depth == "wall" else depth] for x, depth in ends])


def cracked_plates(seed: int) -> Iterator[tuple[str, dict]]:
    simulator = runpy.run_path(str(SIMULATOR / "draw.py"))
    for number in count(0, len(simulator["KINDS"])):
        name, spec = simulator["drawn"](seed, number)
        if "crack_roughness" in spec:
            width, height = np.ptp(crack_of(spec), axis=0)
            if height > width:
                yield name, spec


def later(spec: dict, growth: float, random: np.random.Generator) -> dict:
    """Return the spec of a later inspection. Moving the crack stands for moving the probe."""
    root, tip = crack_of(spec)
    wavelength = spec["speeds"][0] / spec["frequency"] / 1e3
    tip = tip + (tip - root) * growth * wavelength / abs(tip[1] - root[1])
    move = random.uniform(-FURTHEST_MOVE, FURTHEST_MOVE)
    ends = [[float(root[0] + move), spec["cracks"][0][0][1]], (tip + np.array([move, 0])).tolist()]
    return spec | {"cracks": [ends], "probe": int(random.integers(1 << 30))}


def run(*words: object) -> None:
    command = [sys.executable, "-m", "dolfinx_fwi", *map(str, words)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def inspected(name: str, spec: dict, folder: Path) -> tuple[Path, float]:
    """Return the folder of its report, and its true height in mm. One name gives one roughness."""
    folder.mkdir(parents=True, exist_ok=True)
    truth, specs = folder / f"{name}.json", folder / f"{name}.spec"
    if not truth.exists():
        specs.write_text(tomli_w.dumps({name: spec}))
        maker = [sys.executable, "-B", SIMULATOR / "make_field.py", specs, folder, name]
        subprocess.run(maker, check=True, stdout=subprocess.DEVNULL)
    thickness = f"{spec['thickness']} mm"
    run(
        "inspect",
        folder / f"{name}.mfmc",
        "--thickness",
        thickness,
        "-o",
        folder / name,
        "--resume",
    )
    return folder / name, json.loads(truth.read_text())["flaws"][0]["height"]


def lines_of(name: str, spec: dict) -> Iterator[list]:
    random = np.random.default_rng(list(name.encode()))
    earlier, height = inspected(name, spec, FOLDER / "earlier")
    for title, growth in (("grown", GROWTH), ("same", 0.0)):
        folder, later_height = inspected(name, later(spec, growth, random), FOLDER / title)
        run("compare", earlier, folder, "-o", output := folder / "compared", "--overwrite")
        changes = json.loads((output / "summary.json").read_text())["changes"]
        truth = later_height - height
        line = [name, f"{truth:.3f}", " and ".join(each["status"] for each in changes)]
        for change in [each for each in changes if each["earlier"] and each["later"]][:1]:
            low, high = 1e3 * np.array(change["interval"])
            holds = "holds" if low <= truth <= high else "fails"
            line += [f"{1e3 * change['growth']:.3f}", f"{low:.3f} to {high:.3f}", holds]
            line.append(change["method"])
        print(*line, sep=" | ", file=sys.stderr, flush=True)
        yield line


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    SIMULATOR, FOLDER = Path(sys.argv[1]), Path(sys.argv[2])
    parts = islice(cracked_plates(int(sys.argv[3])), int(sys.argv[4]))
    rows = [row for part in parts for row in lines_of(*part)]
    print_table(["Part", "Truth (mm)", "Call", "Growth (mm)", "Interval", "Truth", "Method"], rows)
