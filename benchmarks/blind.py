"""`inspect` with its defaults on seeded plates that it has never seen, beside sizing from TFM.

mpirun -n 2 python benchmarks/blind.py SEED [NUMBER ...]. The ranks share the plates. Captures are
kept in out/benchmarks, so a second run only inspects.
"""

import sys
import time
from collections import defaultdict

import numpy as np
from blind_plates import PLATES, Plate, draw_plate, record
from mpi4py import MPI
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

import dolfinx_fwi as fwi

from common import OUTPUT, print_table

MEASURES = ("offset", "top", "height", "width")
# In wavelengths: a call is of a flaw if their outlines' boxes are no further apart.
NEAR = 0.5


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
    drawing = fwi.Case()
    if regions := plate.case.specimen.regions:
        box = {name: getattr(plate.case.specimen, name) for name in ("size", "origin", "absorbing")}
        drawing = fwi.Case(specimen=box | {"regions": regions}, array={"center": 0})
    result = fwi.inspect(capture, plate.thickness, case=drawing, comm=MPI.COMM_SELF)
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
    image = pairs and fwi.image(result.case, capture, view="all", comm=MPI.COMM_SELF)
    tfm = [(heights_from_tfm(plate, image, plate.flaws[t]), truths[t][2]) for t, _ in pairs]
    errors = [(calls[c] - truths[t]) / unit for t, c in pairs]
    halves = [[result.flaws[c].uncertainty[name] / unit for name in MEASURES] for _, c in pairs]
    row = [
        plate.seed[1],
        plate.kind,
        ", ".join(flaw.shape for flaw in result.flaws) or result.verdict,
        ", ".join(f"{truth[2] / unit:.2f}" for truth in truths),
        ", ".join(f"{e[2]:+.2f} ± {h[2]:.2f}" for e, h in zip(errors, halves, strict=True)),
        f"{seconds:.0f}",
    ]
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return {
        "row": row,
        "missed": len(truths) - len(pairs),
        "false": len(calls) - len(pairs),
        "undecided": result.verdict == "inconclusive",
        "errors": errors,
        "halves": halves,
        "tfm": [{name: (h - true) / unit for name, h in each.items()} for each, true in tfm],
    }


def report(outcomes: list[dict]) -> None:
    """A row for each plate, and then the figures of all."""
    heading = ["Plate", "Truth", "Found", "Height (λ)", "Error (λ)", "Seconds"]
    print_table(heading, sorted(each["row"] for each in outcomes))
    errors, halves = (
        np.reshape([row for each in outcomes for row in each[name]], (-1, len(MEASURES)))
        for name in ("errors", "halves")
    )
    if not len(errors):
        return
    tfm = defaultdict(list)
    for name, error in (item for each in outcomes for one in each["tfm"] for item in one.items()):
        tfm[name].append(error)
    best, name = min((np.sqrt(np.mean(np.square(each))), name) for name, each in tfm.items())
    held = np.abs(errors) <= halves
    figures = {
        "Flaws found": len(errors),
        "Flaws missed": sum(each["missed"] for each in outcomes),
        "False calls": sum(each["false"] for each in outcomes),
        "Inconclusive plates": sum(each["undecided"] for each in outcomes),
        "RMS height error (λ)": f"{np.sqrt(np.mean(errors[:, 2] ** 2)):.3f}",
        "Median height error (λ)": f"{np.median(np.abs(errors[:, 2])):.3f}",
        f"RMS height error of the best TFM: {name} (λ)": f"{best:.3f}",
        "Height intervals that hold the truth (%)": f"{100 * held[:, 2].mean():.0f}",
        "All intervals that hold the truth (%)": f"{100 * held.mean():.0f}",
        "Median half-width of a height (λ)": f"{np.median(halves[:, 2]):.3f}",
    }
    print_table(["Figure", "Value"], list(figures.items()))


if __name__ == "__main__":
    seed, *numbers = map(int, sys.argv[1:] or sys.exit(__doc__))
    world, numbers = MPI.COMM_WORLD, numbers or range(PLATES)
    # Each rank takes every kind in turn, since some kinds take longer.
    mine = [n for k, n in enumerate(numbers) if (k + k // 6) % world.size == world.rank]
    report(world.allreduce([examine(draw_plate(seed, number)) for number in mine]))
