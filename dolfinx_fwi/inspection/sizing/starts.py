"""Shapes to start from. Lengths here are in wavelengths."""

from collections.abc import Callable, Iterable
from itertools import combinations, product

import numpy as np

from dolfinx_fwi.inspection.sizing import families
from dolfinx_fwi.inspection.sizing.families import Candidate, Family
from dolfinx_fwi.inspection.sizing.trial import finely
from dolfinx_fwi.scattering.inclusion import FLATTEST
from dolfinx_fwi.thresholds import LIKELY_TILTS

LONGEST = 3.4
FEWEST_PORES = 3
_LENGTHS = np.arange(0.35, LONGEST, 0.33)
_ARMS = (0.35, 0.7, 1.05, 1.4, 1.75)
_LIFTS = np.array([-0.12, 0, 0.12])
_SHORT = 0.45
# Half the widths of the flat cracks about a peak, and the depth that counts as a shape's top face.
_FLAT_HALVES, _FACE_DEPTH = (0.2, 0.5, 1), 0.25
_STUMP, _NUDGE = 0.05, 0.15
# The length of a rough crack's sides, and how many it has at most.
_FACET, _MOST_FACETS = 0.45, 8
_FURTHER_FACETS = (0.3, 0.55, 0.8, 1.1)
# Of the way from one bright face to the next: where the step between them may lie.
_STEP_SHARES = (0.3, 0.4, 0.5, 0.6, 0.7)
# A straight crack is a good start for a lower step.
_LEAST_STEP = 0.25
# An inclusion's reflection factor at first, and by how much more time waves take in it.
_BRIGHT, _FAINT, _DELAY = 0.5, 0.1, 0.2
# Cracks that are a chain of sides, and have no fork to rearrange.
CHAINS = families.ROUGH, families.WALL_ROUGH, families.TOP_CRACK


def _turns(length: float, share: float = 1.0) -> np.ndarray:
    """Return directions over a share of the circle, so close that a tip moves by 0.4."""
    count = max(4, round(share * 2 * np.pi * length / 0.4))
    return np.exp(2j * np.pi * share * np.arange(count) / count)


class Starts:
    """Makes candidates in one plate. `beams` gives the directions in which waves light a place."""

    def __init__(
        self, thickness: float, wavelength: float, beams: Callable[[complex], list[complex]]
    ) -> None:
        self._thickness, self._unit, self._beams = thickness, wavelength, beams

    def _of(self, family: Family, *values: complex | float) -> Candidate:
        numbers = [n for v in values for n in ((v.real, v.imag) if np.iscomplexobj(v) else (v,))]
        return Candidate(family.name, np.array(numbers, dtype=float), self._thickness)

    def _crack(self, *ends: complex, fork: complex | None = None) -> Candidate:
        """Return a crack from two ends, or from three and their fork.

        One that reaches the wall breaks it.
        """
        root, *tips = sorted(map(complex, ends), key=lambda point: -point.imag)
        rest = tips if fork is None else [tips[0], complex(fork), tips[1]]
        if root.imag < self._thickness - 0.1 * self._unit:
            return self._of(families.CRACK if fork is None else families.BRANCHED, root, *rest)
        start = rest[len(rest) // 2]
        share = min(1, (self._thickness - start.imag) / (root.imag - start.imag + 1e-30))
        family = families.WALL_CRACK if fork is None else families.WALL_BRANCHED
        return self._of(family, (start + share * (root - start)).real, *rest)

    def around(self, place: complex) -> list[Candidate]:
        """Return starts with `place` as a tip, a mouth, or the lit part of a face or a void."""
        unit, found = self._unit, []
        above_wall = (self._thickness - place.imag) / unit
        if above_wall < 0.6:
            mouth = complex(place.real, self._thickness)
            for length in _LENGTHS:
                steps = unit * length * _turns(length, 0.5)
                steps = steps[steps.imag > 0.4 * length * unit]
                found += [self._crack(mouth, mouth - step) for step in steps]
                # A crack that leans hides its mouth.
                leaning = steps[(steps.imag < 0.75 * length * unit) & (length < 2.2)]
                found += [self._crack(mouth + s.real / 2, mouth + s.real / 2 - s) for s in leaning]
        if above_wall > 0.2:
            found += self.from_the_wall(place)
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
        found += self.holes(place, unit * np.array([0.08, 0.15, 0.25, 0.4, 0.6, 0.9, 1.3]))
        for lift in unit * 1j * _LIFTS:
            found += [
                self._of(families.CRACK, place + lift - unit * half, place + lift + unit * half)
                for half in _FLAT_HALVES
            ]
        for width, height in product((0.35, 0.8, 1.5), _LENGTHS):
            found.append(self._of(families.NOTCH, place, unit * width, 1j * unit * height))
        return found

    def short_cracks(self, place: complex) -> list[Candidate]:
        """Return steep cracks about a place, or above it if it may be their echo by the wall."""
        unit = self._unit
        gap = (self._thickness - place.imag) / unit
        lifts = np.array([0, 0.3, -0.3] if gap > 0.6 else [0.5 - gap, 0.8 - gap, 1.1 - gap])
        halves = 0.5j * unit * _SHORT * np.exp(1j * np.radians(LIKELY_TILTS[::2]))
        return [
            self._of(families.CRACK, middle - half, middle + half)
            for middle, half in product(place - 1j * unit * lifts, halves)
        ]

    def holes(self, place: complex, radii: np.ndarray) -> list[Candidate]:
        """Return holes with `place` on the side that the beam lights."""
        return [
            self._of(families.HOLE, place + (lift + radius) * beam - 1j * radius, radius)
            for lift in self._unit * _LIFTS
            for beam in self._beams(place)
            for radius in radii
        ]

    def of_the_user(self, place: complex) -> list[Candidate]:
        """Return starts of the user's families, with `place` at a corner or a side's middle."""
        found = []
        for family in families.FAMILIES.values():
            for sizes in family.starts:
                line = finely(self._of(family, 0j, *sizes).pieces[0], 2)
                origins = place - line[:, None] + self._unit * 1j * _LIFTS
                found += [self._of(family, origin, *sizes) for origin in origins.ravel()]
        return found

    def from_the_wall(self, tip: complex) -> list[Candidate]:
        """Return straight cracks from the back wall to a tip."""
        return [self._crack(mouth, tip) for mouth in self._mouths(tip)]

    def from_the_top(self, place: complex) -> list[Candidate]:
        """Return cracks from the top face with `place` near their tip, or near their mouth."""
        mouths = place.real + self._unit * np.arange(-0.6, 0.61, 0.12)
        tips = place + self._unit * 1j * np.arange(-0.6, 0.61, 0.3)
        return [
            self._of(families.TOP_CRACK, x, tip) for x in mouths for tip in tips if tip.imag > 0
        ]

    def inclusions(self, shape: Candidate) -> list[Candidate]:
        """Return bright ones with their top where a shape has its own."""
        line = np.concatenate(shape.pieces)
        top = complex(_upper_face(line, 0.1 * self._unit).mean().real, line.imag.min())
        return [
            self._inclusion(top, wide, high, _BRIGHT)
            for wide, high in product((0.35, 0.65, 1.1), np.arange(0.15, 0.85, 0.08))
            if wide < FLATTEST * high
        ]

    def lenses(self, place: complex) -> list[Candidate]:
        """Return faint inclusions above a place, which may be where they delay the wall's echo."""
        tops = place - 1j * self._unit * np.arange(0, LONGEST, 0.4)
        return [self._inclusion(top, 0.5, 0.4, _FAINT) for top in tops]

    def _inclusion(self, top: complex, wide: float, high: float, reflection: float) -> Candidate:
        contrasts = high * np.array([reflection, _DELAY, _DELAY])
        return self._of(families.INCLUSION, top, *self._unit * np.array([wide, high, *contrasts]))

    def lit_face(self, shape: Candidate) -> list[Candidate]:
        """Return a flat crack along a shape's upper face, if no start of `around` is as wide."""
        if shape.family is families.CRACK:
            return []
        face = _upper_face(finely(np.concatenate(shape.pieces)), _FACE_DEPTH * self._unit)
        left = face[face.real.argmin()]
        right = face[face.real.argmax()]
        is_wide = right.real - left.real > 2 * _FLAT_HALVES[-1] * self._unit
        return [self._crack(left, right)] if is_wide else []

    def roughened(self, shape: Candidate) -> list[Candidate]:
        """Return a crack's longest path, or a void's longest chord, as a chain of movable sides."""
        fork, ends = _skeleton(shape) if shape.kind == "crack" else (None, list(shape.outlines[0]))
        furthest = max(combinations(ends, 2), key=lambda pair: abs(pair[0] - pair[1]))
        ends = sorted(furthest, key=lambda end: -end.imag)
        path = np.array([ends[0], *([] if fork is None else [fork]), ends[1]])
        along = np.append(0, np.cumsum(np.abs(np.diff(path))))
        count = min(round(along[-1] / (_FACET * self._unit)), _MOST_FACETS)
        root, *points = np.interp(np.linspace(0, along[-1], max(count, 2) + 1), along, path)
        if ends[0].imag == self._thickness:
            return [self._of(families.WALL_ROUGH, root.real, *points)]
        return [self._of(families.ROUGH, root, *points)]

    def extended(self, chain: Candidate) -> list[Candidate]:
        """Return a rough crack with one more side at a free end, in each onward direction."""
        line, found = chain.pieces[0], []
        for points in (line,) if chain.family.breaks else (line, line[::-1]):
            root, onwards = points[0], points[-1] - points[-2]
            steps = (
                s
                for s in self._ring(_FURTHER_FACETS)
                if (s / onwards).real > -0.2 * abs(s / onwards)
            )
            start = root.real if chain.family.breaks else root
            found += [self._of(chain.family, start, *points[1:], points[-1] + s) for s in steps]
        return found if len(line) <= _MOST_FACETS else []

    def between(self, places: Iterable[complex]) -> list[Candidate]:
        """Return starts with two bright spots as a crack's tips, or as the tops of two holes."""
        found = []
        for first, second in combinations(places, 2):
            found.append(self._crack(first, second))
            if abs(first - second) < LONGEST * self._unit:
                found += [
                    self._of(families.TWO_HOLES, first, r, second, r)
                    for r in self._unit * np.array([0.15, 0.3])
                ]
        return found

    def stepped(self, first: complex, second: complex) -> list[Candidate]:
        """Return two level cracks that a step joins, as laminations link up from layer to layer.

        A level face is bright in its middle, and not at its tips.
        """
        left, right = sorted((first, second), key=lambda place: place.real)
        apart, run = right.real - left.real, _FACET * self._unit
        if apart < 2 * run or not _LEAST_STEP * self._unit < abs(right.imag - left.imag) < apart:
            return []
        found = []
        for share in _STEP_SHARES:
            before = share * (apart - run)
            after = apart - run - before
            ends = left - before, left + before, right - after, right + after
            found.append(self._of(families.ROUGH, *ends))
        return found

    def stretched(self, shape: Candidate) -> list[Candidate]:
        """Return a shape longer and shorter at each poorly seen end, where the misfit swings."""
        unit, numbers = self._unit, shape.numbers
        if shape.family is families.NOTCH:
            down = complex(*numbers[3:])
            heights = unit * np.arange(0.2, LONGEST, 0.1)
            turn = 1j if abs(down) < unit else down / abs(down)
            return [self._of(shape.family, *numbers[:3], turn * height) for height in heights]
        if shape.family.starts or shape.family is families.BORE:
            return []
        if shape.family is families.PORES:
            # A pore that the low band asked for may prove to be none.
            pores = numbers.reshape(-1, 3)
            if len(pores) <= FEWEST_PORES:
                return []
            fewer = [np.delete(pores, n, axis=0).ravel() for n in range(len(pores))]
            return [self._of(shape.family, *each) for each in fewer]
        if shape.family is families.INCLUSION:
            return _at_other_heights(shape)
        if shape.family in CHAINS or shape.family.has_a_bore:
            return self._with_other_tips(shape)
        if shape.kind in ("hole", "outline"):
            radii = np.eye(len(numbers))[[2, 5][: len(shape.bodies)]] * numbers
            return [
                shape.moved(each * (f - 1)) for each in radii for f in np.geomspace(0.45, 2.0, 11)
            ]
        if shape.family is families.WALL_NOTCH:
            return [shape.moved(np.array([0, unit * by, 0])) for by in np.arange(-1.5, 1.51, 0.125)]
        fork, ends = _skeleton(shape)
        found = []
        for number, end in self._free(ends):
            start = ends[1 - number] if fork is None else fork
            lengths = abs(end - start) + unit * np.arange(-1.5, 1.51, 0.125)
            tips = start + lengths[lengths > 0.1 * unit] * (end - start) / abs(end - start)
            found += [self._crack(*_but(ends, number, tip), fork=fork) for tip in tips]
        return found

    def _with_other_tips(self, chain: Candidate) -> list[Candidate]:
        """Return a chain with its last side longer and shorter."""
        before, tip = chain.pieces[-1][-2:]
        lengths = self._unit * np.arange(-0.5, 1.51, 0.125)
        lengths = lengths[lengths > 0.1 * self._unit - abs(tip - before)]
        steps = lengths * (tip - before) / abs(tip - before)
        return [chain.moved(np.pad([s.real, s.imag], (len(chain.numbers) - 2, 0))) for s in steps]

    def neighbours(self, shape: Candidate) -> list[tuple[Candidate, list[Candidate]]]:
        """Return some parts of a shape, each with the shapes that add to it or move it a little."""
        if shape.kind != "crack":
            holes = [*shape.numbers.reshape(-1, 3)] if shape.family is families.TWO_HOLES else []
            parts = [self._of(families.HOLE, *each) for each in holes] or [shape]
            return [(each, self._of_void(each)) for each in parts]
        fork, ends = _skeleton(shape)
        if fork is None:
            return [(shape, self._of_straight(*ends))]
        # Echoes between the arms look like tips, so each arm is tried anywhere else.
        stumps = [self._with_a_stump(fork, *pair) for pair in combinations(ends, 2)]
        return [(each, self.rearmed(each)) for each in stumps]

    def _with_a_stump(self, fork: complex, first: complex, second: complex) -> Candidate:
        """Return a bent crack, whose third arm is too short to matter."""
        across = 1j * (second - first) / abs(second - first)
        return self._crack(first, second, fork + _STUMP * self._unit * across, fork=fork)

    def rearmed(self, bent: Candidate) -> list[Candidate]:
        """Return a bent crack with its shortest arm anywhere about its fork."""
        fork, ends = _skeleton(bent)
        assert fork is not None
        kept = sorted(ends, key=lambda end: abs(end - fork))[1:]
        tips = [fork + step for step in self._ring(_ARMS)] + self._mouths(fork)
        return [self._crack(*kept, tip, fork=fork) for tip in tips]

    def bent(self, shape: Candidate) -> list[Candidate]:
        """Return cracks between any two of a crack's ends, with a bend anywhere between."""
        found = []
        for first, second in combinations(_skeleton(shape)[1] if shape.kind == "crack" else (), 2):
            length = abs(second - first) / self._unit
            places = np.arange(0.3, length - 0.2, 0.3)[:, None] + 1j * np.arange(-0.6, 0.61, 0.15)
            forks = first + places.ravel() * (second - first) / length
            found += [self._with_a_stump(fork, first, second) for fork in forks]
        return found

    def rearranged(self, shape: Candidate) -> list[Candidate]:
        """Return a shape with its ends where they are, and other sides between them."""
        if shape.kind != "crack":
            corners = shape.outlines[0][:: len(shape.outlines[0]) // 6 + 1]
            found = [self._crack(*pair) for pair in combinations(corners, 2)]
            x, top, height, width = shape.measures[0]
            found.append(self._of(families.HOLE, x, top, (height + width) / 4))
            return found + [crack for each in corners for crack in self.from_the_wall(each)]
        fork, ends = _skeleton(shape)
        if fork is None:
            return [crack for end in ends for crack in self.from_the_wall(end)]
        found = [self._crack(fork, end) for end in ends]
        forks = [fork + step for step in self._ring((0.15, 0.3, 0.5))]
        forks += [fork + share * (end - fork) for end in ends for share in np.arange(0.15, 1, 0.15)]
        return found + [self._crack(*ends, fork=each) for each in forks]

    def pruned(self, shape: Candidate) -> list[Candidate]:
        """Return the straight cracks between a branched one's ends."""
        ends = _skeleton(shape)[1] if shape.kind == "crack" else []
        return [self._crack(*pair) for pair in combinations(ends, 2)] if len(ends) > 2 else []

    def nudged(self, shape: Candidate, parent: Candidate | None) -> list[Candidate]:
        """Return a shape whose parts beyond `parent` have moved by a fraction of a period."""
        steps = _NUDGE * self._unit * np.exp(2j * np.pi * np.arange(6) / 6)
        if shape.family in CHAINS:
            moves = [(s.real, 0, 0) for s in steps[:4] / 3] + [(0, s.real, s.imag) for s in steps]
            return [shape.moved(np.pad(each, (len(shape.numbers) - 3, 0))) for each in moves]
        if shape.kind == "crack":
            fork, ends = _skeleton(shape)
            old = np.concatenate(parent.outlines) if parent else np.array([np.inf])
            new = np.abs(np.subtract.outer(ends, old)).min(axis=1) > 0.25 * self._unit
            slides = np.where(np.imag(ends) == self._thickness, steps.real[:, None], steps[:, None])
            return [self._crack(*moved, fork=fork) for moved in ends + new * slides]
        depth = np.eye(len(shape.numbers))[4 if shape.family is families.TWO_HOLES else 1]
        return [shape.moved(depth * _NUDGE * self._unit * n) for n in (-1.5, -0.75, 0.75, 1.5)]

    def _free(self, ends: list[complex]) -> list[tuple[int, complex]]:
        return [(n, end) for n, end in enumerate(ends) if end.imag != self._thickness]

    def _ring(self, lengths: Iterable[float]) -> list[complex]:
        return [self._unit * length * turn for length in lengths for turn in _turns(length)]

    def _mouths(self, above: complex) -> list[complex]:
        """Return where a crack through a point may break the wall."""
        gap = (self._thickness - above.imag) / self._unit
        aside = np.arange(-10, 11) * 0.3
        aside = aside[(np.abs(aside) < 2 * gap + 0.35) & (np.hypot(aside, gap) < LONGEST)]
        return [complex(above.real + self._unit * x, self._thickness) for x in aside]

    def _of_straight(self, first: complex, second: complex) -> list[Candidate]:
        found, length = [], abs(second - first) / self._unit
        for kept, moved in ((first, second), (second, first)):
            found += [self._crack(kept, moved + step) for step in self._ring((0.3, 0.6))]
            # What was found may be one arm alone.
            beyond = moved + 0.2 * (moved - kept) / length
            others = [moved + step for step in self._ring(_ARMS[1::2])] + self._mouths(moved)
            found += [self._crack(kept, beyond, other, fork=moved) for other in others]
        for share in np.linspace(0, 1, max(3, round(length / 0.4) + 1))[1:-1]:
            fork = first + share * (second - first)
            others = [fork + step for step in self._ring((0.45, 0.9, 1.3))] + self._mouths(fork)
            found += [self._crack(first, second, other, fork=fork) for other in others]
        return found

    def _of_void(self, shape: Candidate) -> list[Candidate]:
        x, top, height, width = shape.measures[0]
        found = []
        if shape.family is families.HOLE:
            found += [
                self._of(families.TWO_HOLES, x, top, height / 2, complex(x, top) + step, size)
                for step in self._ring(np.arange(0.6, 3, 0.35))
                for size in self._unit * np.array([0.15, 0.35])
            ]
        if not shape.family.breaks:
            middle = complex(x, top + height / 2)
            terms = (complex(width - height) / 4, 0j, 0j, 0j)
            found.append(self._of(families.OUTLINE, middle, (width + height) / 4, *terms))
        return found


def _at_other_heights(inclusion: Candidate) -> list[Candidate]:
    """Return it at other heights: of one material below its top, and as one lens on its foot."""
    numbers, order = inclusion.numbers, np.arange(len(inclusion.numbers))
    downwards = numbers * (order >= 3)
    upwards = numbers * np.isin(order, (3, 4)) - 2 * abs(numbers[3]) * (order == 1)
    growths = np.geomspace(0.45, 2.2, 12) - 1
    return [inclusion.moved(growth * move) for move in (downwards, upwards) for growth in growths]


def _upper_face(line: np.ndarray, depth: float) -> np.ndarray:
    """Return the points of a line that lie within some depth of its top."""
    return np.asarray(line[line.imag < line.imag.min() + depth])


def _skeleton(crack: Candidate) -> tuple[complex | None, list[complex]]:
    """Return a crack's fork, if it has one, and its ends."""
    first, *arms = crack.bodies[0]
    if not arms:
        return None, [first.start, first.end]
    return first.end, [first.start, *(arm.end for arm in arms)]


def _but(ends: list[complex], number: int, instead: complex) -> list[complex]:
    return [instead if n == number else end for n, end in enumerate(ends)]
