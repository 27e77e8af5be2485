"""`inspect` with its defaults on seeded parts that it has never seen, beside sizing from TFM.

mpirun -n 2 python benchmarks/blind.py SEED [NUMBER ...]. The ranks share the parts. Captures and
outcomes are kept in out/benchmarks/blind until the code changes, so a run can be made in pieces.
"""

import json
import logging
import sys
import time
from collections import defaultdict

import matplotlib.pyplot as plt
import numpy as np
from blind_parts import MEASURED, PARTS, SIMULATED, draw_part
from blind_plates import Plate, record
from detection import detection_sizes, probability
from mpi4py import MPI
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

import dolfinx_fwi as fwi
from dolfinx_fwi.runtime.sharing import shared_map

from common import OUTPUT, ROOT_RANK, package_digest, print_table

MEASURES = ("offset", "top", "height", "width")
# In wavelengths: a call is of a flaw if their outlines' boxes are no further apart.
NEAR = 0.5
# The defaults were chosen with this seed's parts in view.
DEVELOPMENT_SEED = 7


def capture_of(plate: Plate) -> fwi.Capture:
    """By way of a file, so that nothing but the capture reaches the inspection."""
    path = OUTPUT / "blind" / "{}-{}.mfmc".format(*plate.seed)
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        fwi.write_mfmc(record(plate), path)
    return fwi.read_capture(path)


def measures_of(line: np.ndarray) -> np.ndarray:
    """In the order of `MEASURES`."""
    x, depth = line.real, line.imag
    return np.array([(x.min() + x.max()) / 2, depth.min(), np.ptp(depth), np.ptp(x)])


def gap(first: np.ndarray, second: np.ndarray) -> float:
    """Between the boxes of two sets of measures."""
    across = abs(first[0] - second[0]) - (first[3] + second[3]) / 2
    return max(across, first[1] - second[1] - second[2], second[1] - first[1] - first[2])


def heights_from_tfm(plate: Plate, image: fwi.Image, line: np.ndarray) -> dict[str, float]:
    """By view and method. TFM is told where the flaw is, and whether it breaks the wall."""
    x, depth = image.axes[0], image.axes[1].max() - image.axes[1]
    depth += plate.thickness - depth.max()
    (offset, top, height, width), reach = measures_of(line), plate.wavelength
    window = np.outer(
        np.abs(x - offset) < width / 2 + reach,
        np.abs(depth - top - height / 2) < height / 2 + reach,
    )
    breaks, heights = np.isclose(top + height, plate.thickness, atol=0), {}
    for view, levels in image.views.items():
        inside = np.where(window, levels, -np.inf)
        bright = depth[(inside >= inside.max() - 6).any(axis=0)]
        heights[f"{view}, -6 dB"] = (plate.thickness if breaks else bright.max()) - bright.min()
        peaks = np.argwhere(window & (levels == ndimage.maximum_filter(levels, 5)))
        tips = [depth[j] for i, j in sorted(peaks, key=lambda peak: -levels[*peak])]
        if breaks:
            tips = [plate.thickness, *(d for d in tips if d < plate.thickness - 0.3 * reach)]
        heights[f"{view}, tip echoes"] = np.ptp(tips[:2] or [0])
    return heights


def examine(plate: Plate) -> dict:
    """Errors and half-widths are in wavelengths."""
    capture, started = capture_of(plate), time.monotonic()
    result = fwi.inspect(capture, plate.thickness, case=plate.told, comm=MPI.COMM_SELF)
    seconds, unit = time.monotonic() - started, plate.wavelength
    truths = [measures_of(line) for line in plate.flaws]
    calls = [np.array([getattr(flaw, name) for name in MEASURES]) for flaw in result.flaws]
    apart = np.reshape(
        [np.abs(t - c).sum() for t in truths for c in calls], (len(truths), len(calls))
    )
    pairs = [
        (t, c)
        for t, c in zip(*linear_sum_assignment(apart), strict=True)
        if gap(truths[t], calls[c]) < NEAR * unit
    ]
    plain = result.case.updated(specimen={"weld": None, "cladding": None})
    image = pairs and fwi.image(plain, capture, view="all", comm=MPI.COMM_SELF)
    tfm = [(heights_from_tfm(plate, image, plate.flaws[t]), truths[t][2]) for t, _ in pairs]
    errors = [((calls[c] - truths[t]) / unit).tolist() for t, c in pairs]
    halves = [[result.flaws[c].halves(name) for name in MEASURES] for _, c in pairs]
    halves = (np.array(halves) / unit).tolist()
    row = [
        plate.seed[1],
        plate.kind,
        ", ".join(flaw.shape for flaw in result.flaws) or result.verdict,
        ", ".join(f"{truth[2] / unit:.2f}" for truth in truths),
        ", ".join(f"{e[2]:+.2f} ± {max(h[2]):.2f}" for e, h in zip(errors, halves, strict=True)),
        f"{seconds:.0f}",
    ]
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return {
        "row": row,
        "heights": [truth[2] / unit for truth in truths],
        "hits": [any(t == number for t, _ in pairs) for number in range(len(truths))],
        "false": len(calls) - len(pairs),
        "undecided": result.verdict == "inconclusive",
        "errors": errors,
        "halves": halves,
        "tfm": [{name: (h - true) / unit for name, h in each.items()} for each, true in tfm],
    }


def outcome_of(job: tuple[int, int]) -> dict:
    """That of a seed's part as it was kept for this code, or else a new one."""
    path, digest = OUTPUT / "blind" / "{}-{}.json".format(*job), package_digest()
    kept = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
    if kept.get("digest") != digest:
        kept = examine(draw_part(*job)) | {"digest": digest}
        path.write_text(json.dumps(kept), encoding="utf-8")
    return kept


def error_of_tfm(outcomes: list[dict]) -> float:
    """Its RMS height error, with the view and the method that did best on the development seed.

    They are chosen for each kind of part, or else for all kinds. If that seed has not been run, TFM
    gets the one that does best on these outcomes themselves.
    """
    paths = (OUTPUT / "blind").glob(f"{DEVELOPMENT_SEED}-*.json")
    earlier = [json.loads(path.read_text(encoding="utf-8")) for path in paths]
    squares: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for each in earlier or outcomes:
        for name, error in (item for flaw in each["tfm"] for item in flaw.items()):
            for kind in (each["row"][1], "any") if earlier else ("any",):
                squares[kind][name].append(error**2)
    best = {kind: min(own, key=lambda name: np.mean(own[name])) for kind, own in squares.items()}
    errors = [flaw[best.get(e["row"][1], best["any"])] for e in outcomes for flaw in e["tfm"]]
    return float(np.sqrt(np.mean(np.square(errors))))


def draw_detection(
    name: str, heights: np.ndarray, hits: np.ndarray, a50: float, a90: float
) -> None:
    """The hits, the misses and their curve, into a picture in out/benchmarks."""
    figure, axes = plt.subplots(figsize=(5, 2.8), layout="constrained")
    sizes = np.geomspace(heights.min(), heights.max())
    axes.semilogx(sizes, probability(sizes, a50, a90), heights, hits, "k|")
    ticks = [each for each in (0.05, 0.1, 0.2, 0.5, 1, 2) if sizes[0] < each < sizes[-1]]
    axes.set_xticks(ticks, map(str, ticks))
    axes.minorticks_off()
    axes.set(xlabel="height (λ)", ylabel="probability of detection")
    figure.savefig(OUTPUT / f"detection_{name}.png", dpi=100)


def report(name: str, outcomes: list[dict]) -> None:
    """A row for each part, and then the figures of all."""
    heading = ["Part", "Truth", "Found", "Height (λ)", "Error (λ)", "Seconds"]
    print_table(heading, sorted(each["row"] for each in outcomes))
    errors, halves, heights, hits = (
        np.array([row for each in outcomes for row in each[key]])
        for key in ("errors", "halves", "heights", "hits")
    )
    if not len(errors):
        return
    sound = [each for each in outcomes if not each["heights"]]
    held = (errors <= halves[..., 0]) & (-errors <= halves[..., 1])
    a50, a90, a90_95 = detection_sizes(heights, hits)
    draw_detection(name, heights, hits, a50, a90)
    figures = {
        "Flaws found": f"{hits.sum()} of {len(hits)}",
        "Highest flaw missed (λ)": f"{heights[~hits].max(initial=0):.2f}",
        "a50, a90 and a90/95 (λ)": f"{a50:.2f}, {a90:.2f}, {a90_95:.2f}",
        "Sound parts with a false call": f"{sum(e['false'] > 0 for e in sound)} of {len(sound)}",
        "False calls beside flaws": sum(each["false"] for each in outcomes if each["heights"]),
        "Inconclusive parts": sum(each["undecided"] for each in outcomes),
        "RMS height error (λ)": f"{np.sqrt(np.mean(errors[:, 2] ** 2)):.3f}",
        "Median height error (λ)": f"{np.median(np.abs(errors[:, 2])):.3f}",
        "95 % limit of under-sizing (λ)": f"{-np.quantile(errors[:, 2], 0.05):.3f}",
        "RMS height error of the best TFM (λ)": f"{error_of_tfm(outcomes):.3f}",
        "Height intervals that hold the truth (%)": f"{100 * held[:, 2].mean():.0f}",
        "All intervals that hold the truth (%)": f"{100 * held.mean():.0f}",
        "Median half-width of a height (λ)": f"{np.median(halves[:, 2].mean(axis=1)):.3f}",
    }
    print_table([f"Of the {name} parts", "Value"], list(figures.items()))


if __name__ == "__main__":
    logging.getLogger("dolfinx_fwi").handlers = [logging.NullHandler()]
    seed, *numbers = map(int, sys.argv[1:] or sys.exit(__doc__))
    jobs = [(seed, number) for number in numbers or range(PARTS)]
    outcomes = shared_map(MPI.COMM_WORLD, outcome_of, jobs)
    if ROOT_RANK:
        # The model that fits a measured block's flaw has made its echoes, so those stand apart.
        blocks = range(SIMULATED, SIMULATED + MEASURED)
        for name, is_measured in (("simulated", False), ("measured", True)):
            if own := [each for each in outcomes if (each["row"][0] in blocks) == is_measured]:
                report(name, own)
