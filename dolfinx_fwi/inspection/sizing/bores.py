"""A bore that is on the drawing: it is fitted like a hole, together with any crack at it.

The probe never lies just where the drawing has it, so the bore's place and size are nominal.
"""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.imaging.residual import Residual
from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.sizing.families import BESIDE_A_BORE, BORE, BORE_CRACK, CRACK, Candidate
from dolfinx_fwi.inspection.sizing.misfit import Detail
from dolfinx_fwi.inspection.sizing.pores import HoleLattice
from dolfinx_fwi.inspection.sizing.scoring import Sizing
from dolfinx_fwi.inspection.sizing.search import LOW_BAND, Search, SectionSizing
from dolfinx_fwi.inspection.sizing.section_misfit import SectionMisfit
from dolfinx_fwi.inspection.sizing.starts import LONGEST
from dolfinx_fwi.inspection.sizing.trial import Trial
from dolfinx_fwi.planning.drawn import Bore

# In wavelengths: how far a bore may lie from where it is drawn, and its radius be off.
_OFF_THE_DRAWING, _OFF_ITS_RADIUS = 2.0, 0.5
# In wavelengths: a bright place that is closer to the rim is the bore's own, and two that are
# closer to each other are one.
_ON_THE_RIM, _APART = 0.25, 0.5
# In wavelengths: the lengths of the cracks that are tried, and the steps between their mouths.
_LENGTHS, _BETWEEN_MOUTHS = np.arange(0.3, 2.8, 0.3), 0.4
_FEWEST_MOUTHS = 12
# So many starts are improved, and so many bright places beside the bore are tried as a crack's.
_STARTS, _PLACES = 8, 3
# In tolerances: cracks that are no further behind the best shape are tried at other lengths.
_PROMISING = 8


def is_fitted_by(bore: Bore, shape: Trial, wavelength: float) -> bool:
    """Return whether a shape holds that bore, about as it is drawn."""
    if not (isinstance(shape, Candidate) and shape.family.has_a_bore):
        return False
    (rim,) = shape.bodies[0]
    is_there = abs(rim.start - bore.centre) < _OFF_THE_DRAWING * wavelength
    return is_there and abs(abs(rim.harmonics[0]) - bore.radius) < _OFF_ITS_RADIUS * wavelength


def peak_of(bore: Bore, peaks: list[Peak], residual: Residual) -> Peak | None:
    """Return the strongest direct peak that may be a bore's, if the array sees it at all."""
    reach, main = _OFF_THE_DRAWING * residual.wavelength, main_view(residual)
    direct = (peak for peak in peaks if peak.views[0] == main)
    return next((e for e in direct if abs(e.place - bore.centre) < bore.radius + reach), None)


class BoreSearch(Search):
    """The search for a bore alone, for a crack from its rim, and for one beside it."""

    def __init__(self, residual: Residual, peak: Peak, bore: Bore, comm: MPI.Intracomm) -> None:
        super().__init__(residual, peak, comm)
        self._bore = bore

    @cached_property
    def _low(self) -> SectionMisfit:
        reach = self._bore.radius + (LONGEST + 0.3) * self._unit
        return self._misfit(self._around(np.array([self._bore.centre]), reach), LOW_BAND)

    @cached_property
    def sketch(self) -> SectionSizing | None:
        """The bore alone, from about where it is drawn and from its peak."""
        low, (centre, radius) = self._low, self._bore
        steps = self._unit * np.arange(-1, 1.01, 0.2)
        tops = centre - 1j * radius + (steps[::2, None] + 1j * steps).ravel()
        numbers = [np.array([top.real, top.imag, radius]) for top in tops]
        numbers += [e.numbers for e in self._starts.holes(self._peak.place, np.array([radius]))]
        starts = [Candidate(BORE.name, each, self.thickness) for each in numbers]
        shapes = self._settled(low, self._best(starts, low.rough_scorer(), 3), None, 3)
        shapes = [shape for shape in shapes if is_fitted_by(self._bore, shape, self._unit)]
        return Sizing.of(shapes, low, Detail.WALL) if shapes else None

    def _in_the_low_band(self, tips: list[Peak]) -> SectionSizing:
        assert self.sketch is not None
        low = self._low
        bore = low.improved(self.sketch.best, 3)
        cracks = self._brought_in(bore, self._from_the_rim(bore))
        # A crack that only comes close to the rim has its tip where that from the rim has.
        places = [each.outlines[0][-1] for each in cracks[:1]] + self._bright_places(bore)
        cracks += self._brought_in(bore, self._beside(bore, places))
        sizing = Sizing.of([bore, *cracks], low)
        for crack in [each for each in sizing.within(_PROMISING) if each.family is not BORE][:2]:
            longer = self._children(low, crack, self._starts.stretched(crack), [], 3)
            sizing = Sizing.of(self._distinct(sizing.shapes + longer, 4, 0.1), low)
        return sizing

    def _brought_in(self, bore: Candidate, starts: list[Candidate]) -> list[Candidate]:
        """Return the best few minima from some cracks at a bore."""
        low = self._low
        multiples = low.modelled(bore) - low.modelled(bore, Detail.WALL)
        starts = self._best(starts, low.rough_scorer(bore), _STARTS, 0.3)
        return self._improved(
            low, self._distinct([low.improved(each, 4, multiples) for each in starts], 3, 0.1)
        )

    def _from_the_rim(self, bore: Candidate) -> list[Candidate]:
        """Return cracks along the radius, all round."""
        (rim,), radius = bore.bodies[0], abs(bore.numbers[2])
        count = max(_FEWEST_MOUTHS, round(2 * np.pi * radius / (_BETWEEN_MOUTHS * self._unit)))
        shapes = []
        for angle in np.linspace(-np.pi, np.pi, count, endpoint=False):
            for tip in rim.start + (radius + self._unit * _LENGTHS) * np.exp(1j * angle):
                numbers = np.append(bore.numbers, [angle * radius, tip.real, tip.imag])
                shapes.append(Candidate(BORE_CRACK.name, numbers, self.thickness))
        return shapes

    def _bright_places(self, bore: Candidate) -> list[complex]:
        """Return the points beside the bore that best explain what it leaves.

        Its own echo hides them.
        """
        low, (rim,), places = self._low, bore.bodies[0], list[complex]()
        left = low.data - low.fitted(low.modelled(bore))
        for place in HoleLattice(low, self.thickness, self._comm).by_brightness(left):
            gap = (abs(place - rim.start) - abs(bore.numbers[2])) / self._unit
            is_new = all(abs(place - other) > _APART * self._unit for other in places)
            if _ON_THE_RIM < gap < LONGEST / 2 and is_new and len(places) < _PLACES:
                places.append(complex(place))
        return places

    def _beside(self, bore: Candidate, places: list[complex]) -> list[Candidate]:
        """Return straight cracks with a tip or their middle at some places."""
        return [
            Candidate(BESIDE_A_BORE.name, np.append(bore.numbers, crack.numbers), self.thickness)
            for place in places
            for crack in self._starts.around(place)
            if crack.family is CRACK
        ]
