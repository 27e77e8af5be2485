"""A part's section from a drawing: its curves, joined into an outer ring and any bores."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from dolfinx_fwi.runtime.files import atomic
from dolfinx_fwi.runtime.gmsh_model import own_model

# Of the drawing's size: ends that lie this close are joined, and a curve keeps this close to its
# chords.
_GAP, _SAG = 2e-4, 2e-5
_SAMPLES = 400
_CURVES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "LWPOLYLINE", "POLYLINE", "SPLINE"}
# Centre lines, hidden edges and the like are no faces.
_BROKEN_LINES = ("CENTER", "DASH", "HIDDEN", "PHANTOM", "DOT", "DIVIDE", "BORDER", "ACAD_ISO")
_NO_UNIT = 'states no unit. Add specimen.unit, as in unit = "1 mm"'
_FACES = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}

type Curves = list[np.ndarray]


def read_rings(path: Path, unit: float | None) -> Curves:
    """Return the outer ring and then each bore, as points (n, 2) in metres.

    A `unit` that is given overrides the drawing's own.

    Raises:
        ValueError: With the cure, and where it helps, with a picture of what was read.
    """
    readers = {".dxf": _from_dxf, ".geo": _from_gmsh, ".step": _from_gmsh, ".stp": _from_gmsh}
    if path.suffix.lower() not in readers:
        raise ValueError(f"outline: {path} is no drawing. Give a .dxf, .geo or .step file")
    if not path.is_file():
        raise ValueError(f"outline: {path} does not exist. Check the path")
    curves, own_unit = readers[path.suffix.lower()](path)
    size = float(np.ptp(np.vstack(curves), axis=0).max()) if curves else 0.0
    if not size:
        raise ValueError(f"outline: {path} holds no curves. Draw the section in solid lines")
    if np.ptp(np.vstack(curves)[:, 2]) > _GAP * size:
        raise ValueError(f"outline: {path} is not flat. Export the section alone, in the xy plane")
    flat = [curve[:, :2] for curve in curves]
    if not (scale := unit or own_unit):
        raise _fault(path, _NO_UNIT, flat, np.zeros((0, 2)))
    return [scale * ring for ring in _rings(path, flat, size)]


def continued(
    area: shapely.Geometry, box: np.ndarray, faces: Iterable[str], length: float
) -> shapely.Geometry:
    """Return an area that goes straight on for some length through some faces of its box."""
    slack = _GAP * np.ptp(box, axis=0).max()
    for axis, side in (_FACES[face] for face in faces if face in _FACES):
        outwards, ends = 2 * side - 1, box.copy()
        ends[:, axis] = box[side, axis] - outwards * slack
        for cut in shapely.get_parts(area.intersection(shapely.LineString(ends))):
            if cut.length:
                corners = np.reshape(cut.bounds, (2, 2))
                corners[side, axis] += outwards * length
                area = area.union(shapely.box(*corners.ravel()))
    return area


def _from_dxf(path: Path) -> tuple[Curves, float | None]:
    from ezdxf import DXFError, recover, units
    from ezdxf.path import make_path, precise_bbox

    try:
        drawing, _ = recover.readfile(path)
        paths = [make_path(each) for each in _faces_among(drawing.modelspace(), drawing.layers)]
    except (DXFError, OSError, ValueError) as error:
        raise ValueError(f"outline: {path} is no DXF file ({error}). Export it again") from None
    paths = [each for each in paths if len(each)]
    size = max((precise_bbox(each).size.magnitude for each in paths), default=0.0)
    curves = [np.array([p.xyz for p in each.flattening(_SAG * size)]) for each in paths if size]
    per_metre = dict(enumerate(units.METER_FACTOR)).get(drawing.units)
    return curves, 1 / per_metre if per_metre else None


def _faces_among(entities: Iterable[Any], layers: Any) -> Iterator[Any]:
    """Yield the curves that show as solid lines, also from within blocks."""
    for entity in entities:
        if entity.dxftype() not in _CURVES | {"INSERT"}:
            continue
        layer = layers.get(entity.dxf.layer) if entity.dxf.layer in layers else None
        style = entity.dxf.linetype.upper()
        if layer and style == "BYLAYER":
            style = layer.dxf.linetype.upper()
        if style.startswith(_BROKEN_LINES) or (layer and (layer.is_off() or layer.is_frozen())):
            continue
        if entity.dxftype() == "INSERT":
            yield from _faces_among(entity.virtual_entities(), layers)
        else:
            yield entity


def _from_gmsh(path: Path) -> tuple[Curves, float | None]:
    """Return the curves, and their unit. A STEP file is read in mm, and a .geo file has none."""
    is_step, curves = path.suffix.lower() != ".geo", []
    with own_model() as gmsh:
        gmsh.option.setString("Geometry.OCCTargetUnit", "MM" if is_step else "")
        try:
            gmsh.merge(str(path))
        except Exception as error:  # Gmsh raises nothing more specific.
            raise ValueError(f"outline: Gmsh cannot read {path} ({error}). Correct it") from None
        surfaces = gmsh.model.getEntities(2)
        edges = gmsh.model.getBoundary(surfaces, oriented=False) or gmsh.model.getEntities(1)
        for _, tag in edges:
            (first,), (last,) = gmsh.model.getParametrizationBounds(1, tag)
            points = gmsh.model.getValue(1, tag, np.linspace(first, last, _SAMPLES))
            curves.append(np.reshape(points, (-1, 3)))
    return curves, 1e-3 if is_step else None


def _rings(path: Path, curves: Curves, size: float) -> Curves:
    """Join the curves at their ends."""
    ends = np.array([curve[[0, -1]] for curve in curves]).reshape(-1, 2)
    neighbours = KDTree(ends).query_ball_point(ends, _GAP * size)
    snapped = ends[[min(each) for each in neighbours]].reshape(-1, 2, 2)
    joined = [
        shapely.LineString([first, *curve[1:-1], last]).simplify(_SAG * size)
        for curve, (first, last) in zip(curves, snapped, strict=True)
    ]
    # A line that was drawn twice is one.
    lines = list(dict.fromkeys(line.normalize() for line in joined if line.length > _GAP * size))
    tips = [line.coords[end] for line in lines for end in (0, -1)]
    places, counts = np.unique(np.reshape(tips, (-1, 2)), axis=0, return_counts=True)
    if len(loose := places[counts == 1]):
        raise _fault(path, f"is open at {_place(loose)}. Join its ends", curves, loose)
    if len(crossings := _crossings(shapely.MultiLineString(lines))):
        words = f"crosses itself at {_place(crossings)}. Trim its lines"
        raise _fault(path, words, curves, crossings)
    rings = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines)))
    outer, *bores = sorted(map(shapely.Polygon, rings), key=lambda area: -area.area)
    for number, bore in enumerate(bores):
        if not outer.contains(bore) or any(other.contains(bore) for other in bores[:number]):
            stray = shapely.get_coordinates(bore)[:1]
            words = f"has a second part at {_place(stray)}. Remove it, and any frame"
            raise _fault(path, words, curves, stray)
    return [shapely.get_coordinates(area)[:-1] for area in (outer, *bores)]


def _crossings(lines: shapely.MultiLineString) -> np.ndarray:
    """Return the points at which more than two lines meet."""
    pieces = shapely.get_parts(shapely.node(lines))
    tips = [piece.coords[end] for piece in pieces for end in (0, -1)]
    places, counts = np.unique(np.reshape(tips, (-1, 2)), axis=0, return_counts=True)
    return np.asarray(places[counts > 2])


def _place(points: np.ndarray) -> str:
    return f"({points[0, 0]:.5g}, {points[0, 1]:.5g})"


def _fault(path: Path, words: str, curves: Curves, marks: np.ndarray) -> ValueError:
    """Draw what was read beside the drawing, or among the temporary files if that is refused."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context("default"):
        figure = Figure((8, 6), layout="constrained")
        axes = figure.subplots()
        for curve in curves:
            axes.plot(*curve.T, color="k", linewidth=1)
        axes.plot(*marks.T, "o", color="red", markerfacecolor="none", markersize=14)
        axes.set(aspect="equal", xlabel="x (the drawing's unit)", ylabel="y")
        picture = path.with_name(f"{path.name}.as-read.png")
        try:
            with atomic(picture) as draft:
                figure.savefig(draft)
        except OSError:
            figure.savefig(picture := Path(tempfile.mkdtemp()) / picture.name)
    return ValueError(f"outline: {path} {words}. {picture} shows what was read")
