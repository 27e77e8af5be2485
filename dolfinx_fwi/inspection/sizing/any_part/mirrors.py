"""Starts for a long crack: the lines that would best mirror the waves.

A crack that is longer than the waves echoes as a mirror, so a start must match its place and its
tilt to a fraction of a shear wavelength. By Kirchhoff's approximation each face moves as if it were
endless, and a straight crack adds

    δd = ∫ 2 / (iωρ) (nᵢ nⱼ / c_L + sᵢ sⱼ / c_T) ds,

with the normal and the shear tractions n and s of the sound part. That is linear in the crack, so
one table gives every line's product with the residual.
"""

import numpy as np
from scipy import ndimage

from dolfinx_fwi.engines.born import by_ports
from dolfinx_fwi.fitting.band_fit import BandFit
from dolfinx_fwi.inspection.sizing.any_part.matched import Response, in_batches
from dolfinx_fwi.inspection.sizing.any_part.sight import is_searched
from dolfinx_fwi.runtime.sharing import shared_map

# In shear wavelengths at the band's top: the spacing of the table.
_SPACING = 0.2
# In wavelengths: how far it reaches from a peak, and the lengths that are tried.
_REACH, _LENGTHS = 1.9, np.arange(0.5, 2.5, 0.15)
_DIRECTIONS = np.exp(1j * np.radians(np.arange(0, 180, 6)))
# In wavelengths: the line whose noise stands for that of all, and the distance from a face within
# which the face's own error outshines a mirror.
_USUAL_LENGTH, _CLEAR = 1.2, 0.4
# Of the usual variance of a line's product: the least that a line is taken to have.
_DARK = 0.1
_BRIGHTEST = 3


class _Square:
    """An even grid about a place, with the lines of any direction through it.

    Attributes:
        is_metal: Which of its `points` lie in the part, and within reach of the place.
    """

    def __init__(self, fit: BandFit, place: complex, reach: float) -> None:
        self._fit, self._place = fit, place
        self._step = _SPACING * fit.part.materials.own.speeds[-1] / fit.band.top
        self._half = half = int(reach / self._step)
        along = np.arange(-half, half + 1)
        grid = np.add.outer(along, 1j * along)
        self.points = place + self._step * grid
        self.is_metal = (np.abs(grid) <= half) & fit.part.outline.contains(self.points)
        # The phase turns quickly across a line, so lines lie closer together than the points.
        self._lines = np.add.outer(along, 1j * np.arange(-half, half + 0.1, 0.5))

    def steps_in(self, wavelengths: np.ndarray | float) -> np.ndarray:
        """Return how many steps of the grid some lengths have."""
        return np.asarray(np.rint(wavelengths * self._fit.drawn.wavelength / self._step), int)

    def table(self, residual: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
        """Return a residual's `_products` at the points that count, and nil elsewhere."""
        table = np.zeros((3, 3, *self.points.shape))
        table[:, :, is_counted] = _products(self._fit, residual, self.points[is_counted])
        return table

    def turned(self, image: np.ndarray, direction: complex, order: int = 3) -> np.ndarray:
        """Return an image along the lines of a direction, (points, lines)."""
        places = direction * self._lines + self._half * (1 + 1j)
        return np.asarray(ndimage.map_coordinates(image, [places.real, places.imag], order=order))

    def turned_back(self, values: np.ndarray, direction: complex) -> np.ndarray:
        """Return the image of some values along those lines, each point's from the best nearby."""
        places = (self.points - self._place) / (self._step * direction) + self._half * (1 + 1j)
        best = ndimage.maximum_filter1d(values, 3, axis=1)
        return np.asarray(ndimage.map_coordinates(best, [places.real, 2 * places.imag], order=0))

    def densities(self, table: np.ndarray, direction: complex) -> np.ndarray:
        """Return what each point of those lines adds to a crack's product with the residual."""
        return self.turned(np.tensordot(_weights(self._fit, direction), table, 2), direction)

    def best_line(self, densities: np.ndarray, direction: complex) -> np.ndarray:
        """Return the two ends of the stretch whose sum of densities is furthest above noise."""
        totals = np.cumsum(np.pad(densities, ((1, 0), (0, 0))), axis=0)
        counts = np.unique(self.steps_in(_LENGTHS)).tolist()
        sums = {count: (totals[count:] - totals[:-count]) / np.sqrt(count) for count in counts}
        count = max(sums, key=lambda each: sums[each].max())
        first, line = np.unravel_index(sums[count].argmax(), sums[count].shape)
        ends = self._step * direction * self._lines[[first, first + count - 1], line]
        return np.asarray(self._place + ends)


def mirrors_about(fit: BandFit, residual: np.ndarray, place: complex) -> list[np.ndarray]:
    """Return the two ends of the best line in each direction. Collective."""
    square = _Square(fit, place, _REACH * fit.drawn.wavelength)
    table = square.table(residual, square.is_metal)
    return [square.best_line(square.densities(table, each), each) for each in _DIRECTIONS]


def bright_mirrors(fit: BandFit, residual: np.ndarray, metal: Response) -> list[complex]:
    """Return the middles of the lines that stand highest above the noise anywhere. Collective.

    The matched filter is for small flaws, and a long smooth crack may hardly show in it. Its
    response in the `metal` tells how strong the noise is at each place.
    """
    x, depths, wavelength = metal.points.real, metal.points.imag, fit.drawn.wavelength
    middle = complex(x.min() + x.max(), depths.min() + depths.max()) / 2
    square = _Square(fit, middle, max(np.abs(metal.points - middle).max(), _REACH * wavelength))
    is_counted = square.is_metal & is_searched(fit.drawn, square.points)
    clearances = fit.part.outline.clearance(square.points[is_counted])
    is_counted[is_counted] = clearances > _CLEAR * wavelength
    if not is_counted.any():
        return []
    table = square.table(residual, is_counted)
    table[:, :, is_counted] /= np.sqrt(metal.noise_at(square.points[is_counted]))
    white = np.random.default_rng(0).standard_normal(residual.shape, np.float32)
    spreads = _spreads(square, square.table(white, is_counted), is_counted)
    heights, counts = np.zeros(square.points.shape), square.steps_in(_LENGTHS[::4]).tolist()
    for direction, spread in zip(_DIRECTIONS, spreads, strict=True):
        densities = square.densities(table, direction) / spread
        sums = [np.sqrt(n) * ndimage.uniform_filter1d(densities, n, axis=0) for n in counts]
        heights = np.maximum(heights, square.turned_back(np.max(sums, axis=0), direction))
    places = square.points[is_counted][np.argsort(-heights[is_counted])]
    middles: list[complex] = []
    while len(places) and len(middles) < _BRIGHTEST:
        middles.append(complex(places[0]))
        places = places[np.abs(places - places[0]) > _REACH * wavelength]
    return middles


def _spreads(square: _Square, of_white_noise: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """Return the spread of the lines' products with noise, (directions, points, lines).

    A line that the waves light well has a large product with any residual.
    """
    count, variances, means = int(square.steps_in(_USUAL_LENGTH)), [], []
    for direction in _DIRECTIONS:
        sums = ndimage.uniform_filter1d(square.densities(of_white_noise, direction), count, axis=0)
        counted = square.turned(1.0 * is_counted, direction, order=0)
        squares = ndimage.uniform_filter(counted * sums**2, 2 * count).clip(min=0)
        variances.append(squares / (ndimage.uniform_filter(counted, 2 * count) + 1e-3))
        means.append(np.sum(counted * sums**2) / (counted.sum() + 1))
    return np.asarray(np.sqrt(np.array(variances) + _DARK * np.mean(means)))


def _products(fit: BandFit, residual: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the residual's dot with σᵢ σⱼ / iω for any two components, (3, 3, points)."""
    part, omega = fit.part, fit.band.omega
    matrices = by_ports(fit.sent_back(residual) / (1j * omega), fit.drawn.pairs, part.layout.ports)

    def in_batch(batch: np.ndarray) -> np.ndarray:
        sums = np.zeros((3, 3, len(batch)))
        for stresses, matrix in zip(part.stresses(omega, batch), matrices, strict=True):
            sums += np.einsum("api,bpi->abp", stresses @ matrix, stresses).real
        return sums

    return np.concatenate(shared_map(fit.drawn.comm, in_batch, in_batches(points)), axis=-1)


def _weights(fit: BandFit, direction: complex) -> np.ndarray:
    """Return the weights of the products of σ_xx, σ_xz and σ_zz, for a crack in some direction."""
    cosine, sine = (direction**2).real, (direction**2).imag
    normal = np.array([1 - cosine, -2 * sine, 1 + cosine]) / 2
    shear = np.array([-sine, 2 * cosine, sine]) / 2
    speed, shear_speed = fit.part.materials.own.speeds
    return np.asarray(np.outer(normal, normal) / speed + np.outer(shear, shear) / shear_speed)
