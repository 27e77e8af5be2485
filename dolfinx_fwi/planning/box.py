"""Whether a box around the region can stand in for the whole part, and that box's plan."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.case.case import key_error
from dolfinx_fwi.data.resampling import LowPass
from dolfinx_fwi.fem.domain import BOX_FACES, Grid
from dolfinx_fwi.physics.integrands import Physics
from dolfinx_fwi.planning import defaults
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.meshing import marched_whole
from dolfinx_fwi.planning.plan import BoxPlan, GammaSearch, MeshPlan, Plan

# In wavelengths. What the sponge returns counts only once it has met the flaw again.
_SPONGE = 1.2
# A box is not worth its ring if it has over this share of the whole part's cells.
_LARGEST_SHARE = 0.6
# Of the highest frequency, at which the band-pass has long since closed.
_PASSED, _STOPPED = 0.88, 1.38


def boxed(grid: Plan) -> Plan:
    """Return the plan of the box, or else of the whole part, from that of the part's own grid.

    A box is the default under a couplant, and for an elastic case with a region.
    """
    experiment, case = grid.experiment, grid.experiment.case
    coupled = experiment.layout.coupling is not None
    by_default = coupled or (experiment.components > 1 and case.inversion.region is not None)
    by_default &= not isinstance(grid.law, Physics)
    if by_default if case.solver.box is None else case.solver.box:
        plan = _box_of(grid)
        if isinstance(plan, BoxPlan):
            if coupled or case.solver.box or plan.mesh.cells < _LARGEST_SHARE * grid.mesh.cells:
                return plan
        elif case.solver.box:
            raise key_error(case, "solver.box", f"{plan}. Change that, or leave this key out.")
    return replace(grid, mesh=marched_whole(experiment, grid.mesh))


def telling_firings(plan: BoxPlan) -> int:
    """Return about how many different fields the array can send into the box.

    More only repeat them.

    For each kind of wave, it is the box's size in wavelengths times the angle of the array.
    """
    experiment = plan.experiment
    rays = experiment.layout.centers - plan.inner.mean(axis=0)
    angles = np.ptp(rays / np.linalg.norm(rays, axis=1, keepdims=True), axis=0)
    size = np.linalg.norm(np.ptp(plan.inner, axis=0)) / np.sqrt(len(angles))
    cycles = size * 1.4 * experiment.frequency * np.delete(angles, experiment.specimen.up)
    speeds = {experiment.physics.speed, experiment.physics.slowest_speed}
    count = sum(np.prod(1 + cycles / speed) for speed in speeds)
    by_the_wall = (
        plan.whole.timing.end > 2 * experiment.specimen.thickness / experiment.physics.speed
    )
    return 16 * max(1, round(count * (1.5 if by_the_wall else 1) / 16))


def is_endless_plate(experiment: Experiment) -> bool:
    """Return whether the closed form describes the part and the array."""
    specimen, layout = experiment.specimen, experiment.layout
    sides = {face for pair in BOX_FACES[specimen.dimension] for face in pair} - {"top", "bottom"}
    plain = not (specimen.known or specimen.regions or specimen.fixed or specimen.stiffness)
    levels = (layout.flat or layout).centers[:, specimen.up]
    on_top = specimen.dimension > 1 and np.allclose(levels, specimen.box[1, specimen.up], atol=1e-9)
    alike = np.allclose(layout.widths, layout.widths[0], rtol=0.01)
    return plain and on_top and alike and set(specimen.absorbing) == sides


def _box_of(whole: Plan) -> BoxPlan | str:
    """Return the plan, or what stands in its way."""
    if len(whole.mesh.geometry.cracks):
        return "a box cannot be cut from a part with known cracks"
    if not isinstance(whole.mesh.source, Grid):
        return "a box cannot be cut from your own mesh"
    experiment, timing, cell_size = whole.experiment, whole.timing, whole.mesh.cell_size
    region = np.array(whole.search.region)
    closed_form = is_endless_plate(experiment)
    if experiment.layout.coupling:
        # The couplant loads the top face, so the box must stay clear of it.
        region[:, 1] = np.minimum(region[:, 1], experiment.specimen.box[1, 1] - 4 * cell_size)
    if closed_form:
        # Waves are marched across the box alone, so coarser cells keep their phase.
        crossing = 2 * np.linalg.norm(np.ptp(region, axis=0)) / experiment.physics.speed
        path = min(crossing, timing.end)
        cell_size = defaults.grid_resolution(experiment, path, None, whole.mesh.degree)[0]
    mesh, inner, ring = _mesh_about(whole, region, cell_size)
    first = _first_arrival(whole, ring, cell_size)
    if isinstance(first, str):
        return first

    low_pass = LowPass(_PASSED * timing.highest_frequency, _STOPPED * timing.highest_frequency)
    earliest = first - 0.6 * low_pass.reach
    start = earliest + whole.pulse.start
    end = max(timing.end - earliest, start) + 0.3 * low_pass.reach
    # Both fields reach a little beyond the highest frequency, whatever the pulse.
    period = 1 / (2.6 * timing.highest_frequency)
    marched = replace(timing, start=start, end=end, snapshot_period=period)
    search = replace(whole.search, region=tuple(map(tuple, region.tolist())))
    whole_mesh = whole.mesh if closed_form else marched_whole(experiment, whole.mesh)
    return BoxPlan(
        **vars(whole) | {"mesh": mesh, "timing": marched, "search": search},
        inner=inner,
        low_pass=low_pass,
        earliest=earliest,
        whole=replace(whole, search=GammaSearch(), mesh=whole_mesh),
        closed_form=closed_form,
    )


def _mesh_about(
    whole: Plan, region: np.ndarray, cell_size: float
) -> tuple[MeshPlan, np.ndarray, np.ndarray]:
    """Return the box's mesh, and the inner and the outer corners of its ring of cells."""
    specimen = whole.experiment.specimen
    # Corners are counted in cells of the whole part's grid.
    origin, size = specimen.box[0], np.ptp(specimen.box, axis=0)
    counts = np.maximum(1, np.ceil(size / cell_size - 1e-6))
    cells, outwards = size / counts, np.array([[-1], [1]])
    faces = np.array(BOX_FACES[specimen.dimension]).T
    walls = np.where(np.isin(faces, specimen.absorbing), outwards * np.inf, [0 * counts, counts])
    inner = outwards * np.ceil(outwards * (region - origin) / cells - 1e-6) + outwards
    sponge = np.ceil(_SPONGE * whole.experiment.wavelength / cells.min())
    inner, ring, outer = (np.clip(inner + outwards * n, *walls) for n in (0, 1, 1 + sponge))
    shape = np.ptp(outer, axis=0)
    mesh = replace(
        whole.mesh,
        source=Grid(origin + outer * cells, cells.max(), 0 * outer, tuple(map(int, shape))),
        cells=float(np.prod(shape)),
        cell_size=cell_size,
        bodies=tuple(body for body in whole.mesh.bodies if body.fits_a_grid),
        absorbing_layer=float(sponge * cells.min()),
        absorbing=tuple(faces[outer != walls].tolist()),
        fixed=tuple(face for face in faces[outer == walls].tolist() if face in specimen.fixed),
    )
    return mesh, origin + inner * cells, origin + ring * cells


def _first_arrival(whole: Plan, corners: np.ndarray, cell_size: float) -> float | str:
    """Return when the first wave can reach a box, or what lies too close to it."""
    experiment, bodies, dimension = whole.experiment, whole.mesh.bodies, corners.shape[1]
    points = experiment.layout.face_points(cell_size).reshape(-1, dimension)
    gap = np.linalg.norm(points - np.clip(points, *corners), axis=1).min()
    if gap < cell_size:
        return "inversion.region comes too close to the array"
    steps = np.array(list(np.ndindex(*[25] * dimension)))
    lattice = corners[0] + np.ptp(corners, axis=0) * steps / 24
    if any(not b.fits_a_grid and b.shape.distance(lattice).min() < cell_size for b in bodies):
        return "inversion.region comes too close to a region that slides or stands proud"
    if experiment.layout.coupling and is_endless_plate(experiment):
        return float(experiment.travel_times(lattice, experiment.physics.speed).min())
    return float(gap / max([experiment.physics.speed, *(body.physics.speed for body in bodies)]))
