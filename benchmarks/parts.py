"""`inspect` with its defaults on drawn parts whose truth is known.

mpirun -n 2 python benchmarks/parts.py CAPTURE.mfmc ... The ranks share the captures. Beside each
lie its case, as .toml, and its truth in mm, as .json. Reports go to out/benchmarks/parts.
"""

import json
import logging
import sys
import time
from pathlib import Path

import numpy as np
import shapely
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.runtime.sharing import shared_map

from common import OUTPUT, ROOT_RANK, print_table

# In wavelengths: the most by which an extent may be off, the widest half of its interval, and the
# most by which a place or a width may be off.
SIZE, INTERVAL, PLACE = 0.15, 0.45, 0.3
# A face is in view if it faces some element within this angle, with nothing in between.
FACING = np.radians(20)


def is_sized(flaw: fwi.Flaw, true: dict, wavelength: float) -> bool:
    """Whether a flaw has the true kind, extent and place. The truth is in mm."""
    low, high = 1e3 * np.array(flaw.interval["extent"])
    places = [abs(1e3 * getattr(flaw, name) - true[name]) for name in ("offset", "top", "width")]
    return (
        flaw.kind == true["kind"]
        and abs(1e3 * flaw.extent - true["extent"]) <= SIZE * wavelength
        and low <= true["extent"] <= high
        and 1e3 * flaw.uncertainty["extent"] <= INTERVAL * wavelength
        and max(places) <= PLACE * wavelength
    )


def outcome_of(result: fwi.Inspection, truth: dict) -> str:
    """In a word or two. A call is false if it lies a wavelength from every true flaw."""
    wavelength, true = truth["wavelength"], truth["flaws"]
    lines = shapely.MultiLineString([line for flaw in true for line in flaw["lines"]])
    calls = [shapely.LineString(1e3 * np.array(flaw.outline)) for flaw in result.flaws]
    if true and result.verdict == "clear":
        return "missed"
    if result.verdict == "inconclusive":
        return "inconclusive"
    if len(calls) > len(true) or any(call.distance(lines) > wavelength for call in calls):
        return "false call"
    sized = [any(is_sized(flaw, each, wavelength) for flaw in result.flaws) for each in true]
    return "right" if all(sized) else "wrong size"


def error_of_the_faces(result: fwi.Inspection, truth: dict) -> float:
    """The RMS distance of the true faces in view from the fitted ones, in wavelengths."""
    part = shapely.Polygon(truth["outline"][0], truth["outline"][1:])
    fitted = shapely.MultiLineString([1e3 * np.array([*e, e[0]]) for e in result.outline])
    elements = 1e3 * (result.elements[:, 0] - result.elements[:, 0].mean()) + 1e-3j
    gaps = []
    for ring in shapely.get_rings(shapely.segmentize(part, 0.1)):
        nodes = shapely.get_coordinates(ring) @ [1, 1j]
        for middle, side in zip((nodes[1:] + nodes[:-1]) / 2, np.diff(nodes), strict=True):
            slants = np.abs(((elements - middle) * side.conjugate()).real)
            slants /= np.abs(elements - middle) * abs(side)
            ray = middle + np.array([0.01, 1]) * (elements[slants.argmin()] - middle)
            is_clear = part.contains(shapely.LineString(np.column_stack([ray.real, ray.imag])))
            if middle.imag > 0 and slants.min() < np.sin(FACING) and is_clear:
                gaps.append(fitted.distance(shapely.Point(middle.real, middle.imag)))
    return float(np.sqrt(np.mean(np.square(gaps))) / truth["wavelength"])


def examine(path: Path) -> list[str]:
    """One row of the table."""
    capture, case = fwi.read_capture(path), fwi.load_case(path.with_suffix(".toml"))
    started = time.monotonic()
    result = fwi.inspect(capture, case=case, comm=MPI.COMM_SELF)
    seconds = time.monotonic() - started
    fwi.write_report(result, OUTPUT / "parts" / path.stem, overwrite=True, comm=MPI.COMM_SELF)
    truth = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    row = [
        path.stem,
        ", ".join(f"{flaw['extent']:.2f}" for flaw in truth["flaws"]) or "sound",
        ", ".join(flaw.in_words("extent") for flaw in result.flaws) or result.verdict,
        outcome_of(result, truth),
        f"{error_of_the_faces(result, truth):.3f}" if result.outline else "",
        f"{seconds:.0f}",
    ]
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return row


if __name__ == "__main__":
    logging.getLogger("dolfinx_fwi").handlers = [logging.NullHandler()]
    paths = [Path(name) for name in sys.argv[1:] or sys.exit(__doc__)]
    rows = shared_map(MPI.COMM_WORLD, examine, paths)
    if ROOT_RANK:
        heading = ["Part", "True extent (mm)", "Found (mm)", "Outcome", "Faces (λ)", "Seconds"]
        print_table(heading, rows)
