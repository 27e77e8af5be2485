"""Shapes to start from. Lengths here are in wavelengths."""

from collections.abc import Iterable
from itertools import combinations, product

import numpy as np

from dolfinx_fwi.inspection import families
from dolfinx_fwi.inspection.families import Candidate, Family

LONGEST = 3.4
_LENGTHS = np.arange(0.35, LONGEST, 0.33)
_ARMS = (0.3, 0.6, 0.9, 1.25, 1.6)


def _turns(length: float, share: float = 1.0) -> np.ndarray:
    """Directions over a share of the circle, so close that a tip moves by 0.4."""
    count = max(4, round(share * 2 * np.pi * length / 0.4))
    return np.exp(2j * np.pi * share * np.arange(count) / count)


class Starts:
    """Makes candidates in one plate."""

    def __init__(self, thickness: float, wavelength: float) -> None:
        self._thickness, self._unit = thickness, wavelength

    def _of(self, family: Family, *values: complex | float) -> Candidate:
        numbers = [n for v in values for n in ((v.real, v.imag) if np.iscomplexobj(v) else (v,))]
        return Candidate(family.name, np.array(numbers, dtype=float), self._thickness)

    def _crack(self, tip: complex, other: complex) -> Candidate:
        """One that reaches the wall breaks it."""
        tip, other = sorted((tip, other), key=lambda point: point.imag)
        if other.imag < self._thickness - 0.15 * self._unit:
            return self._of(families.CRACK, tip, other)
        share = min(1, (self._thickness - tip.imag) / (other.imag - tip.imag + 1e-30))
        return self._of(families.WALL_CRACK, (tip + share * (other - tip)).real, tip)

    def around(self, place: complex) -> list[Candidate]:
        """With `place` as a tip, a mouth, the middle of a lit face or the top of a void."""
        unit, found = self._unit, []
        above_wall = (self._thickness - place.imag) / unit
        if above_wall < 0.6:
            for length in _LENGTHS:
                tips = complex(place.real, self._thickness) - unit * length * _turns(length, 0.5)
                found += [
                    self._of(families.WALL_CRACK, place.real, tip)
                    for tip in tips
                    if self._thickness - tip.imag > 0.45 * length * unit
                ]
        elif above_wall < LONGEST:
            mouths = place.real + unit * np.arange(-above_wall, above_wall, 0.3)
            found += [self._of(families.WALL_CRACK, mouth, place) for mouth in mouths]
        if above_wall < LONGEST:
            found += [
                self._of(families.WALL_NOTCH, place, unit * width) for width in (0.3, 0.8, 1.5)
            ]
        for length in _LENGTHS[::2]:
            found += [
                self._of(families.CRACK, place, place + step)
                for step in unit * length * _turns(length / 1.5)
            ]
            found += [
                self._of(families.CRACK, place - step, place + step)
                for step in unit * length / 2 * _turns(length, 0.5)
            ]
        for lift in unit * np.array([-0.12j, 0, 0.12j]):
            found += [
                self._of(families.HOLE, place + lift, unit * r)
                for r in (0.08, 0.15, 0.25, 0.4, 0.6, 0.9, 1.3)
            ]
            found += [
                self._of(families.CRACK, place + lift - unit * half, place + lift + unit * half)
                for half in (0.2, 0.5, 1)
            ]
        for width, height in product((0.35, 0.8, 1.5), _LENGTHS):
            found.append(self._of(families.NOTCH, place, unit * width, 1j * unit * height))
        return found

    def between(self, places: Iterable[complex]) -> list[Candidate]:
        """With two bright spots as the tips of a crack, or as the tops of two holes."""
        found = []
        for first, second in combinations(places, 2):
            if abs(first - second) < LONGEST * self._unit:
                found.append(self._crack(first, second))
                found += [
                    self._of(families.TWO_HOLES, first, r, second, r)
                    for r in self._unit * np.array([0.15, 0.3])
                ]
        return found

    def stretched(self, shape: Candidate) -> list[Candidate]:
        """Longer and shorter at each end that the array sees poorly, where the misfit swings."""
        changes, numbers = self._unit * np.arange(-1.5, 1.51, 0.125), shape.numbers
        if shape.family is families.NOTCH:
            down = complex(*numbers[3:])
            heights = self._unit * np.arange(0.2, LONGEST, 0.1)
            turn = 1j if abs(down) < self._unit else down / abs(down)
            return [self._of(shape.family, *numbers[:3], turn * height) for height in heights]
        if shape.family is families.HOLE:
            return [
                self._of(shape.family, *numbers[:2], numbers[2] * f)
                for f in np.geomspace(0.4, 2.5, 13)
            ]
        if shape.family not in (families.CRACK, families.WALL_CRACK):
            return [shape]
        first, second = shape.outlines()[0]
        ends = [(first, second), (second, first)][: 1 + (shape.family is families.CRACK)]
        return [
            self._crack(kept, moved + d * (moved - kept) / abs(moved - kept))
            for kept, moved in ends
            for d in changes[changes > -abs(moved - kept)]
        ]

    def rearmed(self, shape: Candidate) -> list[Candidate]:
        """A branched crack with one of its tips anywhere else about the fork."""
        numbers = shape.numbers
        fork, found = complex(*numbers[-4:-2]), []
        for first, length in product((-2, -6, -8)[: 3 - shape.family.breaks_wall], _ARMS):
            for tip in fork + self._unit * length * _turns(length):
                moved = numbers.copy()
                moved[first : first + 2 or None] = tip.real, tip.imag
                found.append(self._of(shape.family, *moved))
        return found

    def richer(self, shape: Candidate) -> list[Candidate]:
        """With a branch, a second hole or a free outline."""
        unit, line, found = self._unit, shape.outlines()[0], []
        steps = [unit * length * turn for length in (0.45, 0.9, 1.4) for turn in _turns(length)]
        if shape.family in (families.CRACK, families.WALL_CRACK):
            (root, tip), length = line, abs(line[1] - line[0])
            family, first = (
                (families.WALL_BRANCHED, root.real)
                if shape.family.breaks_wall
                else (families.BRANCHED, root)
            )
            forks = (
                root
                + (tip - root) * np.linspace(0, 1, max(3, round(length / unit / 0.4) + 1))[1:-1]
            )
            # The crack found so far may be one arm and the stem, or an arm alone.
            found += [
                self._of(family, first, tip, fork, fork + step)
                for fork, step in product(forks, steps)
            ]
            for fork, end in [(tip, root), (root, tip)][: 2 - shape.family.breaks_wall]:
                stub = 0.2 * unit * (fork - end) / length
                start = end.real if shape.family.breaks_wall else end
                found += [self._of(family, start, fork + stub, fork, fork + step) for step in steps]
        if shape.family is families.HOLE:
            top, radius = complex(*shape.numbers[:2]), abs(shape.numbers[2])
            steps = [
                unit * length * turn
                for length in np.arange(0.6, 2.5, 0.3)
                for turn in _turns(length)
            ]
            found += [
                self._of(families.TWO_HOLES, top, radius, top + step, min(radius, 0.25 * unit))
                for step in steps
            ]
        if shape.family in (families.HOLE, families.NOTCH):
            centre, top, height, width = shape.measures()[0]
            squash = complex((width - height) / 4)
            found.append(
                self._of(
                    families.OUTLINE,
                    centre,
                    top + height / 2,
                    (width + height) / 4,
                    squash,
                    0j,
                    0j,
                    0j,
                )
            )
        return found
