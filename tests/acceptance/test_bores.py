"""Cracks at a bore that is on the drawing. The simulated ones are from conforming meshes."""

from dataclasses import replace

import numpy as np
import pytest

import dolfinx_fwi as fwi

from helpers import public_capture

SIZE, WAVELENGTH, CENTRE, RADIUS = (0.036, 0.02), 0.00263, 0.019 + 0.009j, 0.0025
PLATE = {"size": SIZE, "absorbing": ["left", "right"]}


def points_of(line):
    return [(point.real, point.imag) for point in line]


def inspected(crack):
    """The drawing has the bore 0.6 mm from where it is, and the stated speed is 1 % off."""
    bore = fwi.Circle(center=points_of([CENTRE])[0], radius=RADIUS)
    part = fwi.Case(
        specimen=PLATE | {"material": "steel"},
        array={"elements": 16, "pitch": 0.0012, "width": 0.001},
        pulse={"frequency": 2.25e6, "cycles": 3},
        time={"duration": 16e-6},
        mesh={"absorbing_layer": 0.008},
        reference={"cell_size": 0.001, "noise": 0.005},
        truth=[bore, fwi.Crack(points=points_of(crack))],
    )
    drawn = fwi.Circle(center=points_of([CENTRE + 0.0005 - 0.0003j])[0], radius=RADIUS)
    capture = replace(fwi.simulate(part), wave_speed=5980)
    return fwi.inspect(capture, case=fwi.Case(specimen=PLATE | {"known": [drawn]}))


@pytest.mark.parametrize(
    ("ends", "breaks"),
    [
        (np.exp(0.7j) * np.array([RADIUS, RADIUS + 0.003]), "bore"),
        (np.array([-0.0035 - 0.0005j, -0.005 + 0.002j]), None),
    ],
    ids=["from the rim", "beside it"],
)
def test_a_crack_at_a_bore_is_sized_to_a_tenth_of_a_wavelength(ends, breaks):
    # A crack from the rim begins just within the bore, so that the mesh opens there.
    result = inspected(CENTRE + ends * [0.98 if breaks else 1, 1])
    (flaw,) = result.flaws
    assert flaw.kind == "crack"
    assert flaw.breaks == breaks
    assert result.indications == []
    truth = {"top": SIZE[1] - (CENTRE + ends).imag.max(), "height": np.ptp(ends.imag)}
    for name, value in truth.items():
        assert getattr(flaw, name) == pytest.approx(value, abs=0.1 * WAVELENGTH)
        assert flaw.interval[name][0] < value < flaw.interval[name][1]


@pytest.mark.long
def test_a_measured_hole_that_is_on_the_drawing_is_no_flaw():
    drawn = fwi.Circle(center=(0.097, 0.025), radius=0.001)
    case = fwi.Case(specimen={"size": (0.2, 0.05), "known": [drawn]})
    result = fwi.inspect(fwi.read_capture(public_capture("measured/hole_b1.mat")), case=case)
    assert result.verdict == "clear"
    assert result.flaws == []
    assert any(reason.startswith("The bore is centred at offset -3.") for reason in result.reasons)


def test_a_crack_beside_the_papers_bore_above_its_wavy_wall():
    crack = fwi.Crack(points=[(0.047, 0.022), (0.05, 0.032)])
    case = fwi.sample_case("ellipse").updated(
        specimen={"absorbing": ["left", "right"]},
        array={"elements": 16, "pitch": 0.004, "polarisation": "horizontal"},
        time={"duration": 40e-6},
        mesh={"absorbing_layer": 0.03},
        reference={"cell_size": 0.003, "degree": 4},
        truth=[crack],
    )
    (flaw,) = fwi.inspect(fwi.simulate(case), case=case.updated(truth=[])).flaws
    assert (flaw.top, flaw.height) == pytest.approx((0.018, 0.01), abs=0.1 * 0.012)
    assert flaw.interval["height"][0] < 0.01 < flaw.interval["height"][1]
