"""Blocks, checkpointed recomputation, stability and the kernel's builds."""

import os
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import dolfinx_fwi as fwi
from dolfinx_fwi.simulation.simulation import Simulation
from dolfinx_fwi.solver.schedule import Schedule, Workload

from helpers import BORE, ROOT, relative_error, run_python, tiny_capture, tiny_case, wavy_model

MANY_SHOTS = {"elements": 21, "pitch": 0.001}


def gradient_with(monkeypatch, solver, **schedule):
    fit = Workload.fit
    with monkeypatch.context() as patch:
        patch.setattr(Workload, "fit", lambda *given: Schedule(**vars(fit(*given)) | schedule))
        problem = fwi.Problem(
            tiny_case(array=MANY_SHOTS, solver=solver), tiny_capture(**MANY_SHOTS)
        )
    return problem.evaluate(wavy_model(problem))[1]


@pytest.mark.parametrize("stepper", ["tuned", "petsc"])
def test_recomputation_gives_the_same_gradient(monkeypatch, stepper):
    whole, pieces = (
        gradient_with(monkeypatch, {"stepper": stepper}, **each) for each in ({}, {"kept": 3})
    )
    assert relative_error(pieces, whole) < 1e-6


def test_the_block_width_does_not_matter(monkeypatch):
    from dolfinx_fwi.runtime.native import lanes

    narrow, wide = (gradient_with(monkeypatch, {}, width=lanes(MPI.COMM_SELF) * n) for n in (1, 6))
    assert relative_error(narrow, wide) < 1e-5


def test_the_kernel_is_the_same_with_128_bit_vectors(tmp_path):
    """That is the width of NEON and of SSE, and takes the branches that no intrinsic serves."""
    script = ROOT / "tests" / "mpi" / "gradients.py"
    run_python(script, tmp_path / "native.npz", "tuned:cut:1")
    run_python(
        script,
        tmp_path / "plain.npz",
        "tuned:cut:1",
        env=os.environ | {"DOLFINX_FWI_CFLAGS": "-O1"},
    )
    native, plain = (
        np.load(tmp_path / name)["tuned:cut:1"] for name in ("native.npz", "plain.npz")
    )
    assert relative_error(plain, native) < 1e-4


def gradient_and_stepper(case, stepper):
    tx, rx = np.indices([int(np.prod(case.array.elements))] * 2).reshape(2, -1)
    traces = 1e-12 * np.sin(np.add.outer(tx + rx, 0.3 * np.arange(40)))
    capture = fwi.Capture(traces=traces, tx=tx, rx=rx, time_step=1e-7)
    problem = fwi.Problem(
        case.updated(solver={"stepper": stepper, "snapshot_interval": 1}), capture
    )
    # Tiles of even material share their weights, so half of the part is left even.
    model = np.where(problem.points[:, 0] > 0.012, wavy_model(problem), 1)
    return problem.evaluate(model)[1], problem._fit.simulation.stepper


@pytest.mark.parametrize(
    ("dimension", "degree", "shear_speed"),
    [*product([2], [1, 2, 3, 4], [None, 3100]), (3, 1, None), (3, 2, None), (3, 2, 3100)],
)
def test_a_grids_tiles_step_as_petsc_does(dimension, degree, shear_speed):
    case = tiny_case(
        specimen={"size": (0.024, 0.016, 0.012)[:dimension], "shear_speed": shear_speed},
        array={"elements": 3 if dimension == 2 else (2, 2)},
        mesh={"degree": degree, "cell_size": 0.003 if degree > 1 else 0.001},
        pulse={"frequency": 3e5},
        time={"duration": 4e-6},
        truth=[],
    )
    (tuned, stepper), (petsc, _) = (gradient_and_stepper(case, e) for e in ("tuned", "petsc"))
    assert stepper._is_plain.mean() < 0.5
    assert relative_error(tuned, petsc) < 1e-4


def test_the_kernel_is_the_same_with_16_lanes(monkeypatch):
    """A CPU without AVX-512 runs that build in narrower vectors."""
    solid = {"shear_speed": 3100, "known": [BORE]}
    case = tiny_case(specimen=solid, array=MANY_SHOTS, time={"duration": 4e-6})
    native, _ = gradient_and_stepper(case, "tuned")
    monkeypatch.setattr("dolfinx_fwi.planning.budget.lanes", lambda comm: 16)
    wide, stepper = gradient_and_stepper(case, "tuned")
    assert stepper.schedule.lanes == 16
    assert relative_error(wide, native) < 1e-4


@given(st.integers(0, 200), st.sampled_from([1, 4, 8, 16]), st.integers(1, 9))
def test_blocks_hold_every_shot_once(shots, lanes, vectors):
    blocks = Schedule(1.0, 1, width=lanes * vectors, lanes=lanes).blocks(np.arange(shots))
    assert [shot for block in blocks for shot in block] == list(range(shots))
    assert all(0 < len(block) <= lanes * vectors for block in blocks)


def test_ten_times_the_steps_fit_in_the_same_memory():
    workload = Workload(rows=20_000, watched=20_000, ports=65, shots=65, lanes=8, itemsize=4)
    budget = workload.bytes(workload.fit(1.0, 1200, 6, np.inf))
    longer = workload.fit(1.0, 12_000, 6, budget)
    assert workload.bytes(longer) <= budget
    assert longer.kept < longer.snapshots


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"inversion": {"scaling": "rhoc"}},
        {"specimen": {"known": [BORE]}},
        {"mesh": {"mass": "consistent"}},
        {"mesh": {"degree": 2, "cell_size": 0.002}, "specimen": {"known": [BORE]}},
        {"mesh": {"degree": 2, "cell_size": 0.002}, "specimen": {"shear_speed": 2800}},
        {"specimen": {"known": [fwi.Crack(points=[(0.0072, 0.0053), (0.0135, 0.0071)])]}},
    ],
    ids=str,
)
def test_the_step_is_stable_for_the_roughest_models(changes, monkeypatch):
    # Rows far from the array would be skipped, as if the field began at rest.
    monkeypatch.setattr(Simulation, "_travel_time", lambda self: np.zeros(self.equation.owned))
    problem = fwi.Problem(tiny_case(**changes), tiny_capture())
    random, simulation = np.random.default_rng(0), problem._fit.simulation
    quiet, last = np.zeros((simulation.clock.steps, 3)), [simulation.clock.steps - 1]
    for share in (0.1, 0.5, 0.9):
        model = np.where(random.uniform(size=problem.model().shape) < share, 1e-5, 1.2)
        gamma, start = simulation.local(model), random.standard_normal(simulation.equation.owned)
        (end,) = simulation.loaded(gamma).fields(quiet, start, 0 * start, last)
        # Released from rest, no mode of a stable scheme ever exceeds its first amplitude.
        mass = np.abs(simulation.equation.assemble(gamma, simulation._extra_mass).row_mass())
        assert mass @ end**2 < 2 * mass @ start**2


@pytest.mark.parametrize("stepper", ["tuned", "petsc"])
def test_a_blow_up_is_caught_early_and_named(stepper):
    problem = fwi.Problem(
        tiny_case(inversion={"scaling": "c"}, solver={"stepper": stepper}), tiny_capture()
    )
    with pytest.raises(
        fwi.BlowUpError, match=r"forward wavefield blew up by step [1-4]?\d of.*time.step"
    ):
        problem.evaluate(3 * problem.model())


def test_a_part_with_curved_faces_is_stepped_in_tiles():
    case = fwi.sample_case("ellipse").updated(array={"elements": 3})
    capture = replace(tiny_capture(), positions=None, widths=None)
    stepper = fwi.Problem(case, capture)._fit.simulation.stepper
    assert (stepper._is_plain & ~stepper._fixed).mean() < 0.15
