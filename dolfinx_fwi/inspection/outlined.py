"""Which recordings are inspected on finite cells, and the inspection of those."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.calibration.result import Calibration
from dolfinx_fwi.calibration.run import fit_the_surface
from dolfinx_fwi.case.shapes import without_cracks
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.fitting.metal import drawn_metal
from dolfinx_fwi.inspection.checkpoint import Checkpoint
from dolfinx_fwi.inspection.plain import inspect_by_tfm
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.inspection.section import Section
from dolfinx_fwi.inspection.sizing.any_part.loop import last_stage
from dolfinx_fwi.inspection.sizing.any_part.opening import opening
from dolfinx_fwi.inspection.sizing.any_part.progress import Progress
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.inspection.verdict import any_part
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.planning.experiment import Experiment
from dolfinx_fwi.planning.marched_plate import possible_beads
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.planning.plate_case import is_plain_plate
from dolfinx_fwi.runtime.parallel import on_root


def is_scanned_on_cells(recording: Recording) -> bool:
    """Return whether a scan of it needs finite cells, since no closed form serves.

    A scan takes away what its sections have in common, such as the echoes of a weld's beads.
    """
    experiment = recording.experiment
    has_metal_under_a_couplant = experiment.layout.coupling and drawn_metal(experiment)
    has_no_closed_form = has_metal_under_a_couplant or not is_plain_plate(experiment)
    return bool(has_no_closed_form and _can_be_marched(experiment))


def is_inspected_on_cells(recording: Recording) -> bool:
    """Return whether one section of it is, as a drawn part or as a plate with a weld or metal."""
    experiment = recording.experiment
    is_lit_by_its_beads = experiment.specimen.weld and experiment.layout.coupling
    is_hard = is_lit_by_its_beads or drawn_metal(experiment) or not is_plain_plate(experiment)
    return bool(is_hard and _can_be_marched(experiment))


def _can_be_marched(experiment: Experiment) -> bool:
    """Return whether it is a section of welded solids under one level array."""
    specimen, layout = experiment.specimen, experiment.layout
    if specimen.dimension != 2 or experiment.case.mesh.file:
        return False
    are_solids = all(
        each.interface == "welded" and (each.stiffness or each.proud or each.stated.shear_speed)
        for each in specimen.regions
    )
    is_free = isinstance(experiment.physics, ElasticWaves) and not (
        specimen.radius or specimen.fixed
    )
    feet = (layout.flat or layout).centers
    is_level = layout.lies_on_a_face and np.allclose(feet[:, 1], experiment.level, atol=1e-7)
    is_one_array = layout.laws is None and not layout.probes.any() and len(feet) > 1
    has_cracks = len(without_cracks(specimen.known)[1]) > 0
    return are_solids and is_free and is_level and is_one_array and not has_cracks


def pose_of(recording: Recording, comm: MPI.Intracomm) -> Calibration | None:
    """Return what the surface's echo tells of a couplant, or None in contact. Collective."""
    if recording.experiment.layout.coupling is None:
        return None
    return on_root(comm, lambda: fit_the_surface(recording.data, recording.stated, recording.band))


def inspect_outlined(
    recording: Recording,
    store: Checkpoint,
    comm: MPI.Intracomm,
    conclude: Callable[[Stage], Inspection] = any_part.conclude,
) -> tuple[Inspection, Stage | None]:
    """Return the inspection, and its last stage if the probe's pose allowed a fit. Collective."""
    pose = store.calibration
    if pose and pose.why_it_failed:
        return inspect_by_tfm(Section(recording, pose, comm)), None
    beads = possible_beads(recording.experiment)
    stage = fitted_stage([DrawnPart(recording, pose, comm, each) for each in beads], store)
    return conclude(stage), stage


def fitted_stage(drawings: list[DrawnPart], store: Checkpoint) -> Stage:
    """Return the last stage of the best drawing's fit, from any that is stored. Collective."""
    if stored := store.state["part"]:
        (drawn,) = (each for each in drawings if list(each.beads) == stored.get("beads", []))
        progress = Progress.from_json(stored, drawn)
    else:
        drawn, progress = opening(drawings)
    return last_stage(drawn, progress, lambda each: store.keep_part(each.to_json(drawn)))
