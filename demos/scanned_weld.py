"""A scan along a flush weld with a root crack, from its file to a decision, and drawn in 3D.

The scan is made here. Each frame is a blend of simulated sections, as the beam would blend them.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyvista
from scipy.special import ndtr

import dolfinx_fwi as fwi

from common import WORLD, Demo, print_table

demo = Demo(__file__, __doc__)
case = fwi.sample_case("crack")
if demo.quick:
    # Horizontal shear waves are scalar, and take a fraction of the time.
    case = case.updated(
        specimen={"material": None, "wave_speed": 3240},
        array={"polarisation": "horizontal"},
        pulse={"frequency": 1.2e6},
        time={"duration": 2.6e-5},
    )
root_crack = fwi.Crack(points=[("15 mm", 0), ("15.6 mm", "3 mm")])
sound, cracked = (
    fwi.simulate(case.updated(truth=truth, reference={"noise": 0})) for truth in ([], [root_crack])
)

# The crack runs from 15 to 33 mm, and the probe loses its coupling in two frames.
across, random = 0.002 * np.arange(30), np.random.default_rng(0)
shares = ndtr((across - 0.015) / 0.002) - ndtr((across - 0.033) / 0.002)
frames = sound.traces + shares[:, None, None] * (cracked.traces - sound.traces)
frames[23:25] = 0
wall_echo = np.abs(sound.traces[:, sound.times > 0.6 * sound.times[-1]]).max()
frames += 0.01 * wall_echo * random.standard_normal(frames.shape)
firsts = sound.elements * np.arange(len(across))[:, None]
capture = replace(
    sound,
    traces=np.vstack(frames),
    tx=(firsts + sound.tx).ravel(),
    rx=(firsts + sound.rx).ravel(),
    positions=np.vstack([sound.positions + np.array([0, place, 0]) for place in across]),
    widths=np.tile(sound.widths, (len(across), 1)),
    probes=np.repeat(np.arange(len(across)), sound.elements),
)
path = demo.folder / "weld.mfmc"
if WORLD.rank == 0:
    fwi.write_mfmc(capture, path, overwrite=True)
WORLD.Barrier()

drawing = fwi.Case(specimen={"weld": {"center": 0}})
rules = Path(__file__).with_name("made_up_rules.toml")
scan = fwi.inspect_scan(path, "18 mm", case=drawing, accept=rules)
fwi.write_report(scan, demo.folder, record={"part": "Simulated weld"}, overwrite=True)
sizes = {"Along the part": "across", "Length": "length", "Height": "height"}
print_table(
    ["Flaw", *(f"{name} (mm)" for name in sizes), "Decision"],
    [[flaw.shape, *map(flaw.in_words, sizes.values()), scan.decision] for flaw in scan.flaws],
)

with demo.scene("weld.png") as plotter:
    plate = pyvista.Box((-14, 14, 0, 1e3 * across[-1], -18, 0))
    plotter.add_mesh(plate, color="lightsteelblue", opacity=0.15, show_edges=True)
    for low, high in 1e3 * np.reshape(scan.gaps, (-1, 2)):
        plotter.add_mesh(pyvista.Box((-14, 14, low, high, -18, 0)), color="grey", opacity=0.4)
    for flaw in scan.flaws:
        places, heights = np.transpose(flaw.profile)
        offsets, depths = np.transpose(flaw.outline)
        bottom = flaw.top + flaw.height
        lifts = np.outer(bottom - depths, heights / flaw.height)
        grid = np.broadcast_arrays(offsets[:, None], places, lifts - bottom)
        plotter.add_mesh(pyvista.StructuredGrid(*(1e3 * np.array(grid))), color="crimson")
    plotter.show_grid(
        xtitle="offset (mm)",
        ytitle="along the part (mm)",
        ztitle="mm",
        font_size=10,
        n_zlabels=2,
        fmt="%.0f",
    )
