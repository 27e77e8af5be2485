"""Rolled plate, cladding and weld metal: their waves, their derivatives and their fit."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.background.band import Passband, real_product
from dolfinx_fwi.background.bent_rays import delays_in
from dolfinx_fwi.background.metal import Columnar, moved
from dolfinx_fwi.background.part import Background
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.traces import KnownWaves
from dolfinx_fwi.case.materials import constants_of
from dolfinx_fwi.case.outline import drawn_outline
from dolfinx_fwi.engines.born import by_the_materials
from dolfinx_fwi.engines.cells import MarchedPart
from dolfinx_fwi.engines.in_any_part import CRACK, FlawShape, LocalEchoes
from dolfinx_fwi.engines.lattice import sponge_length
from dolfinx_fwi.engines.materials import MaterialMap, inserts_of
from dolfinx_fwi.engines.plates import EvenPlate
from dolfinx_fwi.engines.sound_part import FlawSite, Makeup
from dolfinx_fwi.imaging.residual import damped_frequencies, gain_in
from dolfinx_fwi.physics.anisotropic import AnisotropicWaves
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.scattering.sides import Side

from helpers import relative_error

DEPTH, DURATION, BAND = 0.02, 1.5e-5, (3e5, 9e5)
AUSTENITE = constants_of("austenitic_weld")
ROLLED = Plate(DEPTH, 7850, 5920, 3240, texture=(-0.06, 0.25))
CLADDING = moved((Columnar.as_drawn("cladding", (0.006,), AUSTENITE),), np.eye(6)[5])
CASE = fwi.Case(
    specimen={
        "size": (0.07, DEPTH),
        "origin": (-0.035, -DEPTH),
        "material": "steel",
        "absorbing": ["left", "right"],
    },
    array={"elements": 4, "pitch": 0.002, "width": 0.0015},
    pulse={"frequency": 6e5},
)
BOX = np.array([[-0.005, 0.008], [0.005, 0.016]])
PAIRS = np.triu_indices(4)
# A long period keeps the later echoes from wrapping around.
OMEGA, _ = damped_frequencies(-2e-6, 3 * DURATION, BAND)
FREQUENCIES = OMEGA / (2 * np.pi)
# From before the wall's echo until after its converted one.
SYNTHESIS = (gain_in(BAND, FREQUENCIES) * np.exp(-(((FREQUENCIES - 6e5) / 2e5) ** 2)))[
    :, None
] * np.exp(1j * np.outer(OMEGA, np.arange(5.5e-6, 1.1e-5, 1e-7)))


def error(spectra, truth):
    return relative_error(spectra @ SYNTHESIS, truth @ SYNTHESIS)


def tensor_of(c11, c13, c33, c55, angle=0.0):
    matrix = np.array([[c11, c13, 0], [c13, c33, 0], [0, 0, c55]])
    return AnisotropicWaves.from_voigt(1.0, matrix, (angle,), 2)


def marched(plate, metal=()):
    band = Passband(1.3 * BAND[1], DURATION)
    outline = drawn_outline(CASE.specimen, np.zeros(2), 0.01, sponge_length(plate, band.top))
    experiment, _ = stated_experiment(CASE)
    return MarchedPart(experiment, Makeup(outline, MaterialMap(plate, metal)), band, MPI.COMM_SELF)


def test_a_rolled_plates_waves_solve_the_christoffel_equation():
    tensor = tensor_of(*np.divide(ROLLED.moduli, ROLLED.density)).tensor
    k, omega = np.linspace(50, 900, 9), 6e6 * (1 - 1e-9j)
    for kind, nu in enumerate(ROLLED.verticals(k, omega)):
        vectors = np.column_stack([k, nu.imag])
        christoffel = np.einsum("ijkl,nj,nl->nik", tensor, vectors, vectors)
        assert np.linalg.eigvalsh(christoffel)[:, 1 - kind] == pytest.approx(abs(omega) ** 2)
        lengths = np.linalg.norm(vectors, axis=1)
        speeds = ROLLED.speeds[kind] * ROLLED.relative_speed(kind, k / lengths)
        assert speeds == pytest.approx(abs(omega) / lengths)


def test_the_closed_form_and_the_cells_agree_on_a_rolled_plate_and_on_its_stresses():
    part = marched(ROLLED)
    known = KnownWaves(part.layout, OMEGA, PAIRS, 3 * DURATION)
    assert error(known.spectra(ROLLED.isotropic)[1], known.spectra(ROLLED)[1]) > 0.05
    assert error(part.spectra(OMEGA, PAIRS), known.spectra(ROLLED)[1]) < 0.02
    # The same boundary elements in both, so this checks the stresses that load them.
    crack = [Side(0.01j, 0.003 + 0.014j)]
    site = FlawSite(BOX, 0.01, 0.003, DEPTH, 0.01, 3 * DURATION, PAIRS, OMEGA)
    in_closed_form, on_cells = (
        engine.flaw_echoes(site, MPI.COMM_SELF).response(crack, multiples=False)
        for engine in (EvenPlate(Background(ROLLED, part.layout), site.duration), part)
    )
    assert error(on_cells, in_closed_form) < 0.03


@pytest.mark.slow
def test_a_crack_in_leaning_columns_echoes_as_on_a_conforming_mesh():
    """It must be cut into the cells, since the kernel of the boundary elements is isotropic."""
    c11, c13, c33, c55 = np.multiply(AUSTENITE, 7900)
    columns = {
        "within": fwi.Rectangle(center=(0, -0.012), size=(0.03, 0.012)),
        "density": 7900,
        "stiffness": [[c11, c13, 0], [c13, c33, 0], [0, 0, c55]],
        "orientation": -20,
    }
    case = CASE.updated(
        specimen={"regions": [columns]},
        pulse={"cycles": 4},
        time={"duration": 1.4e-5},
        mesh={"absorbing_layer": 0.02},
        reference={"cell_size": 0.002},
    )
    ends = np.array([0.01j, 0.003 + 0.014j])
    crack = fwi.Crack(points=np.column_stack([ends.real, -ends.imag]))
    sound, cracked = (fwi.simulate(case.updated(truth=each)) for each in ([], [crack]))
    band, (experiment, pulse) = Passband(1.3e6, DURATION), stated_experiment(case)
    truth = (cracked.traces - sound.traces) @ band.analysis(sound.times)

    beyond = sponge_length(experiment.plate, band.top)
    outline = drawn_outline(case.specimen, np.zeros(2), 0.01, beyond)
    materials, pairs = (
        MaterialMap(experiment.plate, (), inserts_of(experiment)),
        (sound.tx, sound.rx),
    )
    uncut, cut = (
        MarchedPart(experiment, Makeup(outline, materials, None, cracks), band, MPI.COMM_SELF)
        for cracks in ((), (ends,))
    )
    by_elements = LocalEchoes(uncut, BOX, pairs, 0.01, MPI.COMM_SELF).spectra(
        FlawShape(CRACK, ends.view(float))
    )
    on_cells = cut.spectra(band.omega, pairs) - uncut.spectra(band.omega, pairs)

    def error_of(spectra):
        synthesis = band.synthesis[:, band.times < 1.2e-5]
        fired = spectra * pulse.spectrum(band.omega / (2 * np.pi))
        return relative_error(real_product(fired, synthesis), real_product(truth, synthesis))

    assert error_of(on_cells) < 0.1 < error_of(by_elements)


@pytest.mark.slow
def test_the_derivative_by_the_metal_passes_a_taylor_test():
    plate, direction = ROLLED.isotropic, np.random.default_rng(0).normal(size=6)
    part = marched(plate, CLADDING)
    nudged = replace(part.materials, metal=moved(CLADDING, 1e-3 * direction))
    rate = by_the_materials(part, [nudged], OMEGA, PAIRS, finely=True)[0] / 1e-3
    spectra, remainders = part.spectra(OMEGA, PAIRS), []
    for step in (0.4, 0.2):
        change = marched(plate, moved(CLADDING, step * direction)).spectra(OMEGA, PAIRS) - spectra
        remainders.append(np.linalg.norm((change - step * rate) @ SYNTHESIS))
    assert remainders[1] < 0.2 * 0.2 * np.linalg.norm(rate @ SYNTHESIS)
    assert np.log2(remainders[0] / remainders[1]) > 1.7


def test_rays_through_leaning_columns_take_the_times_of_the_group_speed():
    plate, points = ROLLED.isotropic, np.array([[-0.008, 0.015], [0, 0.01], [0.01, 0.018]])
    (whole,) = moved((Columnar.as_drawn("cladding", (2 * DEPTH,), AUSTENITE),), 2 * np.eye(6)[5])
    lean = np.degrees(whole.lean(np.zeros(1), np.zeros(1), DEPTH).item())
    # Columns whose tops lie at higher x are turned clockwise.
    truth = tensor_of(*AUSTENITE, -lean).travel_times(np.zeros((1, 2)), points * [1, -1])[0]
    times = np.hypot(*points.T) / plate.speed + delays_in(
        plate, (whole,), np.zeros(1), points, False
    )
    assert times[0] == pytest.approx(truth, rel=0.005)
    stiffness = whole.stiffness(np.radians(lean)) * np.outer([1, 1, -1], [1, 1, -1])
    turned = tensor_of(*AUSTENITE, -lean).tensor
    assert stiffness[:, 2] == pytest.approx(turned[[0, 1, 0], [0, 1, 1], 0, 1])


def test_a_region_survives_json():
    assert Columnar.from_json(json.loads(json.dumps(asdict(CLADDING[0])))) == CLADDING[0]


@pytest.mark.parametrize(
    ("specimen", "cure"),
    [
        ({"cladding": {"thickness": "3 mm", "material": "water"}}, "no named solid"),
        ({"weld": {"center": 0, "material": "austenite weld"}}, "austenitic_weld"),
        ({"regions": [{"group": 1, "stiffness": np.eye(3) * 1e11}]}, "with a density"),
        ({"regions": [{"group": 1, "material": "steel", "orientation": 5}]}, "Give both"),
    ],
)
def test_bad_metal_is_refused_with_its_cure(specimen, cure):
    with pytest.raises(fwi.InputError, match=cure):
        fwi.Case(specimen=specimen)
