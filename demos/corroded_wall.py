"""A corroded back wall, fitted to a simulated capture and drawn beside the truth."""

import numpy as np
import pyvista

import dolfinx_fwi as fwi

from common import Demo, print_table

demo = Demo(__file__, __doc__)
# In mm, of a plate of 18. A caliper at its sound ends reads the thickness that sets the speed.
losses, caliper = [0.2, 0.2, 0.2, 0.2, 0.9, 2.6, 1.5, 1.9, 0.5, 0.2, 0.2, 0.2], 17.8
wall = fwi.BelowSpline(points=np.column_stack([np.linspace(0, 44, len(losses)), losses]) / 1e3)
# The plate is twice as long as the array, since the slopes send their echoes far to the sides.
case = fwi.sample_case("crack").updated(truth=[wall], specimen={"size": ["44 mm", "18 mm"]})
if demo.quick:
    case = case.updated(
        pulse={"frequency": 1.5e6}, reference={"cell_size": 0.0013}, time={"duration": 1.8e-5}
    )

result = fwi.inspect(fwi.simulate(case), f"{caliper} mm")
fwi.write_report(result, demo.folder, truth=case.truth, overwrite=True)
offsets, depths, halves = (
    1e3 * np.array([*result.wall.values()])[:, np.abs(result.wall["offset"]) < 0.014]
)
truth = 18 - 1e3 * wall.spline()((offsets + 22) / 1e3)
error = np.sqrt(np.mean((depths - truth)[np.abs(offsets) < 10] ** 2))
print_table(
    ["Thinnest (mm)", "True (mm)", "RMS error under the array (mm)"],
    [[f"{1e3 * result.thinnest['thickness']:.2f}", f"{truth.min():.2f}", f"{error:.3f}"]],
)

with demo.scene("wall.png") as plotter:
    band = np.broadcast_arrays(offsets[:, None], -depths[:, None] + np.outer(halves, [-1, 1]), 0.0)
    plotter.add_mesh(pyvista.StructuredGrid(*np.array(band)), color="lightskyblue")
    for heights, colour in (
        (-truth, "seagreen"),
        (-depths, "navy"),
        (0 * depths - caliper, "grey"),
    ):
        line = pyvista.lines_from_points(np.column_stack([offsets, heights, 0 * offsets + 0.01]))
        plotter.add_mesh(line, color=colour, line_width=2)
    plotter.add_text("navy: fitted, in its interval; green: true; grey: nominal", font_size=10)
    plotter.view_xy()
    plotter.camera.zoom(1.6)
