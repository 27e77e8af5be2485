"""Misfits and gradients of single models, for users' own studies."""

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.shapes import Shape
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.misfits import MISFITS, Misfit
from dolfinx_fwi.physics.scaling import Scaling
from dolfinx_fwi.planning.own_mesh import UserMesh
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.simulation.field import Field
from dolfinx_fwi.simulation.fit import DataFit


class Problem:
    """Misfits and gradients of single models, for studies and for methods of one's own.

    A model is an array (fields, values) on `points`. Every method is collective.

    Args:
        case: Its truth is dropped unseen.
        capture: The traces to fit.
        scaling: A law to use in place of `inversion.scaling`.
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
        misfit: Misfit | None = None,
        mesh: UserMesh | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> None:
        self._fit = DataFit(case, capture, scaling, mesh, comm)
        self._misfit = misfit or MISFITS[case.inversion.misfit]

    @property
    def case(self) -> Case:
        """The case with every default filled in."""
        return self._fit.case

    @property
    def points(self) -> np.ndarray:
        """Where a model's values lie, (values, dimension), alike on any number of ranks."""
        return self._fit.simulation.gamma_space.points

    def model(self, void: Shape | None = None, gamma: float = 0.0) -> np.ndarray:
        """The L2 projection of a γ that is `gamma` in `void` and 1 elsewhere."""
        model = np.ones(self._fit.shape)
        if void is not None:
            depth = self._fit.plan.mesh.geometry.depth
            model += (gamma - 1) * self._fit.simulation.gamma_space.project_indicator(void, depth)
        return model

    def evaluate(self, model: ArrayLike) -> tuple[float, np.ndarray]:
        """The misfit, unregularised, and its derivative by each value in the region."""
        values, gradient, _ = self._fit.evaluate(self._checked(model), self._misfit)
        return float(values[0]), gradient

    def field(self, model: ArrayLike, name: str = "gamma") -> Field:
        """A model on the specimen's mesh; or, under another `name`, a gradient."""
        names = [each.replace("gamma", name, 1) for each in self._fit.plan.scaling.fields]
        return self._fit.field(dict(zip(names, self._checked(model), strict=True)))

    def _checked(self, model: ArrayLike) -> np.ndarray:
        values = np.atleast_2d(np.asarray(model, dtype=float))
        if values.shape != self._fit.shape or not np.isfinite(values).all():
            raise InputError(
                f"A model must be finite and of shape {self._fit.shape}, not {values.shape}."
            )
        return values
