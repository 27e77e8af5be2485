"""A user's own mesh, read as the drawing of a part."""

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.case.outline import area_of, drawn_outline
from dolfinx_fwi.planning.mesh_outline import drawn_from_its_mesh
from dolfinx_fwi.runtime.gmsh_model import own_model

BORE, RADIUS = np.array([0.012, 0.008]), 0.003


def meshed_lug(folder, quadrilaterals=False, **specimen):
    """A case whose mesh is 30 by 15 mm, with a bore, and with a sleeve on its last 6 mm."""
    with own_model() as gmsh:
        shapes = gmsh.model.occ
        disc = shapes.addDisk(*1e3 * BORE, 0, 1e3 * RADIUS, 1e3 * RADIUS)
        body, _ = shapes.cut([(2, shapes.addRectangle(0, 0, 0, 24, 15))], [(2, disc)])
        (main, sleeve), _ = shapes.fragment(body, [(2, shapes.addRectangle(24, 0, 0, 6, 15))])
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(2, [main[1]], name="body")
        gmsh.model.addPhysicalGroup(2, [sleeve[1]], name="sleeve")
        for name, box in {"cut": (-1, -1, -1, 1, 16, 1), "rim": (8, 4, -1, 16, 12, 1)}.items():
            curves = gmsh.model.getEntitiesInBoundingBox(*box, 1)
            gmsh.model.addPhysicalGroup(1, [tag for _, tag in curves], name=name)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 2)
        gmsh.option.setNumber("Mesh.RecombineAll", quadrilaterals)
        gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", quadrilaterals)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(2)
        gmsh.write(str(folder / "lug.msh"))
    mesh = {"file": folder / "lug.msh", "unit": "1 mm"}
    return fwi.Case(specimen={"material": "steel", **specimen}, mesh=mesh)


@pytest.mark.parametrize("quadrilaterals", [False, True])
def test_its_faces_its_regions_and_its_absorbing_end_are_kept(quadrilaterals, tmp_path):
    regions = [{"group": "sleeve", "material": "copper"}]
    meshed = meshed_lug(tmp_path, quadrilaterals, absorbing=["cut"], regions=regions)
    case = drawn_from_its_mesh(meshed, MPI.COMM_SELF)
    assert case.mesh.file is None
    assert case.specimen.absorbing == ("left",)
    outline = drawn_outline(case.specimen, np.array([0.01, 0.015]), 0.0005, 0.01)
    outer, bore = outline.rings
    assert np.abs(bore - complex(BORE[0], 0.015 - BORE[1])) == pytest.approx(RADIUS, rel=0.003)
    assert not outline.corners[len(outer) :].any()
    assert outer.real.max() == pytest.approx(0.03, abs=1e-7)
    sleeve = area_of(case.specimen.regions[0].within, case.specimen.box)
    assert sleeve.bounds == pytest.approx((0.024, 0, 0.03, 0.015), abs=1e-7)


def test_a_mesh_that_absorbs_on_another_face_is_no_drawing(tmp_path):
    assert drawn_from_its_mesh(meshed_lug(tmp_path, absorbing=["rim"]), MPI.COMM_SELF) is None
