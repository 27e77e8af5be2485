"""Boundary elements against finite elements, with which they share no code."""

from functools import cache

import numpy as np
import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.background.traces import KnownWaves, damped_synthesis, pulse_synthesis
from dolfinx_fwi.imaging.residual import damped_frequencies
from dolfinx_fwi.planning.drawn import drawn_faces
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.scattering.echoes import Echoes
from dolfinx_fwi.scattering.faces import FaceEchoes
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.scattering.sides import Side, wall_beside

from helpers import relative_error

# The record holds echoes that have met the flaw twice, by way of either face.
THICKNESS, DURATION = 0.014, 9e-6


def plate(elastic):
    return fwi.Case(
        specimen={
            "size": (0.07, THICKNESS),
            "origin": (-0.01, 0),
            "wave_speed": 6000,
            "shear_speed": elastic and 3200,
        },
        array={"elements": 3, "pitch": 0.004, "width": 0.001},
        pulse={"frequency": 1e6, "cycles": 3},
        time={"duration": DURATION},
        reference={"cell_size": 0.001 if elastic else 0.0007},
    )


@cache
def sound(elastic):
    return fwi.simulate(plate(elastic))


def crack(*points):
    return fwi.Crack(points=[(point.real, THICKNESS - point.imag) for point in points])


TOP, FORK, LEFT, MOUTH = 0.027 + 0.007j, 0.0255 + 0.009j, 0.023 + 0.0085j, 0.026 + 0.014j
WALL = wall_beside(MOUTH, MOUTH, (0.015, 0.015))
FLAWS = {
    "hole": (
        [fwi.Circle(center=(0.027, 0.007), radius=0.001)],
        [Side(TOP, TOP, (0.001,))],
    ),
    "branched": (
        [crack(TOP, FORK, LEFT), crack(FORK, FORK + 0.001j)],
        [Side(TOP, FORK), Side(FORK, LEFT), Side(FORK, FORK + 0.001j)],
    ),
    "breaks the wall": (
        [crack(MOUTH, 0.027 + 0.0105j)],
        [Side(MOUTH, 0.027 + 0.0105j), *WALL],
    ),
}


@pytest.mark.parametrize("elastic", [None, True], ids=["scalar", "elastic"])
@pytest.mark.parametrize("name", FLAWS)
def test_echoes_match_those_on_a_conforming_mesh(name, elastic):
    truth, sides = FLAWS[name]
    case, before = plate(elastic), sound(elastic)
    exact = fwi.simulate(case.updated(truth=truth)).traces - before.traces

    experiment, pulse = stated_experiment(case)
    omega, synthesis = damped_synthesis(0.0, before.times, 2.4e6)
    box = np.array([[0.02, 0.005], [0.03, THICKNESS]])
    pairs = before.tx, before.rx
    echoes = Echoes(
        Scene(experiment.plate, experiment.layout, box, 0.045, 0.004, DURATION, pairs), omega
    )
    spectra = echoes.response(sides).T
    traces = ((synthesis * pulse.spectrum(omega / (2 * np.pi))) @ spectra).real.T
    # Before any echo can return, `exact` holds only the difference of two meshes.
    late = before.times > 2 * TOP.imag / 6000 - 4e-7
    assert relative_error(traces[:, late], exact[:, late]) < 0.03


@pytest.mark.parametrize(
    ("x", "y", "times", "limit"),
    [(0.008, -0.012, (3e-6, 8e-6), 0.08), (0.011, 0.0, (7.5e-6, 1.2e-5), 0.35)],
    ids=["root", "cap"],
)
def test_a_weld_beads_first_echoes_are_those_of_a_conforming_mesh(x, y, times, limit):
    """The model lacks the surface waves that run from these elements to the cap."""
    bead = {"proud": True, "within": fwi.Ellipse(center=(x, y), semi_axes=(0.004, 0.002))}
    plain = fwi.Case(
        specimen={
            "size": (0.032, 0.012),
            "origin": (-0.008, -0.012),
            "material": "steel",
            "absorbing": ["left", "right"],
        },
        array={"elements": 2, "pitch": 0.005, "width": 0.005, "center": 0},
        pulse={"frequency": 1.2e6, "cycles": 4},
        time={"duration": times[1]},
        mesh={"absorbing_layer": 0.015},
        reference={"cell_size": 0.0017},
    )
    welded = plain.updated(specimen={"regions": [bead]})
    with_it, without = map(fwi.simulate, (welded, plain))
    experiment, pulse = stated_experiment(welded)
    faces, pairs, layout = drawn_faces(experiment), (with_it.tx, with_it.rx), experiment.layout
    omega, synthesis = pulse_synthesis(layout, pulse, with_it.times, 2.6e6, pairs)
    echoes = FaceEchoes(experiment.background, faces, omega, pairs, times[1], 0.005)
    flat = KnownWaves(layout, omega, pairs, times[1]).spectra(experiment.plate)[1]
    traces = ((echoes.spectra(faces) - flat) @ synthesis).real
    late = with_it.times > times[0]
    assert relative_error(traces[:, late], (with_it.traces - without.traces)[:, late]) < limit


def ellipse_of(size):
    return [Side(0.008j, 0.008j, (size, size / 5))]


def fork_of(size):
    return [Side(0.008j, 0.008j + size * way) for way in (1j, 1 - 1j, -1 - 0.5j)]


@pytest.mark.parametrize("shape", [ellipse_of, fork_of])
def test_a_long_records_matrices_are_interpolated(shape):
    """Asking for the jumps has each band assembled by itself. Both get unknowns to spare."""
    experiment, _ = stated_experiment(plate(True))
    omega, _ = damped_frequencies(0, 200e-6, (0.5e6, 1.5e6))
    box, pairs = np.array([[-0.002, 0.006], [0.002, 0.01]]), np.triu_indices(3)
    scene = Scene(experiment.plate, experiment.layout, box, 0.006, 0.002, 20e-6, pairs)
    echoes, asked = Echoes(scene, omega), (shape(0.0012), shape(0.0024), False)
    interpolated = echoes.response(*asked)
    assert max(map(len, echoes._groups)) >= 4
    assert relative_error(interpolated, echoes.response(*asked, jumps=[])) < 0.01


@pytest.mark.parametrize("elastic", [None, True], ids=["scalar", "elastic"])
@pytest.mark.parametrize("radius", [0.0002, 0.001, 0.004])
def test_a_round_holes_series_is_what_fine_boundary_elements_give(radius, elastic):
    experiment, _ = stated_experiment(plate(elastic))
    omega, _ = damped_frequencies(0, 20e-6, (0.5e6, 1.5e6))
    box, pairs = np.array([[0.018, 0.0025], [0.028, 0.0115]]), np.triu_indices(3)
    scene = Scene(experiment.plate, experiment.layout, box, 0.02, 0.002, 20e-6, pairs)
    echoes, centre = Echoes(scene, omega), 0.023 + 0.007j
    series = echoes.response([Side(centre, centre, (radius,))], multiples=False)
    outline, finer = ([Side(centre, centre, (each, 0))] for each in (radius, 0.002 + 2 * radius))
    assert relative_error(series, echoes.response(outline, finer, multiples=False)) < 0.01


def test_a_deep_box_needs_steep_waves_alone():
    """A box that reaches up to the surface takes all wavenumbers, and gives the same echoes."""
    case = plate(True).updated(specimen={"size": (0.07, 0.15)})
    experiment, pulse = stated_experiment(case)
    times, pairs = np.arange(0, 70e-6, 1e-7), np.triu_indices(3)
    omega, synthesis = pulse_synthesis(experiment.layout, pulse, times, 2e6, pairs)
    centre, traces = 0.035 + 0.12j, []
    for top in (0.118, 0.0):
        box = np.array([[0.033, top], [0.037, 0.122]])
        scene = Scene(experiment.plate, experiment.layout, box, 0.006, 0.002, 70e-6, pairs)
        spectra = Echoes(scene, omega).response([Side(centre, centre, (0.001,))], multiples=False)
        traces.append((spectra @ synthesis).real)
    assert relative_error(*traces) < 0.02
