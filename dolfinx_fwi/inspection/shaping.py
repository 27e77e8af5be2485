"""Whether a part's faces are flat, as the data show; and their fit beside its flaws."""

from dataclasses import replace

import numpy as np

from dolfinx_fwi.background.faces import Faces
from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.geometry.fit import FaceFit, Flaws
from dolfinx_fwi.geometry.wall import ALL_BLOCKS, CHEAP_BLOCKS, fit_wall
from dolfinx_fwi.geometry.weld import fit_weld
from dolfinx_fwi.imaging.views import main_view
from dolfinx_fwi.inspection.families import Candidate
from dolfinx_fwi.inspection.proposals import standing
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.section_misfit import joins
from dolfinx_fwi.inspection.trial import Trial
from dolfinx_fwi.runtime.log import log
from dolfinx_fwi.scattering.sides import Side

# A flat wall that explains less of its echo than this may be an uneven one.
_GOOD_FIT = 0.8
# In wavelengths: so may a wall with a direct peak this close to it.
_AT_THE_WALL = 0.6
# In wavelengths: under a longer array, the fit of a wall would take many minutes.
_LONGEST_WALL = 60
# A flaw that leaves more of its echoes unexplained may be a bead, and is left out of a weld's fit.
_DOUBTFUL = 0.25


def _can_be_shaped(section: Section) -> bool:
    found, experiment = section.calibration, section.experiment
    is_free = section.recording.method == "back_wall" and experiment.specimen.dimension == 2
    return bool(found and found.gains and is_free)


def shaped(section: Section) -> Section:
    """The section with its wall fitted, if the data show that it is not flat. Collective."""
    found, experiment = section.calibration, section.experiment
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


def _has_a_peak_at_the_wall(section: Section) -> bool:
    x, residual = section.experiment.layout.centers[:, 0], section.residual
    shallowest = section.experiment.plate.thickness - _AT_THE_WALL * residual.wavelength
    return any(
        peak.views[0] == main_view(residual) and peak.place.imag > shallowest
        for peak in standing(section, section.screening.peaks)
        if x.min() < peak.place.real < x.max()
    )


def reshaped(
    section: Section, shapes: list[Trial], errors: list[float]
) -> tuple[Calibration, list[Trial]] | None:
    """The faces and some flaws fitted together, or None if they stay as they are. Collective.

    `errors` are the shares of the flaws' echoes that their shapes leave unexplained.
    """
    found, experiment, weld = section.calibration, section.experiment, section.case.specimen.weld
    if not (found and _can_be_shaped(section)) or not (shapes if experiment.faces else weld):
        return None
    kept = {
        number: shape
        for number, (shape, error) in enumerate(zip(shapes, errors, strict=True))
        if isinstance(shape, Candidate) and (experiment.faces or error < _DOUBTFUL)
    }
    borders = np.cumsum([0, *(len(shape.numbers) for shape in kept.values())])

    def moved(scale: float, moves: np.ndarray) -> list[Candidate]:
        own = zip(kept.values(), np.split(moves, borders[1:]), strict=False)
        return [shape.moved(by).deeper(scale) for shape, by in own]

    def sides(faces: Faces, scale: float, moves: np.ndarray) -> list[Side]:
        joined = (shape for shape in moved(scale, moves) if joins(shape, faces))
        return [side for shape in joined for side in shape.sides_above(faces.wall)]

    highest = min((shape.measures[:, 1].min() for shape in kept.values()), default=np.inf)
    wavelength = section.residual.wavelength
    flaws = Flaws(sides, int(borders[-1]), max(highest - wavelength / 2, wavelength / 4))
    if not experiment.faces:
        assert weld is not None
        welded = fit_weld(section.recording, found, weld, section.comm, flaws)
        return (welded, shapes) if welded else None
    log.info("Fitting the faces again, together with the flaws")
    start = replace(found, faces=experiment.faces, decay=found.decay or (0.0,) * 3)
    fit = FaceFit(section.recording, start, section.comm, flaws)
    # The speeds scale the whole wall, which suits one that lies under the probe alone.
    is_whole = experiment.faces.lie_under(experiment.layout.centers[:, 0])
    blocks = ALL_BLOCKS if is_whole else ("faces", "decay", "flaws")
    fit.improve(fit.window(0.8), blocks, 4)
    fit.improve(fit.window(1.1), blocks, 4)
    fit.improve(fit.window(np.inf), [name for name in blocks if name in CHEAP_BLOCKS], 1)
    better = replace(fit.concluded(), residual=fit.left if is_whole else found.residual)
    now = moved(fit.found.wave_speed / found.wave_speed, np.array(fit.found.flaw_moves))
    return better, list((dict(enumerate(shapes)) | dict(zip(kept, now, strict=True))).values())
