"""Which recordings are of a part whose outline can be fitted, and the inspection of those."""

import numpy as np
from mpi4py import MPI

from dolfinx_fwi.case.shapes import without_cracks
from dolfinx_fwi.fitting.drawn_part import DrawnPart
from dolfinx_fwi.inspection.any_part.loop import Progress, last_stage
from dolfinx_fwi.inspection.any_part.verdict import conclude
from dolfinx_fwi.inspection.checkpoint import Checkpoint
from dolfinx_fwi.inspection.result import Inspection
from dolfinx_fwi.physics.elastic import ElasticWaves
from dolfinx_fwi.planning.measurement import Recording
from dolfinx_fwi.planning.plate_case import is_plain_plate


def has_an_outline(recording: Recording) -> bool:
    """Return whether its part is no plate, and is one isotropic solid under one level array."""
    experiment = recording.experiment
    specimen, layout = experiment.specimen, experiment.layout
    if specimen.dimension != 2 or is_plain_plate(experiment) or experiment.case.mesh.file:
        return False
    is_one_solid = isinstance(experiment.physics, ElasticWaves) and not (
        specimen.regions or specimen.cladding or specimen.radius or specimen.fixed
    )
    is_in_contact = layout.coupling is None and layout.lies_on_a_face
    is_level = np.allclose(layout.centers[:, 1], experiment.level, atol=1e-7)
    is_one_array = layout.laws is None and not layout.probes.any() and len(layout.centers) > 1
    has_cracks = len(without_cracks(specimen.known)[1]) > 0
    return is_one_solid and is_in_contact and is_level and is_one_array and not has_cracks


def inspect_outlined(recording: Recording, store: Checkpoint, comm: MPI.Intracomm) -> Inspection:
    """Fit the part's faces and its flaws, beginning with what is stored. Collective."""
    drawn, stored = DrawnPart(recording, comm), store.state["part"]
    progress = Progress.from_json(stored, drawn) if stored else Progress(0, drawn.start)
    return conclude(last_stage(drawn, progress, lambda each: store.keep_part(each.to_json(drawn))))
