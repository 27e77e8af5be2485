"""The fields of all ports at some points. SciPy's sparse product takes several times as long."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI
from mpi4py import MPI
from scipy import sparse

from dolfinx_fwi.runtime.native import lanes, shared_library

_SOURCE = Path(__file__).with_suffix(".c")
_WIDEST_VECTOR = 16
_ffi = FFI()
_ffi.cdef(_SOURCE.with_suffix(".h").read_text(encoding="utf-8"))


@cache
def _library() -> Any:
    return _ffi.dlopen(shared_library(_SOURCE, LANES=lanes(MPI.COMM_SELF)))


def field_array(shape: tuple[int, ...]) -> np.ndarray:
    """Return an empty array for fields, with room after it for `sampled` to read one vector."""
    size = math.prod(shape)
    values = np.empty(size + _WIDEST_VECTOR, np.float32)
    values[size:] = 0
    return values[:size].reshape(shape)


def sampled(
    matrix: sparse.csr_array, shares: Sequence[np.ndarray], frequencies: Sequence[int]
) -> np.ndarray:
    """Return a real matrix times the fields at some frequencies, as (frequencies, rows, ports).

    Each share holds some of the ports, and lies in a `field_array`. Its axes are the frequencies,
    the real and imaginary parts, the matrix's columns and its ports.
    """
    rows, columns = matrix.shape
    arrays = {
        "row_start": _ffi.from_buffer("int[]", matrix.indptr.astype(np.int32)),
        "column": _ffi.from_buffer("int[]", matrix.indices.astype(np.int32)),
        "weight": _ffi.from_buffer("float[]", matrix.data.astype(np.float32)),
    }
    compressed = _ffi.new("matrix *", {"rows": rows, **arrays})
    *firsts, ports = accumulate((share.shape[-1] for share in shares), initial=0)
    values = np.empty((len(frequencies), rows, ports), np.complex64)
    for number, out in zip(frequencies, values, strict=True):
        target = _ffi.from_buffer("float[]", out)
        for share, first in zip(shares, firsts, strict=True):
            assert (share.shape[1:3], share.dtype) == ((2, columns), np.float32)
            source = _ffi.from_buffer("float[]", share[number])
            _library().sample(
                compressed, source, columns, share.shape[-1], target + 2 * first, ports
            )
    return values
