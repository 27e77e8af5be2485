"""A spherical void in a block, found with a matrix array from conforming data."""

import dolfinx_fwi as fwi

from common import Demo, print_table

demo = Demo(__file__, __doc__)
case = fwi.sample_case("sphere")
if demo.quick:
    case = case.updated(
        array={"elements": (2, 2), "pitch": 0.012},
        mesh={"cell_size": 0.001},
        reference={"cell_size": 0.0025, "degree": 2},
        time={"duration": 12e-6},
        inversion={"iterations": 4},
    )
result = fwi.invert(case, fwi.simulate(case))
fwi.write_report(result, demo.folder, truth=case.truth, overwrite=True)

volume = sum(defect.volume or 0 for defect in result.defects)
figures = [f"{100 * result.misfit[-1]:.1f}", f"{result.iou(case.truth):.2f}", f"{1e9 * volume:.0f}"]
print_table(["misfit (%)", "IoU", "volume (mm³)"], [figures])
