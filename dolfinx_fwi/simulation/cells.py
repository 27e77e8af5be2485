"""The field of every element in a part of any outline, marched on finite cells."""

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy import sparse

from dolfinx_fwi.background.band import Passband
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.traces import Pairs
from dolfinx_fwi.case.outline import Outline
from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.data.wavelet import burst
from dolfinx_fwi.fem.domain import grid_of
from dolfinx_fwi.fem.immersion import Geometry
from dolfinx_fwi.fem.nodes import NodeGrid
from dolfinx_fwi.fem.pieces import Lattice
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.physics.scaling import SCALINGS
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.plan import MeshPlan, Plan, Timing
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.simulation.simulation import Simulation

_DEGREE, _TREE_DEPTH = 4, 3
# In shear wavelengths at the band's top: a cell's side, and the sponge at an absorbing face.
_CELL, _SPONGE = 0.72, 5.0
# Over the band's top: the highest frequency of the source, and the rate of the snapshots.
_FIRED, _RATE = 2.0, 3.1
# Of the shear speed: that of the slowest surface wave.
_SLOWEST = 0.9
# In cells: a field is read this far within a face, and is continued this far beyond it.
_WITHIN, _BEYOND = 0.02, 0.8


def sponge_length(material: Plate, top: float) -> float:
    """Return how far a part must go on through an absorbing face, for a band with this top."""
    return (_SPONGE + 3 * _CELL) * material.speeds[-1] / top


def surface_times(material: Plate, offsets: np.ndarray) -> np.ndarray:
    """Return when the slowest wave along the array arrives."""
    return np.asarray(offsets / (_SLOWEST * material.speeds[-1]))


@dataclass(frozen=True)
class _Lattice:
    """The grid's cells, and the box within its sponges."""

    cells: Lattice
    kept: np.ndarray
    sponge: float

    @classmethod
    def about(cls, outline: Outline, experiment: Experiment, cell: float) -> "_Lattice":
        """The face under the probe lies on a line of the grid, so it cuts no cell."""
        specimen, level = experiment.specimen, experiment.level
        places = np.column_stack([outline.nodes.real, level - outline.nodes.imag])
        absorbs = np.isin([["left", "bottom"], ["right", "top"]], specimen.absorbing)
        corners = np.where(absorbs, specimen.box, [places.min(axis=0), places.max(axis=0)])
        origin, outwards = np.array([specimen.box[0, 0], level]), np.array([[-1], [1]])
        lines = outwards * np.ceil(outwards * (corners - origin) / cell - 1e-6)
        layers = math.ceil(_SPONGE / _CELL)
        padded = lines + outwards * layers * absorbs
        low, high = origin + cell * padded
        cells = Lattice(low, high, np.ptp(padded, axis=0).astype(int))
        return cls(cells, origin + cell * lines, layers * cell)


class MarchedPart:
    """A `SoundPart` of any outline. The ranks share the elements, and each gets all fields.

    Args:
        experiment: The probe in contact, the specimen's box and its absorbing faces.
        outline: Its faces, which go on through the absorbing ones.
        material: Its density and its two speeds.
        band: The frequencies that are wanted.
        comm: The ranks that call this together.
    """

    def __init__(
        self,
        experiment: Experiment,
        outline: Outline,
        material: Plate,
        band: Passband,
        comm: MPI.Intracomm,
    ) -> None:
        self.layout, self.outline, self.material = experiment.layout, outline, material
        self.band, self._level = band, experiment.level
        self._cell = _CELL * material.speeds[-1] / band.top
        lattice = _Lattice.about(outline, experiment, self._cell)
        shots = np.array_split(np.arange(len(self.layout.centers)), comm.size)[comm.rank]
        simulation = Simulation(self._plan(experiment, lattice, shots), MPI.COMM_SELF)
        self._nodes = NodeGrid(simulation.equation, lattice.cells, lattice.kept)

        clock = simulation.clock
        self._steps = np.arange(0, clock.steps, max(1, int(1 / (_RATE * band.top * clock.step))))
        self._times = clock.start + clock.step * self._steps
        self._transform = self._transform_for(clock.step)
        fields, readings = self._march(simulation)
        self._fields, self._readings = summed(comm, fields), summed(comm, readings)

    def _plan(self, experiment: Experiment, lattice: _Lattice, shots: np.ndarray) -> Plan:
        material, band, case = self.material, self.band, experiment.case
        geometry = Geometry(
            self.outline.known_void(self._level), None, case.mesh.alpha, _TREE_DEPTH
        )
        mesh = MeshPlan(
            table="mesh",
            source=grid_of(MPI.COMM_SELF, lattice.cells),
            geometry=geometry,
            cells=lattice.cells.cells,
            cell_size=self._cell,
            degree=_DEGREE,
            lumped=True,
            absorbing_layer=lattice.sponge,
            absorbing=case.specimen.absorbing,
            fixed=(),
        )
        waves = ElasticWaves(material.density, material.speed, material.speeds[-1])
        pressed = Experiment(case, waves, self.layout, band.top)
        timing = Timing(band.start, band.end, np.array([band.end]), 0.0, 0.0, np.inf, False)
        return Plan(pressed, burst(band.top, 2), shots, mesh, timing, SCALINGS["rho"])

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

    def _signal(self, simulation: Simulation) -> np.ndarray:
        """Return the force at each step."""
        clock, stepped = simulation.clock, self.band.frequencies_up_to(_FIRED)
        times = clock.start + clock.step * np.arange(clock.steps)
        turns = np.exp(1j * np.outer(stepped, times))
        return np.asarray(2 / self.band.period * (self._source(stepped) @ turns).real, np.float32)

    def _march(self, simulation: Simulation) -> tuple[np.ndarray, np.ndarray]:
        """Return this rank's spectra on the nodes, and what the elements read at each snapshot."""
        rows, count, ports = self._nodes.rows, len(self.band.omega), len(self.layout.centers)
        fields = np.zeros((count, len(rows), ports), np.complex64)
        readers = sparse.csr_array(simulation.ports)[rows].T.astype(np.float32)
        readings = np.zeros((len(self._steps), readers.shape[0], ports), np.float32)
        parts = np.hstack([self._transform.real, self._transform.imag]).T.astype(np.float32)
        signals = np.multiply.outer(self._signal(simulation), np.eye(ports, dtype=np.float32))
        stepper = simulation.loaded()
        for shots in simulation.blocks():
            own = slice(shots[0], shots[-1] + 1)
            snapshots = np.zeros((len(self._steps), len(rows), len(shots)), np.float32)
            marched = stepper.snapshots(signals[:, :, own], self._steps, rows)
            for number, snapshot in enumerate(marched):
                snapshots[number] = snapshot
                readings[number, :, own] = readers @ snapshot
            spectra = np.tensordot(parts, snapshots, 1)
            fields[:, :, own].real, fields[:, :, own].imag = spectra[:count], spectra[count:]
        return fields, readings

    def spectra(self, pairs: Pairs) -> np.ndarray:
        """Return (A-scans, frequencies). The waves along the array are left out."""
        passed = surface_times(self.material, self.layout.offsets(*pairs))
        gate = ramp((self._times - passed[:, None]) * self.band.top - 1)
        return np.asarray((self._readings[:, *pairs].T * gate) @ self._transform, np.complex64)

    def displacements(self, points: np.ndarray) -> np.ndarray:
        """Return (frequencies, along and down, points, ports)."""
        values, _, _ = self._sampling(points)
        return self._sampled(_by_component(values, [[1, 0], [0, -1]]), 2, None)

    def stresses(self, points: np.ndarray, frequencies: np.ndarray | None = None) -> np.ndarray:
        """Return (frequencies, σ_xx, σ_xz and σ_zz, points, ports), also just outside a face."""
        (_, by_x, by_y), (c11, c13, _, c55) = self._sampling(points), self.material.moduli
        # The depth runs against y, which turns the sign of the shear stress.
        matrix = _by_component(by_x, [[c11, 0], [0, -c55], [c13, 0]])
        matrix += _by_component(by_y, [[0, c13], [-c55, 0], [0, c11]])
        return self._sampled(matrix, 3, frequencies)

    def _sampling(self, points: np.ndarray) -> list[sparse.csr_array]:
        """Return the matrices of the values and of both slopes.

        Beyond a face, a field is continued by its mirror image through its value at that face.
        """
        outline, within = self.outline, _WITHIN * self._cell
        stations = outline.nearest(points)
        feet = outline.at(stations)
        distance, is_inside = np.abs(points - feet), outline.contains(points)
        side = np.minimum(stations.astype(int), len(outline.nodes) - 1)
        inwards = 1j * outline.sides[side] / np.abs(outline.sides[side])
        is_clear = is_inside & (distance > within)
        is_beyond = ~is_inside & (distance > within) & (distance < _BEYOND * self._cell)
        inwards[is_beyond] = (feet - points)[is_beyond] / distance[is_beyond]
        first = np.where(is_clear, points, feet + within * inwards)
        second = feet + (within + distance) * inwards
        counts = is_inside | (distance < _BEYOND * self._cell)
        nearer = self._nodes.sampling(self._in_case(first), counts * (1.0 + is_beyond))
        further = self._nodes.sampling(self._in_case(second), -1.0 * is_beyond)
        return [a + b for a, b in zip(nearer, further, strict=True)]

    def _in_case(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([points.real, self._level - points.imag])

    def _sampled(
        self, matrix: sparse.csr_array, components: int, frequencies: np.ndarray | None
    ) -> np.ndarray:
        numbers = range(len(self._fields)) if frequencies is None else frequencies
        matrix, ports = matrix.astype(np.float32), self._fields.shape[2]
        values = np.empty((len(numbers), matrix.shape[0], ports), np.complex64)
        for out, number in zip(values, numbers, strict=True):
            out[:] = (matrix @ self._fields[number].view(np.float32)).view(np.complex64)
        return values.reshape(len(numbers), components, -1, ports)


def _by_component(matrix: sparse.csr_array, factors: list[list[float]]) -> sparse.csr_array:
    """Return a matrix on the nodes as one on their two components, with a block for each row."""
    blocks = [sparse.kron(matrix, sparse.csr_array([row]), "csr") for row in factors]
    return sparse.csr_array(sparse.vstack(blocks))
