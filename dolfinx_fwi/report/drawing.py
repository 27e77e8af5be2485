"""The section of a part as a report draws it: in mm of offset and depth, with its images."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from contourpy import contour_generator

from dolfinx_fwi.case.shapes import Shape, union_of, without_cracks
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.imaging.views import decibels
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.report.scenes import MM
from dolfinx_fwi.simulation.field import Field, grid_axes, grid_points

_PIXELS_ACROSS, _STROKES_IN_DEPTH = 360, 12
# Of offset, depth and across, those that a part of each dimension has.
_COLUMNS = {1: [1], 2: [0, 1], 3: [0, 1, 2]}


@dataclass(frozen=True)
class Layer:
    """An image, (offsets, depths). `unit` is "dB over the noise", "dB" or "γ"."""

    name: str
    unit: str
    offsets: np.ndarray
    depths: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Drawing:
    """Lines are arrays (n, 2).

    Attributes:
        extent: Lowest and highest offset and depth of the part that is shown.
        lines: By what they are: "couplant", "known", "region", "truth" and "pores"; the "flat"
            faces, any fitted "faces", and the "bands" of their uncertainty; and the "columns" of
            coarse metal.
        flaws: The outline of each.
        spots: Indications that no flaw accounts for.
    """

    extent: np.ndarray
    elements: np.ndarray
    inspected: np.ndarray | None
    lines: dict[str, list[np.ndarray]]
    flaws: list[np.ndarray]
    spots: np.ndarray
    layers: list[Layer] = field(default_factory=list)

    @property
    def highest(self) -> float:
        """The least depth of the part, which a weld's cap or a web makes negative."""
        return float(
            min([0, self.extent[0, 1], *(line[:, 1].min() for line in self.lines["faces"])])
        )

    def uninspected(self) -> list[np.ndarray]:
        """Return closed lines about what lies outside the range inspected."""
        (left, top), (right, bottom) = self.extent
        boxes = [(left, right, top, bottom)]
        if self.inspected is not None:
            (a, c), (b, d) = np.clip(self.inspected, *self.extent)
            boxes = [
                (left, right, top, c),
                (left, right, d, bottom),
                (left, a, c, d),
                (b, right, c, d),
            ]
        corners = [[0, 2], [1, 2], [1, 3], [0, 3], [0, 2]]
        return [np.array(box)[corners] for box in boxes if box[0] < box[1] and box[2] < box[3]]


class _Plane:
    """The plane through the array's row; in 3D, through the first flaw. A 1D part is a strip."""

    def __init__(self, experiment: Experiment, across: float) -> None:
        self._experiment, self._across = experiment, across

    def seen(self, points: np.ndarray) -> np.ndarray:
        """Convert case coordinates to mm."""
        places = MM * self._experiment.from_array(points)
        return np.column_stack([0 * places, places]) if places.shape[1] == 1 else places[:, :2]

    def box(self, points: np.ndarray) -> np.ndarray:
        """Return the corners of what holds them."""
        seen = self.seen(points)
        corners = np.array([seen.min(axis=0), seen.max(axis=0)])
        if points.shape[1] == 1:
            corners[:, 0] = np.array([-1, 1]) * MM * self._experiment.specimen.thickness / 2
        return corners

    def grid(self, box: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Return axes over a box in mm, and their points in case coordinates."""
        axes = grid_axes(box, np.ptp(box, axis=0).max() / _PIXELS_ACROSS)
        places = np.column_stack(
            [(flat := grid_points(axes) / MM), np.full(len(flat), self._across)]
        )
        return axes, self._experiment.in_case(
            places[:, _COLUMNS[self._experiment.specimen.dimension]]
        )

    def layer(self, source: Field, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return offsets, depths and a field's values there, which are NaN in known voids."""
        (offsets, depths), points = self.grid(self.box(source.vertices))
        values = source.sample(points, name)
        if (void := union_of(without_cracks(self._experiment.specimen.known)[0])) is not None:
            values[void.contains(points)] = np.nan
        return offsets, depths, values.reshape(len(offsets), -1)

    def level_faces(self, extent: np.ndarray, depth: float) -> list[np.ndarray]:
        """Return the stretches of a level line that bound the part."""
        (offsets, depths), points = self.grid(extent)
        row, specimen = np.abs(depths - depth).argmin(), self._experiment.specimen
        points = points.reshape(len(offsets), len(depths), -1)[:, row]
        is_void = np.zeros(len(points), bool)
        if (void := union_of(specimen.known)) is not None:
            is_void = void.distance(points) < -1e-4 * specimen.thickness
        ends = np.flatnonzero(np.diff(~is_void, prepend=False, append=False)).reshape(-1, 2)
        return [np.column_stack([offsets[[a, b - 1]], [depth, depth]]) for a, b in ends]

    def outlines(self, shapes: tuple[Shape, ...], box: np.ndarray) -> list[np.ndarray]:
        """Return the outlines of some shapes, within a box."""
        voids, cracks = without_cracks(shapes)
        lines = [self.seen(ends.view(float).reshape(2, 2)) for ends in cracks]
        if (shape := union_of(voids)) is not None:
            (offsets, depths), points = self.grid(box)
            distances = shape.distance(points).reshape(len(offsets), -1)
            lines += map(np.asarray, contour_generator(offsets, depths, distances.T).lines(0))
        return lines


def drawing_of(
    subject: Inspection | Result, tfm: Image | None, truth: tuple[Shape, ...]
) -> Drawing:
    """Return the section of an inspection or an inversion. `tfm` is shown beside any views."""
    experiment, specimen = subject._measurement.experiment, subject.case.specimen
    models = subject._models if isinstance(subject, Inspection) else [subject.model]
    across = 0.0
    if models and specimen.dimension > 2:
        lowest = models[0].points[models[0]["gamma"].argmin()]
        across = float(experiment.from_array(lowest)[2])
    plane = _Plane(experiment, across)
    views = _views(subject, plane) if isinstance(subject, Inspection) else []
    layers = views + _layers_of_fields(plane, models, tfm)

    extent = plane.box(specimen.box)
    if isinstance(subject, Inspection) and subject._screening:
        extent[:, 0] = views[0].offsets[[0, -1]]
    elif isinstance(subject, Inspection) and subject._tfm and tfm:
        extent[:, 0] = layers[-1].offsets[[0, -1]]
    lines = _lines(subject, plane, extent, truth)
    extent[1, 1] = max([extent[1, 1], *(line[:, 1].max() for line in lines["faces"])])
    inspected = None
    if ranges := subject.inspected:
        inspected = MM * np.transpose([ranges.get("offset", (-1, 1)), ranges["depth"]])
    flaws, spots = _findings(subject, plane)
    return Drawing(extent, plane.seen(subject.elements), inspected, lines, flaws, spots, layers)


def _findings(subject: Inspection | Result, plane: _Plane) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the outline of each flaw, and the place of each indication."""
    if isinstance(subject, Inspection):
        spots = [(spot.offset, spot.depth) for spot in subject.indications]
        outlines = [MM * np.array(flaw.outline) for flaw in subject.flaws]
        return outlines, MM * np.reshape(spots, (-1, 2))
    places = [each.place for each in subject._verdict.indications] if subject._verdict else []
    outlines = [plane.seen(each.outline()) for each in subject.defects]
    return outlines, plane.seen(np.reshape(places, (-1, subject.case.specimen.dimension)))


def _views(inspection: Inspection, plane: _Plane) -> list[Layer]:
    """Return the named views and the matched filter, as far as there are any."""
    layers, unit = [], "dB over the noise"
    if screening := inspection._screening:
        along_x = np.eye(inspection.case.specimen.dimension)[0]
        offsets = plane.seen(np.outer(screening.along, along_x))[:, 0]
        order, depths = np.argsort(offsets), MM * screening.depths
        for name, image in screening.images.items():
            levels = decibels(image.max(axis=2))[order]
            layers.append(Layer(name, unit, offsets[order], depths, levels))
    if picture := inspection._picture:
        offsets, depths = MM * picture.offsets, MM * picture.depths
        layers.append(Layer(picture.name, unit, offsets, depths, picture.decibels))
    return layers


def _layers_of_fields(plane: _Plane, models: list[Field], tfm: Image | None) -> list[Layer]:
    """Return one for each field of each model, and last one for any plain TFM."""
    layers = []
    for number, model in enumerate(models, 1):
        suffix = f" {number}" if len(models) > 1 else ""
        for name in (name for name in model.values if name != "alpha"):
            title = name.replace("gamma", "γ").replace("_", " ") + suffix
            layers.append(Layer(title, "γ", *plane.layer(model, name)))
    if tfm:
        offsets, depths, values = plane.layer(tfm.field, "image")
        layers.append(Layer("TFM", "dB", offsets, depths, 20 * np.log10(np.maximum(values, 1e-4))))
    return layers


def _lines(
    subject: Inspection | Result, plane: _Plane, extent: np.ndarray, truth: tuple[Shape, ...]
) -> dict[str, list[np.ndarray]]:
    """Return the `lines` of a `Drawing`."""
    measurement, specimen = subject._measurement, subject.case.specimen
    experiment = measurement.experiment
    around = extent + np.ptp(extent[:, 1]) / 5 * np.array([[0, -1], [0, 1]])
    regions = tuple(each.within for each in specimen.regions if each.within)
    has_wall = measurement.has_wall_echo or not experiment.layout.coupling
    levels = extent[:, 1] if has_wall else extent[:1, 1]
    lines = {
        "couplant": _couplants(experiment, plane),
        "known": plane.outlines(specimen.known, extent),
        "region": plane.outlines(regions, around),
        "truth": plane.outlines(truth, extent),
        "flat": [line for depth in levels for line in plane.level_faces(extent, depth)],
    }
    if not isinstance(subject, Inspection):
        return lines | {"faces": [], "bands": [], "pores": [], "columns": []}
    ends = [x for x in MM * np.array(subject.ends) if extent[0, 0] < x < extent[1, 0]]
    lines["known"] += [np.column_stack([[x, x], extent[:, 1]]) for x in ends]
    lines["region"] += _boundaries(subject, extent)
    lines |= _fitted_lines(subject) | {"columns": _columns(experiment, plane, extent)}
    if subject.outline:
        # The drawing is dashed under the faces that were fitted from it.
        lines["flat"], lines["known"] = lines["flat"] + lines["known"], []
        lines["faces"] = [MM * np.array([*ring, ring[0]]) for ring in subject.outline]
    return lines


def _boundaries(inspection: Inspection, extent: np.ndarray) -> list[np.ndarray]:
    """Return both sides of a weld's groove and the top of any cladding, as fitted or as drawn."""
    specimen, fitted = inspection.case.specimen, {e["region"]: e for e in inspection.materials}
    depths, lines = np.array([0, specimen.thickness]), []
    if weld := specimen.weld:
        if "weld" in fitted:
            keys = "center", "bevel", "root_gap"
            weld = weld.model_copy(update={key: fitted["weld"][key] for key in keys})
        halves = np.array([weld.half_width(specimen.thickness - depth) for depth in depths])
        lines += [MM * np.column_stack([weld.center + way * halves, depths]) for way in (-1, 1)]
    if cladding := specimen.cladding:
        depth = specimen.thickness - fitted.get("cladding", dict(cladding))["thickness"]
        lines.append(np.column_stack([extent[:, 0], [MM * depth] * 2]))
    return lines


def _columns(experiment: Experiment, plane: _Plane, extent: np.ndarray) -> list[np.ndarray]:
    """Return short strokes along the grains of any columnar metal."""
    thickness, level = experiment.plate.thickness, experiment.specimen.box[1, 1]
    strokes, step = list[np.ndarray](), thickness / _STROKES_IN_DEPTH
    offsets = np.arange(extent[0, 0] / MM, extent[1, 0] / MM, step)
    depths = np.arange(step / 2, thickness, step)
    for region in experiment.metal:
        x, height = experiment.in_case(grid_points([offsets, depths])).T
        is_inside = region.inside(x, level - height, thickness) > step / 4
        middles = np.column_stack([x, height])[is_inside]
        lean = region.lean(x, level - height, thickness)[is_inside]
        halves = 0.3 * step * np.column_stack([np.sin(lean), np.cos(lean)])
        strokes += map(plane.seen, np.stack([middles - halves, middles + halves], axis=1))
    return strokes


def _fitted_lines(inspection: Inspection) -> dict[str, list[np.ndarray]]:
    """Return any uneven faces as far as they are seen, with their bands, and any pores."""
    faces, bands = [], []
    is_uneven = inspection._measurement.experiment.faces or inspection._picture
    for profile in filter(None, (inspection.wall, inspection.surface) if is_uneven else ()):
        places = MM * np.array([profile[name] for name in ("offset", "depth", "uncertainty")])
        steps = np.diff(places[0])
        for offsets, depths, halves in np.split(
            places, 1 + np.flatnonzero(steps > 1.5 * steps.min(initial=np.inf)), axis=1
        ):
            faces.append(np.column_stack([offsets, depths]))
            edges = [np.column_stack([offsets, depths + way * halves])[::way] for way in (-1, 1)]
            bands.append(np.vstack(edges))
    turns = np.exp(2j * np.pi * np.linspace(0, 1, 25))
    pores = [
        complex(pore["offset"], pore["depth"]) + pore["diameter"] / 2 * turns
        for flaw in inspection.flaws
        for pore in flaw.pores
    ]
    return {
        "faces": faces,
        "bands": bands,
        "pores": [MM * e.view(float).reshape(-1, 2) for e in pores],
    }


def _couplants(experiment: Experiment, plane: _Plane) -> list[np.ndarray]:
    """Return lines from each probe down to the surface. A wedge's true ends are not known."""
    layout, lines = experiment.layout, []
    for probe in np.unique(layout.probes) if layout.coupling else ():
        centers, normals = (
            each[layout.probes == probe][[0, -1]] for each in (layout.centers, layout.normals)
        )
        feet = plane.seen(
            centers
            + normals * layout.heights[layout.probes == probe][[0, -1], None] / -normals[:, 1:]
        )
        first, last = ends = plane.seen(centers)[np.argsort(plane.seen(centers)[:, 0])]
        left = min(first[0], feet[:, 0].min()) - 1
        right = max(last[0], feet[:, 0].max()) + 1
        lines.append(np.array([[left, 0], [left, first[1]], *ends, [right, last[1]], [right, 0]]))
    return lines


def outlines_as_a_field(inspection: Inspection) -> Field:
    """Return lines in case coordinates, with each one's flaw and height."""
    experiment = inspection._measurement.experiment
    counts = [len(f.outline) for f in inspection.flaws]
    points = np.array([(*p, flaw.across or 0) for flaw in inspection.flaws for p in flaw.outline])
    numbers = np.repeat(np.arange(len(counts)), counts)
    cells = np.array(
        [pair for pair in pairwise(range(len(points))) if numbers[pair[0]] == numbers[pair[1]]]
    )
    values = {
        "flaw": numbers + 1.0,
        "height": np.repeat([f.height for f in inspection.flaws], counts),
    }
    return Field(
        experiment.in_case(points[:, _COLUMNS[experiment.specimen.dimension]]),
        cells,
        values,
        nodal=True,
    )
