"""Boundary elements against finite elements, with which they share no code."""

from functools import cache

import numpy as np
import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.data.plate_traces import damped_synthesis
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.scattering.echoes import Echoes, Scene
from dolfinx_fwi.scattering.sides import Side

from helpers import relative_error

THICKNESS = 0.014


def plate(elastic, duration):
    return fwi.Case(
        specimen={"size": (0.05, THICKNESS), "wave_speed": 6000, "shear_speed": elastic and 3200},
        array={"elements": 3, "pitch": 0.004, "width": 0.001},
        pulse={"frequency": 1e6},
        time={"duration": duration},
        reference={"cell_size": 0.001},
    )


@cache
def sound(elastic, duration):
    return fwi.simulate(plate(elastic, duration))


def crack(*points):
    return fwi.Crack(points=[(point.real, THICKNESS - point.imag) for point in points])


TOP, FORK, LEFT, MOUTH = 0.027 + 0.007j, 0.0255 + 0.009j, 0.023 + 0.0085j, 0.026 + 0.014j
WALL = [Side(MOUTH - 0.015, MOUTH, absorbs=(0.6, 0)), Side(MOUTH, MOUTH + 0.015, absorbs=(0, 0.6))]
# Each ends before the first echo that has met the flaw twice by way of a face that it lacks.
FLAWS = {
    "hole": (
        [fwi.Circle(center=(0.027, 0.007), radius=0.001)],
        [Side(TOP, TOP, ((1, 0.001),))],
        4.6e-6,
    ),
    "branched": (
        [crack(TOP, FORK, LEFT), crack(FORK, FORK + 0.001j)],
        [Side(TOP, FORK), Side(FORK, LEFT), Side(FORK, FORK + 0.001j)],
        4.6e-6,
    ),
    "breaks the wall": (
        [crack(MOUTH, 0.027 + 0.0105j)],
        [Side(MOUTH, 0.027 + 0.0105j), *WALL],
        7.5e-6,
    ),
}


@pytest.mark.parametrize("elastic", [None, True], ids=["scalar", "elastic"])
@pytest.mark.parametrize("name", FLAWS)
def test_echoes_match_those_on_a_conforming_mesh(name, elastic):
    truth, sides, duration = FLAWS[name]
    case, before = plate(elastic, duration), sound(elastic, duration)
    exact = fwi.simulate(case.updated(truth=truth)).traces - before.traces

    experiment, pulse = stated_experiment(case)
    omega, synthesis = damped_synthesis(0.0, before.times, 3e6)
    box = np.array([[0.02, 0.005], [0.03, THICKNESS]])
    echoes = Echoes(Scene(experiment.plate, experiment.layout, box, 0.015, duration), omega)
    spectra = echoes.response(sides).reshape(len(omega), -1)
    traces = ((synthesis * pulse.spectrum(omega / (2 * np.pi))) @ spectra).real.T
    assert relative_error(traces, exact) < 0.03
