"""A pipe's closed form, against Bessel's functions and against finite elements."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import dolfinx_fwi as fwi
from dolfinx_fwi.background.couplant import CouplantWaves
from dolfinx_fwi.background.faces import Face, Faces
from dolfinx_fwi.background.part import WALL
from dolfinx_fwi.background.pipe import waves_in
from dolfinx_fwi.background.plate import Plate
from dolfinx_fwi.background.radiation import Ports
from dolfinx_fwi.background.rays import rays
from dolfinx_fwi.background.traces import plate_traces, pulse_synthesis
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.scattering.echoes import Echoes
from dolfinx_fwi.scattering.faces import FaceEchoes
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.scattering.sides import Side

from helpers import closed_form_capture

RADIUS, THICKNESS = 0.04, 0.012
PIPE = fwi.Case(
    specimen={
        "size": (0.04, THICKNESS),
        "origin": (-0.02, -THICKNESS),
        "radius": RADIUS,
        "material": "steel",
        "absorbing": ["left", "right"],
    },
    array={"elements": 8, "pitch": 0.0015, "width": 0.0012, "center": 0},
    pulse={"frequency": 1e6, "cycles": 3},
    time={"duration": 1.1e-5},
)
WEDGE = {"material": "rexolite", "angle": 30, "height": 0.003}
WATER = {"material": "water", "angle": 5, "height": 0.004}


def mismatch(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def exact_compliance(plate, omega, k):
    """By Gazis's four equations, with Bessel's functions of the order k R."""
    n, (long, shear) = k * RADIUS, omega / np.array(plate.speeds)

    def state(r):
        columns = []
        for value, slope in ((special.jv, special.jvp), (special.yv, special.yvp)):
            (f, df), (g, dg) = ((value(n, q * r), q * slope(n, q * r)) for q in (long, shear))
            bend = 2 * n**2 / r**2 - shear**2
            columns += [
                [bend * f - 2 * df / r, 2j * n * (df - f / r) / r, df],
                [2j * n * (dg - g / r) / r, 2 * dg / r - bend * g, 1j * n * g / r],
            ]
        return np.transpose(columns)

    outer, inner = state(RADIUS), state(RADIUS - THICKNESS)
    amplitudes = np.linalg.solve(np.vstack([outer[:2], inner[:2]]), [1, 0, 0, 0])
    return outer[2] @ amplitudes / plate.moduli[3]


def test_the_steps_through_the_wall_give_bessels_functions():
    plate, omega = Plate(THICKNESS, 7850, 5900, 3200, curvature=1 / RADIUS), 2e7 - 3e5j
    waves = waves_in(plate, np.array([omega]), 0.05, 1.1 / 3200)
    exact = [exact_compliance(plate, omega, k) for k in waves.k]
    assert mismatch(waves.compliance[0], exact) < 0.01


def test_a_wide_pipe_is_a_plate():
    plate, depths = Plate(THICKNESS, 7850, 5900, 3200), np.linspace(0.002, THICKNESS, 30)
    flat, wide = (
        waves_in(each, np.array([1e7 - 3e5j]), 0.05, 1.5 / 3200).stress(depths)
        for each in (plate, replace(plate, curvature=1e-3))
    )
    assert mismatch(wide, flat) < 0.002


def test_a_wedges_echoes_from_a_wide_pipe_are_those_from_a_plate():
    cases = (PIPE.updated(coupling=WEDGE, specimen={"radius": each}) for each in (None, 100.0))
    flat, wide = (stated_experiment(case)[0].layout for case in cases)
    pairs = np.triu_indices(8)
    assert wide.front_times(*pairs) == pytest.approx(flat.front_times(*pairs), rel=1e-3)
    assert wide.second_front_times(*pairs) == pytest.approx(
        flat.second_front_times(*pairs), rel=1e-3
    )


def test_the_wall_and_a_slanted_crack_echo_as_finite_elements_have_it():
    """Taken for a plate, the same pipe is several times further off."""
    ends = np.array([0.004 + 0.005j, 0.0065 + 0.0075j])
    case = PIPE.updated(time={"duration": 7e-6}, array={"sending": [3]})
    case = case.updated(reference={"cell_size": 0.0014}, mesh={"absorbing_layer": 0.004})
    cracked = case.updated(truth=[fwi.Crack(points=ends.conj()[:, None].view(float))])
    sound, flawed = fwi.simulate(case), fwi.simulate(cracked)
    (experiment, pulse), pairs, times = stated_experiment(case), (sound.tx, sound.rx), sound.times
    gate = times > experiment.background.arrivals(WALL, pairs)[:, None]
    early = times < 6.3e-6  # before the faces have sent any wave back to the crack
    omega, synthesis = pulse_synthesis(experiment.layout, pulse, times, 2.6e6, pairs)
    box, errors = np.array([[0.003, 0.004], [0.008, 0.009]]), []
    for plate in (experiment.plate, replace(experiment.plate, curvature=0.0)):
        known = plate_traces(plate, experiment.layout, pulse, times, 2.6e6, pairs, near_field=True)
        echoes = Echoes(Scene(plate, experiment.layout, box, 0.006, 0.002, times[-1], pairs), omega)
        crack = (echoes.response([Side(*ends)], multiples=False) @ synthesis).real
        of_the_wall = mismatch(known.sum(axis=0) * gate, sound.traces * gate)
        errors.append(
            [of_the_wall, mismatch(crack * early, (flawed.traces - sound.traces) * early)]
        )
    assert np.all(np.less(errors[0], [0.02, 0.15]))
    assert np.all(np.divide(*errors) < 0.4)


@pytest.mark.parametrize("coupling", [WEDGE, WATER], ids=["wedge", "water"])
def test_a_couplants_waves_rise_as_hankels_functions(coupling):
    layout, omega = stated_experiment(PIPE.updated(coupling=coupling))[0].layout, 2e7 - 3e5j
    number = omega / layout.coupling.wave_speed
    k = np.linspace(-0.8, 0.8, 21) * number.real
    waves, elements = CouplantWaves(layout, np.array([omega]), k), np.arange(8)
    risen = waves.readings(elements, np.zeros(8)) / waves.at_the_faces(elements)
    above, on = (
        special.hankel2(np.abs(k) * RADIUS, number * (RADIUS + h))
        for h in (layout.heights[:, None], 0)
    )
    assert mismatch(risen[0, 0], above / on) < 0.01


def test_rays_through_a_wedge_have_the_times_and_the_sizes_of_the_waves():
    case = PIPE.updated(coupling=WEDGE, pulse={"frequency": 1e7}, array={"width": 1e-4})
    experiment, omega = stated_experiment(case)[0], np.array([2e7 * np.pi - 3e5j])
    plate, layout = replace(experiment.plate, has_wall=False), experiment.layout
    x = np.linspace(0.009, 0.017, 20)
    traced = rays(plate, layout, 1e7, "T", np.column_stack([x, 0 * x + 0.008, 0 * x]))
    times = experiment.travel_times(np.column_stack([x, 0 * x - 0.008]), plate.shear_speed)
    assert traced.times[1] == pytest.approx(times[1], abs=2e-9)

    waves, ports = (
        waves_in(plate, omega, 0.2, 1.5 / plate.shear_speed),
        Ports(layout, np.array([1])),
    )
    forward, backward = ports.loads(waves, omega)[:, 0, 0] * waves.weights / (2 * np.pi)
    stress = waves.stress(np.array([0.008]))[:, 0, 0]
    turns = np.exp(-1j * np.outer(waves.k, x - ports.shift[0]))
    xx, xz, zz = (stress * forward) @ turns + (stress * backward * [[1], [-1], [1]]) @ turns.conj()
    sizes = np.hypot(abs(xx - zz) / 2, abs(xz)) / (plate.density * plate.shear_speed * omega.real)
    expected = np.abs(traced.weights[1]) / plate.moduli[2] * np.exp(omega.imag * times[1])
    # Other waves beat with the T wave, and add 7 % even in a plate. The pipe focuses by a third.
    assert np.mean(sizes / expected) == pytest.approx(1, abs=0.1)


def test_a_pipes_wall_passes_its_taylor_test():
    experiment, _ = stated_experiment(PIPE)
    x = np.linspace(-0.012, 0.012, 30)
    wall = Face.through(x[[0, -1]], [9], x, THICKNESS - 0.001 * np.exp(-((x / 0.005) ** 2)))
    faces, omega = Faces((-0.014, 0.014), wall), 2e6 * np.pi * np.linspace(0.6, 1.4, 8) - 3e5j
    echoes = FaceEchoes(experiment.background, faces, omega, np.triu_indices(8), 1e-5, 0.006)
    step = np.zeros(len(faces.numbers))
    step[3:9] = 1e-4 * np.random.default_rng(0).standard_normal(6)
    change = echoes.spectra(faces.moved(step)) - echoes.spectra(faces.moved(-step))
    assert mismatch(np.tensordot(2 * step, echoes.linearised(faces)[1], 1), change) < 0.03


def test_a_wedge_on_a_pipe_is_calibrated_and_a_weld_beyond_its_beam_is_not_clear():
    case = PIPE.updated(coupling=WEDGE | {"height": 0.008}, array={"elements": 12})
    capture = closed_form_capture(case, np.arange(0, 3e-5, 8e-8))
    weld = {"center": 0.045}
    result = fwi.inspect(
        capture, THICKNESS, case=fwi.Case(specimen={"radius": RADIUS, "weld": weld})
    )
    assert result.verdict == "inconclusive"
    assert result.flaws == []
    assert result.indications == []
    assert "weld's centre line is outside" in result.reasons[0]
    assert result.calibration.coupling["height"] == pytest.approx(0.008, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"radius": 0.02}, "outer radius"), ({"material": None, "wave_speed": 5900}, "elastic")],
)
def test_a_pipe_that_cannot_be_modelled_is_refused_by_its_key(changes, words):
    with pytest.raises(fwi.InputError, match=f"radius.*{words}"):
        fwi.simulate(PIPE.updated(specimen=changes))
