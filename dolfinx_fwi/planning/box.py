"""Whether a box around the region can stand in for the whole part, and that box's plan."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.case.case import key_error
from dolfinx_fwi.data.resampling import LowPass
from dolfinx_fwi.fem.domain import BOX_FACES, Grid
from dolfinx_fwi.planning import defaults
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.plan import BoxPlan, Plan, Search

# In wavelengths. What the sponge returns counts only once it has met the flaw again.
_SPONGE = 1.2
# A box is not worth its ring if it has over this share of the whole part's cells.
_LARGEST_SHARE = 0.6
# Of the highest frequency, at which the band-pass has long since closed.
_PASSED, _STOPPED = 0.88, 1.38


def boxed(whole: Plan) -> Plan:
    """The plan of the box, if `solver.box` asks for one or an elastic case has a region."""
    experiment, case = whole.experiment, whole.experiment.case
    by_default = experiment.components > 1 and case.inversion.region is not None
    if not (by_default if case.solver.box is None else case.solver.box):
        return whole
    if len(whole.mesh.geometry.cracks):
        obstacle = "a box cannot be cut from a part with known cracks"
    elif isinstance(whole.mesh.source, Grid):
        plan, obstacle = _box_of(whole), "inversion.region comes too close to the array"
        if plan and (case.solver.box or plan.mesh.cells < _LARGEST_SHARE * whole.mesh.cells):
            return plan
    else:
        obstacle = "a box cannot be cut from your own mesh"
    if case.solver.box:
        raise key_error(case, "solver.box", f"{obstacle}. Change that, or leave this key out.")
    return whole


def telling_firings(plan: BoxPlan) -> int:
    """About how many different fields the array can send into the box. More only repeat them.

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
    """Whether the closed form describes the part and the array."""
    specimen, layout = experiment.specimen, experiment.layout
    sides = {face for pair in BOX_FACES[specimen.dimension] for face in pair} - {"top", "bottom"}
    plain = not (specimen.known or specimen.fixed or specimen.stiffness) and specimen.dimension > 1
    on_top = np.allclose(layout.centers[:, specimen.up], specimen.box[1, specimen.up], atol=1e-9)
    alike = np.allclose(layout.widths, layout.widths[0], rtol=0.01)
    return plain and on_top and alike and set(specimen.absorbing) == sides


def _box_of(whole: Plan) -> BoxPlan | None:
    experiment, specimen, timing = whole.experiment, whole.experiment.specimen, whole.timing
    region, closed_form = np.array(whole.search.region), is_endless_plate(experiment)
    cell_size = whole.mesh.cell_size
    if closed_form:
        # Waves are marched across the box alone, so coarser cells keep their phase.
        crossing = 2 * np.linalg.norm(np.ptp(region, axis=0)) / experiment.physics.speed
        path = min(crossing, timing.end)
        cell_size = defaults.grid_resolution(experiment, path, None, whole.mesh.degree)[0]

    # Corners are counted in cells of the whole part's grid.
    origin, size = specimen.box[0], np.ptp(specimen.box, axis=0)
    counts = np.maximum(1, np.ceil(size / cell_size - 1e-6))
    cells, outwards = size / counts, np.array([[-1], [1]])
    faces = np.array(BOX_FACES[specimen.dimension]).T
    walls = np.where(np.isin(faces, specimen.absorbing), outwards * np.inf, [0 * counts, counts])
    inner = outwards * np.ceil(outwards * (region - origin) / cells - 1e-6) + outwards
    sponge = np.ceil(_SPONGE * experiment.wavelength / cells.min())
    inner, ring, outer = (np.clip(inner + outwards * n, *walls) for n in (0, 1, 1 + sponge))

    points = experiment.layout.face_points(cell_size).reshape(-1, specimen.dimension)
    gap = np.linalg.norm(points - np.clip(points, *(origin + ring * cells)), axis=1).min()
    if gap < cell_size:
        return None
    low_pass = LowPass(_PASSED * timing.highest_frequency, _STOPPED * timing.highest_frequency)
    earliest = gap / experiment.physics.speed - 0.6 * low_pass.reach
    start = earliest + whole.pulse.start
    # Both fields reach a little beyond the highest frequency, whatever the pulse.
    period = 1 / (2.6 * timing.highest_frequency)
    end = max(timing.end - earliest, start) + 0.3 * low_pass.reach
    mesh = replace(
        whole.mesh,
        source=Grid(
            origin + outer * cells, cells.max(), 0 * outer, tuple(map(int, np.ptp(outer, axis=0)))
        ),
        cells=float(np.prod(np.ptp(outer, axis=0))),
        cell_size=cell_size,
        absorbing_layer=float(sponge * cells.min()),
        absorbing=tuple(faces[outer != walls].tolist()),
        fixed=tuple(face for face in faces[outer == walls].tolist() if face in specimen.fixed),
    )
    marched = replace(timing, start=start, end=end, snapshot_period=period)
    return BoxPlan(
        **vars(whole) | {"mesh": mesh, "timing": marched},
        inner=origin + inner * cells,
        low_pass=low_pass,
        earliest=earliest,
        whole=replace(whole, search=Search()),
        closed_form=closed_form,
    )
