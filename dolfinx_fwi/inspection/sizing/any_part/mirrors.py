"""Starts for a long crack: the lines about a place that would best mirror the waves.

A crack that is longer than the waves echoes as a mirror, so a start must match its place and its
tilt to a fraction of a shear wavelength. By Kirchhoff's approximation each face moves as if it were
endless, and a straight crack adds

    δd = ∫ 2 / (iωρ) (nᵢ nⱼ / c_L + sᵢ sⱼ / c_T) ds,

with the normal and the shear tractions n and s of the sound part. That is linear in the crack, so
one table about the place gives every line's product with the residual.
"""

import numpy as np
from scipy import ndimage

from dolfinx_fwi.engines.born import by_ports
from dolfinx_fwi.fitting.band_fit import BandFit
from dolfinx_fwi.inspection.sizing.any_part.matched import in_batches
from dolfinx_fwi.runtime.sharing import shared_map

# In shear wavelengths at the band's top: the spacing of the table.
_SPACING = 0.2
# In wavelengths: how far it reaches from the place, and the lengths that are tried.
_REACH, _LENGTHS = 1.9, np.arange(0.5, 2.5, 0.15)
_DIRECTIONS = np.exp(1j * np.radians(np.arange(0, 180, 6)))


def mirrors_about(fit: BandFit, residual: np.ndarray, place: complex) -> list[np.ndarray]:
    """Return the two ends of the best line in each direction. Collective."""
    step = _SPACING * fit.part.materials.own.speeds[-1] / fit.band.top
    half = int(_REACH * fit.drawn.wavelength / step)
    grid = np.add.outer(np.arange(-half, half + 1), 1j * np.arange(-half, half + 1))
    is_counted = (np.abs(grid) <= half) & fit.part.outline.contains(place + step * grid)
    table = np.zeros((3, 3, *grid.shape))
    table[:, :, is_counted] = _products(fit, residual, place + step * grid[is_counted])

    counts = np.unique(np.rint(_LENGTHS * fit.drawn.wavelength / step).astype(int))
    # The phase turns quickly across a line, so lines lie closer together than the table's points.
    along = np.arange(-half, half + 1)
    aside = np.arange(-half, half + 0.1, 0.5)
    lines = []
    for direction in _DIRECTIONS:
        points = direction * np.add.outer(along, 1j * aside)
        densities = np.tensordot(_weights(fit, direction), table, 2)
        sampled = ndimage.map_coordinates(densities, [points.real + half, points.imag + half])
        first, last, line = _best_stretch(sampled, counts)
        lines.append(place + step * points[[first, last], line])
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


def _best_stretch(densities: np.ndarray, counts: np.ndarray) -> tuple[int, int, int]:
    """Return the first and the last point, and the line, of the sum that is furthest above noise.

    `densities` are (points, lines), and a stretch has one of some `counts` of points.
    """
    totals = np.cumsum(np.pad(densities, ((1, 0), (0, 0))), axis=0)
    sums = {count: (totals[count:] - totals[:-count]) / np.sqrt(count) for count in counts.tolist()}
    count = max(sums, key=lambda each: sums[each].max())
    first, line = np.unravel_index(sums[count].argmax(), sums[count].shape)
    return int(first), int(first) + count - 1, int(line)
