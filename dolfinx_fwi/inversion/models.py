"""Whatever a user gives as a model, as an array (fields, values) on the problem's points."""

from typing import Any

import numpy as np
from dolfinx import fem

from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.simulation.field import Field
from dolfinx_fwi.simulation.fit import DataFit


def as_model(fit: DataFit, given: Any, name: str, elsewhere: float = 1.0) -> np.ndarray:
    """Return an array, a function, or one of them for each field, as a model. Collective.

    A function on another mesh is sampled, and is taken to be `elsewhere` off that mesh.
    """
    is_row = isinstance(given, fem.Function) or (
        isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype != object
    )
    try:
        rows = [given] if is_row else list(given)
        model = np.atleast_2d([_values(fit, row, name, elsewhere) for row in rows])
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be an array or a DOLFINx Function, or one Function for each field, "
            f"not a {type(given).__name__}."
        ) from None
    if model.shape != fit.shape or not np.isfinite(model).all():
        raise InputError(f"{name} must be finite and of shape {fit.shape}, not {model.shape}.")
    return model


def _values(fit: DataFit, row: Any, name: str, elsewhere: float) -> np.ndarray:
    space = fit.simulation.gamma_space
    if isinstance(row, fem.Function):
        if row.function_space == space.space:
            return space.gathered(row)
        sampled = Field.from_dolfinx(row, name).sample(space.points, name)
        if np.isnan(sampled).all():
            raise InputError(f"{name} lies on a mesh beside the part. Check its unit.")
        return np.nan_to_num(sampled, nan=elsewhere)
    if _is_of_a_function(row):
        raise InputError(
            f"{name} is a Function's x.array, whose order is not that of Problem.points. "
            "Give the Function itself."
        )
    return np.asarray(row, dtype=float)


def _is_of_a_function(values: Any) -> bool:
    """Return whether DOLFINx owns an array's memory."""
    while isinstance(values, np.ndarray):
        values = values.base
    return isinstance(values, memoryview) and type(values.obj).__module__ == "nanobind"
