import os

# Each of pytest's workers has one core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import hypothesis
import pytest

import dolfinx_fwi as fwi

from helpers import SMALL_CASE_TEXT

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def small_files(tmp_path_factory):
    """A case file that inverts in a second, and its capture."""
    folder = tmp_path_factory.mktemp("small")
    (folder / "case.toml").write_text(SMALL_CASE_TEXT, encoding="utf-8")
    fwi.write_mfmc(fwi.simulate(fwi.load_case(folder / "case.toml")), folder / "data.mfmc")
    return folder / "case.toml", folder / "data.mfmc"
