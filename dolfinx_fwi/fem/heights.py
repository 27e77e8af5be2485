"""Quadrature where a polynomial is negative in the unit cube, and on its zero set.

The face is seen as a height over the other axes. Each line along the height is cut at its roots.
The base is cut wherever the face leaves through the top or the bottom, which is the same task in
one dimension less. All that remains is smooth, so Gauss's rule converges at its full rate
(R. I. Saye, SIAM J. Sci. Comput. 37, 2015).

A polynomial is an array of Bernstein coefficients, with one axis for each of the cube's. Its
values lie between the least and the greatest of them.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from dolfinx_fwi.fem import roots
from dolfinx_fwi.fem.gauss import gauss

DEGREE = 4
# Column j holds the rising powers of Bernstein's polynomial j.
_TO_POWERS = np.array(
    [
        [(-1) ** (i - j) * comb(DEGREE, i) * comb(i, j) for j in range(DEGREE + 1)]
        for i in range(DEGREE + 1)
    ],
    float,
)
# Chebyshev's extreme points. They include the ends, so that neighbours agree on their border.
NODES = (1 - np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)) / 2


def bernstein(t: np.ndarray, derivative: bool = False) -> np.ndarray:
    """Return Bernstein's polynomials at `t`, or their derivatives, (n, DEGREE + 1)."""
    powers = roots.derivative(_TO_POWERS.T).T if derivative else _TO_POWERS
    return np.asarray(np.vander(t, len(powers), increasing=True) @ powers)


def along_each_axis(matrix: np.ndarray, tensors: np.ndarray) -> np.ndarray:
    """Apply a matrix along every axis but the first."""
    for _ in range(tensors.ndim - 1):
        tensors = np.tensordot(tensors, matrix, (1, 1))
    return tensors


def interpolants(values: np.ndarray) -> np.ndarray:
    """Return the polynomials that have these values on the lattice of the NODES."""
    return along_each_axis(np.linalg.inv(bernstein(NODES)), values)


def value_ranges(polynomials: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a lower and an upper bound of each one's values."""
    axes = tuple(range(1, polynomials.ndim))
    return polynomials.min(axis=axes), polynomials.max(axis=axes)


def steepness(polynomials: np.ndarray) -> np.ndarray:
    """Return how well each axis serves as the height, (polynomials, axes), from 0 to 1.

    It is the least slope along that axis over the greatest along any, or 1 if there is no root.
    """
    slopes = [value_ranges(np.diff(polynomials, axis=n)) for n in range(1, polynomials.ndim)]
    lowest, highest = np.moveaxis(np.array(slopes), 0, -1)
    least = np.maximum(np.maximum(lowest, -highest), 0)
    greatest = np.maximum(-lowest, highest).max(axis=1, keepdims=True)
    low, high = value_ranges(polynomials)
    has_no_root = (low > 0) | (high < 0)
    return np.where(has_no_root[:, None], 1.0, least / np.maximum(greatest, 1e-300))


def base_steepness(polynomials: np.ndarray, height: int) -> np.ndarray:
    """Return the steepness along the axes of the base, which must serve both top and bottom."""
    bottom, top = (np.take(polynomials, side, axis=1 + height) for side in (0, -1))
    return np.minimum(steepness(bottom), steepness(top))


@dataclass(frozen=True)
class Lines:
    """Lines through some cubes along their last axis, with the weights of their feet."""

    cube: np.ndarray
    feet: np.ndarray
    weights: np.ndarray

    @classmethod
    def through(cls, polynomials: np.ndarray, count: int) -> "Lines":
        """Place `count` lines along each axis of each smooth piece of the base.

        `polynomials` are (cubes, several, ...), and the base is cut for all of the several.
        """
        if polynomials.ndim == 3:
            cubes = len(polynomials)
            return cls(np.arange(cubes), np.zeros((cubes, 0)), np.ones(cubes))
        sides = np.concatenate([polynomials[..., 0], polynomials[..., -1]], axis=1)
        base = cls.through(sides, count)
        along = base.restricted(sides)
        cuts = roots.sign_changes(along.reshape(-1, DEGREE + 1))
        borders = roots.with_ends(np.sort(cuts.reshape(len(along), -1), axis=1))
        line, piece = np.nonzero(np.diff(borders) > 0)
        start, length = borders[line, piece], np.diff(borders)[line, piece]
        nodes, weights = gauss(count)
        places = (start[:, None] + np.outer(length, nodes)).ravel()
        line = np.repeat(line, count)
        return cls(
            base.cube[line],
            np.column_stack([base.feet[line], places]),
            base.weights[line] * np.outer(length, weights).ravel(),
        )

    def restricted(self, polynomials: np.ndarray, slope_axis: int | None = None) -> np.ndarray:
        """Return the polynomials on each line, (lines, several, rising powers).

        With a `slope_axis` of the base, return their derivatives along it instead.
        """
        values = polynomials[self.cube]
        for axis, t in enumerate(self.feet.T):
            values = np.einsum("lsi...,li->ls...", values, bernstein(t, axis == slope_axis))
        return np.asarray(values @ _TO_POWERS.T)


@dataclass(frozen=True)
class VolumeRule:
    """Boxes or lines from `low` to `high` in some cubes, with the volume that each stands for."""

    cube: np.ndarray
    low: np.ndarray
    high: np.ndarray
    volumes: np.ndarray


@dataclass(frozen=True)
class SurfaceRule:
    """Places on the face in some cubes, with the outward vector area that each stands for."""

    cube: np.ndarray
    places: np.ndarray
    areas: np.ndarray


def integrate(
    polynomials: np.ndarray, count: int, is_graph: bool
) -> tuple[VolumeRule, SurfaceRule]:
    """Return the quadrature of each polynomial's solid and face, with the last axis as the height.

    Unless the face `is_graph` over the base, a point counts by the square of its normal's last
    component. The rules of all axes then add up to the whole face.
    """
    polynomials = polynomials[:, None]
    lines = Lines.through(polynomials, count)
    along = lines.restricted(polynomials)[:, 0]
    crossings = roots.sign_changes(along)
    borders = roots.with_ends(crossings)
    middles = (borders[:, :-1] + borders[:, 1:]) / 2
    line, piece = np.nonzero((np.diff(borders) > 0) & (roots.evaluate(along, middles) < 0))
    start, end = borders[line, piece], borders[line, piece + 1]
    solid = VolumeRule(
        lines.cube[line],
        np.column_stack([lines.feet[line], start]),
        np.column_stack([lines.feet[line], end]),
        lines.weights[line] * (end - start),
    )

    line, number = np.nonzero(crossings < 1)
    heights = crossings[line, number, None]
    hit = Lines(lines.cube[line], lines.feet[line], lines.weights[line])
    slopes = [hit.restricted(polynomials, axis)[:, 0] for axis in range(hit.feet.shape[1])]
    slopes.append(roots.derivative(along[line]))
    gradients = np.hstack([roots.evaluate(each, heights) for each in slopes])
    rise = np.maximum(np.abs(gradients[:, -1]), 1e-150)
    factors = 1 / rise if is_graph else rise / np.maximum(np.sum(gradients**2, axis=1), rise**2)
    areas = gradients * (hit.weights * factors)[:, None]
    return solid, SurfaceRule(hit.cube, np.hstack([hit.feet, heights]), areas)
