"""The forward map, its derivatives and its forms, for users' own studies."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import ArrayLike

from dolfinx_fwi.case.case import Case, key_error
from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.case.table import nearest
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.misfits import MISFITS, Misfit
from dolfinx_fwi.fem.immersion import Geometry, Immersion
from dolfinx_fwi.inversion.models import as_model
from dolfinx_fwi.inversion.parameters import Parametrisation, SmoothedValues
from dolfinx_fwi.physics.integrands import Physics
from dolfinx_fwi.physics.scaling import Scaling, chosen_law
from dolfinx_fwi.planning.own_mesh import UserMesh
from dolfinx_fwi.planning.plan import BoxPlan
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.simulation.field import Field
from dolfinx_fwi.simulation.fit import DataFit
from dolfinx_fwi.simulation.handles import Forms, Operators, Step, forms_of, operators_of, steps_of

type Model = ArrayLike | fem.Function | Sequence[fem.Function]

_TAYLOR_STEPS = 1e-3 / 2 ** np.arange(3)


class Problem:
    """The map from a model to the traces, with its derivatives. Every method is collective.

    A model is an array (fields, values) on `points`, or a DOLFINx function for each field.

    Args:
        case: Its truth is dropped unseen.
        capture: The traces to fit.
        scaling: A law to use in place of `inversion.scaling`.
        physics: An equation to use in place of the case's material and its scaling.
        misfit: A function to use in place of `inversion.misfit`.
        mesh: A mesh to use in place of the grid.
        comm: The ranks that share the work.
    """

    def __init__(
        self,
        case: Case,
        capture: Capture,
        *,
        scaling: Scaling | None = None,
        physics: Physics | None = None,
        misfit: Misfit | None = None,
        mesh: UserMesh | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> None:
        law = chosen_law(case.inversion.scaling, scaling, physics)
        self._fit = DataFit(case, capture, law, mesh, comm)
        self._misfit = misfit or MISFITS[case.inversion.misfit]
        self._in_float64 = partial(
            DataFit, case.updated(solver={"stepper": "petsc"}), capture, law, mesh, comm
        )
        self._has_warned = False

    @property
    def case(self) -> Case:
        """The case with every default filled in."""
        return self._fit.case

    @property
    def points(self) -> np.ndarray:
        """Where a model's values lie, (values, dimension), alike on any number of ranks."""
        return self._fit.simulation.gamma_space.points

    @property
    def free(self) -> np.ndarray:
        """For each of the `points`, whether γ is sought there. Derivatives are nil elsewhere."""
        return self._fit.simulation.free.copy()

    @cached_property
    def parametrisation(self) -> Parametrisation:
        """The built-in map from an optimiser's x to a model."""
        start = self.case.inversion.start
        return SmoothedValues(self._fit, None if start is None else Field.load(start))

    @property
    def measured(self) -> np.ndarray:
        """The capture as the misfit sees it, (A-scans, samples), over its root mean square."""
        return self._fit.gated.measured.astype(float)

    @property
    def times(self) -> np.ndarray:
        """Of those samples, in seconds."""
        return self._fit.gated.times.copy()

    @property
    def pairs(self) -> np.ndarray:
        """The element or the law that fires each A-scan, and the one that receives it, from 0."""
        return np.column_stack([self._fit.gated.tx, self._fit.gated.rx])

    @property
    def immersion(self) -> Immersion:
        """The known part in the problem's mesh, as `immerse` would return it."""
        return self._fit.simulation.equation.immersion

    @cached_property
    def forms(self) -> Forms:
        """The UFL forms `mass`, `damping` and `stiffness`, and the Fréchet `kernel`."""
        return forms_of(self._fit.simulation)

    def model(self, void: Shape | None = None, gamma: float = 0.0) -> np.ndarray:
        """Return the L2 projection of a γ that is `gamma` in `void` and 1 elsewhere."""
        model, space = np.ones(self._fit.shape), self._fit.simulation.gamma_space
        if void is not None:
            hollow = Geometry(~void, None, 0.0, self._fit.plan.mesh.geometry.depth)
            indicator = Immersion(space.space.mesh, hollow, 2).indicator(space.space)
            model += (gamma - 1) * space.gathered(indicator)
        return model

    def function(self, model: Model, name: str = "gamma") -> fem.Function:
        """Return one field of a model, as a new function on the problem's mesh."""
        fields, space = self._fit.plan.law.fields, self._fit.simulation.gamma_space
        if name not in fields:
            raise InputError(f"The model has no field {name!r}. {nearest(name, fields)}")
        function = fem.Function(space.space, name=name)
        function.x.array[:] = self._checked(model)[fields.index(name), space.index]
        return function

    def field(self, model: Model, name: str = "gamma") -> Field:
        """Return a model on the specimen's mesh; or, under another `name`, a gradient."""
        names = [each.replace("gamma", name, 1) for each in self._fit.plan.law.fields]
        return self._fit.field(dict(zip(names, self._checked(model), strict=True)))

    def evaluate(self, model: Model) -> tuple[float, np.ndarray]:
        """Return the misfit, unregularised, and its derivative by each value in the region."""
        values, gradient, _ = self._fit.evaluate(self._checked(model), self._misfit)
        return float(values[0]), gradient

    def forward(self, model: Model) -> np.ndarray:
        """Return the simulated traces as the misfit sees them, like `measured`."""
        return np.array(self._fit.simulated(self._checked(model)), dtype=float)

    def jvp(self, model: Model, direction: Model) -> np.ndarray:
        """Return the derivative of `forward` along a change of the model."""
        return self._fit.slopes(self._checked(model), self._checked(direction, "A direction", 0.0))

    def vjp(self, model: Model, traces: ArrayLike) -> np.ndarray:
        """Return the transpose of `jvp` times some traces, in a model's shape."""
        weights, shape = np.asarray(traces, dtype=float), self._fit.gated.measured.shape
        if weights.shape != shape or not np.isfinite(weights).all():
            raise InputError(f"traces must be finite and of shape {shape}, not {weights.shape}.")
        return self._fit.pulled_back(self._checked(model), weights)

    def hessian(self, model: Model, direction: Model) -> np.ndarray:
        """Return the Gauss–Newton product JᵀJ of half the sum of squares with a direction."""
        return self.vjp(model, self.jvp(model, direction))

    def operators(self, model: Model) -> Operators:
        """Return M, C and K as new PETSc matrices, with the lumping and the mass that is added."""
        return operators_of(self._fit.simulation, self._checked(model))

    def wavefields(self, model: Model, shot: int, every: int = 1) -> Iterator[Step]:
        """Yield the `forward` and the `adjoint` field with their `time`, and fill the kernel's.

        Args:
            model: Through which the waves run.
            shot: The element or the law that fires, counted from 0 as in `pairs`.
            every: So many steps lie between two that are yielded.
        """
        fit, values = self._fit, self._checked(model)
        if isinstance(fit.plan, BoxPlan):
            message = "a box holds a part of the field alone. Set this key to false."
            raise key_error(self.case, "solver.box", message)
        if not isinstance(shot, int | np.integer) or shot not in fit.plan.shots:
            raise InputError(f"shot: {shot!r} does not fire. Choose one of Problem.pairs[:, 0].")
        if not isinstance(every, int | np.integer) or every < 1:
            raise InputError(f"every: give a whole number from 1, not {every!r}.")
        simulation, forms = fit.simulation.exact, self.forms
        source = simulation.signals(np.array([shot]))[:, :, 0]
        signals = source, fit.adjoint_signals(values, self._misfit, shot)
        return steps_of(simulation, forms, values, signals, every)

    def taylor_test(self, model: Model | None = None, direction: Model | None = None) -> np.ndarray:
        """Return the orders at which the misfit's remainder falls. They are 2 if all is right.

        The test runs in float64. By default the model is random, and the direction leads uphill.
        """
        is_double = self.case.solver.stepper == "petsc"
        fit = self._fit if is_double else self._in_float64()
        random = np.random.default_rng(0)
        values = random.uniform(0.7, 1.0, fit.shape) if model is None else self._checked(model)
        (value,), gradient, _ = fit.evaluate(values, self._misfit)
        if direction is None:
            change = random.uniform(size=fit.shape) * np.sign(gradient)
        else:
            change = self._checked(direction, "A direction", 0.0) * self.free
        if not change.any():
            raise InputError("The misfit does not change with γ. Check that the terms hold γ.")
        change /= np.abs(change).max()
        moved = [fit.evaluate(values + h * change, self._misfit)[0][0] for h in _TAYLOR_STEPS]
        remainders = np.abs(np.array(moved) - value - _TAYLOR_STEPS * np.vdot(gradient, change))
        return np.asarray(-np.diff(np.log2(remainders)))

    def _checked(self, model: Any, name: str = "A model", elsewhere: float = 1.0) -> np.ndarray:
        values = as_model(self._fit, model, name, elsewhere)
        if isinstance(model, np.ndarray) and model.ndim == 1 and not self._has_warned:
            self._has_warned = True
            log.warning(
                "A flat array is read in the order of Problem.points, which is not that of a "
                "Function's x.array. Give the Function itself, or an array of shape %s.",
                values.shape,
            )
        return values
