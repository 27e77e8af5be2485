"""The paper's circle, with the elastic waves that aluminium really carries."""

import dolfinx_fwi as fwi

from common import Demo, print_table

demo = Demo(__file__, __doc__)
case = fwi.sample_case("circle").updated(
    specimen={"shear_speed": 3100},
    array={
        "elements": 8 if demo.quick else 16,
        "pitch": "8 mm" if demo.quick else "4 mm",
        "width": "2 mm",
    },
    mesh={"cell_size": "1.4 mm" if demo.quick else "0.8 mm", "degree": 2},
    reference={"cell_size": "4 mm" if demo.quick else "2 mm", "degree": 4},
    time={"duration": "24 us" if demo.quick else "34 us"},
    inversion={
        "region": [["40 mm", "15 mm"], ["60 mm", "35 mm"]],
        "iterations": 8 if demo.quick else 30,
        "bounds": (0, 1),
        "total_variation": 0.01,
    },
    # Waves meet the hole again and again, and a box would leave those echoes out.
    solver={"box": False},
)
result = fwi.invert(case, fwi.simulate(case))
fwi.write_report(result, demo.folder, truth=case.truth, overwrite=True)
figures = [f"{100 * result.misfit[-1]:.1f}", f"{result.iou(case.truth):.2f}"]
print_table(["misfit (%)", "IoU"], [figures])
