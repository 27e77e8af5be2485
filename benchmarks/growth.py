"""How the time and the memory of `inspect` grow with the thickness and with a scan's length.

python benchmarks/growth.py. The captures come from the fit's own model, so they test no accuracy.
"""

import json
import resource
import subprocess
import sys
import tempfile

import numpy as np

import dolfinx_fwi as fwi
from dolfinx_fwi.background.traces import plate_traces, pulse_synthesis
from dolfinx_fwi.case.firing import stated_pairs
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.scattering.echoes import Echoes
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.scattering.sides import Side

from common import print_table, seconds

WAVELENGTH, FREQUENCY, ELEMENTS = 0.002, 2.96e6, 16
# The thickness in wavelengths, and the number of positions.
CASES = {"Plate": (6, 2), "Ten times the thickness": (60, 2), "Ten times the positions": (6, 20)}


def record(thickness: float, positions: int) -> fwi.Capture:
    """A hole of half a wavelength under the middle of the scan."""
    case = fwi.Case(
        specimen={"size": (1, thickness), "origin": (-0.5, 0), "material": "steel"},
        array={
            "elements": ELEMENTS,
            "pitch": WAVELENGTH / 2,
            "width": 0.4 * WAVELENGTH,
            "scan": 2 * WAVELENGTH * (np.arange(positions) - (positions - 1) / 2),
        },
        pulse={"frequency": FREQUENCY, "cycles": 3},
    )
    experiment, pulse = stated_experiment(case)
    plate, layout, centre = experiment.plate, experiment.layout, 0.6j * thickness
    times = np.arange(0, 4.2 * thickness / plate.speed + 5 / FREQUENCY, 1 / (8 * FREQUENCY))
    tx, rx = pairs = stated_pairs(case, len(layout.centers), 0)
    direct, wall = plate_traces(plate, layout, pulse, times, 2 * FREQUENCY, pairs)
    omega, synthesis = pulse_synthesis(layout, pulse, times, 2 * FREQUENCY, pairs)
    box = [0, centre.imag] + WAVELENGTH / 2 * np.array([[-1], [1]])
    echoes = Echoes(Scene(plate, layout, box, WAVELENGTH, WAVELENGTH, times[-1], pairs), omega)
    hole = (echoes.response([Side(centre, centre, (WAVELENGTH / 4,))]) @ synthesis).real
    noise = 0.01 * np.abs(wall).max() * np.random.default_rng(0).standard_normal(wall.shape)
    return fwi.Capture(
        traces=(direct + wall + hole + noise).astype(np.float32),
        tx=tx,
        rx=rx,
        time_step=times[1],
        positions=layout.probe_positions(),
        widths=np.full((len(layout.centers), 2), 0.4 * WAVELENGTH),
        probes=layout.probes,
        frequency=FREQUENCY,
        wave_speed=plate.speed,
    )


def measure(path: str, thickness: str) -> None:
    """Runs in a process of its own, so that the peak is this case's."""
    capture, found = fwi.read_capture(path, frame="all"), []
    time = seconds(lambda: found.extend(fwi.inspect(capture, float(thickness)).flaws))
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([time, peak, capture.traces.nbytes, [flaw.height for flaw in found]]))


def main() -> None:
    rows, first = [], 0.0
    for name, (wavelengths, positions) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            fwi.write_mfmc(record(wavelengths * WAVELENGTH, positions), path := f"{folder}/a.mfmc")
            command = [sys.executable, __file__, path, str(wavelengths * WAVELENGTH)]
            time, peak, data, heights = json.loads(subprocess.check_output(command))
        first = first or time
        sizes = [f"{each / 1e6:.1f}" for each in (data, peak)]
        found = ", ".join(f"{height / WAVELENGTH:.2f}" for height in heights)
        rows.append([name, f"{time:.0f}", f"{time / first:.1f}", *sizes, found])
    print_table(["", "Seconds", "Ratio", "Samples (MB)", "Peak (MB)", "Heights (λ)"], rows)


if __name__ == "__main__":
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
