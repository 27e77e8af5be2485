"""What a run would take, found without running it."""

from mpi4py import MPI

from dolfinx_fwi.case.case import Case
from dolfinx_fwi.case.layout import place_array
from dolfinx_fwi.data.capture import Capture
from dolfinx_fwi.fem.scaling import SCALINGS
from dolfinx_fwi.modelling.defaults import points_per_wavelength
from dolfinx_fwi.modelling.engine import Engine
from dolfinx_fwi.modelling.meshing import own_mesh
from dolfinx_fwi.modelling.setup import set_up
from dolfinx_fwi.modelling.survey import require_size, survey_of_case
from dolfinx_fwi.modelling.synthetic import plan_reference
from dolfinx_fwi.runtime.memory import gigabytes


def preview(case: Case, capture: Capture | None, comm: MPI.Intracomm) -> dict[str, str]:
    """Validate a case, and describe its inversion line by line. Collective."""
    if capture is not None:
        engine = Engine(case, capture, None, None, None, comm)
        survey, setup = engine.survey, engine.setup
    else:
        case, domain = own_mesh(case, None, comm)
        require_size(case)
        array = case.array
        has_array = array.positions or (
            array.elements and (array.pitch or max(array.elements) == 1)
        )
        if has_array:
            place_array(case)
        if not (
            has_array and case.specimen.wave_speed and (case.pulse.frequency or case.pulse.file)
        ):
            return {"sizes": "the array, wave speed or pulse come from the capture: add --data"}
        survey = survey_of_case(case)
        simulated, budget = plan_reference(survey, domain, comm)
        budget.split()
        assert simulated.time.duration and simulated.time.sample_step
        times, shots = (
            (simulated.time.duration, simulated.time.sample_step),
            len(survey.layout.centers),
        )
        setup = set_up(survey, SCALINGS[case.inversion.scaling], domain, comm, shots, times)

    mesh, simulation = setup.case.mesh, setup.simulation
    schedule, ranks = simulation.schedule, simulation.ranks
    assert mesh.cell_size and mesh.degree
    points = points_per_wavelength(survey, mesh.cell_size, mesh.degree)
    unknowns = simulation.equation.space.dofmap.index_map.size_global
    cells, peak = len(setup.gamma_space.cells), gigabytes(simulation.peak_memory)
    kept = f"{schedule.kept} of {schedule.snapshots} kept"
    kept += ", the rest recomputed" * schedule.recomputes
    return {
        "mesh": f"{cells:,} cells of {mesh.cell_size:g} m, degree {mesh.degree}",
        "unknowns": f"{unknowns:,} in the wavefield, {setup.free.sum():,} in γ",
        "time step": f"{schedule.step:g} s, {schedule.steps:,} steps",
        "points per wavelength": f"{points:.1f} at {survey.frequency:.3g} Hz",
        "ranks": f"{ranks.groups} × {ranks.domain.size} (shots × domains)",
        "block": f"{schedule.width} shots at once",
        "snapshots": f"every {schedule.interval} steps, {kept}",
        "memory": f"{peak} a rank at its peak, of {gigabytes(setup.memory_limit)}",
    }
