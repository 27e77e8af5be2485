"""Whatever one entry of a file is changed to, it gives a capture or a clear error.

For a longer run: pytest tests/test_damaged_files.py --hypothesis-profile long
"""

import json
from contextlib import suppress

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat
from test_formats import WRITERS

import dolfinx_fwi as fwi

MISSING = object()
PLAIN = [MISSING, 0, -1, 3, 1e300, 10**12, float("nan"), "", "text", [], [1, 2], [[0.5] * 3] * 2]
ODD = st.sampled_from(PLAIN)


def leaves(tree):
    """Each entry of nested dictionaries and lists, as its holder and its key."""
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield tree, key
        if isinstance(value, dict | list):
            yield from leaves(value)


def change(holder, key, value):
    del holder[key]
    if isinstance(holder, list) and value is not MISSING:
        holder.insert(key, value)
    elif value is not MISSING:
        holder[key] = value


def read(path):
    for frame in (1, "all"):
        with suppress(fwi.InputError):
            capture = fwi.read_capture(path, frame=frame)
            assert len(capture.traces) == len(capture.tx) and np.isfinite(capture.times).all()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged") / "capture"


@given(data=st.data(), value=ODD)
def test_mfmc(path, data, value):
    WRITERS["mfmc"](path)
    with h5py.File(path, "r+") as file:
        file.visit((names := []).append)
        entries = [(file, name) for name in names]
        entries += [(file[name].attrs, key) for name in ["/", *names] for key in file[name].attrs]
        change(*entries[data.draw(st.integers(0, len(entries) - 1))], value)
    read(path)


@given(data=st.data(), value=st.sampled_from([*PLAIN, None, {}]))
def test_nde(path, data, value):
    WRITERS["nde"](path)
    with h5py.File(path, "r+") as file:
        entries = list(leaves(setup := json.loads(file["Public/Setup"][()])))
        change(*entries[data.draw(st.integers(0, len(entries) - 1))], value)
        change(file, "Public/Setup", json.dumps(setup))
    read(path)


@given(data=st.data(), value=ODD)
def test_brain(path, data, value):
    WRITERS["brain"](path)
    fields = {"exp_data": loadmat(path, appendmat=False, simplify_cells=True)["exp_data"]}
    entries = list(leaves(fields))
    change(*entries[data.draw(st.integers(0, len(entries) - 1))], value)
    savemat(path, fields, appendmat=False)
    read(path)


@given(data=st.data(), value=ODD)
def test_npz(path, data, value):
    WRITERS["npz"](path)
    with np.load(path) as stored:
        arrays = dict(stored)
    change(arrays, data.draw(st.sampled_from(sorted(arrays))), value)
    with path.open("wb") as file:
        np.savez(file, **arrays)
    read(path)
