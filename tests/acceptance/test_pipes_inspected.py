"""A pipe on a conforming mesh, which shares nothing with the closed form that inspects it."""

import pytest

import dolfinx_fwi as fwi

RADIUS, THICKNESS, WAVELENGTH = 0.05, 0.016, 0.0037
PIPE = fwi.Case(
    specimen={
        "size": (0.036, THICKNESS),
        "origin": (-0.018, -THICKNESS),
        "radius": RADIUS,
        "material": "steel",
        "absorbing": ["left", "right"],
    },
    array={"elements": 16, "pitch": 0.0016, "width": 0.0014, "center": 0},
    pulse={"frequency": 1.6e6, "cycles": 3},
    time={"duration": 1.6e-5},
    mesh={"absorbing_layer": 0.012},
    reference={"cell_size": 0.0012, "noise": 0.003},
)


def inspected(*truth):
    capture = fwi.simulate(PIPE.updated(truth=truth))
    return fwi.inspect(capture, THICKNESS, case=fwi.Case(specimen={"radius": RADIUS}))


def test_a_sound_pipe_is_clear():
    assert inspected().verdict == "clear"


def test_a_crack_from_a_pipes_bore_is_sized():
    (flaw,) = inspected(fwi.Crack(points=[(0.002, -THICKNESS), (0.0025, -0.012)])).flaws
    assert flaw.breaks == "wall"
    assert flaw.height == pytest.approx(0.004, abs=0.15 * WAVELENGTH)
    assert flaw.interval["height"][0] < 0.004 < flaw.interval["height"][1]
