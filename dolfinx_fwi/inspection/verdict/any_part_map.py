"""The map of the least crack in a part of any outline, from the fields and the noise of its search.

A small crack's echoes grow with the square of its length. Beyond its first resonance they grow only
where it faces the waves, and its tips echo no more than before. The worst tilt is taken to be such
a one.
"""

from functools import partial

import numpy as np
import shapely
from scipy import ndimage

from dolfinx_fwi.engines import born
from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.any_part.matched import energy_of, in_batches
from dolfinx_fwi.inspection.sizing.any_part.sight import is_in_sight, is_searched
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.planning.marched_plate import CAP, has_an_undrawn_weld, toes_of
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.thresholds import (
    CRACK_MARGIN,
    LEAST_CRACK_AT_FITTED_FACES,
    LEAST_SCORE,
    LIKELY_TILTS,
    TALLEST_CRACK,
    UNDER_THE_ARRAY,
)

# The map has every so many points of the filter's lattice.
_STRIDE = 2
_SIGHT_LINES = 100
# In metres: a face that lies less deep is the probe's own.
_ON_THE_FACE = 1e-6
# Of a band's top: the frequency at which its echoes are strongest.
_MIDDLE_OF_THE_BAND = 0.75
# The shear wavenumber times the half length at which a crack first resonates.
_RESONANCE = 1.5


def any_part_map(stage: Stage, section: Section, heights: np.ndarray) -> CrackMap:
    """Return the map of the `least_cracks`."""
    lattice, outline = stage.filtered.lattice, stage.part.outline
    order = slice(None, None, section.direction)
    # The lattice may stop half a step short of a face.
    offsets, depths = (
        np.pad(axis, 1, "reflect", reflect_type="odd")
        for axis in (section.from_array(lattice[order, 0])[:, 0], lattice[0].imag)
    )
    outer, *bores = (section.from_array(ring) for ring in outline.rings)
    metal = shapely.make_valid(shapely.Polygon(outer, bores))
    elements = stage.part.layout.centers[:, 0]
    x = np.linspace(elements.min(), elements.max(), _SIGHT_LINES)
    crossings = outline.depths_at(x)
    ends = np.where(crossings > _ON_THE_FACE, crossings, np.inf).min(axis=1)
    ends = ends.clip(stage.drawn.wavelength, stage.drawn.interior[1, 1])
    in_sight = np.append(x + 1j * ends, x[[-1, 0]] + 1j * stage.drawn.wavelength)
    under = metal & shapely.make_valid(shapely.Polygon(section.from_array(in_sight)))
    padded = np.pad(heights[order], 1, "edge")
    return CrackMap(offsets, depths, _up_to_the_faces(padded), metal, under)


def _up_to_the_faces(heights: np.ndarray) -> np.ndarray:
    """Return a map in which each pixel that a face may cut has its neighbours' poorest height."""
    is_outside = np.isnan(heights)
    sides = ndimage.generate_binary_structure(2, 1)
    beside = ndimage.maximum_filter(np.where(is_outside, 0, heights), footprint=sides)
    return np.where(is_outside & (beside > 0), beside, heights)


def least_cracks(stage: Stage) -> np.ndarray:
    """Return the least height at each point of the filter's lattice. Collective.

    A crack is likely to run through the wall, which is away from the nearest face. Echoes by way of
    other faces help, but rest on faces that are less well known, so the array must see each place.
    """
    filtered, drawn, outline = stage.filtered, stage.drawn, stage.part.outline
    is_metal = filtered.in_metal
    is_sampled = np.zeros_like(is_metal)
    is_sampled[::_STRIDE, ::_STRIDE] = True
    points, sampled = filtered.lattice[is_metal], filtered.lattice[is_metal & is_sampled]
    energies = np.hstack(shared_map(drawn.comm, partial(_faintest, stage), in_batches(sampled)))
    nearest = shapely.STRtree(_as_points(sampled)).nearest(_as_points(points))
    needed = CRACK_MARGIN**2 * (LEAST_SCORE + stage.error_of_flaws(filtered))
    buried = (needed * filtered.metal.noise / (energies[nearest] + 1e-30)) ** 0.25
    frequency = _MIDDLE_OF_THE_BAND * stage.part.band.top
    wavenumber = 2 * np.pi * frequency / stage.part.materials.own.speeds[-1]
    heights = 2 * _saturated(buried, wavenumber)

    is_good = is_in_sight(drawn, outline, points) & is_searched(drawn, points)
    is_good &= ~_is_by_the_array(stage, points) & (heights < TALLEST_CRACK * drawn.wavelength)
    is_good &= ~_is_at_the_far_toe(stage, points)
    heights = heights.clip(min=LEAST_CRACK_AT_FITTED_FACES * drawn.wavelength)
    return filtered.on_lattice(np.where(is_good, heights, np.inf), np.nan)


def _faintest(stage: Stage, points: np.ndarray) -> np.ndarray:
    """Return the energy of a small crack's echoes at each point, at its worst likely tilt."""
    outline = stage.part.outline
    normals = 1j * outline.tangents(outline.nearest(points))
    turns = np.exp(1j * np.radians(LIKELY_TILTS[::2]))
    kernels = (born.small_cracks(stage.part, points, normals * turn) for turn in turns)
    return np.asarray(np.min([energy_of(stage.fit, kernel) for kernel in kernels], axis=0))


def _as_points(places: np.ndarray) -> np.ndarray:
    return np.asarray(shapely.points(places.real, places.imag))


def _saturated(half_lengths: np.ndarray, wavenumber: float) -> np.ndarray:
    """Return the half lengths at which cracks echo as small ones of these would."""
    room = 1 - (wavenumber * half_lengths / _RESONANCE) ** 2
    return np.where(room > 0, half_lengths / np.sqrt(room.clip(min=1e-12)), np.inf)


def _is_by_the_array(stage: Stage, points: np.ndarray) -> np.ndarray:
    """Return whether the array's own waves hide some points."""
    elements = stage.part.layout.centers[:, 0] - 1j * stage.part.layout.heights
    gaps = np.abs(points[:, None] - elements).min(axis=1)
    return np.asarray(gaps < UNDER_THE_ARRAY * stage.drawn.wavelength)


def _is_at_the_far_toe(stage: Stage, points: np.ndarray) -> np.ndarray:
    """Return whether points lie within a wavelength of the far toe of a weld beside the probe.

    A crack there is lit only by way of the root and the cap, and its echo falls among theirs.
    """
    drawn = stage.drawn
    if not (has_an_undrawn_weld(drawn.experiment) and drawn.experiment.layout.coupling):
        return np.zeros(len(points), bool)
    toes = toes_of(drawn.experiment, CAP)
    middle = drawn.experiment.layout.centers[:, 0].mean()
    return np.asarray(np.abs(points - toes[np.abs(toes - middle).argmax()]) < drawn.wavelength)
