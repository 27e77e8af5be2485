"""An unknown ellipse in a part whose bore and wavy back wall are immersed in the grid."""

import dolfinx_fwi as fwi

from common import Demo, draw, panels, print_table

demo = Demo(__file__, __doc__)
case = demo.sample("ellipse")
history: list[fwi.Result] = []
result = fwi.invert(case, fwi.simulate(case), callback=history.append)
fwi.write_report(result, demo.folder, truth=case.truth, overwrite=True)

figure, (row,) = panels(1, 3, (5.5, 2.8))
rows = []
for iteration, axes in zip((1, 2, 5) if demo.quick else (5, 10, 25), row, strict=True):
    stage = history[min(iteration, result.iterations)]
    rows.append([iteration, f"{100 * stage.misfit[-1]:.1f}", f"{stage.iou(case.truth):.2f}"])
    draw(stage, axes, {"title": f"iteration {iteration}"}, truth=case.truth)
print_table(["iteration", "misfit (%)", "IoU"], rows)
demo.save(figure, "ellipse.png")
