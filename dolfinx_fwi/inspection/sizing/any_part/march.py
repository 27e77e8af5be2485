"""The waves in a part of any outline, with the flaws that are known in it.

Those that are cracks are cut into the part, so its echoes and its derivatives hold every wave that
meets them, in any metal. Boundary elements tell how those echoes change with a crack's shape, and
give the whole echoes of holes and of new flaws.
"""

from typing import NamedTuple

import numpy as np

from dolfinx_fwi.case.outline import Outline
from dolfinx_fwi.engines.in_any_part import FlawShape, LocalEchoes
from dolfinx_fwi.engines.sound_part import OutlinedPart
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.inspection.sizing.any_part.progress import Progress
from dolfinx_fwi.inspection.sizing.any_part.search import box_about


class KnownFlaw(NamedTuple):
    """A shape with its spectra, and the echoes of any shape near it."""

    shape: FlawShape
    spectra: np.ndarray
    echoes: LocalEchoes


class March:
    """The waves of some progress. They serve any capture of that set-up. Collective."""

    def __init__(self, drawn: DrawnPart, progress: Progress) -> None:
        self.progress, self._drawn = progress, drawn
        outline = drawn.outline(progress.state)
        shapes = _still_in(outline, progress.shapes, drawn.wavelength)
        self._cuts = {
            number: shape.cut(outline, drawn.wavelength)
            for number, shape in enumerate(shapes)
            if shape.is_a_crack
        }
        self.part = drawn.marched(progress.state, progress.top, list(self._cuts.values()))
        self.flaws = [self._known(number, shape) for number, shape in enumerate(shapes)]

    def echoes_about(self, shapes: list[FlawShape]) -> LocalEchoes:
        """Return what gives the echoes of further shapes near these."""
        return self._echoes_in(self.part, self._box_about(shapes))

    def _box_about(self, shapes: list[FlawShape]) -> np.ndarray:
        lines = [shape.line(self.part.outline) for shape in shapes]
        return box_about(lines, self._drawn.wavelength)

    def _echoes_in(self, part: OutlinedPart, box: np.ndarray) -> LocalEchoes:
        return LocalEchoes(part, box, self._drawn.pairs, self._drawn.wavelength, self._drawn.comm)

    def _known(self, number: int, shape: FlawShape) -> KnownFlaw:
        drawn, box = self._drawn, self._box_about([shape])
        if not shape.is_a_crack:
            echoes = self._echoes_in(self.part, box)
            return KnownFlaw(shape, echoes.spectra(shape), echoes)
        others = [cut for other, cut in self._cuts.items() if other != number]
        uncut = drawn.marched(self.progress.state, self.progress.top, others, within=box)
        omega = uncut.band.omega
        exact = self.part.spectra(omega, drawn.pairs) - uncut.spectra(omega, drawn.pairs)
        echoes = self._echoes_in(uncut, box)
        echoes.correct(shape, exact)
        return KnownFlaw(shape, exact, echoes)


def _still_in(
    outline: Outline, shapes: tuple[FlawShape, ...], wavelength: float
) -> list[FlawShape]:
    """Return the shapes that fit an outline. A crack that a face has come up to now breaks it."""
    kept = []
    for shape in shapes:
        choices = [shape, *shape.from_faces(outline, wavelength / 2)]
        kept += [each for each in choices if each.fits_in(outline, wavelength)][:1]
    return kept
