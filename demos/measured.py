"""From a measured capture to a sized defect, beside TFM.

The capture is contact_notch_aluminium.mat, from the example data of the arim project.
"""

import sys

import dolfinx_fwi as fwi

from common import Demo, print_table

demo = Demo(
    __file__, __doc__, data="the capture", wall="a later window to add afterwards, as in 12us,17us"
)
if not demo.options.data:
    sys.exit("Name the capture with --data.")
case, capture = fwi.sample_case("notch"), fwi.read_capture(demo.options.data)
if demo.quick:
    case = case.updated(mesh={"cell_size": 0.0005, "degree": 2}, inversion={"iterations": 1})

tfm = fwi.image(case, capture, "tfm")
result = fwi.invert(case, capture)
if demo.options.wall:
    windows = [*case.data.window, demo.options.wall.split(",")]
    result = fwi.invert(case.updated(data={"window": windows}), capture, start=result.model)
fwi.write_report(result, demo.folder, overwrite=True)


def row(name: str, place: tuple[float, ...], size: tuple[float, ...]) -> list[str]:
    x, y = place - result.elements.mean(axis=0)
    return [name, *(f"{1e3 * length:.2f}" for length in (x, -y, *size))]


rows = [row("TFM, -6 dB", tfm.peak, tfm.size)]
rows += [row("γ < 0.5", each.centroid, (each.length, each.width)) for each in result.defects]
print_table(["mm", "offset", "depth", "length", "width"], rows)
