"""The optimiser's unknowns, and how they become a model."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.interpolate import NdBSpline
from scipy.spatial import KDTree

from dolfinx_fwi.case.case import UNITS_HINT, key_error
from dolfinx_fwi.data.response import PULSE_LAGS
from dolfinx_fwi.inversion.models import as_model
from dolfinx_fwi.physics.integrands import GAMMA_FLOOR
from dolfinx_fwi.runtime.errors import InputError
from dolfinx_fwi.simulation.field import Field, grid_axes, grid_points
from dolfinx_fwi.simulation.fit import Corrections, DataFit

# What a lower bound of 0 stands for. It reflects 98 % of a wave; much lower, specks of material
# left in a void resonate, and the line search stalls.
_EMPTY = 0.01
_SMOOTHING_REACH = 2.5
# How far a filter tap, a gain's logarithm and a delay in periods may be refined.
_PULSE_REACH, _GAIN_REACH, _DELAY_REACH = 0.15, 0.25, 0.06
_MAX_SMOOTHING_ENTRIES = 100_000_000


class Parametrisation(Protocol):
    """How a flat array x of unknowns gives a model.

    Attributes:
        start: The first x.
        bounds: The lowest and the highest x, as numbers or as arrays; or None.
    """

    @property
    def start(self) -> np.ndarray: ...

    @property
    def bounds(self) -> Any: ...

    def model(self, x: np.ndarray) -> Any:
        """Return γ on `Problem.points`."""

    def vjp(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Return the derivative by x, from the derivative by the model."""


class Parameters:
    """The optimiser's x: the block of γ, then one for each name in `inversion.refine`.

    Each further block is scaled to fill the bounds of γ's, so that one pair of numbers serves.
    """

    def __init__(
        self, fit: DataFit, start: Field | None, own: Parametrisation | None = None
    ) -> None:
        experiment, self._is_own = fit.plan.experiment, own is not None
        self._gamma = SmoothedValues(fit, start) if own is None else _Confined(fit, own)
        self.bounds: tuple[Any, Any] = self._gamma.bounds
        elements = len(experiment.layout.centers)
        is_finite_pair = np.ndim(self.bounds) == 1 and np.isfinite(self.bounds).all()
        filled = self.bounds if is_finite_pair else (-1.0, 1.0)
        self._middle = np.mean(filled)
        half = np.ptp(filled) / 2
        reaches = {
            "pulse": np.full(len(PULSE_LAGS), _PULSE_REACH),
            "gains": np.full(elements, _GAIN_REACH),
            "delays": np.full(elements, _DELAY_REACH / experiment.frequency),
        }
        self._scales = {k: v / half for k, v in reaches.items() if k in fit.case.inversion.refine}
        self._ends = np.cumsum([len(self._gamma.start), *map(len, self._scales.values())])
        if self._scales and not is_finite_pair:
            further = self._ends[-1] - self._ends[0]
            low, high = (
                np.append(np.broadcast_to(bound, self._ends[0]), np.full(further, end))
                for bound, end in zip(self.bounds, filled, strict=True)
            )
            self.bounds = low, high

    @property
    def start(self) -> np.ndarray:
        """x₀."""
        return np.append(self._gamma.start, np.full(self._ends[-1] - self._ends[0], self._middle))

    def of_gamma(self, x: np.ndarray) -> np.ndarray:
        """Return the block of γ."""
        return x[: self._ends[0]]

    def model(self, x: np.ndarray) -> np.ndarray:
        """Return γ, (fields, values)."""
        return self._gamma.model(self.of_gamma(x))

    def corrections(self, x: np.ndarray) -> Corrections:
        """Return the corrections of the pulse and the elements, by name."""
        blocks = zip(self._scales.items(), np.split(x, self._ends)[1:], strict=False)
        return {name: scale * (block - self._middle) for (name, scale), block in blocks}

    def pull_back(self, x: np.ndarray, gradient: np.ndarray, slopes: Corrections) -> np.ndarray:
        """Return the derivative by x, from those by the model and by the corrections."""
        others = [scale * slopes[name] for name, scale in self._scales.items()]
        return np.concatenate([self._gamma.vjp(self.of_gamma(x), gradient), *others])

    def probes(self) -> dict[str, list[float]]:
        """Return figures by which a user's parametrisation can be known again."""
        if not self._is_own:
            return {}
        random, start, (low, high) = np.random.default_rng(0), self._gamma.start, self._gamma.bounds
        moved = np.clip(start + 0.1 * random.standard_normal(len(start)), low, high)
        model = self._gamma.model(moved)
        weighted = float(np.vdot(random.uniform(size=model.shape), model))
        reach = [float(np.sum(np.arctan(bound))) for bound in (low, high)]
        return {"parametrisation": [len(start), weighted, float(np.ptp(model)), *reach]}


def _model_bounds(fit: DataFit) -> tuple[float, float]:
    low, high = fit.plan.search.bounds
    return max(low or _EMPTY, GAMMA_FLOOR), high


class _Confined:
    """A user's parametrisation. Its γ is 1 outside the region, and is clipped to the bounds."""

    def __init__(self, fit: DataFit, own: Parametrisation) -> None:
        if missing := [n for n in ("start", "bounds", "model", "vjp") if not hasattr(own, n)]:
            raise InputError(f"parametrisation: it has no {' and no '.join(missing)}. Add that.")
        self._fit, self._own, self.start = fit, own, np.array(own.start, dtype=float)
        if self.start.ndim != 1 or not (len(self.start) and np.isfinite(self.start).all()):
            raise InputError("parametrisation.start must be a flat array of finite numbers.")
        self.bounds = self._checked_bounds((None, None) if own.bounds is None else own.bounds)

    def _checked_bounds(self, given: Any) -> tuple[Any, Any]:
        try:
            low, high = given
            ends = (-np.inf if low is None else low, np.inf if high is None else high)
            low, high = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in ends))
            holds_start = np.all((low <= self.start) & (self.start <= high)) and low.ndim < 2
        except (TypeError, ValueError):
            holds_start = False
        if not holds_start:
            raise InputError(
                "parametrisation.bounds must be a lowest and a highest x, as numbers or as arrays "
                "like the start, which lies between them. Give None for no bounds."
            )
        return (low, high) if low.ndim else (float(low), float(high))

    def _unclipped(self, x: np.ndarray) -> tuple[np.ndarray, tuple[int, ...]]:
        """Return the model, and the shape in which the user gives it."""
        given = self._own.model(x.copy())
        is_flat = isinstance(given, np.ndarray) and given.ndim == 1
        model = as_model(self._fit, given[None] if is_flat else given, "parametrisation.model")
        return np.where(self._fit.simulation.free, model, 1.0), model.shape[is_flat:]

    def model(self, x: np.ndarray) -> np.ndarray:
        return np.clip(self._unclipped(x)[0], *_model_bounds(self._fit))

    def vjp(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        model, shape = self._unclipped(x)
        low, high = _model_bounds(self._fit)
        counts = self._fit.simulation.free & (model > low - 1e-9) & (model < high + 1e-9)
        slope = np.asarray(self._own.vjp(x.copy(), (gradient * counts).reshape(shape)), dtype=float)
        if slope.size != len(x) or not np.isfinite(slope).all():
            raise InputError(f"parametrisation.vjp must return {len(x)} finite numbers, like x.")
        return slope.ravel()


class SmoothedValues:
    """The built-in parametrisation: model = start + interpolate(smooth(x - x₀)) where γ is free.

    Smoothing the unknowns, rather than the gradient alone, smooths the gradient just the same
    and keeps it the true derivative.

    Attributes:
        bounds: Of x. Smoothed unknowns may sink below γ's bound, where the model is clipped:
            that lets a void have a flat floor and a steep edge.
    """

    def __init__(self, fit: DataFit, start: Field | None) -> None:
        case, self._free = fit.case, fit.simulation.free
        dimension = case.specimen.dimension
        if start and ("gamma" not in start.values or start.vertices.shape[1] != dimension):
            message = f"holds no {dimension}D gamma. Give a model.vtu."
            raise key_error(case, "inversion.start", message)
        settings, free_points = fit.plan.search, fit.simulation.gamma_space.points[self._free]
        low, high = self._model_bounds = _model_bounds(fit)
        self.bounds = (2 * low - 1 if settings.smoothing else low, high)
        self._maps: list[sparse.csr_array] = []
        points = free_points
        if settings.cell_size:
            region = np.array(settings.region)
            if np.prod(np.ptp(region, axis=0) / settings.cell_size) > 100 * len(points):
                raise key_error(
                    case, "inversion.cell_size", f"is far below mesh.cell_size. {UNITS_HINT}"
                )
            axes = grid_axes(region, settings.cell_size)
            knots = tuple(np.pad(axis, 1, mode="edge") for axis in axes)
            interpolation = NdBSpline.design_matrix(np.clip(points, *region), knots, 1)
            interpolation.resize((len(points), int(np.prod([len(axis) for axis in axes]))))
            used = np.flatnonzero(interpolation.sum(axis=0) > 1e-9)
            self._maps.append(sparse.csr_array(interpolation)[:, used])
            points = grid_points(axes)[used]
        if settings.smoothing:
            tree, reach = KDTree(points), _SMOOTHING_REACH * settings.smoothing
            neighbours = tree.query_ball_point(
                points[:: len(points) // 50 + 1], reach, return_length=True
            )
            if neighbours.mean() * len(points) > _MAX_SMOOTHING_ENTRIES:
                raise key_error(
                    case,
                    "inversion.smoothing",
                    "spans too many cells. Set a coarser inversion.cell_size.",
                )
            self._maps.append(_gaussian(tree, settings.smoothing))

        def sampled(places: np.ndarray) -> np.ndarray:
            values = np.ones((fit.shape[0], len(places)))
            for row, name in zip(values, fit.plan.law.fields, strict=True):
                if start is not None and name in start.values:
                    row[:] = np.nan_to_num(start.sample(places, name), nan=1.0)
            return np.clip(values, low, high)

        self._start_model = sampled(fit.simulation.gamma_space.points)
        self._start = sampled(points)

    @property
    def start(self) -> np.ndarray:
        """x₀, flat."""
        return self._start.flatten()

    def _unclipped(self, x: np.ndarray) -> np.ndarray:
        change = (x.reshape(self._start.shape) - self._start).T
        for matrix in reversed(self._maps):
            change = matrix @ change
        model = self._start_model.copy()
        model[:, self._free] += change.T
        return model

    def model(self, x: np.ndarray) -> np.ndarray:
        """Return γ, (fields, values)."""
        return np.clip(self._unclipped(x), *self._model_bounds)

    def vjp(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Return the derivative by x, from the derivative by the model."""
        within = np.abs(self._unclipped(x) - self.model(x)) < 1e-9
        slope = (gradient * within)[:, self._free].T
        for matrix in self._maps:
            slope = matrix.T @ slope
        return np.asarray(slope.T.ravel())


def _gaussian(tree: KDTree, deviation: float) -> sparse.csr_array:
    reach = _SMOOTHING_REACH * deviation
    pairs = tree.sparse_distance_matrix(tree, reach, output_type="ndarray")
    # Falling to zero at the reach, the weight cannot depend on which side rounding puts a point.
    weights = np.exp(-0.5 * (pairs["v"] / deviation) ** 2) - np.exp(-0.5 * _SMOOTHING_REACH**2)
    matrix = sparse.csr_array((weights, (pairs["i"], pairs["j"])), shape=(tree.n, tree.n))
    return sparse.csr_array(sparse.diags_array(1 / matrix.sum(axis=1)) @ matrix)
