"""The field of every port in a part of any outline, marched on finite cells."""

from dataclasses import replace

import numpy as np
import shapely
from mpi4py import MPI
from scipy import sparse

from dolfinx_fwi.background.band import Passband
from dolfinx_fwi.background.traces import Pairs
from dolfinx_fwi.case.outline import is_within
from dolfinx_fwi.case.shapes import Crack, Union
from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.data.wavelet import burst
from dolfinx_fwi.engines.footprint import Footprint, InContact, Motion, ThroughCouplant
from dolfinx_fwi.engines.lattice import CELL, DEGREE, CellGrid
from dolfinx_fwi.engines.materials import UPRIGHT
from dolfinx_fwi.engines.sampling import field_array, sampled
from dolfinx_fwi.engines.sound_part import EchoesWithFaces, FlawEchoes, FlawSite, Makeup
from dolfinx_fwi.fem.cracks import BEYOND_A_TIP
from dolfinx_fwi.fem.domain import Domain, Grid, grid_of
from dolfinx_fwi.fem.graded import GradedWaves, smooth_in_cut_cells
from dolfinx_fwi.fem.immersion import Geometry
from dolfinx_fwi.fem.nodes import NodeGrid
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.physics.scaling import SCALINGS
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.plan import MeshPlan, Plan, Timing
from dolfinx_fwi.scattering.echoes import Echoes
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.simulation.simulation import Simulation

_TREE_DEPTH, _VALUES_AT_ONCE = 3, 2048
# Over the band's top: the highest frequency of the source, and the rate of the snapshots.
_FIRED, _RATE = 2.0, 3.1
# In cells: a field is read this far within a face, and is continued this far beyond it.
_WITHIN, _BEYOND = 0.02, 0.8
# In cells: a cut echoes as a crack whose tip falls short by this much, on average.
_BLUNT_TIP = 0.033
# In cells: one that a cut passes this closely may be taken for cut.
_BESIDE_A_CUT = 0.1
# In cells: the width over which two materials blend.
_BLUR = 0.5
# In shear wavelengths at the band's top: even points this far apart resolve a product of fields.
_SPACING = 0.48


class MarchedPart:
    """An `OutlinedPart`. The ranks share the ports, and each gets all fields.

    Args:
        experiment: The probe, and the specimen's box with its absorbing faces.
        makeup: Its faces and its materials. A crack splits the cells on its way.
        band: The frequencies that are kept. Any others within the band are interpolated.
        comm: The ranks that call this together.
        within: The least and the greatest x and depth of the fields, if not all are wanted.
    """

    def __init__(
        self,
        experiment: Experiment,
        makeup: Makeup,
        band: Passband,
        comm: MPI.Intracomm,
        within: np.ndarray | None = None,
    ) -> None:
        self.layout, self.outline, self.band = experiment.layout, makeup.outline, band
        self.bounds = experiment.bounds
        self._shear_wavelength = makeup.materials.slowest_speed / band.top
        longest = CELL * self._shear_wavelength
        self._grid = CellGrid.about(self.outline, self.bounds, experiment.level, longest)
        self.materials = replace(makeup.materials, blur=_BLUR * self._grid.cell)
        self._cuts = [_lengthened(ends, _BLUNT_TIP * self._grid.cell) for ends in makeup.cracks]
        self._footprint: Footprint = (
            ThroughCouplant(self.layout, self.materials.own, band, makeup.sole)
            if makeup.sole
            else InContact(self.layout, self.materials.own, band)
        )
        shots = np.array_split(np.arange(self.layout.ports), comm.size)[comm.rank]
        simulation = Simulation(self._plan(experiment, shots), MPI.COMM_SELF)
        kept = self._grid.kept if within is None else self._grid.cells_about(within)
        self._nodes = NodeGrid(simulation.equation, self._grid.cells, kept)

        clock = simulation.clock
        self._steps = np.arange(0, clock.steps, max(1, int(1 / (_RATE * band.top * clock.step))))
        self._times = clock.start + clock.step * self._steps
        self._transform = self._transform_for(clock.step)
        fields, readings = self._march(simulation)
        self._fields = _of_each_rank(comm, fields)
        readings = np.concatenate(_of_each_rank(comm, readings), axis=-1)
        self._motion = Motion(readings, self._times, self._transform)

    def _plan(self, experiment: Experiment, shots: np.ndarray) -> Plan:
        grid, band, case = self._grid, self.band, experiment.case
        void = self.outline.known_void(grid.level)
        source: Domain | Grid
        if self._cuts:
            lines = [Crack(points=grid.in_case(ends).tolist()) for ends in self._cuts]
            void = Union(shapes=(void, *lines))
            box = np.array([grid.cells.low, grid.cells.high])
            source = Grid(box, grid.cell, 0 * box, tuple(grid.cells.counts.tolist()))
        else:
            source = grid_of(MPI.COMM_SELF, grid.cells)
        mesh = MeshPlan(
            table="mesh",
            source=source,
            geometry=Geometry(void, None, case.mesh.alpha, _TREE_DEPTH),
            cells=grid.cells.cells,
            cell_size=grid.cell,
            degree=DEGREE,
            lumped=True,
            absorbing_layer=grid.sponge,
            absorbing=case.specimen.absorbing,
            fixed=(),
            port_impedances=self._footprint.impedances,
        )
        pressed = Experiment(case, self._waves(), self._footprint.strips, band.top)
        timing = Timing(band.start, band.end, np.array([band.end]), 0.0, 0.0, np.inf, False)
        return Plan(pressed, burst(band.top, 2), shots, mesh, timing, SCALINGS["rho"])

    def _waves(self) -> ElasticWaves:
        own = self.materials.own
        solid = own.density, own.speed, own.speeds[-1]
        attenuation = own.decay_rate / own.speed
        if self.materials.is_plain:
            return ElasticWaves(*solid, attenuation=attenuation)
        return GradedWaves(*solid, self._material_of_cells, attenuation=attenuation)

    def _material_of_cells(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the density and the stiffness at each cell's nodes."""
        points = nodes[..., 0] + 1j * (self._grid.level - nodes[..., 1])
        middles = points.mean(axis=1, keepdims=True)
        is_metal = self.outline.contains(middles + 0.999 * (points - middles))
        whole_cuts = [_lengthened(ends, BEYOND_A_TIP * self._grid.cell) for ends in self._cuts]
        cuts = shapely.MultiLineString([self._grid.in_case(ends) for ends in whole_cuts])
        cells = shapely.box(*nodes.min(axis=1).T, *nodes.max(axis=1).T)
        is_split = shapely.dwithin(cells, cuts, _BESIDE_A_CUT * self._grid.cell)
        density, stiffness = self.materials.at(points)
        smooth_in_cut_cells(nodes, density, stiffness, is_metal, is_split)
        return density, UPRIGHT * stiffness

    def _source(self, omega: np.ndarray) -> np.ndarray:
        """Return the spectrum that is fired. It is short in time, and has no mean."""
        ratio = omega / (2 * np.pi * self.band.top)
        return np.asarray(0.5 ** (ratio**4) * (1 - np.exp(-((3 * ratio) ** 2))))

    def _transform_for(self, step: float) -> np.ndarray:
        """Return the matrix (snapshots, frequencies) that gives the spectra for a unit force.

        It undoes the steps' dispersion: they respond at 2/Δt asin(ωΔt/2) as the part does at ω.
        """
        stepped = 2 / step * np.arcsin(self.band.omega * step / 2)
        fading = ramp((self._times[-1] - self._times) * self.band.top) * np.diff(self._times[:2])
        turns = np.exp(-1j * np.outer(self._times, stepped))
        return np.asarray(turns * fading[:, None] / self._source(stepped))

    def _march(self, simulation: Simulation) -> tuple[np.ndarray, np.ndarray]:
        """Return this rank's spectra on the nodes, and what the strips read at each snapshot.

        The spectra are (frequencies, real and imaginary parts, rows, its ports). They take the
        place of the snapshots, which are the largest array of an inspection.
        """
        rows, count = self._nodes.rows, len(self._steps)
        parts = np.ascontiguousarray(self._transform, np.complex64).view(np.float32).T
        shots = simulation.plan.shots
        kept = field_array((max(count, len(parts)), len(rows), len(shots)))
        loaded = np.unique(simulation.ports.row)
        readers = sparse.csr_array(simulation.ports)[loaded].T.astype(np.float32)
        readings = np.empty((count, readers.shape[0], len(shots)), np.float32)
        synthesis, forces = self._fired(simulation)
        stepper, latest = simulation.loaded(), self._latest(simulation.equation.points[rows])
        for block in simulation.blocks():
            own = slice(block[0] - shots[0], block[-1] + 1 - shots[0])
            signals = np.tensordot(synthesis, forces[:, :, block], 1)
            snapshots = stepper.snapshots(signals, self._steps, np.append(rows, loaded))
            for number, snapshot in enumerate(snapshots):
                fading = ramp((latest - self._times[number]) * self.band.top).astype(np.float32)
                kept[number, :, own] = snapshot[: len(rows)] * fading[:, None]
                readings[number, :, own] = readers @ snapshot[len(rows) :]
        flat = kept.reshape(len(kept), -1)
        for first in range(0, flat.shape[1], _VALUES_AT_ONCE):
            some = flat[:, first : first + _VALUES_AT_ONCE]
            some[: len(parts)] = parts @ some[:count]
        return kept[: len(parts)].reshape(len(parts) // 2, 2, len(rows), len(shots)), readings

    def _latest(self, places: np.ndarray) -> np.ndarray:
        """Return the time at some places (x, y) after which no echo from there is recorded.

        Later waves are left out of the fields. Their echoes would wrap round in time, and a surface
        wave that runs round the part is strong enough to outshine all that truly echoes there.
        """
        strips = self._footprint.strips.centers
        nearest = places.clip(strips.min(axis=0), strips.max(axis=0))
        ways_back = np.linalg.norm(places - nearest, axis=1)
        return np.asarray(self._times[-1] - ways_back / self.materials.fastest_speed)

    def _fired(self, simulation: Simulation) -> tuple[np.ndarray, np.ndarray]:
        """Return two real arrays, whose product is the force (steps, strips, ports)."""
        clock, stepped = simulation.clock, self.band.frequencies_up_to(_FIRED)
        times = clock.start + clock.step * np.arange(clock.steps)
        turns = 2 / self.band.period * self._source(stepped) * np.exp(1j * np.outer(times, stepped))
        forces = self._footprint.forces(2 / clock.step * np.sin(stepped * clock.step / 2))
        synthesis = np.hstack([turns.real, -turns.imag], dtype=np.float32)
        return synthesis, np.concatenate([forces.real, forces.imag], dtype=np.float32)

    def spectra(self, omega: np.ndarray, pairs: Pairs) -> np.ndarray:
        """Return the echoes from within the part, (A-scans, frequencies)."""
        spectra = self._footprint.spectra(self._motion, pairs)
        return np.asarray((self._interpolation(omega) @ spectra.T).T)

    def surface_spectra(self, omega: np.ndarray, pairs: Pairs) -> np.ndarray:
        """Return the echoes that never enter the part, (A-scans, frequencies)."""
        return np.asarray((self._interpolation(omega) @ self._footprint.surface_spectra(pairs).T).T)

    def flaw_echoes(self, site: FlawSite, comm: MPI.Intracomm) -> FlawEchoes:
        """Return boundary elements whose kernel is that of the isotropic solid at the site."""
        scene = Scene(
            plate=self.materials.isotropic_at(complex(*site.box.mean(axis=0))),
            layout=self.layout,
            box=site.box,
            reach=site.reach,
            gap=site.gap,
            duration=site.duration,
            pairs=site.pairs,
            stresses=self._stress_table,
        )
        return Echoes(scene, site.omega, comm)

    def echoes_with_faces(self, site: FlawSite, comm: MPI.Intracomm) -> EchoesWithFaces | None:
        """Return None, since its fields hold all faces."""
        return None

    def _stress_table(self, omega: np.ndarray, x: np.ndarray, depths: np.ndarray) -> np.ndarray:
        stresses = self.stresses(omega, (x + 1j * depths[:, None]).ravel())
        return stresses.reshape(len(omega), 3, len(depths), len(x), -1).transpose(4, 2, 3, 1, 0)

    def by_the_sole(self, pairs: Pairs) -> np.ndarray:
        """Return the derivatives by each mode of the sole, (modes, A-scans, its frequencies)."""
        return self._footprint.by_the_sole(self._motion, pairs)

    def displacements(self, omega: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return (frequencies, along and down, points, ports)."""
        values, _, _ = self._sampling(points)
        along, up = _by_component(values)
        return self._sampled([along, -up], omega)

    def strains(self, omega: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return (frequencies, ε_xx, ε_zz and 2 ε_xz, points, ports)."""
        return self._sampled(self._strain_matrices(points), omega)

    def stresses(self, omega: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return (frequencies, σ_xx, σ_xz and σ_zz, points, ports), also just outside a face."""
        strains = self._strain_matrices(points)
        _, stiffness = self.materials.at(points)
        matrices = [
            sum(sparse.diags_array(stiffness[:, row, n]) @ each for n, each in enumerate(strains))
            for row in (0, 2, 1)
        ]
        return self._sampled(matrices, omega)

    def lattice(self) -> tuple[np.ndarray, np.ndarray]:
        """Return even points (x, depths) that resolve its fields, and which are in the metal."""
        step, nodes = _SPACING * self._shear_wavelength, self.outline.nodes
        low, high = np.clip([(f(nodes.real), f(nodes.imag)) for f in (min, max)], *self.bounds)
        x, depths = (np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True))
        points = x[:, None] + 1j * depths
        return points, self.outline.contains(points)

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the points and the areas with which its stiffness is integrated."""
        points, areas = self._grid.quadrature()
        is_metal = self.outline.contains(points) & is_within(self.bounds, points)
        return points[is_metal], areas[is_metal]

    def _strain_matrices(self, points: np.ndarray) -> list[sparse.csr_array]:
        _, by_x, by_y = self._sampling(points)
        along_by_x, up_by_x = _by_component(by_x)
        along_by_y, up_by_y = _by_component(by_y)
        # The depth runs against y, which turns the sign of the shear strain.
        return [along_by_x, up_by_y, -(along_by_y + up_by_x)]

    def _sampling(self, points: np.ndarray) -> list[sparse.csr_array]:
        """Return the matrices of the values and of both slopes.

        Beyond a face, a field is continued by its mirror image through its value at that face.
        """
        outline, within, beyond = self.outline, _WITHIN * self._grid.cell, _BEYOND * self._grid.cell
        stations = outline.nearest(points)
        feet = outline.at(stations)
        distance = np.abs(points - feet)
        is_inside = outline.contains(points)
        inwards = 1j * outline.tangents(stations)
        is_clear = is_inside & (distance > within)
        is_beyond = ~is_inside & (distance > within) & (distance < beyond)
        inwards[is_beyond] = (feet - points)[is_beyond] / distance[is_beyond]
        first = np.where(is_clear, points, feet + within * inwards)
        second = feet + (within + distance) * inwards
        counts = is_inside | (distance < beyond)
        nearer = self._nodes.sampling(self._grid.in_case(first), counts * (1.0 + is_beyond))
        further = self._nodes.sampling(self._grid.in_case(second), -1.0 * is_beyond)
        return [a + b for a, b in zip(nearer, further, strict=True)]

    def _interpolation(self, omega: np.ndarray) -> sparse.csr_array:
        return self.band.interpolation(omega, self._source)

    def _sampled(self, matrices: list[sparse.csr_array], omega: np.ndarray) -> np.ndarray:
        """Return (frequencies, matrices, points, ports)."""
        matrix, ports = sparse.vstack(matrices, "csr", np.float32), self.layout.ports
        matrix.eliminate_zeros()
        interpolation = self._interpolation(omega)
        needed = np.unique(interpolation.indices)
        values = sampled(matrix, self._fields, needed.tolist())
        if not np.array_equal(self.band.omega[needed], omega):
            values = interpolation[:, needed].toarray() @ values.reshape(len(needed), -1)
        return values.reshape(len(omega), len(matrices), -1, ports)


def _lengthened(ends: np.ndarray, by: float) -> np.ndarray:
    """Return the two ends of a line that is so much longer at each."""
    return np.asarray(ends + by * np.sign(ends - ends.mean()))


def _of_each_rank(comm: MPI.Intracomm, own: np.ndarray) -> list[np.ndarray]:
    """Return every rank's array. They stay apart, since joining them would copy all. Collective."""
    shares = [
        own if rank == comm.rank else field_array(shape)
        for rank, shape in enumerate(comm.allgather(own.shape))
    ]
    # A layer at a time stays within the counts that MPI can hold.
    for layers in zip(*shares, strict=True):
        MPI.Request.Waitall([comm.Ibcast(layer, rank) for rank, layer in enumerate(layers)])
    return shares


def _by_component(matrix: sparse.csr_array) -> list[sparse.csr_array]:
    """Return a matrix on the nodes as one on their first component, and as one on their second."""
    return [sparse.csr_array(sparse.kron(matrix, row[None], "csr")) for row in np.eye(2)]
