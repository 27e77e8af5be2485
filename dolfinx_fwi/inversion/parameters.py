"""The optimiser's unknowns, and how they become a model."""

import numpy as np
from scipy import sparse
from scipy.interpolate import NdBSpline
from scipy.spatial import KDTree

from dolfinx_fwi.case.case import UNITS_HINT, key_error
from dolfinx_fwi.data.response import PULSE_LAGS
from dolfinx_fwi.physics.scaling import GAMMA_FLOOR
from dolfinx_fwi.simulation.field import Field, grid_axes, grid_points
from dolfinx_fwi.simulation.fit import Corrections, DataFit

# What a lower bound of 0 stands for. It reflects 98 % of a wave; much lower, specks of material
# left in a void resonate, and the line search stalls.
_EMPTY = 0.01
_SMOOTHING_REACH = 2.5
# How far a filter tap, a gain's logarithm and a delay in periods may be refined.
_PULSE_REACH, _GAIN_REACH, _DELAY_REACH = 0.15, 0.25, 0.06
_MAX_SMOOTHING_ENTRIES = 100_000_000


class Parameters:
    """The optimiser's x: the block of γ, then one for each name in `inversion.refine`.

    Optimisers take one pair of bounds, so each further block is scaled to fill that of γ.
    """

    def __init__(self, fit: DataFit, start: Field | None) -> None:
        self._gamma, experiment = _Gamma(fit, start), fit.plan.experiment
        self.bounds, elements = self._gamma.bounds, len(experiment.layout.centers)
        self._middle, half = np.mean(self.bounds), np.ptp(self.bounds) / 2
        reaches = {
            "pulse": np.full(len(PULSE_LAGS), _PULSE_REACH),
            "gains": np.full(elements, _GAIN_REACH),
            "delays": np.full(elements, _DELAY_REACH / experiment.frequency),
        }
        self._scales = {k: v / half for k, v in reaches.items() if k in fit.case.inversion.refine}
        self._ends = np.cumsum([len(self._gamma.start), *map(len, self._scales.values())])

    @property
    def start(self) -> np.ndarray:
        """x₀."""
        return np.append(self._gamma.start, np.full(self._ends[-1] - self._ends[0], self._middle))

    def model(self, x: np.ndarray) -> np.ndarray:
        """γ, (fields, values)."""
        return self._gamma.model(x[: self._ends[0]])

    def corrections(self, x: np.ndarray) -> Corrections:
        """Of the pulse and the elements, by name."""
        blocks = zip(self._scales.items(), np.split(x, self._ends)[1:], strict=False)
        return {name: scale * (block - self._middle) for (name, scale), block in blocks}

    def pull_back(self, x: np.ndarray, gradient: np.ndarray, slopes: Corrections) -> np.ndarray:
        """The derivative by x, from those by the model and by the corrections."""
        others = [scale * slopes[name] for name, scale in self._scales.items()]
        return np.concatenate([self._gamma.pull_back(x[: self._ends[0]], gradient), *others])


class _Gamma:
    """model = start + interpolate(smooth(x - x₀)) on the free values.

    Smoothing the unknowns, rather than the gradient alone, smooths the gradient just the same
    and keeps it the true derivative.

    Attributes:
        bounds: Of x. Smoothed unknowns may sink below γ's bound, where the model is clipped:
            that lets a void have a flat floor and a steep edge.
    """

    def __init__(self, fit: DataFit, start: Field | None) -> None:
        case, self._free = fit.case, fit.simulation.free
        settings, free_points = fit.plan.search, fit.simulation.gamma_space.points[self._free]
        low, high = max(settings.bounds[0] or _EMPTY, GAMMA_FLOOR), settings.bounds[1]
        self._model_bounds = (low, high)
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
            for row, name in zip(values, fit.plan.scaling.fields, strict=True):
                if start is not None and name in start.values:
                    row[:] = np.nan_to_num(start.sample(places, name), nan=1.0)
            return np.clip(values, low, high)

        self._start_model, self._start = sampled(fit.simulation.gamma_space.points), sampled(points)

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
        """(fields, values)."""
        return np.clip(self._unclipped(x), *self._model_bounds)

    def pull_back(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The derivative by x, from the derivative by the model."""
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
