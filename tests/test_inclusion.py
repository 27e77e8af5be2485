"""The echoes of a solid ellipse, against finite elements and against the void that it may be."""

import numpy as np
import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.background.traces import damped_synthesis
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.scattering.echoes import Echoes
from dolfinx_fwi.scattering.inclusion import FLATTEST, Inclusion
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.scattering.sides import Side

from helpers import relative_error

# The record ends before any echo has met the inclusion twice.
THICKNESS, DURATION, CENTRE = 0.026, 8e-6, 0.017 + 0.013j
BOX, PAIRS = np.array([[0.011, 0.009], [0.023, 0.017]]), np.triu_indices(3)
WAVES = pytest.mark.parametrize("shear_speed", [None, 3200], ids=["scalar", "elastic"])


def plate(shear_speed):
    metal = {"density": 7800, "wave_speed": 6000, "shear_speed": shear_speed}
    return fwi.Case(
        specimen={"size": (0.05, THICKNESS), "origin": (-0.01, 0), **metal},
        array={"elements": 3, "pitch": 0.004, "width": 0.001},
        pulse={"frequency": 1e6, "cycles": 3},
        time={"duration": DURATION},
        reference={"cell_size": 0.001},
    )


def echoes_in(case, omega, pairs, duration):
    experiment, _ = stated_experiment(case)
    scene = Scene(experiment.plate, experiment.layout, BOX, 0.015, 0.004, duration, pairs)
    return Echoes(scene, omega)


@WAVES
def test_slag_echoes_as_on_a_conforming_mesh(shear_speed):
    case, halves = plate(shear_speed), (0.003, 0.0016)
    ellipse = fwi.Ellipse(center=(CENTRE.real, THICKNESS - CENTRE.imag), semi_axes=halves)
    slag = {"density": 3120, "wave_speed": 4800, "shear_speed": shear_speed and 2880}
    sound = fwi.simulate(case)
    flawed = fwi.simulate(case.updated(specimen={"regions": [{"within": ellipse, **slag}]}))

    omega, synthesis = damped_synthesis(0.0, sound.times, 2.4e6)
    inclusion = Inclusion(CENTRE, *halves, density=0.4, speeds=(0.8, 0.9))
    echoes = echoes_in(case, omega, (sound.tx, sound.rx), DURATION)
    spectra = echoes.of_an_inclusion(inclusion, inclusion, multiples=False).T
    _, pulse = stated_experiment(case)
    traces = ((synthesis * pulse.spectrum(omega / (2 * np.pi))) @ spectra).real.T
    # Before any echo can return, the two records differ by their meshes alone.
    late = sound.times > 2 * (CENTRE.imag - halves[1]) / 6000 - 4e-7
    assert relative_error(traces[:, late], (flawed.traces - sound.traces)[:, late]) < 0.03


@WAVES
@pytest.mark.parametrize("multiples", [False, True])
@pytest.mark.parametrize("ratio", [0.5, 1, FLATTEST])
def test_one_without_mass_echoes_as_a_void_by_every_path(shear_speed, ratio, multiples):
    half_width = 0.002 * ratio**0.5
    half_height = half_width / ratio
    omega = 2 * np.pi * np.linspace(3e5, 1.8e6, 16) - 1e5j
    echoes = echoes_in(plate(shear_speed), omega, PAIRS, 2e-5)
    inclusion = Inclusion(CENTRE, half_width, half_height, density=1e-4, speeds=(1, 1))
    void = Side(CENTRE, CENTRE, ((half_width + half_height) / 2, (half_width - half_height) / 2))
    expected = echoes.response([void], multiples=multiples)
    found = echoes.of_an_inclusion(inclusion, inclusion, multiples)
    assert relative_error(found, expected) < 0.03


@WAVES
def test_the_echoes_of_the_wall_cross_slag_twice_as_on_a_conforming_mesh(shear_speed):
    # The record holds the wall's first echo, and none from the plate's ends.
    duration, halves = 1.3e-5, (0.004, 0.003)
    wider = {"size": (0.1, THICKNESS), "origin": (-0.035, 0)}
    case = plate(shear_speed).updated(specimen=wider, time={"duration": duration})
    ellipse = fwi.Ellipse(center=(CENTRE.real - 0.002, THICKNESS - CENTRE.imag), semi_axes=halves)
    slag = {"density": 8580, "wave_speed": 4800, "shear_speed": shear_speed and 2880}
    sound = fwi.simulate(case)
    flawed = fwi.simulate(case.updated(specimen={"regions": [{"within": ellipse, **slag}]}))

    omega, synthesis = damped_synthesis(0.0, sound.times, 2.4e6)
    inclusion = Inclusion(CENTRE - 0.002, *halves, density=1.1, speeds=(0.8, 0.9))
    echoes = echoes_in(case, omega, (sound.tx, sound.rx), duration)
    _, pulse = stated_experiment(case)
    late, errors = sound.times > 2 * THICKNESS / 6000 - 4e-7, {}
    for multiples in (False, True):
        spectra = echoes.of_an_inclusion(inclusion, inclusion, multiples).T
        traces = ((synthesis * pulse.spectrum(omega / (2 * np.pi))) @ spectra).real.T
        errors[multiples] = relative_error(traces[:, late], (flawed.traces - sound.traces)[:, late])
    assert errors[True] < 0.05 < errors[False]
