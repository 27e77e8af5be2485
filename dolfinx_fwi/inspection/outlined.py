"""Which recordings are of a part whose outline can be fitted, and the inspection of those."""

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
from dolfinx_fwi.inspection.sizing.any_part.progress import Progress
from dolfinx_fwi.inspection.sizing.any_part.stage import Stage
from dolfinx_fwi.inspection.sizing.any_part.toes import opening
from dolfinx_fwi.inspection.verdict.any_part import conclude
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.planning.plate_case import is_plain_plate
from dolfinx_fwi.runtime.parallel import on_root


def has_an_outline(recording: Recording) -> bool:
    """Return whether it is of welded solids under one level array, and no closed form serves."""
    experiment = recording.experiment
    specimen, layout = experiment.specimen, experiment.layout
    if specimen.dimension != 2 or experiment.case.mesh.file:
        return False
    if is_plain_plate(experiment) and not (layout.coupling and drawn_metal(experiment)):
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
    recording: Recording, store: Checkpoint, comm: MPI.Intracomm
) -> tuple[Inspection, Stage | None]:
    """Return the inspection, and its last stage if the probe's pose allowed a fit. Collective."""
    pose = store.calibration
    if pose and pose.why_it_failed:
        return inspect_by_tfm(Section(recording, pose, comm)), None
    stage = fitted_stage(DrawnPart(recording, pose, comm), store)
    return conclude(stage), stage


def fitted_stage(drawn: DrawnPart, store: Checkpoint) -> Stage:
    """Return the last stage of the fit, which goes on from any that is stored. Collective."""
    stored = store.state["part"]
    progress = Progress.from_json(stored, drawn) if stored else opening(drawn)
    return last_stage(drawn, progress, lambda each: store.keep_part(each.to_json(drawn)))
