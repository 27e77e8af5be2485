"""`inspect` with its defaults on every public capture that has a right result, beside plain TFM.

mpirun -n 2 python benchmarks/scoreboard.py [PART_OF_A_NAME ...]. The ranks share the captures. A
line is kept in out/benchmarks/scoreboard, with its report, until the code or the capture changes.
"""

import hashlib
import json
import logging
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

import dolfinx_fwi as fwi
from dolfinx_fwi.cli.arguments import build_parser
from dolfinx_fwi.cli.convert import converted
from dolfinx_fwi.runtime.sharing import shared_map

from common import OUTPUT, package_digest, print_table
from known_captures import DATA, KnownCapture, KnownFlaw, known_captures

FOLDER = OUTPUT / "scoreboard"
# In wavelengths: a height that is further off is a wrong size.
HEIGHT_TOLERANCE = 0.25
# A peak of plain TFM counts within 12 dB of the strongest, and 20 dB over the median.
TFM_RANGE, TFM_CONTRAST = 0.25, 10.0
# In wavelengths: plain TFM is not read this close to the surface and to the wall.
DEAD_ZONES = 3.0, 1.5
OUTCOMES = (
    "missed",
    "false call",
    "inconclusive",
    "wrong size",
    "interval fails",
    "not sized",
    "right",
)


def read(known: KnownCapture) -> fwi.Capture:
    """As `inspect` would read it, after `convert` where it needs that."""
    if not known.conversion:
        return fwi.read_capture(DATA / known.file, frame="all")
    words = ["convert", str(DATA / known.file), *known.conversion, "-o", "unused.mfmc"]
    return converted(build_parser().parse_args(words))


def case_of(known: KnownCapture) -> fwi.Case | None:
    """What its user knows beforehand: the case beside it, or that of all in its folder."""
    path = DATA / known.file
    cases = (path.with_suffix(".toml"), path.with_name("case.toml"))
    return next((fwi.load_case(each) for each in cases if each.exists()), None)


def matches(known: KnownCapture, boxes: list[np.ndarray]) -> list[tuple[KnownFlaw, int]]:
    """Known flaws, each with the number of the box, (2, offset and depth) in mm, that holds it."""
    gaps = np.zeros((len(known.flaws), len(boxes)))
    for row, flaw in enumerate(known.flaws):
        for column, (low, high) in enumerate(boxes):
            place = np.array([low[0] if flaw.offset is None else flaw.offset, flaw.depth])
            gaps[row, column] = np.linalg.norm(place - place.clip(low, high))
    rows, columns = linear_sum_assignment(np.minimum(gaps, 2 * known.reach))
    pairs = zip(rows, columns, strict=True)
    return [(known.flaws[row], column) for row, column in pairs if gaps[row, column] < known.reach]


def outcome_of(known: KnownCapture, result: fwi.Inspection, wavelength: float) -> tuple[str, str]:
    """The worst thing that is wrong with an inspection, and its counts."""
    flaws = [flaw for flaw in result.flaws if flaw.kind != "wall loss"]
    outlines, losses = (
        [1e3 * np.array(flaw.outline) for flaw in flaws],
        len(result.flaws) - len(flaws),
    )
    pairs = matches(known, [np.array([each.min(axis=0), each.max(axis=0)]) for each in outlines])
    others = len(outlines) - len(pairs)
    found = len(pairs) + min(others, known.unlisted) + min(losses, known.has_wall_loss)
    present = len(known.flaws) + known.unlisted + known.has_wall_loss
    false_calls = (0 if known.unlisted else others) + losses * (not known.has_wall_loss)
    sized = [(truth.height / 1e3, flaws[n]) for truth, n in pairs if truth.height]
    errors = np.array([abs(flaw.height - height) for height, flaw in sized if flaw.is_sized])
    ranges = [(height, *flaw.interval["height"]) for height, flaw in sized]
    faults = {
        "missed": found < present and result.verdict != "inconclusive",
        "false call": false_calls > 0,
        "inconclusive": result.verdict == "inconclusive",
        "wrong size": np.any(errors > HEIGHT_TOLERANCE * wavelength),
        "interval fails": any(not low < height < high for height, low, high in ranges),
        "not sized": not all(flaw.is_sized for _, flaw in sized),
        "right": True,
    }
    return next(name for name in OUTCOMES if faults[name]), f"{found}/{present} +{false_calls}"


def plain_tfm(
    known: KnownCapture, capture: fwi.Capture, result: fwi.Inspection, wavelength: float
) -> str:
    """How many flaws have a peak of their own, and how many other peaks there are."""
    top = result.case.specimen.box[1, 1]
    image = fwi.image(result.case.updated(data={"calibrate": "none"}), capture, comm=MPI.COMM_SELF)
    ends = result.elements[:, 0].min(), result.elements[:, 0].max()
    offsets = image.axes[0] - np.mean(ends)
    depths = top - image.axes[1]
    deepest = result.case.specimen.thickness - DEAD_ZONES[1] * wavelength
    values = image.values * ((depths > DEAD_ZONES[0] * wavelength) & (depths < deepest))
    size = [2 * round(wavelength / abs(axis[1] - axis[0])) + 1 for axis in image.axes]
    floor = max(TFM_RANGE * values.max(), TFM_CONTRAST * np.median(image.values))
    peaks = np.argwhere((values == ndimage.maximum_filter(values, size)) & (values > floor))
    # Without a calibration, the pulse's delay puts each peak up to a wavelength too deep.
    boxes = [
        1e3 * np.array([[offsets[i], depths[j] - wavelength], [offsets[i], depths[j]]])
        for i, j in peaks
    ]
    found = len(matches(known, boxes)) + min(len(boxes), known.unlisted)
    return f"{found}/{len(known.flaws) + known.unlisted} +{len(boxes) - found}"


def scored(known: KnownCapture) -> list[str]:
    """Inspect a capture, write its report, and return its line."""
    capture = read(known)
    started = time.monotonic()
    try:
        thickness = known.thickness and known.thickness / 1e3
        result = fwi.inspect(capture, thickness, case=case_of(known), comm=MPI.COMM_SELF)
    except fwi.InputError as error:
        return [known.name, "inconclusive", "", f"refused: {error}", "", ""]
    seconds = time.monotonic() - started
    fwi.write_report(result, FOLDER / known.name, overwrite=True, comm=MPI.COMM_SELF)
    wavelength = result.wave_speed / capture.frequency
    heights = [f"{flaw.kind} {flaw.in_words('height')}" for flaw in result.flaws]
    return [
        known.name,
        *outcome_of(known, result, wavelength),
        ", ".join(heights) or result.verdict,
        f"{seconds:.0f}",
        plain_tfm(known, capture, result, wavelength),
    ]


def digest_of(known: KnownCapture) -> str:
    """Of all that a line depends on: the package, this script, the capture and its truth."""
    digest = hashlib.sha256((package_digest() + repr(known)).encode())
    for path in (Path(__file__), DATA / known.file):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def line_of(job: tuple[KnownCapture, str]) -> list[str]:
    """The line that was kept under this digest, or else a new one."""
    known, digest = job
    path = FOLDER / f"{known.name}.json"
    kept = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if kept.get("digest") != digest:
        kept = {"digest": digest, "line": scored(known)}
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(kept), encoding="utf-8")
        print(*kept["line"], sep=" | ", file=sys.stderr, flush=True)
    return list(kept["line"])


if __name__ == "__main__":
    logging.getLogger("dolfinx_fwi").setLevel(logging.WARNING)
    logging.getLogger("dolfinx_fwi").handlers = [logging.NullHandler()]
    if not DATA.is_dir():
        sys.exit(f"There is no folder {DATA}. Set DOLFINX_FWI_DATA to that of the public captures.")
    parts = sys.argv[1:] or [""]
    chosen = [each for each in known_captures() if any(part in each.name for part in parts)]
    if not chosen:
        sys.exit(f"No capture's name holds {' or '.join(parts)}. Try measured, civa or hole_b1.")
    lines = shared_map(MPI.COMM_WORLD, line_of, [(each, digest_of(each)) for each in chosen])
    heading = ["Capture", "Outcome", "Found +false", "Heights (mm)", "Seconds", "Plain TFM"]
    print_table(heading, lines)
    counts = Counter(line[1] for line in lines)
    print_table(["Outcome", "Captures"], [[name, counts[name]] for name in OUTCOMES])
