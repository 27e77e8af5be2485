"""The picture of the least crack at each place, with the volume and what was left out of it."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import shapely
from numpy.typing import ArrayLike

from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.result import Flaw
from dolfinx_fwi.inspection.volume import Coverage
from dolfinx_fwi.report.figures import new_figure
from dolfinx_fwi.report.scenes import MM

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch


def coverage_figure(
    cracks: CrackMap,
    coverage: Coverage,
    arrays: Sequence[ArrayLike] = (),
    flaws: Sequence[Flaw] = (),
) -> "Figure":
    """Return the map over the part. `arrays` have each element's offset and depth."""
    from matplotlib import colormaps

    corners = [(cracks.offsets[n], cracks.depths[n]) for n in (0, -1)]
    shown = np.vstack([corners, shapely.get_coordinates(coverage.volume.area), *arrays])
    left, top = MM * shown.min(axis=0)
    right, bottom = MM * shown.max(axis=0)
    figure = new_figure(9, np.clip(7.3 * (bottom - top) / (right - left), 2, 7) + 1.5)
    axes = figure.subplots()
    finite = np.append(cracks.heights[np.isfinite(cracks.heights)], coverage.height or 1e-3)
    greatest = max(finite.max(), 3 * finite.min())
    image = axes.pcolormesh(
        MM * cracks.offsets,
        MM * cracks.depths,
        MM * np.minimum(cracks.heights.T, 2 * greatest),
        cmap=colormaps["viridis_r"].with_extremes(over="lightgrey"),
        clim=(0, MM * greatest),
    )
    bar = axes.inset_axes((1.02, 0, 0.025, 1))
    figure.colorbar(image, cax=bar, label="least crack (mm)", extend="max")
    image.set_clip_path(_outline(axes, cracks.metal, color="k"))
    _outline(
        axes, coverage.missing, color="crimson", hatch="////", linewidth=0, label="not covered"
    )
    _outline(axes, coverage.volume.area, color="k", linestyle="--", label=coverage.volume.name)
    for elements in arrays:
        axes.plot(*MM * np.transpose(elements), "s", color="darkorange", markersize=3)
    for flaw in flaws:
        axes.plot(*MM * np.transpose(flaw.outline), color="deepskyblue", linewidth=2)
    margin = 0.04 * (bottom - top)
    axes.set(xlabel="offset (mm)", ylabel="depth (mm)", aspect="equal")
    axes.set(xlim=(left - margin, right + margin), ylim=(bottom + margin, top - margin))
    axes.set_title(textwrap.fill(coverage.in_words(is_clear=False), 80), parse_math=False)
    if coverage.volume.area.area:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _outline(axes: "Axes", area: shapely.Geometry, **style: object) -> "Patch | None":
    """Draw an area, and return its patch unless it is empty."""
    from shapely.plotting import patch_from_polygon

    pieces = [each for each in shapely.get_parts(area) if each.area]
    if not pieces:
        return None
    scaled = shapely.transform(shapely.union_all(pieces), lambda points: MM * points)
    return axes.add_patch(patch_from_polygon(shapely.orient_polygons(scaled), fill=False, **style))
