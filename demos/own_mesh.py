"""Inversion on a Gmsh mesh of triangles, with a fixed face named by a physical group."""

import dolfinx_fwi as fwi

from common import Demo, mesh_recipe, print_table

demo = Demo(__file__, __doc__)
flaw = fwi.Ellipse(center=(0.033, 0.015), semi_axes=(0.004, 0.0015), angle=30)
inspection = fwi.Case(
    specimen={"wave_speed": 6000},
    array={"elements": 8 if demo.quick else 16, "pitch": 0.003},
    pulse={"frequency": 5e5},
    time={"duration": 35e-6},
    inversion={"iterations": 4 if demo.quick else 25},
)

# The data come from another mesh: the same part, described by shapes.
cutouts = [
    fwi.Circle(center=(0.06, 0), radius=0.014),
    fwi.Circle(center=(0.012, 0.011), radius=0.004),
]
part = {"size": (0.06, 0.03), "known": cutouts, "fixed": "left"}
capture = fwi.simulate(inspection.updated(specimen=part, truth=[flaw]))

file = mesh_recipe("bracket.geo", demo.folder / "bracket.msh", 0.8 if demo.quick else None)
case = inspection.updated(mesh={"file": file, "unit": "1 mm"}, specimen={"fixed": "clamp"})
result = fwi.invert(case, capture)
fwi.write_report(result, demo.folder, truth=(flaw,), overwrite=True)
print_table(
    ["misfit (%)", "IoU"], [[f"{100 * result.misfit[-1]:.1f}", f"{result.iou((flaw,)):.2f}"]]
)
