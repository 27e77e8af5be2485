"""The ways in which a part can be given, and a scan of one, with waves from conforming meshes."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from test_scan import write_scan

import dolfinx_fwi as fwi
from dolfinx_fwi.runtime.gmsh_model import own_model

from helpers import ROOT, public_capture, run_cli

STORED = ROOT / "tests" / "stored" / "inspection-3"
FREQUENCY, WAVELENGTH = 1.5e6, 5900 / 1.5e6
TOE, TIP = np.array([0.009, -0.012]), np.array([0.0096, -0.009])
EXTENT = np.linalg.norm(TIP - TOE)


@cache
def t_joint(is_cracked):
    made = fwi.load_case(STORED / "case.toml").updated(
        array={"elements": 16, "pitch": "1.3 mm", "width": "1.1 mm"},
        pulse={"frequency": FREQUENCY, "cycles": 3},
        time={"duration": "16 µs"},
        mesh={"absorbing_layer": 16e3 / FREQUENCY},
        reference={"cell_size": 2e3 / FREQUENCY},
        truth=[fwi.Crack(points=[TOE, TIP])] * is_cracked,
    )
    return fwi.simulate(made)


def with_noise(traces, seed=0):
    return traces + 0.005 * traces.std() * np.random.default_rng(seed).normal(size=traces.shape)


def test_a_plate_that_is_drawn_has_the_height_that_the_closed_form_gives():
    capture = fwi.read_capture(public_capture("elastic/tilted_crack.mfmc"))
    as_a_plate = fwi.inspect(capture, "25 mm", case=fwi.Case(inversion={"iterations": 0}))
    corners = [(-0.1, 0), (0.1, 0), (0.1, -0.025), (-0.1, -0.025)]
    drawing = fwi.Case(
        specimen={
            "origin": (-0.035, -0.025),
            "size": (0.07, 0.025),
            "absorbing": ["left", "right"],
            "known": [~fwi.Polygon(points=corners)],
        }
    )
    as_drawn = fwi.inspect(capture, case=drawing)
    assert as_drawn.outline
    assert not as_a_plate.outline
    (drawn,), (closed,) = as_drawn.flaws, as_a_plate.flaws
    wavelength = as_a_plate.wave_speed / capture.frequency
    assert drawn.height == pytest.approx(closed.height, abs=0.03 * wavelength)


@pytest.mark.long
def test_the_papers_ellipse_has_its_height_between_free_ends():
    case = fwi.sample_case("ellipse").updated(
        specimen={"shear_speed": 3100},
        array={"elements": 33, "pitch": 0.002},
        reference={"cell_size": 0.002, "degree": 4, "noise": 0.005},
    )
    (flaw,) = fwi.inspect(fwi.simulate(case), case=case).flaws
    tilt = np.radians(67.5)
    height = 2 * np.hypot(0.006 * np.sin(tilt), 0.001 * np.cos(tilt))
    assert flaw.height == pytest.approx(height, abs=0.15 * 0.012)
    assert flaw.interval["height"][0] < height < flaw.interval["height"][1]


def test_a_crack_is_sized_in_a_users_own_mesh(tmp_path):
    with own_model() as gmsh:
        gmsh.merge(str(STORED / "tee_joint.geo"))
        loop = gmsh.model.geo.addCurveLoop(list(range(1, 11)))
        surface = gmsh.model.geo.addPlaneSurface([loop])
        gmsh.model.geo.synchronize()
        gmsh.model.addPhysicalGroup(2, [surface])
        gmsh.model.addPhysicalGroup(1, [1, 5, 9], name="cuts")
        gmsh.model.mesh.generate(2)
        gmsh.write(str(tmp_path / "joint.msh"))
    case = fwi.Case(
        specimen={"material": "steel", "absorbing": ["cuts"]},
        array={"center": ["5 mm", "0 mm"]},
        mesh={"file": tmp_path / "joint.msh", "unit": "1 mm"},
    )
    capture = replace(t_joint(True), traces=with_noise(t_joint(True).traces))
    result = fwi.inspect(capture, case=case, checkpoint=tmp_path / "kept")
    (flaw,) = result.flaws
    assert flaw.extent == pytest.approx(EXTENT, abs=0.15 * WAVELENGTH)
    (resumed,) = fwi.inspect(capture, case=case, checkpoint=tmp_path / "kept", resume=True).flaws
    assert resumed.extent == pytest.approx(flaw.extent, abs=0.01 * WAVELENGTH)


@pytest.mark.long
def test_a_scan_of_a_t_joint_gives_a_cracks_length_and_a_gap(tmp_path):
    sound, cracked = t_joint(False), t_joint(True)
    frames = np.array([(cracked if 2 <= n <= 4 else sound).traces for n in range(9)])
    frames[7] = 0
    places = np.outer(0.002 * np.arange(9), [0, 1, 0])
    write_scan(tmp_path / "scan.mfmc", sound, with_noise(frames), places)
    out = tmp_path / "out"
    run_cli("inspect", tmp_path / "scan.mfmc", "--case", STORED / "case.toml", "-o", out, ranks=2)
    summary = json.loads((out / "summary.json").read_text())
    (flaw,) = summary["flaws"]
    assert flaw["extent"] == pytest.approx(EXTENT, abs=0.15 * WAVELENGTH)
    assert (flaw["across"], flaw["length"]) == pytest.approx((0.006, 0.006))
    assert np.ravel(summary["gaps"]) == pytest.approx([0.013, 0.015])
    assert (out / "scan.png").exists()
