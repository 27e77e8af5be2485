"""The fields of all ports at some points. SciPy's sparse product takes several times as long."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI
from mpi4py import MPI
from scipy import sparse

from dolfinx_fwi.runtime.native import lanes, shared_library

_SOURCE = Path(__file__).with_suffix(".c")
_ffi = FFI()
_ffi.cdef(_SOURCE.with_suffix(".h").read_text(encoding="utf-8"))


@cache
def _library() -> Any:
    return _ffi.dlopen(shared_library(_SOURCE, LANES=lanes(MPI.COMM_SELF)))


def sampled(matrix: sparse.csr_array, fields: Sequence[np.ndarray]) -> np.ndarray:
    """Return a real matrix times each field, as complex (fields, rows, ports).

    A field is float32, (real and imaginary parts, the matrix's columns, ports).
    """
    columns, ports = matrix.shape[1], fields[0].shape[2]
    arrays = {
        "row_start": _ffi.from_buffer("int[]", matrix.indptr.astype(np.int32)),
        "column": _ffi.from_buffer("int[]", matrix.indices.astype(np.int32)),
        "weight": _ffi.from_buffer("float[]", matrix.data.astype(np.float32)),
    }
    compressed = _ffi.new("matrix *", {"rows": matrix.shape[0], **arrays})
    values = np.empty((len(fields), matrix.shape[0], ports), np.complex64)
    for field, out in zip(fields, values, strict=True):
        assert (field.shape, field.dtype) == ((2, columns, ports), np.float32)
        source, target = _ffi.from_buffer("float[]", field), _ffi.from_buffer("float[]", out)
        _library().sample(compressed, source, columns, ports, target)
    return values
