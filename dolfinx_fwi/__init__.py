"""Immersed waveform inversion on FEniCSx, and ultrasonic inspection built with it."""

from dolfinx_fwi.runtime import interrupt as _interrupt  # noqa: F401  # isort: skip

# MPI must be loaded before PETSc and DOLFINx, so that all three share one library.
from mpi4py import MPI as _MPI  # isort: skip

from threadpoolctl import threadpool_limits as _threadpool_limits

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.file import load_case, sample_case
from dolfinx_fwi.case.firing import Laws
from dolfinx_fwi.case.media import Coupling
from dolfinx_fwi.case.shapes import (
    BelowSpline,
    Circle,
    Crack,
    Cylinder,
    Ellipse,
    Ellipsoid,
    LevelSet,
    Polygon,
    Rectangle,
    Shape,
    Sphere,
    Stl,
)
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.data.formats import read_capture
from dolfinx_fwi.data.formats.mfmc_writer import write_mfmc
from dolfinx_fwi.fem.immersion import Immersion, immerse
from dolfinx_fwi.imaging.defects import Defect
from dolfinx_fwi.imaging.image import Image
from dolfinx_fwi.imaging.methods import image
from dolfinx_fwi.inspection.inspector import Inspector
from dolfinx_fwi.inspection.result import Flaw, Inspection
from dolfinx_fwi.inspection.run import inspect
from dolfinx_fwi.inspection.sizing.own_shapes import add_family
from dolfinx_fwi.inversion.problem import Problem
from dolfinx_fwi.inversion.result import Result
from dolfinx_fwi.inversion.run import invert
from dolfinx_fwi.physics.integrands import Physics
from dolfinx_fwi.physics.scaling import Scaling
from dolfinx_fwi.report import notebook as _notebook
from dolfinx_fwi.report.animation import write_wavefield
from dolfinx_fwi.report.figures import draw
from dolfinx_fwi.report.folder import write_report
from dolfinx_fwi.runtime import parallel as _parallel
from dolfinx_fwi.runtime.errors import BlowUpError, InputError
from dolfinx_fwi.scan.result import Scan
from dolfinx_fwi.scan.run import inspect_scan
from dolfinx_fwi.simulation.field import Field
from dolfinx_fwi.simulation.reference_mesh import conforming_mesh
from dolfinx_fwi.simulation.synthetic import simulate
from dolfinx_fwi.simulation.wavefield import Wavefield, propagate

# These are the whole public interface. Submodules may change between releases.
__all__ = [
    "BelowSpline",
    "BlowUpError",
    "Capture",
    "Case",
    "Circle",
    "Coupling",
    "Crack",
    "Cylinder",
    "Defect",
    "Ellipse",
    "Ellipsoid",
    "Field",
    "Flaw",
    "Image",
    "Immersion",
    "InputError",
    "Inspection",
    "Inspector",
    "Laws",
    "LevelSet",
    "Physics",
    "Polygon",
    "Problem",
    "Rectangle",
    "Result",
    "Scaling",
    "Scan",
    "Shape",
    "Sphere",
    "Stl",
    "Wavefield",
    "add_family",
    "conforming_mesh",
    "draw",
    "image",
    "immerse",
    "inspect",
    "inspect_scan",
    "invert",
    "load_case",
    "propagate",
    "read_capture",
    "sample_case",
    "simulate",
    "write_mfmc",
    "write_report",
    "write_wavefield",
]

_notebook.teach_drawing()
_parallel.end_all_ranks_on_uncaught_errors()
if _MPI.COMM_WORLD.size > 1:
    _threadpool_limits(1)  # BLAS threads would fight the ranks for cores
