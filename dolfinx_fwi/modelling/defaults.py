"""The mesh and inversion keys that a case leaves out."""

import math

import numpy as np

from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.fem.domain import Domain
from dolfinx_fwi.modelling.survey import Survey
from dolfinx_fwi.runtime.log import log

# Radians that the middle frequency may lag over the whole path, through the mesh's dispersion.
_PHASE_ERROR = 0.1
# By degree p, the relative error of the wave speed is (k h)^(2p) over this.
_DISPERSION = {1: 24.0, 2: 2880.0, 3: 604_800.0, 4: 2.0e8}
# By degree, nodes per wavelength at the middle frequency, below which results are poor.
_FEWEST_POINTS = {1: 12.0, 2: 7.0, 3: 6.0, 4: 5.0}
_LONG_PATH = 8
# Cells across the specimen, so that γ can draw a shape however long the waves are.
_FEWEST_CELLS = {1: 60, 2: 60, 3: 24}
# With fewer, a cell-wise γ cannot put an edge where its echo has the right phase.
_CELLS_PER_WAVELENGTH = 9
_REFERENCE_DEGREE = {1: 4, 2: 4, 3: 3}
# A layer reflects waves longer than itself, so it is thinner where a band-pass removes those.
_LAYER_WAVELENGTHS, _BAND_PASSED_LAYER_WAVELENGTHS = 6.0, 3.0

# For measured data.
_SMOOTHING_WAVELENGTHS = 0.075
_TOTAL_VARIATION = 0.02
_TIKHONOV = 0.04  # removes the faint halo that total variation leaves around a void


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")


def _resolving_size(survey: Survey, degree: int, duration: float, phase_error: float) -> float:
    """The cell size that keeps the phase over the path, and still carries the band's top."""
    radians = 2 * math.pi * survey.frequency * duration
    per_cell = (phase_error * _DISPERSION[degree] / radians) ** (1 / (2 * degree))
    by_points = degree / (1.5 * _FEWEST_POINTS[degree])
    return survey.wavelength * min(per_cell / (2 * math.pi), by_points)


def points_per_wavelength(survey: Survey, cell_size: float, degree: int) -> float:
    """Nodes per wavelength at the middle frequency."""
    return survey.wavelength * degree / cell_size


def _check_resolution(survey: Survey, table: str, cell_size: float, degree: int) -> None:
    points, wanted = points_per_wavelength(survey, cell_size, degree), _FEWEST_POINTS[degree]
    facts = (
        f"cells of {cell_size:g} m and degree {degree} give {points:.1f} points per wavelength "
        f"({survey.wavelength:.3g} m at {survey.frequency:.3g} Hz), and {wanted:g} are needed. "
        f"Use cells of {survey.wavelength * degree / wanted:.2g} m or less, or a higher degree."
    )
    if points < 2:
        raise key_error(survey.case, f"{table}.cell_size", f"{facts} {UNITS_HINT}")
    if points < wanted:
        log.warning("%s.cell_size: %s", table, facts)


def _common_mesh_keys(survey: Survey) -> dict[str, float]:
    case = survey.case
    mesh, dimension = case.mesh, case.specimen.box.shape[1]
    lowest = case.data.band[0] if case.data.band and survey.data else 0.0
    wavelengths = _LAYER_WAVELENGTHS
    if lowest > survey.frequency / _BAND_PASSED_LAYER_WAVELENGTHS:
        wavelengths = _BAND_PASSED_LAYER_WAVELENGTHS
    return {
        "tree_depth": (5 if dimension < 3 else 3) if mesh.tree_depth is None else mesh.tree_depth,
        "absorbing_layer": mesh.absorbing_layer or _three_digits(wavelengths * survey.wavelength),
    }


def with_mesh(survey: Survey, duration: float, domain: Domain | None) -> Case:
    """Fill in `[mesh]`: spectral elements where the path is many wavelengths long."""
    case = survey.case
    box, cell_size = case.specimen.box, case.mesh.cell_size
    if domain is not None:
        cell_size = domain.cell_sizes()[0]
    degree = case.mesh.degree or (2 if survey.frequency * duration > _LONG_PATH else 1)
    if case.mesh.degree is None and cell_size is not None:
        # A given mesh may be fine enough for degree 1; on triangles only that has a lumped mass.
        fine = cell_size <= _resolving_size(survey, 1, duration, 3 * _PHASE_ERROR)
        degree = 1 if fine or (domain is not None and not domain.has_tensor_cells) else 2
    if case.mesh.degree is None and case.inversion.space == "cg":
        degree = 1
    if cell_size is None:
        for_shapes = min(
            np.ptp(box, axis=0).min() / _FEWEST_CELLS[box.shape[1]],
            survey.wavelength / _CELLS_PER_WAVELENGTH,
        )
        cell_size = _three_digits(
            min(_resolving_size(survey, degree, duration, _PHASE_ERROR), for_shapes)
        )
    _check_resolution(survey, "mesh", cell_size, degree)
    keys = _common_mesh_keys(survey) | {"cell_size": cell_size, "degree": degree}
    return case.updated(mesh=keys)


def with_reference(survey: Survey, duration: float) -> Case:
    """Fill in `[reference]`, finely enough for traces within a percent or so."""
    case = survey.case
    size = np.ptp(case.specimen.box, axis=0)
    degree = case.reference.degree or _REFERENCE_DEGREE[len(size)]
    for_phase = _resolving_size(survey, degree, duration, _PHASE_ERROR / 100 ** (degree / 4))
    # A point source rings in any cell that is too large for the pulse's highest frequencies.
    shortest = survey.speed / min(survey.pulse.highest_frequency, 3 * survey.frequency)
    for_tail = shortest * degree / _FEWEST_POINTS[4]
    cell_size = case.reference.cell_size or _three_digits(min(for_phase, for_tail, size.min() / 4))
    _check_resolution(survey, "reference", cell_size, degree)
    return case.updated(
        mesh=_common_mesh_keys(survey),
        reference={"cell_size": cell_size, "degree": degree},
    )


def with_inversion(case: Case, survey: Survey) -> Case:
    """Fill in `[inversion]` of a case with a mesh. Only measured data are regularised."""
    given, lumped = case.inversion, case.mesh.mass == "lumped"
    spectral = lumped and case.mesh.degree != 1
    if spectral and given.space == "cg":
        raise key_error(
            case,
            "inversion.space",
            "'cg' is unstable with a lumped mass above degree 1. Use 'dg' (with "
            "inversion.cell_size for a continuous γ), or mesh.mass = 'consistent'.",
        )
    defaults: dict[str, object] = {
        "space": "dg" if spectral else "cg",
        "bounds": (0.0, 1.2),
        "bands": (),
        "smoothing": 0.0,
        "total_variation": 0.0,
        "tikhonov": 0.0,
        "region": case.specimen.box.tolist(),
    }
    band, windows = case.data.band, case.data.window
    if survey.is_measured and band and windows:
        region = case.specimen.box
        # The window says nothing of what lies above its start.
        blind = survey.speed * max(min(start for start, _ in windows), 0) / 2
        region[1, case.specimen.up] -= min(blind, case.specimen.thickness / 2)
        defaults |= {
            "bounds": (0.0, 1.0),
            "smoothing": _three_digits(_SMOOTHING_WAVELENGTHS * survey.wavelength),
            "total_variation": _TOTAL_VARIATION,
            "tikhonov": _TIKHONOV,
            "region": region.tolist(),
        }
    if band and any(low >= band[1] or high <= band[0] for low, high in given.bands or ()):
        raise key_error(case, "inversion.bands", f"one lies outside data.band. {UNITS_HINT}")
    if (given.smoothing or 0) > case.specimen.thickness / 4:
        raise key_error(case, "inversion.smoothing", f"is wider than any flaw. {UNITS_HINT}")
    return case.updated(inversion={k: v for k, v in defaults.items() if getattr(given, k) is None})
