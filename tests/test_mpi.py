"""Other rank counts and splits give the same answers, and failures end every rank."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import dolfinx_fwi as fwi
from dolfinx_fwi.runtime.parallel import require_matching_launcher

from helpers import MPIRUN, ROOT, relative_error, run_cli, run_python

SCRIPTS = ROOT / "tests" / "mpi"
KINDS = [f"{stepper}:{variant}" for stepper in ("tuned", "petsc") for variant in ("plain", "cut")]
KINDS += ["tuned:elastic", "tuned:box"]


def gradients(folder, ranks, splits):
    names = [f"{kind}:{domains}" for kind in KINDS for domains in splits]
    run_python(SCRIPTS / "gradients.py", folder / "gradients.npz", *names, ranks=ranks)
    return dict(np.load(folder / "gradients.npz"))


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return gradients(tmp_path_factory.mktemp("alone"), 1, [1])


# Two elements fire, so three and four ranks are more ranks than shots.
@pytest.mark.parametrize(("ranks", "splits"), [(2, [1, 2]), (3, [1]), (4, [2])])
@pytest.mark.slow
def test_every_split_gives_the_same_gradient(alone, tmp_path, ranks, splits):
    for name, gradient in gradients(tmp_path, ranks, splits).items():
        tolerance = 1e-4 if name.startswith("tuned") else 1e-9
        assert relative_error(gradient, alone[name[:-1] + "1"]) < tolerance, name


@pytest.mark.parametrize("domains", [1, 2])
@pytest.mark.slow
def test_the_whole_job_on_two_ranks(small_files, tmp_path, domains):
    case, data = small_files
    regularised = 'iterations = 3\ntotal_variation = 0.01\nspace = "dg"\nsmoothing = 0.0004'
    text = case.read_text(encoding="utf-8").replace("iterations = 12", regularised)
    (tmp_path / "one.toml").write_text(text, encoding="utf-8")
    (tmp_path / "two.toml").write_text(f"{text}[solver]\ndomains = {domains}\n", encoding="utf-8")
    run_cli("simulate", tmp_path / "two.toml", "-o", tmp_path / "two.mfmc", ranks=2)
    assert (
        relative_error(
            fwi.read_capture(tmp_path / "two.mfmc").traces, fwi.read_capture(data).traces
        )
        < 1e-4
    )

    run_cli("invert", tmp_path / "two.toml", "--data", data, "-o", tmp_path / "out", ranks=2)
    alone = fwi.invert(fwi.load_case(tmp_path / "one.toml"), fwi.read_capture(data))
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["misfit"] == pytest.approx(alone.misfit, rel=1e-3)
    assert fwi.Field.load(tmp_path / "out")["gamma"] == pytest.approx(
        alone.model["gamma"], abs=1e-3
    )


def test_bad_input_is_one_message_and_status_2(small_files, tmp_path):
    case, data = small_files
    unstable = case.read_text(encoding="utf-8").replace("[time]", "[time]\nstep = 1e-6")
    (tmp_path / "case.toml").write_text(unstable, encoding="utf-8")
    done = run_cli(
        "invert", tmp_path / "case.toml", "--data", data, "-o", tmp_path, ranks=2, status=2
    )
    assert done.stderr.count("time.step") == 1
    assert "Traceback" not in done.stderr


def test_a_failure_on_one_rank_ends_them_all(small_files):
    done = run_python(SCRIPTS / "one_rank_fails.py", *small_files, ranks=2, status=1)
    assert done.stderr.count("ZeroDivisionError: only here") == 1


def test_another_mpis_launcher_is_explained(small_files):
    done = run_cli(
        "check", small_files[0], status=2, env=os.environ | {"OMPI_COMM_WORLD_SIZE": "2"}
    )
    assert "another MPI" in done.stderr


def test_srun_is_told_its_cure_and_its_shell_is_left_alone(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    with pytest.raises(fwi.InputError, match="--mpi=pmix"):
        require_matching_launcher()
    monkeypatch.setenv("SLURM_PTY_PORT", "40000")
    assert require_matching_launcher() is None


def test_ranks_with_different_vector_widths_agree(alone, tmp_path):
    script = [sys.executable, SCRIPTS / "gradients.py", tmp_path / "a.npz", "tuned:plain:2"]
    narrow = ["env", "DOLFINX_FWI_CFLAGS=-O1", *script]
    subprocess.run([MPIRUN, "-n", "1", *script, ":", "-n", "1", *narrow], check=True, timeout=200)
    gradient = np.load(tmp_path / "a.npz")["tuned:plain:2"]
    assert relative_error(gradient, alone["tuned:plain:1"]) < 1e-4


def test_partitioned_runs_leak_no_communicator():
    *_, before, after = run_python(SCRIPTS / "communicators.py", ranks=2).stdout.split()
    assert after == before


def test_jobs_go_to_the_ranks_that_are_free():
    assert run_python(SCRIPTS / "sharing.py", ranks=3).stderr == ""
