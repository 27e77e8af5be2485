"""γ in an inspection: it draws what no shape fits, and a part in which none can be fitted."""

import time
from collections.abc import Sequence

import numpy as np
from matplotlib.path import Path
from scipy.spatial import KDTree

from dolfinx_fwi.calibration.run import calibrate
from dolfinx_fwi.case.case import Case
from dolfinx_fwi.inspection.result import Inspection, Spot
from dolfinx_fwi.inspection.screening import Peak
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.search import LOW_BAND
from dolfinx_fwi.inspection.sizing.trial import Trial, finely
from dolfinx_fwi.inspection.void_flaws import void_as_a_flaw
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.inversion.run import run_inversion
from dolfinx_fwi.runtime.log import log, quiet
from dolfinx_fwi.simulation.field import Field, grid_axes, grid_points
from dolfinx_fwi.simulation.fit import DataFit

_ITERATIONS = 5
# By the dimension. In wavelengths: half the side of the box, and a cell.
_REACH, _CELL = {2: 1.8, 3: 1.0}, {2: 1 / 4, 3: 1 / 3}
# A box's cost grows with the square of the elements, so a scan lends it no more than these.
_FEWEST_PLACEMENTS, _ENOUGH_ELEMENTS = 2, 64
_NODES = 60_000
_FIRINGS = {2: None, 3: 16}


def iterations(section: Section) -> int:
    """Return the iterations of γ in a box, unless the case asks for another number."""
    stated = section.experiment.case.inversion
    return stated.iterations if "iterations" in stated.model_fields_set else _ITERATIONS


def _inverted(
    section: Section, case: Case, elements: np.ndarray | None = None, seconds: float = np.inf
) -> Result:
    deadline, calibrator = time.monotonic() + seconds, section.calibration or calibrate
    fit = DataFit(case, section.recording.capture, None, None, section.comm, calibrator, elements)
    return run_inversion(fit, deadline)


def inverted_gamma(section: Section, indications: list[Spot], seconds: float) -> Field | None:
    """Return γ about the strongest indication, where a box can be marched. Collective.

    Unless the case asks for some number of iterations, they end after about so many `seconds`.
    """
    experiment, specimen = section.experiment, section.experiment.specimen
    is_asked_for = "iterations" in experiment.case.inversion.model_fields_set
    is_flat = not (experiment.faces or experiment.metal or specimen.radius or specimen.known)
    # In a block an inversion takes minutes, so there it must be asked for.
    is_wanted = iterations(section) and (is_asked_for or specimen.dimension == 2)
    if not (indications and is_flat and is_wanted):
        return None
    spot = indications[0]
    peak = section.peak_at(spot.offset, spot.depth, spot.across or 0)
    log.info("Inverting for γ at %s", section.describe(peak))
    elements = informative_elements(section, peak)
    return invert_about(section, peak, elements, np.inf if is_asked_for else seconds).model


def drawn_in_gamma(section: Section, shapes: Sequence[Trial], wavelength: float) -> Field:
    """Return γ on a grid about some shapes: 0 in each and along each crack, and 1 elsewhere."""
    specimen = section.experiment.specimen
    x, depth, across = np.vstack([shape.points for shape in shapes]).T
    points = section.in_case(x + 1j * depth, across)
    box = specimen.clipped([points.min(axis=0) - wavelength, points.max(axis=0) + wavelength])
    spacing = (np.ptp(box, axis=0).prod() / _NODES) ** (1 / specimen.dimension)
    nodes = grid_points(axes := grid_axes(box, spacing))
    flat = np.column_stack([nodes[:, 0], section.experiment.level - nodes[:, 1]])
    void = np.zeros(len(nodes), bool)
    for shape in shapes:
        level = np.clip(nodes[:, -1], *np.sort(shape.points[:, 2])[[0, -1]]) == nodes[:, -1]
        for line in shape.pieces:
            corners = np.column_stack([line.real, line.imag])
            fine = finely(line, 200)
            tree = KDTree(np.column_stack([fine.real, fine.imag]))
            inside = np.isfinite(tree.query(flat, distance_upper_bound=0.7 * spacing)[0])
            if shape.kind != "crack":
                inside |= Path(corners).contains_points(flat)
            void |= inside & (level | (specimen.dimension == 2))
    return Field.on_grid(axes, {"gamma": 1.0 - void, "alpha": np.ones(len(void))})


def informative_elements(section: Section, peak: Peak) -> np.ndarray | None:
    """Return the elements of a long scan that hear a peak best, or None where all count."""
    residual, experiment = section.residual, section.experiment
    probes, first, second = experiment.layout.probes, residual.first, residual.second
    most = max(_FEWEST_PLACEMENTS, _ENOUGH_ELEMENTS // np.bincount(probes).max())
    if probes.max() < most or experiment.layout.laws or np.any(probes[first] != probes[second]):
        return None
    point = section.in_case(np.array([peak.place]), peak.across)
    times = experiment.travel_times(point, experiment.main_speed)[:, 0]
    since = residual.times - (times[first] + times[second] + residual.pulse.delay)[:, None]
    energies = np.sum(
        np.abs(residual.signals) ** 2, axis=1, where=np.abs(since) < 1 / residual.centre
    )
    loudest = np.argsort(-np.bincount(probes[first], energies))[:most]
    return np.flatnonzero(np.isin(probes, loudest))


def invert_about(
    section: Section, peak: Peak, elements: np.ndarray | None = None, seconds: float = np.inf
) -> Result:
    """Invert in a box, in the lower part of the band, from the echoes that reach it directly."""
    residual, experiment, pulse = section.residual, section.experiment, section.residual.pulse
    place, thickness = peak.place, experiment.specimen.thickness
    reach = _REACH[dimension := experiment.specimen.dimension] * residual.wavelength
    depths = np.clip(
        place.imag + (ends := np.array([-reach, reach])), min(reach, place.imag / 2), thickness
    )
    region = section.in_case(place.real + ends + 1j * depths, peak.across + ends)
    # A wedge's shear waves may return after the record ends, so the fastest waves open the window.
    point = section.in_case(np.array([place]), peak.across)
    fast = experiment.physics.speed
    main = experiment.main_speed
    first = float(experiment.travel_times(point, fast).min()) - reach / fast
    last = float(experiment.travel_times(point, main).max()) + reach / main
    start = max(2 * first + pulse.span(0.05)[0], residual.times[0])
    end = 2 * last + pulse.span(0.1)[1]
    if depths[1] < thickness and experiment.layout.coupling is None:
        wall = 2 * thickness / experiment.physics.speed + pulse.span(0.02)[0]
        end = min(end, max(wall, start + 4 / residual.centre))
    top = LOW_BAND * residual.centre
    case = section.case.updated(
        # A box holds no weld bead, so γ may draw its echo.
        specimen={"regions": (), "weld": None},
        data={
            "band": (min(residual.band[0], top / 2), top),
            "window": (start, end),
            "firings": experiment.case.data.firings or _FIRINGS[dimension],
        },
        inversion={"region": region, "iterations": iterations(section)},
        mesh={
            "cell_size": min(_CELL[dimension] * residual.wavelength, thickness / 8),
            "degree": 2,
        },
    )
    with quiet():
        return _inverted(section, case, elements, seconds)


def inspect_by_inversion(section: Section) -> Inspection:
    """Return the inspection of a part in which no shape can be fitted. Collective."""
    experiment = section.experiment
    result = _inverted(section, section.case)
    # A 1D part has a depth alone, and of a 3D one the section through the array's row is given.
    columns = [0, 0] if experiment.specimen.dimension == 1 else [0, 1]
    flaws = []
    for void in result.defects:
        points = experiment.from_array(void.outline())[:, columns] * [len(void.centroid) > 1, 1]
        flaws.append(void_as_a_flaw(points, experiment.specimen.thickness, experiment.wavelength))
    reasons = result.reasons
    if flaws:
        reasons += ("The part is no plain plate, so no shape was fitted and no height is fixed.",)
    spots = []
    for each in result._verdict.indications if result._verdict else ():
        offset, depth = experiment.from_array(each.place)[columns].tolist()
        spots.append(
            Spot(offset * (len(each.place) > 1), depth, each.decibels_over_noise, ("L-L",))
        )
    return Inspection(
        result.verdict,
        reasons,
        result.inspected,
        flaws,
        spots,
        result.case,
        (),
        section.measurement,
        None,
        [result.model],
    )
