"""Whatever Gmsh or DOLFINx makes is read rightly, or refused by name."""

import gmsh
import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.fem.domain import grid
from dolfinx_fwi.planning.planner import plan_simulation
from dolfinx_fwi.simulation.simulation import Simulation

from helpers import relative_error, tiny_capture, tiny_case


def two_strips(path, joined=True, turn=0.0, groups=True, **options):
    """The tiny plate in mm, as two surfaces. Its left and right edges are the group 7."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    occ = gmsh.model.occ
    strips = [(2, occ.addRectangle(0, y, 0, 24, height)) for y, height in ((0, 4), (4, 12))]
    if joined:
        occ.fragment(strips[:1], strips[1:])
    occ.synchronize()
    boxes = [(x - 0.1, -1, -1, x + 0.1, 17, 1, 1) for x in (0, 24)]
    sides = [tag for box in boxes for _, tag in gmsh.model.getEntitiesInBoundingBox(*box)]
    if turn:
        occ.rotate(strips, 0, 0, 0, 1, 0, 0, turn)
        occ.synchronize()
    elif groups:
        gmsh.model.addPhysicalGroup(2, [1, 2], name="part")
        gmsh.model.addPhysicalGroup(2, [1], name="weld")
        gmsh.model.addPhysicalGroup(1, sides, tag=7)
    for name, value in ({"MeshSizeMax": 0.9} | options).items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
    return tiny_case(truth=[], specimen={"size": None}, mesh={"file": path, "unit": "1 mm"})


def sound_misfit(case, **arguments):
    problem = fwi.Problem(case, tiny_capture(), **arguments)
    return problem.evaluate(problem.model())[0]


@pytest.mark.parametrize(
    "options",
    [
        {"MshFileVersion": 2.2},
        {"Binary": 1},
        {"FirstNodeTag": 1000},
        {"ElementOrder": 2},
        {"SaveAll": 1},
    ],
    ids=str,
)
def test_every_way_to_save_a_mesh_gives_the_same_traces(tmp_path, options):
    plain, other = two_strips(tmp_path / "a.msh"), two_strips(tmp_path / "b.msh", **options)
    assert sound_misfit(other.updated(specimen={"fixed": 7})) == pytest.approx(
        sound_misfit(plain.updated(specimen={"fixed": ["left", "right"]})), rel=1e-3
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"joined": False}, "2 unconnected pieces"),
        ({"turn": np.pi / 2}, "x-y plane"),
        ({"RecombineAll": 1, "ElementOrder": 2, "SecondOrderIncomplete": 1}, "9-node"),
        ({"ScalingFactor": 1000}, r"mesh\.unit"),
    ],
)
def test_a_mesh_that_cannot_serve_is_refused_by_its_cause(tmp_path, options, cause):
    with pytest.raises(fwi.InputError, match=cause):
        sound_misfit(two_strips(tmp_path / "a.msh", **options))


def test_a_float32_mesh_is_refused_and_a_submesh_is_read():
    def plate(height, **options):
        corners = [(0, 0.016 - height / 1000), (0.024, 0.016)]
        return mesh.create_rectangle(MPI.COMM_SELF, corners, (24, height), **options)

    with pytest.raises(fwi.InputError, match="float64"):
        sound_misfit(tiny_case(), mesh=plate(16, dtype=np.float32))
    larger = plate(20)
    part = mesh.create_submesh(larger, 2, mesh.locate_entities(larger, 2, lambda x: x[1] > -1e-9))
    assert sound_misfit(tiny_case(), mesh=part[0]) == pytest.approx(
        sound_misfit(tiny_case(), mesh=plate(16)), rel=1e-3
    )


def test_an_absorbing_layer_inside_a_mesh_stops_at_the_array(tmp_path, caplog):
    case = two_strips(tmp_path / "a.msh").updated(specimen={"absorbing": ["left", "right"]})
    fitted = fwi.Problem(case, tiny_capture()).case.mesh.absorbing_layer
    assert fitted == pytest.approx(0.0077, rel=0.01)
    assert "mesh.absorbing_layer is cut short" in caplog.text
    fwi.Problem(case.updated(mesh={"absorbing_layer": 0.02}), tiny_capture())
    assert "damps the waves that count" in caplog.text


def test_a_short_edge_does_not_set_the_time_step(monkeypatch):
    """Its traces are those of the same void with a sharp corner, whose mesh needs no easing."""
    base = [(0.010, 0.006), (0.014, 0.006)]
    blunt, sharp = (
        tiny_case(truth=[fwi.Polygon(points=base + tip)])
        for tip in ([(0.01204, 0.00894), (0.01196, 0.00894)], [(0.012, 0.009)])
    )

    def step():
        return Simulation(plan_simulation(blunt, None), MPI.COMM_SELF).clock.step

    eased, traces = step(), fwi.simulate(blunt).traces
    monkeypatch.setattr("dolfinx_fwi.fem.equation.thin_cells", lambda *_: None)
    assert eased > 2 * step()
    assert relative_error(traces, fwi.simulate(sharp).traces) < 0.01


def test_a_users_open_gmsh_session_is_left_alone():
    right = tiny_capture().traces
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.add("mine")
        gmsh.model.occ.addRectangle(0, 0, 0, 30, 20)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 0.3)
        assert np.array_equal(fwi.simulate(tiny_case()).traces, right)
        assert gmsh.model.getCurrent() == "mine"
        assert len(gmsh.model.getEntities(2)) == 1
        options = [gmsh.option.getNumber(f"Mesh.{n}") for n in ("MeshSizeFactor", "RecombineAll")]
        assert options == [0.3, 0]
    finally:
        gmsh.finalize()


@pytest.mark.parametrize(
    ("void", "cause"),
    [
        (fwi.Polygon(points=[(0.01, 0.008), (0.012, 0.009), (0.014, 0.01)]), "no area"),
        (
            fwi.Polygon(points=[(0.01, 0.004), (0.015, 0.01), (0.015, 0.004), (0.01, 0.006)]),
            "cross",
        ),
        (fwi.Rectangle(center=(0.012, 0.008), size=(0.006, 5e-6), angle=20), "width of 5e-06 m"),
        (fwi.Circle(center=(0.014, 0.002), radius=0.002), "touches the bottom face"),
    ],
)
def test_a_void_that_cannot_be_meshed_is_refused_by_its_cause(void, cause):
    with pytest.raises(fwi.InputError, match=cause):
        fwi.simulate(tiny_case(truth=[void]))


def test_a_void_thinner_than_ones_own_cells_is_a_warning(caplog):
    gap = fwi.Rectangle(center=(0.012, 0.008), size=(0.01, 0.0005))
    mesh = grid(MPI.COMM_SELF, [(0, 0.024, 24), (0, 0.016, 16)]).mesh
    fwi.Problem(tiny_case(specimen={"known": [gap]}), tiny_capture(), mesh=mesh)
    assert "leak" in caplog.text


def test_elements_lie_along_their_own_faces():
    places = [(0.009, 0.016), (0.013, 0.016), (0.009, 0), (0.013, 0), (0, 0.006), (0, 0.01)]
    array = {"elements": None, "pitch": None, "positions": places, "width": 0.001}
    traces = fwi.simulate(tiny_case(truth=[], array=array)).traces.reshape(6, 6, -1)
    # The plate is symmetric about its middle plane.
    assert relative_error(traces[0, 1], traces[2, 3]) < 0.01
    assert relative_error(traces[1, 5], traces[3, 4]) < 0.01
