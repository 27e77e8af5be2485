"""The one builder: from a plan to a mesh, an equation, a time step and a stepper."""

import math
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.spatial import KDTree

from dolfinx_fwi.background.couplant import MONOPOLE_LENGTH
from dolfinx_fwi.case.case import UNITS_HINT, key_error
from dolfinx_fwi.case.curvature import stretch
from dolfinx_fwi.case.shapes import union_of
from dolfinx_fwi.data.resampling import Clock, LowPass, Resampler
from dolfinx_fwi.fem.boundary import absorption, losses
from dolfinx_fwi.fem.cracks import split_grid
from dolfinx_fwi.fem.domain import Domain, Grid
from dolfinx_fwi.fem.equation import Discretisation, WaveEquation
from dolfinx_fwi.fem.frechet import FrechetKernels
from dolfinx_fwi.fem.gamma import GammaSpace
from dolfinx_fwi.fem.medium import Medium
from dolfinx_fwi.fem.ports import divergence_stencil, port_matrix
from dolfinx_fwi.fem.stability import SAFETY, rounded_down
from dolfinx_fwi.physics.integrands import GAMMA_FLOOR
from dolfinx_fwi.planning.budget import Budget, require_few_steps
from dolfinx_fwi.planning.plan import Plan
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.solver.garbage import free_later
from dolfinx_fwi.solver.reference import PetscStepper
from dolfinx_fwi.solver.stepper import Stepper, step_matrices
from dolfinx_fwi.solver.system import Correlation, GradientPattern, Matrices, System
from dolfinx_fwi.solver.tuned import TunedStepper

# Takes some shots and their traces, and returns a misfit's derivative by those traces.
type Derivative = Callable[[np.ndarray, np.ndarray], np.ndarray]

_STEPPERS: dict[str, type[Stepper]] = {"tuned": TunedStepper, "petsc": PetscStepper}
# A discrete front runs a little ahead of the true one: by this many cells, and this share.
_HEAD_START_CELLS, _HEAD_START_SHARE = 8, 0.03
_STEPS_PER_PERIOD = 12
# Below this share of the stable step, float32 loses the acceleration in the displacement.
_TINY_STEP = 0.04
# In wavelengths: the radius over which an element in a liquid swells.
_SWELLING = 0.1
_SLIVER = 0.008
_STEPS_AFTER_THE_LAST_FRAME = 4


class Simulation:
    """Marches the plan's shots through any model. Every method is collective.

    A model is (fields, values) on `gamma_space`. Traces are (receivers × shots, samples).
    """

    def __init__(self, plan: Plan, comm: MPI.Intracomm) -> None:
        self.budget = Budget(plan, comm)
        self.ranks = self.budget.ranks
        self.plan, mesh, search = plan, plan.mesh, plan.search
        self._case, source = plan.experiment.case, mesh.source
        if isinstance(source, Grid):
            source = split_grid(source, mesh.geometry, self.ranks.domain)
        domain = source if isinstance(source, Domain) else source.distribute(self.ranks.domain)
        choices = Discretisation(mesh.degree, mesh.lumped, search.nodal, search.bounds)
        medium = Medium.of(plan.experiment.physics, mesh.bodies, plan.experiment.specimen)
        self.equation = WaveEquation(domain, mesh.geometry, medium, plan.law, choices)
        free_later(self, [domain.mesh.comm, self.equation.space.dofmap.index_map.comm], comm)
        self.clock = self._make_clock(step := self._choose_step())
        self._extra_mass = self.equation.extra_mass(step)
        self._pattern = self.frechet.pattern if search.region else GradientPattern.nothing()
        typical, self._largest_cell = domain.cell_sizes()
        if coupling := plan.experiment.layout.coupling:
            typical = min(typical, coupling.stated.wave_speed / plan.experiment.frequency)
        self._faces = plan.experiment.layout.face_points(typical / (4 * mesh.degree))
        self.ports = self._port_matrix()
        self._sizes = len(self.equation.points), len(self._pattern.unknowns), step, self.clock.steps
        self.schedule, self.peak_memory = self.budget.schedule(*self._sizes)
        self._skips_rows = True
        self.dtype = _STEPPERS[self._case.solver.stepper].dtype

    @cached_property
    def exact(self) -> "Simulation":
        """A twin that skips no row and correlates every step, so that its adjoint is exact."""
        twin = copy(self)
        vars(twin).pop("stepper", None)
        twin.schedule, twin.peak_memory = self.budget.schedule(*self._sizes, interval=1)
        twin._skips_rows = False
        return twin

    def describe(self) -> str:
        """Return the run's size in one line."""
        ranks, clock = self.ranks, self.clock
        return (
            f"{len(self.plan.shots)} shots: {self.equation.size:,} unknowns of degree "
            f"{self.plan.mesh.degree}, {clock.steps} steps of {clock.step:.3g} s, "
            f"{ranks.groups} × {ranks.domain.size} ranks (shots × domains)"
        )

    @cached_property
    def gamma_space(self) -> GammaSpace:
        """Where a model's values lie."""
        return GammaSpace(
            self.equation.gamma_space, self.plan.search.nodal, self.equation.domain.pieces
        )

    @cached_property
    def free(self) -> np.ndarray:
        """For each value of γ, whether it is sought."""
        points, (low, high) = self.gamma_space.points, np.array(self.plan.search.region)
        slack = 1e-9 * self._case.specimen.thickness
        free = np.all((points >= low - slack) & (points <= high + slack), axis=1)
        if (known := union_of(self._case.specimen.known)) is not None:
            free[free] = known.distance(points[free]) > -slack
        for body in self.plan.mesh.bodies:
            if len(body.seam):
                free[free] = body.shape.distance(points[free]) > slack
        if not free.any():
            raise key_error(self._case, "inversion.region", "holds no material. Move or widen it.")
        return free

    @cached_property
    def frechet(self) -> FrechetKernels:
        """The kernels on the cells that a sought value touches."""
        active = self.equation.immersion.active_cells
        return FrechetKernels(self.equation, self.gamma_space.cells_touching(self.free, active))

    @cached_property
    def stepper(self) -> Stepper:
        """Built on first use, since a mere check needs none."""
        equation, damped = self.equation, self.damping
        system = System(
            comm=self.ranks.domain,
            unknowns=equation.global_rows,
            pattern=self.matrices(1.0 if self._is_always_sound else equation.generic_gamma()),
            damping=damped,
            fixed=equation.held_rows(self.plan.mesh.fixed, equation.immersion.active_cells),
            travel_time=self._travel_time(),
            ports=self.ports,
            gradient_pattern=self._pattern,
            tiling=equation.tiling(),
        )
        return _STEPPERS[self._case.solver.stepper](system, self.schedule)

    def loaded(self, gamma: np.ndarray | float = 1.0) -> Stepper:
        """Return the stepper, ready to march through local values of γ."""
        stepper = self.stepper
        stepper.load(stepper.system.pattern if self._is_always_sound else self.matrices(gamma))
        return stepper

    @property
    def _is_always_sound(self) -> bool:
        """Whether γ stays 1, so that one assembly serves as the pattern and as the matrices."""
        return self.plan.search.bounds == (1, 1)

    def matrices(self, gamma: np.ndarray | float) -> Matrices:
        """Return the matrices that are marched, at local values of γ.

        The next call refills them.
        """
        return self.equation.assemble(gamma, self._extra_mass)

    def blocks(self) -> list[np.ndarray]:
        """Yield this group's share of the shots, block by block."""
        return self.schedule.blocks(self.ranks.share(self.plan.shots))

    def traces(
        self, blocks: list[np.ndarray], model: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """Return the traces of each block of shots, in the sound part or in `model`."""
        stepper = self.loaded(1.0 if model is None else self.local(model))
        for shots in blocks:
            yield self._resampler.apply(_by_trace(stepper.traces(self.signals(shots))))

    def slopes(
        self, blocks: list[np.ndarray], model: np.ndarray, direction: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Return the derivative of each block's traces along a change of the sought values."""
        readings = self._linearised(model, direction)
        for shots in blocks:
            yield self._resampler.apply(_by_trace(readings(self.signals(shots))))

    def _linearised(
        self, model: np.ndarray, direction: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        change = direction * self._counts(model)
        gamma = self.local(model)
        size = np.abs(change).max() or 1.0
        matrices = self.equation.derivatives(gamma, change[:, self.gamma_space.index] / size)
        factors = step_matrices(matrices, self.clock.step)
        readings = self.loaded(gamma).linearised(factors)
        return lambda signals: readings(signals) * float(size)

    def adjoint_signals(self, slope: np.ndarray, shots: int) -> np.ndarray:
        """Return a misfit's derivative by the readings, from that by some shots' traces."""
        return self._resampler.transpose(slope).T.reshape(self.clock.steps, -1, shots)

    def gradient(self, model: np.ndarray, derivative: Derivative) -> np.ndarray:
        """Return a misfit's gradient on the sought values.

        Each group calls `derivative` on its shots.
        """
        gamma = self.local(model)
        stepper = self.loaded(gamma)
        sums = self._pattern.no_correlation()
        for shots in self.blocks():

            def adjoint_signals(readings: np.ndarray, shots: np.ndarray = shots) -> np.ndarray:
                slope = derivative(shots, self._resampler.apply(_by_trace(readings)))
                return self.adjoint_signals(slope, len(shots))

            sums += stepper.correlate(self.signals(shots), adjoint_signals)
        return self._from_correlation(model, sums)

    def _from_correlation(self, model: np.ndarray, sums: Correlation) -> np.ndarray:
        shares = self.frechet.gradient(self.local(model), sums)
        return self.gamma_space.summed(shares, self.ranks.world) * self._counts(model)

    def _counts(self, model: np.ndarray) -> np.ndarray:
        """Return whether each value is sought, and is not so low that the floor stands for it."""
        return self.free & (model >= GAMMA_FLOOR)

    def local(self, model: np.ndarray) -> np.ndarray:
        """Return a model on this rank's unknowns, and nowhere below the floor."""
        return np.maximum(model, GAMMA_FLOOR)[:, self.gamma_space.index]

    def _choose_step(self) -> float:
        """Return the given step, checked; without one, the longest that is stable."""
        limit, timing, case = self.equation.step_limit(), self.plan.timing, self._case
        if math.isinf(limit):
            raise key_error(
                case, "mesh.cell_size", "no cell lies wholly in the material. Use smaller cells."
            )
        if limit < _SLIVER * self.budget.usual_step and case.solver.stepper == "tuned":
            width = min((void.width() for void in case.specimen.known + case.truth), default=np.inf)
            void = f"the narrowest void's width of {width:.3g} m, or " if width < np.inf else ""
            raise key_error(
                case,
                "truth" if case.truth else "mesh.file",
                f"the smallest cells allow 1/{self.budget.usual_step / limit:.0f} of the usual "
                f"time step, at which float32 is unstable. Increase {void}the narrowest gap.",
            )
        if not timing.step_is_given:
            resolving = 1 / (_STEPS_PER_PERIOD * self.plan.experiment.frequency)
            return min(timing.step, rounded_down(min(limit, resolving)))
        if timing.step > limit / SAFETY * 0.999:
            raise key_error(
                case,
                "time.step",
                f"{timing.step:g} s is unstable on this mesh. Use {rounded_down(limit):g} s or "
                f"less, or leave it out. {UNITS_HINT}",
            )
        if timing.step < _TINY_STEP * limit and case.solver.stepper == "tuned":
            log.warning(
                "time.step: %g s is 1/%.0f of the stable step, so float32 rounding will show. "
                "Leave it out, or set solver.stepper = 'petsc'.",
                timing.step,
                limit / timing.step,
            )
        return timing.step

    def low_pass(self, step: float) -> LowPass:
        """Return the filter between the steps and the samples."""
        timing, warped = self.plan.timing, self.plan.mesh.degree > 1
        return LowPass.between(timing.highest_frequency, timing.sample_step, step, warped)

    def _overrun(self, step: float) -> float:
        """Return how much longer than to its last sample or frame a march must go."""
        sampled = self.plan.timing.sample_step > 0
        return self.low_pass(step).reach if sampled else _STEPS_AFTER_THE_LAST_FRAME * step

    def _make_clock(self, step: float) -> Clock:
        timing, sampled = self.plan.timing, self.plan.timing.sample_step > 0
        steps = (timing.end + self._overrun(step) - timing.start) / step
        require_few_steps(self._case, steps)
        warped = sampled and self.plan.mesh.degree > 1
        stride = self.plan.stride(step)
        return Clock(timing.start, step, max(1, math.ceil(steps / stride)) * stride + 1, warped)

    @cached_property
    def _resampler(self) -> Resampler:
        low_pass = self.low_pass(self.clock.step)
        return Resampler(self.clock, self.plan.timing.times, low_pass, self.dtype)

    @cached_property
    def source(self) -> np.ndarray:
        """The force on a firing element at each step."""
        return self.clock.source(self.plan.pulse)

    def signals(self, shots: np.ndarray) -> np.ndarray:
        """Return the signals (steps, elements, shots). A shot fires its own element or law."""
        signals = np.zeros((self.clock.steps, self.ports.shape[1], len(shots)), self.dtype)
        layout = self.plan.experiment.layout
        for number, port in enumerate(shots):
            if (law := port - len(layout.centers)) < 0 or layout.laws is None:
                signals[:, port, number] = self.source
            else:
                sources = self.clock.source(self.plan.pulse, layout.laws.delays[law])
                signals[:, : len(layout.centers), number] = sources.T * layout.laws.weights[law]
        return signals

    def _port_matrix(self) -> sparse.coo_array:
        """Return the ports.

        An element presses along its inward normal, and reads the mean displacement along it.
        """
        elements, per_element, dimension = self._faces.shape
        normals = (
            self.plan.experiment.layout.normals if self.equation.shape else np.ones((elements, 1))
        )
        owners = np.repeat(np.arange(elements), per_element)
        points = self._faces.reshape(-1, dimension)
        weights, coupling = normals[owners] / per_element, self.plan.experiment.layout.coupling
        if coupling and self.plan.experiment.is_immersed:
            # A force would stir a liquid, so there an element swells, and reads the pressure.
            steps, sizes = divergence_stencil(
                _SWELLING * coupling.stated.wave_speed / self.plan.experiment.frequency
            )
            weights = np.tile(-MONOPOLE_LENGTH / per_element * sizes, (len(points), 1))
            layout = self.plan.experiment.layout
            arcs = np.repeat(stretch(layout.heights, layout.curvature), per_element)
            moves = steps / np.column_stack([arcs, np.ones(len(arcs))])[:, None]
            points = (points[:, None] + moves).reshape(-1, 2)
            owners = np.repeat(owners, len(steps))
        matrix, found = port_matrix(self.equation, points, weights, owners)
        if not found.all():
            lost = found.argmin()
            place = ", ".join(f"{x:g}" for x in points[lost])
            raise key_error(
                self._case,
                "array",
                f"element {owners[lost] + 1} reaches ({place}) m, "
                "which is outside the part. Move the array, or narrow array.width.",
            )
        return matrix

    @cached_property
    def damping(self) -> np.ndarray:
        """The diagonal of C on the owned rows, as far as it does not depend on γ."""
        equation, mesh = self.equation, self.plan.mesh
        row_mass = equation.row_mass(self._extra_mass)
        damping = losses(equation, row_mass)
        if mesh.port_impedances is not None:
            widths = self.plan.experiment.layout.widths[:, 0]
            dashpots = np.abs(self.ports @ (mesh.port_impedances * widths))
            damping += dashpots[equation.global_rows[: equation.owned]]
        if not mesh.absorbing:
            return damping
        facets, known = equation.domain.facets(mesh.absorbing), equation.geometry.known
        return damping + absorption(
            equation.space, equation.medium, row_mass, facets, mesh.absorbing_layer, known
        )

    def _travel_time(self) -> np.ndarray:
        equation = self.equation
        # A consistent mass carries a faint signal everywhere at once.
        if not (self._skips_rows and self.plan.timing.sample_step and equation.choices.lumped):
            return np.zeros(equation.owned)
        tree = KDTree(self._faces.reshape(-1, self._faces.shape[2]))
        distance = tree.query(equation.points[: equation.owned])[0] * (1 - _HEAD_START_SHARE)
        head_start = _HEAD_START_CELLS * self._largest_cell / math.sqrt(equation.choices.degree)
        return np.maximum(distance - head_start, 0) / equation.top_speed


def _by_trace(readings: np.ndarray) -> np.ndarray:
    return readings.reshape(len(readings), -1).T
