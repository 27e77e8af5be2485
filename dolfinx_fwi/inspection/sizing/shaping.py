"""Whether a part is a plain plate, as the data show; and its fit beside its flaws if it is not."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.background.faces import Faces
from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.fitting.faces import FaceFit
from dolfinx_fwi.fitting.metal import MetalFit, drawn_metal, fit_metal, refit_metal, why_not_fitted
from dolfinx_fwi.fitting.part import NO_DECAY, Flaws, PartFit
from dolfinx_fwi.fitting.texture import TextureFit
from dolfinx_fwi.fitting.wall import ALL_BLOCKS, CHEAP_BLOCKS, PITTED, fit_wall, wall_image
from dolfinx_fwi.fitting.weld import fit_weld
from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.families import INCLUSION, WALL_LENGTH, Candidate
from dolfinx_fwi.inspection.sizing.proposals import may_have_a_texture, standing
from dolfinx_fwi.inspection.sizing.section_misfit import joins
from dolfinx_fwi.inspection.sizing.trial import Trial
from dolfinx_fwi.planning.drawn import drawn_wall
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.scattering.sides import Side
from dolfinx_fwi.thresholds import STEEPEST_WALL

# A flat wall that explains less of its echo than this may be an uneven one.
_GOOD_FIT = 0.8
# In wavelengths: so may a wall with a direct peak this close to it.
_AT_THE_WALL = 0.6
# In wavelengths: a plain image tells two depths apart from this far on.
_RESOLVED = 1.0
# In wavelengths: under a longer array, the fit of a wall would take many minutes.
_LONGEST_WALL = 60
# A flaw that leaves more of its echoes unexplained may be a bead, and is left out of a weld's fit.
_DOUBTFUL = 0.25
# A flaw that leaves more of its echoes unexplained may lie in a plate with a texture.
_MAY_BE_TEXTURE = 0.05


def _can_be_shaped(section: Section) -> bool:
    found, experiment = section.calibration, section.experiment
    is_free = section.recording.method == "back_wall" and experiment.specimen.dimension == 2
    return bool(found and found.gains and is_free)


def shaped(section: Section) -> Section:
    """Return the section with its metal fitted, or its wall if that is not flat. Collective."""
    found, experiment, recording = section.calibration, section.experiment, section.recording
    if (
        found
        and _can_be_shaped(section)
        and drawn_metal(experiment)
        and not why_not_fitted(recording)
    ):
        return replace(section, calibration=fit_metal(recording, found, section.comm))
    if not (found and _can_be_shaped(section)) or experiment.faces or experiment.is_oblique:
        return section
    length = np.ptp(experiment.layout.centers[:, 0]) + experiment.plate.thickness / 2
    if length > _LONGEST_WALL * experiment.wavelength or not section.measurement.has_wall_echo:
        return section
    if found.coupling and found.why_it_failed:
        return section
    is_suspect = found.explained < _GOOD_FIT or bool(found.doubt) or not found.echoes
    if not (is_suspect or _has_a_peak_at_the_wall(section)):
        return section
    uneven = fit_wall(section.recording, found, section.comm)
    return replace(section, calibration=uneven) if uneven else section


def may_be_a_flaw(uneven: Section) -> bool:
    """Return whether a fitted wall leaves peaks, and may itself be a flaw or a flaw's shadow."""
    faces, x = uneven.experiment.faces, uneven.experiment.layout.centers[:, 0]
    if not (faces and faces.lie_under(x)) or drawn_wall(uneven.experiment):
        return False
    places = faces.places[(faces.places > x.min()) & (faces.places < x.max())]
    depths = np.minimum(faces.wall.depth(places), uneven.recording.stated.plate.thickness)
    is_steep = np.abs(np.gradient(depths, places)).max() > STEEPEST_WALL
    is_unlike_a_wall = is_steep or _lets_waves_pass(uneven, places, depths)
    peaks = standing(uneven, uneven.screening.peaks)
    return bool(peaks and (is_unlike_a_wall or _may_be_delayed(uneven, faces, places, peaks[0])))


def _may_be_delayed(uneven: Section, faces: Faces, places: np.ndarray, peak: Peak) -> bool:
    """Return whether a wall is no more uneven than a buried flaw at a peak would make it seem.

    Waves are slower in slag, so the wall behind that seems deeper.
    """
    depths, wavelength = faces.wall.depth(places), uneven.residual.wavelength
    is_buried = peak.place.imag < depths.min() - _RESOLVED * wavelength
    return bool(is_buried and np.abs(depths - np.median(depths)).max() < PITTED * wavelength)


def _lets_waves_pass(uneven: Section, places: np.ndarray, depths: np.ndarray) -> bool:
    """Return whether the stated wall outshines a fitted one that lies well above it."""
    residual, stated = uneven.residual, uneven.recording.stated.plate.thickness
    is_above = depths < stated - _RESOLVED * residual.wavelength
    if not is_above.any():
        return False
    both = np.append(depths[is_above], stated)
    levels = np.abs(wall_image(uneven.measurement, places[is_above], both, residual.pulse.delay))
    return bool(np.any(levels[:, -1] > levels.diagonal()))


def _has_a_peak_at_the_wall(section: Section) -> bool:
    x, residual = section.experiment.layout.centers[:, 0], section.residual
    shallowest = section.experiment.plate.thickness - _AT_THE_WALL * residual.wavelength
    return any(
        peak.views[0] == main_view(residual) and peak.place.imag > shallowest
        for peak in standing(section, section.screening.peaks)
        if x.min() < peak.place.real < x.max()
    )


class _Beside:
    """Some shapes, as the flaws of a part's fit. Those that are not `kept` stay as they are."""

    def __init__(self, section: Section, shapes: list[Trial], kept: list[bool]) -> None:
        self._section, self._shapes = section, shapes
        self._kept = {
            number: shape
            for number, shape in enumerate(shapes)
            if kept[number] and isinstance(shape, Candidate)
        }
        self._borders = np.cumsum([0, *(len(shape.numbers) for shape in self._kept.values())])
        self._wavelength = wavelength = section.residual.wavelength
        highest = min((each.measures[:, 1].min() for each in self._kept.values()), default=np.inf)
        highest = max(highest - wavelength / 2, wavelength / 4)
        self.flaws = Flaws(self._sides, int(self._borders[-1]), highest)

    def _moved(self, scale: float, moves: np.ndarray) -> list[Candidate]:
        own = zip(self._kept.values(), np.split(moves, self._borders[1:]), strict=False)
        # The speed scales an uneven wall, and what lies in it. A flat one stays where it is.
        factor = scale if self._section.experiment.faces else 1.0
        return [shape.moved(by).deeper(factor) for shape, by in own]

    def _sides(self, faces: Faces | None, scale: float, moves: np.ndarray) -> list[Side]:
        shapes = self._moved(scale, moves)
        if faces:
            joined = (shape for shape in shapes if joins(shape, faces))
            return [side for shape in joined for side in shape.sides_above(faces.wall)]
        # The flat wall can be modelled beside one flaw alone, whose sides come last.
        shapes = [s for s in shapes if s.family is not INCLUSION and s.family.breaks != "top"]
        deepest = sorted(shapes, key=lambda shape: shape.points[:, 1].max())[-1:]
        clear = [s for s in shapes if s is not deepest[0] and not s.is_near_wall(self._wavelength)]
        length = WALL_LENGTH * self._wavelength
        last = [shape.sides(length * shape.is_near_wall(self._wavelength)) for shape in deepest]
        return [side for sides in (*(s.sides(0) for s in clear), *last) for side in sides]

    def after(self, fit: PartFit) -> list[Trial]:
        """Return all shapes, as a fit has left them."""
        scale = fit.found.wave_speed / self._section.experiment.plate.speed
        now = zip(self._kept, self._moved(scale, np.array(fit.found.flaw_moves)), strict=True)
        return list((dict(enumerate(self._shapes)) | dict(now)).values())


def reshaped(
    section: Section, shapes: list[Trial], errors: list[float]
) -> tuple[Calibration, list[Trial]] | None:
    """Return the part and some flaws fitted together, or None if they stay as they are. Collective.

    `errors` are the shares of the flaws' echoes that their shapes leave unexplained.
    """
    found, experiment, recording = section.calibration, section.experiment, section.recording
    if not (found and _can_be_shaped(section)):
        return None
    if (weld := experiment.specimen.weld) and not (experiment.faces or experiment.metal):
        flaws = _Beside(section, shapes, [error < _DOUBTFUL for error in errors]).flaws
        welded = fit_weld(recording, found, weld, section.comm, flaws)
        return (welded, shapes) if welded else None
    beside = _Beside(section, shapes, [True] * len(shapes))
    if shapes and experiment.faces:
        return _with_the_faces(section, found, beside)
    if shapes and experiment.metal:
        metal = MetalFit(recording, found, section.comm, beside.flaws)
        return refit_metal(metal), beside.after(metal)
    leaves_echoes = (
        errors[0] >= _MAY_BE_TEXTURE if shapes else standing(section, section.screening.peaks)
    )
    if not (leaves_echoes and may_have_a_texture(section)):
        return None
    fit = TextureFit(recording, found, section.comm, beside.flaws)
    return (replace(fit.concluded(), residual=fit.left), beside.after(fit)) if fit.shows() else None


def _with_the_faces(
    section: Section, found: Calibration, beside: _Beside
) -> tuple[Calibration, list[Trial]]:
    log.info("Fitting the faces again, together with the flaws")
    faces, layout = section.experiment.faces, section.experiment.layout
    assert faces is not None
    start = replace(found, faces=faces, decay=found.decay or NO_DECAY)
    fit = FaceFit(section.recording, start, section.comm, beside.flaws)
    # The speeds scale the whole wall, which suits one that lies under the probe alone.
    is_whole = faces.lie_under(layout.centers[:, 0])
    blocks = ALL_BLOCKS if is_whole else ("faces", "decay", "flaws")
    fit.improve(fit.window(0.8), blocks, 4)
    fit.improve(fit.window(1.1), blocks, 4)
    fit.improve(fit.window(np.inf), [name for name in blocks if name in CHEAP_BLOCKS], 1)
    better = replace(fit.concluded(), residual=fit.left if is_whole else found.residual)
    return better, beside.after(fit)
