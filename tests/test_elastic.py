"""Elastic waves against closed forms and conservation laws."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import dolfinx_fwi as fwi

import elastic_forms
from helpers import BORE, ELASTIC, relative_error, tiny_case

STEEL = {"density": 7850, "wave_speed": 5920, "shear_speed": 3240}


def steel_case(size, **changes):
    return fwi.Case(specimen={"size": size} | STEEL, pulse={"frequency": 1e6}).updated(**changes)


@pytest.mark.parametrize("thickness", [0.01, None], ids=["free plate", "Lamb's problem"])
def test_default_traces_match_the_wavenumber_integral(thickness):
    array = {"elements": 4, "pitch": 0.004, "width": 0.001}
    case = steel_case((0.054, thickness or 0.021), array=array, time={"duration": 6.5e-6})
    capture = fwi.simulate(case)
    exact = elastic_forms.strip_on_plate(case, 0.004 * np.arange(4), capture.times, thickness)
    assert capture.shear_speed == 3240
    assert max(map(relative_error, capture.traces[:4], exact)) < 0.01


@pytest.mark.parametrize("way", ["conforming", "alpha", "gamma"])
def test_scattering_by_a_hole_matches_the_series(way):
    """A vertical force sends L waves to the hole from above, and T waves from the side."""
    hole = fwi.Circle(center=(0.0181, 0.0179), radius=0.0015)
    places = [(0.018, 0.022), (0.014, 0.0175), (0.021, 0.015)]
    plate = steel_case((0.036, 0.036), array={"positions": places}, time={"duration": 4.8e-6})
    times = np.arange(97) * 5e-8
    if way == "conforming":
        fine = plate.updated(reference={"cell_size": 0.001})
        flawed, sound = (fwi.simulate(fine.updated(truth=each)).traces for each in ([hole], []))
        echoes = (flawed - sound)[[2, 5]]
    else:
        plate = plate.updated(mesh={"cell_size": 0.001, "degree": 4}, time={"step": 8e-9})
        flawed = plate.updated(
            **{"specimen": {"known": [hole]}} if way == "alpha" else {"truth": [hole]}
        )
        fields = [
            fwi.propagate(each, times, element=3).sample(places[:2]) for each in (flawed, plate)
        ]
        echoes = -(fields[0] - fields[1])[:, :, 1].T
    for place, echo in zip(places, echoes, strict=False):
        assert (
            relative_error(echo, elastic_forms.hole_echo(plate, hole, place, places[2], times))
            < 0.02
        )


@pytest.mark.parametrize(("mode", "angle"), [(0, 0), (0, 30), (1, 30), (1, 45)])
def test_anisotropic_speeds_match_the_christoffel_equation(mode, angle):
    """A plane pulse in an austenitic weld's crystal, whose axes are turned by `angle`."""
    c11, c12, c44, density = 204e9, 138e9, 126e9, 7900
    x, y = np.cos(np.radians(-angle)), np.sin(np.radians(-angle))
    coupling = (c12 + c44) * x * y
    moduli, modes = np.linalg.eigh(
        [[c11 * x**2 + c44 * y**2, coupling], [coupling, c11 * y**2 + c44 * x**2]]
    )
    speed, motion = np.sqrt(moduli[mode] / density), np.array([[x, y], [-y, x]]) @ modes[:, mode]
    matrix = [[c11, c12, 0], [c12, c11, 0], [0, 0, c44]]
    crystal = {"size": (0.04, 0.04), "density": density, "stiffness": matrix, "orientation": angle}
    case = fwi.Case(specimen=crystal, mesh={"cell_size": 0.002, "degree": 4})

    def bell(distance):
        return np.outer(np.exp(-((distance / 0.003) ** 2)), motion)

    field = fwi.propagate(case, [2e-6], displacement=lambda p: bell(p[:, 0] - 0.02))
    along = np.linspace(0, 0.008, 40)
    exact = (bell(along - speed * 2e-6) + bell(along + speed * 2e-6)) / 2
    assert relative_error(field.sample([(0.02 + d, 0.02) for d in along])[0], exact) < 0.01 or (
        np.abs(field.sample([(0.02 + d, 0.02) for d in along])[0] - exact).max() < 0.003
    )


def test_an_isotropic_matrix_in_any_orientation_gives_the_isotropic_waves():
    mu, modulus = 2700 * 3100**2, 2700 * 6000**2
    matrix = np.diag([2 * mu] * 3 + [mu] * 3) + np.pad(np.full((3, 3), modulus - 2 * mu), (0, 3))
    block = tiny_case(
        truth=[],
        specimen={"size": (0.008, 0.006, 0.006)},
        array={"elements": 1},
        mesh={"degree": 2},
    ).updated(time={"step": 2e-8}, mesh={"cell_size": 0.002})
    turned = {"wave_speed": None, "stiffness": matrix, "orientation": (20, 30, 40)}
    plain, other = (
        fwi.propagate(block.updated(specimen=each), [3e-6]).sample([(0.003, 0.002, 0.001)])
        for each in (ELASTIC, turned)
    )
    assert relative_error(other, plain) < 1e-4


@pytest.mark.parametrize("material", ["rexolite", "water"])
def test_attenuation_has_its_stated_value(material):
    speed = {"rexolite": 2330, "water": 1480}[material]
    lossless = fwi.Case(
        specimen={"size": (0.02, 0.02), "material": material},
        array={"positions": [(0.01, 0.014), (0.01, 0.006)]},
        pulse={"frequency": speed / 0.002},
        mesh={"cell_size": 0.0005, "degree": 4},
    )
    loss = {"attenuation": "0.2 dB/mm", "attenuation_frequency": 2 * lossless.pulse.frequency}
    times = np.linspace(0.008, 0.012, 60) / speed
    first, second = (
        np.abs(fwi.propagate(each, times, element=1).sample([(0.01, 0.006)])).max()
        for each in (lossless, lossless.updated(specimen=loss))
    )
    assert 20 * np.log10(first / second) == pytest.approx(0.1 * 8, rel=0.05)


def test_absorbing_faces_return_under_one_percent_of_l_t_and_rayleigh_waves():
    shared = {
        "mesh": {"cell_size": 0.004 / 3, "degree": 4},
        "time": {"step": 2e-8},
        "array": {"elements": 1, "center": (0.01, 0.012), "width": 0.001},
    }
    faces = {"absorbing": ["left", "right", "bottom"]}
    points = [(x, y) for x in (0.001, 0.007, 0.019) for y in (0.001, 0.006, 0.012)]
    ours, exact = (
        fwi.propagate(steel_case(size, specimen=each, **shared), np.arange(1, 80) * 2.5e-7).sample(
            points
        )
        for size, each in (((0.02, 0.012), faces), ((0.132, 0.064), {"origin": (-0.056, -0.052)}))
    )
    assert np.max(np.abs(ours - exact).max(axis=(0, 2)) / np.abs(exact).max(axis=(0, 2))) < 0.01


@pytest.mark.parametrize(("stepper", "tolerance"), [("petsc", 1e-11), ("tuned", 1e-4)])
def test_reciprocity_between_faces(stepper, tolerance):
    places = [(0.01, 0.016), (0.024, 0.007), (0.018, 0)]
    case = tiny_case(
        truth=[],
        specimen=ELASTIC | {"known": [BORE], "fixed": ["left"], "attenuation": "0.1 dB/mm"},
        array={"elements": None, "pitch": None, "positions": places, "width": 0.002},
        reference={"degree": 2, "cell_size": 0.0015},
        solver={"stepper": stepper},
    )
    matrix = fwi.simulate(case).traces.reshape(3, 3, -1)
    assert relative_error(matrix, matrix.swapaxes(0, 1)) < tolerance
    assert relative_error(matrix[0, 1], matrix[1, 2]) > 0.1


def test_energy_is_conserved():
    step = 4e-8
    case = tiny_case(
        truth=[], specimen=ELASTIC, mesh={"mass": "consistent"}, time={"step": step}
    ).updated(solver={"stepper": "petsc"})
    frames = fwi.propagate(case, step * np.add.outer([120, 1500], [0, 1]).ravel()).frames

    def energy(before, after):
        shear = 2 * ufl.inner(ufl.sym(ufl.grad(before)), ufl.sym(ufl.grad(after)))
        strain = (6000**2 - 2 * 3100**2) * ufl.div(before) * ufl.div(after) + 3100**2 * shear
        return fem.assemble_scalar(fem.form((((after - before) / step) ** 2 + strain) * ufl.dx))

    assert energy(*frames[:2]) > 0
    assert energy(*frames[2:]) == pytest.approx(energy(*frames[:2]), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"shear_speed": 5500}, "shear_speed: no solid"),
        ({"shear_speed": 3.1}, "specimen.shear_speed: no solid"),
        ({"material": "stel"}, "'steel'"),
        ({"wave_speed": None, "stiffness": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "positive definite"),
        ({"orientation": 30}, "turns a stiffness"),
    ],
)
def test_a_material_that_cannot_exist_is_refused(keys, cause):
    with pytest.raises(fwi.InputError, match=cause):
        fwi.simulate(tiny_case(specimen=keys))
