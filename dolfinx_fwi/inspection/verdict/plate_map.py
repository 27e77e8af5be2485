"""The map of the least crack in a plate or a pipe, from the views and the levels of its search."""

from dataclasses import replace

import numpy as np
import shapely

from dolfinx_fwi.imaging.crack_images import STATIONS, CrackImages
from dolfinx_fwi.inspection.crack_map import CrackMap
from dolfinx_fwi.inspection.result import Spot
from dolfinx_fwi.inspection.screening import Screening
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.trial import Trial, extent
from dolfinx_fwi.planning.drawn import bores
from dolfinx_fwi.runtime.sharing import shared_map
from dolfinx_fwi.thresholds import LEAST_CRACK, LIKELY_TILTS, TALLEST_CRACK

# In wavelengths: the heights that are tried, and a pixel's width and depth.
_HEIGHTS, _PIXEL = np.geomspace(LEAST_CRACK, TALLEST_CRACK, 6), (0.5, 1 / 3)
_MOST_PIXELS = 48
# In wavelengths, on each side: by so much a wide flaw's shadow is narrower than the flaw.
_WAVES_BEND = 1.5
# In metres: a plate goes on so far.
_FAR = 10.0


def plate_map(section: Section, screening: Screening, shapes: list[Trial]) -> CrackMap:
    """Return the crack map of a section in which some shapes have been fitted. Collective."""
    along, depths, heights = _least_cracks(section, screening)
    wavelength = section.residual.wavelength
    heights[is_hidden(section, shapes, along, depths) & ~np.isnan(heights)] = np.inf
    offsets = section.from_array(along + 0j)[:, 0]
    order = slice(None, None, section.direction)
    walls = section.experiment.wall_depth(along)[order]
    wall = np.column_stack([[-_FAR, *offsets[order], _FAR], [walls[0], *walls, walls[-1]]])
    metal = shapely.Polygon([(_FAR, 0), (-_FAR, 0), *wall])
    elements = section.experiment.from_array(section.experiment.layout.centers)[:, 0]
    half = max(np.ptp(elements), section.experiment.layout.widths.max()) / 2
    under = metal & shapely.box(-half, min(wavelength, walls.min() / 2), half, _FAR)
    return CrackMap(offsets[order], depths, heights[order], metal, under)


def behind_the_bores(cracks: CrackMap, section: Section) -> CrackMap:
    """Return the map without the shadows of any bores, which the array does not look down on."""
    heights, under = cracks.heights.copy(), cracks.under_the_array
    for bore in bores(section.experiment):
        offset, depth = section.from_array(np.array([bore.centre]))[0]
        is_behind = np.abs(cracks.offsets - offset) < bore.radius
        heights[np.ix_(is_behind, cracks.depths > depth)] = np.inf
        under -= cracks.region(is_behind[:, None] & (cracks.depths > depth))
    return replace(cracks, heights=heights, under_the_array=under)


def without_the_clutter(cracks: CrackMap, spots: list[Spot], wavelength: float) -> CrackMap:
    """Return the map without the places of peaks that were set aside, but could be a crack's."""
    heights = cracks.heights.copy()
    for spot in spots:
        gaps = np.hypot(cracks.offsets[:, None] - spot.offset, cracks.depths - spot.depth)
        heights[(gaps < wavelength) & ~np.isnan(heights)] = np.inf
    return replace(cracks, heights=heights)


def is_hidden(
    section: Section, shapes: list[Trial], along: np.ndarray, depths: np.ndarray
) -> np.ndarray:
    """Return which pixels lie beyond an end of the part, or in the shadow of a wide flaw."""
    wavelength, hidden = section.residual.wavelength, np.zeros((len(along), len(depths)), bool)
    hidden[section.is_beyond_an_end(along)] = True
    for x, top, _, width in (extent(piece) for shape in shapes for piece in shape.pieces):
        is_behind = np.abs(along - x) < width / 2 - _WAVES_BEND * wavelength
        hidden[np.ix_(is_behind, depths > top + wavelength)] = True
    return hidden


def _least_cracks(section: Section, screening: Screening) -> tuple[np.ndarray, ...]:
    """Return x, depths from the top face down, and the least height at each."""
    wavelength, experiment = section.residual.wavelength, section.experiment
    along = _axis(screening.along[[0, -1]], _PIXEL[0] * wavelength)
    viewed = _axis(screening.depths[[0, -1]], _PIXEL[1] * wavelength)
    margins = _margins(section, screening, along, viewed)

    step, walls = viewed[1] - viewed[0], experiment.wall_depth(along)[:, None]
    depths = np.arange(viewed[-1], -step / 2, -step)[::-1]
    columns, found = np.arange(len(along))[:, None], []
    for number, height in enumerate(wavelength * _HEIGHTS):
        # Near a face, the crack is the one that breaks it.
        middles = np.minimum(np.maximum(depths, height / 2), walls - height / 2)
        at_stations = []
        for which, station in enumerate(STATIONS):
            rows = np.rint((middles + station * height / 2 - viewed[0]) / step).astype(int)
            seen = margins[columns, rows.clip(0, len(viewed) - 1), :, number, which]
            at_stations.append(seen * (rows >= 0)[..., None])
        found.append(np.max(at_stations, axis=0).min(axis=-1))
    least = wavelength * _least_height(np.array(found))
    least[depths > walls + step / 2] = np.nan
    return along, depths, least


def _axis(ends: np.ndarray, step: float) -> np.ndarray:
    return np.linspace(ends[0], ends[1], int(np.clip(np.ptp(ends) / step, 4, _MOST_PIXELS)))


def _margins(
    section: Section, screening: Screening, along: np.ndarray, depths: np.ndarray
) -> np.ndarray:
    """Return a crack's image over the least that is recorded, in the view where that is most.

    The axes are x, depths, tilts, heights and the stations along the crack.
    """
    lengths = section.residual.wavelength * _HEIGHTS
    images = CrackImages(section.residual, along, depths, lengths, LIKELY_TILTS)
    nearest = np.ix_(
        np.abs(along[:, None] - screening.along).argmin(axis=1),
        np.abs(depths[:, None] - screening.depths).argmin(axis=1),
    )

    def of_a_view(name: str) -> np.ndarray:
        least = screening.least_echoes[name][..., 0][nearest].astype("f")
        return np.asarray(images.amplitudes(name) / least[..., None, None, None])

    return np.asarray(np.max(shared_map(section.comm, of_a_view, list(screening.images)), axis=0))


def _least_height(margins: np.ndarray) -> np.ndarray:
    """Return the height from which on all margins are over 1. Their first axis is the heights."""
    onwards = np.log(np.minimum.accumulate(margins[::-1])[::-1] + 1e-30)
    failures = np.count_nonzero(onwards < 0, axis=0)
    below = (failures - 1).clip(0, len(_HEIGHTS) - 2)[None]
    low, high = (np.take_along_axis(onwards, below + n, axis=0)[0] for n in (0, 1))
    between = (-low / np.maximum(high - low, 1e-9)).clip(0, 1)
    heights = _HEIGHTS[below[0]] * (_HEIGHTS[1] / _HEIGHTS[0]) ** between
    return np.where(failures < len(_HEIGHTS), heights, np.inf)
