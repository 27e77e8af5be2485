"""The shapes that are fitted. Their numbers are lengths; points are x + i depth."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dolfinx_fwi.inspection.trial import Trial, extent
from dolfinx_fwi.scattering.sides import Side, chain, wall_beside

# In wavelengths: how far the back wall is modelled to either side of a flaw near it, and how near.
WALL_LENGTH, _NEAR_THE_WALL = 2.4, 1.0


@dataclass(frozen=True)
class Family:
    """`bodies` takes the numbers and the thickness, and gives the sides of each separate flaw."""

    kind: str
    name: str
    bodies: Callable[[np.ndarray, float], list[list[Side]]]
    breaks_wall: bool = False


def _points(numbers: np.ndarray) -> list[complex]:
    return [complex(x, depth) for x, depth in numbers.reshape(-1, 2)]


def _hole(numbers: np.ndarray) -> list[Side]:
    """x, the depth of its top, and its radius. The top is what the array sees best."""
    centre = complex(numbers[0], numbers[1] + abs(numbers[2]))
    return [Side(centre, centre, (abs(numbers[2]),))]


def _notch(numbers: np.ndarray, _: float) -> list[list[Side]]:
    """The middle of its top face, its width, and the middle of its bottom face less that."""
    (top, down), width = _points(numbers[[0, 1, 3, 4]]), abs(numbers[2])
    half = -0.5j * width * down / abs(down)
    return [chain([top - half, top + half, top + half + down, top - half + down, top - half])]


def _wall_notch(numbers: np.ndarray, thickness: float) -> list[list[Side]]:
    """The middle of its top face, and its width."""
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
    """Its centre, its mean radius, and the further terms of a Fourier series."""
    centre, *terms = _points(np.delete(numbers, 2))
    return [[Side(centre, centre, (abs(numbers[2]), *terms))]]


HOLE = Family("hole", "round hole", lambda n, _: [_hole(n)])
CRACK = Family("crack", "straight crack", lambda n, _: [chain(_points(n))])
WALL_CRACK = Family(
    "crack",
    "crack from the back wall",
    lambda n, wall: [chain([complex(n[0], wall), *_points(n[1:])])],
    True,
)
NOTCH = Family("notch", "notch", _notch)
WALL_NOTCH = Family("notch", "notch in the back wall", _wall_notch, True)
BRANCHED = Family("crack", "branched crack", lambda n, _: _branched(complex(*n[:2]), n[2:]))
WALL_BRANCHED = Family(
    "crack",
    "branched crack from the back wall",
    lambda n, wall: _branched(complex(n[0], wall), n[1:]),
    True,
)
TWO_HOLES = Family("hole", "pair of holes", lambda n, _: [_hole(n[:3]), _hole(n[3:])])
OUTLINE = Family("outline", "free outline", _outline)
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

    @cached_property
    def outlines(self) -> list[np.ndarray]:
        """For each flaw a line that covers it, going back along a branch where it must."""
        lines = []
        for sides in self.bodies:
            line = np.concatenate([side.points() for side in sides])
            lines.append(line[np.concatenate([[True], line[1:] != line[:-1]])])
        return lines

    @cached_property
    def measures(self) -> np.ndarray:
        """(flaws, 4): the `extent` of each."""
        return np.array([extent(line) for line in self.outlines])

    @property
    def points(self) -> np.ndarray:
        line = np.concatenate(self.outlines)
        return np.column_stack([line.real, line.imag, 0 * line.real])

    def distance(self, other: "Candidate") -> float:
        """How far a corner of one is from the other's at most. Both must be of one family."""
        ours, theirs = (np.concatenate(each.outlines) for each in (self, other))
        apart = np.abs(ours[:: len(ours) // 8 + 1, None] - theirs[:: len(theirs) // 8 + 1])
        return float(max(apart.min(axis=0).max(), apart.min(axis=1).max()))

    def is_near_wall(self, wavelength: float) -> bool:
        """Whether waves between the flaw and the wall matter."""
        return (
            self.thickness - np.concatenate(self.outlines).imag.max() < _NEAR_THE_WALL * wavelength
        )

    def sides(self, wall_length: float) -> list[Side]:
        """Those of all its flaws, and so much of the back wall to either side."""
        sides = [side for body in self.bodies for side in body]
        if not wall_length:
            return sides
        x = np.concatenate(self.outlines).real
        mouths = [p for side in sides for p in (side.start, side.end) if p.imag == self.thickness]
        mouths = mouths or [complex(x.mean(), self.thickness)]
        left, right = mouths[0], mouths[-1]
        lengths = left.real - x.min() + wall_length, x.max() - right.real + wall_length
        return sides + wall_beside(left, right, lengths)
