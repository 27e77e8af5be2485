"""A crack at the toe of a T-joint, sized from a drawing that the part does not quite follow."""

from pathlib import Path

import numpy as np

import dolfinx_fwi as fwi

from common import Demo, print_table

demo = Demo(__file__, __doc__)
drawn = fwi.load_case(Path(__file__).with_suffix(".toml"))

# In mm. As it is welded, the flange is thinner, both toes lie elsewhere, and one fillet bulges.
left = [(-60, -11.8), (-9.4, -11.8), (-4, -16.7), (-4, -60), (-60, -60)]
right = [(60, -11.8), (9.5, -11.8), (7.1, -14.8), (4, -17.3), (4, -60), (60, -60)]
crack = np.array([(9.5, -11.8), (10.1, -8.8)]) / 1e3
frequency = 1.5e6 if demo.quick else 2.25e6
made = drawn.updated(
    specimen={
        "known": [fwi.Polygon(points=np.array(side) / 1e3) for side in (left, right)],
        "wave_speed": 5950,
    },
    array={"elements": 16, "pitch": "1.3 mm", "width": "1.1 mm"},
    pulse={"frequency": frequency, "cycles": 3},
    time={"duration": "16 µs"},
    mesh={"absorbing_layer": 16e3 / frequency},
    reference={"cell_size": 2e3 / frequency, "noise": 0.005},
    truth=[fwi.Crack(points=crack)],
)
capture = fwi.simulate(made)

result = fwi.inspect(capture, case=drawn)
fwi.write_report(result, demo.folder, truth=made.truth, overwrite=True)
true_extent = f"{1e3 * np.linalg.norm(crack[1] - crack[0]):.2f}"
print_table(
    ["Shape", "Extent (mm)", "True (mm)", "Tilt (°)"],
    [[f.shape, f.in_words("extent"), true_extent, f"{f.tilt:.0f}"] for f in result.flaws],
)
