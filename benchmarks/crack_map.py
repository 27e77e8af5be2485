"""Whether the map of the least crack is true, on parts of an independent simulator.

python benchmarks/crack_map.py SIMULATOR FOLDER SEED NUMBER:COUNT ... Each number is that of a sound
part of the seed. It is inspected, and is then simulated so many times again, with a smooth crack
of its `crack_sensitivity` at a random place that its map calls covered. FOLDER keeps all captures
and lines, so a run goes on after a kill.
"""

import json
import logging
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import shapely
import tomli_w

import dolfinx_fwi as fwi
from dolfinx_fwi.thresholds import LIKELY_TILTS

from common import print_table

# In wavelengths: a flaw that is reported this near to the crack is the crack.
REACH = 1.0
# In wavelengths: the simulator's mesh needs this much metal between a tip and a face.
LIGAMENT = 0.15


def inspected(path: Path) -> fwi.Inspection:
    truth, drawing = json.loads(path.with_suffix(".json").read_text()), path.with_suffix(".toml")
    case = fwi.load_case(drawing) if drawing.exists() else fwi.Case()
    # Rules with no limit allow no flaw, and ask for the crack that the capture itself promises.
    (rules := path.with_suffix(".rules")).touch()
    return fwi.inspect(
        fwi.read_capture(path),
        None if "outline" in truth else truth["thickness"] / 1e3,
        case=case.updated(inversion={"iterations": 0}),
        accept=rules,
        checkpoint=path.with_suffix(".checkpoint"),
        resume=True,
    )


def metal_of(truth: dict) -> shapely.Polygon:
    """The part that was simulated, in mm."""
    if "outline" in truth:
        return shapely.Polygon(truth["outline"][0], truth["outline"][1:])
    x, top, wall = (truth["faces"][name] for name in ("offset", "top", "wall"))
    return shapely.Polygon([*zip(x, top, strict=True), *zip(x[::-1], wall[::-1], strict=True)])


def random_crack(sound: fwi.Inspection, truth: dict, random: np.random.Generator) -> list:
    """Its two ends in mm. In a plate, one that would reach the wall starts from it."""
    height, metal = 1e3 * sound.crack_sensitivity, metal_of(truth)
    within = metal.buffer(-LIGAMENT * truth["wavelength"])
    while True:
        x, depth = random.uniform(metal.bounds[:2], metal.bounds[2:]).tolist()
        lean = height * float(np.tan(np.radians(random.uniform(*np.sort(LIKELY_TILTS)[[0, -1]]))))
        least = sound._cracks.at(np.array(x / 1e3), np.array(depth / 1e3))
        if not (least <= sound.crack_sensitivity and shapely.contains_xy(metal, x, depth)):
            continue
        ends = [[x - lean / 2, depth + height / 2], [x + lean / 2, depth - height / 2]]
        if within.contains(shapely.LineString(ends)):
            return ends
        if "faces" in truth:
            wall = float(np.interp(x, truth["faces"]["offset"], truth["faces"]["wall"]))
            if depth > wall - height and shapely.contains_xy(within, x + lean, wall - height):
                return [[x, "wall"], [x + lean, wall - height]]


def line_of(sound_path: Path, sound: fwi.Inspection, spec: dict, count: int) -> list:
    """Simulate and inspect the part with one crack."""
    name, folder = f"{sound_path.stem}_crack_{count}", sound_path.parent
    truth = json.loads(sound_path.with_suffix(".json").read_text())
    crack = random_crack(sound, truth, np.random.default_rng([count, *name.encode()]))
    (specs := folder / f"{name}.spec").write_text(tomli_w.dumps({name: spec | {"cracks": [crack]}}))
    maker = SIMULATOR / ("make_parts.py" if "outline" in spec else "make_field.py")
    path = folder / f"{name}.mfmc"
    if not path.with_suffix(".json").exists():
        subprocess.run([sys.executable, "-B", maker, specs, folder, name], check=True)
    if sound_path.with_suffix(".toml").exists():
        path.with_suffix(".toml").write_text(sound_path.with_suffix(".toml").read_text())
    result = inspected(path)
    (true,) = json.loads(path.with_suffix(".json").read_text())["flaws"]
    lines = shapely.MultiLineString(true["lines"])
    gaps = [lines.distance(shapely.LineString(1e3 * np.array(e.outline))) for e in result.flaws]
    is_found = min(gaps, default=np.inf) < REACH * truth["wavelength"]
    figures = [f"{true[key]:.2f}" for key in ("offset", "top", "height")]
    return [name, *figures, "found" if is_found else "not found", result.verdict, result.decision]


def lines_of(number: int, counts: int) -> list[list]:
    name, spec = runpy.run_path(str(SIMULATOR / "draw.py"))["drawn"](SEED, number)
    draw = [sys.executable, "-B", SIMULATOR / "draw.py", str(SEED), FOLDER, str(number)]
    subprocess.run(draw, check=True)
    sound, lines = inspected(path := FOLDER / f"{name}.mfmc"), []
    figures = sound.verdict, sound.decision, sound.crack_sensitivity, *sound.reasons
    print(name, *figures, sep=" | ", file=sys.stderr, flush=True)
    for count in range(counts if sound.crack_sensitivity else 0):
        kept = FOLDER / f"{name}_crack_{count}.line"
        if not kept.exists():
            kept.write_text(json.dumps(line_of(path, sound, spec, count)))
        lines.append(json.loads(kept.read_text()))
        print(*lines[-1], sep=" | ", file=sys.stderr, flush=True)
    return lines


if __name__ == "__main__":
    if len(sys.argv) < 5:
        sys.exit(__doc__)
    logging.getLogger("dolfinx_fwi").handlers = [logging.NullHandler()]
    SIMULATOR, FOLDER, SEED = Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3])
    rows = [row for each in sys.argv[4:] for row in lines_of(*map(int, each.split(":")))]
    heading = ["Part", "Offset (mm)", "Top (mm)", "Height (mm)", "Crack", "Verdict", "Decision"]
    print_table(heading, rows)
