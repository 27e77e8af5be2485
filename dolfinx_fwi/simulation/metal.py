"""The field of every port in a plate with columnar metal, on spectral elements.

All ports are marched at once, and their fields are kept at a few times a period. Those give the
A-scans, and the stress that loads a flaw. By reciprocity, a change δC in the stiffness changes the
A-scan between the ports i and j by

    δd = -∫ εᵢᵀ δC εⱼ dA,

so that one march gives the whole Jacobian too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import basix
import numpy as np
from mpi4py import MPI
from scipy import sparse

from dolfinx_fwi.background.metal import Metal, stiffness_at
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.traces import Pairs
from dolfinx_fwi.data.processing import ramp
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.fem.domain import Grid
from dolfinx_fwi.fem.graded import GradedWaves
from dolfinx_fwi.fem.immersion import Geometry
from dolfinx_fwi.physics.scaling import SCALINGS
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.plan import MeshPlan, Plan, Timing
from dolfinx_fwi.runtime.parallel import summed
from dolfinx_fwi.runtime.sharing import dealt
from dolfinx_fwi.simulation.simulation import Simulation

_DEGREE = 4
# In longitudinal wavelengths at the band's top: a cell's side.
_CELL = 0.44
# In wavelengths at the pulse's frequency: the sponge at each end.
_SPONGE = 3.0
# In thicknesses: how far beyond the array the field is kept.
_BEYOND = 0.55
# No fitted metal is faster than the plate by more than this factor.
_FASTEST = 1.17
# Of the plate's shear speed: that of the slowest surface wave.
_SLOWEST = 0.88
# Over the band's top: the highest frequency that is asked for, and the rate of the snapshots.
_HIGHEST, _RATE = 1.19, 3.0
_FREQUENCIES_AT_ONCE = 8
# Flips the sign of a shear strain, between the depth and the height.
_UPRIGHT = np.outer([1, 1, -1], [1, 1, -1])


def kept_values(experiment: Experiment, top: float, duration: float) -> float:
    """How many numbers a `MetalField` up to the frequency `top` holds."""
    plate, x = experiment.plate, experiment.layout.centers[:, 0]
    area = plate.thickness * (np.ptp(x) + 2 * _BEYOND * plate.thickness)
    nodes = area * (_DEGREE * top / (_CELL * plate.speed)) ** 2
    return float(2 * nodes * experiment.layout.ports * _RATE * top * duration)


def surface_times(plate: Plate, offsets: np.ndarray) -> np.ndarray:
    """When the slowest surface wave arrives. The model has nothing earlier."""
    return np.asarray(offsets / (_SLOWEST * plate.speeds[-1]))


@dataclass(frozen=True)
class _Axis:
    """The nodes of a row of equal cells."""

    nodes: np.ndarray

    @property
    def cell(self) -> float:
        return float(self.nodes[_DEGREE] - self.nodes[0])

    def about(self, places: np.ndarray) -> slice:
        """The nodes of the cells that hold some places, and of their neighbours."""
        first, last = (np.array([places.min(), places.max()]) - self.nodes[0]) / self.cell
        first = np.clip(np.floor(first - 1e-3), 0, len(self.nodes) // _DEGREE - 1)
        return slice(_DEGREE * int(first), _DEGREE * max(int(last + 1.001), int(first) + 1) + 1)

    def matrices(self, places: np.ndarray) -> np.ndarray:
        """(values and slopes, places, nodes)."""
        element = basix.create_element(
            basix.ElementFamily.P,
            basix.CellType.interval,
            _DEGREE,
            basix.LagrangeVariant.gll_warped,
        )
        order, cells = np.argsort(element.points[:, 0]), len(self.nodes) // _DEGREE
        along = ((places - self.nodes[0]) / self.cell).clip(0, cells)
        cell = np.floor(along).clip(0, cells - 1).astype(int)
        table = np.asarray(element.tabulate(1, (along - cell)[:, None]))[..., order, 0]
        matrices = np.zeros((2, len(places), len(self.nodes)), "f")
        columns = _DEGREE * cell[:, None] + np.arange(_DEGREE + 1)
        matrices[:, np.arange(len(places))[:, None], columns] = table[0], table[1] / self.cell
        return matrices

    @cached_property
    def rule(self) -> tuple[np.ndarray, np.ndarray]:
        """The places and the weights with which the stiffness is integrated: each cell's nodes."""
        rule = basix.CellType.interval, 2 * _DEGREE - 1, basix.QuadratureType.gll
        shares, weights = (np.ravel(each) for each in basix.make_quadrature(*rule))
        starts = self.nodes[:-1:_DEGREE, None]
        places = starts + self.cell * shares.clip(1e-4, 1 - 1e-4)
        return places.ravel(), np.tile(self.cell * weights, len(starts))


class MetalGrid:
    """A grid under the array, on which any metal can be marched. Every method is collective.

    Args:
        experiment: The plate and its probe, which is in contact.
        top: The frequency at which the band is half open.
        duration: The latest time that counts.
        comm: The ranks that share the ports.
    """

    def __init__(
        self, experiment: Experiment, top: float, duration: float, comm: MPI.Intracomm
    ) -> None:
        self.layout, self.comm, self.top, plate = experiment.layout, comm, top, experiment.plate
        level, x = experiment.specimen.box[1, 1], self.layout.centers[:, 0]
        beyond, sponge = _BEYOND * plate.thickness, _SPONGE * experiment.wavelength
        box = np.array([[x.min() - beyond, level - plate.thickness], [x.max() + beyond, level]])
        grid = Grid(box, _CELL * plate.speed / top, np.array([[sponge, 0], [sponge, 0]]))
        cells, ends = grid.lattice().cells, ("left", "right")
        nothing = Geometry(None, None, experiment.case.mesh.alpha, 0)
        mesh = MeshPlan(
            "mesh", grid, nothing, cells, grid.cell_size, _DEGREE, True, sponge, ends, ()
        )

        # The derivative of a Gaussian has no mean, and next to nothing that could alias.
        width = 1 / (np.pi * _HIGHEST * top)
        since = np.linspace(-4.5, 4.5, 91)
        pulse = Wavelet(-since * np.exp(-(since**2) / 2), 0.1 * width, -4.5 * width)
        timing = Timing(pulse.start, duration, np.array([duration]), 0.0, 0.0, np.inf, False)
        long, shear = np.multiply(plate.speeds, _FASTEST)
        loss = experiment.physics.attenuation / _FASTEST
        self._waves = GradedWaves(plate.density, long, shear, attenuation=loss)
        shots = np.array_split(np.arange(self.layout.ports), comm.size)[comm.rank]
        graded = replace(experiment, physics=self._waves, frequency=top)
        plan = Plan(graded, pulse, shots, mesh, timing, SCALINGS["rho"])
        self._simulation = simulation = Simulation(plan, MPI.COMM_SELF)
        simulation.loaded()

        places = simulation.equation.points[::2] * [1, -1] + [0, level]
        kept = np.flatnonzero(
            np.abs(places[:, 0] - box[:, 0].mean()) < np.ptp(box[:, 0]) / 2 + 1e-9
        )
        lattice = grid.lattice()
        sides = (lattice.high - lattice.low) / lattice.counts
        thousandths = np.rint(1e3 * (places[kept] - places[kept].min(axis=0)) / sides)
        nodes = kept[np.lexsort(thousandths.T)].reshape(len(set(thousandths[:, 1])), -1)
        self.along, self.down = _Axis(places[nodes[0], 0]), _Axis(places[nodes[:, 0], 1])
        self._rows, self._level = np.ravel([2 * nodes, 2 * nodes + 1]), level
        self.blur = 0.5 * grid.cell_size
        every = max(1, int(1 / (_RATE * top * simulation.clock.step)))
        self._steps = np.arange(0, simulation.clock.steps, every)
        self.times = simulation.clock.start + simulation.clock.step * self._steps

    def march(self, plate: Plate, metal: Metal) -> "MetalField":
        """The field in a plate of its thickness."""
        simulation = self._simulation
        self._waves.fill(
            lambda p: (
                _UPRIGHT * stiffness_at(plate, metal, p[:, 0], self._level - p[:, 1], self.blur)
            )
        )
        stepper = simulation.loaded()
        fields = np.zeros((len(self._steps), len(self._rows), self.layout.ports), "f")
        for shots in simulation.blocks():
            snapshots = stepper.snapshots(simulation.signals(shots), self._steps, self._rows)
            for kept, snapshot in zip(fields, snapshots, strict=True):
                kept[:, shots[0] : shots[-1] + 1] = snapshot
        fields = summed(self.comm, fields)
        ports = sparse.csr_array(simulation.ports)[self._rows].T.astype("f")
        traces = np.array([ports @ each for each in fields])
        shape = len(fields), 2, len(self.down.nodes), len(self.along.nodes), -1
        return MetalField(self, plate, metal, fields.reshape(shape), traces)

    def transform(self, omega: np.ndarray) -> np.ndarray:
        """(frequencies, snapshots), which gives the spectra for a unit force.

        The steps' dispersion is undone, since they respond at 2/Δt asin(ωΔt/2) as the plate does
        at ω.
        """
        clock, source = self._simulation.clock, self._simulation.source
        warped = 2 / clock.step * np.arcsin(omega * clock.step / 2)
        turns = np.exp(-1j * np.outer(warped, clock.step * np.arange(clock.steps)))
        fading = ramp((self.times[-1] - self.times) * self.top) * self._steps[1]
        return np.asarray(turns[:, self._steps] * fading / (turns @ source)[:, None], "F")


@dataclass(frozen=True, eq=False)
class MetalField:
    """The snapshots of one march.

    Attributes:
        fields: (times, u_x and u_y, depths, places along the plate, ports).
        traces: (times, elements, ports).
    """

    grid: MetalGrid
    plate: Plate
    metal: Metal
    fields: np.ndarray
    traces: np.ndarray

    def spectra(self, omega: np.ndarray, pairs: Pairs) -> np.ndarray:
        """(A-scans, frequencies), from the time at which the surface wave has passed."""
        grid = self.grid
        passed = surface_times(self.plate, grid.layout.offsets(*pairs))
        gate = ramp((grid.times - passed[:, None]) * grid.top - 0.5)
        traces = self.traces[:, np.minimum(*pairs), np.maximum(*pairs)].T * gate
        return np.asarray(traces @ grid.transform(omega).T, "F")

    def _strains(self, omega: np.ndarray, x: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """(ε_xx, ε_zz and 2 ε_xz, frequencies, depths, x, ports)."""
        grid, transform = self.grid, self.grid.transform(omega)
        columns, rows = grid.along.about(x), grid.down.about(depths)
        along, down = grid.along.matrices(x)[..., columns], grid.down.matrices(depths)[..., rows]
        near = self.fields[:, :, rows, columns]
        parts = np.vstack([transform.real, transform.imag]) @ near.reshape(len(near), -1)
        parts = parts.reshape(2 * len(omega), *near.shape[1:])

        def derivative(component: int, by_x: int) -> np.ndarray:
            values = along[by_x] @ parts[:, component]
            values = down[1 - by_x] @ values.reshape(*values.shape[:2], -1)
            return np.asarray(values.reshape(2, len(omega), len(depths), len(x), -1))

        # The second component is the height's, which is minus the depth's.
        real, imaginary = np.stack(
            [derivative(0, 1), -derivative(1, 0), derivative(0, 0) - derivative(1, 1)], axis=1
        )
        return np.asarray(real + np.complex64(1j) * imaginary)

    def stresses(self, omega: np.ndarray, x: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """(ports, depths, x, σ_xx, σ_xz and σ_zz, frequencies), for a unit force."""
        stiffness = stiffness_at(self.plate, self.metal, x, depths[:, None], self.grid.blur)
        stiffness = (self.plate.density * stiffness[..., [0, 2, 1], :]).astype("F")
        strains = self._strains(omega, x, depths).transpose(4, 2, 3, 0, 1)
        return np.asarray(stiffness @ strains)

    @cached_property
    def _nodal_stiffness(self) -> np.ndarray:
        return self._on_the_nodes(self.plate, self.metal)

    def _on_the_nodes(self, plate: Plate, metal: Metal) -> np.ndarray:
        grid = self.grid
        return stiffness_at(plate, metal, grid.along.rule[0], grid.down.rule[0][:, None], grid.blur)

    def changes(
        self, omega: np.ndarray, pairs: Pairs, others: Sequence[tuple[Plate, Metal]]
    ) -> np.ndarray:
        """(others, A-scans, frequencies): how slightly other plates' `spectra` differ. Collective.

        The top wavelength counts for less, since the waves along the surface are left out.
        """
        grid = self.grid
        (x, widths), (depths, heights) = grid.along.rule, grid.down.rule
        shallow = ramp(depths * grid.top / self.plate.speed)
        weights = self.plate.density * np.outer(heights * shallow, widths)
        moves = [
            ((self._nodal_stiffness - self._on_the_nodes(*other)) * weights[..., None, None])
            .reshape(-1, 3, 3)
            .astype("f")
            for other in others
        ]
        supports = [np.flatnonzero(move.any(axis=(1, 2))) for move in moves]
        found = np.zeros((len(others), len(pairs[0]), len(omega)), np.complex64)
        bands = np.array_split(np.arange(len(omega)), -(-len(omega) // _FREQUENCIES_AT_ONCE))
        for band in (bands[number] for number in dealt(grid.comm, len(bands))):
            by_frequency = self._strains(omega[band], x, depths).transpose(1, 2, 3, 0, 4)
            for number, strains in zip(band, by_frequency, strict=True):
                strains = strains.reshape(-1, *strains.shape[2:])
                for out, move, own in zip(found, moves, supports, strict=True):
                    near = np.ascontiguousarray(strains[own])
                    stresses = (move[own] @ near.view("f")).view("F").reshape(-1, near.shape[-1])
                    out[:, number] = (near.reshape(stresses.shape).T @ stresses)[pairs]
        return summed(grid.comm, found)
