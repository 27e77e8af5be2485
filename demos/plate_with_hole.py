"""A burst meets a hole: three scalings and three degrees against a conforming mesh."""

import numpy as np

import dolfinx_fwi as fwi

from common import LAW_NAMES, Demo, mesh_recipe, panels, print_table

demo = Demo(
    __file__,
    __doc__,
    step="time step in seconds; the paper's is 5e-10",
    mass="consistent (the default) or lumped",
)
HOLE, TIME = fwi.Circle(center=(0.025, 0.025), radius=0.005), 8e-6
plate = fwi.Case(
    specimen={"size": (0.05, 0.05), "density": 2700, "wave_speed": 6000},
    array={"elements": 1},
    pulse={"frequency": 5e5},
    time={"step": demo.options.step},
    mesh={"cell_size": 0.001 if demo.quick else 0.0005, "degree": 1, "tree_depth": 5},
)
degrees = (1,) if demo.quick else (1, 2, 4)
axis = np.linspace(0, 0.05, 251)
points = np.stack(np.meshgrid(axis, axis), axis=-1)
solid = ~HOLE.contains(points.reshape(-1, 2))

file = mesh_recipe("plate_with_hole.geo", demo.folder / "plate.msh", 0.0005 if demo.quick else None)
conforming = fwi.propagate(plate.updated(mesh={"file": file}), [TIME])
cells = conforming.frames[0].function_space.mesh.topology.index_map(2).size_global
reference = conforming.sample(points)[0]
peak = np.nanmax(np.abs(reference))
figure, grid = panels(len(degrees), 4, (3.2, 3.2))


def show(axes: object, u: np.ndarray, title: str) -> None:
    axes.imshow(
        u.reshape(251, 251), "RdBu_r", vmin=-peak, vmax=peak, origin="lower", extent=(0, 50, 0, 50)
    )
    axes.contour(1e3 * axis, 1e3 * axis, solid.reshape(251, 251), [0.5], colors="k", linewidths=0.5)
    axes.set_title(title)


rows = []
for degree, row in zip(degrees, grid, strict=True):
    show(row[0], reference, f"conforming, {cells:,} cells")
    rows.append([degree])
    for scaling, axes in zip(("rho", "c", "rhoc"), row[1:], strict=True):
        mesh = {"degree": degree, "mass": demo.options.mass or "consistent"}
        case = plate.updated(mesh=mesh, inversion={"scaling": scaling}, truth=[HOLE])
        field = fwi.propagate(case, np.linspace(0, TIME, 21))
        u = field.sample(points)[-1]
        error = np.sqrt(np.nansum((u - reference)[solid] ** 2) / np.nansum(reference[solid] ** 2))
        rows[-1].append(f"{100 * error:.2f}")
        show(axes, u, f"{LAW_NAMES[scaling]}, degree {degree}")
        if (scaling, degree) == ("rho", 1):
            fwi.write_wavefield(field, demo.folder, overwrite=True)
    rows[-1].append(f"{field.case.time.step:g}")
print_table(["degree", "ρ: error (%)", "c", "ρc", "step (s)"], rows)
demo.save(figure, "plate_with_hole.png")
