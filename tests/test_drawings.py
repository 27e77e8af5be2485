"""A part's section from DXF, .geo and STEP files, against its area in closed form."""

import ezdxf
import numpy as np
import pytest
import shapely

import dolfinx_fwi as fwi
from dolfinx_fwi.case.file import case_text
from dolfinx_fwi.runtime.gmsh_model import own_model

from helpers import ROOT

# A shank of 30 by 20 mm with a round head, and a bore of 4 mm radius.
AREA = 30 * 20 + np.pi * 10**2 / 2 - np.pi * 4**2
GEO = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, -20, 0, 30, 20}; Disk(2) = {30, -10, 0, 10}; Disk(3) = {30, -10, 0, 4};
BooleanUnion(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanDifference{Surface{4}; Delete;}{Surface{3}; Delete;}
"""


def lug(units=ezdxf.units.MM, scale=1.0, gap=0.0):
    drawing = ezdxf.new(setup=True, units=units)
    sheet = drawing.modelspace()
    sheet.add_lwpolyline(scale * np.array([(30, 0), (0, 0), (0, -20)]))
    sheet.add_line((scale * gap, -20 * scale), (30 * scale, -20 * scale))
    sheet.add_arc((30 * scale, -10 * scale), 10 * scale, -90, 90)
    sheet.add_circle((30 * scale, -10 * scale), 4 * scale)
    return drawing


def loaded(folder, name, keys=""):
    (folder / "part.toml").write_text(f'[specimen]\noutline = "{name}"\n{keys}')
    return fwi.load_case(folder / "part.toml")


def assert_is_the_lug(specimen):
    outside, bore = specimen.known
    area = shapely.Polygon(outside.shapes[0].points, [bore.points]).area
    assert 1e6 * area == pytest.approx(AREA, rel=1e-3)
    assert 1e3 * specimen.box == pytest.approx(np.array([[0, -20], [40, 0]]), abs=0.01)
    places = np.array([[10, -10], [30, -10], [39, -1]]) / 1e3
    assert specimen.is_material(places).tolist() == [True, False, False]


@pytest.mark.parametrize(("units", "scale"), [(ezdxf.units.MM, 1), (ezdxf.units.IN, 1 / 25.4)])
def test_a_dxf_file_is_read_in_its_own_unit(tmp_path, units, scale):
    lug(units, scale).saveas(tmp_path / "lug.DXF")
    assert_is_the_lug(loaded(tmp_path, "lug.DXF").specimen)


def test_what_is_no_face_is_left_out(tmp_path):
    drawing = lug(gap=1e-3)
    sheet = drawing.modelspace()
    sheet.add_line((-5, -10), (45, -10), dxfattribs={"linetype": "CENTER"})
    sheet.add_linear_dim((0, 5), (0, 0), (30, 0)).render()
    sheet.add_text("Lug")
    drawing.layers.add("frame").off()
    sheet.add_circle((0, 0), 100, dxfattribs={"layer": "frame"})
    sheet.add_arc((30, -10), 10, -90, 90)
    drawing.saveas(tmp_path / "lug.dxf")
    assert_is_the_lug(loaded(tmp_path, "lug.dxf").specimen)


def test_a_geo_file_and_a_step_file_give_the_same_part(tmp_path):
    (tmp_path / "lug.geo").write_text(GEO)
    with own_model() as gmsh:
        gmsh.merge(str(tmp_path / "lug.geo"))
        gmsh.write(str(tmp_path / "lug.step"))
    assert_is_the_lug(loaded(tmp_path, "lug.geo", 'unit = "1 mm"').specimen)
    assert_is_the_lug(loaded(tmp_path, "lug.step").specimen)


def test_a_stored_case_needs_no_drawing(tmp_path):
    lug().saveas(tmp_path / "lug.dxf")
    case = loaded(tmp_path, "lug.dxf")
    (tmp_path / "lug.dxf").unlink()
    (tmp_path / "resolved.toml").write_text(case_text(case.updated(specimen={"density": 2800})))
    assert_is_the_lug(fwi.load_case(tmp_path / "resolved.toml").specimen)


def test_a_drawn_part_goes_on_through_its_absorbing_faces():
    specimen = fwi.load_case(ROOT / "tests" / "stored" / "inspection-3" / "case.toml").specimen
    beyond_the_flange, below_the_web, beside_the_web = (0.03, -0.005), (0, -0.03), (0.01, -0.03)
    (void,) = specimen.known
    is_void = void.contains(np.array([beyond_the_flange, below_the_web, beside_the_web]))
    assert is_void.tolist() == [False, False, True]


def test_a_box_picks_a_stretch_of_the_drawing(tmp_path):
    lug().saveas(tmp_path / "lug.dxf")
    case = loaded(tmp_path, "lug.dxf", 'origin = ["10 mm", "-20 mm"]\nsize = ["30 mm", "20 mm"]')
    assert 1e3 * case.specimen.box == pytest.approx(np.array([[10, -20], [40, 0]]))


def with_a_circle(centre, radius):
    drawing = lug()
    drawing.modelspace().add_circle(centre, radius)
    return drawing


@pytest.mark.parametrize(
    ("drawing", "words"),
    [
        (lug(gap=0.5), r"is open at \(0, -20\). Join"),
        (with_a_circle((0, -10), 3), r"crosses itself at \(0, -13\). Trim"),
        (with_a_circle((60, -10), 3), "has a second part"),
        (lug(units=0), "states no unit. Add specimen.unit"),
    ],
)
def test_a_faulty_drawing_is_refused_with_a_picture(tmp_path, drawing, words):
    drawing.saveas(tmp_path / "lug.dxf")
    with pytest.raises(fwi.InputError, match=f"part.toml: specimen: outline: .*lug.dxf {words}"):
        loaded(tmp_path, "lug.dxf")
    assert (tmp_path / "lug.dxf.as-read.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.dxf", "no drawing", "is no DXF file|holds no curves"),
        ("a.geo", "Line(1) = {", "Gmsh cannot read"),
        ("a.step", "no drawing", "Gmsh cannot read|holds no curves"),
        ("a.geo", 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};\n', "is not flat"),
        ("a.pdf", "", "is no drawing"),
        ("a.dxf", None, "does not exist"),
    ],
)
def test_a_file_that_is_no_section_is_refused(tmp_path, name, text, words):
    if text is not None:
        (tmp_path / name).write_text(text)
    with pytest.raises(fwi.InputError, match=words):
        loaded(tmp_path, name)
