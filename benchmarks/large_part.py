"""The time and the memory of `inspect` on drawn parts that grow to 30 by 30 wavelengths.

python benchmarks/large_part.py. The captures are closed forms, so they test no accuracy.
"""

import tempfile
from pathlib import Path

import numpy as np

import dolfinx_fwi as fwi
from dolfinx_fwi.background.traces import plate_traces
from dolfinx_fwi.case.file import case_text
from dolfinx_fwi.planning.experiment import stated_experiment

from common import inspected, print_table

WAVELENGTH, FREQUENCY = 0.002, 2.96e6
# The side of the square in wavelengths, and the number of elements.
PARTS = [(9.5, 16), (30, 64)]


def drawing(side: float) -> fwi.Case:
    corners = side * np.array([(-5, 0), (5, 0), (5, -1), (-5, -1)])
    specimen = {"origin": (-side / 2, -side), "size": (side, side), "material": "steel"}
    specimen |= {"absorbing": ["left", "right"], "known": [~fwi.Polygon(points=corners)]}
    return fwi.Case(specimen=specimen)


def record(side: float, elements: int) -> fwi.Capture:
    array = {"elements": elements, "pitch": 0.4 * WAVELENGTH, "width": 0.35 * WAVELENGTH}
    case = drawing(side).updated(array=array, pulse={"frequency": FREQUENCY, "cycles": 2})
    experiment, pulse = stated_experiment(case)
    plate, layout, pairs = experiment.plate, experiment.layout, np.triu_indices(elements)
    times = np.arange(0, 3.2 * side / plate.speed + 5 / FREQUENCY, 1 / (8 * FREQUENCY))
    direct, wall = plate_traces(plate, layout, pulse, times, 2 * FREQUENCY, pairs)
    noise = 0.004 * np.abs(wall).max() * np.random.default_rng(0).standard_normal(wall.shape)
    return fwi.Capture(
        traces=(direct + wall + noise).astype(np.float32),
        tx=pairs[0],
        rx=pairs[1],
        time_step=times[1],
        positions=layout.probe_positions(),
        widths=np.full((elements, 2), array["width"]),
        frequency=FREQUENCY,
    )


def row(wavelengths: float, elements: int) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        capture, case = Path(folder, "part.mfmc"), Path(folder, "part.toml")
        fwi.write_mfmc(record(wavelengths * WAVELENGTH, elements), capture)
        case.write_text(case_text(drawing(wavelengths * WAVELENGTH)), encoding="utf-8")
        seconds, peak, summary = inspected(capture, None, 2, case)
    outcome = " ".join([summary["reasons"][0], *summary["warnings"]])
    return [wavelengths, elements, f"{seconds:.0f}", f"{peak / 1e9:.2f}", outcome]


if __name__ == "__main__":
    heading = ["Side (λ)", "Elements", "Seconds", "Peak of a rank (GB)", "Result"]
    print_table(heading, [row(*part) for part in PARTS])
