"""Columnar metal in a plate: cladding on its wall, or an austenitic weld.

Such metal is transversely isotropic about its columns. Stiffnesses here are over the density, as
3 × 3 matrices for the strains ε_xx, ε_zz and 2 ε_xz, where z is the depth. In a weld the columns
lean towards the centre line by Ogilvy's law (NDT International 18, 1985),

    tan(lean) = -x / (the groove's half width at that depth),

to which a polynomial in the two coordinates of the groove is added.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.polynomial.legendre import legval2d

# Standard deviations of the logarithm of a constant, and in radians of each term of the lean.
_CONSTANT, _LEAN = 0.06, 0.15
# Likewise of an outline's figures: lengths in metres, and the tangent of a bevel.
_OUTLINE = {"cladding": (5e-4,), "weld": (7e-4, 5e-4, 0.05)}
# The terms of the lean, across the groove and down it.
_TERMS = {"cladding": (1, 1), "weld": (4, 3)}


@dataclass(frozen=True)
class Columnar:
    """One region. Its `numbers` are its departures from the drawing, in standard deviations.

    Attributes:
        drawn: Of cladding, its thickness. Of a weld, the x of its centre line, half its root gap
            and the tangent of its bevel.
        named: C11, C13, C33 and C44 as published, with the columns along the axis 3.
        numbers: For the outline, then the constants, and then the terms of the lean.
    """

    kind: Literal["cladding", "weld"]
    drawn: tuple[float, ...]
    named: tuple[float, ...]
    numbers: tuple[float, ...]

    @classmethod
    def as_drawn(
        cls, kind: Literal["cladding", "weld"], drawn: tuple[float, ...], named: tuple[float, ...]
    ) -> Self:
        """Return the metal with no departure."""
        return cls(kind, drawn, named, (0.0,) * (len(drawn) + 4 + int(np.prod(_TERMS[kind]))))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Return the inverse of `asdict`."""
        return cls(stored["kind"], *(tuple(stored[name]) for name in ("drawn", "named", "numbers")))

    @property
    def outline(self) -> np.ndarray:
        """The figures of `drawn`, as they have been fitted."""
        moves = np.multiply(_OUTLINE[self.kind], self.numbers[: len(self.drawn)])
        return np.asarray(self.drawn + moves)

    @property
    def constants(self) -> np.ndarray:
        """Those of `named`, as they have been fitted."""
        own = np.array(self.numbers[len(self.drawn) :][:4])
        return np.asarray(self.named * np.exp(_CONSTANT * own))

    def _across(self, x: np.ndarray, height: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distance from a weld's centre line, and its half width, at some heights."""
        centre, half_gap, tangent = self.outline
        return x - centre, np.maximum(half_gap + tangent * height, 1e-4)

    def inside(self, x: np.ndarray, depth: np.ndarray, thickness: np.ndarray | float) -> np.ndarray:
        """Return how far some points lie within it. Outside that is negative."""
        if self.kind == "cladding":
            return np.asarray(depth - thickness + self.outline[0] + 0 * x)
        aside, half_width = self._across(x, thickness - depth)
        return np.asarray((half_width - np.abs(aside)) / np.hypot(1, self.outline[2]))

    def lean(self, x: np.ndarray, depth: np.ndarray, thickness: float) -> np.ndarray:
        """Return the columns' lean in radians from the upright.

        It is positive where the columns' tops lie at higher x.
        """
        terms = _LEAN * np.reshape(self.numbers[len(self.drawn) + 4 :], _TERMS[self.kind])
        x, depth = np.broadcast_arrays(x, depth)
        if self.kind == "cladding":
            return np.full(x.shape, terms.item())
        across = np.divide(*self._across(x, thickness - depth)).clip(-1.2, 1.2)
        return np.asarray(legval2d(across, 2 * depth / thickness - 1, terms) - np.arctan(across))

    def stiffness(self, lean: np.ndarray) -> np.ndarray:
        """Return the stiffness, (..., 3, 3), for columns that lean so."""
        c11, c13, c33, c44 = self.constants
        c = np.cos(lean)
        s = np.sin(lean)
        turn = np.array(
            [[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]]
        )
        turn = np.moveaxis(turn, (0, 1), (-2, -1))
        return np.asarray(turn.mT @ np.array([[c11, c13, 0], [c13, c33, 0], [0, 0, c44]]) @ turn)

    def phase_speeds(self, angles: np.ndarray) -> np.ndarray:
        """Return the speeds of L and T waves at some angles to the columns."""
        (c11, c13, c33, c44), squares = self.constants, np.sin(angles) ** 2
        along, down = c11 * squares + c44 * (1 - squares), c44 * squares + c33 * (1 - squares)
        gap = np.sqrt((along - down) ** 2 + 4 * (c13 + c44) ** 2 * squares * (1 - squares))
        return np.sqrt([(along + down + gap) / 2, (along + down - gap) / 2])


type Metal = tuple[Columnar, ...]


def numbers_of(metal: Metal) -> np.ndarray:
    """Return the numbers of all regions."""
    return np.array([number for region in metal for number in region.numbers])


def moved(metal: Metal, steps: np.ndarray) -> Metal:
    """Return the regions with those numbers changed."""
    ends = np.cumsum([len(region.numbers) for region in metal])
    own = zip(metal, np.split(numbers_of(metal) + steps, ends), strict=False)
    return tuple(replace(region, numbers=tuple(numbers.tolist())) for region, numbers in own)
