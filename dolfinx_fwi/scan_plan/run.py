"""`plan`: from a case to its coverage, the probe's positions and the scan's step."""

from dataclasses import dataclass

import shapely
from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.rules import Rules, require_fitting
from dolfinx_fwi.inspection.crack_map import CrackMap, best_of
from dolfinx_fwi.inspection.findings import Findings
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inspection.verdict.conclusion import coverage_of
from dolfinx_fwi.inspection.verdict.merging import datum_at
from dolfinx_fwi.inspection.volume import Coverage
from dolfinx_fwi.planning.experiment import require_size
from dolfinx_fwi.scan.joining import longest_step
from dolfinx_fwi.scan_plan.positions import fewest_positions
from dolfinx_fwi.scan_plan.rehearsal import rehearsed


@dataclass(frozen=True)
class ScanPlan:
    """Offsets count from the case's own array.

    Attributes:
        rehearsal: The inspection of the sound part from there, which has some `coverage`.
        positions: The offsets for the array's centre that are proposed.
        poses: For each, the shift and the way of its offsets.
        cracks: The map from all of them together, which has the `planned` coverage.
        step: The longest that a scan across the array may take.
    """

    rehearsal: Inspection
    coverage: Coverage
    positions: list[float]
    poses: list[tuple[float, int]]
    cracks: CrackMap
    planned: Coverage
    step: float


def plan_scan(case: Case, rules: Rules | None, comm: MPI.Intracomm) -> ScanPlan:
    """Return the plan for a part. A drawn one keeps the case's own position. Collective."""
    require_size(case)
    require_fitting(rules, case.specimen)
    rehearsal = rehearsed(case, comm)
    coverage, cracks = coverage_of(Findings.of(rehearsal), rules), rehearsal._cracks
    assert cracks is not None, "the rehearsal is of a section"
    experiment, volume, height = rehearsal._measurement.experiment, coverage.volume, coverage.height
    positions = [0.0]
    if (
        height
        and volume.area.area
        and not (case.specimen.known or case.specimen.regions or rehearsal.outline)
    ):
        positions = fewest_positions(cracks, volume, height, experiment) or positions
    weld = experiment.specimen.weld
    poses = [datum_at(each, weld).seen_from(datum_at(0.0, weld)) for each in positions]
    maps = [cracks.moved(*pose) for pose in poses]
    covered = shapely.union_all([each.covered(height) for each in maps if height])
    planned = Coverage.of(volume, height, covered)
    step = longest_step(experiment.layout.length)
    return ScanPlan(rehearsal, coverage, positions, poses, best_of(maps), planned, step)
