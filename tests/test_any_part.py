"""The waves in a part of any outline, and their derivatives, against independent answers."""

from functools import cache

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.background.band import Passband, real_product
from dolfinx_fwi.background.traces import KnownWaves, plate_traces
from dolfinx_fwi.case.outline import drawn_outline
from dolfinx_fwi.data.wavelet import Wavelet, burst
from dolfinx_fwi.engines import born
from dolfinx_fwi.engines.cells import MarchedPart
from dolfinx_fwi.engines.choice import flat_plate
from dolfinx_fwi.engines.footprint import entry_time
from dolfinx_fwi.engines.in_any_part import FACE_CRACK, HOLE, FlawShape, LocalEchoes
from dolfinx_fwi.engines.lattice import sponge_length
from dolfinx_fwi.engines.materials import MaterialMap
from dolfinx_fwi.engines.sole import Sole
from dolfinx_fwi.engines.sound_part import FlawSite, Makeup
from dolfinx_fwi.fitting.face_modes import face_modes
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.scattering.sides import Side

from helpers import relative_error

THICKNESS, WAVELENGTH, BAND = 0.0173, 0.006, Passband(1e6, 16e-6)
PAIRS = np.array([0, 0, 1, 1, 2]), np.array([0, 2, 1, 3, 3])
# Once the waves along the array have passed, and before the record fades.
IS_USED = (BAND.times > 4.5e-6) & (BAND.times < 13e-6)
BORE = fwi.Circle(center=(0.006, -0.01), radius=0.003)


@cache
def drawing(*known):
    case = fwi.Case(
        specimen={
            "origin": (-0.015, -THICKNESS),
            "size": (0.03, THICKNESS),
            "wave_speed": 6000,
            "shear_speed": 3200,
            "absorbing": ["left", "right"],
            "known": known,
        },
        array={"elements": 4, "pitch": 0.002, "width": 0.0016},
        pulse={"frequency": 1e6},
    )
    experiment, _ = stated_experiment(case)
    beyond = sponge_length(experiment.plate, BAND.top)
    return experiment, drawn_outline(case.specimen, np.zeros(2), WAVELENGTH / 5, beyond)


def march(experiment, outline):
    return MarchedPart(
        experiment, Makeup(outline, MaterialMap(experiment.plate)), BAND, MPI.COMM_SELF
    )


@cache
def marched(*known):
    return march(*drawing(*known))


def in_time(spectra):
    return real_product(spectra, BAND.synthesis)[:, IS_USED]


def test_a_marched_plate_echoes_as_the_closed_form():
    experiment, _ = drawing()
    spectrum = burst(0.7e6, 2).spectrum(BAND.omega / (2 * np.pi))
    times = np.arange(BAND.start, 3e-6 - BAND.start, BAND.times[1] / 4)
    turns = np.exp(1j * np.outer(BAND.omega, times))
    filtered = 2 / BAND.period * (spectrum * BAND.gain(BAND.omega) @ turns).real
    pulse = Wavelet(filtered, times[1] - times[0], times[0])
    _, wall = plate_traces(experiment.plate, experiment.layout, pulse, BAND.times, 1.3e6, PAIRS)
    assert (
        relative_error(in_time(spectrum * marched().spectra(BAND.omega, PAIRS)), wall[:, IS_USED])
        < 0.05
    )


@pytest.mark.parametrize(
    "coupling",
    [
        {"material": "rexolite", "angle": 36, "height": 0.006},
        {"material": "rexolite", "angle": 18, "height": 0.006},
        {"material": "water", "angle": 0, "height": 0.02},
    ],
    ids=["wedge for shear waves", "wedge for longitudinal waves", "water"],
)
@pytest.mark.slow
def test_under_a_couplant_a_plate_and_a_crack_echo_as_in_closed_form(coupling):
    """The couplant's impedance is that of waves along its normal, which may cost up to 10 %."""
    case = drawing()[0].case.updated(
        specimen={"origin": (-0.035, -THICKNESS), "size": (0.07, THICKNESS), "density": 7850},
        coupling=coupling,
    )
    experiment, _ = stated_experiment(case)
    plate, layout, band = experiment.plate, experiment.layout, Passband(1e6, 26e-6)
    outline = drawn_outline(case.specimen, np.zeros(2), WAVELENGTH, sponge_length(plate, band.top))
    sole = Sole(np.array([-0.03, -0.02, 0.02, 0.03]), np.tile([0, 1, 1, 0], (2, 1)), np.zeros(4))
    part = MarchedPart(experiment, Makeup(outline, MaterialMap(plate), sole), band, MPI.COMM_SELF)
    skipped = 2 * entry_time(layout)
    later = np.exp(1j * band.omega * skipped)
    synthesis = (burst(0.7e6, 2).spectrum(band.omega / (2 * np.pi)) * band.synthesis.T).T
    synthesis *= band.times < 23e-6

    def error(spectra, truth, unit):
        difference = real_product(spectra - truth * later, synthesis)
        return np.linalg.norm(difference) / np.linalg.norm(real_product(unit * later, synthesis))

    surface, wall = KnownWaves(layout, band.omega, PAIRS, band.period + skipped).spectra(plate)
    whole = part.surface_spectra(band.omega, PAIRS) + part.spectra(band.omega, PAIRS)
    assert error(whole, surface + wall, surface) < 0.03

    box, crack = np.array([[0.01, 0.008], [0.018, 0.016]]), [Side(0.013 + 0.01j, 0.015 + 0.014j)]
    site = FlawSite(
        box, 0.01, 0.003, THICKNESS, WAVELENGTH, band.period + skipped, PAIRS, band.omega
    )
    marched, closed = (
        engine.flaw_echoes(site, MPI.COMM_SELF).response(crack, multiples=False)
        for engine in (part, flat_plate(experiment, site.duration))
    )
    assert error(marched, closed, closed) < 0.1


def test_spectra_between_the_frequencies_of_the_band_are_those_of_the_same_signals():
    other = Passband(0.85 * BAND.top, 1.3 * BAND.end)
    times = BAND.times[IS_USED]
    signals = [
        real_product(
            marched().spectra(band.omega, PAIRS) * other.gain(band.omega) / band.period,
            np.exp(1j * np.outer(band.omega, times)),
        )
        for band in (other, BAND)
    ]
    assert relative_error(*signals) < 0.01


def test_echoes_that_come_after_the_record_do_not_wrap_into_it():
    """A surface wave runs round a lug, and a crack far along its rim returns it much too late."""
    rim = 0.006 + 0.0095 * (np.exp(1j * np.linspace(np.pi / 2, -np.pi / 2, 60)) - 1j)
    points = [(-0.06, 0.0), *zip(rim.real, rim.imag, strict=True), (-0.06, -0.019)]
    case = drawing()[0].case.updated(
        specimen={
            "origin": (-0.015, -0.019),
            "size": (0.0305, 0.019),
            "absorbing": ["left"],
            "known": [{"shape": "outside", "shapes": [{"shape": "polygon", "points": points}]}],
        },
        array={"center": (0.0, 0.0)},
    )
    experiment, _ = stated_experiment(case)
    beyond = sponge_length(experiment.plate, BAND.top)
    outline = drawn_outline(case.specimen, np.zeros(2), WAVELENGTH / 5, beyond)
    makeup = Makeup(outline, MaterialMap(experiment.plate))
    mouth = outline.at(outline.nearest(np.array([0.002 + 0.019j])))
    echoes = []
    for band in (Passband(1e6, 14e-6), Passband(1e6, 42e-6)):
        part = MarchedPart(experiment, makeup, band, MPI.COMM_SELF)
        (spectra,) = born.short_cracks(part, mouth).at_each(PAIRS)
        is_used = (band.times > 4.5e-6) & (band.times < 12e-6)
        echoes.append(real_product(spectra, band.synthesis)[:, is_used])
    assert relative_error(*echoes) < 0.05


@pytest.mark.slow
def test_the_derivative_by_the_faces_is_that_of_two_further_marches():
    experiment, outline = drawing(BORE)
    modes = face_modes(outline, experiment.layout.centers[:, 0], WAVELENGTH, 1e-4)
    move = np.random.default_rng(1).normal(size=len(modes)) @ modes
    ahead, behind = (march(experiment, outline.moved(way * move)) for way in (1, -1))
    difference = (ahead.spectra(BAND.omega, PAIRS) - behind.spectra(BAND.omega, PAIRS)) / 2
    (derivative,) = born.by_the_faces(marched(BORE), move[None], PAIRS)
    assert relative_error(in_time(derivative), in_time(difference)) < 0.15


def test_small_flaws_echo_as_their_kernels():
    """At a size of λ/40, the next term is of the order of the shear wave's (k a)², or 9 %."""
    part, size = marched(), WAVELENGTH / 40
    box = np.array([[0.0, 0.008], [0.008, THICKNESS + 0.001]])
    echoes = LocalEchoes(part, box, PAIRS, WAVELENGTH, MPI.COMM_SELF)
    centre, mouth = 0.004 + 0.012j, 0.004 + 1j * THICKNESS
    station = float(part.outline.nearest(np.array([mouth]))[0])
    hole = FlawShape(HOLE, np.array([centre.real, centre.imag, size / 2, 0, 0]))
    crack = FlawShape(FACE_CRACK, np.array([0, mouth.real, mouth.imag - size]), station)
    for shape, kernel, place in (
        (hole, born.small_holes, centre),
        (crack, born.short_cracks, mouth),
    ):
        (expected,) = size**2 * kernel(part, np.array([place])).at_each(PAIRS)
        assert relative_error(in_time(echoes.spectra(shape)), in_time(expected)) < 0.15, (
            shape.family
        )


def test_an_outline_knows_its_metal():
    _, outline = drawing(BORE)
    places = np.array([0.006 + 0.01j, 0.006 + 0.005j, -0.01 + 0.015j])
    assert outline.clearance(places) == pytest.approx([-0.003, 0.002, 0.0023], abs=5e-5)
    rays = np.column_stack([np.full(2, 0.006 + 0.001j), [0.006 + 0.016j, 0.016j - 0.01]])
    assert outline.crosses(rays).tolist() == [True, False]
