"""The mesh of a run: a plain grid, a conforming mesh from Gmsh, or the user's own."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from dolfinx_fwi.case.case import key_error
from dolfinx_fwi.case.shapes import Crack, Shape, union_of, without_cracks
from dolfinx_fwi.data.processing import ALL_FREQUENCIES, Band
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.fem.conforming import Recipe, can_mesh
from dolfinx_fwi.fem.domain import BOX_FACES, Domain, Grid
from dolfinx_fwi.fem.immersion import Geometry
from dolfinx_fwi.fem.medium import Body
from dolfinx_fwi.physics.liquid import LiquidWaves
from dolfinx_fwi.physics.own import OwnWaves
from dolfinx_fwi.planning import defaults
from dolfinx_fwi.planning.bodies import couplants, regions
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.plan import MeshPlan
from dolfinx_fwi.runtime.log import log

# A liquid's slowest wave is its only one, and its errors must stay below a flaw's faint echo.
_FINER_IN_A_LIQUID = 0.68


def plan_grid(
    experiment: Experiment,
    duration: float,
    own: Domain | None,
    band: Band = ALL_FREQUENCIES,
    voids: tuple[Shape, ...] = (),
) -> MeshPlan:
    """Return the mesh of `[mesh]`, with the known voids immersed, and γ at its floor in `voids`."""
    cell_size, degree = defaults.grid_resolution(experiment, duration, own)
    layer, specimen = _absorbing_layer(experiment, band, own), experiment.specimen
    source = own or Grid(specimen.box, cell_size, _padding(experiment, layer))
    plan = _plan(experiment, "mesh", source, (cell_size, degree), layer, (specimen.known, voids))
    return replace(plan, bodies=regions(experiment, own))


def marched_whole(experiment: Experiment, grid: MeshPlan) -> MeshPlan:
    """Return a plan with its couplant, and with a mesh from Gmsh if a body does not fit a grid."""
    bodies, source = grid.bodies + couplants(experiment), grid.source
    if all(body.fits_a_grid for body in bodies):
        return grid
    if not isinstance(source, Grid):
        raise key_error(
            experiment.case, "coupling", "cannot be added to your own mesh. Remove one."
        )
    known, box = experiment.specimen.known, source.box + [[-1], [1]] * source.padding
    drawn = tuple(filter(can_mesh, known))
    sizes = _cell_sizes(experiment, bodies, grid.cell_size)
    recipe = Recipe(box, drawn, grid.cell_size, grid.degree > 1, box, grid.cell_size, sizes)
    geometry = replace(
        grid.geometry, known=union_of(tuple(each for each in known if each not in drawn))
    )
    return replace(
        grid, source=recipe, geometry=geometry, bodies=bodies, cells=grid.cells + _cells_in(sizes)
    )


def _cell_sizes(
    experiment: Experiment, bodies: tuple[Body, ...], cell_size: float
) -> tuple[tuple[Body, float], ...]:
    def size(body: Body) -> float:
        finer = _FINER_IN_A_LIQUID if isinstance(body.physics, LiquidWaves) else 1
        return cell_size * min(
            1, finer * body.physics.slowest_speed / experiment.physics.slowest_speed
        )

    return tuple((body, size(body)) for body in bodies)


def _cells_in(sizes: tuple[tuple[Body, float], ...]) -> float:
    """Return about how many cells the couplants add."""
    outlines = [(np.vstack([body.seam, body.dampers]), size) for body, size in sizes if body.layer]
    return sum(np.ptp(each.real) * np.ptp(each.imag) / size**2 for each, size in outlines)


def plan_reference(
    experiment: Experiment, pulse: Wavelet, duration: float, own: Domain | None
) -> MeshPlan:
    """Return the mesh of `[reference]`.

    Gmsh cuts out the voids that it can draw; others are immersed.
    """
    case, box = experiment.case, experiment.specimen.box
    cell_size, degree = defaults.reference_resolution(experiment, pulse, duration, own)
    layer = _absorbing_layer(experiment, ALL_FREQUENCIES, own)
    voids, padding = case.specimen.known + case.truth, _padding(experiment, layer)
    source: Grid | Recipe | Domain = own or Grid(box, cell_size, padding)
    sizes = _cell_sizes(
        experiment, bodies := regions(experiment, own) + couplants(experiment), cell_size
    )
    if own is not None and experiment.layout.coupling:
        raise key_error(case, "coupling", "cannot be added to your own mesh. Remove one.")
    if own is None and case.specimen.dimension > 1:
        centers, finest = experiment.layout.centers, cell_size
        if case.reference.cell_size is None and len(centers) > 1 and case.specimen.dimension == 2:
            # Cells at the array shrink to its pitch, to resolve the neighbours' near field.
            first = centers[experiment.layout.probes == 0]
            pitch = KDTree(first).query(first, 2)[0][:, 1].min()
            pitch = min(pitch, 4 * cell_size / degree)
            finest = max(pitch * degree / 4, cell_size / 8)
        drawn = tuple(filter(can_mesh, voids))
        source = Recipe(
            box + [[-1], [1]] * padding, drawn, cell_size, degree > 1, centers, finest, sizes
        )
        if voids := tuple(shape for shape in voids if not can_mesh(shape)):
            log.info("Level sets and STL parts are immersed in the reference mesh, not cut out")
    plan = _plan(experiment, "reference", source, (cell_size, degree), layer, (voids, ()))
    return replace(plan, bodies=bodies, cells=plan.cells + _cells_in(sizes))


def _absorbing_layer(experiment: Experiment, band: Band, own: Domain | None) -> float:
    """Return the layer's width.

    In a user's mesh it lies inside the part, so by default it stops at the array.
    """
    case, layer = experiment.case, defaults.absorbing_layer(experiment, band)
    if own is None or not case.specimen.absorbing:
        return layer
    wall = own.points_on(case.specimen.absorbing)
    room = KDTree(wall).query(experiment.layout.centers)[0].min(initial=np.inf)
    if case.inversion.region:
        beside = wall - np.clip(wall, *case.specimen.clipped(case.inversion.region))
        room = min(room, np.linalg.norm(beside, axis=1).min())
    if layer <= room:
        return layer
    facts = f"it lies inside your mesh, where {room:.3g} m are left beside the array and the region"
    cure = "Extend the mesh beyond the absorbing faces"
    if case.mesh.absorbing_layer:
        log.warning("mesh.absorbing_layer damps the waves that count: %s. %s.", facts, cure)
        return layer
    log.warning("mesh.absorbing_layer is cut short, so those faces reflect: %s. %s.", facts, cure)
    return float(f"{max(room, own.cell_sizes()[0]):.3g}")


def _padding(experiment: Experiment, layer: float) -> np.ndarray:
    """Return the absorbing layers that are added outside the specimen, (2, dimension)."""
    faces = np.array(BOX_FACES[experiment.specimen.dimension]).T
    return np.isin(faces, experiment.specimen.absorbing) * layer


def _plan(
    experiment: Experiment,
    table: str,
    source: Grid | Recipe | Domain,
    resolution: tuple[float, int],
    layer: float,
    immersed: tuple[tuple[Shape, ...], tuple[Shape, ...]],
) -> MeshPlan:
    case, (cell_size, degree), (known, voids) = experiment.case, resolution, immersed
    defaults.check_resolution(experiment, table, cell_size, degree)
    # γ cannot open a cell, so a crack is cut into the mesh even where it is the truth.
    voids, cracks = without_cracks(voids)
    known += tuple(Crack(points=each.view(float).reshape(2, 2)) for each in cracks)
    splits = isinstance(source, Grid)
    if (not splits or isinstance(experiment.physics, OwnWaves)) and len(without_cracks(known)[1]):
        key = "specimen.known" if len(without_cracks(case.specimen.known)[1]) else "truth"
        reason = "a crack can be immersed in the plain grid only, and with the built-in waves."
        raise key_error(case, key, f"{reason} Cut it into your mesh as a seam.")
    _warn_of_thin_voids(voids if splits else known + voids, cell_size)
    sides = np.ptp(case.specimen.box, axis=0) + _padding(experiment, layer).sum(axis=0)
    in_a_grid = float(np.prod(np.minimum(np.ceil(sides / cell_size - 1e-6), 1e30)))
    cells = source.cells if isinstance(source, Domain) else in_a_grid
    depth = defaults.tree_depth(case)
    geometry = Geometry(union_of(known), union_of(voids), case.mesh.alpha, depth)
    faces = (case.specimen.absorbing, case.specimen.fixed)
    lumped = case.mesh.mass == "lumped"
    return MeshPlan(table, source, geometry, cells, cell_size, degree, lumped, layer, *faces)


def _warn_of_thin_voids(immersed: tuple[Shape, ...], cell_size: float) -> None:
    width = min((shape.width() for shape in immersed), default=np.inf)
    if width < 2 * cell_size:
        log.warning(
            "an immersed void is %.3g m wide, under two cells of %.3g m, so waves leak through "
            "it. Use smaller cells, or a mesh that follows it.",
            width,
            cell_size,
        )
