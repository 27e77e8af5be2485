"""The shapes that are fitted. Their numbers are lengths; points are x + i depth."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import ConvexHull

from dolfinx_fwi.background.faces import Face
from dolfinx_fwi.inspection.sizing.trial import Trial, extent, finely
from dolfinx_fwi.scattering.inclusion import FLATTEST, Inclusion
from dolfinx_fwi.scattering.sides import Side, chain, wall_beside

# In wavelengths: how far the back wall is modelled to either side of a flaw near it, and how near.
WALL_LENGTH, _NEAR_THE_WALL = 2.4, 1.0


@dataclass(frozen=True)
class Family:
    """A kind of shape, with any number of numbers.

    Attributes:
        bodies: Takes the numbers and the thickness, and gives the sides of each separate body.
        breaks: The face that it breaks, "wall" or "top", if any.
        penalty: In tolerances: what it must gain beyond one for each of its numbers.
        starts: Of a user's own family, the sizes to start from. They follow its place.
        has_a_bore: Whether its first body is a bore that is on the drawing, and so is no flaw.
    """

    kind: str
    name: str
    bodies: Callable[[np.ndarray, float], list[list[Side]]]
    breaks: str | None = None
    penalty: float = 0.0
    starts: tuple[tuple[float, ...], ...] = ()
    has_a_bore: bool = False


def _points(numbers: np.ndarray) -> list[complex]:
    return [complex(x, depth) for x, depth in numbers.reshape(-1, 2)]


def _hole(numbers: np.ndarray) -> list[Side]:
    """Return the rim for x, the depth of its top and its radius. The array sees the top best."""
    centre = complex(numbers[0], numbers[1] + abs(numbers[2]))
    return [Side(centre, centre, (abs(numbers[2]),))]


def _notch(numbers: np.ndarray, _: float) -> list[list[Side]]:
    """Return the middle of its top face, its width, and the middle of its bottom face less that."""
    top, down = _points(numbers[[0, 1, 3, 4]])
    width = abs(numbers[2])
    half = -0.5j * width * down / abs(down)
    return [chain([top - half, top + half, top + half + down, top - half + down, top - half])]


def _wall_notch(numbers: np.ndarray, thickness: float) -> list[list[Side]]:
    """Return the middle of its top face, and its width."""
    left, right = numbers[0] + abs(numbers[2]) * np.array([-0.5, 0.5])
    return [
        chain(
            [
                complex(x, z)
                for x, z in zip(
                    (left, left, right, right),
                    (thickness, *numbers[[1, 1]], thickness),
                    strict=True,
                )
            ]
        )
    ]


def _branched(root: complex, numbers: np.ndarray) -> list[list[Side]]:
    tip, fork, other = _points(numbers)
    return [[Side(root, fork), Side(fork, tip), Side(fork, other)]]


def _outline(numbers: np.ndarray, _: float) -> list[list[Side]]:
    """Return the loop for a centre, a mean radius and the further terms of a Fourier series."""
    centre, *terms = _points(np.delete(numbers, 2))
    return [[Side(centre, centre, (abs(numbers[2]), *terms))]]


def _holes(numbers: np.ndarray, _: float) -> list[list[Side]]:
    return [_hole(each) for each in numbers.reshape(-1, 3)]


def _from_the_wall(numbers: np.ndarray, thickness: float) -> list[list[Side]]:
    """Return the x of its mouth, and each further point."""
    return [chain([complex(numbers[0], thickness), *_points(numbers[1:])])]


def inclusion_of(numbers: np.ndarray) -> Inclusion:
    """Return the ellipse of x, the depth of its top, its two half axes, and three contrasts.

    They are its reflection factor, and by how much more time L and T waves take in it. Each is
    given times the upright half axis, which makes it a length too. Older checkpoints have the first
    alone.
    """
    wide, high = np.abs(numbers[2:4]).tolist()
    reflection, *delays = np.pad(numbers[4:], (0, 7 - len(numbers))) / high
    long, shear = (1 / (1 + delay) for delay in delays)
    wide, high = max(wide, high / FLATTEST), max(high, wide / FLATTEST)
    impedance = (1 - reflection) / (1 + reflection)
    centre = complex(numbers[0], numbers[1] + high)
    return Inclusion(centre, wide, high, impedance / long, (long, shear))


def _inclusion(numbers: np.ndarray, _: float) -> list[list[Side]]:
    centre, wide, high = inclusion_of(numbers)[:3]
    return [[Side(centre, centre, ((wide + high) / 2, (wide - high) / 2))]]


def _from_a_bore(numbers: np.ndarray, _: float) -> list[list[Side]]:
    """Return the bodies of a hole's numbers, the arc from its right to the mouth, and a tip."""
    (hole,) = _hole(numbers)
    radius = abs(numbers[2])
    outwards = complex(radius * np.exp(1j * numbers[3] / radius))
    rim = hole._replace(harmonics=(-1j * outwards,))
    return [[rim], chain([hole.start + outwards, *_points(numbers[4:])])]


def _beside_a_bore(numbers: np.ndarray, _: float) -> list[list[Side]]:
    """Return a hole's numbers, and a crack's two ends."""
    return [_hole(numbers), chain(_points(numbers[3:]))]


HOLE = Family("hole", "round hole", lambda n, _: [_hole(n)])
CRACK = Family("crack", "straight crack", lambda n, _: [chain(_points(n))])
ROUGH = Family("crack", "rough crack", CRACK.bodies)
WALL_CRACK = Family("crack", "crack from the back wall", _from_the_wall, "wall")
WALL_ROUGH = Family("crack", "rough crack from the back wall", _from_the_wall, "wall")
TOP_CRACK = Family("crack", "crack from the top face", lambda n, _: _from_the_wall(n, 0.0), "top")
NOTCH = Family("notch", "notch", _notch)
WALL_NOTCH = Family("notch", "notch in the back wall", _wall_notch, "wall")
BRANCHED = Family("crack", "branched crack", lambda n, _: _branched(complex(*n[:2]), n[2:]))
WALL_BRANCHED = Family(
    "crack",
    "branched crack from the back wall",
    lambda n, wall: _branched(complex(n[0], wall), n[1:]),
    "wall",
)
# A small hole in a flaw's shadow can mimic the waves that the model lacks.
TWO_HOLES = Family("hole", "pair of holes", _holes, penalty=10)
PORES = Family("porosity", "cluster of pores", _holes, penalty=10)
INCLUSION = Family("inclusion", "solid inclusion", _inclusion, penalty=1)
OUTLINE = Family("outline", "free outline", _outline)
BORE = Family("bore", "bore", HOLE.bodies, has_a_bore=True)
# A short crack can mimic the error in a bore's far stronger echo.
BORE_CRACK = Family("crack", "crack from a bore", _from_a_bore, penalty=6, has_a_bore=True)
BESIDE_A_BORE = Family("crack", "crack beside a bore", _beside_a_bore, penalty=6, has_a_bore=True)
FAMILIES = {
    each.name: each
    for each in (
        HOLE,
        CRACK,
        WALL_CRACK,
        NOTCH,
        WALL_NOTCH,
        BRANCHED,
        WALL_BRANCHED,
        TWO_HOLES,
        OUTLINE,
        ROUGH,
        WALL_ROUGH,
        TOP_CRACK,
        PORES,
        INCLUSION,
        BORE,
        BORE_CRACK,
        BESIDE_A_BORE,
    )
}


class Candidate(Trial):
    """A shape in a section."""

    @property
    def family(self) -> Family:
        """By its name, since a family's functions cannot be sent between ranks."""
        return FAMILIES[self.name]

    @cached_property
    def bodies(self) -> list[list[Side]]:
        """The sides of each flaw."""
        return self.family.bodies(self.numbers, self.thickness)

    @property
    def kind(self) -> str:
        return self.family.kind

    @property
    def penalty(self) -> float:
        return len(self.numbers) + self.family.penalty

    @cached_property
    def pieces(self) -> list[np.ndarray]:
        """For each body a line that covers it, going back along a branch where it must."""
        lines = []
        for sides in self.bodies:
            line = np.concatenate([side.points() for side in sides])
            lines.append(line[np.concatenate([[True], line[1:] != line[:-1]])])
        return lines

    @cached_property
    def outlines(self) -> list[np.ndarray]:
        """Those lines, but a cluster of pores is one flaw within one line, and a bore is none."""
        if self.family.has_a_bore:
            return self.pieces[-1:]
        if self.family is not PORES:
            return self.pieces
        points = np.concatenate(self.pieces)
        hull = ConvexHull(np.column_stack([points.real, points.imag])).vertices
        return [points[np.append(hull, hull[0])]]

    @cached_property
    def measures(self) -> np.ndarray:
        """(flaws, 4): the `extent` of each."""
        return np.array([extent(line) for line in self.outlines])

    @property
    def points(self) -> np.ndarray:
        line = np.concatenate(self.pieces)
        line = finely(line) if self.kind == "crack" else line
        return np.column_stack([line.real, line.imag, 0 * line.real])

    def distance(self, other: "Candidate") -> float:
        """Return how far a corner of one is from the other's at most.

        Both must be of one family.
        """
        first = -1 if self.family.has_a_bore else 0
        ours, theirs = (np.concatenate(each.pieces[first:]) for each in (self, other))
        apart = np.abs(ours[:: len(ours) // 8 + 1, None] - theirs[:: len(theirs) // 8 + 1])
        return float(max(apart.min(axis=0).max(), apart.min(axis=1).max()))

    def deeper(self, factor: float) -> Self:
        """Return a copy in which every depth is so many times as great."""
        steps = 1e-9 * np.eye(len(self.numbers))
        x = np.concatenate(self.pieces).real
        is_depth = [
            np.array_equal(np.concatenate(self.moved(step).pieces).real, x) for step in steps
        ]
        return self.moved(self.numbers * is_depth * (factor - 1))

    def aside(self, by: float) -> Self:
        """Return a copy that lies further along x."""
        steps = 1e-9 * np.eye(len(self.numbers))
        line = np.concatenate(self.pieces)
        moves = np.array([np.concatenate(self.moved(step).pieces) - line for step in steps]) / 1e-9
        wanted = np.concatenate([np.full(len(line), by), np.zeros(len(line))])
        return self.moved(np.linalg.lstsq(np.hstack([moves.real, moves.imag]).T, wanted)[0])

    def sides_above(self, wall: Face) -> list[Side]:
        """Return the sides of all its bodies, with any mouth on an uneven wall."""

        def lowered(point: complex) -> complex:
            return (
                complex(point.real, wall.depth(point.real))
                if point.imag == self.thickness
                else point
            )

        return [
            side._replace(start=lowered(side.start), end=lowered(side.end))
            for side in self.sides(0)
        ]

    def is_near_wall(self, wavelength: float) -> bool:
        """Return whether waves between the flaw and the wall matter."""
        return self.thickness - np.concatenate(self.pieces).imag.max() < _NEAR_THE_WALL * wavelength

    def sides(self, wall_length: float) -> list[Side]:
        """Return the sides of all its bodies, and so much of a near face to either side."""
        sides = [side for body in self.bodies for side in body]
        if not wall_length:
            return sides
        x, level = np.concatenate(self.pieces).real, self.thickness * (self.family.breaks != "top")
        mouths = [p for side in sides for p in (side.start, side.end) if p.imag == level]
        mouths = mouths or [complex(x.mean(), level)]
        left, right = mouths[0], mouths[-1]
        lengths = left.real - x.min() + wall_length, x.max() - right.real + wall_length
        return sides + wall_beside(left, right, lengths)
