"""Flaws between the array and the wall, as opaque strips in Fresnel's approximation.

Even a small flaw dims the wall echo of nearly every pair, so no choice of pairs avoids it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import fresnel

_MOST_STRIPS = 3
# A strip is kept if it takes away this share of what the pairs' echoes differ by.
_WORTHWHILE = 0.25
# The spread of wavelengths in a pulse washes out the outer fringes.
_BAND = np.array([0.78, 1.0, 1.22])
_PAIRS_IN_THE_SEARCH = 300


@dataclass(frozen=True)
class Shadows:
    """Each strip is its depth, its width and its place. Under a matrix array it is a square."""

    thickness: float
    wavelength: float
    strips: tuple[np.ndarray, ...] = ()

    def factors(self, start: np.ndarray, end: np.ndarray, echo: int) -> np.ndarray:
        """Return the factors on the wall echo numbered `echo`, between two surface places."""
        factors = np.ones(len(start), complex)
        for strip in self.strips:
            factors *= self._passed(strip, start, end, echo)
        return factors

    def _passed(
        self, strip: np.ndarray, start: np.ndarray, end: np.ndarray, echo: int
    ) -> np.ndarray:
        depth, width, *places = (each[..., None, None] for each in np.moveaxis(strip, -1, 0))
        path, passed = 2 * echo * self.thickness, np.ones(1)
        for crossing in range(2 * echo):
            along = (crossing + crossing % 2) * self.thickness + (-1) ** crossing * depth
            zone = np.sqrt(self.wavelength * _BAND[:, None] * along * (path - along) / (2 * path))
            blocked = np.ones(1)
            for first, last, place in zip(start.T, end.T, places, strict=True):
                aside = first + (last - first) * along / path - place
                (s0, c0), (s1, c1) = (fresnel((aside + e * width) / zone) for e in (-0.5, 0.5))
                blocked = blocked * (c1 - c0 - 1j * (s1 - s0)) * (0.5 + 0.5j)
            passed = passed * (1 - blocked)
        return np.asarray(passed.mean(axis=-2))


def fit_shadows(
    found: Shadows, ends: np.ndarray, ratios: np.ndarray, weights: np.ndarray
) -> Shadows:
    """Return the strips that explain each pair's measured first echo over the modelled one.

    `found` has no strips yet, and `ends` are the pairs' places, (2, pairs, axes of the surface).
    """
    thickness, wavelength, axes = found.thickness, found.wavelength, ends.shape[2]
    if not axes or len(ratios) < 20:
        return found
    some = slice(None, None, len(ratios) // _PAIRS_IN_THE_SEARCH + 1)
    along, (start, end) = ends.reshape(-1, axes), ends[:, some]
    ratios, weights = ratios[some], weights[some]

    def residuals(factors: np.ndarray) -> np.ndarray:
        size = (factors.conj() * ratios) @ weights / (np.abs(factors) ** 2 @ weights)
        return np.asarray((ratios - size[..., None] * factors) * np.sqrt(weights))

    def all_misses(numbers: np.ndarray) -> np.ndarray:
        strips = Shadows(thickness, wavelength, tuple(numbers.reshape(-1, 2 + axes) * wavelength))
        return residuals(strips.factors(start, end, 1)).view(float)

    zone = np.sqrt(wavelength * thickness) / 4 * axes
    places = (np.arange(each.min() - zone, each.max() + 2 * zone, zone) for each in along.T)
    grid = np.meshgrid(
        thickness * np.linspace(0.15, 0.9, 6), wavelength * np.array([0.4, 1.5]), *places
    )
    trials = np.stack(grid, axis=-1).reshape(-1, 2 + axes)
    passed = found._passed(trials, start, end, 1)
    deep = thickness / wavelength
    for count in range(1, _MOST_STRIPS + 1):
        before = found.factors(start, end, 1)
        best = trials[np.linalg.norm(residuals(before * passed), axis=1).argmin()]
        limits = np.tile(
            [[0.05 * deep, 0, *[-np.inf] * axes], [0.99 * deep, *[np.inf] * (1 + axes)]], count
        )
        fit = least_squares(
            all_misses, np.ravel([*found.strips, best]) / wavelength, bounds=limits, max_nfev=15
        )
        if (
            2 * fit.cost
            > (1 - _WORTHWHILE) * np.linalg.norm(residuals(before)) ** 2 - 1e-4 * weights.sum()
        ):
            break
        found = Shadows(thickness, wavelength, tuple(fit.x.reshape(-1, 2 + axes) * wavelength))
    return found
