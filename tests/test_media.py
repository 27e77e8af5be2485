"""Several materials, wedges and water, against closed forms that share no code with the meshes."""

from dolfinx_fwi.case.firing import stated_pairs

from mpi4py import MPI  # isort: skip

import dolfinx
import numpy as np
import pytest
from dolfinx.io.gmsh import MeshData, PhysicalGroup
from scipy.interpolate import CubicSpline

import dolfinx_fwi as fwi
from dolfinx_fwi.background.couplant import CouplantWaves
from dolfinx_fwi.background.traces import plate_traces
from dolfinx_fwi.data.resampling import LowPass
from dolfinx_fwi.physics.scaling import SCALINGS
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.planning.planner import plan_wavefield
from dolfinx_fwi.simulation.known import _coupled_response, _PlanWithNodes, _ReadsNodes

from helpers import HOLE, relative_error, taylor_slopes, tiny_case, wavy_model

COUPLINGS = {
    "wedge": {"material": "rexolite", "angle": 36, "height": 0.004, "attenuation": "0.05 dB/mm"},
    "water": {"material": "water", "angle": 18, "height": 0.004},
}
THICKNESS, QUADS = 0.008, dolfinx.mesh.CellType.quadrilateral


def coupled(name, **changes):
    """Both arrays look beyond the first critical angle."""
    return fwi.Case(
        specimen={
            "size": (0.026, THICKNESS),
            "origin": (-0.011, 0),
            "material": "steel",
            "absorbing": ["left", "right"],
        },
        array={"elements": 4, "pitch": 0.0012, "width": 0.001, "center": 0},
        coupling=COUPLINGS[name],
        pulse={"frequency": 7e5, "cycles": 3},
        time={"duration": 1.6e-5},
        mesh={"absorbing_layer": 0.014},
        reference={"cell_size": 0.0024},
    ).updated(**changes)


def plane_wave_coefficients(angle, density, speed, shear):
    """Pressure reflected, and L and T stress amplitudes, at a slip interface with steel.

    From the impedances of the four waves (Brekhovskikh, Waves in Layered Media, section 7).
    """
    slowness = np.sin(angle) / speed

    def impedance(rho, long, transverse):
        cosines = [np.conj(np.sqrt(1 - (slowness * c) ** 2 + 0j)) for c in (long, transverse)]
        double = 1 - 2 * (slowness * transverse) ** 2
        own = rho * long / cosines[0] * double**2
        return own, own + rho * transverse / cosines[1] * (1 - double**2)

    (longitudinal, above), (_, below) = (
        impedance(density, speed, shear),
        impedance(7850, 5920, 3240),
    )
    return 1 - 2 * longitudinal / (above + below), 2 * below / (above + below)


@pytest.mark.parametrize("name", COUPLINGS)
@pytest.mark.parametrize("degrees", [0, 10, 20, 35, 60])
def test_the_closed_form_reflects_and_transmits_as_the_impedances_say(name, degrees):
    experiment = stated_experiment(coupled(name, coupling={"attenuation": 0}))[0]
    density, speed, shear = experiment.layout.coupling.stated
    omega = np.array([2e7 * (1 - 1e-7j)])
    k = omega.real * np.sin(np.radians(degrees)) / speed + 1e-3
    above, plate = CouplantWaves(experiment.layout, omega, k), experiment.plate
    nu = np.sqrt(k**2 - (omega / np.array(plate.speeds)[:, None]) ** 2)
    direct = plate.free_face(k, nu)[0]
    compliance = above.compliance - nu[0] * direct[0] - k * direct[1]
    # For an L wave that comes down with the potential 1.
    weight = 2 * density * omega**2 * above.nu[0]
    load = -above.direct[0] * weight / compliance
    reflected = above.returned[0, 0] * weight + load * above.direct[0]
    stress = density * (omega**2 - 2 * ((shear or 0) * k) ** 2)
    expected = plane_wave_coefficients(np.radians(degrees), density, speed, shear or 0)
    assert [reflected.item(), (load / stress).item()] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("name", "cell_size"), [("wedge", 0.002), ("water", 0.002)])
def test_a_mesh_reflects_and_transmits_as_the_closed_form_does(name, cell_size):
    """On the array, and in the steel ahead of it, until the first wave returns from the probe."""
    case = coupled(name, coupling={"height": 0.005}, mesh={"cell_size": cell_size, "degree": 4})
    experiment, pulse = stated_experiment(case)
    layout, inside = experiment.layout, np.array([[0.003, 0.005], [0.007, 0.004], [0.01, 0.003]])
    crossing = layout.heights[3] / layout.coupling.stated.wave_speed
    times, later = crossing + np.linspace(0, 5.5e-6, 40), 2 * crossing + np.linspace(0, 3.5e-6, 30)
    plan = plan_wavefield(case, later, True, True, SCALINGS["rho"], None)
    simulation = _ReadsNodes(_PlanWithNodes(**vars(plan), nodes=inside), MPI.COMM_SELF)
    readings = simulation.loaded().traces(simulation.signals(np.array([3])))[:, :, 0]
    meshed = CubicSpline(simulation.clock.step * np.arange(len(readings)), readings)

    echo = plate_traces(experiment.plate, layout, pulse, later, 2e6, np.array([[3], [3]])).sum(0)[0]
    fine = np.arange(-3e-6, times[-1], 5e-8)
    impulse = _coupled_response(experiment, LowPass(1.6e6, 2.6e6), inside, fine, MPI.COMM_SELF)
    weights = np.interp(times[:, None] - fine, pulse.times, pulse.samples, 0, 0) * 5e-8
    # The force's own slow tail is no wave, and the closed form lacks it.
    assert relative_error(np.diff(meshed(later)[:, 3]), np.diff(echo)) < 0.02
    assert relative_error(meshed(times)[:, 4:], weights @ impulse[:, :, 3]) < 0.02


def layered(interface, **changes):
    """Copper on steel. The seam of a sliding layer runs the whole length."""
    layer = fwi.Rectangle(center=(0.012, 0.016), size=(0.03, 0.008))
    region = {"within": layer, "material": "copper", "interface": interface}
    return tiny_case(specimen={"material": "steel", "regions": [region]}, **changes)


def test_a_welded_layer_reflects_by_its_impedance():
    layer = {
        "within": fwi.Rectangle(center=(0.0,), size=(0.1,)),
        "density": 2000,
        "wave_speed": 3000,
    }
    case = fwi.Case(
        specimen={"size": (0.1,), "wave_speed": 6000, "density": 3000, "regions": [layer]},
        array={"elements": 1},
        pulse={"frequency": 5e5},
        time={"duration": 2.4e-5},
        reference={"cell_size": 0.001},
    )
    capture = fwi.simulate(case)
    first, echo = (
        np.abs(capture.traces[0, side]).max()
        for side in (capture.times < 8e-6, capture.times > 8e-6)
    )
    assert echo / first == pytest.approx(2 * (18 - 6) / (18 + 6), rel=0.005)


def test_a_physical_group_is_the_same_as_a_shape():
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (0.024, 0.016)], (24, 16), QUADS)
    cells = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[1] > 0.0119)
    tags = dolfinx.mesh.meshtags(mesh, 2, cells, 7)
    data = MeshData(mesh, tags, None, None, None, {"Cladding": PhysicalGroup(2, 7)})
    by_shape = layered("welded", truth=[], reference={"degree": 2})
    by_group = by_shape.updated(specimen={"regions": [{"group": "cladding", "material": "copper"}]})
    traces = [fwi.simulate(each, mesh=data).traces for each in (by_shape, by_group)]
    assert relative_error(*traces) < 1e-5
    assert (
        relative_error(
            traces[0], fwi.simulate(by_shape.updated(specimen={"regions": []}), mesh=data).traces
        )
        > 0.1
    )
    with pytest.raises(fwi.InputError, match=r"regions\[1\].group.*Did you mean 'cladding'"):
        fwi.simulate(
            by_shape.updated(specimen={"regions": [{"group": "clad", "material": "copper"}]}),
            mesh=data,
        )


COARSE = {
    "mesh": {"cell_size": 0.002, "degree": 2, "absorbing_layer": 0.006},
    "pulse": {"frequency": 2.5e5, "cycles": 2},
    "solver": {"stepper": "petsc"},
}
IN_THE_PLATE = {
    "inversion": {"region": [(0.002, 0.001), (0.008, 0.005)]},
    "time": {"duration": 2e-5},
}
DEEP = {"specimen": {"size": (0.03, 0.014)}, "array": {"elements": 2}}
SET_UPS = {
    "welded": lambda: layered("welded", **COARSE),
    "sliding": lambda: layered("sliding", **COARSE),
    "wedge, scanned": lambda: (
        coupled("wedge", **COARSE)
        .updated(**IN_THE_PLATE, **DEEP)
        .updated(array={"scan": [0, 0.002]})
    ),
    "water, plane waves": lambda: (
        coupled("water", **COARSE)
        .updated(**IN_THE_PLATE, **DEEP)
        .updated(array={"plane_waves": [-5, 5]})
    ),
    "plane waves": lambda: tiny_case(**COARSE).updated(array={"plane_waves": [0, 30]}),
    "pitch-catch scan": lambda: tiny_case(**COARSE).updated(
        array={"sending": 1, "receiving": [2, 3], "scan": [-0.002, 0.003]}
    ),
}


@pytest.mark.parametrize("name", SET_UPS)
def test_the_gradient_passes_its_taylor_test(name):
    case = SET_UPS[name]()
    layout = stated_experiment(case)[0].layout
    tx, rx = stated_pairs(case, len(layout.centers), layout.ports - len(layout.centers))
    traces = 1e-13 * np.sin(np.outer(1 + rx / 9, np.arange(100) / 3))
    positions, probes = layout.probe_positions(), layout.probes
    capture = fwi.Capture(
        traces=traces,
        tx=tx,
        rx=rx,
        time_step=2e-7,
        positions=positions,
        probes=probes,
        laws=layout.laws,
    )
    problem = fwi.Problem(case, capture)
    sought = problem.evaluate(problem.model())[1] != 0
    model, direction = (
        1 + sought * (wavy_model(problem) - 1),
        sought * (wavy_model(problem, 0) - 0.3),
    )
    assert taylor_slopes(problem.evaluate, model, direction) == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"coupling": {"height": None}}, "coupling.height"),
        ({"coupling": {"material": None}}, "coupling.material"),
        ({"coupling": {"angle": -70, "height": 0.001}}, "sinks the array"),
        ({"specimen": {"material": None, "wave_speed": 5900}}, "needs an elastic part"),
        ({"array": {"sending": [9]}}, "array.sending"),
        ({"array": {"laws": [{"delays": [0, 1e-7]}]}}, r"array.laws\[1\]"),
        ({"specimen": {"regions": [{"within": HOLE, "material": "water"}]}}, "along x and y"),
    ],
)
def test_a_set_up_that_cannot_be_is_refused_by_its_key(changes, words):
    with pytest.raises(fwi.InputError, match=words):
        fwi.simulate(coupled("wedge").updated(**changes))
