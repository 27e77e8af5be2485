"""The circular void, inverted with each of the four scalings."""

import numpy as np

import dolfinx_fwi as fwi

from common import LAW_NAMES, Demo, draw, panels, print_table

demo = Demo(__file__, __doc__, step="also invert with ρ at this time step; the paper's is 1e-8")
case = demo.sample("circle")
capture = fwi.simulate(case)
shown = (1, 2, 5) if demo.quick else (5, 10, 25)
runs = {name: case.updated(inversion={"scaling": key}) for key, name in LAW_NAMES.items()}
if demo.options.step:
    runs[f"ρ at {demo.options.step} s"] = case.updated(time={"step": demo.options.step})

curves, ((curve_axes,),) = panels(1, 1, (7, 4))
pictures, grid = panels(len(shown), len(runs) + 1, (3, 2.5))
columns, rows = iter(grid.T), []
for label, variant in runs.items():
    history: list[fwi.Result] = []
    result = fwi.invert(variant, capture, callback=history.append)
    stages = [history[min(n, result.iterations)] for n in shown]
    misfits = [f"{100 * stage.misfit[-1]:.1f}" for stage in stages]
    rows.append([label, *misfits, f"{result.iou(case.truth):.2f}", result.evaluations])
    curve_axes.semilogy(100 * np.array(result.misfit), ".-", label=label)
    for name in sorted(result.model.values.keys() - {"alpha"}):
        for stage, axes in zip(stages, next(columns), strict=True):
            look = {
                "title": f"{label}, iteration {stage.iterations}",
                "xlim": (42, 58),
                "ylim": (17, 33),
            }
            draw(stage, axes, look, name=name, truth=case.truth)

curve_axes.set(xlabel="iteration", ylabel="misfit (%)")
curve_axes.legend()
print_table(["scaling", *(f"misfit at {n} (%)" for n in shown), "IoU", "gradients"], rows)
demo.save(curves, "misfit.png")
demo.save(pictures, "gamma.png")
