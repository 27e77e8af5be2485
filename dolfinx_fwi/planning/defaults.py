"""The keys of time, mesh and inversion that a case leaves out."""

import math

import numpy as np

from dolfinx_fwi.case.case import UNITS_HINT, Case, key_error
from dolfinx_fwi.data.processing import ALL_FREQUENCIES, Band
from dolfinx_fwi.data.wavelet import Wavelet
from dolfinx_fwi.fem.domain import Domain
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.plan import GammaSearch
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
_SAMPLES_PER_PERIOD = 20

# For measured data.
_SMOOTHING_WAVELENGTHS = 0.075
_TOTAL_VARIATION = 0.02
_TIKHONOV = 0.04  # removes the faint halo that total variation leaves around a void


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")


def _resolving_size(
    experiment: Experiment, degree: int, duration: float, phase_error: float
) -> float:
    """Return the cell size that keeps the phase over the path, and still carries the band's top."""
    radians = 2 * math.pi * experiment.frequency * duration
    per_cell = (phase_error * _DISPERSION[degree] / radians) ** (1 / (2 * degree))
    by_points = degree / (1.5 * _FEWEST_POINTS[degree])
    return experiment.shortest_wavelength * min(per_cell / (2 * math.pi), by_points)


def points_per_wavelength(experiment: Experiment, cell_size: float, degree: int) -> float:
    """Return the nodes per shortest wavelength at the middle frequency."""
    return experiment.shortest_wavelength * degree / cell_size


def check_resolution(experiment: Experiment, table: str, cell_size: float, degree: int) -> None:
    points, wanted = points_per_wavelength(experiment, cell_size, degree), _FEWEST_POINTS[degree]
    wavelength = experiment.shortest_wavelength
    facts = (
        f"cells of {cell_size:g} m and degree {degree} give {points:.1f} points per wavelength "
        f"({wavelength:.3g} m at {experiment.frequency:.3g} Hz), and {wanted:g} are needed. "
        f"Use cells of {wavelength * degree / wanted:.2g} m or less, or a higher degree."
    )
    key = "mesh.file, mesh.unit" if experiment.case.mesh.file else f"{table}.cell_size"
    if points < 2:
        raise key_error(experiment.case, key, f"{facts} {UNITS_HINT}")
    if points < wanted:
        log.warning("%s: %s", key, facts)


def tree_depth(case: Case) -> int:
    """Return the default of `mesh.tree_depth`."""
    given = case.mesh.tree_depth
    return (5 if case.specimen.dimension < 3 else 3) if given is None else given


def absorbing_layer(experiment: Experiment, band: Band) -> float:
    """Return the default of `mesh.absorbing_layer`."""
    band_passed = band[0] > experiment.frequency / _BAND_PASSED_LAYER_WAVELENGTHS
    wavelengths = _BAND_PASSED_LAYER_WAVELENGTHS if band_passed else _LAYER_WAVELENGTHS
    given = experiment.case.mesh.absorbing_layer
    return given or _three_digits(wavelengths * experiment.wavelength)


def grid_resolution(
    experiment: Experiment, duration: float, own: Domain | None, degree: int = 0
) -> tuple[float, int]:
    """Return the cell size and degree of `[mesh]`. Long paths get spectral elements."""
    case = experiment.case
    cell_size = case.mesh.cell_size if own is None else own.cell_sizes()[0]
    if degree or case.mesh.degree or case.inversion.space == "cg":
        degree = degree or case.mesh.degree or 1
    elif cell_size is None:
        degree = (
            2 if experiment.frequency * duration > _LONG_PATH or experiment.components > 1 else 1
        )
    else:
        # A given mesh may be fine enough for degree 1; on triangles only that has a lumped mass.
        fine = cell_size <= _resolving_size(experiment, 1, duration, 3 * _PHASE_ERROR)
        degree = 1 if fine or (own is not None and not own.has_tensor_cells) else 2
    for_shapes = min(
        np.ptp(case.specimen.box, axis=0).min() / _FEWEST_CELLS[case.specimen.dimension],
        experiment.wavelength / _CELLS_PER_WAVELENGTH,
    )
    for_phase = _resolving_size(experiment, degree, duration, _PHASE_ERROR)
    return cell_size or _three_digits(min(for_phase, for_shapes)), degree


def reference_resolution(
    experiment: Experiment, pulse: Wavelet, duration: float, own: Domain | None
) -> tuple[float, int]:
    """Return the cell size and degree of `[reference]`, for traces within about a percent."""
    given, size = experiment.case.reference, np.ptp(experiment.specimen.box, axis=0)
    if own is not None:
        cell_size, degree = grid_resolution(experiment, duration, own)
        return cell_size, given.degree or degree
    degree = given.degree or _REFERENCE_DEGREE[len(size)]
    for_phase = _resolving_size(experiment, degree, duration, _PHASE_ERROR / 100 ** (degree / 4))
    # A point source rings in any cell that is too large for the pulse's highest frequencies.
    shortest = experiment.physics.slowest_speed / min(
        pulse.highest_frequency, 3 * experiment.frequency
    )
    for_tail = shortest * degree / _FEWEST_POINTS[4]
    return given.cell_size or _three_digits(min(for_phase, for_tail, size.min() / 4)), degree


def duration(experiment: Experiment, pulse: Wavelet) -> float:
    """Return the `time.duration` of a simulation: along the diagonal and back."""
    path = 2 * np.linalg.norm(np.ptp(experiment.specimen.box, axis=0))
    given = experiment.case.time.duration
    ports = np.arange(experiment.layout.ports)
    outside = experiment.layout.front_times(
        ports, ports.clip(max=len(experiment.layout.centers) - 1)
    )
    return given or _three_digits(path / experiment.physics.speed + outside.max() + pulse.times[-1])


def sample_step(experiment: Experiment) -> float:
    """Return the `time.sample_step` of a simulation."""
    given = experiment.case.time.sample_step
    return given or _three_digits(1 / (_SAMPLES_PER_PERIOD * experiment.frequency))


def search(
    experiment: Experiment, degree: int, band: Band, gate_opens: float | None = None
) -> GammaSearch:
    """Return the default `[inversion]`.

    Only measured data are regularised; for those, give `gate_opens`.
    """
    case, region = experiment.case, experiment.specimen.box
    given, spectral = case.inversion, case.mesh.mass == "lumped" and degree > 1
    if spectral and given.space == "cg":
        raise key_error(
            case,
            "inversion.space",
            "'cg' is unstable with a lumped mass above degree 1. Use 'dg' (with "
            "inversion.cell_size for a continuous γ), or mesh.mass = 'consistent'.",
        )
    if any(low >= band[1] or high <= band[0] for low, high in given.bands or ()):
        raise key_error(case, "inversion.bands", f"one lies outside data.band. {UNITS_HINT}")
    if (given.smoothing or 0) > case.specimen.thickness / 4:
        raise key_error(case, "inversion.smoothing", f"is wider than any flaw. {UNITS_HINT}")

    bounds, weights = (0.0, 1.2), {"smoothing": 0.0, "total_variation": 0.0, "tikhonov": 0.0}
    if gate_opens is not None and band != ALL_FREQUENCIES:
        # The gate says nothing of what lies above its start.
        blind = experiment.physics.speed * max(gate_opens, 0) / 2
        region[1, case.specimen.up] -= min(blind, case.specimen.thickness / 2)
        smoothing = _three_digits(_SMOOTHING_WAVELENGTHS * experiment.shortest_wavelength)
        bounds = (0.0, 1.0)
        weights = {
            "smoothing": smoothing,
            "total_variation": _TOTAL_VARIATION,
            "tikhonov": _TIKHONOV,
        }
    weights |= {key: getattr(given, key) for key in weights if getattr(given, key) is not None}
    return GammaSearch(
        region=tuple(map(tuple, case.specimen.clipped(given.region or region).tolist())),
        nodal=given.space == "cg" if given.space else not spectral,
        bounds=given.bounds or bounds,
        cell_size=given.cell_size or 0.0,
        bands=given.bands or (),
        **weights,
    )
