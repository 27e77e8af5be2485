"""A pulse meets a void inside a cell: three scalings and three degrees against the exact echo."""

import numpy as np

import dolfinx_fwi as fwi

from common import LAW_NAMES, Demo, panels, print_table

demo = Demo(__file__, __doc__)
INTERFACE, TIMES, DEGREES = 2.0167, [0.5, 2.1, 3.5], (1, 2, 4)
bar = fwi.Case(
    specimen={"size": [3], "density": 1, "wave_speed": 1},
    mesh={"cell_size": 0.05, "mass": "consistent", "tree_depth": 5},
    time={"step": 4e-3 if demo.quick else 1e-3},
    solver={"stepper": "petsc"},
    truth=[fwi.Rectangle(center=[3], size=[2 * (3 - INTERFACE)])],
)


def bell(x: np.ndarray) -> np.ndarray:
    """A Gaussian whose derivative's spectrum peaks at 1 Hz."""
    return np.exp(-0.5 * (2 * np.pi * x) ** 2)


x = np.linspace(0, 3, 1201)
solid = x < INTERFACE
exact = np.array([bell(x - t) + bell(x + t) + bell(x + t - 2 * INTERFACE) for t in TIMES])
figure, grid = panels(len(TIMES), len(DEGREES), (4.2, 2.2))
rows = []
for degree, column in zip(DEGREES, grid.T, strict=True):
    for axes, time, curve in zip(column, TIMES, exact, strict=True):
        axes.plot(x[solid], curve[solid], "silver", linewidth=4, label="exact")
        axes.axvline(INTERFACE, color="red", linewidth=0.7)
        axes.set(title=f"degree {degree}, t = {time} s", ylim=(-0.5, 2.1), xlabel="x (m)")
    for scaling in ("rho", "c", "rhoc"):
        case = bar.updated(mesh={"degree": degree}, inversion={"scaling": scaling})
        u = fwi.propagate(case, TIMES, displacement=lambda p: 2 * bell(p[:, 0])).sample(x)
        errors = np.linalg.norm((u - exact)[:, solid], axis=1) / np.linalg.norm(
            exact[:, solid], axis=1
        )
        rows.append([degree, LAW_NAMES[scaling], *(f"{100 * error:.2f}" for error in errors)])
        for axes, curve in zip(column, u, strict=True):
            axes.plot(x, curve, linewidth=1, label=LAW_NAMES[scaling])
grid[0, 0].legend()
print_table(["degree", "scaling", *(f"error at {time} s (%)" for time in TIMES)], rows)
demo.save(figure, "interface_1d.png")
