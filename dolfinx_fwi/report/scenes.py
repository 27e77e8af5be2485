"""Pictures of fields, drawn off-screen by pyvista. Lengths are shown in millimetres."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dolfinx_fwi.case.sections import Specimen
from dolfinx_fwi.case.shapes import Shape, union_of
from dolfinx_fwi.imaging.defects import THRESHOLD
from dolfinx_fwi.simulation.field import Field, grid_axes, grid_points, in_space

if TYPE_CHECKING:
    import pyvista

MM = 1e3
_OUTLINE_PIXELS = {2: 700, 3: 70}
_LONG_SIDE = 1100


@dataclass(frozen=True)
class Style:
    """Which values are drawn, and in what colours."""

    name: str
    colours: str
    limits: tuple[float, float]
    label: str


@dataclass(frozen=True)
class Scenery:
    """What is drawn around a field."""

    specimen: Specimen
    elements: np.ndarray
    truth: tuple[Shape, ...] = ()

    def raster(self, shapes: tuple[Shape, ...]) -> "pyvista.UnstructuredGrid | None":
        """Return the shapes' signed distance over the specimen, in millimetres."""
        shape, box = union_of(shapes), self.specimen.box
        if shape is None:
            return None
        axes = grid_axes(box, np.ptp(box, axis=0).max() / _OUTLINE_PIXELS[box.shape[1]])
        return _in_millimetres(
            Field.on_grid(axes, {"distance": MM * shape.distance(grid_points(axes))})
        )


def _in_millimetres(field: Field) -> "pyvista.UnstructuredGrid":
    grid = field.to_pyvista()
    grid.points *= MM
    return grid


@contextmanager
def _plotter(width: int, height: int) -> Iterator["pyvista.Plotter"]:
    import pyvista

    # VTK warns of the missing display before it falls back to EGL.
    with pyvista.vtk_verbosity("off"):
        plotter = pyvista.Plotter(off_screen=True, window_size=[width, height])
        try:
            plotter.set_background("white")
            yield plotter
        finally:
            plotter.close()


def _add(plotter: "pyvista.Plotter", mesh: "pyvista.DataSet", **style: object) -> None:
    if mesh.n_points:
        plotter.add_mesh(mesh, show_scalar_bar=False, **style)


def render_plane(field: Field, style: Style, scenery: Scenery, view: np.ndarray) -> np.ndarray:
    """Return a 2D field as pixels that cover exactly the box `view`."""
    size = np.ptp(view, axis=0)
    width, height = np.maximum(16, np.rint(_LONG_SIDE * size / size.max())).astype(int).tolist()
    lift = np.array([0, 0, 1e-2 * MM * size.max()])
    with _plotter(width, height) as plotter:
        _add(
            plotter,
            _in_millimetres(field),
            scalars=style.name,
            cmap=style.colours,
            clim=style.limits,
            lighting=False,
        )
        if (known := scenery.raster(scenery.specimen.known)) is not None:
            # Covering what is no part clips the field at the true outline.
            raised = known.translate(lift)
            _add(plotter, raised.clip_scalar(scalars="distance"), color="white", lighting=False)
            outline = raised.translate(lift).contour([0], "distance")
            _add(plotter, outline, color="black", line_width=2, lighting=False)
        if (truth := scenery.raster(scenery.truth)) is not None:
            _add(
                plotter,
                truth.translate(2 * lift).contour([0], "distance"),
                color="red",
                line_width=2,
                lighting=False,
            )
        center = in_space(MM * view.mean(axis=0, keepdims=True))[0]
        plotter.enable_parallel_projection()
        plotter.camera_position = [center + 100 * lift, center, (0, 1, 0)]
        plotter.camera.parallel_scale = MM * size[1] / 2
        plotter.reset_camera_clipping_range()
        return np.asarray(plotter.screenshot(return_img=True))


def render_solid(field: Field, style: Style, scenery: Scenery) -> np.ndarray:
    """Return a 3D field's isosurface at one half, inside the specimen's outline, as pixels."""
    import pyvista

    grid = _in_millimetres(field)
    smooth = grid if field.nodal else grid.cell_data_to_point_data()
    with _plotter(_LONG_SIDE, 4 * _LONG_SIDE // 5) as plotter:
        _add(
            plotter, smooth.contour([THRESHOLD], style.name), color="royalblue", smooth_shading=True
        )
        outlined = ((scenery.specimen.known, "grey", 0.4), (scenery.truth, "red", 0.15))
        for shapes, colour, opacity in outlined:
            if (raster := scenery.raster(shapes)) is not None:
                _add(plotter, raster.contour([0], "distance"), color=colour, opacity=opacity)
        _add(plotter, pyvista.Box(MM * scenery.specimen.box.T.ravel()).outline(), color="black")
        _add(plotter, pyvista.PolyData(MM * scenery.elements), color="darkorange", point_size=9)
        plotter.view_vector((0.55, 0.4, 1.0), viewup=(0, 1, 0))
        plotter.show_bounds(
            location="outer",
            xtitle="x (mm)",
            ytitle="y (mm)",
            ztitle="z (mm)",
            color="black",
            fmt="%.1f",
        )
        plotter.camera.zoom(0.95)
        return np.asarray(plotter.screenshot(return_img=True))
