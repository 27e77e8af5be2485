"""Small cases, and ways to run the product as a user does."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.background.traces import plate_traces, pulse_synthesis
from dolfinx_fwi.data.operators import ElementResponse
from dolfinx_fwi.planning.experiment import stated_experiment
from dolfinx_fwi.scattering.echoes import Echoes
from dolfinx_fwi.scattering.scene import Scene
from dolfinx_fwi.scattering.sides import Side

ROOT = Path(__file__).parents[1]
PUBLIC_DATA = Path(os.environ.get("DOLFINX_FWI_DATA", ROOT.parent / "shared" / "data"))
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")

DENSITY, SPEED = 2700.0, 6000.0
ELASTIC = {"shear_speed": 3100.0}
HOLE = fwi.Circle(center=(0.014, 0.007), radius=0.002)
BORE = fwi.Circle(center=(0.0063, 0.0062), radius=0.0026)

SMALL_CASE_TEXT = """\
[specimen]
size = ["30 mm", "20 mm"]
density = 2700
wave_speed = 6000

[array]
elements = 8
pitch = "3 mm"

[pulse]
frequency = "750 kHz"

[time]
duration = "16 µs"

[mesh]
cell_size = "0.5 mm"
degree = 1

[reference]
cell_size = "1.6 mm"
degree = 4

[inversion]
iterations = 12

[[truth]]
shape = "circle"
center = ["17 mm", "10 mm"]
radius = "1.5 mm"
"""


def tiny_case(**changes):
    """384 cells and three elements, for tests that need many gradients."""
    return fwi.Case(
        specimen={"size": (0.024, 0.016), "density": DENSITY, "wave_speed": SPEED},
        array={"elements": 3, "pitch": 0.0043},
        pulse={"frequency": 5e5},
        time={"duration": 1e-5},
        mesh={"cell_size": 0.001, "degree": 1},
        reference={"cell_size": 0.002, "degree": 4},
        truth=[HOLE],
    ).updated(**changes)


@cache
def tiny_capture(elements=3, pitch=0.0043):
    return fwi.simulate(tiny_case(array={"elements": elements, "pitch": pitch}))


def wavy_model(problem, low=0.5):
    """A smooth γ from `low` to 1, different in each field."""
    x = problem.points @ np.array([310.0, 470.0, 230.0])[: problem.points.shape[1]]
    fields = np.arange(len(problem.model()))[:, None]
    return low + (1 - low) * (1 + np.sin(x + fields)) / 2


def relative_error(value, truth):
    return np.linalg.norm(np.ravel(value - truth)) / np.linalg.norm(np.ravel(truth))


def taylor_slopes(function, x, direction, first_step=1e-2):
    """The orders at which the first-order remainder falls as the step is halved."""
    value, gradient = function(x)
    steps = first_step / 2 ** np.arange(3)
    rate = np.vdot(gradient, direction)
    remainders = [abs(function(x + h * direction)[0] - value - h * rate) for h in steps]
    # A remainder that dwarfed the first-order term would pass with any gradient.
    assert remainders[-1] < 0.1 * abs(steps[-1] * rate)
    return -np.diff(np.log2(remainders))


def public_capture(name):
    path = PUBLIC_DATA / name
    if not path.exists():
        pytest.skip(f"needs the public capture {name}: set DOLFINX_FWI_DATA to its folder")
    return path


def python_command(*arguments, ranks=1):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def run_python(*arguments, ranks=1, status=0, **options):
    command = python_command(*arguments, ranks=ranks)
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def run_cli(*arguments, **options):
    return run_python("-m", "dolfinx_fwi", *arguments, **options)


def closed_form_capture(case, times, echoes=lambda pairs: 0):
    """A half matrix on an endless plate, with a little noise and any further `echoes`."""
    experiment, pulse = stated_experiment(case)
    layout, plate = experiment.layout, experiment.plate
    pairs = np.triu_indices(len(layout.centers))
    direct, wall = plate_traces(plate, layout, pulse, times, 2 * pulse.frequency, pairs)
    noise = 0.003 * np.abs(wall).max() * np.random.default_rng(0).standard_normal(wall.shape)
    return fwi.Capture(
        traces=(direct + wall + echoes(pairs) + noise).astype(np.float32),
        tx=pairs[0],
        rx=pairs[1],
        time_step=times[1],
        positions=layout.probe_positions(),
        widths=np.full((len(layout.centers), 2), layout.widths.mean()),
        frequency=pulse.frequency,
        wave_speed=plate.speed,
        shear_speed=plate.shear_speed,
        coupling=case.coupling,
    )


def of_elements(capture, kept):
    """The capture that a probe of only those elements would have made."""
    kept = np.array(kept)
    rows = np.isin(capture.tx, kept) & np.isin(capture.rx, kept)
    tx, rx = (np.searchsorted(kept, end[rows]) for end in (capture.tx, capture.rx))
    probe = {"positions": capture.positions[kept], "widths": capture.widths[kept]}
    return replace(capture, traces=capture.traces[rows], tx=tx, rx=rx, **probe)


def with_a_hole(capture, sound, top, diameter):
    """A measured capture with the echoes of a hole added, whose top is at x + i depth.

    `sound` is its inspection, which gives the speeds, the pulse and the elements' response.
    """
    experiment, found = sound._measurement.experiment, sound.calibration
    pairs, highest = (capture.tx, capture.rx), min(1.6 * capture.frequency, 0.5 / capture.time_step)
    omega, synthesis = pulse_synthesis(
        experiment.layout, found.wavelet, capture.times, highest, pairs
    )
    centre = top + 0.5j * diameter
    box = np.array([centre.real, centre.imag]) + diameter * np.array([[-1], [1]])
    scene = Scene(
        experiment.plate, experiment.layout, box, 3 * diameter, 1, capture.times[-1], pairs
    )
    spectra = Echoes(scene, omega).response(
        [Side(centre, centre, (diameter / 2,))], multiples=False
    )
    response = ElementResponse(
        *pairs, np.array(found.gains), np.array(found.delays), capture.time_step
    )
    alive = ~np.isin(pairs, found.dead).any(axis=0)[:, None]
    return replace(
        capture, traces=capture.traces + alive * response.apply((spectra @ synthesis).real)
    )
