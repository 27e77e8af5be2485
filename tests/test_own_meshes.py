"""A user's own mesh: its faults, its faces' normals, and the reference mesh as one."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import dolfinx_fwi as fwi

from helpers import ELASTIC, HOLE, relative_error, tiny_capture, tiny_case


def layer(columns, rows, low, high):
    x, y = np.meshgrid(np.linspace(0, 0.024, columns + 1), np.linspace(low, high, rows + 1))
    first = np.arange(x.size).reshape(x.shape)[:-1, :-1].reshape(-1, 1)
    return np.column_stack([x.ravel(), y.ravel()]), first + np.array(
        [0, 1, columns + 1, columns + 2]
    )


def mesh_of(points, cells):
    element = mesh.create_unit_square(MPI.COMM_SELF, 1, 1, mesh.CellType.quadrilateral)
    geometry = ufl.Mesh(element.ufl_domain().ufl_coordinate_element())
    return mesh.create_mesh(MPI.COMM_SELF, cells.astype(np.int64), geometry, points)


def test_layers_that_share_only_their_corners_are_warned_of(caplog):
    (below, lower), (above, upper) = layer(24, 8, 0, 0.008), layer(25, 8, 0.008, 0.016)
    points, which = np.unique(np.vstack([below, above]).round(9), axis=0, return_inverse=True)
    seamed = mesh_of(points, which[np.vstack([lower, upper + len(below)])])
    fwi.Problem(tiny_case(), tiny_capture(), mesh=seamed)
    assert "touch but share no side" in caplog.text


def test_a_fold_is_refused_and_clockwise_cells_are_not(caplog):
    points, cells = layer(24, 16, 0, 0.016)
    cells[::3] = cells[::3, [1, 0, 3, 2]]
    fwi.Problem(tiny_case(), tiny_capture(), mesh=mesh_of(points, cells))
    assert "mesh has" not in caplog.text
    points[8 * 25 + 12] += 0.0016
    with pytest.raises(fwi.InputError, match=r"overlap or are folded near \(0\.01"):
        fwi.Problem(tiny_case(), tiny_capture(), mesh=mesh_of(points, cells))


def test_elements_press_along_the_normal_of_the_meshs_face():
    def traces(degrees):
        points, cells = layer(12, 8, 0, 0.016)
        turn = np.exp(1j * np.radians(degrees))
        places = turn * (np.array([0.008, 0.012, 0.016]) + 0.016j)
        case = fwi.Case(
            specimen={"wave_speed": 6000} | ELASTIC,
            array={"positions": places[:, None].view(float).tolist(), "width": 0.002},
            pulse={"frequency": 3e5},
            time={"duration": 1.2e-5},
            reference={"degree": 3},
        )
        turned = (turn * (points @ [1, 1j]))[:, None].view(float)
        return fwi.simulate(case, mesh=mesh_of(turned, cells)).traces

    assert relative_error(traces(40), traces(0)) < 0.01


def test_the_conforming_mesh_has_its_hole_its_faces_and_the_same_traces():
    case = tiny_case()
    data = fwi.conforming_mesh(case)
    ds = ufl.Measure("ds", domain=data.mesh, subdomain_data=data.facet_tags)
    lengths = {"top": 0.024, "left": 0.016, "voids": 2 * np.pi * HOLE.radius}
    for name, length in lengths.items():
        form = fem.form(1 * ds(data.physical_groups[name].tag))
        assert fem.assemble_scalar(form) == pytest.approx(length, rel=1e-3)
    again = fwi.simulate(case.updated(truth=[]), mesh=data)
    assert relative_error(again.traces, tiny_capture().traces) < 1e-3


def test_depths_count_from_the_face_under_the_probe():
    air = fwi.Rectangle(center=(0.012, 0.018), size=(0.1, 0.004))
    taller = {"size": (0.024, 0.018), "known": [air]}
    case = tiny_case(specimen=taller, array={"center": (0.012, 0.016)}, inversion={"iterations": 0})
    immersed, plain = (
        fwi.invert(each, tiny_capture())._measurement.experiment
        for each in (case, tiny_case(inversion={"iterations": 0}))
    )
    assert immersed.describe(HOLE.center) == plain.describe(HOLE.center)
