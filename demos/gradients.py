"""Gradients as γ falls in the true void: do they still ask for less material there?"""

import numpy as np

import dolfinx_fwi as fwi

from common import LAW_NAMES, Demo, draw, panels, print_table

demo = Demo(__file__, __doc__, mass="consistent (the default) or lumped")
plate = demo.sample("circle")
capture = fwi.simulate(plate)
case = plate.updated(mesh={"mass": demo.options.mass or "consistent"})
(void,) = case.truth
LEVELS = (1, 0.6, 0.2)

figure, grid = panels(3, len(LEVELS), (4, 3.2))
rows = []
for scaling, row in zip(("rho", "c", "rhoc"), grid, strict=True):
    problem = fwi.Problem(case.updated(inversion={"scaling": scaling}), capture)
    inside = void.contains(problem.points)
    around = void.distance(problem.points) < 0.0075
    rows.append([LAW_NAMES[scaling]])
    for gamma, axes in zip(LEVELS, row, strict=True):
        gradient = problem.evaluate(problem.model(void, gamma))[1][0]
        # +1: all of the void is pushed down, which is right. -1: all of it is pushed up.
        rows[-1].append(f"{gradient[inside].sum() / np.abs(gradient[inside]).sum():+.2f}")
        field = problem.field(np.clip(gradient / np.abs(gradient[around]).max(), -1, 1), "gradient")
        look = {"title": f"{LAW_NAMES[scaling]}, γ = {gamma}", "xlim": (40, 60), "ylim": (15, 35)}
        draw(field, axes, look, truth=case.truth)
print_table(["sign in the void", *(f"γ = {gamma}" for gamma in LEVELS)], rows)
demo.save(figure, "gradients.png")
