"""Wavefields as a ParaView time series and as an animation."""

from pathlib import Path

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.io import VTKFile

from dolfinx_fwi.report import figures
from dolfinx_fwi.report.scenes import Scenery, Style
from dolfinx_fwi.runtime.files import PathLike, atomic, prepare_file
from dolfinx_fwi.runtime.parallel import on_root
from dolfinx_fwi.simulation.field import Field, grid_axes, grid_points
from dolfinx_fwi.simulation.wavefield import Wavefield

_PIXELS = {1: 1000, 2: 300, 3: 300}
_FRAME_MILLISECONDS = 100


def write_wavefield(wavefield: Wavefield, folder: PathLike, *, overwrite: bool = False) -> None:
    """Write wavefield.pvd, each rank its own part, and wavefield.gif. Collective.

    The animation of a 3D field shows its middle plane in z, and that of an elastic one its y.
    """
    folder, space = Path(folder), wavefield.frames[0].function_space
    comm, degree = space.mesh.comm, space.element.basix_element.degree
    on_root(comm, lambda: prepare_file(folder / "wavefield.pvd", overwrite))

    # ParaView's Lagrange cells have evenly spaced nodes.
    even = basix.ufl.element(
        "Lagrange",
        space.mesh.basix_cell(),
        degree,
        lagrange_variant=basix.LagrangeVariant.equispaced,
        shape=tuple(space.value_shape) or None,
    )
    output = fem.Function(fem.functionspace(space.mesh, even), name="u")
    with VTKFile(comm, folder / "wavefield.pvd", "w") as series:
        for time, frame in zip(wavefield.times, wavefield.frames, strict=True):
            output.interpolate(frame)
            series.write_function(output, float(time))

    box = wavefield.case.specimen.box
    axes = grid_axes(box[:, :2], np.ptp(box, axis=0).max() / _PIXELS[box.shape[1]])
    values = wavefield.sample(grid_points([*axes, *box.mean(axis=0)[2:, None]]))
    values = values[..., 1] if values.ndim == 3 else values
    on_root(
        comm, lambda: _animate(wavefield, axes, np.nan_to_num(values), folder / "wavefield.gif")
    )


def _animate(wavefield: Wavefield, axes: list[np.ndarray], values: np.ndarray, path: Path) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    specimen, truth = wavefield.case.specimen, wavefield.case.truth
    if len(axes) < specimen.box.shape[1]:
        low, size = specimen.box[0, :2], np.ptp(specimen.box, axis=0)[:2]
        specimen, truth = type(specimen)(origin=low, size=size), ()
    # The field at a point source is far larger than any wave.
    peak = float(np.quantile(np.abs(values).max(axis=0), 0.98 if len(axes) > 1 else 1)) or 1.0
    style = Style("u", "RdBu_r", (-peak, peak), "u (m)")
    scenery, frames = Scenery(specimen, np.zeros((0, len(axes))), truth), []
    for time, frame in zip(wavefield.times, values, strict=True):
        figure = figures.new_figure(6.5, 5)
        panel = figure.subplots()
        figures.draw_field(panel, Field.on_grid(axes, {"u": frame}), style, scenery)
        panel.set(title=f"t = {time:.3g} s", **({"ylim": style.limits} if len(axes) == 1 else {}))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    with atomic(path) as draft:
        frames[0].save(
            draft, save_all=True, append_images=frames[1:], duration=_FRAME_MILLISECONDS, loop=0
        )
