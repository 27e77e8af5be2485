"""Where the array's elements sit on the specimen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.case.curvature import least_path, plane_heights, stretch, unrolled
from dolfinx_fwi.case.firing import Laws
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.case.shapes import Shape, union_of

# So many places on the face of a wedge are tried for its second echo from a pipe.
_TURNING_POINTS = 200


@dataclass(frozen=True)
class Layout:
    """Elements in case coordinates.

    Attributes:
        centers: (elements, dimension).
        normals: (elements, dimension), into the part.
        spans: (elements, dimension - 1, dimension), the full edges of each element's face.
        surface: The known void on whose edge the elements lie, if they follow one.
        probes: For each element, the number of its probe, or of its placement in a scan.
        laws: Firings of several elements. With the elements before them, they are the ports.
        coupling: With every key given, if the elements stand off the part.
        flat: Where they would then lie in contact.
        length: Of the elements across a 2D section; 0 if it is not known.
        curvature: Of a pipe. The centres are then unrolled, and each element's directions are
            those along and across the wall below it.
        lies_on_a_face: Whether no element is buried in the part.
    """

    centers: np.ndarray
    normals: np.ndarray
    spans: np.ndarray
    surface: Shape | None
    probes: np.ndarray
    laws: Laws | None = None
    coupling: Coupling | None = None
    flat: "Layout | None" = None
    length: float = 0.0
    curvature: float = 0.0
    lies_on_a_face: bool = False

    @property
    def widths(self) -> np.ndarray:
        """Edge lengths, (elements, dimension - 1)."""
        return np.linalg.norm(self.spans, axis=2)

    @property
    def lateral(self) -> np.ndarray:
        """The elements' places along the surface, (elements, dimension - 1)."""
        return np.delete(self.centers, min(1, self.centers.shape[1] - 1), axis=1)

    @property
    def ports(self) -> int:
        """Elements and laws together."""
        return len(self.centers) + (0 if self.laws is None else len(self.laws.delays))

    @property
    def heights(self) -> np.ndarray:
        """Of the elements above the surface."""
        return self.centers[:, -1] - (self.flat or self).centers[:, -1]

    @property
    def entries(self) -> np.ndarray:
        """In a section, the x at which each element's normal meets a flat surface."""
        return np.asarray(self.centers[:, 0] - self.heights * np.divide(*self.normals.T))

    def firing(self, laws: Laws | None) -> "Layout":
        """Return the layout with these laws."""
        return replace(self, laws=laws, flat=self.flat and self.flat.firing(laws))

    def facing(self, normals: np.ndarray, chosen: np.ndarray) -> "Layout":
        """Return the layout with the `chosen` elements on a face that has these inward normals."""
        turned = self.normals.copy()
        spans = self.spans.copy()
        turned[chosen] = normals[chosen]
        spans[chosen] = (_edge_directions(normals) * self.widths[..., None])[chosen]
        return replace(self, normals=turned, spans=spans, lies_on_a_face=bool(chosen.all()))

    def of_elements(self, kept: np.ndarray) -> "Layout":
        """Return the layout of some elements, which fire no laws."""
        some = {name: getattr(self, name)[kept] for name in ("centers", "normals", "spans")}
        probes = np.unique(self.probes[kept], return_inverse=True)[1]
        flat = self.flat and self.flat.of_elements(kept)
        return replace(self, **some, probes=probes, laws=None, flat=flat)

    def lifted(self, coupling: Coupling) -> "Layout":
        """Return the layout with each probe lifted from contact, onto a wedge or into water.

        On a pipe, its height and its angle count from the plane that touches below its middle.
        """
        assert coupling.height is not None
        flat, tilt = self.flat or self, np.radians(coupling.angle or 0)
        centers = flat.centers.copy()
        along = np.zeros_like(flat.centers)
        for probe in np.unique(self.probes):
            x = centers[own := self.probes == probe, 0]
            middle, way = (x.min() + x.max()) / 2, -1 if x[-1] < x[0] else 1
            rises = coupling.height + way * (x - x[0]) * np.sin(tilt)
            places = unrolled((x - middle) * np.cos(tilt) + 1j * rises, self.curvature)
            centers[own, 0] = middle + places.real
            centers[own, 1] += places.imag
            tilts = tilt + way * self.curvature * places.real
            along[own] = np.column_stack([way * np.cos(tilts), np.sin(tilts)])
        normals = np.column_stack([along[:, 1], -along[:, 0]]) * np.sign(along[:, :1])
        posed = {"centers": centers, "normals": normals, "spans": (along * flat.widths)[:, None]}
        return replace(flat, **posed, coupling=coupling, flat=flat)

    def earliest(self, times: np.ndarray) -> np.ndarray:
        """Return each port's earliest time, from the elements' times along the first axis."""
        if self.laws is None:
            return times
        delays = np.where(self.laws.weights != 0, self.laws.delays, np.inf)
        return np.vstack([times, *((times + each[:, None]).min(axis=0) for each in delays)])

    def between(self, times: np.ndarray, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """Return each A-scan's earliest time, from the times between any two elements."""
        return np.asarray(self.earliest(times)[np.maximum(tx, rx), np.minimum(tx, rx)])

    def offsets(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """Return the distance between each A-scan's elements. A law counts by its nearest."""
        if self.flat and self.curvature:
            return self.flat.offsets(tx, rx)
        if self.laws is None:
            return np.asarray(np.linalg.norm(self.centers[tx] - self.centers[rx], axis=1))
        at_once = replace(self, laws=Laws(0 * self.laws.delays, self.laws.weights))
        return at_once.between(cdist(self.centers, self.centers), tx, rx)

    def front_times(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """Return when the surface echoes in each A-scan, or in contact when a law has fired."""
        if self.coupling is None:
            return self.between(np.zeros((len(self.centers),) * 2), tx, rx)
        return self.between(self._by_the_surface / self.coupling.stated.wave_speed, tx, rx)

    @cached_property
    def _by_the_surface(self) -> np.ndarray:
        """The length of the surface's echo between any two elements."""
        x, heights = self.centers[:, 0], self.heights
        if not self.curvature:
            return np.asarray(np.hypot(x - x[:, None], heights + heights[:, None]))
        return least_path(np.abs(x - x[:, None]), (heights[:, None], heights), 1.0, self.curvature)

    def second_front_times(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """Return when that echo is back again, by way of the face that bears the elements."""
        assert self.coupling is not None
        if self.curvature:
            return self.between(self._twice_by_a_pipe / self.coupling.stated.wave_speed, tx, rx)
        places, normals = self.centers[:, 0] + 1j * self.heights, self.normals @ [1, 1j]
        # Each element's mirror image in the surface, then in its own face, then in the surface.
        images = (places - normals**2 * (places.conj() - places).conj()).conj()
        paths = np.abs(places - images[:, None])
        return self.between(paths / self.coupling.stated.wave_speed, tx, rx)

    @cached_property
    def _twice_by_a_pipe(self) -> np.ndarray:
        """The shortest path between two elements of a probe that meets their plane on the way."""
        x, heights = self.centers[:, 0], self.heights
        paths = np.full((len(x), len(x)), 2 * self._by_the_surface.max())
        for own in (np.flatnonzero(self.probes == probe) for probe in np.unique(self.probes)):
            along = np.linspace(x[own].min(), x[own].max(), _TURNING_POINTS)
            along += np.linspace(-3, 3, _TURNING_POINTS) * heights[own].max()
            first = complex(x[own[0]], heights[own[0]])
            tilt = np.arcsin(self.normals[own[0], 0])
            rises = plane_heights(along, first, tilt, self.curvature).clip(min=1e-9)
            ends = heights[own, None], rises
            legs = least_path(np.abs(along - x[own, None]), ends, 1.0, self.curvature)
            paths[np.ix_(own, own)] = (legs + legs[:, None]).min(axis=2)
        return paths

    def face_points(self, spacing: float) -> np.ndarray:
        """Return points (elements, n, dimension) whose mean stands for each element's face."""
        points = self.centers[:, None]
        for axis, width in enumerate(self.widths.max(axis=0, initial=0)):
            count = max(1, int(np.ceil(width / spacing - 1e-9)))
            along = ((np.arange(count) + 0.5) / count - 0.5)[:, None] * self.spans[:, None, axis]
            along[..., 0] /= stretch(self.heights, self.curvature)[:, None]
            points = points[:, :, None] + along[:, None]
            points = points.reshape(len(points), points.shape[1] * count, points.shape[3])
        if self.surface is None or not self.widths.any():
            return points
        lift = 2 * self.widths.max()
        raised = points.reshape(-1, points.shape[2]) + lift * np.eye(points.shape[2])[1]
        return _lowered(raised, self.surface, 2 * lift).reshape(points.shape)

    def probe_positions(self) -> np.ndarray:
        """Return the centres as captures store them: along, across and into the part."""
        centers = (self.flat or self).centers
        x, y, z = np.pad(centers, ((0, 0), (0, 3 - centers.shape[1]))).T
        return _centred(np.column_stack([x, z, -y]))


def place_array(
    case: Case,
    positions: np.ndarray | None = None,
    widths: np.ndarray | None = None,
    probes: np.ndarray | None = None,
) -> Layout:
    """Place the case's array, or a capture's, on the specimen.

    Args:
        case: Its specimen must have a size.
        positions: A capture's element centres, (elements, 3). The case must agree with them.
        widths: A capture's element sizes, (elements, 2), used where the case gives none.
        probes: The probe or the placement of each of its elements.
    """
    array, specimen = case.array, case.specimen
    dimension = specimen.box.shape[1]
    centers = np.array(array.positions) if array.positions else _on_top(case, positions)
    if array.scan and (positions is None or len(centers) < len(positions)):
        probes = np.repeat(np.arange(len(array.scan)), len(centers))
        centers = np.vstack([centers + shift * np.eye(dimension)[0] for shift in array.scan])
    surface = union_of(specimen.known) if array.on_surface and dimension > 1 else None
    if surface is not None:
        centers = _lowered(centers, surface, specimen.thickness)

    sizes = np.zeros((len(centers), 2))
    if array.width:
        sizes[:] = array.width
    elif widths is not None and len(widths) == len(centers):
        sizes[:] = widths
    on_any_face = bool(array.positions or np.ptp(centers[:, specimen.up]))
    normals = _inward_normals(case, centers, _across_the_row(centers) if array.positions else None)
    if not on_any_face or surface is not None:
        normals[:] = -np.eye(dimension)[specimen.up]
    is_buried = specimen.is_material(centers, -1e-4 * specimen.thickness)
    layout = Layout(
        centers,
        _inward_normals(case, centers, None),
        _edge_directions(normals) * sizes[:, : dimension - 1, None],
        surface,
        np.zeros(len(centers), int) if probes is None else probes,
        curvature=specimen.curvature,
        lies_on_a_face=dimension > 1 and not is_buried.any(),
    )
    if dimension == 2:
        width, length = sizes.mean(axis=0)
        # A probe of one element is round or square, unless it is said to be longer.
        is_single = np.bincount(layout.probes).max() == 1
        layout = replace(layout, length=length if length > width else width * is_single)

    if positions is not None:
        _require_agreement(case, layout, positions)
    _require_on_part(case, layout)
    return _on_its_couplant(case, layout) if case.coupling.is_given else layout


def _on_its_couplant(case: Case, layout: Layout) -> Layout:
    """Return a layout in contact, lifted onto the case's wedge or into its water."""
    is_level = np.ptp(layout.centers[:, 1]) < 1e-4 * case.specimen.thickness
    if not (is_level and layout.lies_on_a_face and np.all(layout.normals[:, 1] < 0)):
        message = "lies on a level face that looks up. Put array.center on one."
        raise key_error(case, "coupling", message)
    if (layout := layout.lifted(case.coupling)).heights.min() <= 0:
        raise key_error(case, "coupling.angle", "sinks the array into the part. Check its height.")
    return layout


def _edge_directions(normals: np.ndarray) -> np.ndarray:
    """Return each element's edges: x and z, turned as its normal is turned from the top face's."""
    dimension = normals.shape[1]
    directions = np.tile(np.eye(dimension)[[0, 2][: dimension - 1]], (len(normals), 1, 1))
    if dimension > 1:
        halfway = normals - np.eye(dimension)[1]
        halfway /= np.maximum(np.linalg.norm(halfway, axis=1, keepdims=True), 1e-9)
        directions -= 2 * (directions @ halfway[:, :, None]) * halfway[:, None]
    return directions


def _across_the_row(centers: np.ndarray) -> np.ndarray | None:
    """Return normals that lay buried elements in 2D along the line through their neighbours."""
    if centers.shape[1] != 2 or len(centers) < 2:
        return None
    steps = np.diff(centers, axis=0)
    before = np.vstack([steps[:1], steps])
    after = np.vstack([steps, steps[-1:]])
    # At the end of a probe, the step to the next probe is no guide.
    lengths = np.linalg.norm([before, after], axis=2)[..., None]
    row = before * (lengths[0] < 2 * lengths[1]) + after * (lengths[1] < 2 * lengths[0])
    return np.asarray(row[:, ::-1] * [1, -1] * np.where(row[:, :1] < 0, -1, 1))


def _inward_normals(case: Case, centers: np.ndarray, buried: np.ndarray | None) -> np.ndarray:
    """Return the normal of the face on which each element lies, or else `buried`, or down."""
    specimen, axes = case.specimen, np.eye(centers.shape[1])
    normals = np.tile(-axes[specimen.up], (len(centers), 1)) if buried is None else buried
    margin = 1e-4 * specimen.thickness
    if (known := union_of(specimen.known)) is not None:
        on = np.abs(known.distance(centers)) < margin
        rises = [
            known.distance(centers[on] + step) - known.distance(centers[on] - step)
            for step in margin * axes
        ]
        normals[on] = np.transpose(rises)
    for axis in sorted(range(specimen.dimension), key=lambda axis: axis == specimen.up):
        for level, inwards in zip(specimen.box[:, axis], (1, -1), strict=True):
            normals[np.abs(centers[:, axis] - level) < margin] = inwards * axes[axis]
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)


def _centred(positions: np.ndarray) -> np.ndarray:
    return positions - (positions.min(axis=0) + positions.max(axis=0)) / 2


def _on_top(case: Case, positions: np.ndarray | None) -> np.ndarray:
    array, box = case.array, case.specimen.box
    dimension = box.shape[1]
    if positions is None or (array.elements and array.pitch):
        positions = _regular_positions(case)
    elif dimension < 3 and np.ptp(positions[:, 1]) > 1e-3 * np.ptp(positions[:, 0]):
        raise key_error(
            case,
            "specimen.size",
            f"the specimen is {dimension}D but the capture's probe is a 2D matrix array. "
            "Give the specimen three sizes.",
        )
    along, across, depth = _centred(positions).T
    center = box.mean(axis=0)
    center[case.specimen.up] = box[1, case.specimen.up]
    if array.center:
        center[: len(array.center)] = array.center
    return center + np.column_stack([along, depth.min() - depth, across])[:, :dimension]


def _regular_positions(case: Case) -> np.ndarray:
    counts, pitch = case.array.elements, case.array.pitch
    if counts is None:
        raise key_error(case, "array.elements", "is missing. Add it, or give array.positions.")
    if pitch is None and max(counts) > 1:
        raise key_error(case, "array.pitch", "is missing. Add the distance between elements.")
    across, along = np.indices((*counts, 1)[1::-1]).reshape(2, -1)
    steps = pitch or (0.0,)
    return np.column_stack([along * steps[0], across * steps[-1], np.zeros(len(along))])


def _lowered(points: np.ndarray, void: Shape, reach: float) -> np.ndarray:
    """Lower points that lie in `void` until they touch material, by at most `reach`."""
    down = -np.eye(points.shape[1])[1]
    scan = np.linspace(0, reach, 257)
    free = np.array([~void.contains(points + drop * down) for drop in scan])
    first = free.argmax(axis=0)
    above, below = scan[np.maximum(first - 1, 0)], scan[first]
    for _ in range(40):
        middle = (above + below) / 2
        in_void = void.contains(points + np.outer(middle, down))
        above = np.where(in_void, middle, above)
        below = np.where(in_void, below, middle)
    return points + np.outer(below, down)


def _require_agreement(case: Case, layout: Layout, positions: np.ndarray) -> None:
    array = case.array
    cure = "Correct the key, or leave it out to take the array from the capture."
    count = len(layout.centers)
    if array.elements:
        count = int(np.prod(array.elements)) * max(len(array.scan), 1)
    if count != len(positions):
        key = "array.positions" if array.positions else "array.elements"
        raise key_error(
            case, key, f"{count} elements, but the capture has {len(positions)}. {cure}"
        )
    if count == 1 or not (array.pitch or array.positions):
        return
    ours, theirs = layout.probe_positions(), positions
    if not array.positions:
        ours, theirs = ours[:, :2], theirs[:, :2]
    ours, theirs = (np.linalg.norm(np.diff(each, axis=0), axis=1) for each in (ours, theirs))
    if array.pitch and not array.elements:
        ours = np.array(array.pitch[:1])
        theirs = np.median(theirs, keepdims=True)
    worst = np.abs(ours - theirs).argmax()
    if abs(ours[worst] - theirs[worst]) > 0.005 * theirs[worst]:
        raise key_error(
            case,
            "array.positions" if array.positions else "array.pitch",
            f"elements are {ours[worst]:g} m apart, but {theirs[worst]:g} m in the capture. {cure}",
        )


def _require_on_part(case: Case, layout: Layout) -> None:
    # Typed coordinates on a curved surface miss it by their rounding.
    margin = 1e-4 * case.specimen.thickness
    outside = np.flatnonzero(~case.specimen.is_material(layout.centers, margin))
    if len(outside):
        place = ", ".join(f"{x:g}" for x in layout.centers[outside[0]])
        raise key_error(
            case,
            "array",
            f"element {outside[0] + 1} at ({place}) m is outside the part. Check array.pitch, "
            f"array.center and specimen.size, or set array.on_surface. {UNITS_HINT}",
        )
