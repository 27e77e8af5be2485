"""What a couplant adds to a capture, and the calibration through it."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.background.traces import pulse_synthesis
from dolfinx_fwi.physics.scaling import SCALINGS
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.planning.planner import plan_wavefield
from dolfinx_fwi.scattering.echoes import Echoes
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.scattering.sides import Side
from dolfinx_fwi.simulation.simulation import Simulation

from helpers import closed_form_capture

THICKNESS, TIMES = 0.0116, np.arange(0, 1.7e-5, 4e-8)
IMMERSED = fwi.Case(
    specimen={
        "size": (0.04, THICKNESS),
        "origin": (-0.02, -THICKNESS),
        "material": "steel",
        "absorbing": ["left", "right"],
    },
    array={"elements": 12, "pitch": 0.0006, "width": 0.0005},
    coupling={"material": "water", "height": 0.007},
    pulse={"frequency": 2e6, "cycles": 3},
)


def test_a_thin_plates_wall_echo_is_no_part_of_the_pulse():
    found = fwi.Inspector(closed_form_capture(IMMERSED, TIMES), THICKNESS).calibration
    assert np.ptp(found.wavelet.span(0.02)) < 2e-6
    assert found.density == pytest.approx(7850, rel=0.03)


def test_a_flaws_shadow_does_not_bias_the_speeds_or_the_density():
    experiment, pulse = stated_experiment(IMMERSED)

    def echoes(pairs):
        omega, synthesis = pulse_synthesis(experiment.layout, pulse, TIMES, 4e6, pairs)
        box = np.array([[-0.002, 0.006], [0.002, 0.009]])
        scene = Scene(experiment.plate, experiment.layout, box, 0.006, 0.002, TIMES[-1], pairs)
        crack = Side(-0.001 + 0.0068j, 0.0012 + 0.008j)
        return (Echoes(scene, omega).response([crack]) @ synthesis).real

    capture = closed_form_capture(IMMERSED, TIMES, echoes)
    found = fwi.Inspector(replace(capture, shear_speed=1.03 * 3240), THICKNESS).calibration
    assert (found.wave_speed, found.shear_speed) == pytest.approx((5920, 3240), rel=0.003)
    assert found.density == pytest.approx(7850, rel=0.1)


def test_a_wedges_second_echo_has_turned_about_its_apex():
    case = IMMERSED.updated(coupling={"material": "rexolite", "angle": 35})
    layout, elements = stated_experiment(case)[0].layout, np.arange(12)
    radii = layout.heights / np.sin(np.radians(35))
    paths = np.abs(radii[0] - radii * np.exp(4j * np.radians(35)))
    times = layout.second_front_times(0 * elements, elements)
    assert times == pytest.approx(paths / layout.coupling.wave_speed)


def test_the_waters_damper_keeps_under_a_thousandth_of_a_wave():
    """The surface's echo is a hundred times a flaw's, and passes the array on its way up."""
    case = IMMERSED.updated(mesh={"cell_size": 0.002, "degree": 2, "absorbing_layer": 0.002})
    case = case.updated(pulse={"frequency": 1e6}, array={"elements": 1})
    plan = plan_wavefield(case, np.array([1e-6]), True, True, SCALINGS["rho"], None)
    simulation = Simulation(plan, MPI.COMM_SELF)
    (x, y), mass = simulation.equation.points.T, simulation.equation.row_mass(None)
    above = np.flatnonzero((np.abs(x) < 0.001) & (y > 0.007))
    above = above[np.argsort(y[above])]
    rates = simulation.damping[above] / (2 * mass[above])
    assert np.exp(-2 * np.trapezoid(rates, y[above]) / 1480) < 1e-3


def test_an_echo_from_a_wedges_corner_is_no_flaw():
    """The corner is a point at the wedge's own speed, whose echo is half as strong as a hole's."""
    wedge = {"material": "rexolite", "angle": 36, "height": 0.004}
    case = IMMERSED.updated(coupling=wedge, array={"elements": 16, "pitch": 0.001})
    (experiment, pulse), times = stated_experiment(case), np.arange(0, 2.6e-5, 4e-8)
    layout = experiment.layout

    def of_the_corner(pairs):
        paths = np.hypot(layout.centers[:, 0] - 0.012, layout.heights + 0.012)
        since = times - (paths[pairs[0]] + paths[pairs[1]])[:, None] / layout.coupling.wave_speed
        size = 0.5 * np.abs(of_a_flaw(pairs)).max() / np.abs(pulse.samples).max()
        return size * np.interp(since, pulse.times, pulse.samples, 0, 0)

    def of_a_flaw(pairs):
        omega, synthesis = pulse_synthesis(layout, pulse, times, 4e6, pairs)
        box, centre = np.array([[0.014, 0.006], [0.018, 0.01]]), 0.016 + 0.008j
        scene = Scene(experiment.plate, layout, box, 0.004, 0.002, times[-1], pairs)
        hole = Echoes(scene, omega).response([Side(centre, centre, (0.0008,))], multiples=False)
        return (hole @ synthesis).real

    capture = closed_form_capture(case, times, of_the_corner)
    result = fwi.inspect(capture, THICKNESS, case=fwi.Case(inversion={"iterations": 0}))
    assert not result.flaws
