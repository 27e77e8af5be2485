"""A wave equation with its array, time step and stepper."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.case.layout import Layout
from dolfinx_fwi.data.resampling import Clock
from dolfinx_fwi.fem.boundary import damping
from dolfinx_fwi.fem.equation import WaveEquation
from dolfinx_fwi.fem.points import sampling_matrix
from dolfinx_fwi.fem.stability import SAFETY, rounded_down
from dolfinx_fwi.fem.system import System, Watch
from dolfinx_fwi.modelling.budget import Budget, require_few_steps
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.runtime.parallel import Ranks, joined
from dolfinx_fwi.solver.reference import PetscStepper
from dolfinx_fwi.solver.stepper import Stepper
from dolfinx_fwi.solver.tuned import TunedStepper

_STEPPERS: dict[str, type[Stepper]] = {"tuned": TunedStepper, "petsc": PetscStepper}
# A discrete front runs a little ahead of the true one: by this many cells, and this share.
_HEAD_START_CELLS, _HEAD_START_SHARE = 8, 0.03
_STEPS_PER_PERIOD = 12
# Below this share of the stable step, float32 loses the acceleration in the displacement.
_TINY_STEP = 0.04


def choose_step(
    case: Case, equation: WaveEquation, frequency: float, longest: float = math.inf
) -> float:
    """The case's step, checked; without one, the largest stable up to `longest`. Collective."""
    limit, given = equation.step_limit(), case.time.step
    if math.isinf(limit):
        raise key_error(
            case, "mesh.cell_size", "no cell lies wholly in the material. Use smaller cells."
        )
    if given and given > limit / SAFETY * 0.999:
        raise key_error(
            case,
            "time.step",
            f"{given:g} s is unstable on this mesh. Use {rounded_down(limit):g} s or less, or "
            f"leave it out. {UNITS_HINT}",
        )
    if given and given < _TINY_STEP * limit and case.solver.stepper == "tuned":
        log.warning(
            "time.step: %g s is 1/%.0f of the stable step, so float32 rounding will show. Leave it "
            "out, or set solver.stepper = 'petsc'.",
            *(given, limit / given),
        )
    step = given or min(longest, rounded_down(min(limit, 1 / (_STEPS_PER_PERIOD * frequency))))
    equation.prepare_step(step)
    return step


def make_clock(case: Case, start: float, end: float, step: float, warped: bool) -> Clock:
    """Steps that cover `start` to `end`."""
    require_few_steps(case, (end - start) / step)
    return Clock(start, step, max(2, math.ceil((end - start) / step) + 1), warped)


class Simulation:
    """Marches shots through a model. Every method is collective."""

    def __init__(
        self,
        case: Case,
        equation: WaveEquation,
        layout: Layout,
        clock: Clock,
        ranks: Ranks,
        budget: Budget,
        watch: Watch | None = None,
        interval: int = 1,
        everywhere: bool = False,
    ) -> None:
        """`everywhere` asks for the whole field, not just what the array can see of it."""
        self.equation, self.clock, self.ranks = equation, clock, ranks
        self._case, self._watch, self._everywhere = case, watch or Watch.nothing(), everywhere
        typical, self._largest_cell = equation.domain.cell_sizes()
        self._faces = layout.face_points(typical / (4 * equation.choices.degree))
        self._ports = self._port_matrix()
        self.schedule, self.peak_memory = budget.schedule(
            ranks,
            len(equation.points),
            len(self._watch.unknowns),
            clock.step,
            clock.steps,
            interval,
        )

    def _port_matrix(self) -> sparse.coo_array:
        equation, (elements, per_element, dimension) = self.equation, self._faces.shape
        points = self._faces.reshape(-1, dimension)
        sampling, found = sampling_matrix(equation.space, points, equation.immersion.active_cells)
        if not found.all():
            lost = found.argmin()
            place = ", ".join(f"{x:g}" for x in points[lost])
            raise key_error(
                self._case,
                "array",
                f"element {lost // per_element + 1} reaches ({place}) m, "
                "which is outside the part. Move the array, or narrow array.width.",
            )
        local, comm = sampling.tocoo(), self.ranks.domain
        rows, ports = (
            joined(comm, self._global_rows[local.col]),
            joined(comm, local.row // per_element),
        )
        shape = (equation.space.dofmap.index_map.size_global, elements)
        matrix = sparse.coo_array((joined(comm, local.data) / per_element, (rows, ports)), shape)
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def _global_rows(self) -> np.ndarray:
        local = np.arange(len(self.equation.points), dtype=np.int32)
        return np.asarray(self.equation.space.dofmap.index_map.local_to_global(local))

    @cached_property
    def stepper(self) -> Stepper:
        """Built on first use, since a mere check needs none."""
        equation, case = self.equation, self._case
        damped = self._damping()
        equation.make_gamma_generic()
        system = System(
            comm=self.ranks.domain,
            unknowns=self._global_rows,
            pattern=equation.assemble(),
            damping=damped,
            fixed=equation.held_rows(case.specimen.fixed, equation.immersion.active_cells),
            travel_time=self._travel_time(),
            ports=self._ports,
            watch=self._watch,
        )
        return _STEPPERS[case.solver.stepper](system, self.schedule)

    def _damping(self) -> np.ndarray:
        equation, absorbing = self.equation, self._case.specimen.absorbing
        if not absorbing:
            return np.zeros(equation.owned)
        assert self._case.mesh.absorbing_layer is not None
        equation.fill_gamma(1.0)
        return damping(
            equation.space,
            equation.forms.material,
            equation.assemble().row_mass(),
            equation.domain.facets(absorbing),
            self._case.mesh.absorbing_layer,
            equation.geometry.known,
        )

    def _travel_time(self) -> np.ndarray:
        equation = self.equation
        # A consistent mass carries a faint signal everywhere at once.
        if self._everywhere or not equation.choices.lumped:
            return np.zeros(equation.owned)
        tree = KDTree(self._faces.reshape(-1, self._faces.shape[2]))
        distance = tree.query(equation.points[: equation.owned])[0] * (1 - _HEAD_START_SHARE)
        head_start = _HEAD_START_CELLS * self._largest_cell / math.sqrt(equation.choices.degree)
        return np.maximum(distance - head_start, 0) / equation.top_speed

    def load_model(self, local_fields: np.ndarray | None = None) -> None:
        """Assemble γ, given as (fields, local unknowns) or else 1, into the stepper."""
        stepper = self.stepper
        for n, field in enumerate(self.equation.gamma):
            field.x.array[:] = 1.0 if local_fields is None else local_fields[n]
        stepper.load(self.equation.assemble())

    def blocks(self, shots: np.ndarray) -> list[np.ndarray]:
        """This group's share of the firing elements, block by block."""
        return self.schedule.blocks(self.ranks.share(shots))

    def signals(self, source: np.ndarray, shots: np.ndarray) -> np.ndarray:
        """(steps, elements, shots), in which each shot fires its own element."""
        signals = np.zeros((len(source), len(self._faces), len(shots)), self.stepper.dtype)
        signals[:, shots, np.arange(len(shots))] = source[:, None]
        return signals
