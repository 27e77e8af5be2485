"""Starts for a long crack: the lines that would best mirror the waves.

A crack that is longer than the waves echoes as a mirror, so a start must match its place and its
tilt to a fraction of a shear wavelength. By Kirchhoff's approximation each face moves as if it were
endless, and a straight crack adds

    δd = ∫ 2 / (iωρ) (nᵢ nⱼ / c_L + sᵢ sⱼ / c_T) ds,

with the normal and the shear tractions n and s of the sound part. That is linear in the crack, so
one table gives every line's product with the residual.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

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
# Of the usual energy of an echo: the least that a place is taken to have.
_DARK = 0.01
# In wavelengths: nearer to a face, its own error outshines a mirror.
_CLEAR = 0.4


def mirrors_about(fit: BandFit, residual: np.ndarray, place: complex) -> list[np.ndarray]:
    """Return the two ends of the best line in each direction. Collective."""
    reach = _REACH * fit.drawn.wavelength
    lines = _best_lines(fit, residual, place, reach, lambda points: np.ones(len(points)))
    return [ends for _, ends in lines]


def bright_mirrors(fit: BandFit, residual: np.ndarray, metal: Response) -> list[complex]:
    """Return the middles of the lines that stand highest above the noise anywhere. Collective.

    The matched filter is for small flaws, and a long smooth crack may hardly show in it. Its
    response in the `metal` tells how strong the noise is at each place.
    """
    places = metal.points[is_searched(fit.drawn, metal.points)]
    if not len(places):
        return []
    x, depths = places.real, places.imag
    middle = complex(x.min() + x.max(), depths.min() + depths.max()) / 2
    tree = KDTree(metal.points.view(float).reshape(-1, 2))
    levels = np.sqrt(metal.noise * (metal.energy + _DARK * np.median(metal.energy)))

    def weights_at(points: np.ndarray) -> np.ndarray:
        nearest = tree.query(points.view(float).reshape(-1, 2))[1]
        is_clear = fit.part.outline.clearance(points) > _CLEAR * fit.drawn.wavelength
        return np.asarray((is_clear & is_searched(fit.drawn, points)) / levels[nearest])

    lines = _best_lines(fit, residual, middle, np.abs(places - middle).max(), weights_at)
    middles: list[complex] = []
    for _, ends in sorted(lines, key=lambda line: -line[0]):
        if all(abs(ends.mean() - each) > _REACH * fit.drawn.wavelength for each in middles):
            middles.append(complex(ends.mean()))
    return middles


def _best_lines(
    fit: BandFit,
    residual: np.ndarray,
    place: complex,
    reach: float,
    weights_at: Callable[[np.ndarray], np.ndarray],
) -> list[tuple[float, np.ndarray]]:
    """Return the height and the ends of each direction's best line within reach of a place."""
    step = _SPACING * fit.part.materials.own.speeds[-1] / fit.band.top
    half = int(reach / step)
    grid = np.add.outer(np.arange(-half, half + 1), 1j * np.arange(-half, half + 1))
    weights = np.zeros(grid.shape)
    is_metal = (np.abs(grid) <= half) & fit.part.outline.contains(place + step * grid)
    weights[is_metal] = weights_at(place + step * grid[is_metal])
    is_counted = weights > 0
    table = np.zeros((3, 3, *grid.shape))
    table[:, :, is_counted] = _products(fit, residual, place + step * grid[is_counted])
    table *= weights

    counts = np.unique(np.rint(_LENGTHS * fit.drawn.wavelength / step).astype(int))
    # The phase turns quickly across a line, so lines lie closer together than the table's points.
    along = np.arange(-half, half + 1)
    aside = np.arange(-half, half + 0.1, 0.5)
    lines = []
    for direction in _DIRECTIONS:
        points = direction * np.add.outer(along, 1j * aside)
        densities = np.tensordot(_weights(fit, direction), table, 2)
        sampled = ndimage.map_coordinates(densities, [points.real + half, points.imag + half])
        height, first, last, line = _best_stretch(sampled, counts)
        lines.append((height, place + step * points[[first, last], line]))
    return lines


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


def _best_stretch(densities: np.ndarray, counts: np.ndarray) -> tuple[float, int, int, int]:
    """Return the sum that is furthest above noise, with its first and last point and its line.

    `densities` are (points, lines), and a stretch has one of some `counts` of points.
    """
    totals = np.cumsum(np.pad(densities, ((1, 0), (0, 0))), axis=0)
    sums = {count: (totals[count:] - totals[:-count]) / np.sqrt(count) for count in counts.tolist()}
    count = max(sums, key=lambda each: sums[each].max())
    first, line = np.unravel_index(sums[count].argmax(), sums[count].shape)
    return float(sums[count].max()), int(first), int(first) + count - 1, int(line)
